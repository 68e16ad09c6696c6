package control

import (
	"cmp"
	"os"
	"slices"
	"time"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/m2pa"
	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/control/sctp"
	"github.com/spangate/spangate/control/transport"
)

func (p *Plane) rawStatus() manage.Status {
	cfg, shared := p.setup.Config, p.setup.Port
	s := manage.Status{
		Processes: manage.Processes{Supervisor: os.Getppid(), Dataplane: shared.DataplanePID(), Control: os.Getpid(), Faults: p.faults, Versions: p.setup.Versions},
		Spans:     []manage.Span{}, Links: []manage.Link{}, Endpoints: []manage.Endpoint{}, ASes: []manage.AS{}, ASPs: []manage.ASP{},
		Workers: workerStatus(shared), Transit: p.transit.histogram(),
	}
	stopped := map[string]bool{}
	for i, c := range cfg.Spans {
		span := spanStatus(shared.Span(i))
		span.Name, span.Driver, span.Timeslots, span.Stopped = c.Name, string(c.Driver), timeslotsOf(c), c.Stopped
		stopped[c.Name] = c.Stopped
		s.Spans = append(s.Spans, span)
	}
	for i, c := range cfg.Links {
		link := linkStatus(shared.Link(i))
		link.Name, link.Span, link.Protocol, link.Monitor = c.Name, c.Span, string(c.Protocol), c.Monitor
		link.Timeslot, link.Timeslots, link.Stopped = c.Timeslot, max(c.Timeslots, 1), c.Stopped || stopped[c.Span]
		link.BitRate = 1000 * c.Rate * link.Timeslots
		link.UpRing, link.DownRing = shared.Depths(i)
		link.LAPD = dChannelStatus(c, shared.Link(i).DChannel())
		s.Links = append(s.Links, link)
	}
	for _, c := range cfg.PeerLinks {
		link := peerLinkStatus(c.Name, p.point.M2PA.Link(c.Name).Status())
		link.Stopped = c.Stopped
		s.Links = append(s.Links, link)
	}
	nameOwners(s.Links, cfg)
	for _, c := range cfg.Endpoints {
		entry := manage.Endpoint{Name: c.Name, Protocol: string(c.Protocol), Transport: string(c.Transport),
			Stopped: c.Stopped, Port: c.Port, Refusals: p.layer(c).Refusals(c.Name)}
		if served := p.endpoints[c.Name]; served != nil {
			if entry.Stack = string(served.Stack()); served.Stack() == transport.Builtin {
				entry.Packets = new(manage.Packets(served.Counters()))
			}
		}
		s.Endpoints = append(s.Endpoints, entry)
	}
	for _, as := range slices.Concat(p.relay.Core.ASes(), p.point.Core.ASes()) {
		entry := manage.AS{Name: as.Name, State: manage.State(as.State().String()), Blocked: as.Blocked,
			Active: append([]string{}, sgp.Names(as.Active())...), ASPs: append([]string{}, sgp.Names(as.ASPs)...)}
		p.point.AddRouting(p.hub.Now(), as, &entry)
		s.ASes = append(s.ASes, entry)
	}
	for _, c := range cfg.ASPs {
		asp := cmp.Or(p.relay.ASP(c.Name), p.point.ASP(c.Name))
		entry := manage.ASP{Name: asp.Name, State: manage.State(asp.State().String()), Endpoint: c.Endpoint, Blocked: c.Blocked}
		if peer := asp.Peer(); peer != nil {
			entry.Info = asp.Info()
			entry.Remote, entry.Association = peer.Remote.String(), associationStatus(peers.Of(peer).Conn)
		}
		s.ASPs = append(s.ASPs, entry)
	}
	s.Networks, s.LinkSets, s.Gateways = p.point.Networks(), p.point.LinkSets(), p.point.Gateways(associationStatus)
	slices.SortFunc(s.Links, func(a, b manage.Link) int { return cmp.Compare(a.Name, b.Name) })
	slices.SortFunc(s.ASes, func(a, b manage.AS) int { return cmp.Compare(a.Name, b.Name) })
	slices.SortFunc(s.ASPs, func(a, b manage.ASP) int { return cmp.Compare(a.Name, b.Name) })
	slices.SortFunc(s.LinkSets, func(a, b manage.LinkSet) int { return cmp.Compare(a.Name, b.Name) })
	slices.SortFunc(s.Gateways, func(a, b manage.RemoteGateway) int { return cmp.Compare(a.Name, b.Name) })
	return s
}

func timeslotsOf(c config.Span) int {
	return map[config.Line]int{config.LineE1: 31, config.LineT1: 24}[c.Line]
}

func nameOwners(links []manage.Link, cfg *config.Config) {
	ases, sets := map[string]string{}, map[string]string{}
	for _, as := range cfg.ASes {
		for _, link := range as.Links {
			ases[link] = as.Name
		}
	}
	for _, set := range cfg.LinkSets {
		for _, link := range set.Links {
			sets[link] = set.Name
		}
	}
	for i := range links {
		links[i].AS, links[i].LinkSet = ases[links[i].Name], sets[links[i].Name]
	}
}

func peerLinkStatus(name string, s m2pa.Status) manage.Link {
	l := manage.Link{Name: name, State: manage.State(s.State), Protocol: string(config.M2PA), Outage: s.Outage, Congestion: s.Congestion,
		RxPDUs: s.RxPDUs, TxPDUs: s.TxPDUs, Failures: s.Failures, BusySpells: s.BusySpells, RetrievedPDUs: s.RetrievedPDUs,
		RxOctets: s.RxOctets, TxOctets: s.TxOctets, InService: uint64(s.InService.Milliseconds()), Congested: uint64(s.Congested.Milliseconds()),
		CongestionSpells: s.CongestionSpells, FailureCauses: s.FailureCauses, UpRing: s.HeldPercent, DownRing: s.OutPercent,
		Discards: manage.Discards{Layer2: s.Discarded}}
	if s.Conn != nil {
		l.Association = associationStatus(s.Conn)
	}
	return l
}

func associationStatus(conn transport.Conn) *manage.Association {
	d := conn.Describe()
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
