package dataplane

import (
	"time"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/mtp2"
)

// congestionPause is the least time from one indication to the next, unless the
// congestion status has risen. That cannot wait, and can happen only three times running.
const congestionPause = 100 * time.Millisecond

type levels struct{ status, discard mtp2.Level }

func (v levels) record() port.Record {
	return port.Record{Kind: port.Congestion, Arg: uint8(v.status), Value: uint16(v.discard)}
}

// congestion follows the occupancy of an SS7 link's Down ring, and tells the control plane.
type congestion struct {
	calm       port.Position // no level begins at an occupancy below this
	is, told   levels
	quietUntil time.Duration
	thresholds *mtp2.Congestion
}

func newCongestion(thresholds mtp2.Congestion, l *link) congestion {
	lowest := 100
	for _, onset := range thresholds.Onset {
		if onset != 0 {
			lowest = min(lowest, onset)
		}
	}
	// What a dataplane that died last announced still stands at the ASP.
	told := levels{status: mtp2.Level(l.rings.Congestion() & 3)}
	return congestion{calm: port.Position(lowest * l.rings.Nominal / 100), told: told, thresholds: &thresholds}
}

// follow announces a change of level, and returns when it must be called again.
func (c *congestion) follow(now time.Duration, l *link) time.Duration {
	used := l.limit - l.rings.Down.Tail()
	if used < c.calm && c.is.status|c.told.status == 0 {
		return driver.Never
	}
	percent := min(int(used)*100/l.rings.Nominal, 100)
	c.is = levels{c.thresholds.Status(c.is.status, percent), c.thresholds.DiscardStatus(percent)}
	switch {
	case c.is == c.told:
		return driver.Never
	case c.is.status <= c.told.status && now < c.quietUntil:
		return c.quietUntil
	case !l.offer(c.is.record()):
		return now + congestionPause
	case c.told.status == 0:
		l.rings.Add(port.CongestionSpells, 1)
	}
	c.told, c.quietUntil = c.is, now+congestionPause
	l.rings.SetCongestion(int(c.told.status))
	return driver.Never
}
