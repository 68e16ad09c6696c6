package level3

import (
	"time"

	"github.com/spangate/spangate/control/mtp3"
)

const (
	// maxAnswered bounds the destinations for which T8 runs. While it is reached, no TFP is sent in response.
	maxAnswered = 4096
	// maxLogged bounds the destinations that one change puts in the log.
	maxLogged = 16
)

// answer is a TFP that was sent.
type answer struct {
	to *linkSet
	pc mtp3.PointCode
}

// choose returns the best routes of the longest match that has any, and whether they are the normal ones.
func (n *Node) choose(d *destination) (g *group, s RouteState, normal bool) {
	stateOf := func(i int) RouteState {
		switch {
		case d.prohibited>>i&1 != 0:
			return Prohibited
		case d.restricted>>i&1 != 0:
			return Restricted
		}
		return Allowed
	}
	var best route
	for i, r := range d.routes {
		if r.via.up && stateOf(i) > s && (s == Prohibited || r.mask == best.mask) {
			best, s = r, stateOf(i)
		}
	}
	if s == Prohibited {
		return nil, s, false
	}
	// A link set that is down stays a member, so that its failure and return move only its own SLSs.
	var m members
	size := 0
	for i, r := range d.routes {
		if r.rank == best.rank && stateOf(i) == s {
			m[size], size = r.via, size+1
		}
	}
	return n.groupFor(m), s, best.rank == 0
}

// review is one pass over destinations whose routes have changed.
type review struct {
	delay     time.Duration // of a controlled rerouting
	logged    int
	indicated map[*destination]bool // the ranges of which the users were told
}

func (n *Node) reviewAll(delay time.Duration) {
	r := review{delay: delay}
	for d := range n.all() {
		n.review(d, &r)
	}
}

// review chooses a destination's routes, and tells the neighbours and the users what has changed.
func (n *Node) review(d *destination, r *review) {
	was := *d
	var normal bool
	d.want, d.state, normal = n.choose(d)
	d.offered = d.state
	if normal || d.want == nil {
		d.t11 = 0
	} else if n.restricts() { // §13.4.2: a detour that lasts is a restriction
		if d.t11 == 0 {
			d.t11 = n.now + n.timers.T11
		}
		if n.now >= d.t11 {
			d.offered = Restricted
		} else if !n.t11.running() || timer(d.t11) < n.t11 {
			n.arm(&n.t11, d.t11-n.now)
		}
	}
	if d.want != d.group {
		n.reroute(d, r.delay)
	}
	if d.want != was.want || d.offered != was.offered {
		for _, s := range n.sets {
			if offer := n.offer(d, s); s.announced && offer != n.offer(&was, s) && n.advertises(d) {
				s.tell(d.key.span(), offer)
			}
		}
	}
	n.report(d, was.state, r)
}

func (n *Node) report(d *destination, was RouteState, r *review) {
	to := d.key.span()
	news := d.state != was
	if len(r.indicated) > 0 {
		// What the users were told of a range, they take to hold for all of it.
		for wider := n.covering(to.PointCode, to.Mask+1); wider != nil; wider = n.covering(to.PointCode, wider.key.mask()+1) {
			if r.indicated[wider] {
				news = news && !d.learnt || d.state != wider.state
				break
			}
		}
	}
	if !news {
		return
	}
	if to.Mask > 0 {
		if r.indicated == nil {
			r.indicated = map[*destination]bool{}
		}
		r.indicated[d] = true
	}
	n.indicate(Indication{Kind: StateChanged, Affected: to, State: d.state})
	if d.state != was && r.logged < maxLogged {
		r.logged++
		text := [...]string{Prohibited: "destination inaccessible", Restricted: "destination restricted", Allowed: "destination accessible"}[d.state]
		n.observe(Event{Warning: d.state == Prohibited, Destination: n.cfg.Variant.Format(to.PointCode), Text: text})
	}
}

// restricts reports whether TFR is sent. It is a national option.
func (n *Node) restricts() bool {
	return n.format.restriction && (n.cfg.Variant == mtp3.ANSI || n.cfg.Indicator >= mtp3.National)
}

// advertises reports whether the neighbours may route to a destination through this node.
func (n *Node) advertises(d *destination) bool { return n.cfg.Transfer || d.hasOutlet }

// offer is the state of the route through this node, for one neighbour.
func (n *Node) offer(d *destination, s *linkSet) RouteState { return n.offerAs(n.cfg.Transfer, d, s) }

func (n *Node) offerAs(transfer bool, d *destination, s *linkSet) RouteState {
	if to := d.key.span(); to.Mask == 0 {
		if up, served := n.served[to.PointCode]; up || n.owns(to.PointCode) {
			return Allowed
		} else if served && d.learnt {
			return Prohibited
		}
	}
	switch {
	case d.want == nil, d.want.has(&s.via): // the second is the preventive TFP of §13.2.2 i)
		return Prohibited
	case !transfer && d.want.members[0].set != nil:
		return Prohibited
	case d.offered == Restricted && !n.restricts():
		return Allowed
	}
	return d.offered
}

// offerOf is offer for any range.
func (n *Node) offerOf(r mtp3.Range, s *linkSet) RouteState {
	d := n.covering(r.PointCode, r.Mask)
	if r.Mask == 0 {
		if up, served := n.served[r.PointCode]; up || n.owns(r.PointCode) {
			return Allowed
		} else if served {
			d = n.backup(r.PointCode)
		}
	}
	if d == nil {
		return Prohibited
	}
	return n.offer(d, s)
}

// tell sends TFP, TFR or TFA, if the variant can name the range.
func (s *linkSet) tell(r mtp3.Range, state RouteState) {
	n := s.n
	switch {
	case r.Mask == 0 && r.PointCode != s.adjacent:
		s.say(message{heading: [...]heading{Prohibited: tfp, Restricted: tfr, Allowed: tfa}[state], affected: r.PointCode})
		if a := (answer{s, r.PointCode}); state != Prohibited {
			delete(n.answered, a)
		} else if len(n.answered) < maxAnswered {
			n.answered[a] = n.now + n.timers.T8
		}
	case r.Mask == clusterMask && n.format.clusters:
		s.say(message{heading: [...]heading{Prohibited: tcp, Restricted: tcr, Allowed: tca}[state], affected: r.PointCode})
	}
}

// refuse is the response method: a TFP for a message that cannot be routed, once in T8 (§13.2.2 iii).
func (s *linkSet) refuse(pc mtp3.PointCode) {
	n := s.n
	if len(n.answered) >= maxAnswered && n.now >= n.purged+n.timers.T8 {
		n.purged = n.now
		clear(n.answered)
	}
	if len(n.answered) < maxAnswered && n.now >= n.answered[answer{s, pc}] && !n.owns(pc) {
		s.tell(mtp3.Range{PointCode: pc}, Prohibited)
	}
}

// Serve says that a point code is that of application servers, and whether they are available.
func (n *Node) Serve(now time.Duration, pc mtp3.PointCode, available bool) {
	n.now = now
	if was, known := n.served[pc]; known && was == available || n.owns(pc) {
		return
	}
	n.served[pc] = available
	r := mtp3.Range{PointCode: pc}
	for _, s := range n.sets {
		if s.announced {
			s.tell(r, n.offerOf(r, s))
		}
	}
}

// Unserve forgets a point code that was served, as when its last routing key is deregistered.
func (n *Node) Unserve(now time.Duration, pc mtp3.PointCode) {
	n.Serve(now, pc, false)
	delete(n.served, pc)
}

// setRoute records what the far end of a route says of a range (§13.2.3, §13.3.3, §13.4.3).
func (n *Node) setRoute(v *via, to mtp3.Range, state RouteState) {
	k := n.keyFor(to)
	to = k.span()
	rev := review{delay: n.timers.T6}
	differs := func(d *destination) bool {
		bit := d.bit(v)
		return bit != 0 && ((d.prohibited&bit != 0) != (state == Prohibited) || (d.restricted&bit != 0) != (state == Restricted))
	}
	apply := func(d *destination) {
		// A neighbour is reached by its own link set, whatever it says.
		if differs(d) && (v.set == nil || d.key != keyOf(v.set.adjacent, 0)) {
			bit := d.bit(v)
			d.prohibited, d.restricted = d.prohibited&^bit, d.restricted&^bit
			switch state {
			case Prohibited:
				d.prohibited |= bit
			case Restricted:
				d.restricted |= bit
			case Allowed:
			}
		}
		n.review(d, &rev)
	}
	d := n.covering(to.PointCode, to.Mask)
	if d != nil && d.key != k {
		if !differs(d) {
			d = nil
		} else {
			d = n.learn(k, d)
		}
	}
	if to.Mask > 0 {
		for d := range n.all() {
			if to.Covers(d.key.span()) {
				apply(d)
			}
		}
	} else if d != nil {
		apply(d)
	}
	if state != Allowed {
		if v.reported = true; v.set != nil && !n.t10.running() {
			n.arm(&n.t10, n.timers.T10)
		}
	}
	n.uninhibitNeeded()
	if len(n.reroutings) > 0 {
		n.advance()
	}
}

// forget makes every route by a link set or an outlet Allowed, as they are when it next comes up (§9.3).
func (n *Node) forget(v *via) {
	if v.reported {
		v.reported, v.forgotten = false, true
		for d := range n.all() {
			bit := d.bit(v)
			d.prohibited, d.restricted = d.prohibited&^bit, d.restricted&^bit
		}
	}
}

// testRoutes is the signalling-route-set test (§13.5). One T10 serves all routes.
func (n *Node) testRoutes() {
	for d := range n.all() {
		to := d.key.span()
		for i, r := range d.routes {
			if (d.prohibited|d.restricted)>>i&1 == 0 || r.via.set == nil {
				continue
			}
			tests := [...]heading{rst, rsr}
			if to.Mask > 0 {
				tests = [...]heading{rcp, rcr}
			}
			if to.Mask == 0 || to.Mask == clusterMask && n.format.clusters {
				r.via.set.say(message{heading: tests[d.restricted>>i&1], affected: to.PointCode})
				n.arm(&n.t10, n.timers.T10)
			}
		}
	}
}

// routeMessage returns the range that a transfer message or a route-set test is about, and the state that it states.
func routeMessage(h heading, pc mtp3.PointCode) (r mtp3.Range, s RouteState) {
	r.PointCode = pc
	if h == tcp || h == tcr || h == tca || h == rcp || h == rcr {
		r = keyOf(pc, clusterMask).span()
	}
	switch h {
	case tfa, tca:
		return r, Allowed
	case tfr, tcr, rsr, rcr:
		return r, Restricted
	default:
		return r, Prohibited
	}
}

func (h heading) isTransfer() bool { return h&0x10f == tfp&0x0f }

// onRoute takes a transfer message or a route-set test.
func (s *linkSet) onRoute(g *message) {
	n := s.n
	for pc, more := g.affected, g.more; ; pc, more = mtp3.PointCode(little(more[:2])), more[listItemOctets:] {
		r, state := routeMessage(g.heading, pc)
		if g.heading.isTransfer() {
			n.setRoute(&s.via, r, state)
		} else if actual := n.offerOf(r, s); actual != state && s.announced { // §13.5.4
			s.tell(r, actual)
		}
		if len(more) == 0 {
			return
		}
	}
}
