// Package fifo is the queue of the control plane's message paths.
package fifo

// Ticket names an item of a queue for as long as it is there.
type Ticket uint64

// Queue is a first-in, first-out queue that allocates only to grow. Its user bounds it.
type Queue[T any] struct {
	items []T
	start int
	// Front is the ticket of the first item.
	Front Ticket
}

// All is the items, the oldest first. It is valid until the next Push.
func (f *Queue[T]) All() []T { return f.items[f.start:] }

// Empty reports whether there is no item.
func (f *Queue[T]) Empty() bool { return f.start == len(f.items) }

// First is the oldest item. There must be one.
func (f *Queue[T]) First() *T { return &f.items[f.start] }

// Last is the newest item. There must be one.
func (f *Queue[T]) Last() *T { return &f.items[len(f.items)-1] }

// End is the ticket of the next item to be pushed.
func (f *Queue[T]) End() Ticket { return f.Front + Ticket(len(f.All())) }

// At returns nil for an item that has left, or has yet to come.
func (f *Queue[T]) At(t Ticket) *T {
	if t < f.Front || t >= f.End() {
		return nil
	}
	return &f.All()[t-f.Front]
}

// Push returns the ticket of the first of the items.
func (f *Queue[T]) Push(items ...T) Ticket {
	// Moving no more than has left since the last move keeps the cost of each item constant.
	if len(f.items)+len(items) > cap(f.items) && f.start >= len(f.items)/2 {
		f.items, f.start = f.items[:copy(f.items, f.All())], 0
	}
	t := f.End()
	f.items = append(f.items, items...)
	return t
}

// Pop removes the oldest item.
func (f *Queue[T]) Pop() { f.Drop(1) }

// Drop removes the oldest n.
func (f *Queue[T]) Drop(n int) {
	if f.start, f.Front = f.start+n, f.Front+Ticket(n); f.Empty() {
		f.items, f.start = f.items[:0], 0
	}
}

// Clear removes every item.
func (f *Queue[T]) Clear() { f.Drop(len(f.All())) }
