package level3

import (
	"slices"
	"time"

	"github.com/spangate/spangate/control/mtp3"
)

// retryAfter is how soon what level 2 or a carrier had no room for is offered again.
const retryAfter = 2 * time.Millisecond

// Node is a signalling point.
type Node struct {
	cfg    Config
	timers *Timers
	format *format

	sets       []*linkSet
	links      []*Link
	neighbours map[mtp3.PointCode]*linkSet
	outlets    []*Outlet
	served     map[mtp3.PointCode]bool

	table
	routeSets   int      // how many there are
	groups      []*group // by id; the first is nil
	groupOf     map[members]*group
	changebacks []*changeback
	reroutings  []*rerouting
	congested   map[*destination]*congestion
	answered    map[answer]time.Duration // until when T8 holds back another TFP

	now, next            time.Duration
	retry, t10, t11, t18 timer
	purged               time.Duration // when answered was last cleared of old entries
	isolated             bool          // no link set is reachable, or the restart that follows is under way

	resumption *resumption // between Restore and Start

	heldOctets int
	discards   [Verdicts]uint64
	// Scratch space, so that nothing escapes to the heap.
	received, own mtp3.MSU
	wire, body    []byte
}

// New returns a node whose links are all out of service. It calls nothing that cfg names.
func New(cfg Config) *Node {
	if cfg.Timers == (Timers{}) {
		cfg.Timers = DefaultTimers()
	}
	n := &Node{cfg: cfg, format: &formats[cfg.Variant], next: Never, isolated: true,
		neighbours: map[mtp3.PointCode]*linkSet{}, served: map[mtp3.PointCode]bool{},
		groups: []*group{nil}, groupOf: map[members]*group{},
		congested: map[*destination]*congestion{}, answered: map[answer]time.Duration{}}
	n.timers = &n.cfg.Timers
	for i, c := range cfg.LinkSets {
		s := &linkSet{n: n, name: c.Name, adjacent: c.Adjacent, screen: NewScreen(c.Screen)}
		s.via = via{id: i, set: s}
		for _, lc := range c.Links {
			l := &Link{n: n, set: s, cfg: lc}
			l.path = path{id: len(n.links), via: &s.via, link: l}
			s.links, s.paths, n.links = append(s.links, l), append(s.paths, &l.path), append(n.links, l)
		}
		n.sets, n.neighbours[c.Adjacent] = append(n.sets, s), s
	}
	for i, c := range cfg.Outlets {
		o := &Outlet{n: n}
		o.path = path{id: len(n.links) + i, via: &o.via, carrier: c}
		o.via = via{id: len(n.sets) + i, paths: []*path{&o.path}}
		n.outlets = append(n.outlets, o)
	}
	n.buildTable()
	n.cfg.Routes = nil
	return n
}

// Start activates every link that was not adopted (Q.704 §12.2.1). After [Node.Restore], it first draws
// the consequences of a changed configuration.
func (n *Node) Start(now time.Duration) {
	if n.now = now; n.resumption != nil {
		n.resume()
	}
	for _, l := range n.links {
		if l.state == idle && !l.t17.running() && l.changeover.phase == settled {
			l.activate()
		}
	}
}

// Deadline is when Tick is next needed. It may be early.
func (n *Node) Deadline() time.Duration { return n.next }

// Tick runs the timers that are due.
func (n *Node) Tick(now time.Duration) {
	if n.now = now; now < n.next {
		return
	}
	n.next = Never
	n.expired(&n.retry)
	n.expired(&n.t18)
	for _, l := range n.links {
		l.tick()
	}
	for _, s := range n.sets {
		n.expired(&s.t19)
		n.expired(&s.t21)
	}
	for _, c := range n.changebacks {
		c.tick(n)
	}
	for _, r := range n.reroutings {
		n.expired(&r.timer)
	}
	n.tickCongestion()
	if n.expired(&n.t10) {
		n.testRoutes()
	}
	if n.expired(&n.t11) {
		n.reviewAll(n.timers.T6)
	}
	n.settle()
}

// Link returns a link by its place in Config.
func (n *Node) Link(set, i int) *Link { return n.sets[set].links[i] }

// Outlet returns an outlet by its place in Config.
func (n *Node) Outlet(i int) *Outlet { return n.outlets[i] }

// ScreenOf returns a link set's screen, which is nil if it has no rules.
func (n *Node) ScreenOf(set int) *Screen { return n.sets[set].screen }

// Discards returns how many messages met each verdict from NoRoute on.
func (n *Node) Discards() [Verdicts]uint64 { return n.discards }

func (n *Node) count(v Verdict) Verdict {
	if v >= NoRoute && v < Verdicts {
		n.discards[v]++
	}
	return v
}

func (n *Node) owns(pc mtp3.PointCode) bool {
	return pc == n.cfg.PointCode || slices.Contains(n.cfg.Aliases, pc)
}

func (n *Node) indicate(i Indication) {
	if n.cfg.Users != nil {
		n.cfg.Users.Indicate(n.now, i)
	}
}

func (n *Node) retrySoon() {
	if !n.retry.running() {
		n.arm(&n.retry, retryAfter)
	}
}

// settle draws the consequences of any change of state: for link sets, then for load-sharing,
// then for destinations, and last for the traffic that waits, so that a TFP goes ahead of it.
func (n *Node) settle() {
	if n.resumption != nil {
		n.resumption.unsettled = true
		return
	}
	n.reassess()
	n.advance()
}

func (n *Node) reassess() {
	n.superviseRestart()
	pathsChanged, viasChanged := false, false
	mark := func(v *via) {
		up := false
		for _, p := range v.paths {
			usable := p.link == nil && v.open || p.link != nil && v.open && p.link.available()
			pathsChanged, up = pathsChanged || usable != p.usable, up || usable
			p.usable = usable
		}
		viasChanged, v.up, v.forgotten = viasChanged || up != v.up || v.forgotten, up, false
	}
	for _, s := range n.sets {
		mark(&s.via)
	}
	for _, o := range n.outlets {
		mark(&o.via)
	}
	if pathsChanged {
		for _, g := range n.groups[1:] {
			g.share()
		}
	}
	if viasChanged {
		n.reviewAll(n.timers.T3)
	}
	if pathsChanged || viasChanged {
		n.uninhibitNeeded()
	}
}
