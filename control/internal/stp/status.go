package stp

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/control/transport"
)

// maxListed is the most destinations of a network that status names.
const maxListed = 1000

var routeStates = [...]manage.State{level3.Prohibited: manage.Unavailable, level3.Restricted: manage.Restricted, level3.Allowed: manage.Available}

// Networks returns the status of each network.
func (p *Point) Networks() []manage.Network {
	all := []manage.Network{}
	for _, n := range p.networks {
		s := manage.Network{Name: n.Name, PointCode: n.Variant.Format(n.PointCode), Destinations: []manage.Destination{}, Discards: map[string]uint64{}}
		s.Discards["inactive_asp"] = n.fromInactive
		discards := n.node.Discards()
		for v := level3.NoRoute; v < level3.Verdicts; v++ {
			s.Discards[v.String()] = discards[v] + n.refused[v]
		}
		for d := range n.node.Destinations() {
			if s.DestinationCount++; d.State == level3.Prohibited {
				s.UnavailableCount++
			}
			if len(s.Destinations) < maxListed {
				s.Destinations = append(s.Destinations, manage.Destination{PointCode: n.Variant.Format(d.To.PointCode), Mask: int(d.To.Mask),
					State: routeStates[d.State], Congestion: int(d.Congestion)})
			}
		}
		if n.titles != nil || slices.ContainsFunc(n.servers, func(s *server) bool { return s.user != nil }) {
			s.SCCP = n.sccpStatus()
		}
		all = append(all, s)
	}
	return all
}

func (n *network) sccpStatus() *manage.SCCP {
	s := n.sccp.Status()
	status := &manage.SCCP{Rules: n.titles.Len(), Translated: s.Translated, Relayed: s.Relayed, Delivered: s.Delivered, Returned: s.Returned,
		Segmented: s.Segmented, Reassembled: s.Reassembled, Connections: s.Connections, Reassemblies: s.Reassemblies,
		Discards: s.Discards, Prohibited: []manage.Subsystem{}}
	for news := range n.sccp.Prohibited() {
		status.Prohibited = append(status.Prohibited, manage.Subsystem{PointCode: n.Variant.Format(news.PointCode), SSN: int(news.SSN)})
	}
	slices.SortFunc(status.Prohibited, func(a, b manage.Subsystem) int { return cmp.Or(cmp.Compare(a.PointCode, b.PointCode), a.SSN-b.SSN) })
	status.Prohibited = status.Prohibited[:min(len(status.Prohibited), maxListed)]
	return status
}

// LinkSets returns the status of each link set, network by network.
func (p *Point) LinkSets() []manage.LinkSet {
	all := []manage.LinkSet{}
	for _, n := range p.networks {
		for i, c := range n.linkSets {
			set := manage.LinkSet{Name: c.Name, Network: n.Name, Adjacent: n.Variant.Format(c.Adjacent), State: manage.Unavailable}
			if len(c.Screen) > 0 {
				set.Screen = n.node.ScreenOf(i).Counts()
			}
			for j, name := range c.Links {
				l := n.node.Link(i, j).Status()
				link := manage.SignallingLink{Name: name, SLC: int(c.SLCs[j]), State: manage.Unavailable, Blocked: l.Blocked,
					LocallyInhibited: l.LocallyInhibited, RemotelyInhibited: l.RemotelyInhibited,
					Changeovers: l.Changeovers, Changebacks: l.Changebacks, FailedTests: l.FailedTests}
				if l.Available {
					link.State, set.State = manage.Available, manage.Available
				}
				set.Links = append(set.Links, link)
			}
			all = append(all, set)
		}
	}
	return all
}

// Gateways returns the status of each gateway that this one is an ASP of.
func (p *Point) Gateways(describe func(transport.Conn) *manage.Association) []manage.RemoteGateway {
	all := []manage.RemoteGateway{}
	for _, g := range p.gateways {
		s := g.Status()
		entry := manage.RemoteGateway{Name: g.config.Name, State: manage.State(s.State), RxMSUs: s.RxMSUs, TxMSUs: s.TxMSUs, Lost: s.Lost, Screen: s.Screen}
		if s.Conn != nil {
			entry.Remote, entry.Association = s.Conn.Remote().String(), describe(s.Conn)
		}
		all = append(all, entry)
	}
	return all
}

// AddRouting adds to the status of an AS the part that only M3UA or SUA has, if the AS is this point's.
func (p *Point) AddRouting(now time.Duration, as *sgp.AS, status *manage.AS) {
	s := p.servers[as]
	if s == nil {
		return
	}
	r := &manage.Routing{Network: s.network.Name, Registered: s.registered, RxMSUs: s.rx, TxMSUs: s.tx,
		Queued: len(s.entries.All()), Congestion: int(s.level(now)), Discarded: s.discarded}
	if s.hasContext {
		r.Context = new(uint32(s.context))
	}
	if s.screen != nil {
		r.Screen = s.screen.Counts()
	}
	if s.user == nil {
		status.M3UA = r
		return
	}
	r.Congestion, r.Connections = int(s.user.told), new(s.user.Connections())
	status.SUA = r
}

// Inhibit asks for a link to be taken out of use, or put back (Q.704 §10). The far end has yet to agree when it returns.
func (p *Point) Inhibit(now time.Duration, name string, on bool) error {
	for _, n := range p.networks {
		for i, set := range n.linkSets {
			for j, link := range set.Links {
				switch {
				case link != name:
				case on:
					return n.node.Link(i, j).Inhibit(now)
				default:
					return n.node.Link(i, j).Uninhibit(now)
				}
			}
		}
	}
	return fmt.Errorf("%w: no link set has a link %q", manage.ErrUnknown, name)
}

// Unproved returns the links that are yet to pass their test, each with the last test message that it heard, if any.
func (p *Point) Unproved() map[string][]byte {
	all := map[string][]byte{}
	for _, n := range p.networks {
		for i, set := range n.linkSets {
			for j, name := range set.Links {
				if unproved, heard := n.node.Link(i, j).Test(); unproved {
					all[name] = heard
				}
			}
		}
	}
	return all
}
