package level4

import (
	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/sccp"
)

// connectionOriented finds the section of a message, and checks that it is the sender's (annex B, table B.2).
func (n *Node) connectionOriented(from *path, m *sccp.Message) level3.Verdict {
	if m.Type == sccp.CR {
		return n.request(from, m)
	}
	s := n.sections[m.Destination]
	known := s != nil && !s.gone()
	mine := known && (s.peer == from.peer || s.state == calling && s.roaming && from.user == nil && (m.Type == sccp.CC || m.Type == sccp.CREF))
	switch {
	case !mine && n.passes(from):
		return level3.NotMine
	case !known:
		return n.stranger(from, m, unknownReference, sccp.ErrorUnassignedReference)
	case !mine:
		return n.stranger(from, m, wrongPeer, sccp.ErrorPointCodeMismatch)
	case s.state != calling && m.Source != s.far && (m.Type == sccp.RLSD || m.Type == sccp.RLC || m.Type == sccp.RSR || m.Type == sccp.RSC):
		return n.stranger(from, m, wrongSource, sccp.ErrorInconsistentSource)
	}
	// From here on what finds no room joins a backlog, so this is where the sender is held back.
	c, other := s.c, s.other()
	if n.waiting > 0 && (n.busy(from.peer) || other.state != closed && !n.drained(other.peer)) {
		return level3.Later
	}
	if other.gone() {
		n.orphan(other)
	}
	n.settle(c)
	s.peer = from.peer
	if from.Member != 0 {
		s.Member = from.Member
	}
	was, wasOther := s.state, other.state
	n.step(s, m)
	if n.settle(c); s.state != was || other.state != wasOther {
		n.schedule(c)
	}
	return level3.Taken
}

// stranger answers a message that belongs to no section of its sender's. Only one with a source reference can be answered.
func (n *Node) stranger(from *path, m *sccp.Message, why discard, cause sccp.Cause) level3.Verdict {
	switch {
	case m.Type == sccp.RLSD && why == unknownReference:
		n.out = sccp.Message{Type: sccp.RLC, Destination: m.Source, Source: m.Destination}
	case m.Type == sccp.RLSD, m.Type == sccp.RSR, m.Type == sccp.RSC, why == unknownReference && (m.Type == sccp.CC || m.Type == sccp.IT):
		n.out = sccp.Message{Type: sccp.ERR, Destination: m.Source, Cause: cause}
	default:
		return n.discard(why)
	}
	if n.offer(from, &n.out) == level3.Later {
		return level3.Later
	}
	return n.discard(why)
}

// step gives a section a message in its state (annex B, tables B.3 to B.5).
func (n *Node) step(s *section, m *sccp.Message) {
	switch t := m.Type; {
	case s.state == closed:
		n.discard(unknownReference)
	case t == sccp.RLSD:
		n.released(s, m)
	case t == sccp.ERR:
		n.faulted(s, m)
	case s.state == calling && t == sccp.CC:
		n.confirm(s, m)
	case s.state == calling && t == sccp.CREF:
		n.refused(s, m)
	case s.state == releasing && t == sccp.RLC:
		n.close(s)
	case s.state == resetting && (t == sccp.RSC || t == sccp.RSR): // two resets that cross confirm each other
		s.state, s.heardAt = active, n.now
		n.pump(s)
	case s.state == active:
		s.heardAt = n.now
		n.transfer(s, m)
	default:
		n.discard(unexpected)
	}
}

// transfer takes a message in the data transfer phase.
func (n *Node) transfer(s *section, m *sccp.Message) {
	// SUA has one message for all data, and some ASPs leave out of class 2 the parameter that tells normal from expedited.
	c, t := s.c, m.Type
	if s.user != nil && (t == sccp.DT1 || t == sccp.DT2 || t == sccp.ED && c.class == 2) {
		t = dataType(c.class)
	}
	switch {
	case t == sccp.IT && (m.Source != s.far || m.Class != c.class): // §3.4
		n.discard(wrongSource)
		n.disconnect(c, sccp.ReleaseInconsistent)
	case t == sccp.IT:
	case t == dataType(c.class):
		n.data(s, m)
	case t == sccp.DT1, t == sccp.DT2, t == sccp.ED && c.class == 2: // data would be missing
		n.discard(unexpected)
		n.disconnect(c, sccp.ReleaseProcedureError)
	case c.class == 2:
		n.discard(unexpected)
	case t == sccp.AK:
		n.acknowledged(s, m)
	case t == sccp.ED, t == sccp.EA:
		n.expedited(s, m)
	case t == sccp.RSR:
		n.restart(s)
		n.send(s, n.build(s, sccp.RSC))
		n.reset(s.other(), ofKind(m.Cause, sccp.ResetUnqualified))
	default:
		n.discard(unexpected)
	}
}
