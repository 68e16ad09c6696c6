package level4

import (
	"cmp"
	"net/netip"

	"github.com/spangate/spangate/control/internal/gtt"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
)

// maxTranslations bounds the rules that one message meets here, where each sends it back to this node's point code.
const maxTranslations = 4

// resolve is routing control (§2.3). It finds the next hop, and leaves the addresses as that is to see them.
func (n *Node) resolve(from *path, m *sccp.Message, to *path) (why discard) {
	n.translated = false
	called := &m.Called
	switch {
	case from.user != nil && called.HasPointCode && called.Routing <= sccp.OnSSN && n.point(called.PointCode) == nil:
		to.peer, why = n.at(called.PointCode, called.SSN, called.Routing == sccp.OnTitle)
	case called.Routing == sccp.OnTitle:
		to.peer, why = n.translate(from, m)
	case called.Routing == sccp.OnHost:
		to.peer, why = n.hosts[hostName(called.Host)].reach(noAddress)
	case called.Routing == sccp.OnIP:
		to.peer, why = n.ips[called.IP.Unmap()].reach(noAddress)
	default:
		to.peer, why = n.at(addressed(from, called), called.SSN, false)
	}
	if why != kept {
		return why
	}
	to.local, to.Envelope = from.local, Envelope{Sequence: from.Sequence, Priority: from.Priority}
	if to.user != nil {
		to.user.complete(called)
		return kept
	}
	switch {
	case from.user != nil && called.SSN == sccp.Management: // a user must not manage subsystems in this node's name
		return screened
	case len(n.remotes) > 0 && importance(m) < n.restriction(to.pc, called.SSN):
		return congestion
	case from.user != nil:
		narrow(called, to.pc)
		narrow(&m.Calling, from.local)
	case n.point(to.pc) != nil: // an M3UA application server is part of this node, and sees the label that it saw
		to.local = from.pc
	default:
		to.local = n.cfg.PointCode
	}
	return kept
}

// addressed is the local point code that a message is for.
func addressed(from *path, called *sccp.Address) mtp3.PointCode {
	if from.user != nil && called.HasPointCode {
		return called.PointCode
	}
	return from.local
}

// reach returns a user as a next hop, or the given reason if there is no such user.
func (s *Subsystem) reach(absent discard) (peer, discard) {
	switch {
	case s == nil:
		return peer{}, absent
	case !s.up:
		return peer{user: s}, subsystemFailure
	}
	return peer{user: s}, kept
}

// at returns the next hop to a subsystem, or to the SCCP of a point code that is to translate.
func (n *Node) at(pc mtp3.PointCode, ssn sccp.SSN, translates bool) (peer, discard) {
	to := peer{pc: pc}
	if p := n.point(pc); p != nil {
		if s := n.subsystem(p, ssn); s != nil || !n.cfg.Network.Shares(pc) {
			return s.reach(unequipped)
		}
	}
	switch {
	case !n.cfg.Network.Reach(pc).Available:
		return to, mtpFailure
	case len(n.remotes) == 0:
	case n.prohibited(pc, sccp.Management):
		return to, sccpFailure
	case !translates && n.prohibited(pc, ssn):
		return to, subsystemFailure
	}
	return to, kept
}

// again reports whether a result leaves the title for this node to translate once more.
func (n *Node) again(d *gtt.Destination) bool {
	if !d.OnTitle || d.AS != "" || d.SSN != 0 {
		return false
	}
	p := n.point(d.PointCode)
	return p != nil && p.own && !n.cfg.Network.Shares(d.PointCode)
}

// destination returns the next hop that a result of a translation stands for.
func (n *Node) destination(d *gtt.Destination) (peer, discard) {
	switch {
	case d.AS != "":
		return n.names[d.AS].reach(unequipped)
	case n.again(d):
		return peer{}, kept
	}
	return n.at(d.PointCode, cmp.Or(d.SSN, n.sought), d.OnTitle)
}

// translate is global title translation (§2.4.5): the users' keys first, and then the table.
func (n *Node) translate(from *path, m *sccp.Message) (peer, discard) {
	called := &m.Called
	for round := range maxTranslations {
		if len(n.spans) > 0 && called.Title.Form != sccp.NoTitle {
			if s := n.holder(&called.Title.Digits); s != nil {
				if round == 0 && !n.hop(from, m) {
					return peer{}, hopCounter
				}
				return s.reach(kept)
			}
		}
		// A point code that only users have is an end point, whatever the routing indicator says.
		if p := n.point(addressed(from, called)); round == 0 && p != nil && !p.own {
			if s := n.subsystem(p, called.SSN); s != nil {
				return s.reach(kept)
			}
		}
		match, outcome := n.cfg.Titles.Find(&called.Title, &m.Calling.Title)
		switch {
		case outcome == gtt.NoNature:
			return peer{}, noNature
		case outcome == gtt.NoAddress:
			return peer{}, noAddress
		case round == 0 && !n.hop(from, m):
			return peer{}, hopCounter
		case outcome == gtt.Screened:
			return peer{}, screened
		}
		n.sought = called.SSN
		all := match.Destinations()
		d := &all[0] // if none is available, the first gives the cause
		if len(all) > 1 {
			d = cmp.Or(match.Choose(n.flow(from, m), n.usable), d)
		}
		to, why := n.destination(d)
		switch {
		case why != kept:
			return to, why
		case !match.Apply(d, called):
			return to, noAddress
		case !n.again(d):
			return to, kept
		}
	}
	return peer{}, hopCounter
}

// hop notes a translation, and reports false if it uses up the hop counter (§2.3.1).
func (n *Node) hop(from *path, m *sccp.Message) bool {
	n.translated = true
	if m.Hops == 0 {
		return from.user != nil || m.Type < sccp.XUDT // the later types cannot be without one
	}
	m.Hops--
	return m.Hops > 0
}

// flow is the same for messages that must keep their order. The others are spread one by one.
func (n *Node) flow(from *path, m *sccp.Message) uint32 {
	if m.Class == 1 || m.HasSegment {
		return uint32(from.pc)<<8 ^ from.Sequence
	}
	return uint32(n.counters.Translated)
}

// importance is a message's own, within the most that its type may have, or else the type's default (§2.6.2).
func importance(m *sccp.Message) uint8 {
	usual, most := uint8(4), uint8(6)
	if m.Type == sccp.CR {
		usual, most = 2, 4
	} else if m.Type.Service() {
		usual, most = 3, 3
	}
	if m.HasImportance {
		return min(m.Importance, most)
	}
	return usual
}

// complete gives a called address what SUA needs, which has no routing label.
func (s *Subsystem) complete(called *sccp.Address) {
	if called.Routing != sccp.OnSSN {
		return
	}
	if !called.HasPointCode {
		called.HasPointCode, called.PointCode = true, s.key.PointCode
	}
	if called.SSN == 0 && s.key.SSN != 0 {
		called.HasSSN, called.SSN = true, s.key.SSN
	}
}

// narrow takes from an address what only SUA can carry. If it was routed on that, it is routed on its title or its point code.
func narrow(a *sccp.Address, pc mtp3.PointCode) {
	a.Host, a.IP = "", netip.Addr{}
	switch {
	case a.Routing <= sccp.OnSSN:
	case a.Title.Form != sccp.NoTitle:
		a.Routing = sccp.OnTitle
	default:
		a.Routing, a.HasPointCode, a.PointCode = sccp.OnSSN, true, pc
	}
}

// foreign reports whether a message that was just resolved is, as it came, for an M3UA application server at the node's point code.
func (n *Node) foreign(from, to *path) bool { return !n.translated && to.user == nil && n.passes(from) }
