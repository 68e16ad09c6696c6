package level4

import (
	"cmp"

	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/sccp"
)

// maxOptionalData is the most data in a CR, CC, CREF or RLSD (Q.713 §4.2). SUA has no such limit.
const maxOptionalData = 128

// request takes a CR (§3.1, §3.2).
func (n *Node) request(from *path, m *sccp.Message) level3.Verdict {
	var to path
	out := &n.out
	*out = *m
	why := n.resolve(from, out, &to)
	switch limits := &n.cfg.Settings; {
	case n.foreign(from, &to):
		return level3.NotMine
	case m.Class != 2 && m.Class != 3:
		return n.refuse(from, m, malformed)
	case why != kept:
		return n.unroutable(from, &to, m, why)
	case from.user == nil && to.user == nil:
		return n.relayRequest(from, &to, m)
	case from.user != nil && !from.user.up:
		return n.discard(subsystemFailure)
	case len(n.timers) >= limits.MaxConnections, n.accounts[from.peer].connections >= limits.MaxPeerConnections:
		return n.refuse(from, m, connectionLimit)
	case n.busy(from.peer):
		return level3.Later
	}
	back := n.origin(from, m)
	deferred := overflows(&to, m.Data)
	if deferred {
		if out.Data = nil; !n.affords(back.peer, m.Data) {
			return n.refuse(from, m, connectionLimit)
		}
	}
	switch {
	case to.user == nil && out.Calling.HasPointCode: // that is where the answer would go
		out.Calling.PointCode = to.local
	case !out.HasCalling:
		out.HasCalling, out.Calling = true, sccp.Address{Routing: sccp.OnSSN, HasPointCode: true, PointCode: from.pc}
	}
	out.Source, out.Other = n.allocate(), nil
	if out.HasCredit = m.Class == 3; out.HasCredit {
		out.Credit = window(m.Credit)
	}
	if v := n.offer(&to, out); v == level3.Later {
		return v
	} else if v != level3.Taken {
		return n.refuse(from, m, failure(to.peer, v))
	}
	c := &connection{payer: from.peer, class: m.Class}
	c.ends[1] = section{path: to, ref: out.Source, state: calling, timer: n.now + n.cfg.Settings.TConnEst,
		roaming: to.user == nil && out.Called.Routing == sccp.OnTitle}
	c.ends[0] = section{path: back, ref: n.allocate(), far: m.Source, state: answering}
	if m.Class == 3 {
		c.ends[0].flow, c.ends[1].flow = &flow{Granted: out.Credit}, &flow{}
	}
	n.open(c)
	if deferred {
		n.hold(&c.ends[1], m.Data, false)
	}
	n.passed(&to, n.translated)
	n.arrived(from, &to, out.Called.SSN)
	return level3.Taken
}

// overflows reports whether data is too long to go with a message that sets up or releases a section.
func overflows(to *path, data []byte) bool { return to.user == nil && len(data) > maxOptionalData }

// origin is the far end of the section that a CR asks for. A relay that does not couple leaves that in the calling address (§2.7.5.2).
func (n *Node) origin(from *path, m *sccp.Message) path {
	back := *from
	if a := &m.Calling; from.user == nil && a.HasPointCode && a.PointCode != from.pc && n.point(a.PointCode) == nil &&
		n.cfg.Network.Reach(a.PointCode).Available {
		back.pc = a.PointCode
	}
	return back
}

// relayRequest sends n.out on without coupling. Label and calling address both name the originator, since stacks differ in which they answer.
func (n *Node) relayRequest(from, to *path, m *sccp.Message) level3.Verdict {
	out := &n.out
	to.local = from.pc
	if !out.HasCalling {
		out.HasCalling, out.Calling = true, sccp.Address{Routing: sccp.OnSSN}
	}
	if !out.Calling.HasPointCode {
		out.Calling.HasPointCode, out.Calling.PointCode = true, from.pc
	}
	v := n.offer(to, out)
	if v == level3.Taken {
		n.passed(to, n.translated)
	} else if v != level3.Later {
		return n.refuse(from, m, failure(to.peer, v))
	}
	return v
}

// refuse answers a CR with CREF.
func (n *Node) refuse(from *path, m *sccp.Message, why discard) level3.Verdict {
	back := n.origin(from, m)
	n.out = sccp.Message{Type: sccp.CREF, Destination: m.Source, Cause: reasons[why].refused}
	switch n.offer(&back, &n.out) {
	case level3.Later:
		return level3.Later
	case level3.Taken:
		n.counters.Returned++
	default:
	}
	return n.discard(why)
}

// confirm takes a CC, which may lower the class and the window (§3.1.3).
func (n *Node) confirm(s *section, m *sccp.Message) {
	c, first := s.c, s.other()
	s.far, s.state, s.sentAt, s.heardAt = m.Source, active, n.now, n.now
	switch {
	case first.state == closed:
		n.release(s, c.cause, nil)
		return
	case m.Class < 2 || m.Class > c.class:
		n.discard(unexpected)
		n.disconnect(c, sccp.ReleaseInconsistent)
		return
	}
	c.class, first.state, first.heardAt = m.Class, active, n.now
	out := n.build(first, sccp.CC)
	out.Class = c.class
	if c.class == 3 {
		credit := window(min(cmp.Or(m.Credit, first.flow.Granted), first.flow.Granted))
		s.flow.Granted, s.flow.Credit, first.flow.Granted, first.flow.Credit = credit, credit, credit, credit
		out.HasCredit, out.Credit = true, credit
	} else {
		first.flow = nil
	}
	carry(out, s, m)
	n.send(first, out)
	n.passed(&first.path, false)
	n.pump(s)
	if overflows(&first.path, m.Data) {
		n.transmit(first, m.Data, false)
	}
}

// refused takes a CREF.
func (n *Node) refused(s *section, m *sccp.Message) {
	if first := s.other(); first.state != closed {
		out := n.build(first, sccp.CREF)
		out.Cause = ofKind(m.Cause, sccp.RefusalUnqualified)
		if carry(out, s, m); overflows(&first.path, m.Data) {
			n.discard(tooLong)
		}
		n.notify(&first.path, out)
		n.passed(&first.path, false)
		n.close(first)
	}
	n.close(s)
}

// carry copies the optional parameters of a CC or CREF that came by a section, as far as the other section has room for them.
func carry(out *sccp.Message, s *section, m *sccp.Message) {
	to := &s.other().path
	out.HasImportance, out.Importance, out.HasCalled, out.Called = m.HasImportance, m.Importance, m.HasCalled, m.Called
	if !overflows(to, m.Data) {
		out.Data = m.Data
	}
	switch a := &out.Called; {
	case to.user == nil:
		narrow(a, to.local)
	case s.user != nil:
		out.HasCalling, out.Calling = m.HasCalling, m.Calling
	case out.HasCalled && a.Routing == sccp.OnSSN && !a.HasPointCode:
		a.HasPointCode, a.PointCode = true, s.pc
	}
}

// ofKind returns a cause, or a stand-in if a user gave one of another kind.
func ofKind(cause, otherwise sccp.Cause) sccp.Cause {
	if cause.Kind() != otherwise.Kind() {
		return otherwise
	}
	return cause
}
