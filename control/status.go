package control

import (
	"os"

	"github.com/spangate/spangate/control/manage"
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
