package level3

import (
	"math/bits"
	"slices"

	"github.com/spangate/spangate/control/mtp3"
)

// key is a range, with its wild bits clear. It is never zero.
type key uint32

func keyOf(pc mtp3.PointCode, mask uint8) key { return key(mask+1)<<24 | key(pc>>mask<<mask) }

func (k key) mask() uint8 { return uint8(k>>24) - 1 }

func (k key) span() mtp3.Range {
	return mtp3.Range{PointCode: mtp3.PointCode(k & 0xffffff), Mask: k.mask()}
}

// index finds the longest match, with one look in a hash table for each mask in use. It is a cuckoo
// table: a key is in one of two places, and both are read without a branch, so that the time does not
// grow with the load. An entry names a group, so that routing a message does not touch its destination.
type index struct {
	entries []entry
	used    int
	masks   []uint8 // ascending
}

type entry struct {
	key   key
	group uint32 // a group's id, or 0 if the destination must be asked
}

// maxEvictions is how many entries one insertion may move before the table grows.
const maxEvictions = 100

func (x *index) places(k key) (first, second *entry) {
	high, low := bits.Mul64(uint64(k)*0x9e3779b97f4a7c15, 0xd6e8feb86659fd93)
	hash, last := high^low, uint64(len(x.entries)-1)
	return &x.entries[hash&last], &x.entries[hash>>32&last]
}

// ifEqual returns all ones if two keys are the same, and otherwise 0.
func ifEqual(a, b key) uint32 { return uint32((uint64(a^b) - 1) >> 32) }

// find returns the narrowest range that has a point code and at least a mask, or the zero entry.
func (x *index) find(pc mtp3.PointCode, least uint8) entry {
	for _, mask := range x.masks {
		k := keyOf(pc, mask)
		a, b := x.places(k)
		if inA, inB := ifEqual(a.key, k), ifEqual(b.key, k); inA|inB != 0 && mask >= least {
			return entry{k, a.group&inA | b.group&inB}
		}
	}
	return entry{}
}

func (x *index) set(k key, group uint32) {
	if x.used > 0 {
		if a, b := x.places(k); a.key == k {
			a.group = group
			return
		} else if b.key == k {
			b.group = group
			return
		}
	}
	if i, found := slices.BinarySearch(x.masks, k.mask()); !found {
		x.masks = slices.Insert(x.masks, i, k.mask())
	}
	if x.used++; 5*x.used > 2*len(x.entries) {
		x.grow()
	}
	x.insert(entry{k, group})
}

// update is set for keys that are there. It has no branch, so that their cache misses overlap.
func (x *index) update(entries []entry) {
	for _, e := range entries {
		a, b := x.places(e.key)
		a.group ^= (a.group ^ e.group) & ifEqual(a.key, e.key)
		b.group ^= (b.group ^ e.group) & ifEqual(b.key, e.key)
	}
}

func (x *index) insert(e entry) {
	for ; ; x.grow() {
		var left *entry
		for range maxEvictions {
			place, other := x.places(e.key)
			if place == left {
				place = other
			}
			if e, *place, left = *place, e, place; e.key == 0 {
				return
			}
		}
	}
}

func (x *index) grow() {
	old := x.entries
	x.entries = make([]entry, max(64, 2*len(old)))
	for _, e := range old {
		if e.key != 0 {
			x.insert(e)
		}
	}
}
