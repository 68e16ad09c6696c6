package config

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// verdict is the outcome of reading a value. All but good have been reported.
type verdict uint8

const (
	good verdict = iota
	wrong
)

// codec is a type of value: how it is read from TOML, and written as JSON.
type codec[V any] struct {
	wants string // completes "set it to"
	kinds []kind
	parse func(*node, *problems) (V, verdict)
	json  func(V) []byte
	parts parts
}

func (c codec[V]) read(n *node, found *problems) (zero V, _ verdict) {
	switch {
	case n.kind == kindBroken:
	case slices.Contains(c.kinds, n.kind):
		return c.parse(n, found)
	case n.kind == kindString && !slices.Contains(c.kinds, kindList) && !slices.Contains(c.kinds, kindTable):
		found.add(n, "%s is text; set it to %s, without quotes", n.shown(), c.wants)
	default:
		found.add(n, "%s is of the wrong type; set it to %s", n.shown(), c.wants)
	}
	return zero, wrong
}

// scalar makes a codec from a function that returns a value, or what is wrong with n.
func scalar[V any](wants string, kinds []kind, convert func(n *node) (V, string), json func(V) []byte) codec[V] {
	return codec[V]{wants, kinds, func(n *node, found *problems) (V, verdict) {
		v, fault := convert(n)
		if fault != "" {
			found.add(n, "%s %s; set it to %s", n.shown(), fault, wants)
			return v, wrong
		}
		return v, good
	}, json, parts{}}
}

// faultIf is the fault of a scalar that has only one.
func faultIf(bad bool, fault string) string {
	if bad {
		return fault
	}
	return ""
}

const outOfRange = "is out of range"

type whole interface {
	~int | ~uint8 | ~uint16 | ~uint32
}

func integer[V whole](least, most V) codec[V] {
	return integerWhere[V](fmt.Sprintf("a whole number from %d to %d", least, most),
		func(v int64) bool { return v >= int64(least) && v <= int64(most) })
}

func integerWhere[V whole](wants string, allowed func(int64) bool) codec[V] {
	return scalar(wants, []kind{kindInteger}, func(n *node) (V, string) {
		v, ok := n.integer()
		return V(v), faultIf(!ok || !allowed(v), outOfRange)
	}, func(v V) []byte { return strconv.AppendInt(nil, int64(v), 10) })
}

var probability = scalar("a number from 0 to 1, such as 1e-6", []kind{kindFloat, kindInteger}, func(n *node) (float64, string) {
	v, err := strconv.ParseFloat(strings.ReplaceAll(n.text, "_", ""), 64)
	return max(v, 0), faultIf(err != nil || !(v >= 0 && v <= 1), outOfRange) // NaN fails both
}, func(v float64) []byte { return strconv.AppendFloat(nil, v, 'g', -1, 64) })

var boolean = scalar("true or false", []kind{kindBool},
	func(n *node) (bool, string) { return n.text == "true", "" },
	func(v bool) []byte { return strconv.AppendBool(nil, v) })

// duration takes least to most. With a least of 1, that is any time above zero.
func duration(least, most time.Duration) codec[time.Duration] {
	wants := fmt.Sprintf("a time in quotes, with its unit, from %q to %q", durationText(least), durationText(most))
	if least == 1 {
		wants = fmt.Sprintf(`a time in quotes, such as "500ms" or "2s", above zero and at most %q`, durationText(most))
	}
	return scalar(wants, []kind{kindString, kindInteger, kindFloat}, func(n *node) (time.Duration, string) {
		v, err := time.ParseDuration(n.text)
		switch {
		case n.kind != kindString:
			return 0, "has no unit"
		case err != nil:
			return 0, "is not a time"
		}
		return v, faultIf(v < least || v > most, outOfRange)
	}, func(v time.Duration) []byte { return jsonString(durationText(v)) })
}

// durationText writes an hour as "1h", not "1h0m0s".
func durationText(d time.Duration) string {
	if d > 0 && d%time.Hour == 0 {
		return strings.TrimSuffix(d.String(), "0m0s")
	}
	return d.String()
}

// text takes a string in which fault finds nothing. An empty one is left out of JSON.
func text(wants string, fault func(string) string) codec[string] {
	return omitZero(scalar(wants, []kind{kindString},
		func(n *node) (string, string) { return n.text, fault(n.text) }, jsonString))
}

// reference takes the name of another table, which is looked up once all are read.
func reference(table string) codec[string] {
	return omitZero(scalar("the name of a table ["+table+".NAME], in quotes", []kind{kindString}, func(n *node) (string, string) {
		n.text = canonical(n.text) // the look-up goes by the node
		return n.text, faultIf(n.text == "", "is empty")
	}, jsonString))
}

// choice takes one of values, in any case.
func choice[V comparable](values []V) codec[V] {
	names := make([]string, len(values))
	for i, v := range values {
		names[i] = fmt.Sprint(v)
	}
	wants := either(names)
	return codec[V]{wants, []kind{kindString}, func(n *node, found *problems) (zero V, _ verdict) {
		word := strings.ToLower(n.text)
		if i := slices.Index(names, word); i >= 0 {
			return values[i], good
		}
		found.add(n, "%s is not %s; %s", n.shown(), wants, found.suggest(word, names, "use one of those"))
		return zero, wrong
	}, func(v V) []byte { return jsonString(fmt.Sprint(v)) }, parts{}}
}

// list takes from least to most different items.
func list[V comparable](wants string, item codec[V], least, most int) codec[[]V] {
	return codec[[]V]{wants, []kind{kindList}, func(n *node, found *problems) ([]V, verdict) {
		switch {
		case len(n.items) < least:
			found.add(n, "the list is empty; set it to %s", wants)
			return nil, wrong
		case len(n.items) > most:
			found.add(n, "the list has %d items; keep it to %d", len(n.items), most)
			return nil, wrong
		}
		var values []V
		outcome, seen := good, make(map[V]bool, len(n.items))
		for _, c := range n.items {
			switch v, result := item.read(c, found); {
			case result != good:
				outcome = result
			case seen[v]:
				found.add(c, "%s is listed twice; remove one", c.shown())
				outcome = wrong
			default:
				values, seen[v] = append(values, v), true
			}
		}
		return values, outcome
	}, func(values []V) []byte {
		items := make([][]byte, len(values))
		for i, v := range values {
			items[i] = item.json(v)
		}
		return fmt.Appendf(nil, "[%s]", bytes.Join(items, []byte(",")))
	}, parts{item: new(item.shape())}}
}

// optional tells a key that is absent from one that is zero.
func optional[V any](c codec[V]) codec[*V] {
	return codec[*V]{c.wants, c.kinds, func(n *node, found *problems) (*V, verdict) {
		v, result := c.parse(n, found)
		return &v, result
	}, func(v *V) []byte {
		if v == nil {
			return nil
		}
		return c.json(*v)
	}, c.parts}
}

// omitZero leaves the zero value out of JSON.
func omitZero[V comparable](c codec[V]) codec[V] {
	write := c.json
	c.json = func(v V) []byte {
		var zero V
		if v == zero {
			return nil
		}
		return write(v)
	}
	return c
}

// oneOrMore lets a single item stand for a list of one. An empty list is left out of JSON.
func oneOrMore[V comparable](wants string, item codec[V], most int) codec[[]V] {
	many := list(wants, item, 1, most)
	return codec[[]V]{wants, append(slices.Clone(item.kinds), kindList), func(n *node, found *problems) ([]V, verdict) {
		if n.kind == kindList {
			return many.parse(n, found)
		}
		v, result := item.parse(n, found)
		return []V{v}, result
	}, func(values []V) []byte {
		if len(values) == 0 {
			return nil
		}
		return many.json(values)
	}, parts{item: many.parts.item, keys: item.parts.keys}}
}

// nested takes a table as the value of a key. check, unless it is nil, finds keys that do not go together.
func nested[V any](wants string, t table[V], check func(*entry[V])) codec[V] {
	var zero V
	return nestedFrom(zero, wants, t, check)
}

// nestedFrom is nested for a table whose defaults are in a value.
func nestedFrom[V any](initial V, wants string, t table[V], check func(*entry[V])) codec[V] {
	return codec[V]{wants, []kind{kindTable}, func(n *node, found *problems) (zero V, _ verdict) {
		before := found.count()
		e := t.read(n, initial, found)
		if check != nil {
			check(e)
		}
		if found.count() > before || len(e.failed) > 0 {
			return zero, wrong
		}
		return e.value, good
	}, func(v V) []byte { return t.json(&v) }, parts{keys: t.shapes}}
}

// named takes one of the words, in any case. JSON has the first word of a value.
func named[V comparable](words []string, values []V) codec[V] {
	word := choice(words)
	return codec[V]{word.wants, word.kinds, func(n *node, found *problems) (zero V, _ verdict) {
		w, result := word.parse(n, found)
		if result != good {
			return zero, result
		}
		return values[slices.Index(words, w)], good
	}, func(v V) []byte { return jsonString(words[slices.Index(values, v)]) }, parts{}}
}
