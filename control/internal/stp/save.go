package stp

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/spangate/spangate/control/internal/fifo"
	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/internal/level4"
	"github.com/spangate/spangate/control/internal/m2pa"
	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/internal/rkey"
	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/internal/uplink"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
	"github.com/spangate/spangate/control/sua"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
	"github.com/spangate/spangate/dataplane/port"
)

// Saved is a point's state, for another to go on with.
type Saved struct {
	Host     peers.Saved
	M2PA     m2pa.Saved
	Gateways map[string]savedGateway
	Networks map[string]savedNetwork
	Lines    map[string]savedLine
	Servers  []savedServer
	Members  map[string]savedMember
	Assigned m3ua.RoutingContext
}

// identity is what a network must keep for its state to mean anything.
type identity struct {
	Variant   mtp3.Variant
	Indicator mtp3.NetworkIndicator
	PointCode mtp3.PointCode
}

func (n *network) identity() identity { return identity{n.Variant, n.Indicator, n.PointCode} }

type savedGateway struct {
	Network string
	Uplink  uplink.Saved
}

type savedNetwork struct {
	Identity     identity
	Node         level3.Saved
	SCCP         level4.Saved
	Clusters     map[mtp3.PointCode]bool // as each was last announced
	Refused      map[string]uint64
	FromInactive uint64
}

type savedLine struct {
	Serial                  uint64
	Cursor, Seen, Leftovers port.Position
	FirstHeld               fifo.Ticket
	Held                    []savedSlot
	Commands                []port.Record
	InService, CatchingUp   bool
	Stopping                int
}

type savedSlot struct {
	End   port.Position
	Until time.Duration
}

type savedMember struct {
	Number  level4.Member
	Classes uint8
	Joined  []string
	Views   map[string]savedView
}

type savedView struct {
	Greeting bool
	News     []savedNews
}

type savedNews struct {
	About      mtp3.Range
	SSN        sccp.SSN
	State      level3.RouteState
	Congestion uint8
}

type savedServer struct {
	Name, Network   string
	Context         m3ua.RoutingContext
	HasContext, SUA bool
	Mode            xua.TrafficMode
	Registered      bool
	Keys            []byte // a savedKeys in JSON, as gob cannot see the digits of a title

	Awaited, CongestedUntil time.Duration
	Congestion              uint8
	Correlation             uint32
	Owners                  []string
	Octets                  []byte
	Entries                 []savedEntry
	Rx, Tx, Discarded       uint64
	Screen                  []uint64

	Labels            []savedLabels
	Up, Withdrawn     bool
	Restriction, Told uint8
	Recheck           time.Duration
}

type savedKeys struct {
	Key       *rkey.Key
	Subsystem *level4.Key
}

type savedLabels struct {
	ASP      string
	TID, DRN []sua.Label // at most one each
}

type savedEntry struct {
	Size         int32
	SLS          uint8
	Done         bool
	Pinned, Line string
	Carrier      transport.ConnID
	Mark         transport.Mark
	Slot         fifo.Ticket
}

// Settled reports whether the point may be saved: no changeover or rerouting holds messages.
func (p *Point) Settled() bool {
	return !slices.ContainsFunc(p.networks, func(n *network) bool { return !n.node.Settled() })
}

// Quiet reports whether the traffic of some links that have been halted has left them.
func (p *Point) Quiet(links map[string]bool) bool {
	for _, n := range p.networks {
		for i, set := range n.linkSets {
			for j, name := range set.Links {
				if links[name] && !n.node.Link(i, j).Quiet() {
					return false
				}
			}
		}
	}
	return !slices.ContainsFunc(p.lines, func(l *line) bool { return l != nil && links[l.name] && l.rings.Up.Tail() != l.rings.Up.Head() })
}

// Prepare finishes what would otherwise wait for the next Turn, and has no saved form.
func (p *Point) Prepare(now time.Duration) {
	p.catchUp(now)
	for _, n := range p.networks {
		n.informSCCP(now)
	}
}

// Save returns the state of a point that is settled and prepared. It shares memory with the point.
func (p *Point) Save(d peers.Directory) Saved {
	saved := Saved{Host: p.Host.Save(d), M2PA: p.M2PA.Save(d), Assigned: p.assigned, Gateways: map[string]savedGateway{},
		Networks: map[string]savedNetwork{}, Lines: map[string]savedLine{}, Members: map[string]savedMember{}}
	for _, g := range p.gateways {
		saved.Gateways[g.config.Name] = savedGateway{g.network.Name, g.Save(d)}
	}
	for _, n := range p.networks {
		saved.Networks[n.Name] = n.save()
		for _, l := range n.lines {
			saved.Lines[l.name] = l.save()
		}
		for _, s := range n.servers {
			saved.Servers = append(saved.Servers, s.save(d))
		}
	}
	for _, m := range p.members {
		saved.Members[m.Name] = m.save()
	}
	return saved
}

func (n *network) save() savedNetwork {
	saved := savedNetwork{Identity: n.identity(), Node: n.node.Save(), SCCP: n.sccp.Save(), FromInactive: n.fromInactive,
		Clusters: map[mtp3.PointCode]bool{}, Refused: map[string]uint64{}}
	for pc, c := range n.clusters {
		saved.Clusters[pc] = c.available
	}
	for v := level3.NoRoute; v < level3.Verdicts; v++ {
		saved.Refused[v.String()] = n.refused[v]
	}
	return saved
}

func (l *line) save() savedLine {
	saved := savedLine{Serial: l.serial, Cursor: l.cursor, Seen: l.seen, Leftovers: l.leftovers, FirstHeld: l.held.Front, Commands: l.commands,
		InService: l.inService, CatchingUp: l.catchingUp, Stopping: l.stopping}
	for _, s := range l.held.All() {
		saved.Held = append(saved.Held, savedSlot{s.end, s.until})
	}
	return saved
}

func (m *member) save() savedMember {
	saved := savedMember{Number: m.number, Classes: m.classes, Views: map[string]savedView{}}
	for _, s := range m.joined {
		saved.Joined = append(saved.Joined, s.Name)
	}
	for _, v := range m.views {
		view := savedView{Greeting: v.greeting}
		for _, about := range v.order.All() {
			view.News = append(view.News, savedNews{about.Range, about.ssn, v.latest[about].state, v.latest[about].congestion})
		}
		saved.Views[v.network.Name] = view
	}
	return saved
}

func (s *server) save(d peers.Directory) savedServer {
	saved := savedServer{Name: s.Name, Network: s.network.Name, Context: s.context, HasContext: s.hasContext, SUA: s.user != nil, Mode: s.Mode,
		Registered: s.registered, Awaited: s.awaited, CongestedUntil: s.congestedUntil, Congestion: s.congestion, Correlation: s.correlation,
		Owners: sgp.Names(s.owners[:]), Octets: s.octets.All(), Rx: s.rx, Tx: s.tx, Discarded: s.discarded,
		Entries: make([]savedEntry, len(s.entries.All()))}
	saved.Keys, _ = json.Marshal(savedKeys{s.routing.Key, s.routing.Subsystem}) // it has no field that can fail
	for i := range saved.Entries {
		e := &s.entries.All()[i]
		saved.Entries[i] = savedEntry{Size: e.size, SLS: e.sls, Done: e.confirmed(), Pinned: e.pinned.NameOrNone(), Carrier: e.carrier.ID(d), Mark: e.mark, Slot: e.slot}
		if e.source != nil {
			saved.Entries[i].Line = e.source.name
		}
	}
	if s.screen != nil {
		saved.Screen = s.screen.Counts()
	}
	if u := s.user; u != nil {
		saved.Up, saved.Withdrawn, saved.Restriction, saved.Told, saved.Recheck = u.up, u.withdrawn, u.restriction, u.told, u.recheck
		for _, l := range u.labels {
			saved.Labels = append(saved.Labels, savedLabels{l.asp.Name, listOf(l.tid), listOf(l.drn)})
		}
	}
	return saved
}

func listOf(l *sua.Label) []sua.Label {
	if l == nil {
		return nil
	}
	return []sua.Label{*l}
}
