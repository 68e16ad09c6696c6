package gtt

import (
	"encoding/binary"
	"math/bits"

	"github.com/spangate/spangate/control/sccp"
)

// prefixes maps prefixes to numbers, and finds the longest that a title has.
//
// A trie of a million would miss the cache at most of its levels, one after another. This is one hash table for all lengths,
// behind a Bloom filter a sixteenth of its size. The filter is asked about every length at once, with loads that do not wait
// for each other, so that the table itself is usually read once.
type prefixes struct {
	lengths uint32 // bit n is set if some prefix has n digits
	shift   uint8  // takes a hash to its slot
	count   int
	filter  []uint64
	slots   []slot   // at most half are in use
	rows    []uint32 // of each slot's rule; apart, as traffic does not need them
}

// key is the first MaxPrefix digits of a title, the first in the lowest bits.
type key struct {
	head uint64
	tail uint32
}

// slot is a quarter of a cache line.
type slot struct {
	head uint64
	tail uint32
	tag  uint32 // the value, and below it one more than the length; 0 in a free slot
}

const (
	lengthBits   = 5
	headDigits   = 16
	slotsPerWord = 8 // of the filter
)

func (s *slot) length() int   { return int(s.tag%(1<<lengthBits)) - 1 }
func (s *slot) value() uint32 { return s.tag >> lengthBits }

func keyOf(d *sccp.Digits) key {
	var packed [sccp.MaxDigits / 2]byte
	d.AppendBCD(packed[:0])
	return key{binary.LittleEndian.Uint64(packed[:]), binary.LittleEndian.Uint32(packed[headDigits/2:])}
}

// first keeps n digits.
func (k key) first(n int) key {
	if n <= headDigits {
		return key{head: k.head & (1<<uint(4*n) - 1)}
	}
	return key{k.head, k.tail & (1<<uint(4*(n-headDigits)) - 1)}
}

func (k key) hash(n int) uint64 {
	return mix(k.head + (uint64(k.tail)<<lengthBits|uint64(n))*0x9e3779b97f4a7c15)
}

// mix makes each bit of its result depend on all of x.
func mix(x uint64) uint64 {
	x = (x ^ x>>32) * 0xd6e8feb86659fd93
	x = (x ^ x>>32) * 0xd6e8feb86659fd93
	return x ^ x>>32
}

// marks is the bits that a hash sets in its word of the filter.
func marks(hash uint64) uint64 { return 1<<(hash&63) | 1<<(hash>>6&63) | 1<<(hash>>12&63) }

// probe returns the slot that has a prefix, or else the free one where it belongs.
func (p *prefixes) probe(k key, n int) int {
	for i := int(k.hash(n) >> p.shift); ; i = (i + 1) & (len(p.slots) - 1) {
		if s := &p.slots[i]; s.tag == 0 || s.head == k.head && s.tail == k.tail && s.length() == n {
			return i
		}
	}
}

// longest returns the slot of the longest prefix of the digits, or -1.
func (p *prefixes) longest(d *sccp.Digits) int {
	k, likely := keyOf(d), uint32(0)
	for rest := p.lengths & (2<<min(d.Len(), MaxPrefix) - 1); rest != 0; rest &= rest - 1 {
		n := bits.TrailingZeros32(rest)
		hash := k.first(n).hash(n)
		missing := marks(hash) &^ p.filter[hash>>p.shift/slotsPerWord]
		likely |= uint32((missing-1)&^missing>>63) << n // 1 if none is missing; a branch would make the next load wait
	}
	for likely != 0 {
		n := bits.Len32(likely) - 1
		if i := p.probe(k.first(n), n); p.slots[i].tag != 0 {
			return i
		}
		likely &^= 1 << n
	}
	return -1
}

// insert adds a prefix of at most MaxPrefix digits, unless it is there already. It returns its slot.
func (p *prefixes) insert(d *sccp.Digits, value, row uint32) (i int, added bool) {
	if 2*p.count >= len(p.slots) {
		p.grow()
	}
	k := keyOf(d)
	if i = p.probe(k, d.Len()); p.slots[i].tag != 0 {
		return i, false
	}
	p.put(i, slot{k.head, k.tail, value<<lengthBits | uint32(d.Len()+1)}, row)
	p.count++
	p.lengths |= 1 << d.Len()
	return i, true
}

func (p *prefixes) put(i int, s slot, row uint32) {
	hash := key{s.head, s.tail}.hash(s.length())
	p.filter[hash>>p.shift/slotsPerWord] |= marks(hash)
	p.slots[i], p.rows[i] = s, row
}

func (p *prefixes) setValue(i int, value uint32) {
	p.slots[i].tag = value<<lengthBits | p.slots[i].tag%(1<<lengthBits)
}

func (p *prefixes) grow() {
	slots, rows, size := p.slots, p.rows, max(2*len(p.slots), slotsPerWord)
	p.slots, p.rows, p.filter = make([]slot, size), make([]uint32, size), make([]uint64, size/slotsPerWord)
	p.shift = uint8(64 - bits.TrailingZeros(uint(size)))
	for i, s := range slots {
		if s.tag != 0 {
			p.put(p.probe(key{s.head, s.tail}, s.length()), s, rows[i])
		}
	}
}
