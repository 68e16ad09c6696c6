package alarm

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/mtp2"
)

const (
	stopped = "the operator has stopped it"
	blocked = "the operator has blocked it"
	// borneErrorRatio is the bit error ratio above which a link is in alarm, well before MTP2's monitor fails it (Q.703 §10.2).
	borneErrorRatio = 1e-5
	borneSpanErrors = 2 // a second
)

var spanCauses = map[string]string{
	"red":      "nothing usable arrives",
	"yellow":   "the far end receives nothing usable",
	"blue":     "all ones arrive",
	"los":      "no signal arrives",
	"loopback": "the port is looped for maintenance",
}

func (s *survey) lines(status *manage.Status) {
	spansDown := map[string]bool{}
	for i := range status.Spans {
		span := &status.Spans[i]
		s.span(span)
		if span.State != manage.Up {
			spansDown[span.Name] = true
		}
	}
	for i := range s.cfg.PeerLinks {
		l := &s.cfg.PeerLinks[i]
		s.order("link", l.Name, l.Blocked || s.ordered[Thing{"endpoint", l.Endpoint}])
	}
	for i := range s.cfg.Links {
		s.order("link", s.cfg.Links[i].Name, s.cfg.Links[i].Blocked)
	}
	for i := range status.Links {
		if l := &status.Links[i]; !l.Monitor {
			s.link(l, spansDown[l.Span])
		}
	}
}

func (s *survey) span(span *manage.Span) {
	t := s.subject("span", span.Name)
	up := span.State == manage.Up && !span.Stopped && span.Fault == ""
	steady := up && t.Worked && t.Failure == "" // errors that came with a fault are not news
	t.errors(span.CRCErrors+span.FramingErrors+span.CodeViolations+span.LostFrames+span.DamagedFrames, steady, borneSpanErrors, "line errors or lost frames")
	if t.risen(&t.Spells, span.Slips) > 0 && steady {
		t.counted("slips", "the clock slips; check which end gives it")
	}
	if up {
		t.Worked, t.Failure = true, ""
		return
	}
	var causes []string
	for _, name := range span.Alarms {
		causes = append(causes, spanCauses[name]+" ("+name+")")
	}
	severity := manage.Critical
	if t.Failure = cmp.Or(span.Fault, strings.Join(causes, "; ")); span.Stopped {
		t.Failure = stopped
	} else if len(span.Alarms) == 1 && (span.Alarms[0] == "yellow" || span.Alarms[0] == "loopback") {
		severity = manage.Major
	}
	s.order("span", span.Name, span.Stopped)
	t.down("down", severity, t.Failure, 0)
}

func (s *survey) link(l *manage.Link, spanDown bool) {
	t, up := s.subject("link", l.Name), l.State == manage.Up
	failed := t.risen(&t.Failures, l.Failures) > 0
	if failed {
		t.Failure = "it failed: " + failureCause(l, t.Causes)
	}
	t.Causes = l.FailureCauses
	unserved := l.AS != "" && s.ordered[Thing{"as", l.AS}] && (l.Outage || !up && t.Failure == "")
	s.order("link", l.Name, l.Stopped || unserved)

	switch {
	case up && failed: // between two looks
		t.Worked = true
		t.down("down", manage.Major, t.Failure, 0)
	case up:
		t.Worked, t.Failure = true, ""
	case l.Stopped:
		t.down("down", manage.Warning, stopped, 0)
	case s.ordered[t.Thing]:
		t.down("down", manage.Warning, "the operator has blocked it, or taken its AS or its endpoint out of use", 0)
	case spanDown:
		t.Worked = t.Worked || failed
		t.down("down", manage.Major, "its span is down", alignWait)
	case t.Failure != "":
		t.Worked = true // or it could not have failed
		t.down("down", manage.Major, t.Failure, 0)
	case l.State == manage.Aligning || l.AS == "":
		t.down("down", manage.Major, "it has not come into service", alignWait)
	default:
		t.down("down", manage.Minor, "no ASP has it established", alignWait)
	}

	if ordered := s.ordered[t.Thing]; l.Outage && ordered {
		t.report("outage", fault{cause: "the operator has blocked it, or its AS", ordered: true})
	} else if l.Outage {
		t.report("outage", fault{severity: manage.Major, cause: "a processor is out at the far end, or no ASP takes its traffic"})
	}
	if t.risen(&t.Spells, l.CongestionSpells) > 0 || l.Congestion > 0 {
		t.counted("congestion", "more is offered than it can send")
	}
	t.errors(l.BadFrames, up && !failed && l.BitRate > 0, borneErrorRatio*float64(l.BitRate), "damaged frames")
	t.discards(l.Discards.Total(), "PDUs were discarded")
}

// failureCause names those whose counts have risen.
func failureCause(l *manage.Link, before map[string]uint64) string {
	var causes []string
	for _, name := range slices.Sorted(maps.Keys(l.FailureCauses)) {
		if l.FailureCauses[name] != before[name] {
			causes = append(causes, explain(l.Protocol, name))
		}
	}
	return cmp.Or(strings.Join(causes, "; "), "the cause is not known")
}

func explain(protocol, name string) string {
	first := port.MTP2Cause(mtp2.CauseNone)
	if protocol == string(config.LAPD) {
		first = port.LAPDCause(0)
	}
	for c := first; c <= port.CauseRestarted && protocol != string(config.M2PA); c++ {
		if c.Name() == name {
			return c.String() + " (" + name + ")"
		}
	}
	return name
}
