package level3

import (
	"cmp"
	"encoding/binary"
	"iter"
	"slices"
	"time"

	"github.com/spangate/spangate/control/mtp3"
)

const (
	// maxRoutes bounds the routes of a destination, with those of the ranges that cover it. The least preferred are left out.
	maxRoutes = 64
	// maxCombined bounds a combined link set. Further routes of its priority are the next choice.
	maxCombined = 8
	// maxLearnt bounds the destinations that are known only from news of part of a configured range.
	maxLearnt = 16384
)

// via is what a route leads to: a link set or an outlet.
type via struct {
	id        int      // link sets in order, and then outlets; -1 if it is no longer configured
	set       *linkSet // nil for an outlet
	paths     []*path
	open      bool // an outlet is available, or a link set's restart is over
	up        bool // and a path is usable
	forgotten bool // its routes' states were reset, and destinations are yet to be reviewed
	reported  bool // some route by it may be other than Allowed
}

type route struct {
	via  *via
	mask uint8 // of the range that it was configured for
	rank uint8 // the lowest is preferred, and equals are combined
}

// routeSet is shared by the destinations that have the same routes.
type routeSet struct {
	routes    []route
	hasOutlet bool
	id        int
}

// bit returns the bit of a destination's states that is for a via, or 0.
func (rs *routeSet) bit(v *via) uint64 {
	if i := slices.IndexFunc(rs.routes, func(r route) bool { return r.via == v }); i >= 0 {
		return 1 << i
	}
	return 0
}

type destination struct {
	*routeSet
	prohibited, restricted uint64 // a bit for each route, as its far end has reported

	// want is where its traffic should go, and group where it has gone. They differ only during a rerouting.
	want, group *group
	rerouting   *rerouting
	t11         time.Duration // when a detour begins to count as a restriction; 0 on the normal route

	key     key
	state   RouteState
	offered RouteState // to the neighbours that it is not routed through
	learnt  bool
}

type table struct {
	index        index
	destinations map[key]*destination
	byMask       [25][]*destination
	learnt       int
	compacted    time.Duration
}

// Destination is the state of a configured range.
type Destination struct {
	To         mtp3.Range
	State      RouteState
	Congestion uint8
}

// buildTable gives each destination its own routes, and after them those of the range that covers it.
func (n *Node) buildTable() {
	type line struct {
		key      key
		priority int
		via      *via
	}
	lines := make([]line, 0, len(n.sets)+len(n.cfg.Routes))
	for _, s := range n.sets {
		lines = append(lines, line{keyOf(s.adjacent, 0), 0, &s.via})
	}
	for _, r := range n.cfg.Routes {
		l := line{key: n.keyFor(r.To), priority: r.Priority}
		if r.Outlet {
			l.via = &n.outlets[r.Via].via
		} else {
			l.via = &n.sets[r.Via].via
		}
		lines = append(lines, l)
	}
	slices.SortFunc(lines, func(a, b line) int {
		return cmp.Or(cmp.Compare(b.key.mask(), a.key.mask()), cmp.Compare(a.key, b.key), cmp.Compare(a.priority, b.priority), cmp.Compare(a.via.id, b.via.id))
	})
	n.destinations = make(map[key]*destination)
	shared := map[string]*routeSet{}
	var routes []route
	var name []byte
	for len(lines) > 0 {
		k, last, combined := lines[0].key, [2]int{}, 0
		routes, name = routes[:0], name[:0]
		add := func(v *via, mask uint8, priority int) {
			if len(routes) == maxRoutes || slices.ContainsFunc(routes, func(r route) bool { return r.via == v }) {
				return
			}
			r, class := route{via: v, mask: mask}, [2]int{int(mask), priority}
			if len(routes) > 0 {
				if r.rank = routes[len(routes)-1].rank; class != last || combined == maxCombined {
					r.rank, combined = r.rank+1, 0
				}
			}
			routes, last, combined = append(routes, r), class, combined+1
			name = append(binary.AppendUvarint(name, uint64(v.id)), r.mask, r.rank)
		}
		for ; len(lines) > 0 && lines[0].key == k; lines = lines[1:] {
			add(lines[0].via, k.mask(), lines[0].priority)
		}
		if wider := n.covering(k.span().PointCode, k.mask()+1); wider != nil {
			for _, r := range wider.routes {
				add(r.via, r.mask, int(r.rank))
			}
		}
		rs := shared[string(name)]
		if rs == nil {
			rs = &routeSet{slices.Clone(routes), slices.ContainsFunc(routes, func(r route) bool { return r.via.set == nil }), len(shared)}
			shared[string(name)] = rs
		}
		n.insert(&destination{routeSet: rs, key: k})
	}
	n.routeSets = len(shared)
}

func (n *Node) keyFor(r mtp3.Range) key {
	bits := n.cfg.Variant.PointCodeBits()
	return keyOf(r.PointCode&(1<<bits-1), min(r.Mask, uint8(bits)))
}

func (t *table) insert(d *destination) {
	t.destinations[d.key] = d
	t.byMask[d.key.mask()] = append(t.byMask[d.key.mask()], d)
	t.publish(d)
}

// publish brings a destination's entry in the index up to date.
func (t *table) publish(d *destination) {
	if d.group == nil || d.rerouting != nil {
		t.index.set(d.key, 0)
	} else {
		t.index.set(d.key, d.group.id)
	}
}

// covering returns the narrowest destination that has a point code and at least a mask, or nil.
func (t *table) covering(pc mtp3.PointCode, least uint8) *destination {
	if pc>>24 != 0 {
		return nil
	}
	return t.destinations[t.index.find(pc, least).key]
}

// all yields the destinations, each range before those that it covers.
func (t *table) all() iter.Seq[*destination] {
	return func(yield func(*destination) bool) {
		for mask := len(t.byMask) - 1; mask >= 0; mask-- {
			for _, d := range t.byMask[mask] {
				if !yield(d) {
					return
				}
			}
		}
	}
}

// learn makes a destination of part of a wider one, or returns nil if there are too many.
func (n *Node) learn(k key, wider *destination) *destination {
	if n.learnt >= maxLearnt && n.now >= n.compacted+time.Second {
		n.compacted = n.now
		if n.compact(wider); n.learnt >= maxLearnt {
			n.observe(Event{Warning: true, Text: "too many point codes within ranges are unavailable; news of more is ignored"})
		}
	}
	if n.learnt >= maxLearnt {
		return nil
	}
	d := *wider
	d.key, d.learnt = k, true
	if d.rerouting != nil {
		d.rerouting.destinations = append(d.rerouting.destinations, &d)
	}
	n.learnt++
	n.insert(&d)
	return &d
}

// compact forgets the learnt destinations that no longer differ from their ranges.
func (n *Node) compact(keep *destination) {
	old := n.table
	n.table = table{destinations: make(map[key]*destination, len(old.destinations)), compacted: old.compacted}
	for d := range old.all() {
		if d.learnt {
			wider := n.covering(d.key.span().PointCode, d.key.mask()+1)
			if d != keep && d.prohibited == wider.prohibited && d.restricted == wider.restricted && d.rerouting == nil && n.congested[d] == nil {
				continue
			}
			n.learnt++
		}
		n.insert(d)
	}
}

// State returns what the routes say of a point code.
func (n *Node) State(pc mtp3.PointCode) (s RouteState, congestion uint8, known bool) {
	d := n.covering(pc, 0)
	if d == nil {
		return Prohibited, 0, false
	}
	return d.state, n.congestionOf(d), true
}

// Destinations yields each configured range, and each adjacent point, the widest first.
func (n *Node) Destinations() iter.Seq[Destination] {
	return func(yield func(Destination) bool) {
		for d := range n.all() {
			if !d.learnt && !yield(Destination{d.key.span(), d.state, n.congestionOf(d)}) {
				return
			}
		}
	}
}
