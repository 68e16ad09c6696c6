package backhaul

import (
	"maps"
	"slices"
	"time"

	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/lapd"
)

// Saved is a relay's state, for another to go on with. The PDUs themselves are in the rings.
type Saved struct {
	Host    peers.Saved
	Links   map[string]savedLink
	Servers map[string]savedServer
}

type savedServer struct {
	Roll        uint64
	Correlation uint32
}

type savedLink struct {
	Serial       uint64
	AS, Owner    string
	Cursor, Seen port.Position
	Carrier      transport.ConnID
	Copies       []transport.ConnID
	Flight       []savedFlight
	Roll         uint64
	StreamKey    uint32
	First, Greet bool
	DiscardAt    time.Duration
	Suspended    []lapd.DLCI
	RegisteredBy []string
}

type savedFlight struct {
	End              port.Position
	Mark             transport.Mark
	Correlation      uint32
	Tagged, NeedsAck bool
}

// Save returns the relay's state.
func (r *Relay) Save(d peers.Directory) Saved {
	saved := Saved{Host: r.Host.Save(d), Links: make(map[string]savedLink, len(r.links)), Servers: map[string]savedServer{}}
	for _, s := range r.servers {
		saved.Servers[s.Name] = savedServer{s.roll, s.correlation}
	}
	for _, l := range r.links {
		l.settle() // what an association confirmed before it ended cannot be learnt later
		s := savedLink{Serial: l.serial, Owner: l.owner.NameOrNone(), Cursor: l.cursor, Seen: l.seen, Carrier: l.carrier.ID(d), Roll: l.roll, StreamKey: l.streamKey,
			First: l.first, Greet: l.greet, DiscardAt: l.discardAt, Suspended: slices.Collect(maps.Keys(l.dChannel.suspended))}
		for _, a := range l.copies {
			s.Copies = append(s.Copies, a.ID(d))
		}
		for _, f := range l.flight.All() {
			s.Flight = append(s.Flight, savedFlight{f.end, f.mark, f.correlation, f.tagged, f.needsAck})
		}
		if l.server != nil {
			s.AS = l.server.Name
			for _, asp := range l.server.ASPs {
				if r.reach[asp].registered[l] {
					s.RegisteredBy = append(s.RegisteredBy, asp.Name)
				}
			}
		}
		saved.Links[l.name] = s
	}
	return saved
}

// Restore follows New. The configuration may have changed.
func (r *Relay) Restore(now time.Duration, saved *Saved, d peers.Directory) {
	associations, follow := r.Host.Restore(&saved.Host, d)
	newcomers := map[*link]bool{}
	for _, l := range r.links {
		s, known := saved.Links[l.name]
		if known = known && s.Serial == l.serial; known {
			r.restoreLink(l, &s, associations)
		}
		newcomers[l] = !known || l.server != nil && l.server.Name != s.AS
	}
	for _, s := range r.servers {
		s.roll, s.correlation = saved.Servers[s.Name].Roll, saved.Servers[s.Name].Correlation
		if s.State() != sgp.ASActive || len(s.Active()) == 0 {
			continue
		}
		if slices.ContainsFunc(s.links, func(l *link) bool { return l.owner == nil }) {
			s.share()
		}
		for _, l := range s.links {
			if newcomers[l] {
				l.attend(true)
			}
		}
	}
	follow(now)
	r.deadline = 0
}

func (r *Relay) restoreLink(l *link, s *savedLink, associations peers.Restored) {
	l.seen, l.discardAt, l.greet = s.Seen, s.DiscardAt, s.Greet
	for _, id := range s.Suspended {
		l.dChannel.suspended[id] = true
	}
	if l.server == nil {
		return
	}
	if s.AS == l.server.Name {
		l.owner, l.streamKey = r.ActiveIn(l.server.AS, s.Owner), s.StreamKey // on another stream it could overtake itself
	}
	for _, name := range s.RegisteredBy {
		if asp := r.ASP(name); asp != nil && asp.Peer() != nil {
			r.reach[asp].registered[l] = true
		}
	}
	if l.carrier = associations[s.Carrier]; l.carrier == nil { // what it did not confirm is sent again
		return
	}
	l.cursor, l.roll, l.first = s.Cursor, s.Roll, s.First
	for _, f := range s.Flight {
		l.flight.Push(inFlight{f.End, f.Mark, f.Correlation, f.Tagged, f.NeedsAck})
	}
	for _, id := range s.Copies {
		if a := associations[id]; a != nil {
			l.copies = append(l.copies, a)
		}
	}
}

// Quiet reports whether the relay is done with some links that have been halted: their ASPs have all that came from them.
func (r *Relay) Quiet(links map[string]bool) bool {
	return !slices.ContainsFunc(r.links, func(l *link) bool {
		return links[l.name] && l.owner != nil && l.rings.Up.Tail() != l.rings.Up.Head()
	})
}
