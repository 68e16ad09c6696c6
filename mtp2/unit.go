package mtp2

import "encoding/binary"

// The sizes of an MSU's SIO and SIF (Q.703 §2.2), in octets.
const (
	MinMSU = 3 // anything shorter would read as an LSSU
	MaxMSU = 273
)

// Priority is that of an MSU, from 0 to 3. Only a link with [Config.Priority] carries it.
type Priority uint8

const (
	indicator     = 0x80 // the BIB or FIB, in the last octet of its sequence number
	maxLI         = 63   // in the basic header, stands for that length and any greater (§2.3.3)
	extendedLI    = 0x1ff
	priorityShift = 6
)

// sequence is an FSN or a BSN.
type sequence uint16

// format is a kind of header. Its value is the last sequence number, and so their mask.
type format sequence

const (
	basic    format = 0x7f  // §2.2
	extended format = 0xfff // annex A
)

func (c *Config) format() format {
	if c.Extended {
		return extended
	}
	return basic
}

func (f format) last() sequence           { return sequence(f) }
func (f format) next(s sequence) sequence { return (s + 1) & sequence(f) }

// distance is how far to is ahead of from.
func (f format) distance(from, to sequence) int { return int((to - from) & sequence(f)) }

func (f format) size() int {
	if f == extended {
		return 6
	}
	return 3
}

// UnitSizes returns the length of a FISU, which is the shortest signal unit, and that of the longest.
func (c *Config) UnitSizes() (shortest, longest int) {
	return c.format().size(), c.format().size() + MaxMSU
}

// header is the sequence numbers and indicator bits of a signal unit.
type header struct {
	bsn, fsn sequence
	bib, fib byte
}

// parse splits a unit. body is empty in a FISU, and ok is false if the length is wrong.
func (f format) parse(su []byte) (h header, body []byte, ok bool) {
	switch {
	case f == basic && len(su) >= 3:
		h = header{sequence(su[0]) & f.last(), sequence(su[1]) & f.last(), su[0] & indicator, su[1] & indicator}
		body = su[3:]
		ok = int(su[2]&maxLI) == min(len(body), maxLI)
	case f == extended && len(su) >= 6:
		word := binary.LittleEndian.Uint16
		h = header{sequence(word(su)) & f.last(), sequence(word(su[2:])) & f.last(), su[1] & indicator, su[3] & indicator}
		body = su[6:]
		ok = int(word(su[4:])&extendedLI) == len(body)
	}
	return h, body, ok && len(body) <= MaxMSU
}

// append appends the header of a unit with a body of some length.
func (f format) append(dst []byte, h header, length int, p Priority) []byte {
	if f == basic {
		return append(dst, byte(h.bsn)|h.bib, byte(h.fsn)|h.fib, byte(min(length, maxLI))|byte(p)<<priorityShift)
	}
	return append(dst, byte(h.bsn), byte(h.bsn>>8)|h.bib, byte(h.fsn), byte(h.fsn>>8)|h.fib, byte(length), byte(length>>8))
}

// status is the status field of an LSSU (§11.1.2).
type status uint8

const (
	sio status = iota
	sin
	sie
	sios
	sipo
	sib
	noStatus status = 0xff
)

// statusOf returns noStatus for the body of a FISU or an MSU.
func statusOf(body []byte) status {
	if len(body) == 0 || len(body) >= MinMSU {
		return noStatus
	}
	return status(body[0] & 7)
}

// Unit is what a signal unit shows to someone who only listens.
type Unit struct {
	Sender State  // the state in which such a unit is sent
	MSU    []byte // the SIO and SIF, if it has them
	Fill   bool   // a FISU or an LSSU that its sender repeats until it has something else
}

// Inspect reads a signal unit without a link. It reports false if its length is wrong.
func (c *Config) Inspect(su []byte) (u Unit, ok bool) {
	_, body, ok := c.format().parse(su)
	if !ok {
		return u, false
	}
	u = Unit{Sender: InService, Fill: len(body) < MinMSU}
	switch statusOf(body) {
	case sio, sin, sie:
		u.Sender = InitialAlignment
	case sios:
		u.Sender = OutOfService
	case sipo:
		u.Sender = ProcessorOutage
	case sib:
		u.Fill = false
	default:
		if !u.Fill {
			u.MSU = body
		}
	}
	return u, true
}
