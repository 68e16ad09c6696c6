package level3

import (
	"bytes"
	"encoding/binary"
	"slices"
	"time"

	"github.com/spangate/spangate/control/mtp3"
)

// linkState is saved by its number.
type linkState uint8

const (
	idle     linkState = iota // out of service, until T17 and its changeover are over
	aligning                  // level 2 was started
	proving                   // in service, and yet to pass the link test
	active
)

// Link is a signalling link. Level 2 calls its methods in the order in which things happened.
type Link struct {
	n    *Node
	set  *linkSet
	cfg  LinkConfig
	path path

	state                     linkState
	restore                   bool // it is to be activated again
	t17                       timer
	localOutage, remoteOutage bool
	changeover                changeover
	inhibition                inhibition
	backlog                   queue // management that level 2 had no room for

	test     timer // Q.707's T1 while attempts is not 0, and otherwise its T2
	attempts int
	pattern  [8]byte
	tests    uint32
	heard    []byte // the far end's last test message, until the link passes its own

	congestion, discard uint8
	unreported          uint8

	admitted      bool // the screen has passed the message that was pushed back
	admittedLabel screenedLabel

	diverted                              bool // its traffic was changed over, and is yet to come back
	changeovers, changebacks, failedTests uint64
}

// LinkStatus is a link's state at level 3.
type LinkStatus struct {
	Available, LocallyInhibited, RemotelyInhibited, Blocked bool
	Changeovers, Changebacks, FailedTests                   uint64
}

// Status returns the link's state. It is available when it may carry users' traffic.
func (l *Link) Status() LinkStatus {
	return LinkStatus{Available: l.path.usable, LocallyInhibited: l.inhibition.local, RemotelyInhibited: l.inhibition.remote, Blocked: l.blocked(),
		Changeovers: l.changeovers, Changebacks: l.changebacks, FailedTests: l.failedTests}
}

// Quiet reports whether the link is out of service, and its changeover is over.
func (l *Link) Quiet() bool { return !l.inService() && l.changeover.phase == settled }

func (l *Link) inService() bool { return l.state >= proving }
func (l *Link) blocked() bool   { return l.localOutage || l.remoteOutage }

// working reports whether the link can carry management, which an inhibited one can.
func (l *Link) working() bool   { return l.state == active && !l.blocked() }
func (l *Link) available() bool { return l.working() && !l.inhibition.local && !l.inhibition.remote }

// activate aligns, in an emergency if the link would make the adjacent point accessible (Q.704 §12.2.4.2).
func (l *Link) activate() {
	l.state, l.restore, l.changeover = aligning, false, changeover{}
	l.cfg.Level2.Start(l.set.inaccessible())
}

// Adopt takes over a link that is in service, with no test and no restart. It comes before [Node.Start].
func (l *Link) Adopt(now time.Duration) {
	n, s := l.n, l.set
	n.now, n.isolated = now, false
	l.state, s.reachable, s.announced, s.allowed = active, true, true, true
	l.scheduleTest()
	n.settle()
}

// InService says that level 2 has aligned.
func (l *Link) InService(now time.Duration) {
	if l.n.now = now; l.state != aligning {
		return
	}
	if l.n.format.linkTest {
		l.state = proving
		l.sendTest()
	} else {
		l.passed()
	}
}

// OutOfService says that the link has failed, or did not align.
func (l *Link) OutOfService(now time.Duration) {
	if l.n.now = now; l.state != idle {
		l.fail()
		l.n.settle()
	}
}

// stop takes the link out of service from this end.
func (l *Link) stop() {
	l.cfg.Level2.Stop()
	l.fail()
}

func (l *Link) fail() {
	n, was := l.n, l.state
	l.state, l.restore, l.remoteOutage = idle, true, false
	l.test, l.attempts, l.congestion, l.discard = 0, 0, 0, 0
	n.arm(&l.t17, n.timers.T17)
	if was == active {
		l.warn("link failed")
	}
	if was >= proving {
		l.beginChangeover()
	}
}

// RemoteOutage says that the far end's processor outage has begun or ended.
func (l *Link) RemoteOutage(now time.Duration, out bool) { l.setOutage(now, &l.remoteOutage, out) }

// LocalOutage says that this end's processor outage has begun or ended.
func (l *Link) LocalOutage(now time.Duration, out bool) { l.setOutage(now, &l.localOutage, out) }

func (l *Link) setOutage(now time.Duration, outage *bool, out bool) {
	l.n.now = now
	was := l.blocked()
	if *outage = out; was == l.blocked() || !l.inService() {
		return
	}
	if out {
		l.warn("link blocked by a processor outage")
		l.divertByTime()
	} else {
		l.note("link unblocked")
		l.endOutage()
	}
	l.n.settle()
}

// regained counts a changeback, if the link is available again after a changeover.
func (l *Link) regained() {
	if l.diverted && l.available() {
		l.diverted = false
		l.changebacks++
	}
}

func (l *Link) tick() {
	n := l.n
	if n.expired(&l.test) {
		l.testExpired()
	}
	if n.expired(&l.changeover.timer) {
		l.changeoverExpired()
	}
	l.tickInhibition()
	n.expired(&l.t17)
	l.restoreIfDue()
}

// restoreIfDue waits for the changeover as well as for T17, since Start discards what is unretrieved.
func (l *Link) restoreIfDue() {
	if l.restore && !l.t17.running() && l.changeover.phase == settled {
		l.activate()
	}
}

// say sends a message to the adjacent point on this link.
func (l *Link) say(g message) { l.post(l.n.label(l.set.adjacent, &g)) }

// post sends a message of the node's own, or keeps it until there is room.
func (l *Link) post(m mtp3.MSU) {
	n := l.n
	n.own = m
	if l.backlog.empty() {
		if v := n.count(l.write(&n.own)); v != Later {
			return
		}
	}
	if l.backlog.length >= maxBacklog && !aboutLinks(n.cfg.Variant, &n.own) || l.backlog.length >= 2*maxBacklog {
		n.count(Congested)
		return
	}
	l.backlog.push(n.copyOf(&n.own, nil))
	n.retrySoon()
}

// aboutLinks reports whether a message is one that a flood of route management must not crowd out.
func aboutLinks(v mtp3.Variant, m *mtp3.MSU) bool {
	g, _ := parse(v, m)
	b, _ := formats[v].layout(g.heading)
	return b == linkBody || b == testBody || g.heading == tra
}

// flush sends the backlog, and reports whether that was all.
func (l *Link) flush() bool {
	for h := l.backlog.head; h != nil; h = l.backlog.head {
		if !l.inService() || l.blocked() {
			return false
		}
		v := l.write(&h.msu)
		if v == Later {
			l.n.retrySoon()
			return false
		}
		l.n.release(l.backlog.pop(), v)
	}
	return true
}

// sendTest makes one attempt at the signalling link test (Q.707 §2.2).
func (l *Link) sendTest() {
	if l.attempts++; l.attempts == 1 {
		l.tests++
		binary.BigEndian.PutUint64(l.pattern[:], 0xa55a<<48|uint64(l.cfg.SLC)<<32|uint64(l.tests))
	}
	l.say(message{heading: sltm, slc: l.cfg.SLC, pattern: l.pattern[:]})
	l.n.arm(&l.test, l.n.timers.TestT1)
}

func (l *Link) scheduleTest() {
	if l.attempts, l.test = 0, 0; l.n.format.linkTest && l.n.timers.TestT2 > 0 {
		l.n.arm(&l.test, l.n.timers.TestT2)
	}
}

// noteTest goes by the SIO alone, as the far end's variant may be another.
func (l *Link) noteTest(msu []byte) {
	if len(msu) > 0 && (mtp3.ServiceIndicator(msu[0]&0x0f) == mtp3.Test || mtp3.ServiceIndicator(msu[0]&0x0f) == mtp3.SpecialTest) {
		l.heard = append(l.heard[:0], msu...)
	}
}

// Test says whether the link is yet to pass its test, and gives the last test message that came since it did, from its SIO on.
func (l *Link) Test() (unproved bool, heard []byte) { return l.state != active, slices.Clone(l.heard) }

func (l *Link) testExpired() {
	switch {
	case l.blocked(): // nothing can answer
		l.attempts = 0
		l.n.arm(&l.test, l.n.timers.TestT1)
	case l.attempts < 2:
		l.sendTest()
	default:
		l.failedTests++
		l.warn("the link test failed; check that both ends agree on the point codes, the network indicator and the SLC")
		l.stop()
	}
}

func (l *Link) onTest(m *mtp3.MSU, g *message) Verdict {
	switch {
	case g.heading == srt:
		l.answer(m, message{heading: sra, slc: g.slc, pattern: g.pattern})
	case m.OPC != l.set.adjacent || g.slc != l.cfg.SLC:
		return Malformed // unanswered, so that a crossed link fails the far end's test too
	case g.heading == sltm:
		l.answer(m, message{heading: slta, slc: g.slc, pattern: g.pattern})
	case g.heading == slta && l.attempts > 0 && bytes.Equal(g.pattern, l.pattern[:]):
		l.passed()
	}
	return Taken
}

func (l *Link) passed() {
	if l.scheduleTest(); l.state != active {
		l.state, l.heard = active, l.heard[:0]
		l.note("link active")
		l.regained()
		l.n.settle()
	}
}

// answer replies on the link that a message came by, from the point code that it was for.
func (l *Link) answer(to *mtp3.MSU, g message) {
	m := l.n.label(to.OPC, &g)
	if m.OPC, m.SI = to.DPC, to.SI; l.inService() {
		l.post(m)
	}
}

// manage takes a message that is for this node's MTP3.
func (l *Link) manage(m *mtp3.MSU) Verdict {
	n := l.n
	g, ok := parse(n.cfg.Variant, m)
	if !ok {
		return Malformed
	}
	s := n.neighbours[m.OPC]
	switch b, _ := n.format.layout(g.heading); {
	case b == testBody, b == routeTestBody:
		return l.onTest(m, &g)
	case b == congestionBody:
		n.onCongestion(mtp3.Range{PointCode: g.affected}, uint8(g.number), m.DPC, true)
	case b == userBody:
		n.indicate(Indication{Kind: UserUnavailable, Affected: mtp3.Range{PointCode: g.affected}, User: g.user, Cause: g.cause, For: m.DPC})
	case g.heading == rct: // it has done its work on the way (Q.704 §13.9.4)
	case s == nil:
		return Screened
	case b == linkBody:
		defer n.settle()
		return s.onLink(l, m, &g)
	case s != l.set: // it is about a link set that did not carry it
		return Screened
	case b == routeBody:
		s.onRoute(&g)
	default:
		s.onRestart(g.heading)
		n.settle()
	}
	return Taken
}

// onLink takes a message about one of the set's links, which has come by any.
func (s *linkSet) onLink(by *Link, m *mtp3.MSU, g *message) Verdict {
	switch g.heading {
	case cbd: // Q.704 §6.5.2: answered whatever the link's state
		by.answer(m, message{heading: cba, slc: g.slc, number: g.number})
		return Taken
	case cba:
		if c := s.changebackOf(g.number); c != nil {
			c.done = true
		}
		return Taken
	case dlc: // §12.6: data links are not allocated automatically
		by.answer(m, message{heading: cnp, slc: g.slc})
		return Taken
	default:
	}
	for _, l := range s.links {
		if l.cfg.SLC != g.slc {
			continue
		}
		switch g.heading {
		case coo, xco, eco:
			l.onOrder(g)
		case coa, xca, eca:
			l.onAcknowledgement(g)
		default:
			l.onInhibition(g.heading)
		}
		return Taken
	}
	return Malformed
}
