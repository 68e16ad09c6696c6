package control

import (
	"os"
	"time"

	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/dataplane/port"
)

func (p *Plane) status() manage.Status {
	cfg, shared := p.setup.Config, p.setup.Port
	s := manage.Status{
		Processes: manage.Processes{Supervisor: os.Getppid(), Dataplane: shared.DataplanePID(), Control: os.Getpid()},
		Spans:     []manage.Span{}, Links: []manage.Link{}, Endpoints: []manage.Endpoint{}, ASes: []manage.AS{}, ASPs: []manage.ASP{},
	}
	for i, c := range cfg.Spans {
		span := spanStatus(shared.Span(i))
		span.Name, span.Driver = c.Name, string(c.Driver)
		s.Spans = append(s.Spans, span)
	}
	for i, c := range cfg.Links {
		link := linkStatus(shared.Link(i))
		link.Name, link.Span, link.Protocol = c.Name, c.Span, string(c.Protocol)
		s.Links = append(s.Links, link)
	}
	for i, c := range cfg.Endpoints {
		s.Endpoints = append(s.Endpoints, manage.Endpoint{Name: c.Name, Protocol: string(c.Protocol),
			Transport: string(c.Transport), Port: c.Port, Refusals: p.relay.Refusals(i)})
	}
	for _, as := range p.relay.ASes() {
		entry := manage.AS{Name: as.Name, State: manage.State(as.State().String()), Active: []string{}}
		for _, asp := range as.Active() {
			entry.Active = append(entry.Active, asp.Name)
		}
		s.ASes = append(s.ASes, entry)
	}
	for _, asp := range p.relay.ASPs() {
		entry := manage.ASP{Name: asp.Name, State: manage.State(asp.State().String())}
		if peer := asp.Peer(); peer != nil {
			entry.Remote = peer.Remote.String()
		}
		s.ASPs = append(s.ASPs, entry)
	}
	return s
}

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

func linkStatus(shared port.LinkStatus) manage.Link {
	state := shared.State()
	l := manage.Link{State: manage.Down, Outage: state == port.LinkOutage,
		RxPDUs: shared.Count(port.RxPDUs), TxPDUs: shared.Count(port.TxPDUs), Failures: shared.Count(port.Failures),
		Retransmissions: shared.Count(port.Retransmissions), BadFrames: shared.Count(port.BadFrames),
		BusySpells: shared.Count(port.BusySpells),
		Discards: manage.Discards{Layer2: shared.Count(port.DiscardedAtLink), NoASP: shared.Count(port.DiscardedNoASP),
			LinkUnavailable: shared.Count(port.DiscardedNoLink)}}
	switch state {
	case port.LinkAligning:
		l.State = manage.Aligning
	case port.LinkUp, port.LinkOutage:
		l.State = manage.Up
	default:
	}
	return l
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
