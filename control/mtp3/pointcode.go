// Package mtp3 has the values of SS7's network layer (Q.704): point codes, routing
// labels and message signal units, in each national variant. Nothing here allocates,
// except to print or read text.
package mtp3

import (
	"fmt"
	"strconv"
	"strings"
)

// Variant fixes the size of point codes and the layout of the routing label.
type Variant uint8

// The variants.
const (
	ITU Variant = iota
	ANSI
	China
	Japan
)

type layout struct {
	name       string
	bits       int
	fields     [3]int // their widths, as a point code is written
	lowFirst   bool   // the first field written is the least significant
	slsBits    int
	labelBytes int
}

var layouts = [...]layout{
	ITU:   {"itu", 14, [3]int{3, 8, 3}, false, 4, 4},
	ANSI:  {"ansi", 24, [3]int{8, 8, 8}, false, 8, 7},
	China: {"china", 24, [3]int{8, 8, 8}, false, 4, 7},
	Japan: {"japan", 16, [3]int{5, 4, 7}, true, 4, 5},
}

func (v Variant) layout() *layout { return &layouts[v&3] }

func (v Variant) String() string { return v.layout().name }

// PointCodeBits is the width of a point code.
func (v Variant) PointCodeBits() int { return v.layout().bits }

// SLSBits is the width of the signalling link selection.
func (v Variant) SLSBits() int { return v.layout().slsBits }

// LabelSize is the length of the routing label in octets.
func (v Variant) LabelSize() int { return v.layout().labelBytes }

// PointCode is the address of a signalling point.
type PointCode uint32

// Holds reports whether a point code fits the variant.
func (v Variant) Holds(pc PointCode) bool { return pc>>v.layout().bits == 0 }

// shift is the position of a written field.
func (l *layout) shift(field int) (n int) {
	for i, width := range l.fields {
		if l.lowFirst && i < field || !l.lowFirst && i > field {
			n += width
		}
	}
	return n
}

// Format writes a point code in the variant's usual notation: 3-8-3 bits for ITU,
// 8-8-8 for ANSI and China, and Japan's 5-4-7 with the least significant first.
func (v Variant) Format(pc PointCode) string {
	if !v.Holds(pc) {
		return strconv.FormatUint(uint64(pc), 10)
	}
	l := v.layout()
	field := func(i int) PointCode { return pc >> l.shift(i) & (1<<l.fields[i] - 1) }
	return fmt.Sprintf("%d-%d-%d", field(0), field(1), field(2))
}

// ParsePointCode reads a decimal integer, or the notation of [Variant.Format] with hyphens or dots.
func (v Variant) ParsePointCode(text string) (PointCode, error) {
	l := v.layout()
	parts := strings.Split(strings.ReplaceAll(text, ".", "-"), "-")
	if n, err := strconv.ParseUint(text, 10, l.bits); err == nil {
		return PointCode(n), nil
	}
	pc, sound := PointCode(0), len(parts) == len(l.fields)
	for i := 0; sound && i < len(parts); i++ {
		n, err := strconv.ParseUint(parts[i], 10, l.fields[i])
		pc, sound = pc|PointCode(n)<<l.shift(i), err == nil
	}
	if !sound {
		last := PointCode(1)<<l.bits - 1
		return 0, fmt.Errorf("%q is not a point code of the %v variant, which are 0 to %d, or 0-0-0 to %s", text, v, last, v.Format(last))
	}
	return pc, nil
}

// Range is the point codes that differ from PointCode only in their lowest Mask bits (RFC 4666 §3.4.1).
type Range struct {
	PointCode PointCode
	Mask      uint8
}

// Contains reports whether a point code is in the range.
func (r Range) Contains(pc PointCode) bool { return (r.PointCode^pc)>>r.Mask == 0 }

// Covers reports whether all of another range is in this one.
func (r Range) Covers(other Range) bool { return r.Mask >= other.Mask && r.Contains(other.PointCode) }
