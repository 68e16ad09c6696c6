package backhaul

import (
	"time"

	"github.com/spangate/spangate/control/internal/fifo"
	"github.com/spangate/spangate/control/internal/peers"
)

// turnstile is the links that wait for room in one association. They pass in turn, and only
// while there is room, so an overloaded association costs no more for having thousands of them.
type turnstile struct {
	association *peers.Association
	waiter      peers.Waiter
	links       fifo.Queue[*link]
}

// share is the most records that a link sends in its turn. A busy link that waited for the others' whole rings would outlast its far end's T6.
const share = 8

// queue has a link served when an association has room for it.
func (r *Relay) queue(l *link, a *peers.Association) {
	t := r.turnstiles[a]
	if t == nil {
		t = &turnstile{association: a}
		t.waiter.Wake = func() { r.turning = append(r.turning, t) }
		r.turnstiles[a] = t
	}
	if l.queuedAt != t {
		l.queuedAt = t
		t.links.Push(l)
	}
	a.Await(&t.waiter)
}

// admit serves the links of the turnstiles whose associations have made progress.
func (r *Relay) admit(now time.Duration) {
	for len(r.turning) > 0 {
		t := r.turning[len(r.turning)-1]
		r.turning = r.turning[:len(r.turning)-1]
		a := t.association
		// One that has ended lets each link go once, to find another.
		for n := len(t.links.All()); !t.links.Empty() && (a.Open() && !a.Ended() || a.Ended() && n > 0); n-- {
			l := next(t.links.All())
			if t.links.Pop(); l.queuedAt == t {
				l.queuedAt = nil
				r.serve(now, l, share)
			}
		}
		if !t.links.Empty() {
			a.Await(&t.waiter)
		}
	}
}

// dropTurnstiles forgets those of associations that have ended. One that has been woken is still served.
func (r *Relay) dropTurnstiles() {
	for a := range r.turnstiles {
		if a.Ended() {
			delete(r.turnstiles, a)
		}
	}
}
