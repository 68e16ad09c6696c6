package backhaul

import (
	"time"

	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/xua"
)

// follow brings an AS's links into line with its new state.
func (r *Relay) follow(now time.Duration, s *server, was sgp.ASState) {
	s.share()
	for _, l := range s.links {
		switch {
		case s.State() == sgp.ASActive && was != sgp.ASActive:
			l.discardAt = sgp.Never
			l.greet = l.isdn && was != sgp.ASPending
			l.rings.SetUnattended(false)
			l.resume()
		case s.State() != sgp.ASActive && was == sgp.ASPending: // T(r) has run out
			l.scan()
			l.discardAt = now
			if r.expire(now, l); l.isdn {
				l.suspend()
			}
		}
		r.schedule(l)
	}
}

// share gives each link to one active ASP, evenly. A link stays where it is if it can, as moving it pauses it.
func (s *server) share() {
	active := s.Active()
	if s.State() != sgp.ASActive || s.Mode == xua.Broadcast {
		var oldest *sgp.ASP
		if s.State() == sgp.ASActive {
			oldest = active[0]
			s.roll++
		}
		for _, l := range s.links {
			l.owner = oldest
		}
		return
	}
	load := make(map[*sgp.ASP]int, len(active))
	each, extra := len(s.links)/len(active), len(s.links)%len(active)
	give := func(l *link, asp *sgp.ASP) bool {
		switch n := load[asp]; {
		case n > each, n == each && extra == 0:
			return false
		case n == each:
			extra--
		}
		l.owner = asp
		load[asp]++
		return true
	}
	var moving []*link
	for _, l := range s.links {
		if !s.HasActive(l.owner) || !give(l, l.owner) {
			moving = append(moving, l)
		}
	}
	next := 0
	for _, l := range moving {
		for !give(l, active[next]) {
			next++
		}
	}
}
