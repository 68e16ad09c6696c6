package metrics

import (
	"bufio"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
)

const prefix = "spangate_"

// sink takes samples, family by family, for the library or straight for the text format.
type sink struct {
	metrics chan<- prometheus.Metric
	text    *bufio.Writer // instead

	name, help string
	labels     []string
	counter    bool
	desc       *prometheus.Desc
	headed     bool
}

// family begins one. It is a counter if its name ends in _total, and otherwise a gauge.
func (o *sink) family(name, help string, labels ...string) {
	o.name, o.help, o.labels, o.counter, o.headed = prefix+name, help, labels, strings.HasSuffix(name, "_total"), false
	if o.text == nil {
		o.desc = prometheus.NewDesc(o.name, help, labels, nil)
	}
}

// add takes a value for each of the family's labels.
func (o *sink) add(value float64, labels ...string) {
	kind, word := prometheus.GaugeValue, " gauge\n"
	if o.counter {
		kind, word = prometheus.CounterValue, " counter\n"
	}
	if o.text == nil {
		m, err := prometheus.NewConstMetric(o.desc, kind, value, slices.Clone(labels)...) // cloned, or they would be on the heap for the text too
		if err != nil {
			m = prometheus.NewInvalidMetric(o.desc, err)
		}
		o.metrics <- m
		return
	}
	line := o.text.AvailableBuffer()
	if !o.headed {
		line, o.headed = append(line, "# HELP "+o.name+" "+o.help+"\n# TYPE "+o.name+word...), true
	}
	line = append(line, o.name...)
	separator := byte('{')
	for i, label := range labels {
		line = append(append(append(line, separator), o.labels[i]...), '=', '"')
		line, separator = append(appendEscaped(line, label), '"'), ','
	}
	if len(labels) > 0 {
		line = append(line, '}')
	}
	if line = append(line, ' '); value < 1<<53 && value == float64(int64(value)) {
		line = strconv.AppendInt(line, int64(value), 10)
	} else {
		line = strconv.AppendFloat(line, value, 'g', -1, 64)
	}
	_, _ = o.text.Write(append(line, '\n')) // an error is kept for the flush
}

func appendEscaped(dst []byte, s string) []byte {
	for i := range len(s) {
		switch c := s[i]; c {
		case '\\', '"':
			dst = append(dst, '\\', c)
		case '\n':
			dst = append(dst, '\\', 'n')
		default:
			dst = append(dst, c)
		}
	}
	return dst
}

// addEach adds a sample for each key, as the value of the second label.
func (o *sink) addEach(name string, counts map[string]uint64) {
	if len(counts) == 0 {
		return
	}
	for _, key := range slices.Sorted(maps.Keys(counts)) {
		o.add(float64(counts[key]), name, key)
	}
}

// table is a list of the status, whose entries are told apart by one label.
type table[T any] struct {
	*sink
	label   string
	entries []*T
	nameOf  func(*T) string
}

// tableOf leaves out the entries whose name is given as empty.
func tableOf[T any](o *sink, label string, all []T, nameOf func(*T) string) table[T] {
	t := table[T]{sink: o, label: label, entries: make([]*T, 0, len(all)), nameOf: nameOf}
	for i := range all {
		if nameOf(&all[i]) != "" {
			t.entries = append(t.entries, &all[i])
		}
	}
	return t
}

// one is a family with a sample for each entry.
func (t table[T]) one(name, help string, value func(*T) float64) {
	t.family(name, help, t.label)
	for _, e := range t.entries {
		t.add(value(e), t.nameOf(e))
	}
}

// split is a family with a second label, which has the given values, at most eight.
func (t table[T]) split(name, help, by string, parts []string, values func(*T) row) {
	t.family(name, help, t.label, by)
	for _, e := range t.entries {
		all, entry := values(e), t.nameOf(e)
		for i, part := range parts {
			t.add(all[i], entry, part)
		}
	}
}

// keyed is a family whose second label has the keys of a map.
func (t table[T]) keyed(name, help, by string, counts func(*T) map[string]uint64) {
	t.family(name, help, t.label, by)
	for _, e := range t.entries {
		t.addEach(t.nameOf(e), counts(e))
	}
}

// row is an array, so that it is not allocated.
type row [8]float64

func counts(all ...uint64) (r row) {
	for i, n := range all {
		r[i] = float64(n)
	}
	return r
}

// oneOf has a 1 for the one of states that is.
func oneOf[S ~string](states []string, is S) (r row) {
	if at := slices.Index(states, string(is)); at >= 0 {
		r[at] = 1
	}
	return r
}

func truth(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}

func nameIf(holds bool, name string) string {
	if holds {
		return name
	}
	return ""
}

var directions = []string{"rx", "tx"}
