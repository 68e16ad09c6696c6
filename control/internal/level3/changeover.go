package level3

import (
	"time"

	"github.com/spangate/spangate/control/mtp3"
)

// phase is saved by its number.
type phase uint8

const (
	settled    phase = iota
	askingBSN        // of level 2, for at most T2
	ordered          // awaiting the far end's answer, for T2
	timed            // T1, with no exchange of messages
	retrieving       // for at most T2 between messages
)

// changeover is the diversion of a link's traffic (Q.704 §5). The lanes that used the link wait until it is settled.
type changeover struct {
	phase     phase
	timer     timer
	retrieved queue

	bsn, fsn         uint32 // the last accepted by this end, and by the far end
	hasBSN, knowsFSN bool
	order            heading // what the far end sent, if it is yet to be answered
	answered         heading // and the last that was
	// stale says that later traffic has gone another way, during an outage, so that what level 2 has must not follow it.
	stale bool
}

func (l *Link) enter(p phase, wait time.Duration) {
	l.changeover.phase = p
	l.n.arm(&l.changeover.timer, wait)
}

func (l *Link) countChangeover() {
	if l.path.usable && !l.diverted {
		l.diverted = true
		l.changeovers++
	}
}

// beginChangeover follows a failure.
func (l *Link) beginChangeover() {
	n, c := l.n, &l.changeover
	l.countChangeover()
	c.hasBSN, c.knowsFSN, c.answered = false, false, 0
	if c.phase == retrieving { // after an outage; that will do
		return
	}
	l.enter(askingBSN, n.timers.T2)
	l.cfg.Level2.RetrieveBSN()
	// The link may have taken another's order, or its answer, down with it.
	for _, other := range n.links {
		if other.changeover.phase == ordered {
			other.sendOrder()
		} else if other.state == idle && other.changeover.answered != 0 {
			other.acknowledge(other.changeover.answered)
		}
	}
}

// BSN answers RetrieveBSN.
func (l *Link) BSN(now time.Duration, bsn uint32, known bool) {
	if l.n.now = now; l.changeover.phase == askingBSN {
		l.changeover.bsn, l.changeover.hasBSN = bsn, known
		l.exchange()
	}
}

func (l *Link) exchange() {
	switch c := &l.changeover; {
	case c.order != 0:
		l.acknowledge(c.order)
		l.retrieve()
	case l.sendOrder():
		l.enter(ordered, l.n.timers.T2)
	default: // §5.6.2
		l.enter(timed, l.n.timers.T1)
	}
}

func (l *Link) sendOrder() bool {
	g := message{heading: coo, slc: l.cfg.SLC, number: l.changeover.bsn}
	if !l.changeover.hasBSN {
		g.heading = eco
	} else if l.cfg.SequenceBits > 7 {
		g.heading = xco
	}
	return l.set.send(g)
}

// acknowledge answers an order in its own form, unless that would cut the number short.
func (l *Link) acknowledge(order heading) {
	c := &l.changeover
	g := message{heading: coa, slc: l.cfg.SLC, number: c.bsn}
	if !c.hasBSN {
		g.heading = eca
	} else if order == xco || c.bsn > 127 || order == eco && l.cfg.SequenceBits > 7 {
		g.heading = xca
	}
	c.order, c.answered = 0, order
	l.set.send(g)
}

func (l *Link) onOrder(g *message) {
	c := &l.changeover
	if l.inService() { // §3.2.2: the far end saw the failure first
		l.stop()
	}
	switch c.phase {
	case askingBSN:
		c.order, c.fsn, c.knowsFSN = g.heading, g.number, g.heading != eco
	case ordered, timed: // §5.4.1: orders that cross stand for acknowledgements
		l.acknowledge(g.heading)
		l.onAcknowledgement(g)
	case settled, retrieving: // §5.7.5
		l.acknowledge(g.heading)
	}
}

func (l *Link) onAcknowledgement(g *message) {
	if c := &l.changeover; !l.inService() && (c.phase == ordered || c.phase == timed) {
		c.fsn, c.knowsFSN = g.number, g.heading != eco && g.heading != eca
		l.retrieve()
	}
}

func (l *Link) retrieve() {
	l.enter(retrieving, l.n.timers.T2)
	l.cfg.Level2.Retrieve(l.changeover.fsn, l.changeover.knowsFSN)
}

func (l *Link) changeoverExpired() {
	switch c := &l.changeover; c.phase {
	case askingBSN:
		l.exchange()
	case ordered: // §5.7.2
		l.warn("no answer to the changeover order; unacknowledged messages may be lost")
		l.retrieve()
	case timed:
		if l.inService() && !l.blocked() { // inhibited: level 2 has delivered what it had
			l.finishChangeover()
		} else {
			l.retrieve()
		}
	case retrieving:
		l.warn("level 2 did not complete retrieval")
		l.finishChangeover()
	case settled:
	}
}

// Retrieved gives an MSU that the far end has not accepted.
func (l *Link) Retrieved(now time.Duration, msu []byte, priority uint8) {
	n, c := l.n, &l.changeover
	n.now = now
	var m mtp3.MSU
	switch {
	case !n.read(&m, msu, priority):
	case c.phase != retrieving || c.stale:
		n.count(Inaccessible)
	default:
		c.retrieved.push(n.copyOf(&m, nil))
		n.arm(&c.timer, n.timers.T2)
	}
}

// RetrievalComplete ends what Retrieve began.
func (l *Link) RetrievalComplete(now time.Duration, ok bool) {
	c := &l.changeover
	if l.n.now = now; c.phase != retrieving {
		return
	}
	if !ok && c.knowsFSN { // §5.7.3
		l.warn("the far end's FSN is unreasonable; unacknowledged messages may be lost")
		c.knowsFSN = false
		l.retrieve()
		return
	}
	l.finishChangeover()
	l.n.settle()
}

func (l *Link) finishChangeover() {
	n, c := l.n, &l.changeover
	c.phase, c.timer = settled, 0
	if l.inService() && !l.blocked() && c.retrieved.empty() {
		return
	}
	c.stale = l.inService() && l.blocked()
	var traffic queue
	for _, q := range []*queue{&c.retrieved, &l.backlog} {
		all := *q
		*q = queue{}
		for h := all.pop(); h != nil; h = all.pop() {
			if h.msu.SI >= mtp3.SCCP || !n.owns(h.msu.OPC) {
				traffic.push(h)
			} else {
				l.repeat(&h.msu)
				n.release(h, Taken)
			}
		}
	}
	n.putBack(&traffic, nil)
	l.restoreIfDue()
}

// repeat sends again a message of the node's own that a link did not deliver, if it still has a meaning.
func (l *Link) repeat(m *mtp3.MSU) {
	n, s := l.n, l.set
	switch g, _ := parse(n.cfg.Variant, m); {
	case g.heading.isTransfer() && s.announced: // with the present state, which may have been sent since
		r, _ := routeMessage(g.heading, g.affected)
		s.tell(r, n.offerOf(r, s))
	case g.heading == tra && s.announced:
		s.sayTRA()
	case g.heading == cba && m.DPC == s.adjacent:
		s.say(g)
	case g.heading == upu, g.heading == tfc:
		n.originate(*m)
	}
}

// divertByTime is the time-controlled changeover of a link that is blocked or inhibited (§5.6.2).
func (l *Link) divertByTime() {
	if l.path.usable && l.changeover.phase == settled {
		l.countChangeover()
		l.changeover.knowsFSN = false
		l.enter(timed, l.n.timers.T1)
	}
}

// endOutage resumes after a short outage, and after a long one discards the old messages (§5.6.2).
func (l *Link) endOutage() {
	c := &l.changeover
	if c.stale || c.phase == retrieving {
		l.cfg.Level2.Flush()
	} else {
		l.cfg.Level2.Continue()
	}
	if c.stale = false; c.phase == timed && l.available() {
		l.finishChangeover()
	}
	l.regained()
}
