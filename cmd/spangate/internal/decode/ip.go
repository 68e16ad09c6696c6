package decode

import (
	"net/netip"
	"slices"
	"time"
)

const (
	protoTCP, protoUDP, protoSCTP = 6, 17, 132
	// The extension headers that are passed over.
	protoHopByHop, protoRouting, protoFragment, protoAuthentication, protoOptions = 0, 43, 44, 51, 60

	maxDatagram = 65535
	// fragmentLife keeps a lost datagram's fragments from joining a later one with its identifier (RFC 8200 §4.5).
	fragmentLife = 60 * time.Second
)

// datagram is an IP packet, from some header on.
type datagram struct {
	at      path
	next    byte
	payload []byte
	cut     bool
}

func (d *dissector) ip(b []byte) {
	var g datagram
	var header, length int
	switch {
	case len(b) >= 20 && b[0]>>4 == 4:
		g.at.src, g.at.dst, g.next = netip.AddrFrom4([4]byte(b[12:])), netip.AddrFrom4([4]byte(b[16:])), b[9]
		header, length = int(b[0]&0xf)*4, int(be16(b[2:]))
		if length == 0 { // the card was left to segment it
			length = len(b)
		}
	case len(b) >= 40 && b[0]>>4 == 6:
		g.at.src, g.at.dst, g.next = netip.AddrFrom16([16]byte(b[8:])), netip.AddrFrom16([16]byte(b[24:])), b[6]
		header, length = 40, 40+int(be16(b[4:]))
	}
	if header < 20 || header > min(length, len(b)) {
		d.damaged.add(d.packet)
		return
	}
	g.payload, g.cut = b[header:min(length, len(b))], length > len(b)
	const more, offset = 0x2000, 0x1fff
	if field := be16(b[6:]); g.at.src.Is4() && field&(more|offset) != 0 {
		if !d.defragment(&g, uint32(be16(b[4:])), uint32(field&offset)*8, field&more == 0) {
			return
		}
	}
	d.transport(&g)
}

func (d *dissector) transport(g *datagram) {
	for fragmented := g.at.src.Is4(); ; {
		b, size := g.payload, 8
		switch g.next {
		case protoSCTP:
			d.sctp(sctpFlow, g.at, b, g.cut)
			return
		case protoTCP:
			d.tcp(g.at, b)
			return
		case protoUDP:
			if len(b) >= 8 && (slices.Contains(d.tunnels, be16(b)) || slices.Contains(d.tunnels, be16(b[2:]))) {
				d.sctp(tunnelFlow, g.at, b[8:], g.cut)
			}
			return
		case protoHopByHop, protoRouting, protoOptions, protoAuthentication, protoFragment:
		default:
			return
		}
		if len(b) >= 2 && g.next == protoAuthentication {
			size += 4 * int(b[1])
		} else if len(b) >= 2 && g.next != protoFragment {
			size += 8 * int(b[1])
		}
		if len(b) < size || g.next == protoFragment && fragmented {
			d.damaged.add(d.packet)
			return
		}
		isFragment := g.next == protoFragment
		if g.next, g.payload = b[0], b[size:]; isFragment {
			if fragmented = true; !d.defragment(g, be32(b[4:]), uint32(be16(b[2:])&^7), b[3]&1 == 0) {
				return
			}
		}
	}
}

// defragment takes a fragment, and reports whether g is now the whole. Of octets that came twice, those at the lower offset count.
func (d *dissector) defragment(g *datagram, id, offset uint32, last bool) bool {
	switch g.next {
	case protoSCTP, protoTCP, protoUDP, protoAuthentication, protoOptions:
	default:
		return false
	}
	if g.cut || int(offset)+len(g.payload) > maxDatagram {
		d.damaged.add(d.packet)
		return false
	}
	f := d.flows.get(flowKey{path: g.at, kind: ipFragments, id: [3]uint32{id, uint32(g.next)}})
	defer d.flows.release(f)
	if held := f.pile.pieces; len(held) > 0 && d.now.time.Sub(held[0].from.time) > fragmentLife {
		d.flows.abandon(f, len(held))
	}
	f.pile.insert(piece{at: offset, last: last, from: d.now, data: g.payload})
	var end uint32
	for i, p := range f.pile.pieces {
		if p.at > end {
			break
		}
		if end = max(end, p.at+uint32(len(p.data))); !p.last {
			continue
		}
		d.datagram = d.datagram[:0]
		for _, p := range f.pile.pieces[:i+1] {
			d.datagram = append(d.datagram, p.data[min(len(p.data), len(d.datagram)-int(p.at)):]...)
		}
		f.pile.remove(0, len(f.pile.pieces))
		g.payload = d.datagram
		return true
	}
	return false
}
