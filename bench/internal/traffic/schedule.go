package traffic

import (
	"math"
	"time"
)

// Never is the time of what is not due at the present rate.
const Never time.Duration = math.MaxInt64

// Position is how far a schedule has come: its rate, summed over time. Each message is due at one,
// whatever becomes of those before it, which is what makes the load open-loop.
type Position float64

// schedule is a rate that changes in steps.
type schedule struct {
	steps  []step
	halted bool
}

type step struct {
	at   time.Duration
	from Position
	rate float64 // for each nanosecond
}

// Change sets the rate from a time on, which is no earlier than any that it has been asked about.
func (s *schedule) Change(at time.Duration, rate float64) {
	s.steps = append(s.steps, step{at, s.reached(at), rate / float64(time.Second)})
}

// Halt ends the sending, even of what is overdue.
func (s *schedule) Halt() { s.halted = true }

// Position is that at a time. No message is due at 0.
func (s *schedule) Position(at time.Duration) Position {
	if s.halted {
		return 0
	}
	return s.reached(at)
}

func (s *schedule) reached(at time.Duration) Position {
	for i := len(s.steps) - 1; i >= 0; i-- {
		if step := &s.steps[i]; at >= step.at {
			return step.from + Position(float64(at-step.at)*step.rate)
		}
	}
	return 0
}

// When is the time at which a position is reached.
func (s *schedule) When(p Position) time.Duration {
	for i := len(s.steps) - 1; i >= 0; i-- {
		if step := &s.steps[i]; p > step.from {
			if wait := float64(p-step.from) / step.rate; wait < float64(Never/2) {
				return step.at + time.Duration(wait)
			}
			break
		}
	}
	return Never
}

// Halted reports whether nothing is to be sent.
func (s *schedule) Halted() bool { return s.halted }
