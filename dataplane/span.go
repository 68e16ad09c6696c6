package dataplane

import (
	"time"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/driver"
)

type span struct {
	links      []*link
	footprints []footprint // of the links
	// lively says that most of the links had work in the last turn, on a crowded worker. Fetching them ahead then pays.
	lively    bool
	probes    []*Probe
	status    *driver.Status
	shared    *port.Span
	published driver.Status
	remarked  uint32 // the serial of the remark that was last published

	forced     driver.Alarms     // shown beside the driver's
	changeable driver.Changeable // the driver's span, if it is one
}

func newSpan(source driver.Span, shared *port.Span) *span {
	s := &span{status: source.Status(), shared: shared}
	s.changeable, _ = source.(driver.Changeable)
	s.published.Alarms = driver.Red // as layer 2 starts
	shared.SetAlarms(port.Red)
	shared.SetIO(s.status.IO)
	shared.SetRemark([]byte(s.status.Detail), false)
	return s
}

// alarmsChanged tells layer 2 at once. Under a yellow alarm frames still arrive,
// but the far end hears nothing, so the line counts as down.
func (s *span) alarmsChanged(now time.Duration) {
	was, is := s.published.Alarms, s.status.Alarms
	s.published.Alarms = is
	s.shared.SetAlarms(port.Alarms(is | s.forced)) // the two sets have the same bits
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
	if is.Slips != was.Slips {
		s.shared.AddSlips(is.Slips - was.Slips)
		was.Slips = is.Slips
	}
	if is.Remark != nil {
		s.publishCard()
	}
}

// publishCard adds what only the drivers that make remarks have, and spares the others' turns.
func (s *span) publishCard() {
	is, was := s.status, &s.published
	s.count(port.CRCErrors, is.CRCErrors, &was.CRCErrors)
	s.count(port.FramingErrors, is.FramingErrors, &was.FramingErrors)
	s.count(port.CodeViolations, is.CodeViolations, &was.CodeViolations)
	s.count(port.Overruns, is.Overruns, &was.Overruns)
	s.count(port.Underruns, is.Underruns, &was.Underruns)
	if r := is.Remark; r.Serial != s.remarked {
		s.remarked = r.Serial
		s.shared.SetRemark(r.Text, r.Fault)
	}
}

func (s *span) count(c port.SpanCounter, total uint64, published *uint64) {
	if total != *published {
		s.shared.Add(c, total-*published)
		*published = total
	}
}
