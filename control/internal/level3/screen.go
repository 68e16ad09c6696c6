package level3

import (
	"slices"

	"github.com/spangate/spangate/control/mtp3"
)

// Screen decides which labels a sender may use (Q.705 §8). A nil Screen admits all.
type Screen struct {
	rules     []Rule
	counts    []uint64
	otherwise bool
}

// NewScreen returns nil if there are no rules.
func NewScreen(rules []Rule) *Screen {
	if len(rules) == 0 {
		return nil
	}
	allows := slices.ContainsFunc(rules, func(r Rule) bool { return r.Allow })
	return &Screen{rules: rules, counts: make([]uint64, len(rules)+1), otherwise: !allows}
}

// Admits applies the first rule that matches. With none, it refuses if any rule allows.
func (s *Screen) Admits(m *mtp3.MSU) bool {
	if s == nil {
		return true
	}
	for i := range s.rules {
		r := &s.rules[i]
		if among(r.OPC, m.OPC) && among(r.DPC, m.DPC) && (len(r.SI) == 0 || slices.Contains(r.SI, m.SI)) {
			s.counts[i]++
			return r.Allow
		}
	}
	s.counts[len(s.rules)]++
	return s.otherwise
}

// Counts returns how many messages each rule matched, and last how many matched none.
func (s *Screen) Counts() []uint64 {
	if s == nil {
		return nil
	}
	return slices.Clone(s.counts)
}

// SetCounts goes on from what Counts gave. It is ignored by a nil Screen, or if the length differs.
func (s *Screen) SetCounts(counts []uint64) {
	if s != nil && len(counts) == len(s.counts) {
		copy(s.counts, counts)
	}
}

// SavedScreen is a screen's counts, with the rules that they are of.
type SavedScreen struct {
	Rules  []Rule
	Counts []uint64
}

// Save returns the screen's state.
func (s *Screen) Save() SavedScreen {
	if s == nil {
		return SavedScreen{}
	}
	return SavedScreen{s.rules, s.Counts()}
}

// Restore takes over the counts if the rules are the same, and reports whether they are.
func (s *Screen) Restore(saved SavedScreen) bool {
	same := s != nil && slices.EqualFunc(s.rules, saved.Rules, func(a, b Rule) bool {
		return a.Allow == b.Allow && slices.Equal(a.OPC, b.OPC) && slices.Equal(a.DPC, b.DPC) && slices.Equal(a.SI, b.SI)
	})
	if same {
		s.SetCounts(saved.Counts)
	}
	return same
}

func among(ranges []mtp3.Range, pc mtp3.PointCode) bool {
	return len(ranges) == 0 || slices.ContainsFunc(ranges, func(r mtp3.Range) bool { return r.Contains(pc) })
}
