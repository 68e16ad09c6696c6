package gtt

import (
	"cmp"
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/spangate/spangate/control/sccp"
)

// prefixes maps prefixes to numbers, and finds the longest that a title has.
//
// With a million, what counts is how often a lookup waits for memory: a trie waits at most of its levels, and a hash table for
// each length. This waits once. The prefixes are sorted into blocks, each of which has all that a title in its range can
// match, and the tree that finds the block is small enough to stay in the cache.
type prefixes struct {
	// tree has the first key of each block in its last level. Each level above has every fanOut'th of the one below.
	tree   [][]key
	blocks []block
	// long has the rare prefixes that no key holds, and bit n of lengths is set if one of them has n digits.
	long    map[sccp.Digits]hit
	lengths uint32
	rows    []uint32 // of each hit's rule; apart, as traffic does not need them
}

const (
	keyDigits = 15
	fanOut    = 16
	blockSize = 42 // to fill eight cache lines
)

// key is up to 15 digits from the highest bits down, and their number in the lowest four. A prefix sorts just before those that extend it.
type key uint64

type block struct {
	count  int
	keys   [blockSize]key
	values [blockSize]uint32
}

// hit is a prefix that was found. at is its index in rows.
type hit struct {
	value, at uint32
	length    int
}

func keyOf(d *sccp.Digits) key {
	const low = 0x0f0f0f0f0f0f0f0f
	var packed [sccp.MaxDigits / 2]byte
	d.AppendBCD(packed[:0])
	swapped := binary.BigEndian.Uint64(packed[:])
	return key(swapped&low<<4|swapped>>4&low)&^0xf | key(min(d.Len(), keyDigits))
}

func (k key) length() int { return int(k & 0xf) }

// begins reports whether k is a prefix of a key that is not below it.
func (k key) begins(other key) bool { return (k^other)&^(^key(0)>>(k&0xf*4)) == 0 }

// rank is how many keys are not above k. It has no branch on them to mispredict.
func rank(keys []key, k key) int {
	above := uint64(0)
	for _, other := range keys {
		_, borrow := bits.Sub64(uint64(k), uint64(other), 0)
		above += borrow
	}
	return len(keys) - int(above)
}

// longest returns the longest prefix of the digits.
func (p *prefixes) longest(d *sccp.Digits) (hit, bool) {
	if p.lengths != 0 {
		if h, found := p.longestLong(d); found {
			return h, true
		}
	}
	k, at := keyOf(d), 0
	for _, level := range p.tree {
		first := at * fanOut
		at = first + rank(level[first:min(first+fanOut, len(level))], k) - 1
	}
	b := p.blocks[at] // a copy, to fetch all its cache lines at once
	for i := rank(b.keys[:b.count], k) - 1; i >= 0; i-- {
		if b.keys[i].begins(k) {
			return hit{b.values[i], uint32(at*blockSize + i), b.keys[i].length()}, true
		}
	}
	return hit{}, false
}

func (p *prefixes) longestLong(d *sccp.Digits) (longest hit, found bool) {
	var prefix sccp.Digits
	for i := range min(d.Len(), MaxPrefix) {
		if prefix.Push(d.At(i)); p.lengths>>prefix.Len()&1 == 0 {
			continue
		}
		if h, ok := p.long[prefix]; ok {
			longest, found = h, true
		}
	}
	return longest, found
}

// pile is prefixes as they are added. Its zero value has none.
type pile struct {
	short map[key]entry
	long  map[sccp.Digits]entry
}

type entry struct{ value, row uint32 }

func (p *pile) get(d *sccp.Digits) (e entry, found bool) {
	if d.Len() <= keyDigits {
		e, found = p.short[keyOf(d)]
	} else {
		e, found = p.long[*d]
	}
	return e, found
}

func (p *pile) set(d *sccp.Digits, e entry) {
	if p.short == nil {
		p.short, p.long = map[key]entry{}, map[sccp.Digits]entry{}
	}
	if d.Len() <= keyDigits {
		p.short[keyOf(d)] = e
	} else {
		p.long[*d] = e
	}
}

type keyed struct {
	key
	entry
}

func (p *pile) sorted() *prefixes {
	all := make([]keyed, 0, len(p.short))
	for k, e := range p.short {
		all = append(all, keyed{k, e})
	}
	slices.SortFunc(all, func(a, b keyed) int { return cmp.Compare(a.key, b.key) })
	s := &prefixes{long: make(map[sccp.Digits]hit, len(p.long))}
	level := s.fill(all)
	for ; len(level) > 1; level = everyNth(level) {
		s.tree = slices.Insert(s.tree, 0, level)
	}
	for d, e := range p.long {
		s.long[d], s.rows = hit{e.value, uint32(len(s.rows)), d.Len()}, append(s.rows, e.row)
		s.lengths |= 1 << d.Len()
	}
	return s
}

// fill makes the blocks, and returns the key at which the range of each begins. A block starts with
// copies of the earlier prefixes that reach into its range.
func (p *prefixes) fill(all []keyed) (firsts []key) {
	expected := len(all)/(blockSize-1) + 1
	p.blocks, p.rows, firsts = make([]block, 1, expected), make([]uint32, 0, min(expected*blockSize, len(all)*2)), []key{0}
	put := func(e keyed) {
		b := &p.blocks[len(p.blocks)-1]
		b.keys[b.count], b.values[b.count], p.rows = e.key, e.value, append(p.rows, e.row)
		b.count++
	}
	var enclosing []keyed
	for _, e := range all {
		enclosing = slices.DeleteFunc(enclosing, func(outer keyed) bool { return !outer.begins(e.key) })
		if p.blocks[len(p.blocks)-1].count == blockSize {
			p.blocks, firsts = append(p.blocks, block{}), append(firsts, e.key)
			for _, outer := range enclosing {
				put(outer)
			}
		}
		put(e)
		enclosing = append(enclosing, e)
	}
	return firsts
}

func everyNth(level []key) (above []key) {
	for i := 0; i < len(level); i += fanOut {
		above = append(above, level[i])
	}
	return above
}
