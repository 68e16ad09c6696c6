package level3

import (
	"time"

	"github.com/spangate/spangate/control/mtp3"
)

// Transfer is MTP-TRANSFER, from an application server or an outlet. It counts what it discards.
func (n *Node) Transfer(now time.Duration, m *mtp3.MSU, from *Outlet) Verdict {
	if n.now = now; n.resumption != nil { // it must not go by routes that are no more
		n.resume()
	}
	switch {
	case !n.cfg.Variant.Fits(m):
		return n.count(Malformed)
	case m.NI != n.cfg.Indicator:
		return n.count(WrongNetwork)
	case m.SI < mtp3.SCCP: // a user must not manage links and routes in this node's name
		return n.count(Screened)
	case from != nil:
		return n.count(n.distribute(m, &from.via))
	}
	return n.count(n.distribute(m, nil))
}

// Receive takes an MSU from level 2 (Q.704 §2.4). If it returns false, the MSU must be offered again.
func (l *Link) Receive(now time.Duration, msu []byte, priority uint8) bool {
	n := l.n
	n.now = now
	m := &n.received
	if l.state != active {
		l.noteTest(msu)
	}
	if !n.read(m, msu, priority) {
		return true
	}
	v := l.discriminate(m)
	switch n.count(v) {
	case Later:
		return false
	case Inaccessible, NoRoute, Looped:
		if v == Inaccessible && n.owns(m.DPC) {
			n.SendUPU(now, m.OPC, m.DPC, m.SI, mtp3.Inaccessible)
		} else if m.OPC != n.cfg.PointCode && (n.cfg.Transfer || v == Inaccessible) {
			l.set.refuse(m.DPC)
		}
	case Unequipped:
		n.SendUPU(now, m.OPC, m.DPC, m.SI, mtp3.Unequipped)
	case UserDown:
		n.SendUPU(now, m.OPC, m.DPC, m.SI, mtp3.Inaccessible)
	default:
	}
	return true
}

func (n *Node) read(m *mtp3.MSU, msu []byte, priority uint8) bool {
	var err error
	if *m, err = n.cfg.Variant.Parse(msu); err != nil {
		n.count(Malformed)
		return false
	}
	if n.format.priorityBelow {
		m.Priority = priority & 3
	}
	return true
}

func (l *Link) discriminate(m *mtp3.MSU) Verdict {
	n, s := l.n, l.set
	switch {
	case m.NI != n.cfg.Indicator:
		return WrongNetwork
	case m.OPC == n.cfg.PointCode:
		return Looped
	case m.SI < mtp3.SCCP:
		return l.discriminateOwn(m)
	case s.screen == nil:
		return n.distribute(m, &s.via)
	}
	// A message that is pushed back comes again, and must not count twice.
	if !l.admitted || l.admittedLabel != labelOf(m) {
		if !s.screen.Admits(m) {
			return Screened
		}
	}
	v := n.distribute(m, &s.via)
	l.admitted, l.admittedLabel = v == Later, labelOf(m)
	return v
}

// screenedLabel is what a screen looks at.
type screenedLabel struct {
	opc, dpc mtp3.PointCode
	si       mtp3.ServiceIndicator
}

func labelOf(m *mtp3.MSU) screenedLabel { return screenedLabel{m.OPC, m.DPC, m.SI} }

// discriminateOwn is for the messages of MTP3 itself.
func (l *Link) discriminateOwn(m *mtp3.MSU) Verdict {
	n, s := l.n, l.set
	up, served := n.served[m.DPC]
	mine := n.owns(m.DPC) || served && (up || n.backup(m.DPC) == nil || m.OPC == s.adjacent)
	switch {
	case m.OPC != s.adjacent && !s.screen.Admits(m):
		return Screened
	case mine:
		return l.manage(m)
	}
	return n.route(m, &s.via)
}

// distribute offers a message to the users, and routes it if it is not theirs.
func (n *Node) distribute(m *mtp3.MSU, from *via) Verdict {
	if n.cfg.Users != nil {
		v := n.cfg.Users.Deliver(n.now, m)
		if v != NotMine && (v != Inaccessible || n.backup(m.DPC) == nil) {
			return v
		}
	}
	if n.owns(m.DPC) {
		return Unequipped
	}
	return n.route(m, from)
}

// backup returns the accessible destination that is configured for exactly a served point code, or nil.
func (n *Node) backup(pc mtp3.PointCode) *destination {
	_, served := n.served[pc]
	if d := n.destinations[keyOf(pc, 0)]; served && d != nil && !d.learnt && d.want != nil {
		return d
	}
	return nil
}

// route is message routing (Q.704 §2.3).
func (n *Node) route(m *mtp3.MSU, from *via) Verdict {
	e := n.index.find(m.DPC, 0)
	g := n.groups[e.group]
	var r *rerouting
	if g == nil {
		if e.key == 0 {
			return NoRoute
		}
		d := n.destinations[e.key]
		if g, r = d.want, d.rerouting; g == nil {
			if !n.cfg.Transfer && from != nil && from.set != nil && !d.hasOutlet {
				return NotTransit
			}
			return Inaccessible
		}
	}
	l := g.lane(m.SLS)
	if v := n.permit(l.want, from); v != Taken {
		return v
	}
	switch {
	case r != nil:
		return n.hold(&r.waiting, m, from)
	case l.diverting():
		return n.hold(&l.waiting, m, from)
	case !l.waiting.empty() && !n.drain(l):
		return Later
	}
	return n.emit(l, m, from)
}

// permit says whether a message may leave by a path.
func (n *Node) permit(p *path, from *via) Verdict {
	switch {
	case p == nil:
		return Inaccessible
	case from == nil:
		return Taken
	case !n.cfg.Transfer && from.set != nil && p.link != nil:
		return NotTransit
	case p.via == from:
		return Looped
	}
	return Taken
}

func (n *Node) emit(l *lane, m *mtp3.MSU, from *via) (v Verdict) {
	link := l.path.link
	switch {
	case link == nil && m.SI < mtp3.SCCP: // M3UA has its own management
		return NoRoute
	case link == nil:
		v = l.path.carrier.Carry(n.now, m)
	case m.Priority < link.discard && (m.SI >= mtp3.SCCP || n.format.levels):
		v = Congested
	case !link.backlog.empty() && !link.flush():
		v = Later
	default:
		v = link.write(m)
	}
	l.used = l.used || v == Taken
	if link != nil && link.congestion > 0 && v != Later {
		link.reportCongestion(m, from)
	}
	return v
}

// write gives a message to level 2.
func (l *Link) write(m *mtp3.MSU) Verdict {
	n := l.n
	n.wire = n.cfg.Variant.Append(n.wire[:0], m)
	if n.format.priorityBelow {
		n.wire[0] &^= 0x30
	}
	switch {
	case len(n.wire) > l.cfg.MaxMSU:
		return TooLong
	case !l.cfg.Level2.Send(n.wire, m.Priority&3):
		return Later
	}
	return Taken
}

// originate routes a message of this node's own, to a point that need not be adjacent.
func (n *Node) originate(m mtp3.MSU) {
	e := n.index.find(m.DPC, 0)
	d := n.destinations[e.key]
	if d == nil || d.want == nil || n.owns(m.DPC) {
		return
	}
	// It has no order to keep, so it passes the traffic that is being diverted.
	if p := d.want.lane(m.SLS).want; p != nil && p.link != nil {
		p.link.post(m)
	}
}
