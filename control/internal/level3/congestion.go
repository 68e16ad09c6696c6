package level3

import (
	"cmp"
	"slices"
	"time"

	"github.com/spangate/spangate/control/mtp3"
)

// reportEvery is how many messages for a congested link bring one report (Q.704 §11.2.3.1).
const reportEvery = 8

// congestion is the status of a route set, from a TFC or an SCON.
type congestion struct {
	level  uint8
	source mtp3.PointCode // whose traffic brought the news
	tested bool           // by RCT
	timer  timer          // T15, then T16
	second bool           // it is T16
}

// Congestion gives the link's congestion and discard status, each from 0 to 3 (Q.704 §3.8).
func (l *Link) Congestion(now time.Duration, status, discard uint8) {
	l.n.now = now
	if status > l.congestion {
		l.unreported = 0
	}
	l.congestion, l.discard = min(status, 3), min(discard, 3)
}

// reportCongestion tells the origin of a message that has met a congested link (§11.2.3, §11.2.4, §13.6, §13.7).
func (l *Link) reportCongestion(m *mtp3.MSU, from *via) {
	n, level := l.n, uint8(0)
	if n.format.levels {
		if level = l.congestion; m.Priority >= level {
			return
		}
	} else if m.SI < mtp3.SCCP {
		return
	}
	if m.SI >= mtp3.SCCP { // an RCT is always answered
		if l.unreported++; l.unreported%reportEvery != 1 {
			return
		}
	}
	if from != nil && from.set != nil {
		n.SendTFC(n.now, m.OPC, m.DPC, level)
	} else {
		n.indicate(Indication{Kind: Congestion, Affected: mtp3.Range{PointCode: m.DPC}, Level: level, For: m.OPC})
	}
}

// SendTFC tells a point that its traffic for another meets congestion.
func (n *Node) SendTFC(now time.Duration, to, affected mtp3.PointCode, level uint8) {
	if n.now = now; n.cfg.Variant.Holds(to | affected) {
		n.originate(n.label(to, &message{heading: tfc, affected: affected, number: uint32(min(level, 3))}))
	}
}

// SendUPU tells a point that a user part is unavailable at another (Q.704 §11.2.7). Japan has no UPU.
func (n *Node) SendUPU(now time.Duration, to, affected mtp3.PointCode, user mtp3.ServiceIndicator, cause mtp3.UnavailableCause) {
	n.now = now
	if n.owns(to) || n.served[to] { // the users are here
		n.indicate(Indication{Kind: UserUnavailable, Affected: mtp3.Range{PointCode: affected}, User: user, Cause: cause, For: to})
	} else if n.format.userFlow && user >= mtp3.SCCP && n.cfg.Variant.Holds(to|affected) {
		n.originate(n.label(to, &message{heading: upu, affected: affected, user: user, cause: cause}))
	}
}

func (n *Node) onCongestion(r mtp3.Range, level uint8, source mtp3.PointCode, test bool) {
	n.indicate(Indication{Kind: Congestion, Affected: r, Level: level, For: source})
	k := n.keyFor(r)
	d := n.covering(r.PointCode, k.mask())
	if d != nil && d.key != k {
		if level == 0 {
			return
		}
		d = n.learn(k, d)
	}
	if d == nil || level == 0 {
		delete(n.congested, d)
		return
	}
	c := &congestion{level: level, source: source, tested: test && n.format.congestionTest}
	n.congested[d] = c
	n.arm(&c.timer, n.timers.T15)
}

// tickCongestion is the route-set congestion test (§13.9). Where there is no RCT, a level abates at the same pace.
func (n *Node) tickCongestion() {
	var due []*destination
	for d, c := range n.congested {
		if n.expired(&c.timer) {
			due = append(due, d)
		}
	}
	slices.SortFunc(due, func(a, b *destination) int { return cmp.Compare(a.key, b.key) })
	for _, d := range due {
		c := n.congested[d]
		if c.second {
			c.level--
			if n.format.levels { // elsewhere, level 0 would say that it is congested
				n.indicate(Indication{Kind: Congestion, Affected: d.key.span(), Level: c.level, For: c.source})
			}
		}
		if c.level == 0 {
			delete(n.congested, d)
			continue
		}
		if c.tested {
			m := n.label(d.key.span().PointCode, &message{heading: rct})
			m.Priority = c.level - 1
			n.originate(m)
		}
		c.second = true
		n.arm(&c.timer, n.timers.T16)
	}
}

// congestionOf is the highest of a destination's reported level and those of the links that it uses.
func (n *Node) congestionOf(d *destination) (level uint8) {
	if d.want == nil {
		return 0
	}
	if c := n.congested[d]; c != nil {
		level = c.level
	}
	for _, p := range d.want.paths {
		if p.usable && p.link != nil {
			level = max(level, p.link.congestion)
		}
	}
	return level
}
