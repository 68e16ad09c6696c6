package control

import (
	"time"

	"github.com/rs/zerolog"

	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/dataplane/port"
)

func spanStatus(shared *port.Span) manage.Span {
	alarms := shared.Alarms()
	s := manage.Span{State: manage.Up, Alarms: alarms.Names(), IO: shared.IO(),
		RxFrames: shared.Count(port.RxFrames), TxFrames: shared.Count(port.TxFrames),
		LostFrames: shared.Count(port.LostFrames), LateFrames: shared.Count(port.LateFrames),
		DamagedFrames: shared.Count(port.DamagedFrames), UnsentFrames: shared.Count(port.UnsentFrames),
		Slips: shared.Count(port.Slips), CRCErrors: shared.Count(port.CRCErrors),
		FramingErrors: shared.Count(port.FramingErrors), CodeViolations: shared.Count(port.CodeViolations),
		Overruns: shared.Count(port.Overruns), Underruns: shared.Count(port.Underruns)}
	if alarms != 0 {
		s.State = manage.Down
	}
	if remark, fault := shared.Remark(); fault {
		s.Fault = remark
	} else {
		s.IODetail = remark
	}
	return s
}

// spanCheck is how often the spans' alarms are looked at, and so the most often that one is logged.
const spanCheck = 250 * time.Millisecond

// spanLog logs the changes of the spans' alarms and remarks, as a worker formats no log line.
type spanLog struct {
	setup  Setup
	logged []loggedSpan
	due    time.Duration
}

type loggedSpan struct {
	alarms port.Alarms
	remark uint32 // its serial
	log    *zerolog.Logger
}

// newSpanLog goes on from an earlier one, if there is one.
func newSpanLog(s Setup, earlier *spanLog) spanLog {
	known := map[string]loggedSpan{}
	for i := 0; earlier != nil && i < len(earlier.logged); i++ {
		known[earlier.setup.Config.Spans[i].Name] = earlier.logged[i]
	}
	l := spanLog{setup: s}
	for _, c := range s.Config.Spans {
		was, found := known[c.Name]
		if !found {
			was.alarms = port.Red // as every span starts
			was.log = new(peers.Throttled(s.Log))
		}
		l.logged = append(l.logged, was)
	}
	return l
}

// catchUp is for a process whose predecessor has logged everything so far.
func (l *spanLog) catchUp() {
	for i := range l.logged {
		span := l.setup.Port.Span(i)
		l.logged[i].alarms, l.logged[i].remark = span.Alarms(), span.RemarkSerial()
	}
}

func (l *spanLog) check(now time.Duration) {
	if now < l.due {
		return
	}
	l.due = now + spanCheck
	for i, was := range l.logged {
		span, name := l.setup.Port.Span(i), l.setup.Config.Spans[i].Name
		is := loggedSpan{span.Alarms(), span.RemarkSerial(), was.log}
		l.logged[i] = is
		if is.remark != was.remark {
			l.remark(name, span)
		}
		switch is.alarms {
		case was.alarms:
		case 0:
			is.log.Info().Str("span", name).Msg("span up")
		default:
			is.log.Warn().Str("span", name).Strs("alarms", is.alarms.Names()).Msg("span down")
		}
	}
}

func (l *spanLog) remark(name string, span *port.Span) {
	switch remark, fault := span.Remark(); {
	case fault:
		l.setup.Log.Error().Str("span", name).Str("fault", remark).Msg("span unusable")
	case remark != "":
		l.setup.Log.Info().Str("span", name).Str("io", span.IO()).Str("detail", remark).Msg("span open")
	}
}
