package control

import (
	"time"

	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/dataplane/port"
)

func spanStatus(shared *port.Span) manage.Span {
	alarms := shared.Alarms()
	s := manage.Span{State: manage.Up, Alarms: alarms.Names(),
		RxFrames: shared.Count(port.RxFrames), TxFrames: shared.Count(port.TxFrames),
		LostFrames: shared.Count(port.LostFrames), LateFrames: shared.Count(port.LateFrames),
		DamagedFrames: shared.Count(port.DamagedFrames), UnsentFrames: shared.Count(port.UnsentFrames)}
	if alarms != 0 {
		s.State = manage.Down
	}
	s.IO, s.IODetail = shared.IO()
	return s
}

// spanCheck is how often the spans' alarms are looked at, and so the most often that one is logged.
const spanCheck = 250 * time.Millisecond

// spanLog logs the changes of the spans' alarms, as a worker formats no log line.
type spanLog struct {
	setup  Setup
	logged []port.Alarms
	due    time.Duration
}

func newSpanLog(s Setup) spanLog {
	l := spanLog{setup: s, logged: make([]port.Alarms, len(s.Config.Spans))}
	for i := range l.logged {
		l.logged[i] = port.Red // as every span starts
	}
	return l
}

func (l *spanLog) check(now time.Duration) {
	if now < l.due {
		return
	}
	l.due = now + spanCheck
	for i, was := range l.logged {
		is, name := l.setup.Port.Span(i).Alarms(), l.setup.Config.Spans[i].Name
		switch l.logged[i] = is; is {
		case was:
		case 0:
			l.setup.Log.Info().Str("span", name).Msg("span up")
		default:
			l.setup.Log.Warn().Str("span", name).Strs("alarms", is.Names()).Msg("span down")
		}
	}
}
