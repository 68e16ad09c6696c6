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

// index finds the longest match, with one probe of a hash table for each mask in use. An entry
// is eight octets and names a group, so that routing a message does not touch its destination.
type index struct {
	entries []entry
	shift   uint8
	used    int
	masks   []uint8 // ascending
}

type entry struct {
	key   key
	group uint32 // a group's id, or 0 if the destination must be asked
}

// place returns the entry that has a key, or the empty one that would.
func (x *index) place(k key) *entry {
	for i := uint64(k) * 0x9e3779b97f4a7c15 >> (x.shift & 63); ; i = (i + 1) & uint64(len(x.entries)-1) {
		if e := &x.entries[i]; e.key == k || e.key == 0 {
			return e
		}
	}
}

// find returns the narrowest range that has a point code and at least a mask, or the zero entry.
func (x *index) find(pc mtp3.PointCode, least uint8) entry {
	for _, mask := range x.masks {
		if mask >= least {
			if e := x.place(keyOf(pc, mask)); e.key != 0 {
				return *e
			}
		}
	}
	return entry{}
}

func (x *index) set(k key, group uint32) {
	if 2*x.used >= len(x.entries) {
		old := x.entries
		x.entries = make([]entry, max(64, 2*len(old)))
		x.shift = uint8(64 - bits.TrailingZeros(uint(len(x.entries))))
		for _, e := range old {
			if e.key != 0 {
				*x.place(e.key) = e
			}
		}
	}
	e := x.place(k)
	if e.key == 0 {
		x.used++
		if i, found := slices.BinarySearch(x.masks, k.mask()); !found {
			x.masks = slices.Insert(x.masks, i, k.mask())
		}
	}
	*e = entry{k, group}
}
