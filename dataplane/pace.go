package dataplane

import "time"

const (
	// longTurn is the length from which a worker's turns are spaced out.
	longTurn = 500 * time.Microsecond
	// longestCycle is the most that a turn and the pause after it may take: half of what a driver can hand over at once.
	longestCycle = 8 * time.Millisecond
)

// pace spaces out the turns of a loaded worker. Much of a turn's cost is for each link and not for each octet, so
// turns that followed each other at once would fill the CPU, and carry no more than fewer and longer ones do.
type pace struct{ last time.Duration }

// after returns the pause that should follow a turn. One long turn alone, as when the thread was preempted, has none.
func (p *pace) after(turn time.Duration) time.Duration {
	usual := min(turn, p.last)
	if p.last = turn; usual < longTurn {
		return 0
	}
	return max(min(usual, longestCycle-turn), 0)
}
