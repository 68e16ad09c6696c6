package dataplane

import (
	"time"

	"github.com/spangate/spangate/driver"
)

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

// quietAfter is how long a device's links have nothing but fill before it is served less often.
const quietAfter = 250 * time.Millisecond

// deadline is when the device is next served for its own sake. Those that are quiet share their wake-ups.
func (d *device) deadline(now time.Duration) time.Duration {
	due := d.Deadline()
	if d.slack == 0 || now < d.quietAt || due <= now || due == driver.Never {
		return due
	}
	return (due + d.slack - 1).Truncate(d.slack)
}
