package hdlc

import (
	"encoding/binary"
	"math/bits"
)

// In word order the earliest channel bit is bit 0, so that a frame's octets are
// the word's bytes, little-endian. In line order it is the highest. Words are in
// word order unless it is said otherwise.

const (
	flag  = 0x7e
	flags = 0x7e7e7e7e7e7e7e7e
)

// mirror reverses the bits of each byte: line order to word order, and back.
func mirror(w uint64) uint64 { return bits.ReverseBytes64(bits.Reverse64(w)) }

// pack7 closes up the low 7 bits of each byte.
func pack7(w uint64) uint64 {
	w = w&0x007f007f007f007f | w&0x7f007f007f007f00>>1
	w = w&0x00003fff00003fff | w&0x3fff00003fff0000>>2
	return w&0x000000000fffffff | w&0x0fffffff00000000>>4
}

// spread7 puts a one after every 7 of the leading 56 bits of w, in line order.
func spread7(w uint64) uint64 {
	w = w&0xfffffff000000000 | w>>4&0x00000000fffffff0
	w = w&0xfffc0000fffc0000 | w>>2&0x0000fffc0000fffc
	return w&0xfe00fe00fe00fe00 | w>>1&0x00fe00fe00fe00fe | 0x0101010101010101
}

// pack6 closes up the low 6 bits of each byte.
func pack6(w uint64) uint64 {
	w = w&0x003f003f003f003f | w&0x3f003f003f003f00>>2
	w = w&0x00000fff00000fff | w&0x0fff00000fff0000>>4
	return w&0x0000000000ffffff | w&0x00ffffff00000000>>8
}

// spread6 puts two ones after every 6 of the leading 48 bits of w, in line order.
func spread6(w uint64) uint64 {
	w = w&0xffffff0000000000 | w>>8&0x00000000ffffff00
	w = w&0xfff00000fff00000 | w>>4&0x0000fff00000fff0
	return w&0xfc00fc00fc00fc00 | w>>2&0x00fc00fc00fc00fc | 0x0303030303030303
}

// low returns a mask of n bits, for n from 1 to 64.
func low(n uint) uint64 { return ^uint64(0) >> (-n & 63) }

// below returns a mask of n%64 bits.
func below(n uint) uint64 { return 1<<(n&63) - 1 }

// spill returns the bits that w<<(n%64) loses.
func spill(w uint64, n uint) uint64 { return w >> 1 >> (^n & 63) }

// leading returns a mask of the top n%64 bits.
func leading(n uint) uint64 { return ^(^uint64(0) >> (n & 63)) }

// overhang returns the bits that w>>(n%64) loses, at the top.
func overhang(w uint64, n uint) uint64 { return w << 1 << (^n & 63) }

// deposit writes w into p from bit at on, and clears the rest of the next word.
func deposit(p []byte, at uint, w uint64) {
	p = p[at/64*8:][:16]
	binary.LittleEndian.PutUint64(p, binary.LittleEndian.Uint64(p)&below(at)|w<<(at&63))
	binary.LittleEndian.PutUint64(p[8:], spill(w, at))
}

// shiftIn moves the low n bits of w, 1 to 64 of them, into the top of past.
func shiftIn(past, w uint64, n uint) uint64 { return past>>1>>((n-1)&63) | w<<(-n&63) }

// fifthOnes marks each bit of w that ends five ones.
func fifthOnes(w uint64) uint64 {
	two := w & (w << 1)
	return two & (two << 2) & (w << 4)
}

// afterFive marks each bit of w that follows five ones; past precedes w.
func afterFive(w, past uint64) uint64 {
	return fifthOnes(w)<<1 | fifthOnes(w<<5|past>>59)>>4
}

// squeeze removes the marked bits from w.
func squeeze(w, marks uint64) uint64 {
	// Random data seldom has more than three in a word, and removing
	// nothing costs less than a mispredicted branch.
	for {
		w, marks = squeezeFirst(w, marks)
		w, marks = squeezeFirst(w, marks)
		if w, marks = squeezeFirst(w, marks); marks == 0 {
			return w
		}
	}
}

func squeezeFirst(w, marks uint64) (squeezed, others uint64) {
	moved := marks | -marks
	return w ^ (w^w>>1)&moved, marks & (marks - 1) >> 1
}

// widenFirst inserts a zero after the first marked bit of w, if there is one.
func widenFirst(w, marks uint64) (widened, others uint64) {
	return w + w&(marks^-marks), marks & (marks - 1) << 1
}

// oneIf compiles to a flag read, with no branch.
func oneIf(b bool) uint {
	if b {
		return 1
	}
	return 0
}
