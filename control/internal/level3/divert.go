package level3

import (
	"slices"
	"time"
)

// Traffic waits in two places: in a rerouting, while its destination changes group, and after that
// in a lane, while its SLS changes path. What comes back from further on, being older, goes in front.

// changeback holds lanes until what they sent on a path that still works has arrived (Q.704 §6).
type changeback struct {
	from, to *path
	code     uint32
	declared int // how many CBDs were sent
	timer    timer
	begun    bool
	done     bool
}

// rerouting holds the traffic of destinations until the group that they leave has none of it (Q.704 §7, §8).
type rerouting struct {
	from         *group
	timer        timer // T3 or T6; it does not run if the rerouting is forced
	destinations []*destination
	waiting      queue
}

func (l *lane) diverting() bool {
	return l.path != l.want || l.changeback != nil || l.changingOver()
}

func (l *lane) changingOver() bool {
	return l.used && l.path.link != nil && l.path.link.changeover.phase != settled
}

// advance moves all the traffic that can move.
func (n *Node) advance() {
	for _, l := range n.links {
		l.flush()
	}
	for again := true; again; {
		for _, g := range n.groups[1:] {
			for i := range g.lanes {
				n.advanceLane(g, &g.lanes[i])
			}
		}
		before := len(n.reroutings)
		n.reroutings = slices.DeleteFunc(n.reroutings, n.finishRerouting)
		again = len(n.reroutings) < before
	}
	n.changebacks = slices.DeleteFunc(n.changebacks, func(c *changeback) bool { return c.done || !c.from.usable })
	for _, c := range n.changebacks {
		if !c.begun {
			c.begin(n)
		}
	}
}

func (n *Node) advanceLane(g *group, l *lane) {
	if c := l.changeback; c != nil {
		if !c.done && c.from.usable {
			return
		}
		l.changeback, l.used = nil, !c.done
	}
	if l.changingOver() {
		return
	}
	if l.path != l.want {
		if l.used && l.path.usable {
			l.changeback = n.changebackFor(l.path, l.want)
			return
		}
		l.path, l.used = l.want, false
	}
	if l.path == nil {
		n.putBack(&l.waiting, g)
	} else if !l.waiting.empty() {
		n.drain(l)
	}
}

// drain sends what waits in a lane, and reports whether that was all.
func (n *Node) drain(l *lane) bool {
	for h := l.waiting.head; h != nil; h = l.waiting.head {
		v := n.permit(l.path, h.from)
		if v == Taken {
			v = n.emit(l, &h.msu, h.from)
		}
		if v == Later {
			n.retrySoon()
			return false
		}
		n.release(l.waiting.pop(), v)
	}
	return true
}

// putBack puts messages ahead of all that waits for their destinations. dead is a group that they cannot use.
func (n *Node) putBack(q *queue, dead *group) {
	newestFirst := q.reversed()
	for h := newestFirst.pop(); h != nil; h = newestFirst.pop() {
		switch d := n.covering(h.msu.DPC, 0); {
		case d != nil && d.group != nil && d.group != dead:
			d.group.lane(h.msu.SLS).waiting.pushFront(h)
			n.retrySoon()
		case d != nil && d.rerouting != nil:
			d.rerouting.waiting.pushFront(h)
		default:
			n.release(h, Inaccessible)
		}
	}
}

func (n *Node) changebackFor(from, to *path) *changeback {
	for _, c := range n.changebacks {
		if !c.begun && c.from == from && c.to == to {
			return c
		}
	}
	c := &changeback{from: from, to: to}
	n.changebacks = append(n.changebacks, c)
	return c
}

// begin uses sequence control within a link set (§6.3). Between link sets, a CBA would not show
// that the traffic has reached its destination, so the diversion is time-controlled (§6.4).
func (c *changeback) begin(n *Node) {
	c.begun = true
	if s := c.from.via.set; s != nil && c.from.via == c.to.via {
		for range 1 << n.format.codeBits {
			s.code = (s.code + 1) & (1<<n.format.codeBits - 1)
			if s.changebackOf(s.code) == nil {
				c.code = s.code
				c.declare(n, n.timers.T4)
				return
			}
		}
	}
	n.arm(&c.timer, n.timers.T3)
}

func (c *changeback) declare(n *Node, wait time.Duration) {
	c.declared++
	c.from.link.say(message{heading: cbd, slc: c.to.link.cfg.SLC, number: c.code})
	n.arm(&c.timer, wait)
}

func (s *linkSet) changebackOf(code uint32) *changeback {
	for _, c := range s.n.changebacks {
		if c.declared > 0 && c.from.via == &s.via && c.code == code {
			return c
		}
	}
	return nil
}

func (c *changeback) tick(n *Node) {
	switch {
	case !n.expired(&c.timer):
	case c.declared == 1: // §6.5.3
		c.declare(n, n.timers.T5)
	case c.declared == 2:
		c.to.link.warn("no answer to the changeback declaration; traffic is restarted")
		fallthrough
	default:
		c.done = true
	}
}

// reroute starts to move a destination to the group that it wants, after a delay if the rerouting is controlled.
func (n *Node) reroute(d *destination, delay time.Duration) {
	switch {
	case d.rerouting != nil:
		return
	case d.group == nil || !slices.ContainsFunc(d.group.lanes, func(l lane) bool { return l.used || !l.waiting.empty() }):
		d.group = d.want
		n.publish(d)
		return
	}
	var due timer
	// Traffic can be overtaken only on a route that still delivers it.
	if d.want != nil && slices.ContainsFunc(d.group.members[:], func(v *via) bool { return v != nil && v.up && d.prohibited&d.bit(v) == 0 }) {
		n.arm(&due, delay)
	}
	i := slices.IndexFunc(n.reroutings, func(r *rerouting) bool { return r.from == d.group && r.timer == due })
	if i < 0 {
		i, n.reroutings = len(n.reroutings), append(n.reroutings, &rerouting{from: d.group, timer: due})
	}
	d.rerouting = n.reroutings[i]
	d.rerouting.destinations = append(d.rerouting.destinations, d)
	n.publish(d)
}

// finishRerouting reports whether a rerouting is over.
func (n *Node) finishRerouting(r *rerouting) bool {
	if r.timer.running() || slices.ContainsFunc(r.from.lanes, func(l lane) bool { return l.diverting() }) {
		return false
	}
	for _, d := range r.destinations {
		d.group, d.rerouting = d.want, nil
		n.publish(d)
	}
	// What the old group has had no room for goes too, and first.
	var moving queue
	for i := range r.from.lanes {
		all := r.from.lanes[i].waiting
		r.from.lanes[i].waiting = queue{}
		for h := all.pop(); h != nil; h = all.pop() {
			if n.covering(h.msu.DPC, 0).group == r.from {
				r.from.lanes[i].waiting.push(h)
			} else {
				moving.push(h)
			}
		}
	}
	for _, q := range []*queue{&moving, &r.waiting} {
		for h := q.pop(); h != nil; h = q.pop() {
			if g := n.covering(h.msu.DPC, 0).group; g != nil {
				g.lane(h.msu.SLS).waiting.push(h)
			} else {
				n.release(h, Inaccessible)
			}
		}
	}
	return true
}
