package level3

import (
	"cmp"
	"encoding/binary"
	"maps"
	"slices"
	"time"

	"github.com/spangate/spangate/control/mtp3"
)

// restorer turns the numbers of a Saved into the parts of a new node.
type restorer struct {
	*Node
	saved    *Saved
	oldVias  []*via   // one that is gone has a stand-in, which is never up
	oldPaths []*path  // nil for one that is gone or fresh
	old      []*group // the first is nil
}

// resumption is what Restore leaves for Start.
type resumption struct {
	unsettled bool // something is not as it was saved
	transfer  bool // as it was
	aliases   []mtp3.PointCode
	changed   []change
	gone      []*destination // with no routes, and not in the table
	rerouted  queue
}

// change is a destination whose routes are not what they were.
type change struct {
	*destination
	hadOutlet bool
}

// Restore follows New, and calls nothing. The configuration may differ in all but the variant, the indicator and the point code.
// A link starts idle if it is fresh, or if its SLC, its link set or that set's adjacent point has changed. What Adopt and
// SetAvailable say afterwards takes effect at Start, or at a Transfer before it.
func (n *Node) Restore(now time.Duration, s Saved, fresh func(link string) bool) {
	n.now, n.next, n.purged, n.isolated = now, s.Next, s.Purged, s.Isolated
	n.retry, n.t10, n.t11, n.t18 = s.Retry, s.T10, s.T11, s.T18
	n.resumption = &resumption{transfer: s.Transfer, aliases: s.Aliases}
	for v := NoRoute; v < Verdicts; v++ {
		n.discards[v] = s.Discards[v.String()]
	}
	r := restorer{Node: n, saved: &s, oldPaths: []*path{nil}, old: []*group{nil}}
	r.matchVias()
	for i := range s.Vias {
		r.restoreVia(r.oldVias[i], &s.Vias[i], fresh)
	}
	for i := range s.Groups {
		r.old = append(r.old, r.restoreGroup(&s.Groups[i]))
	}
	r.restoreTable()
	for i, g := range r.old[1:] {
		for _, m := range s.Groups[i].Waiting {
			r.requeue(&g.lane(m.MSU.SLS).waiting, &m)
		}
	}
	for _, m := range s.Rerouted {
		r.requeue(&n.resumption.rerouted, &m)
	}
	maps.Copy(n.served, s.Served)
	maps.DeleteFunc(n.served, func(pc mtp3.PointCode, _ bool) bool {
		set := n.neighbours[pc]
		return n.owns(pc) || set != nil && !slices.Contains(r.oldVias, &set.via)
	})
	for _, a := range s.Answered {
		if v := r.oldVias[a.Via]; v.id >= 0 {
			n.answered[answer{v.set, a.PointCode}] = a.Until
		}
	}
}

func (r *restorer) matchVias() {
	named := map[viaName]*via{}
	for _, v := range r.vias() {
		named[r.nameOf(v)] = v
	}
	for i := range r.saved.Vias {
		s := &r.saved.Vias[i]
		v := named[s.Is]
		if v == nil || s.Gone {
			if v, r.resumption.unsettled = (&via{id: -1}), true; !s.Is.Outlet {
				v.set = &linkSet{}
			}
		}
		r.oldVias = append(r.oldVias, v)
	}
}

func (r *restorer) restoreVia(v *via, s *savedVia, fresh func(string) bool) {
	if v.id >= 0 {
		v.open, v.up, v.forgotten, v.reported = s.Open, s.Up, s.Forgotten, s.Reported
	}
	if s.Is.Outlet {
		var p *path
		if v.id >= 0 {
			p = v.paths[0]
			p.usable = s.Up
		}
		r.oldPaths = append(r.oldPaths, p)
		return
	}
	set := v.set
	set.reachable, set.announced, set.allowed, set.t19, set.t21, set.code = s.Reachable, s.Announced, s.TRAReceived, s.T19, s.T21, s.ChangebackCode
	sameRules := set.screen.Restore(s.Screen)
	for i := range s.Links {
		was := &s.Links[i]
		at := slices.IndexFunc(set.links, func(l *Link) bool { return l.cfg.Name == was.Name && l.cfg.SLC == was.SLC })
		if at >= 0 {
			set.links[at].restoreLasting(was)
		}
		if at < 0 || fresh(was.Name) {
			r.discards[Inaccessible] += uint64(len(was.Backlog) + len(was.Changeover.Retrieved))
			r.oldPaths, r.resumption.unsettled = append(r.oldPaths, nil), true
			continue
		}
		l := set.links[at]
		r.restoreLink(l, was)
		l.admitted, r.oldPaths = was.Admitted && sameRules, append(r.oldPaths, &l.path)
	}
}

// restoreLasting takes what outlasts a link's level 2. The far end does not forget an inhibition when the link fails (Q.704 §10.1).
func (l *Link) restoreLasting(s *savedLink) {
	i := &s.Inhibition
	l.inhibition = inhibition{local: i.Local, remote: i.Remote, asked: i.Asked, asks: i.Asks, forces: i.Forces, wait: i.Wait, t13: i.T13, t22: i.T22, t23: i.T23}
	l.tests, l.diverted, l.changeovers, l.changebacks, l.failedTests = s.Tests, s.Diverted, s.Changeovers, s.Changebacks, s.FailedTests
}

func (r *restorer) restoreLink(l *Link, s *savedLink) {
	c := &s.Changeover
	l.changeover = changeover{phase: c.Phase, timer: c.Timer, bsn: c.BSN, fsn: c.FSN, hasBSN: c.HasBSN, knowsFSN: c.KnowsFSN,
		order: c.Order, answered: c.Answered, stale: c.Stale}
	l.state, l.path.usable, l.restore, l.t17, l.localOutage, l.remoteOutage = s.State, s.Usable, s.Restore, s.T17, s.LocalOutage, s.RemoteOutage
	l.test, l.attempts, l.pattern = s.Test, s.Attempts, s.Pattern
	l.congestion, l.discard, l.unreported = s.Congestion, s.Discard, s.Unreported
	l.admittedLabel = screenedLabel{s.AdmittedOPC, s.AdmittedDPC, s.AdmittedSI}
	if s.Voice {
		l.set.voice = l
	}
	for i := range s.Backlog {
		l.backlog.push(r.heldOf(&s.Backlog[i]))
	}
	for i := range c.Retrieved {
		l.changeover.retrieved.push(r.heldOf(&c.Retrieved[i]))
	}
	if l.state == active && l.attempts == 0 && !l.blocked() && l.test.running() != (r.timers.TestT2 > 0) { // periodic tests were turned on or off
		l.scheduleTest()
	}
}

// restoreGroup leaves each SLS where it is. Those that would be at home on a new link move when that becomes available.
func (r *restorer) restoreGroup(s *savedGroup) *group {
	var m members
	for i, v := range s.Vias {
		m[i] = r.oldVias[v]
	}
	slices.SortStableFunc(m[:len(s.Vias)], func(a, b *via) int { return cmp.Compare(a.id, b.id) })
	g, homeless := r.newGroup(m), false
	for i := range g.lanes {
		l, words := &g.lanes[i], s.Lanes[i*laneOctets:]
		on, want := binary.LittleEndian.Uint32(words), binary.LittleEndian.Uint32(words[4:])
		l.path, l.want = r.oldPaths[on>>1], r.oldPaths[want]
		l.used, homeless = on&1 != 0 && l.path != nil, homeless || want != 0 && l.want == nil
		if l.path != l.want {
			r.resumption.unsettled = true
		}
	}
	if homeless {
		g.share()
	}
	return g
}

func (r *restorer) heldOf(m *savedMSU) *held {
	if m.Relayed {
		return r.copyOf(&m.MSU, r.oldVias[m.Via])
	}
	return r.copyOf(&m.MSU, nil)
}

func (r *restorer) requeue(q *queue, m *savedMSU) {
	if r.covering(m.MSU.DPC, 0) == nil {
		r.count(NoRoute)
	} else {
		q.push(r.heldOf(m))
	}
}

// resume is settle for a node that has been restored. If nothing has changed it does nothing, not even send what waits.
func (n *Node) resume() {
	r := n.resumption
	n.resumption = nil
	n.announceAliases(r.aliases)
	if !r.unsettled && len(r.changed)+len(r.gone) == 0 && r.rerouted.empty() {
		return
	}
	for _, c := range r.changed {
		n.readvertise(c, r.transfer)
	}
	rev := review{delay: n.timers.T6}
	n.withdraw(r, &rev)
	n.reassess()
	// News of a range is taken to hold for all of it, so what lies within may have to be told again.
	if slices.ContainsFunc(r.changed, func(c change) bool { return c.key.mask() > 0 }) {
		for d := range n.all() {
			n.review(d, &rev)
		}
	} else {
		for _, c := range r.changed {
			n.review(c.destination, &rev)
		}
	}
	n.uninhibitNeeded()
	for _, leaving := range n.reroutings {
		n.recall(leaving.from)
	}
	for h := r.rerouted.pop(); h != nil; h = r.rerouted.pop() {
		switch d := n.covering(h.msu.DPC, 0); {
		case d.rerouting != nil:
			d.rerouting.waiting.push(h)
		case d.group != nil:
			d.group.lane(h.msu.SLS).waiting.push(h)
		default:
			n.release(h, Inaccessible)
		}
	}
	n.advance()
}

// recall takes from a group's lanes what waits for destinations that are leaving it. Sent late on the old route, it could be overtaken.
func (n *Node) recall(g *group) {
	for i := range g.lanes {
		all := g.lanes[i].waiting
		g.lanes[i].waiting = queue{}
		for h := all.pop(); h != nil; h = all.pop() {
			if r := n.covering(h.msu.DPC, 0).rerouting; r != nil {
				r.waiting.push(h)
			} else {
				g.lanes[i].waiting.push(h)
			}
		}
	}
}

// announceAliases tells the neighbours of point codes that have become this node's, or ceased to be.
func (n *Node) announceAliases(old []mtp3.PointCode) {
	for _, pc := range slices.Concat(old, n.cfg.Aliases) {
		if slices.Contains(old, pc) == n.owns(pc) {
			continue
		}
		for _, s := range n.sets {
			if r := (mtp3.Range{PointCode: pc}); s.announced {
				s.tell(r, n.offerOf(r, s))
			}
		}
	}
}

// readvertise tells the neighbours if this node has begun or ceased to relay to a destination by the route that it had.
func (n *Node) readvertise(c change, wasTransfer bool) {
	to := c.key.span()
	if wasTransfer == n.cfg.Transfer && (wasTransfer || c.hadOutlet == c.hasOutlet) || to.Mask == 0 && (n.served[to.PointCode] || n.owns(to.PointCode)) {
		return
	}
	for _, s := range n.sets {
		before, after := n.offerAs(wasTransfer, c.destination, s), Prohibited
		if n.advertises(c.destination) {
			after = n.offer(c.destination, s)
		}
		if s.announced && before != after {
			s.tell(to, after)
		}
	}
}

// withdraw says that the destinations which have no route any more are inaccessible, but for what remains within them.
func (n *Node) withdraw(r *resumption, rev *review) {
	var ranges []mtp3.Range
	for _, d := range r.gone {
		n.readvertise(change{d, d.hasOutlet}, r.transfer)
		if d.key.mask() > 0 && d.state != Prohibited {
			ranges = append(ranges, d.key.span())
		}
		n.review(d, rev)
	}
	if ranges == nil {
		return
	}
	for d := range n.all() {
		if to := d.key.span(); d.state != Prohibited && slices.ContainsFunc(ranges, func(r mtp3.Range) bool { return r.Covers(to) }) {
			n.indicate(Indication{Kind: StateChanged, Affected: to, State: d.state})
		}
	}
}
