package stp

import (
	"slices"
	"time"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/internal/rkey"
	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/xua"
)

// lanes is how many flows an AS's traffic is shared by: the lowest four bits of the SLS.
const lanes = 16

// server is an application server of M3UA or SUA.
type server struct {
	*sgp.AS
	network    *network
	context    m3ua.RoutingContext
	hasContext bool
	key        *rkey.Key      // nil if only routes lead to it
	outlet     *level3.Outlet // nil if none does
	screen     *level3.Screen
	user       *user // nil unless it is of SUA
	routing    config.Routing
	registered bool // a registration made it, and it ends with its last ASP

	awaited time.Duration // after a restart, when to stop waiting for its ASPs; else Never
	greeted []*sgp.ASP    // the active ASPs that have been told what is unavailable

	owners [lanes]*sgp.ASP // whom each lane's traffic is for
	queue

	rx, tx, discarded uint64
	on                [2]bool // its agendas
}

// addServer returns nil if the key of a SUA server overlaps another's.
func (p *Point) addServer(as *sgp.AS, n *network, c config.Routing) *server {
	s := &server{AS: as, network: n, routing: c, key: c.Key, awaited: level3.Never}
	if c.Subsystem != nil && !s.addUser(c.Subsystem) {
		return nil
	}
	s.drainBy, s.waiter.Wake = level3.Never, func() { p.readyServers.add(s) }
	if len(c.Screen) > 0 {
		s.screen = level3.NewScreen(c.Screen)
	}
	if c.Context != nil {
		s.context, s.hasContext, as.Interfaces = m3ua.RoutingContext(*c.Context), true, []xua.InterfaceID{xua.InterfaceID(*c.Context)}
		p.contexts[s.context]++
	}
	if s.key != nil {
		n.addKey(s)
	}
	for _, asp := range as.ASPs {
		p.members[asp].enrol(s)
	}
	p.servers[as], n.servers = s, append(n.servers, s)
	p.Add(as)
	return s
}

func (s *server) listed(which list) *bool { return &s.on[which] }

// available reports whether the AS takes traffic, if only to hold it.
func (s *server) available() bool {
	return s.State() == sgp.ASActive || s.State() == sgp.ASPending || s.awaited != level3.Never
}

// follow is called from within the core, at any change of state or of the active ASPs.
func (s *server) follow() {
	if s.State() == sgp.ASActive {
		s.awaited = level3.Never
	}
	s.greeted = slices.DeleteFunc(s.greeted, func(asp *sgp.ASP) bool { return !s.HasActive(asp) })
	if s.user != nil {
		s.user.follow()
	}
	s.share()
	s.moved = true
	s.network.point.changed.add(s)
	s.network.point.readyServers.add(s)
}

// announce tells MTP3 and the ASPs what follows from the AS's state.
func (s *server) announce(now time.Duration) {
	n, p := s.network, s.network.point
	if p.servers[s.AS] == nil {
		return
	}
	if s.user != nil {
		s.user.announce(now)
	}
	if s.registered && len(s.ASPs) == 0 && !s.available() {
		s.remove(now)
	}
	if s.outlet != nil {
		s.outlet.SetAvailable(now, s.available())
	}
	if s.key != nil {
		n.review(now, s.key.DPC)
	}
	if !s.available() { // in the Turn in which T(r) ran out, so no ASP that comes later gets what is stale
		s.abandon(now)
	}
	for _, asp := range s.Active() {
		if !slices.Contains(s.greeted, asp) {
			s.greeted = append(s.greeted, asp)
			p.members[asp].view(n).greet()
		}
	}
}

func (s *server) remove(now time.Duration) {
	n, p := s.network, s.network.point
	is := func(other *server) bool { return other == s }
	c := n.clusters[s.key.DPC]
	c.servers, c.users, n.servers = slices.DeleteFunc(c.servers, is), slices.DeleteFunc(c.users, is), slices.DeleteFunc(n.servers, is)
	if s.user != nil {
		s.user.Remove(now)
	}
	if p.contexts[s.context]--; p.contexts[s.context] == 0 {
		delete(p.contexts, s.context)
	}
	delete(p.servers, s.AS)
	p.Remove(s.AS)
}

// share gives each lane to one active ASP, evenly, and moves as few as it can. In broadcast the oldest has them all.
func (s *server) share() {
	active := s.Active()
	if s.State() != sgp.ASActive {
		s.owners = [lanes]*sgp.ASP{}
		return
	}
	if s.Mode == xua.Broadcast {
		active = active[:1]
	}
	sgp.Share(s.owners[:], active)
}

// target is the association that a message is for, or nil.
func (s *server) target(e *entry) *peers.Association {
	owner := s.owners[e.sls%lanes]
	if owner == nil {
		return nil
	}
	if e.pinned != nil && s.HasActive(e.pinned) {
		owner = e.pinned
	}
	return peers.Of(owner.Peer())
}
