package level3

import (
	"cmp"
	"encoding/binary"
	"slices"
	"time"

	"github.com/spangate/spangate/control/mtp3"
)

// savedTable is the destinations. Nearly all are in one of a few conditions, so each is only a record of two
// little-endian words of 32 bits: its key, and an index of Conditions. gob copies those whole.
type savedTable struct {
	Conditions []savedCondition
	Configured []byte // in the order of compareKeys
	Learnt     []byte // each range before those that it covers
	Congested  []savedCongestion
	Compacted  time.Duration
}

const recordOctets = 8

type savedCondition struct {
	Routes                 []savedRoute
	Prohibited, Restricted uint64
	Want, Group            int // of Saved.Groups, from 1
	T11                    time.Duration
	State, Offered         RouteState
}

type savedRoute struct {
	Via        int
	Mask, Rank uint8
}

type savedCongestion struct {
	Key            key
	Level          uint8
	Source         mtp3.PointCode
	Tested, Second bool
	Timer          timer
}

// compareKeys is the order of the configured destinations in [table.all].
func compareKeys(a, b key) int { return cmp.Compare(a^0xff<<24, b^0xff<<24) }

func record(b []byte) (k key, condition uint32) {
	return key(binary.LittleEndian.Uint32(b)), binary.LittleEndian.Uint32(b[4:])
}

// condition is a destination but for its identity.
type condition struct {
	routes                 *routeSet
	prohibited, restricted uint64
	want, group            *group
	t11                    time.Duration
	state, offered         RouteState
}

func (s *saver) saveTable() {
	t := &s.saved.Table
	t.Configured, t.Compacted = make([]byte, 0, recordOctets*(len(s.destinations)-s.learnt)), s.compacted
	numbers := map[condition]uint32{}
	recent := make([]struct { // by route set, which spares nearly every look in the map
		condition
		number uint32
	}, s.routeSets)
	for d := range s.all() {
		c, last := condition{d.routeSet, d.prohibited, d.restricted, d.want, d.group, d.t11, d.state, d.offered}, &recent[d.id]
		if last.condition != c {
			number, known := numbers[c]
			if !known {
				number = uint32(len(t.Conditions))
				numbers[c], t.Conditions = number, append(t.Conditions, s.saveCondition(d))
			}
			last.condition, last.number = c, number
		}
		list := &t.Configured
		if d.learnt {
			list = &t.Learnt
		}
		*list = binary.LittleEndian.AppendUint64(*list, uint64(last.number)<<32|uint64(d.key))
	}
	for d, c := range s.congested {
		t.Congested = append(t.Congested, savedCongestion{d.key, c.level, c.source, c.tested, c.second, c.timer})
	}
}

func (s *saver) saveCondition(d *destination) savedCondition {
	c := savedCondition{Prohibited: d.prohibited, Restricted: d.restricted, Want: s.groupNumber(d.want), Group: s.groupNumber(d.group),
		T11: d.t11, State: d.state, Offered: d.offered}
	for _, r := range d.routes {
		c.Routes = append(c.Routes, savedRoute{s.viaNumber(r.via), r.mask, r.rank})
	}
	return c
}

// translation is a saved condition in terms of one of the new node's route sets.
type translation struct {
	condition
	changed, hadOutlet bool
}

// tableRestorer gives each destination the condition that its traffic was in. Start moves that to the new routes.
type tableRestorer struct {
	*restorer
	entries []entry        // for the index, which takes them fastest all together
	recent  []translation  // by condition
	others  map[key]uint32 // the conditions of the ranges and of what was learnt; made when a destination is new
}

func (r *restorer) restoreTable() {
	saved := &r.saved.Table
	t := tableRestorer{restorer: r, entries: make([]entry, 0, len(r.destinations)), recent: make([]translation, len(saved.Conditions))}
	var unmatched []byte
	rest := saved.Configured
	for d := range r.all() {
		found := false
		for ; len(rest) > 0 && !found; rest = rest[recordOctets:] {
			k, c := record(rest)
			if found = k == d.key; found {
				t.apply(d, c, false)
			} else if compareKeys(k, d.key) > 0 {
				break
			} else {
				unmatched = append(unmatched, rest[:recordOctets]...)
			}
		}
		if !found {
			t.introduce(d)
		}
	}
	removed := slices.Collect(slices.Chunk(append(unmatched, rest...), recordOctets))
	all := slices.AppendSeq(removed, slices.Chunk(saved.Learnt, recordOctets))
	slices.SortStableFunc(all, func(a, b []byte) int { return cmp.Compare(b[3], a[3]) }) // by mask
	for _, b := range all {
		t.keep(record(b))
	}
	r.index.update(t.entries)
	r.compacted = saved.Compacted
	for _, c := range saved.Congested {
		if d := r.destinations[c.Key]; d != nil {
			r.congested[d] = &congestion{level: c.Level, source: c.Source, tested: c.Tested, timer: c.Timer, second: c.Second}
		}
	}
}

func (t *tableRestorer) apply(d *destination, number uint32, isNew bool) {
	c := t.translate(number, d.routeSet)
	d.prohibited, d.restricted, d.want, d.group, d.t11, d.state, d.offered = c.prohibited, c.restricted, c.want, c.group, c.t11, c.state, c.offered
	if d.group != nil {
		t.entries = append(t.entries, entry{d.key, d.group.id})
	}
	if c.changed || isNew {
		t.resumption.changed = append(t.resumption.changed, change{d, c.hadOutlet})
	}
}

func (t *tableRestorer) translate(number uint32, rs *routeSet) *translation {
	c := &t.recent[number]
	if c.routes == rs {
		return c
	}
	s := &t.saved.Table.Conditions[number]
	*c = translation{condition: condition{routes: rs, want: t.old[s.Want], group: t.old[s.Group], t11: s.T11, state: s.State, offered: s.Offered},
		changed: len(s.Routes) != len(rs.routes) || s.Want != s.Group || t.saved.Transfer != t.cfg.Transfer}
	for i, r := range s.Routes {
		v := t.oldVias[r.Via]
		c.prohibited |= rs.bit(v) * (s.Prohibited >> i & 1)
		c.restricted |= rs.bit(v) * (s.Restricted >> i & 1)
		c.changed, c.hadOutlet = c.changed || rs.routes[i] != route{v, r.Mask, r.Rank}, c.hadOutlet || v.set == nil
	}
	return c
}

// introduce starts a newly configured destination as the longest match for it was.
func (t *tableRestorer) introduce(d *destination) {
	if t.others == nil {
		t.others = map[key]uint32{}
		for b := range slices.Chunk(t.saved.Table.Configured, recordOctets) {
			k, c := record(b)
			if k.mask() == 0 {
				break
			}
			t.others[k] = c
		}
		for b := range slices.Chunk(t.saved.Table.Learnt, recordOctets) {
			k, c := record(b)
			t.others[k] = c
		}
	}
	for mask := d.key.mask(); len(t.others) > 0 && int(mask) < len(t.byMask); mask++ {
		if c, found := t.others[keyOf(d.key.span().PointCode, mask)]; found {
			t.apply(d, c, true)
			return
		}
	}
	t.resumption.changed = append(t.resumption.changed, change{d, d.hasOutlet})
}

// keep restores a destination that is not configured as part of the range that covers it. So the traffic of a route
// that was removed moves to a wider one under control.
func (t *tableRestorer) keep(k key, number uint32) {
	switch wider := t.covering(k.span().PointCode, k.mask()); {
	case wider == nil:
		c := t.translate(number, &routeSet{})
		t.resumption.gone = append(t.resumption.gone,
			&destination{routeSet: &routeSet{hasOutlet: c.hadOutlet}, key: k, want: c.want, state: c.state, offered: c.offered})
	case wider.key != k:
		d := &destination{routeSet: wider.routeSet, key: k, learnt: true}
		t.learnt++
		t.insert(d)
		t.apply(d, number, false)
	}
}
