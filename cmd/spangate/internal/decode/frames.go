package decode

import (
	"cmp"
	"encoding/binary"

	"github.com/spangate/spangate/cmd/spangate/internal/describe"
	"github.com/spangate/spangate/driver/capture"
)

const fcsSize = 2

// frameHeader is what a link type says of a frame.
type frameHeader struct {
	direction capture.Direction
	link      uint16
	numbered  bool
	extended  choice
}

// evidence leans to yes above 0. It is bounded, so that a line may change.
type evidence int8

const sure evidence = 8

func (e *evidence) add(yes bool) {
	if yes {
		*e = min(*e+1, sure)
	} else {
		*e = max(*e-1, -sure)
	}
}

// line is what has been learnt of the frames of one interface or link.
type line struct {
	name          string
	fcs, extended evidence
}

// frame reports a packet that is one frame or message.
func (d *dissector) frame(p describe.Protocol, h frameHeader, b []byte) {
	f := d.flows.get(flowKey{kind: lineFlow, id: [3]uint32{uint32(d.packet.Interface), uint32(d.packet.LinkNumber), uint32(h.link)}})
	if f.variant == nil || f.line.name != d.packet.InterfaceName { // as it may in a later section
		f.line, f.variant = line{name: d.packet.InterfaceName}, new(describe.Detector)
		f.text, f.json = lineNames(d.packet, h)
		d.flows.count(f)
	}
	if d.packet.Cut {
		d.bad(&d.badFrames)
		return
	}
	var sound bool
	intact := true
	switch p {
	case describe.MTP2:
		var extended bool
		if b, extended, intact = f.line.signalUnit(b, d.fcs, cmp.Or(d.extended, h.extended)); extended {
			p = describe.MTP2Extended
		}
		sound = unitFits(b, extended)
	case describe.LAPD:
		b, intact = f.line.stripFCS(b, d.fcs)
		sound = len(b) >= 3
	case describe.MTP3:
		sound = len(b) > 0
	default:
		sound = messageFits(b)
	}
	switch {
	case !intact:
		d.bad(&d.badFCS)
	case !sound:
		d.bad(&d.badFrames)
	default:
		d.list(f, p, where{stream: noStream, direction: cmp.Or(h.direction, d.packet.Direction)}, b)
	}
}

// unitFits reports whether a signal unit is as long as it says (Q.703 §2.3.3, annex A).
func unitFits(su []byte, extended bool) bool {
	if extended {
		return len(su) >= 6 && int(binary.LittleEndian.Uint16(su[4:])&0x1ff) == len(su)-6
	}
	return len(su) >= 3 && int(su[2]&63) == min(len(su)-3, 63)
}

// signalUnit settles the header and the FCS of MTP2, which the length indicator helps to tell.
func (l *line) signalUnit(b []byte, fcs, header choice) (su []byte, extended, intact bool) {
	short := b[:max(0, len(b)-fcsSize)]
	if extended = header == yes; header == detect {
		basicFits, extendedFits := unitFits(b, false) || unitFits(short, false), unitFits(b, true) || unitFits(short, true)
		if basicFits != extendedFits {
			l.extended.add(extendedFits)
		}
		extended = l.extended > 0
	}
	if whole, shorter := unitFits(b, extended), unitFits(short, extended); fcs == detect && whole != shorter {
		// Below 63 octets the length decides, unless it is what an error hit on a line that has an FCS.
		if fcs = no; shorter || l.fcs > 1 {
			fcs = yes
		}
		l.fcs.add(shorter)
	} else if fcs == detect && l.fcs > 0 {
		fcs = yes // a burst of errors is no evidence that the FCS has gone
	} else if fcs == detect && l.fcs == -sure {
		fcs = no
	}
	su, intact = l.stripFCS(b, fcs)
	return su, extended, intact
}

// stripFCS also reports whether the frame passed whatever check it had.
func (l *line) stripFCS(b []byte, fcs choice) (frame []byte, intact bool) {
	if fcs == no {
		return b, true
	}
	intact = fcs == unchecked || goodFCS(b)
	if fcs == detect {
		had := l.fcs > 0
		if l.fcs.add(intact); !had && l.fcs <= 0 {
			return b, true
		}
	}
	return b[:max(0, len(b)-fcsSize)], intact
}

// fcsTable[k][b] is the remainder of octet b followed by k zeros.
var fcsTable = func() (table [4][256]uint16) {
	for b := range 256 {
		r := uint16(b)
		for k := range table {
			for range 8 {
				r = r>>1 ^ 0x8408&-(r&1)
			}
			table[k][b] = r
		}
	}
	return table
}()

// goodFCS is the check of Q.703 §4.2, which package hdlc offers only on a line's bits.
func goodFCS(b []byte) bool {
	r, t := uint16(0xffff), &fcsTable
	for ; len(b) >= 4; b = b[4:] {
		r = t[3][byte(r)^b[0]] ^ t[2][byte(r>>8)^b[1]] ^ t[1][b[2]] ^ t[0][b[3]]
	}
	for _, octet := range b {
		r = r>>8 ^ t[0][byte(r)^octet]
	}
	return r == 0xf0b8
}
