package decode

import (
	"github.com/spangate/spangate/cmd/spangate/internal/describe"
	"github.com/spangate/spangate/control/xua"
)

const (
	tcpSYN, tcpRST, tcpACK = 0x02, 0x04, 0x10

	// maxWindow is the furthest that a segment of the same connection can be from the next one due (RFC 7323 §2.3).
	maxWindow = 1 << 30
	// maxClass is the last class that SIGTRAN has, M2PA's.
	maxClass = 11
)

// stream is one direction of a TCP connection.
type stream struct {
	protocol describe.Protocol
	started  bool
	initial  uint32 // the SYN's number
	next     uint32
	hunting  bool   // for the start of a message
	padding  int    // octets that may follow a message whose length leaves them out
	partial  []byte // of a message
	latest   int64  // the packet that added to it
}

func (d *dissector) tcp(at path, b []byte) {
	if len(b) < 4 {
		return
	}
	at.srcPort, at.dstPort = be16(b), be16(b[2:])
	protocol := d.protocolOf(&at, 0)
	if protocol == none {
		return
	}
	if len(b) < 20 || b[12]>>4 < 5 || int(b[12]>>4)*4 > len(b) {
		d.damaged.add(d.packet)
		return
	}
	seq, flags, data := be32(b[4:]), b[13], b[int(b[12]>>4)*4:]
	// What the receiver has acknowledged will not be sent again, so the capture has missed it.
	if back := d.flows.flows[flowKey{path: at.reverse(), kind: tcpFlow}]; back != nil && flags&tcpACK != 0 {
		for len(back.pile.pieces) > 0 && int32(be32(b[8:])-back.pile.pieces[0].at) >= 0 {
			d.skipGap(back)
		}
		d.flows.count(back)
	}
	if flags&tcpRST != 0 || len(data) == 0 && flags&tcpSYN == 0 {
		return
	}

	f := d.flows.get(flowKey{path: at, kind: tcpFlow})
	s := &f.stream
	if flags&tcpSYN != 0 {
		if seq++; !s.started || s.initial != seq {
			d.endStream(f)
			*s = stream{protocol: protocol, started: true, initial: seq, next: seq}
		}
	} else if ahead := int32(seq - s.next); !s.started || ahead > maxWindow || ahead < -maxWindow {
		d.endStream(f)
		*s = stream{protocol: protocol, started: true, next: seq, hunting: true}
	}
	if int32(seq-s.next) > 0 {
		f.pile.insert(piece{at: seq, from: d.now, data: data})
		for f.pile.full() {
			d.skipGap(f)
		}
	} else {
		d.segment(f, seq, data)
		d.drain(f, false)
	}
	d.flows.count(f)
}

// drain reads the segments that are now in order. After a gap they date from their own packets.
func (d *dissector) drain(f *flow, late bool) {
	now, n := d.now, 0
	for ; n < len(f.pile.pieces) && int32(f.pile.pieces[n].at-f.stream.next) <= 0; n++ {
		p := &f.pile.pieces[n]
		if late {
			d.now = p.from
		}
		d.segment(f, p.at, p.data)
	}
	f.pile.remove(0, n)
	d.now = now
}

// skipGap stops waiting for what should come before the first segment that is held.
func (d *dissector) skipGap(f *flow) {
	s := &f.stream
	d.streamGaps.addAt(f.pile.pieces[0].from.number)
	if len(s.partial) > 0 && !s.hunting {
		d.out.bad++
	}
	s.next, s.partial, s.hunting = f.pile.pieces[0].at, s.partial[:0], true
	d.drain(f, true)
}

func (d *dissector) endStream(f *flow) {
	for len(f.pile.pieces) > 0 {
		d.skipGap(f)
	}
	if s := &f.stream; len(s.partial) > 0 && !s.hunting {
		d.out.bad++
		d.flows.abandoned.addAt(s.latest)
	}
	f.stream.partial = nil
}

// segment takes octets that begin at or before the next one due, and lists the messages that they end.
func (d *dissector) segment(f *flow, seq uint32, b []byte) {
	s := &f.stream
	b = b[min(uint32(len(b)), s.next-seq):]
	if len(b) == 0 {
		return
	}
	if s.next += uint32(len(b)); len(s.partial) > 0 {
		s.partial = append(s.partial, b...)
		b = s.partial
	}
	for skipping := false; len(b) > 0; {
		if s.padding > 0 && b[0] == 0 {
			s.padding, b = s.padding-1, b[1:]
			continue
		}
		if s.padding = 0; len(b) < xua.HeaderSize {
			break
		}
		length := be32(b[4:])
		sound := b[0] == xua.Version && length >= xua.HeaderSize && length <= xua.MaxMessage
		if !sound || s.hunting && !likelyMessage(b, s.protocol) {
			if !s.hunting {
				d.out.bad++
			}
			if !skipping {
				d.lostFraming.addAt(d.now.number)
			}
			s.hunting, skipping, b = true, true, b[1:]
			continue
		}
		if int(length) > len(b) {
			break
		}
		d.sigtran(f, s.protocol, noStream, b[:length])
		s.hunting, skipping, s.padding, b = false, false, int(-length&3), b[length:]
	}
	if len(b) != len(s.partial) || len(b) > 0 && &b[0] != &s.partial[0] {
		s.partial = append(s.partial[:0], b...)
	}
	s.latest = d.now.number
}

// likelyMessage reports whether a sound header, found by search, is followed by parameters that fit it, as far as they have come.
func likelyMessage(b []byte, p describe.Protocol) bool {
	if b[1] != 0 || b[2] > maxClass || b[3] > 15 {
		return false
	}
	length := int(be32(b[4:]))
	// A few are enough, and keep the search linear.
	for at, n := xua.HeaderSize, 0; p != describe.M2PA && n < 4 && at < length && at+4 <= len(b); n++ {
		size := int(be16(b[at+2:]))
		if size < 4 || at+size > length+3 {
			return false
		}
		at += (size + 3) &^ 3
	}
	return true
}
