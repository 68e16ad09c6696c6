package level4

import (
	"container/heap"

	"github.com/spangate/spangate/control/sccp"
)

// release ends a section in whatever way its state allows (§3.3). m is the RLSD that the other section had, or nil.
func (n *Node) release(s *section, cause sccp.Cause, m *sccp.Message) {
	if c := s.c; c.cause == 0 {
		c.cause = cause
	}
	switch {
	case s.gone():
		n.close(s)
	case s.state == answering:
		n.decline(s, refusalCause(cause))
	case s.state == calling: // it has no reference to release until its CC comes
		n.purge(s)
	case s.state == active, s.state == resetting:
		if m != nil && overflows(&s.path, m.Data) {
			n.transmit(s, m.Data, false)
		}
		n.purge(s)
		s.state, s.timer = releasing, n.now+n.cfg.Settings.TRel
		s.heardAt = s.timer + n.cfg.Settings.TInt
		out := n.build(s, sccp.RLSD)
		if out.Cause = cause; m != nil {
			out.HasImportance, out.Importance = m.HasImportance, m.Importance
			if !overflows(&s.path, m.Data) {
				out.Data = m.Data
			}
		}
		n.notify(&s.path, out)
	}
}

// decline refuses the CR that opened a section.
func (n *Node) decline(s *section, cause sccp.Cause) {
	out := n.build(s, sccp.CREF)
	out.Cause = cause
	n.notify(&s.path, out)
	n.close(s)
}

func refusalCause(release sccp.Cause) sccp.Cause {
	switch release {
	case sccp.ReleaseSubsystemFailure:
		return sccp.RefusalSubsystemFailure
	case sccp.ReleaseMTPFailure:
		return sccp.RefusalInaccessible
	default:
		return sccp.RefusalUnqualified
	}
}

// disconnect releases both sections.
func (n *Node) disconnect(c *connection, cause sccp.Cause) {
	c.doomed = false
	n.release(&c.ends[0], cause, nil)
	n.release(&c.ends[1], cause, nil)
	n.schedule(c)
}

// settle releases a connection if it is doomed.
func (n *Node) settle(c *connection) {
	if c.doomed {
		n.disconnect(c, c.cause)
	}
}

// released takes an RLSD. Each section completes its release by itself.
func (n *Node) released(s *section, m *sccp.Message) {
	s.far = m.Source
	n.notify(&s.path, n.build(s, sccp.RLC))
	other := s.other()
	if other.state == active || other.state == resetting {
		n.passed(&other.path, false)
	}
	n.release(other, ofKind(m.Cause, sccp.ReleaseUnqualified), m)
	n.close(s)
}

// faulted takes an ERR. Unless it is only about the class, the far end has no such section to release.
func (n *Node) faulted(s *section, m *sccp.Message) {
	if m.Cause != sccp.ErrorClassMismatch || s.state == calling || s.state == releasing {
		n.close(s)
	}
	n.disconnect(s.c, sccp.ReleaseInconsistent)
}

// lose marks the sections of a user as gone at once, and leaves their release to sweep.
func (n *Node) lose(r *roster) {
	if r.lost = true; len(r.sections) > 0 {
		n.lost = append(n.lost, r)
	}
}

// orphan closes a section that is gone, and dooms the other.
func (n *Node) orphan(s *section) {
	n.close(s)
	n.doom(s.c, sccp.ReleaseSubsystemFailure)
}

func (n *Node) sweep() {
	for done := 0; done < batch && len(n.lost) > 0; done++ {
		if r := n.lost[0]; len(r.sections) > 0 {
			s := r.sections[len(r.sections)-1]
			if n.orphan(s); !n.busy(s.other().peer) {
				n.settle(s.c)
			}
		}
		if len(n.lost[0].sections) == 0 {
			n.lost[0], n.lost = nil, n.lost[1:]
		}
	}
}

func (n *Node) tickConnections() {
	for range batch {
		if len(n.timers) == 0 || n.timers[0].at > n.now {
			return
		}
		c := n.timers[0]
		wait := n.now
		if n.busy(c.ends[0].peer) && c.ends[0].state != closed || n.busy(c.ends[1].peer) && c.ends[1].state != closed {
			wait += crowdedPause
		} else {
			n.expire(&c.ends[0])
			n.expire(&c.ends[1])
		}
		if c.alive() {
			c.at = max(n.due(c), wait)
			heap.Fix(&n.timers, int(c.index))
		}
	}
}

// expire runs the timers of a section (annex C.4).
func (n *Node) expire(s *section) {
	if s.gone() {
		n.orphan(s)
	}
	n.settle(s.c)
	switch t := &n.cfg.Settings; {
	case s.state == calling && n.now >= s.timer:
		if first := s.other(); first.state == answering && !first.gone() {
			n.decline(first, sccp.RefusalTimeout)
		}
		n.close(s) // a CC that comes late draws ERR
	case s.state == resetting && n.now >= s.timer:
		n.disconnect(s.c, sccp.ReleaseResetTimeout)
	case s.state == releasing && n.now >= s.heardAt:
		n.close(s)
	case s.state == releasing && n.now >= s.timer:
		s.timer = n.now + t.TRepeatRel
		out := n.build(s, sccp.RLSD)
		out.Cause = s.c.cause
		n.notify(&s.path, out)
	case s.state == active && n.now >= s.heardAt+t.TIAR:
		n.disconnect(s.c, sccp.ReleaseInactivity)
	case s.state == active && n.now >= s.sentAt+t.TIAS:
		out := n.build(s, sccp.IT)
		if out.Class = s.c.class; out.Class == 3 {
			out.Sent, out.Received, out.HasCredit, out.Credit = s.flow.LastSent, s.flow.Acknowledged, true, s.flow.Granted
		}
		s.sentAt = n.now
		n.notify(&s.path, out) // if it is lost, the receive inactivity timers decide
	}
}
