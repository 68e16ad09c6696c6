package level3

import (
	"maps"
	"slices"

	"github.com/spangate/spangate/control/mtp3"
)

// linkSet is the links to one adjacent point.
type linkSet struct {
	via
	n        *Node
	name     string
	adjacent mtp3.PointCode
	links    []*Link
	screen   *Screen
	voice    *Link  // carries route management for as long as it can, which keeps that in order
	code     uint32 // of the last changeback

	reachable bool // a link can carry management
	announced bool // the neighbour has had our TFPs and TRA, and is told of changes
	allowed   bool // its TRA has come
	t19, t21  timer
}

// speaker returns a link of the set that can carry management, or nil.
func (s *linkSet) speaker() *Link {
	if s.voice == nil || !s.voice.working() {
		s.voice = nil
		for _, l := range s.links {
			if l.working() && (s.voice == nil || l.available() && !s.voice.available()) {
				s.voice = l
			}
		}
	}
	return s.voice
}

// say sends a message to the adjacent point, if a link of the set works.
func (s *linkSet) say(g message) {
	if l := s.speaker(); l != nil {
		l.say(g)
	}
}

// anyWay returns a link by which the adjacent point is reached, if need be through another point, or nil.
func (s *linkSet) anyWay() *Link {
	if l := s.speaker(); l != nil {
		return l
	}
	d := s.n.covering(s.adjacent, 0)
	for i, r := range d.routes {
		if other := r.via.set; other != nil && other.up && d.prohibited>>i&1 == 0 && other.speaker() != nil {
			return other.speaker()
		}
	}
	return nil
}

// send is say by any way, for messages about links. It reports whether there was one.
func (s *linkSet) send(g message) bool {
	l := s.anyWay()
	if l != nil {
		l.post(s.n.label(s.adjacent, &g))
	}
	return l != nil
}

func (s *linkSet) inaccessible() bool { return s.n.covering(s.adjacent, 0).want == nil }

// superviseRestart is MTP restart, of this point and of its neighbours (Q.704 §9).
func (n *Node) superviseRestart() {
	reachable := 0
	for _, s := range n.sets {
		if s.supervise(); s.reachable {
			reachable++
		}
	}
	switch {
	case reachable == 0:
		n.isolated, n.t18 = true, 0
	case reachable == len(n.sets) || !n.cfg.Transfer:
		// It does not wait for TRAs as well: a neighbour that is restarting too would be waiting for ours.
		n.isolated, n.t18 = false, 0
	case n.isolated:
		n.isolated = false
		n.arm(&n.t18, min(n.timers.T18, n.timers.T20))
	}
	for _, s := range n.sets {
		if s.reachable && !s.announced && !n.t18.running() {
			s.announce()
		}
		if s.announced && (s.allowed || !s.t21.running()) {
			s.open, s.t21 = true, 0
		}
	}
}

func (s *linkSet) supervise() {
	n := s.n
	switch reachable := s.speaker() != nil; {
	case reachable && !s.reachable:
		if s.reachable = true; n.format.restart && s.inaccessible() && !s.t21.running() {
			n.arm(&s.t21, n.timers.T21)
		}
	case !reachable && s.reachable:
		s.reachable, s.announced, s.allowed, s.open, s.t19, s.t21 = false, false, false, false, 0, 0
		n.forget(&s.via)
	case !reachable && !slices.ContainsFunc(s.links, (*Link).inService):
		// A TRA or a TFP may have come on a link that then failed its test.
		s.allowed, s.t21 = false, 0
		n.forget(&s.via)
	}
}

// announce tells the neighbour what cannot be reached through this node, and then that traffic may start (§9.2.2, §9.3.2).
func (s *linkSet) announce() {
	n := s.n
	s.announced = true
	for d := range n.all() {
		// Of what is normally routed through the neighbour, it needs no telling.
		normal := slices.ContainsFunc(d.routes, func(r route) bool { return r.rank == 0 && r.via == &s.via })
		to := d.key.span()
		if _, served := n.served[to.PointCode]; normal || !n.advertises(d) || served && to.Mask == 0 {
			continue
		}
		if offer := n.offer(d, s); offer != Allowed {
			s.tell(to, offer)
		}
	}
	for _, pc := range slices.Sorted(maps.Keys(n.served)) {
		r := mtp3.Range{PointCode: pc}
		if offer := n.offerOf(r, s); offer != Allowed {
			s.tell(r, offer)
		}
	}
	if n.format.restart {
		s.sayTRA()
		n.arm(&s.t19, n.timers.T19)
	}
}

// sayTRA gives the code of the link that carries it, where §15.2.1 has 0. libss7 drops it otherwise, and never starts its traffic.
func (s *linkSet) sayTRA() {
	if l := s.speaker(); l != nil {
		l.say(message{heading: tra, slc: l.cfg.SLC})
	}
}

func (s *linkSet) onRestart(h heading) {
	n := s.n
	switch {
	case h == trw && !s.open: // the neighbour is restarting, and will send TRA
		n.arm(&s.t21, max(n.timers.T20, n.timers.T21))
	case h == tra && s.open && !s.t19.running(): // §9.5: it has restarted unnoticed
		s.announce()
	}
	s.allowed = h == tra
}
