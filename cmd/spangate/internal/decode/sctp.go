package decode

import (
	"encoding/binary"
	"hash/adler32"
	"hash/crc32"

	"github.com/spangate/spangate/control/xua"
)

const (
	sctpHeader = 12

	chunkData, dataHeader   = 0, 16  // RFC 9260 §3.3.1
	chunkIData, iDataHeader = 64, 20 // RFC 8260 §2.1

	flagEnd, flagBegin, flagUnordered = 1, 2, 4

	// rememberedChunks is how far back a retransmission is known as one.
	rememberedChunks = 1 << 18
)

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	noChecksum [4]byte
)

// sctp reads the data chunks of a packet. It needs no handshake, as a capture seldom has it.
func (d *dissector) sctp(kind flowKind, at path, b []byte, cut bool) {
	if len(b) < sctpHeader {
		d.damaged.add(d.packet)
		return
	}
	at.srcPort, at.dstPort = be16(b), be16(b[2:])
	// A card that computes the checksum does so after the capture, so a wrong one is only noted.
	if !cut && be32(b[8:]) != 0 && !d.goodChecksum(b) {
		d.checksums.add(d.packet)
	}
	for rest := b[sctpHeader:]; len(rest) >= 4; {
		length := int(be16(rest[2:]))
		switch isData := rest[0] == chunkData || rest[0] == chunkIData; {
		case length > len(rest) && rest[0] == chunkData && len(rest) >= dataHeader && d.protocolOf(&at, be32(rest[12:])) != none:
			d.bad(&d.badMessages)
			return
		case length > len(rest), length < 4, isData && length < dataHeader, rest[0] == chunkIData && length < iDataHeader:
			d.damaged.add(d.packet)
			return
		case isData:
			d.chunk(kind, &at, be32(b[4:]), rest[:length])
		}
		rest = rest[min(len(rest), (length+3)&^3):]
	}
}

// goodChecksum takes CRC32c, or the Adler-32 of RFC 2960.
func (d *dissector) goodChecksum(b []byte) bool {
	sum := crc32.Update(0, castagnoli, b[:8])
	sum = crc32.Update(sum, castagnoli, noChecksum[:])
	if crc32.Update(sum, castagnoli, b[sctpHeader:]) == binary.LittleEndian.Uint32(b[8:]) {
		return true
	}
	d.message = append(d.message[:0], b...)
	clear(d.message[8:sctpHeader])
	return adler32.Checksum(d.message) == be32(b[8:])
}

func (d *dissector) chunk(kind flowKind, at *path, tag uint32, c []byte) {
	p := piece{at: be32(c[4:]), first: c[1]&flagBegin != 0, last: c[1]&flagEnd != 0, ppid: be32(c[12:]), from: d.now, data: c[dataHeader:]}
	stream := be16(c[8:])
	// The tag names an association on all its paths. Only a made-up capture has none, and then the addresses must.
	association := flowKey{path: path{srcPort: at.srcPort, dstPort: at.dstPort}, kind: dataFragments, id: [3]uint32{tag}}
	if tag == 0 {
		association.path = *at
	}
	knowsPPID := true
	if c[0] == chunkIData {
		association.kind, association.id[1], association.id[2] = iDataFragments, uint32(stream)<<8|uint32(c[1]&flagUnordered), be32(c[12:])
		// One field is the PPID in the first fragment, and the fragment's number in the others.
		p.at, p.ppid, p.data, knowsPPID = 0, be32(c[16:]), c[iDataHeader:], p.first
		if !p.first {
			p.at = p.ppid
		}
	}
	protocol := d.protocolOf(at, p.ppid)
	if protocol == none && knowsPPID && (c[0] == chunkData || p.last) {
		d.unknown.add(d.packet)
		return
	}
	if !d.retransmissions && d.sent.again(&association, c) {
		d.repeats.add(d.packet)
		return
	}
	if !p.first || !p.last {
		if !d.reassemble(association, &p) {
			return
		}
		if protocol = d.protocolOf(at, p.ppid); protocol == none {
			d.unknown.add(d.packet)
			return
		}
	}
	d.sigtran(d.flows.get(flowKey{path: *at, kind: kind}), protocol, int(stream), p.data)
}

// reassemble takes a fragment, and reports whether p is now a whole message.
func (d *dissector) reassemble(key flowKey, p *piece) bool {
	f := d.flows.get(key)
	defer d.flows.release(f)
	first := f.pile.insert(*p)
	held, last := f.pile.pieces, first
	joined := func(i int) bool { // to the next
		return i >= 0 && i+1 < len(held) && held[i].at+1 == held[i+1].at && !held[i].last && !held[i+1].first
	}
	for joined(last) {
		last++
	}
	if !held[last].last {
		return false
	}
	for joined(first - 1) {
		first--
	}
	if !held[first].first {
		return false
	}
	d.message = d.message[:0]
	for _, part := range held[first : last+1] {
		d.message = append(d.message, part.data...)
	}
	p.ppid, p.data = held[first].ppid, d.message
	f.pile.remove(first, last+1)
	return true
}

// sentChunks has a fingerprint of recent chunks, each in the slot of its association and TSN.
// The content is part of it, since tools that wrap messages in SCTP may give them all one TSN.
type sentChunks []uint64

// again notes a chunk, and reports whether it has been seen.
func (s *sentChunks) again(association *flowKey, chunk []byte) bool {
	if *s == nil {
		*s = make(sentChunks, rememberedChunks)
	}
	const spread = 0x9e3779b97f4a7c15
	id := (uint64(association.id[0])<<32 | uint64(association.srcPort)<<16 | uint64(association.dstPort)) * spread
	if association.src.IsValid() {
		src, dst := association.src.As16(), association.dst.As16()
		for i := range src {
			id = (id ^ uint64(src[i])<<8 ^ uint64(dst[i])) * spread
		}
	}
	slot := &(*s)[(uint32(id>>40)+be32(chunk[4:]))%rememberedChunks]
	fingerprint := id ^ uint64(crc32.Checksum(chunk[4:], castagnoli)) | 1<<63
	seen := *slot == fingerprint
	*slot = fingerprint
	return seen
}

// messageFits reports whether b is as long as its header says. Padding may be missing from either (RFC 4233 §3.1.4).
func messageFits(b []byte) bool {
	if len(b) < xua.HeaderSize {
		return false
	}
	length := int64(be32(b[4:]))
	return length >= xua.HeaderSize && (length+3)&^3 == int64(len(b)+3)&^3
}
