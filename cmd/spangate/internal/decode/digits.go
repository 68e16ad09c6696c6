package decode

import (
	"encoding/binary"
	"slices"
	"time"
)

// The standard library's forms of these would take a third of the time of a listing.

// clock writes times, and lays out only the second that is new.
type clock struct {
	second int64
	text   []byte
}

// append writes a time in some layout, always the same, and then nine digits of its second.
func (c *clock) append(b []byte, t time.Time, layout string) []byte {
	if second := t.Unix(); second != c.second || c.text == nil {
		c.second, c.text = second, t.AppendFormat(c.text[:0], layout)
	}
	n := uint32(t.Nanosecond())
	milli, micro, nano := &thousands[n/1e6], &thousands[n/1e3%1e3], &thousands[n%1e3]
	return append(append(b, c.text...), milli[0], milli[1], milli[2], micro[0], micro[1], micro[2], nano[0], nano[1], nano[2])
}

var thousands = func() (table [1000][3]byte) {
	for n := range table {
		table[n] = [3]byte{'0' + byte(n/100), '0' + byte(n/10%10), '0' + byte(n%10)}
	}
	return table
}()

// appendHex converts four octets at a time.
func appendHex(b, octets []byte) []byte {
	const digits, ones = "0123456789abcdef", 0x0101010101010101
	for b = slices.Grow(b, 2*len(octets)); len(octets) >= 4; octets = octets[4:] {
		w := uint64(binary.BigEndian.Uint32(octets))
		w = (w<<16 | w) & 0x0000ffff0000ffff
		w = (w<<8 | w) & 0x00ff00ff00ff00ff
		w = (w<<4 | w) & (0x0f * ones) // a digit in each byte
		letters := (w + 6*ones) >> 4 & ones
		b = binary.BigEndian.AppendUint64(b, w+'0'*ones+letters*('a'-'0'-10))
	}
	for _, octet := range octets {
		b = append(b, digits[octet>>4], digits[octet&0xf])
	}
	return b
}
