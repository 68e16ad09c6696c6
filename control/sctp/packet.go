package sctp

import (
	"encoding/binary"
	"hash/crc32"
	"iter"
)

const (
	commonHeader = 12
	tlvHeader    = 4 // of a chunk, a parameter or an error cause
	dataHeader   = 16
)

var (
	be         = binary.BigEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli) // with this table the CPU's own instruction is used
	zeros      [4]byte
)

type chunkType uint8

// §3.2.
const (
	chunkData             chunkType = 0
	chunkInit             chunkType = 1
	chunkInitAck          chunkType = 2
	chunkSACK             chunkType = 3
	chunkHeartbeat        chunkType = 4
	chunkHeartbeatAck     chunkType = 5
	chunkAbort            chunkType = 6
	chunkShutdown         chunkType = 7
	chunkShutdownAck      chunkType = 8
	chunkError            chunkType = 9
	chunkCookieEcho       chunkType = 10
	chunkCookieAck        chunkType = 11
	chunkShutdownComplete chunkType = 14
)

// shortest has the fixed part of each chunk that has one.
var shortest = [256]uint8{chunkData: dataHeader, chunkInit: 20, chunkInitAck: 20, chunkSACK: 16,
	chunkHeartbeat: 8, chunkHeartbeatAck: 8, chunkShutdown: 8}

// Chunk flags.
const (
	flagEnd       = 1 // of DATA
	flagBegin     = 2
	flagUnordered = 4
	flagImmediate = 8
	flagReflected = 1 // the T bit of ABORT and SHUTDOWN COMPLETE
)

// The top two bits of an unknown chunk or parameter type (§3.2, §3.2.1).
const (
	unknownSkip   = 0x80
	unknownReport = 0x40
)

// code is the type of a parameter or of an error cause.
type code uint16

const (
	paramHeartbeatInfo      code = 1
	paramIPv4               code = 5
	paramIPv6               code = 6
	paramStateCookie        code = 7
	paramUnrecognized       code = 8
	paramCookiePreservative code = 9
	paramHostName           code = 11
	paramAddressTypes       code = 12

	causeInvalidStream      code = 1
	causeMissingParameter   code = 2
	causeStaleCookie        code = 3
	causeUnresolvable       code = 5
	causeUnrecognizedChunk  code = 6
	causeInvalidParameter   code = 7
	causeUnrecognizedParams code = 8
	causeNoUserData         code = 9
	causeCookieInShutdown   code = 10
	causeNewAddresses       code = 11
	causeUserAbort          code = 12
	causeViolation          code = 13
)

// tsn is a transmission sequence number. They wrap (§2.6).
type tsn uint32

func (t tsn) after(other tsn) bool { return int32(t-other) > 0 }

// packet is a view of at least a common header.
type packet []byte

func (p packet) source() uint16      { return be.Uint16(p) }
func (p packet) destination() uint16 { return be.Uint16(p[2:]) }
func (p packet) tag() uint32         { return be.Uint32(p[4:]) }
func (p packet) chunks() tlvs        { return tlvs(p[commonHeader:]) }

// checksumGood is §6.8. The CRC is the one field that is not in network byte order (appendix A).
func (p packet) checksumGood() bool {
	sum := crc32.Update(crc32.Update(crc32.Checksum(p[:8], castagnoli), castagnoli, zeros[:]), castagnoli, p[commonHeader:])
	return sum == binary.LittleEndian.Uint32(p[8:])
}

// wellFormed reports whether p is one or more chunks, each with its fixed part.
func (p packet) wellFormed() bool {
	rest := p.chunks()
	for ok := len(rest) > 0; ok; {
		var c tlv
		if c, rest, ok = rest.next(); !ok || len(c) < int(shortest[c[0]]) {
			return false
		}
		if len(rest) == 0 {
			return true
		}
	}
	return false
}

// tlv is a chunk, a parameter or an error cause, without its padding.
type tlv []byte

func (t tlv) kind() chunkType { return chunkType(t[0]) }
func (t tlv) flags() uint8    { return t[1] }
func (t tlv) code() code      { return code(be.Uint16(t)) }
func (t tlv) value() []byte   { return t[tlvHeader:] }

// The fields of a DATA chunk (§3.3.1).
func (t tlv) tsn() tsn        { return tsn(be.Uint32(t[4:])) }
func (t tlv) stream() uint16  { return be.Uint16(t[8:]) }
func (t tlv) ssn() uint16     { return be.Uint16(t[10:]) }
func (t tlv) payload() []byte { return t[dataHeader:] }

func (t tlv) message(data []byte) Message {
	return Message{Stream: t.stream(), PPID: be.Uint32(t[12:]), Unordered: t.flags()&flagUnordered != 0, Data: data}
}

// tlvs is a run of them. The padding of the last may be missing.
type tlvs []byte

func padded(n int) int { return (n + 3) &^ 3 }

func (s tlvs) next() (first tlv, rest tlvs, ok bool) {
	if len(s) < tlvHeader {
		return nil, nil, false
	}
	n := int(be.Uint16(s[2:]))
	if n < tlvHeader || n > len(s) {
		return nil, nil, false
	}
	return tlv(s[:n:n]), s[min(padded(n), len(s)):], true
}

// all stops at the first that does not fit.
func (s tlvs) all() iter.Seq[tlv] {
	return func(yield func(tlv) bool) {
		for t, rest, ok := s.next(); ok && yield(t); {
			t, rest, ok = rest.next()
		}
	}
}

func (s tlvs) has(c code) bool {
	for t := range s.all() {
		if t.code() == c {
			return true
		}
	}
	return false
}

// writer builds a packet.
type writer struct{ b []byte }

func (w *writer) begin(source, destination uint16, tag uint32) {
	w.b = be.AppendUint32(be.AppendUint32(be.AppendUint16(be.AppendUint16(w.b[:0], source), destination), tag), 0)
}

func (w *writer) pad() { w.b = append(w.b, zeros[:-len(w.b)&3]...) }

// open begins a parameter or a cause, and returns where, for close. Padding is
// added only by what follows, so a chunk's length leaves out that of its last parameter (§3.2).
func (w *writer) open(c code) int {
	w.pad()
	w.b = be.AppendUint32(w.b, uint32(c)<<16)
	return len(w.b) - tlvHeader
}

func (w *writer) openChunk(t chunkType) int { return w.open(code(t) << 8) }
func (w *writer) close(at int)              { be.PutUint16(w.b[at+2:], uint16(len(w.b)-at)) }
func (w *writer) uint32(v uint32)           { w.b = be.AppendUint32(w.b, v) }
func (w *writer) uint16s(a, b uint16)       { w.uint32(uint32(a)<<16 | uint32(b)) }

func (w *writer) tlv(c code, value []byte) {
	at := w.open(c)
	w.b = append(w.b, value...)
	w.close(at)
}

func (w *writer) chunk(t chunkType, flags uint8, value []byte) { w.tlv(code(t)<<8|code(flags), value) }

// maxQuote bounds what a cause repeats of the peer's packet, so that the answer fits any MTU.
const maxQuote = 256

// cause writes an ABORT or ERROR chunk with one cause.
func (w *writer) cause(t chunkType, c code, detail []byte) {
	at := w.openChunk(t)
	w.tlv(c, detail[:min(len(detail), maxQuote)])
	w.close(at)
}

func (w *writer) finish() []byte {
	w.pad()
	binary.LittleEndian.PutUint32(w.b[8:], crc32.Checksum(w.b, castagnoli))
	return w.b
}
