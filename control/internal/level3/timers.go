package level3

import "time"

// Timers are those of Q.704 §16.8, under ITU's numbers in every variant, and of Q.707 §5.5.
type Timers struct {
	T1, T2, T3, T4, T5, T6, T8, T10, T11, T12, T13, T14, T15, T16, T17, T18, T19, T20, T21, T22, T23 time.Duration
	// TestT1 is the wait for an SLTA, and TestT2 the time between link tests.
	TestT1, TestT2 time.Duration
}

// DefaultTimers returns the middle of each timer's range, but for T18 and T21. Those are short, so
// that a link set that stays down, or a neighbour that never sends TRA, does not hold up traffic.
func DefaultTimers() Timers {
	const ms, s = time.Millisecond, time.Second
	return Timers{T1: 800 * ms, T2: 1400 * ms, T3: 800 * ms, T4: 800 * ms, T5: 800 * ms, T6: 800 * ms, T8: s, T10: 45 * s, T11: 60 * s,
		T12: 1150 * ms, T13: 1150 * ms, T14: 2500 * ms, T15: 2500 * ms, T16: 1700 * ms, T17: 1150 * ms,
		T18: 500 * ms, T19: 68 * s, T20: 60 * s, T21: 1500 * ms, T22: 270 * s, T23: 270 * s, TestT1: 8 * s, TestT2: 60 * s}
}

// timer is when something is due. Zero is not running.
type timer time.Duration

func (t timer) running() bool { return t != 0 }

func (n *Node) arm(t *timer, d time.Duration) {
	*t = timer(max(n.now+d, 1))
	n.next = min(n.next, time.Duration(*t))
}

// expired stops a timer that is due. Tick must ask it of every timer, since it also gathers the next deadline.
func (n *Node) expired(t *timer) bool {
	switch {
	case !t.running():
		return false
	case time.Duration(*t) > n.now:
		n.next = min(n.next, time.Duration(*t))
		return false
	}
	*t = 0
	return true
}
