package config

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// shape is what a value may be written as.
type shape struct {
	kinds []kind
	parts
}

type parts struct {
	item *shape                  // of a list
	keys func() map[string]shape // of a table
}

func (c codec[V]) shape() shape { return shape{c.kinds, c.parts} }
func (s shape) may(k kind) bool { return slices.Contains(s.kinds, k) }

func (s shape) inner() map[string]shape {
	if s.keys == nil {
		return nil
	}
	return s.keys()
}

// shapes joins the keys that have one name in different scopes.
func (t *table[T]) shapes() map[string]shape {
	all := map[string]shape{}
	for _, k := range t.keys {
		name, _ := k.declared()
		s := k.shape()
		if other, twin := all[name]; twin && other.keys != nil {
			keys := other.inner()
			maps.Copy(keys, s.inner())
			s.keys = func() map[string]shape { return keys }
		}
		all[name] = s
	}
	return all
}

// shapeAt is the zero shape for what is not a table or a key.
func shapeAt(table string, path []string) shape {
	d := new(Config).defined()
	s := shape{parts: parts{keys: map[string]func() map[string]shape{
		"dataplane": dataplaneTable.shapes, "span": spanTable.shapes, "link": linkTable.shapes, "endpoint": endpointTable.shapes,
		"asp": d.aspTable().shapes, "as": d.asTable().shapes, "network": networkTable.shapes, "linkset": d.linkSetTable().shapes,
		"gateway": d.gatewayTable().shapes, "route": d.routeTable().shapes, "gtt": d.gttTable().shapes,
	}[table]}}
	for _, key := range path {
		s = s.inner()[key]
	}
	return s
}

// Keys lists, sorted, every key that an entry of a table such as "link" can have, or with a path those within one of its keys.
func Keys(table string, path ...string) []string {
	return slices.Sorted(maps.Keys(shapeAt(table, path).inner()))
}

// Literal spells in TOML a key's value as it is typed on a command line, where strings need no quotes, and lists no brackets.
// The result is one well-formed value, though perhaps not one that the key takes.
func Literal(table string, path []string, typed string) string {
	return shapeAt(table, path).literal(typed, maxDepth)
}

var (
	typedInteger = regexp.MustCompile(`^(-?(0|[1-9]\d*)|0x[[:xdigit:]]+)$`)
	typedFloat   = regexp.MustCompile(`^-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?$`)
)

func (s shape) literal(typed string, depth int) string {
	typed = strings.TrimSpace(typed)
	within := func(open, shut string) bool {
		return len(typed) > 1 && depth > 0 && strings.HasPrefix(typed, open) && strings.HasSuffix(typed, shut)
	}
	list := func(items []string) string {
		for i := range items {
			items[i] = s.item.literal(items[i], depth-1)
		}
		return "[" + strings.Join(items, ", ") + "]"
	}
	switch items := splitAtCommas(typed); {
	case s.item != nil && within("[", "]"):
		return list(splitAtCommas(typed[1 : len(typed)-1]))
	case s.item != nil && (len(items) != 1 || len(s.kinds) == 1):
		return list(items)
	case s.keys != nil && within("{", "}"):
		var pairs []string
		for _, item := range splitAtCommas(typed[1 : len(typed)-1]) {
			key, value, _ := strings.Cut(item, "=")
			key = strings.Trim(key, ` "'`)
			inner, known := s.inner()[key]
			if !known {
				key = Quote(key)
			}
			pairs = append(pairs, " "+key+" = "+inner.literal(value, depth-1))
		}
		return "{" + strings.Join(pairs, ",") + " }"
	case within(`"`, `"`), within("'", "'"):
		return Quote(typed[1 : len(typed)-1])
	case s.may(kindBool) && (strings.EqualFold(typed, "true") || strings.EqualFold(typed, "false")):
		return strings.ToLower(typed)
	case s.may(kindInteger) && typedInteger.MatchString(typed), s.may(kindFloat) && typedFloat.MatchString(typed):
		return typed
	}
	return Quote(typed)
}

// splitAtCommas splits at those outside quotes and brackets, and leaves out empty items.
func splitAtCommas(text string) (items []string) {
	var quoted rune
	start, depth := 0, 0
	for i, c := range text {
		switch {
		case c == quoted:
			quoted = 0
		case quoted != 0:
		case c == '"' || c == '\'':
			quoted = c
		case c == '[' || c == '{':
			depth++
		case c == ']' || c == '}':
			depth--
		case c == ',' && depth == 0:
			items, start = append(items, text[start:i]), i+1
		}
	}
	return slices.DeleteFunc(append(items, text[start:]), func(item string) bool { return strings.TrimSpace(item) == "" })
}

// Quote spells a string in TOML.
func Quote(s string) string {
	out := []byte{'"'}
	for _, r := range s {
		switch {
		case r == '"' || r == '\\':
			out = append(out, '\\', byte(r))
		case r < ' ' || r == 0x7f:
			out = fmt.Appendf(out, `\u%04X`, r)
		default:
			out = append(out, string(r)...)
		}
	}
	return string(out) + `"`
}
