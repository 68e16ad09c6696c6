package dataplane

import (
	"time"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/driver"
)

type span struct {
	links     []*link
	status    *driver.Status
	shared    *port.Span
	published driver.Status
}

// alarmsChanged tells layer 2 at once. Under a yellow alarm frames still arrive,
// but the far end hears nothing, so the line counts as down.
func (s *span) alarmsChanged(now time.Duration) {
	was, is := s.published.Alarms, s.status.Alarms
	s.published.Alarms = is
	var alarms port.Alarms
	if is&driver.Red != 0 {
		alarms |= port.Red
	}
	if is&driver.Yellow != 0 {
		alarms |= port.Yellow
	}
	s.shared.SetAlarms(alarms)
	if (was == 0) != (is == 0) {
		for _, l := range s.links {
			l.setLine(now, is == 0)
		}
	}
}

func (s *span) publish() {
	is, was := s.status, &s.published
	s.count(port.RxFrames, is.RxFrames, &was.RxFrames)
	s.count(port.TxFrames, is.TxFrames, &was.TxFrames)
	s.count(port.LostFrames, is.LostFrames, &was.LostFrames)
	s.count(port.LateFrames, is.LateFrames, &was.LateFrames)
	s.count(port.DamagedFrames, is.DamagedFrames, &was.DamagedFrames)
	s.count(port.UnsentFrames, is.UnsentFrames, &was.UnsentFrames)
}

func (s *span) count(c port.SpanCounter, total uint64, published *uint64) {
	if total != *published {
		s.shared.Add(c, total-*published)
		*published = total
	}
}
