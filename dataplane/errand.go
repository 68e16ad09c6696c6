package dataplane

import (
	"sync/atomic"
	"time"
)

// errand is work for the worker's own goroutine. Whoever set it polls for its end, since a channel would take a lock.
type errand struct {
	do   func(now time.Duration)
	done atomic.Bool
}

const errandPoll = 100 * time.Microsecond

// between has do called between two turns, and returns when it has been. The caller holds w.outside.
func (w *Worker) between(do func(now time.Duration)) {
	e := &errand{do: do}
	w.errand.Store(e)
	if w.waiter != nil {
		w.bell.Interrupt()
		for !e.done.Load() && !w.waiter.ended.Load() {
			time.Sleep(errandPoll)
		}
	}
	w.runErrand() // which is still there if no loop runs
}

// runErrand reports whether there was one.
func (w *Worker) runErrand() bool {
	e := w.errand.Load()
	if e == nil {
		return false
	}
	w.errand.Store(nil)
	e.do(w.now)
	e.done.Store(true)
	return true
}
