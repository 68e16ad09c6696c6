package peers

import "github.com/spangate/spangate/control/transport"

// Waiter is something that waits for associations.
type Waiter struct {
	// Wake only notes that there is work.
	Wake func()
	// Confirmed takes its place after [Association.AwaitMark]. It must send nothing.
	Confirmed func()
	// places are on two lists at once: that of an association without room, and that of one which has yet to confirm.
	places [2]place
	// The last that it has asked to be confirmed, until it is.
	confirmer *Association
	mark      transport.Mark
}

type place struct {
	association *Association
	round       uint64
}

// Await has a waiter woken at the association's next progress.
func (a *Association) Await(w *Waiter) {
	if here := (place{a, a.round}); here != w.places[0] && here != w.places[1] {
		w.places, a.waiting = [2]place{here, w.places[0]}, append(a.waiting, w)
	}
}

// confirmation is a waiter, and the mark that it waits for.
type confirmation struct {
	waiter *Waiter
	mark   transport.Mark
}

// AwaitMark has a waiter told once a mark is confirmed, or the association has ended. With thousands of
// waiters, that spares most of them most of its progress. Marks should be given in the order of sending.
func (a *Association) AwaitMark(w *Waiter, mark transport.Mark) {
	if w.confirmer != a || w.mark != mark {
		w.confirmer, w.mark = a, mark
		a.confirmations.Push(confirmation{w, mark})
	}
}

// Awaits reports whether a mark of its has yet to be confirmed.
func (w *Waiter) Awaits() bool { return w.confirmer != nil }

func (a *Association) wake() {
	for _, w := range a.waiting {
		w.Wake()
	}
	a.waiting = a.waiting[:0]
	a.round++
	for q, confirmed := &a.confirmations, a.Conn.Confirmed(); !q.Empty() && (q.First().mark <= confirmed || a.ended); q.Pop() {
		w := q.First().waiter
		if w.confirmer == a && w.mark == q.First().mark {
			w.confirmer = nil
		}
		w.Confirmed()
	}
}
