package gtt

import "github.com/spangate/spangate/control/sccp"

// Table is the rules of one network. It does not change once it is built.
type Table struct {
	// shapes is the combinations of fields that selectors have, the most specific first.
	shapes  []selector
	groups  map[selector]*prefixes // whose values index results
	results []*result
	count   int
}

// selector is [Fields] in a word. Each field has an octet, and a bit in the highest that says that it is given.
type selector uint32

const (
	hasNature selector = 1<<24 | 0xff
	hasPlan   selector = 2<<24 | 0xff<<8
	hasType   selector = 4<<24 | 0xff<<16
)

// precedence has more fields before fewer, and then the translation type before the plan, and that before the nature.
var precedence = []selector{hasType | hasPlan | hasNature, hasType | hasPlan, hasType | hasNature, hasPlan | hasNature, hasType, hasPlan, hasNature, 0}

func selectorOf(t sccp.TranslationType, p sccp.Plan, n sccp.Nature) selector {
	return 7<<24 | selector(t)<<16 | selector(p)<<8 | selector(n)
}

// pack returns the fields, and a mask of those that are given.
func (f Fields) pack() (values, shape selector) {
	var t sccp.Title
	if f.Type != nil {
		t.Type, shape = *f.Type, shape|hasType
	}
	if f.Plan != nil {
		t.Plan, shape = *f.Plan, shape|hasPlan
	}
	if f.Nature != nil {
		t.Nature, shape = *f.Nature, shape|hasNature
	}
	return selectorOf(t.Type, t.Plan, t.Nature) & shape, shape
}

func (s selector) has(field selector) bool { return s&field>>24 != 0 }

// result is all of a rule but its selector and prefix. The rows of a file that differ only in their prefix share one.
type result struct {
	to     []Destination // by priority
	screen *screen       // nil lets all pass
	origin *Origin
	edit   edit
}

// Len is how many rules there are.
func (t *Table) Len() int {
	if t == nil {
		return 0
	}
	return t.count
}

// Find returns the rule with the longest prefix, under the most specific selector that has one for the title. A field that the
// title's form lacks counts as 0, "unknown". The match is valid if the outcome is [Found] or [Screened]. calling may be nil.
func (t *Table) Find(called, calling *sccp.Title) (Match, Outcome) {
	outcome := NoNature
	if t == nil || called.Form == sccp.NoTitle {
		return Match{}, outcome
	}
	fields := selectorOf(called.Type, called.Plan, called.Nature)
	for _, shape := range t.shapes {
		group := t.groups[fields&shape]
		if group == nil {
			continue
		}
		outcome = NoAddress
		if h, found := group.longest(&called.Digits); found {
			m := Match{t.results[h.value], group, h}
			if !m.result.screen.passes(calling) {
				return m, Screened
			}
			return m, Found
		}
	}
	return Match{}, outcome
}

// screen judges calling titles.
type screen struct {
	*prefixes  // 1 for those allowed
	onlyListed bool
}

func (s *screen) passes(calling *sccp.Title) bool {
	if s == nil {
		return true
	}
	if calling != nil && calling.Form != sccp.NoTitle {
		if h, found := s.longest(&calling.Digits); found {
			return h.value == 1
		}
	}
	return !s.onlyListed
}
