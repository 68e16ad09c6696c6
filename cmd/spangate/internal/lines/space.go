package lines

import (
	"cmp"
	"slices"

	"github.com/spangate/spangate/dataplane/port"
)

// slots gives out the lowest numbers that are free, which keeps the bells short.
type slots struct {
	used []bool
	next int
}

func newSlots(n int) slots { return slots{used: make([]bool, n)} }

func (s *slots) take() (slot int, ok bool) {
	for ; s.next < len(s.used); s.next++ {
		if !s.used[s.next] {
			s.used[s.next] = true
			return s.next, true
		}
	}
	return 0, false
}

// space is what is free for links in the shared memory.
type space struct {
	slots slots
	gaps  []gap
	// first has, for each size of rings, the first gap that may hold it. Gaps only
	// shrink and sizes are few, so placing any number of links takes linear time.
	first map[int]int
}

type gap struct{ from, to int }

// newSpace may reorder taken.
func newSpace(taken []port.LinkLayout) *space {
	s := &space{slots: newSlots(port.LinkSlots), first: map[int]int{}}
	slices.SortFunc(taken, func(a, b port.LinkLayout) int { return cmp.Compare(a.Place.Offset, b.Place.Offset) })
	from := 0
	for _, l := range taken {
		s.slots.used[l.Place.Slot] = true
		if l.Place.Offset > from {
			s.gaps = append(s.gaps, gap{from, l.Place.Offset})
		}
		from = l.Place.Offset + l.Size()
	}
	s.gaps = append(s.gaps, gap{from, port.RingSpace})
	return s
}

// place gives a link a slot, and the first gap that holds its rings.
func (s *space) place(l *port.LinkLayout) (ok bool) {
	size := l.Size()
	for i := s.first[size]; i < len(s.gaps); i++ {
		if g := &s.gaps[i]; g.to-g.from >= size {
			s.first[size], l.Place.Offset = i, g.from
			g.from += size
			l.Place.Slot, ok = s.slots.take()
			return ok
		}
	}
	return false
}
