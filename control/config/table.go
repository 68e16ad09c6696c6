package config

import (
	"iter"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"
)

// table declares a table of the file, whose keys fill in a T. Reading,
// defaults, errors and JSON all follow from it.
type table[T any] struct {
	name   string
	most   int               // how many [name.NAME] there may be
	keys   []key[T]          // read in this order, so a key may depend on those before it
	barred map[string]string // keys that one might expect, each with its "cause; cure"
}

// key is a [field] of any type.
type key[T any] interface {
	declared() (name string, in scope[T])
	// read takes n, or the default if n is nil.
	read(e *entry[T], n *node) verdict
	// json is nil for a key that has no value.
	json(*T) []byte
	shape() shape
}

// scope limits a key to the tables in which something has one of some values.
// The zero scope is every table.
type scope[T any] struct {
	by     string          // what decides, such as "driver"
	of     func(*T) string // empty if that is itself in error
	values []string
}

func (s scope[T]) holds(v *T) bool { return s.of == nil || slices.Contains(s.values, s.of(v)) }

// field is a key whose value is a V.
type field[T, V any] struct {
	name     string
	codec    codec[V]
	codecFor func(*T) codec[V] // instead of codec
	place    func(*T) *V
	in       scope[T]
	needed   bool
	fallback func(*T) V
	after    func(*T)
}

// declare makes an optional key that leaves its place alone when it is absent.
func declare[T, V any](name string, c codec[V], place func(*T) *V) *field[T, V] {
	return &field[T, V]{name: name, codec: c, place: place}
}

// declareFor makes a key whose values depend on earlier keys.
func declareFor[T, V any](name string, codecFor func(*T) codec[V], place func(*T) *V) *field[T, V] {
	return &field[T, V]{name: name, codecFor: codecFor, place: place}
}

func (f *field[T, V]) codecOf(v *T) codec[V] {
	if f.codecFor != nil {
		return f.codecFor(v)
	}
	return f.codec
}

func (f *field[T, V]) required() *field[T, V]       { f.needed = true; return f }
func (f *field[T, V]) only(s scope[T]) *field[T, V] { f.in = s; return f }

// or gives the default, and orElse one that depends on earlier keys.
func (f *field[T, V]) or(v V) *field[T, V]                { return f.orElse(func(*T) V { return v }) }
func (f *field[T, V]) orElse(def func(*T) V) *field[T, V] { f.fallback = def; return f }

// then runs once the key is read, to set the defaults of a group of later keys.
func (f *field[T, V]) then(after func(*T)) *field[T, V] { f.after = after; return f }

func (f *field[T, V]) declared() (string, scope[T]) { return f.name, f.in }
func (f *field[T, V]) shape() shape                 { return f.codecOf(new(T)).shape() }
func (f *field[T, V]) json(v *T) []byte             { return f.codecOf(v).json(*f.place(v)) }

func (f *field[T, V]) read(e *entry[T], n *node) verdict {
	switch {
	case n != nil:
		v, result := f.codecOf(&e.value).read(n, e.found)
		if result != good {
			return result
		}
		*f.place(&e.value) = v
	case f.needed:
		e.fail(f.name, "missing; set it to %s", f.codecOf(&e.value).wants)
		return wrong
	case f.fallback != nil:
		*f.place(&e.value) = f.fallback(&e.value)
	}
	if f.after != nil {
		f.after(&e.value)
	}
	return good
}

// entry is one table as read. A key in error keeps its zero value and is noted,
// so that no check builds a second error on it.
type entry[T any] struct {
	value  T
	node   *node
	found  *problems
	failed []string
}

func (e *entry[T]) given(key string) bool { return e.node.child(key) != nil }

func (e *entry[T]) sound(keys ...string) bool {
	return !slices.ContainsFunc(keys, func(k string) bool { return slices.Contains(e.failed, k) })
}

func (e *entry[T]) fail(key, format string, args ...any) {
	e.found.add(e.node.at(key), format, args...)
	e.failed = append(e.failed, key)
}

func (t *table[T]) keyNames(v *T) (names []string) {
	for _, k := range t.keys {
		if name, in := k.declared(); in.holds(v) || in.of(v) == "" {
			names = append(names, name)
		}
	}
	return names
}

// misspelled returns the keys that n's unknown keys seem to stand for. Such a
// key is in error, rather than missing or at its default.
func (t *table[T]) misspelled(n *node, found *problems) (meant []string) {
	known := make([]string, len(t.keys))
	for i, k := range t.keys {
		known[i], _ = k.declared()
	}
	for _, c := range n.items {
		if !slices.Contains(known, c.name) && t.barred[c.name] == "" {
			if name, ok := found.nearest(c.name, known); ok {
				meant = append(meant, name)
			}
		}
	}
	return meant
}

func (t *table[T]) read(n *node, initial T, found *problems) *entry[T] {
	e := &entry[T]{value: initial, node: n, found: found}
	taken, meant := make([]string, 0, len(t.keys)), t.misspelled(n, found)
	for _, k := range t.keys {
		name, in := k.declared()
		if !in.holds(&e.value) {
			continue
		}
		taken = append(taken, name)
		if !e.given(name) && slices.Contains(meant, name) {
			e.failed = append(e.failed, name)
		} else if k.read(e, n.child(name)) != good {
			e.failed = append(e.failed, name)
		}
	}
	for _, c := range n.items {
		if !slices.Contains(taken, c.name) && c.kind != kindBroken {
			t.refuse(e, c)
		}
	}
	return e
}

// refuse says why the entry cannot have the key n.
func (t *table[T]) refuse(e *entry[T], n *node) {
	var home scope[T]
	for _, k := range t.keys {
		if name, in := k.declared(); name == n.name {
			home = scope[T]{in.by, in.of, slices.Concat(home.values, in.values)}
		}
	}
	switch {
	case t.barred[n.name] != "":
		e.found.add(n, "%s", t.barred[n.name])
	case home.of == nil && n.kind == kindTable && t.most > 0 && n.origin != byValue:
		e.found.add(n, "unknown table; if the dot is part of the name, write [%s.%s]", t.name, quote(e.node.name+"."+n.name))
	case home.of == nil:
		known := t.keyNames(&e.value)
		e.found.add(n, "unknown key; %s", e.found.suggest(n.name, known, "the keys here are "+strings.Join(known, ", ")))
	case home.of(&e.value) != "":
		e.found.add(n, "this key is for %s %s, not %q; remove it", home.by, either(home.values), home.of(&e.value))
	}
}

// readOne reads a table that has no name of its own, and may be left out.
func (t *table[T]) readOne(root *node, found *problems) T {
	var zero T
	n := root.child(t.name)
	if n == nil || !isTable(n, found, "["+t.name+"]") {
		n = &node{}
	}
	return t.read(n, zero, found).value
}

func isTable(n *node, found *problems, header string) bool {
	if n.kind != kindTable && n.kind != kindBroken {
		found.add(n, "%s is not a table; put the keys under a header %s", n.shown(), header)
	}
	return n.kind == kindTable
}

// eachOf yields the [[name]] tables. plural is what they are, and cure what to do about too many.
func eachOf(root *node, name, plural string, most int, cure string, found *problems) iter.Seq[*node] {
	return func(yield func(*node) bool) {
		all, header := root.at(name), "[["+name+"]]"
		if all.kind != kindList && all.kind != kindBroken {
			found.add(all, "%s is not a list of %s; put the keys of each under a header %s, with two brackets", all.shown(), plural, header)
			return
		}
		for i, n := range all.items {
			if i == most {
				found.add(n, "more than %d %s; %s", most, plural, cure)
				return
			}
			if isTable(n, found, header) && !yield(n) {
				return
			}
		}
	}
}

// section is all the [name.NAME] tables of one name.
type section[T any] struct {
	table   string
	entries []*entry[T] // in the file's order, so that the later of two is blamed for a clash
	names   []string
	byName  map[string]*entry[T] // nil for a name whose table was refused
	refused bool                 // some tables were not read, so an unknown name proves nothing
	found   *problems
}

func (t *table[T]) readAll(root *node, found *problems, named func(string) T) *section[T] {
	s := &section[T]{table: t.name, byName: map[string]*entry[T]{}, found: found}
	all, header := root.child(t.name), "["+t.name+".NAME]"
	if all == nil {
		return s
	}
	if s.refused = !isTable(all, found, header); s.refused {
		return s
	}
	for i, n := range all.items {
		s.byName[n.name] = nil
		if i == t.most {
			found.add(n, "more than %d tables %s; remove some, or share them between gateways", t.most, header)
			s.refused = true
			break
		}
		if !isTable(n, found, header) {
			s.refused = true
		} else if checkName(n, found) {
			e := t.read(n, named(n.name), found)
			s.entries, s.names, s.byName[n.name] = append(s.entries, e), append(s.names, n.name), e
		}
	}
	return s
}

func checkName(n *node, found *problems) bool {
	switch length := utf8.RuneCountInString(n.name); {
	case strings.ContainsRune(n.name, utf8.RuneError):
		found.add(n, "the name %s", notUTF8)
	case length == 0 || length > maxName || !printable(n.name):
		found.add(n, "a name must have 1 to %d printable characters; rename it", maxName)
	default:
		return true
	}
	return false
}

// find returns the entry that the string n names, or nil once it is certain
// that an error has been reported.
func (s *section[T]) find(n *node) *entry[T] {
	e, defined := s.byName[n.text]
	if !defined && !s.refused {
		missing := (&node{parent: &node{}, name: n.text}).path()
		s.found.add(n, "no %s is named %s; %s", s.table, quote(n.text),
			s.found.suggest(n.text, s.names, "add a table ["+s.table+"."+missing+"], or correct the name"))
	}
	return e
}

// sorted returns the values in the order of their names.
func (s *section[T]) sorted() (values []T) {
	for _, name := range slices.Sorted(maps.Keys(s.byName)) {
		if e := s.byName[name]; e != nil {
			values = append(values, e.value)
		}
	}
	return values
}
