package config

import (
	"time"

	"github.com/spangate/spangate/lapd"
)

var (
	lapdLink       = forLayer2(LAPD)
	multipointLink = scope[Link]{"access", access, []string{lapd.BasicMultipoint.String()}}
)

func access(l *Link) string {
	if l.Protocol != LAPD {
		return string(l.Protocol)
	}
	return l.LAPD.Access.String()
}

var lapdKeys = []key[Link]{
	declare("access", choice([]lapd.Access{lapd.Primary, lapd.Basic, lapd.BasicMultipoint}),
		func(l *Link) *lapd.Access { return &l.LAPD.Access }).only(lapdLink),
	declare("side", choice([]lapd.Side{lapd.Network, lapd.User}), func(l *Link) *lapd.Side { return &l.LAPD.Side }).
		or(lapd.Network).only(lapdLink).then(func(l *Link) { l.LAPD = lapd.Defaults(l.LAPD.Access, l.LAPD.Side) }),
	declare("sapis", addressSet[lapd.SAPI]("a list of SAPIs from 0 to 62, such as [0, 16]", 62, 4),
		func(l *Link) *lapd.Set[lapd.SAPI] { return &l.LAPD.SAPIs }).only(lapdLink),
	declare("teis", addressSet[lapd.TEI]("a list of fixed TEIs from 0 to 63, such as [0]", 63, 64),
		func(l *Link) *lapd.Set[lapd.TEI] { return &l.LAPD.TEIs }).only(lapdLink),
	declare("t200", timer, func(l *Link) *time.Duration { return &l.LAPD.T200 }).only(lapdLink),
	declare("t203", timer, func(l *Link) *time.Duration { return &l.LAPD.T203 }).only(lapdLink),
	declare("n200", integer(1, 255), func(l *Link) *int { return &l.LAPD.N200 }).only(lapdLink),
	declare("n201", integer(1, 260), func(l *Link) *int { return &l.LAPD.N201 }).only(lapdLink),
	declare("k", integer(1, 127), func(l *Link) *int { return &l.LAPD.K }).only(lapdLink),
	declare("stall", timer, func(l *Link) *time.Duration { return &l.LAPD.Stall }).only(lapdLink),

	someTEI{declare("automatic_teis", integer(0, 63), func(l *Link) *int { return &l.LAPD.AutomaticTEIs }).
		orElse(automaticTEIs).only(multipointLink)},
	declare("t201", timer, func(l *Link) *time.Duration { return &l.LAPD.T201 }).
		orElse(func(l *Link) time.Duration { return l.LAPD.T200 }).only(multipointLink),
	declare("t202", timer, func(l *Link) *time.Duration { return &l.LAPD.T202 }).only(multipointLink),
	declare("n202", integer(1, 255), func(l *Link) *int { return &l.LAPD.N202 }).only(multipointLink),
}

// automaticTEIs is the default: a terminal that is given a TEI asks for no other.
func automaticTEIs(l *Link) int {
	if l.LAPD.Side == lapd.User && l.LAPD.TEIs != 0 {
		return 0
	}
	return l.LAPD.AutomaticTEIs
}

// someTEI is the key automatic_teis, which may be 0 only if there is a fixed TEI.
type someTEI struct{ key[Link] }

func (k someTEI) read(e *entry[Link], n *node) verdict {
	result := k.key.read(e, n)
	if c := &e.value.LAPD; result == good && n != nil && c.AutomaticTEIs == 0 && c.TEIs == 0 && e.sound("teis") {
		e.found.add(n, "0 leaves the link with no TEI; raise it, or list fixed ones in teis")
		return wrong
	}
	return result
}

// addressSet takes a list of SAPIs or TEIs. An empty set is left out of JSON.
func addressSet[T lapd.SAPI | lapd.TEI](wants string, highest, most int) codec[lapd.Set[T]] {
	numbers := list(wants, integer(0, highest), 1, most)
	return omitZero(codec[lapd.Set[T]]{wants, numbers.kinds, func(n *node, found *problems) (set lapd.Set[T], _ verdict) {
		values, result := numbers.parse(n, found)
		for _, v := range values {
			set |= 1 << v
		}
		return set, result
	}, func(set lapd.Set[T]) []byte {
		var values []int
		for v := range set.All() {
			values = append(values, int(v))
		}
		return numbers.json(values)
	}, numbers.parts})
}
