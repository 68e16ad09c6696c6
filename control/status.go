package control

import (
	"os"
	"time"

	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/control/sctp"
	"github.com/spangate/spangate/control/transport"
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
		link.Name, link.Span, link.Protocol, link.Monitor = c.Name, c.Span, string(c.Protocol), c.Monitor
		link.LAPD = dChannelStatus(c, shared.Link(i).DChannel())
		s.Links = append(s.Links, link)
	}
	for i, c := range cfg.Endpoints {
		served := p.endpoints[i]
		entry := manage.Endpoint{Name: c.Name, Protocol: string(c.Protocol), Transport: string(c.Transport),
			Stack: string(served.Stack()), Port: c.Port, Refusals: p.relay.Refusals(c.Name)}
		if served.Stack() == transport.Builtin {
			entry.Packets = new(manage.Packets(served.Counters()))
		}
		s.Endpoints = append(s.Endpoints, entry)
	}
	for _, as := range p.relay.Core.ASes() {
		entry := manage.AS{Name: as.Name, State: manage.State(as.State().String()), Active: []string{}}
		for _, asp := range as.Active() {
			entry.Active = append(entry.Active, asp.Name)
		}
		s.ASes = append(s.ASes, entry)
	}
	for _, asp := range p.relay.ASPs() {
		entry := manage.ASP{Name: asp.Name, State: manage.State(asp.State().String())}
		if peer := asp.Peer(); peer != nil {
			entry.Info = asp.Info()
			entry.Remote, entry.Association = peer.Remote.String(), associationStatus(peers.Of(peer).Conn.Describe())
		}
		s.ASPs = append(s.ASPs, entry)
	}
	return s
}

func associationStatus(d transport.Description) *manage.Association {
	milliseconds := func(t time.Duration) float64 { return float64(t.Microseconds()) / 1000 }
	states := map[sctp.PathState]manage.State{sctp.Active: manage.Active, sctp.Unconfirmed: manage.Unconfirmed,
		sctp.PotentiallyFailed: manage.PotentiallyFailed, sctp.Inactive: manage.Inactive}
	a := &manage.Association{Stack: string(d.Stack), StreamsOut: d.OutStreams, StreamsIn: d.InStreams,
		Retransmissions: d.Retransmissions, Paths: []manage.Path{}}
	for _, p := range d.Paths {
		path := manage.Path{Remote: p.Remote.String(), State: states[p.State], Current: p.Current, RTT: milliseconds(p.RTT), RTO: milliseconds(p.RTO)}
		if p.Local.IsValid() {
			path.Local = p.Local.String()
		}
		if p.Current {
			a.RTT = path.RTT
		}
		a.Paths = append(a.Paths, path)
	}
	return a
}
