// Package rkey is routing keys (RFC 4666 §1.4.2): which messages are for which application server.
package rkey

import (
	"slices"

	"github.com/spangate/spangate/control/mtp3"
)

// MaxForDPC is the most keys of one destination, which are searched in turn.
const MaxForDPC = 256

// Circuits is a range of circuit identification codes, with both its ends.
type Circuits struct{ First, Last uint32 }

// Key matches a message if each of its fields does. An empty list matches anything.
type Key struct {
	DPC mtp3.PointCode
	OPC []mtp3.Range
	SI  []mtp3.ServiceIndicator
	CIC []Circuits
}

// Matches reports whether a message is for the key.
func (k *Key) Matches(v mtp3.Variant, m *mtp3.MSU) bool {
	if m.DPC != k.DPC || len(k.SI) > 0 && !slices.Contains(k.SI, m.SI) ||
		len(k.OPC) > 0 && !slices.ContainsFunc(k.OPC, func(r mtp3.Range) bool { return r.Contains(m.OPC) }) {
		return false
	}
	if len(k.CIC) == 0 {
		return true
	}
	cic, found := v.CIC(m)
	return found && slices.ContainsFunc(k.CIC, func(c Circuits) bool { return c.First <= cic && cic <= c.Last })
}

// Within reports whether every item of each of k's lists lies within one item of the other's.
func (k *Key) Within(other *Key) bool {
	return k.DPC == other.DPC && within(k.OPC, other.OPC, mtp3.Range.Covers) && within(k.SI, other.SI, same) && within(k.CIC, other.CIC, Circuits.covers)
}

// Equal reports whether two keys match the same messages.
func (k *Key) Equal(other *Key) bool { return k.Within(other) && other.Within(k) }

// Conflicts reports whether a message could match both keys, with neither the more specific.
func (k *Key) Conflicts(other *Key) bool {
	overlap := k.DPC == other.DPC && meet(k.SI, other.SI, same) &&
		meet(k.OPC, other.OPC, func(a, b mtp3.Range) bool { return a.Covers(b) || b.Covers(a) }) &&
		meet(k.CIC, other.CIC, func(a, b Circuits) bool { return a.First <= b.Last && b.First <= a.Last })
	return overlap && k.Within(other) == other.Within(k)
}

func same(a, b mtp3.ServiceIndicator) bool { return a == b }

func (c Circuits) covers(other Circuits) bool { return c.First <= other.First && other.Last <= c.Last }

func within[T any](inner, outer []T, covers func(T, T) bool) bool {
	uncovered := func(i T) bool { return !slices.ContainsFunc(outer, func(o T) bool { return covers(o, i) }) }
	return len(outer) == 0 || len(inner) > 0 && !slices.ContainsFunc(inner, uncovered)
}

func meet[T any](as, bs []T, overlap func(T, T) bool) bool {
	return len(as) == 0 || len(bs) == 0 || slices.ContainsFunc(as, func(a T) bool {
		return slices.ContainsFunc(bs, func(b T) bool { return overlap(a, b) })
	})
}
