package sccp

import (
	"slices"

	"github.com/spangate/spangate/control/mtp3"
)

// Append appends the message, without the fields that its type lacks. After an error, it returns dst as it was.
// It does not know how long a message the network carries.
func (m *Message) Append(v mtp3.Variant, dst []byte) ([]byte, error) {
	f := m.Type.format()
	if f == nil {
		return dst, ErrUnknownType
	}
	b := append(dst, byte(m.Type)) //nolint:gocritic // dst is kept for an error
	for _, p := range f.fixed {
		b = m.appendFixed(b, p)
	}
	n, size := f.pointers()
	pointer := len(b)
	for range n * size {
		b = append(b, 0)
	}
	for i := range n {
		var err error
		start := len(b)
		if i < len(f.variable) {
			b, err = m.appendVariable(v, b, f.variable[i])
		} else {
			b, err = m.appendOptions(v, b, f)
		}
		if err != nil {
			return dst, err
		}
		pointer += size
		if len(b) > start && !putLittle(b[pointer-size:pointer], start-(pointer-1)) {
			return dst, ErrTooLong
		}
	}
	return b, nil
}

// putLittle fills b with a number, the least significant octet first, and reports whether it fits.
func putLittle(b []byte, n int) bool {
	for i := range b {
		b[i], n = byte(n), n>>8
	}
	return n == 0
}

func append24(b []byte, n uint32) []byte { return append(b, byte(n), byte(n>>8), byte(n>>16)) }

func bit(set bool, mask byte) byte {
	if set {
		return mask
	}
	return 0
}

// appendVariable appends a length indicator and a value.
func (m *Message) appendVariable(v mtp3.Variant, b []byte, p parameter) ([]byte, error) {
	switch {
	case p == called:
		return m.Called.append(v, b)
	case p == calling:
		return m.Calling.append(v, b)
	case p == data && len(m.Data) <= 0xff:
		return append(append(b, byte(len(m.Data))), m.Data...), nil
	case p == longData && len(m.Data) <= maxLongData:
		return append(append(b, byte(len(m.Data)), byte(len(m.Data)>>8)), m.Data...), nil
	case p == data || p == longData:
		return b, ErrTooLong
	}
	return m.appendFixed(append(b, byte(sizes[p])), p), nil
}

// appendOptions appends nothing if there are none.
func (m *Message) appendOptions(v mtp3.Variant, b []byte, f *format) (_ []byte, err error) {
	start := len(b)
	for _, p := range f.optional {
		if !m.has(p) {
			continue
		}
		if b, err = m.appendVariable(v, append(b, byte(p)), p); err != nil {
			return b, err
		}
	}
	for rest := m.Other; len(rest) > 0; {
		p := parameter(rest[0])
		value, ok := cutValue(rest[1:], 1)
		if !ok || p == endOfOptions {
			return b, ErrParameter
		}
		if !slices.Contains(f.optional, p) {
			b = append(b, rest[:2+len(value)]...)
		}
		rest = rest[2+len(value):]
	}
	if len(b) > start {
		b = append(b, byte(endOfOptions))
	}
	return b, nil
}

// has reports whether an optional parameter is present.
func (m *Message) has(p parameter) bool {
	switch p {
	case called:
		return m.HasCalled
	case calling:
		return m.HasCalling
	case credit:
		return m.HasCredit
	case segmentation:
		return m.HasSegment
	case hops:
		return m.Hops != 0
	case importance:
		return m.HasImportance
	default:
		return len(m.Data) > 0
	}
}

func (m *Message) appendFixed(b []byte, p parameter) []byte {
	switch p {
	case destination:
		return append24(b, uint32(m.Destination))
	case source:
		return append24(b, uint32(m.Source))
	case class:
		return append(b, byte(m.Class&0x0f)|bit(m.ReturnOnError && m.Type.Connectionless(), 0x80))
	case segmenting:
		return append(b, bit(m.More, 1))
	case received:
		return append(b, m.Received<<1)
	case sequencing:
		return append(b, m.Sent<<1, m.Received<<1|bit(m.More, 1))
	case credit:
		return append(b, m.Credit)
	case segmentation:
		s := &m.Segment
		return append24(append(b, bit(s.First, 0x80)|bit(s.InSequence, 0x40)|s.Remaining&0x0f), uint32(s.Reference))
	case hops:
		return append(b, m.Hops)
	case importance:
		return append(b, m.Importance&7)
	default:
		return append(b, m.Cause.Value())
	}
}
