package gtt

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/spangate/spangate/control/sccp"
)

// Builder makes a table. Its zero value has no rules.
type Builder struct {
	table  Table
	groups map[selector]*pile
	added  int
	// joined has the result that two make together.
	joined map[[2]uint32]uint32
}

// Add adds a rule that has at least one destination. A weight of 0 counts as 1.
func (b *Builder) Add(o Origin, r *Rule, to ...Destination) error {
	s, err := newScreen(r.Allow, r.Deny)
	if err != nil {
		return err
	}
	index, err := b.result(&o, r, s, slices.Clone(to))
	if err != nil {
		return err
	}
	return b.insert(b.group(r.Selector), &r.Prefix, index, 0)
}

// Table returns the table, and leaves the builder empty.
func (b *Builder) Table() *Table {
	t := b.table
	t.groups = make(map[selector]*prefixes, len(b.groups))
	for s, group := range b.groups {
		t.groups[s] = group.sorted()
	}
	*b = Builder{}
	t.shapes = slices.DeleteFunc(slices.Clone(precedence), func(s selector) bool { return !slices.Contains(t.shapes, s) })
	return &t
}

func (b *Builder) group(f Fields) *pile {
	t := &b.table
	values, shape := f.pack()
	if b.groups == nil {
		b.groups = map[selector]*pile{}
	}
	if b.groups[values] == nil {
		b.groups[values] = &pile{}
	}
	if !slices.Contains(t.shapes, shape) {
		t.shapes = append(t.shapes, shape)
	}
	return b.groups[values]
}

// result keeps to, and returns an index of the table's results.
func (b *Builder) result(o *Origin, r *Rule, s *screen, to []Destination) (uint32, error) {
	if r.MaxDigits != 0 && r.Add.Len() > int(r.MaxDigits) {
		return 0, fmt.Errorf("add has %d digits, and max_digits is %d; raise that", r.Add.Len(), r.MaxDigits)
	}
	set, _ := r.Set.pack()
	return b.keep(&result{to, s, o, edit{set, r.Strip, r.MaxDigits, r.Add}})
}

func (b *Builder) keep(r *result) (uint32, error) {
	if len(r.to) == 0 || len(r.to) > MaxDestinations {
		return 0, fmt.Errorf("the rule has %d destinations; give it 1 to %d", len(r.to), MaxDestinations)
	}
	for i := range r.to {
		d := &r.to[i]
		d.Weight = max(d.Weight, 1)
		if slices.ContainsFunc(r.to[:i], func(o Destination) bool { return o.AS == d.AS && o.PointCode == d.PointCode && o.SSN == d.SSN }) {
			return 0, errors.New("the same destination is given twice; remove one")
		}
	}
	slices.SortStableFunc(r.to, func(a, b Destination) int { return cmp.Compare(a.Priority, b.Priority) })
	b.table.results = append(b.table.results, r)
	return uint32(len(b.table.results) - 1), nil
}

// insert makes the rows of one file that have the same selector and prefix into one rule.
func (b *Builder) insert(group *pile, prefix *sccp.Digits, index, row uint32) error {
	if err := checkPrefix(prefix); err != nil {
		return err
	}
	if b.added++; b.added > maxRules {
		return fmt.Errorf("the network has more than %d rules; join some, with shorter prefixes", maxRules)
	}
	first, taken := group.get(prefix)
	if !taken {
		group.set(prefix, entry{index, row})
		b.table.count++
		return nil
	}
	both, err := b.join(first.value, index)
	if err != nil {
		return fmt.Errorf("the prefix %q is also at %s, and %w", *prefix, b.table.results[first.value].origin.where(first.row), err)
	}
	group.set(prefix, entry{both, first.row})
	return nil
}

func (b *Builder) join(first, second uint32) (uint32, error) {
	if both, ok := b.joined[[2]uint32{first, second}]; ok {
		return both, nil
	}
	x, y := b.table.results[first], b.table.results[second]
	switch {
	case x.origin != y.origin:
		return 0, errors.New("has the same tt, np and nai there; remove one of the two")
	case x.edit != y.edit || x.screen != y.screen:
		return 0, errors.New("the two differ in more than their destination; make their other cells the same")
	}
	both, err := b.keep(&result{slices.Concat(x.to, y.to), x.screen, x.origin, x.edit})
	if err != nil {
		return 0, err
	}
	remember(&b.joined, [2]uint32{first, second}, both)
	return both, nil
}

// remember adds to a cache, and starts it afresh once it is large: a file whose rows all differ gains nothing from it.
func remember[K comparable, V uint32 | meaning](cache *map[K]V, key K, value V) {
	const most = 1 << 16
	if *cache == nil || len(*cache) == most {
		*cache = map[K]V{}
	}
	(*cache)[key] = value
}

func checkPrefix(d *sccp.Digits) error {
	if d.Len() > MaxPrefix {
		return fmt.Errorf("the prefix %q has more than %d digits; shorten it", *d, MaxPrefix)
	}
	return nil
}

func newScreen(allow, deny []sccp.Digits) (*screen, error) {
	if len(allow)+len(deny) == 0 {
		return nil, nil //nolint:nilnil // a nil screen lets all pass
	}
	var listed pile
	for allowed, list := range [][]sccp.Digits{deny, allow} {
		for j := range list {
			if err := checkPrefix(&list[j]); err != nil {
				return nil, err
			}
			if e, twice := listed.get(&list[j]); twice && e.value != uint32(allowed) {
				return nil, fmt.Errorf("%q is in both allow_calling and deny_calling; remove it from one", list[j])
			}
			listed.set(&list[j], entry{value: uint32(allowed)})
		}
	}
	return &screen{listed.sorted(), len(allow) > 0}, nil
}
