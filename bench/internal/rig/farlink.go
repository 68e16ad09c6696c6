package rig

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/spangate/spangate/bench/internal/traffic"
	"github.com/spangate/spangate/hdlc"
	"github.com/spangate/spangate/mtp2"
)

// The status indications (Q.703 §11.1.3).
const sie, sipo, sib = 2, 4, 5

var itu = mtp2.ITU()

// farLink is as much of Q.703 as a line without errors needs. Unlike [mtp2.Link] it has no buffers,
// since the ledger can make any MSU again. It takes whatever would fail a real link as the failure of the run.
type farLink struct {
	encoder *hdlc.Encoder
	decoder *hdlc.Decoder
	flow    int
	// These count MSUs, so each is one more than a sequence number.
	taken, next, acknowledged, accepted uint64

	t6, t7    time.Duration // when they run out, or 0
	fib       bool
	inService bool
	outage    bool
}

var framing = hdlc.Config{MinFrame: 3, MaxFrame: 6 + mtp2.MaxMSU, Backlog: ring * timeslots * samples}

func (l *farLink) init(f *FarEnds, flow int) (err error) {
	*l = farLink{flow: flow, fib: true, inService: f.down == nil}
	if l.inService {
		f.InService++
	}
	cfg := framing
	cfg.Backlog = f.batch * f.unit
	if l.encoder, err = hdlc.NewEncoder(cfg); err == nil {
		l.decoder, err = hdlc.NewDecoder(cfg)
	}
	return err
}

// mask is the highest sequence number, which is also the most MSUs that may be unacknowledged.
func (f *FarEnds) mask() uint64 {
	if f.lines.HighSpeed {
		return 4095
	}
	return 127
}

// transmit fills a stretch of line. An MSU starts at the octet at which it is due, or as soon after as it can.
func (l *farLink) transmit(f *FarEnds, now time.Duration, s *stretch) {
	e, size := l.encoder, len(s.octets)
	for e.Pending() < size {
		if !l.inService { // it leaves the proving to the gateway
			e.Repeat(l.seal(f, append(f.begin(), sie)), size)
			break
		}
		fresh := l.next == l.taken
		if fresh {
			start := size
			if due := f.up.Next()[l.flow]; due <= s.to && !l.outage && (l.taken-l.acknowledged < f.mask() || f.down == nil) {
				if start = 0; due > s.from {
					start = int(float64(size) * float64((due-s.from)/(s.to-s.from)))
				}
			}
			if e.Pending() < start {
				if e.Repeat(l.seal(f, f.begin()), start); e.Pending() >= size {
					break
				}
			}
			l.taken = f.up.Take(l.flow) + 1
		}
		l.next++
		f.su = f.up.Append(append(f.begin(), LineLabel...), l.flow, l.next-1)
		if e.Append(l.seal(f, f.su)); fresh {
			f.up.Stamp(l.flow, l.next-1, f.wall(s.first+time.Duration((e.Pending()-1)/f.unit)*time.Millisecond))
		}
		if l.t7 == 0 {
			l.t7 = now + itu.T7
		}
	}
	e.Drain(s.octets)
}

// begin returns the room for a header.
func (f *FarEnds) begin() []byte {
	if f.su == nil {
		f.su = make([]byte, framing.MaxFrame)
	}
	return f.su[:f.lines.headerSize()]
}

// seal fills in a unit's header. The backward indicator bit stays 1, as nothing is ever asked for again.
func (l *farLink) seal(f *FarEnds, su []byte) []byte {
	indicator := f.mask() + 1
	if f.lines.HighSpeed {
		indicator = 1 << 15
	}
	backward, forward := (l.accepted-1)&f.mask()|indicator, (l.next-1)&f.mask()
	if l.fib {
		forward |= indicator
	}
	if !f.lines.HighSpeed {
		su[0], su[1], su[2] = byte(backward), byte(forward), byte(min(len(su)-3, 63))
		return su
	}
	binary.LittleEndian.PutUint32(su, uint32(forward<<16|backward))
	binary.LittleEndian.PutUint16(su[4:], uint16(len(su)-6))
	return su
}

func (l *farLink) receive(f *FarEnds, now time.Duration, octets []byte) {
	d := l.decoder
	d.Feed(octets)
	for event := d.Next(); event != hdlc.None; event = d.Next() {
		switch {
		case event == hdlc.Repeat && l.inService:
		case (event == hdlc.Frame || event == hdlc.Repeat) && len(d.Frame()) >= f.lines.headerSize():
			l.unit(f, now, d.Frame())
		case l.inService:
			l.fail(f, "it got a damaged unit: "+event.String())
		}
	}
	switch {
	case l.t6 != 0 && now > l.t6:
		l.fail(f, "the gateway was busy for longer than T6")
	case l.t7 != 0 && now > l.t7:
		l.fail(f, "the gateway acknowledged nothing within T7")
	}
}

func (l *farLink) fail(f *FarEnds, why string) {
	if f.g.err == nil {
		f.g.fail(fmt.Errorf("the far end of interface %d left service: %s", l.flow+1, why))
	}
}

func (l *farLink) unit(f *FarEnds, now time.Duration, su []byte) {
	bsn, bib, fsn := uint64(su[0]), su[0]&0x80 != 0, uint64(su[1])
	if f.lines.HighSpeed {
		bsn, bib, fsn = uint64(binary.LittleEndian.Uint16(su)), su[1]&0x80 != 0, uint64(binary.LittleEndian.Uint16(su[2:]))
	}
	rest := su[f.lines.headerSize():]
	if len(rest) == 1 || len(rest) == 2 {
		l.status(f, now, rest[0]&7)
		return
	}
	if l.outage = false; !l.inService {
		l.inService = true
		f.InService++
	}
	newly := (bsn + 1 - l.acknowledged) & f.mask()
	if newly > l.taken-l.acknowledged {
		l.fail(f, "the gateway acknowledged what was never sent")
		return
	}
	if newly > 0 || bib != l.fib {
		l.acknowledged += newly
		if l.next = max(l.next, l.acknowledged); bib != l.fib {
			l.next, l.fib = l.acknowledged, bib
		}
		if l.t6 != 0 {
			f.Busy = max(f.Busy, now-(l.t6-itu.T6))
		}
		if l.t6, l.t7 = 0, 0; l.acknowledged < l.taken {
			l.t7 = now + itu.T7
		}
	}
	if len(rest) == 0 {
		return
	}
	if fsn&f.mask() != l.accepted&f.mask() {
		l.fail(f, "an MSU came out of sequence")
	}
	l.accepted++
	arriveFromLine(f.down, l.flow, rest, now)
}

func arriveFromLine(ledger *traffic.Ledger, flow int, msu []byte, now time.Duration) {
	if body, labelled := bytes.CutPrefix(msu, LineLabel); labelled && traffic.FlowOf(body) == flow {
		ledger.Arrive(body, now)
	} else {
		ledger.Damaged++
	}
}

func (l *farLink) status(f *FarEnds, now time.Duration, status byte) {
	switch {
	case !l.inService:
	case status == sib: // §9.3
		if f.SIBs++; l.t7 != 0 {
			if l.t7 = now + itu.T7; l.t6 == 0 {
				l.t6 = now + itu.T6
			}
		}
	case status == sipo:
		f.Outages++
		l.outage, l.t6, l.t7 = true, 0, 0
	default:
		l.fail(f, "the gateway has stopped the link, or is aligning it again")
	}
}
