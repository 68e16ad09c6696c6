package stp

import (
	"slices"
	"time"

	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/internal/level4"
	"github.com/spangate/spangate/control/internal/rkey"
	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
	"github.com/spangate/spangate/control/sua"
	"github.com/spangate/spangate/control/xua"
)

// maxRestriction is the highest congestion level of a subsystem in SUA.
const maxRestriction = 7

// user is the part of a server that only SUA has: it is a user of SCCP.
type user struct {
	*level4.Subsystem
	server *server
	key    *level4.Key
	labels []labels // of the active ASPs that gave any

	up        bool // as SCCP was last told
	withdrawn bool // an ASP has said with DUNA that the subsystem is out of service

	// The congestion level that its ASPs gave, until when that is believed, and the one that SCCP was last told.
	restriction, told uint8
	recheck           time.Duration
}

func (s *server) addUser(key *level4.Key) (unique bool) {
	u := &user{server: s, key: key, recheck: level3.Never}
	var err error
	if u.Subsystem, err = s.network.sccp.AddUser(s.Name, *key, u); err != nil {
		return false
	}
	s.user, s.key = u, &rkey.Key{DPC: key.PointCode, SI: []mtp3.ServiceIndicator{mtp3.SCCP}}
	return true
}

// Deliver implements [level4.User].
func (u *user) Deliver(now time.Duration, m *sccp.Message, e level4.Envelope) level3.Verdict {
	s, p := u.server, u.server.network.point
	if v := s.room(); v != level3.Taken {
		return v
	}
	queued := entry{sls: uint8(e.Sequence % lanes)}
	if s.Mode == xua.Loadshare {
		queued.pinned = u.holder(m, e.Member)
	}
	if queued.pinned == nil && (m.Type == sccp.UDT || m.Type == sccp.CR) && !u.findCapable(m.Class, &queued) {
		return level3.Inaccessible
	}
	out := &p.suaOut
	out.Type, out.Context, out.HasContext, out.SCCP, out.Sequence = sua.TypeOf(m.Type), s.context, s.hasContext, *m, e.Sequence
	out.Priority, out.HasPriority = e.Priority, e.Priority > 0
	p.out = out.Append(p.out[:0])
	return s.enqueue(now, p.out, queued)
}

// findCapable pins a message whose lane's ASP has said that it does not take the class (RFC 3868 §3.10.9).
func (u *user) findCapable(class sccp.Class, e *entry) bool {
	s := u.server
	takes := func(asp *sgp.ASP) bool {
		classes := s.network.point.members[asp].classes
		return classes == 0 || classes>>class&1 != 0
	}
	if owner := s.owners[e.sls]; owner == nil || takes(owner) {
		return true
	}
	at := slices.IndexFunc(s.Active(), takes)
	if at >= 0 && s.Mode == xua.Loadshare {
		e.pinned = s.Active()[at]
	}
	return at >= 0
}

// follow is called from within the core, at any change of state or of the active ASPs.
func (u *user) follow() {
	u.labels = slices.DeleteFunc(u.labels, func(l labels) bool { return !u.server.HasActive(l.asp) })
	u.withdrawn = u.withdrawn && u.server.State() == sgp.ASActive
}

// announce tells SCCP whether the subsystem is in service.
func (u *user) announce(now time.Duration) {
	s := u.server
	if !s.available() { // while SCCP still takes what the subsystem returns
		s.abandon(now)
	}
	if up := s.available() && !u.withdrawn; up != u.up {
		u.up = up
		u.SetAvailable(now, up)
	}
}

// giveBack returns a CLDT that no ASP took within T(r), if it asks for that (RFC 3868 §1.5.1).
func (u *user) giveBack(now time.Duration, raw xua.Message) {
	var m sua.Message
	if sua.Parse(raw, &m) != nil || m.Type != sua.CLDT || !m.SCCP.ReturnOnError {
		return
	}
	back := sccp.Message{Type: sccp.UDTS, Cause: sccp.ReturnSubsystemFailure, HasCalled: true, HasCalling: true,
		Called: m.SCCP.Calling, Calling: m.SCCP.Called, Data: slices.Clone(m.SCCP.Data)}
	_ = u.Send(now, &back, level4.Envelope{Sequence: m.Sequence}) // it counts as discarded, whether or not there is room for this
}

// reportCongestion has SCCP send SSC while the queue is long, or an ASP says that it is congested.
func (u *user) reportCongestion(now time.Duration) {
	if now >= u.recheck {
		u.restriction, u.recheck = 0, level3.Never
	}
	if level := max(u.restriction, 2*u.server.level(now)); level != u.told {
		u.told = level
		u.SetCongestion(now, level)
	}
}
