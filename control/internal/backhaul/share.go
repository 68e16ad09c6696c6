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
			l.attend(was != sgp.ASPending)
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

// attend is for a link that has come to have an active AS. One that is afresh knows nothing of the link.
func (l *link) attend(afresh bool) {
	l.discardAt, l.greet = sgp.Never, l.isdn && afresh
	l.rings.SetUnattended(false)
	l.resume()
}

// share gives each link to one active ASP.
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
	owners := make([]*sgp.ASP, len(s.links))
	for i, l := range s.links {
		owners[i] = l.owner
	}
	sgp.Share(owners, active)
	for i, l := range s.links {
		l.owner = owners[i]
	}
}
