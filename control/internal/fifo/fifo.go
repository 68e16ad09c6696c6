package stp

// ticket names an item of a fifo for as long as it is there.
type ticket uint64

// fifo is a queue that allocates only to grow. Its user bounds it.
type fifo[T any] struct {
	items []T
	start int
	front ticket
}

func (f *fifo[T]) all() []T    { return f.items[f.start:] }
func (f *fifo[T]) empty() bool { return f.start == len(f.items) }
func (f *fifo[T]) first() *T   { return &f.items[f.start] }
func (f *fifo[T]) last() *T    { return &f.items[len(f.items)-1] }

// end is the ticket of the next item to be pushed.
func (f *fifo[T]) end() ticket { return f.front + ticket(len(f.all())) }

// at returns nil for an item that has left, or has yet to come.
func (f *fifo[T]) at(t ticket) *T {
	if t < f.front || t >= f.end() {
		return nil
	}
	return &f.all()[t-f.front]
}

// push returns the ticket of the first of the items.
func (f *fifo[T]) push(items ...T) ticket {
	// Moving no more than has left since the last move keeps the cost of each item constant.
	if len(f.items)+len(items) > cap(f.items) && f.start >= len(f.items)/2 {
		f.items, f.start = f.items[:copy(f.items, f.all())], 0
	}
	t := f.end()
	f.items = append(f.items, items...)
	return t
}

func (f *fifo[T]) pop() { f.drop(1) }

func (f *fifo[T]) drop(n int) {
	if f.start, f.front = f.start+n, f.front+ticket(n); f.empty() {
		f.items, f.start = f.items[:0], 0
	}
}
