package decode

import (
	"bytes"
	"encoding/binary"
	"net/netip"

	"github.com/spangate/spangate/cmd/spangate/internal/describe"
	"github.com/spangate/spangate/driver/capture"
	"github.com/spangate/spangate/driver/tdmoe"
)

// The link types of pcap.
const (
	linkNull       = 0
	linkEthernet   = 1
	linkOldRaw     = 12
	linkRaw        = 101
	linkLoop       = 108
	linkCooked     = 113
	linkMTP2Header = 139
	linkMTP2       = 140
	linkMTP3       = 141
	linkLinuxLAPD  = 177
	linkLAPD       = 203
	linkIPv4       = 228
	linkIPv6       = 229
	linkSCTP       = 248
	linkExported   = 252
	linkCooked2    = 276
)

const (
	etherIPv4, etherIPv6               = 0x0800, 0x86dd
	etherVLAN, etherQinQ, etherOldQinQ = 0x8100, 0x88a8, 0x9100

	cookedOutgoing = 4 // PACKET_OUTGOING
)

func be16(b []byte) uint16 { return binary.BigEndian.Uint16(b) }
func be32(b []byte) uint32 { return binary.BigEndian.Uint32(b) }

func (d *dissector) linkLayer(b []byte) error {
	has := func(header int) bool {
		if len(b) < header {
			d.damaged.add(d.packet)
		}
		return len(b) >= header
	}
	switch link := d.packet.LinkNumber; link {
	case linkEthernet:
		if len(b) >= 14 {
			return d.ethertype(spanKey{dst: [6]byte(b), src: [6]byte(b[6:])}, be16(b[12:]), b[14:])
		}
	case linkCooked: // which has no destination
		if has(16) {
			return d.ethertype(spanKey{src: [6]byte(b[6:])}, be16(b[14:]), b[16:])
		}
	case linkCooked2:
		if has(20) {
			return d.ethertype(spanKey{src: [6]byte(b[12:])}, be16(b), b[20:])
		}
	case linkNull, linkLoop: // each system numbers the families its own way, so the IP version decides
		if has(4) {
			d.ip(b[4:])
		}
	case linkRaw, linkOldRaw, linkIPv4, linkIPv6:
		d.ip(b)
	case linkSCTP:
		d.sctp(sctpFlow, path{}, b, d.packet.Cut)
	case linkMTP2Header: // sent, whether annex A is used, and the link's number
		if has(4) {
			header := frameHeader{direction: directionOf(b[0] != 0), link: be16(b[2:]), numbered: true}
			if b[1] <= 1 {
				header.extended = no + choice(b[1])
			}
			d.frame(describe.MTP2, header, b[4:])
		}
	case linkMTP2:
		d.frame(describe.MTP2, frameHeader{}, b)
	case linkMTP3:
		d.frame(describe.MTP3, frameHeader{}, b)
	case linkLinuxLAPD:
		if has(16) {
			d.frame(describe.LAPD, frameHeader{direction: directionOf(be16(b) == cookedOutgoing)}, b[16:])
		}
	case linkLAPD:
		d.frame(describe.LAPD, frameHeader{}, b)
	case linkExported:
		d.exported(b)
	default:
		if d.otherLinks.add(d.packet); d.otherLinks.count == 1 {
			d.otherLink = link
		}
	}
	return nil
}

func directionOf(sent bool) capture.Direction {
	if sent {
		return capture.Outbound
	}
	return capture.Inbound
}

func (d *dissector) ethertype(key spanKey, kind uint16, b []byte) error {
	for (kind == etherVLAN || kind == etherQinQ || kind == etherOldQinQ) && len(b) >= 4 {
		key.vlan, kind, b = be16(b)&0xfff, be16(b[2:]), b[4:]
	}
	switch kind {
	case etherIPv4, etherIPv6:
		d.ip(b)
	case tdmoe.EtherType:
		d.tdmoe++
		return d.spans.packet(d.packet, key, b)
	}
	return nil
}

// The tags of Wireshark's exported PDUs.
const (
	tagEnd, tagProtocol                            = 0, 12
	tagSrcIPv4, tagDstIPv4, tagSrcIPv6, tagDstIPv6 = 20, 21, 22, 23
	tagSrcPort, tagDstPort                         = 25, 26
)

// exported reads a message that follows the name of its protocol.
func (d *dissector) exported(b []byte) {
	var at path
	protocol := none
	for tag := uint16(tagProtocol); tag != tagEnd; {
		if len(b) < 4 || int(be16(b[2:])) > len(b)-4 {
			d.damaged.add(d.packet)
			return
		}
		value := b[4:][:be16(b[2:])]
		switch tag, b = be16(b), b[4+len(value):]; {
		case tag == tagProtocol:
			protocol = protocolNamed(string(bytes.TrimRight(value, "\x00")))
		case tag == tagSrcIPv4, tag == tagSrcIPv6:
			at.src, _ = netip.AddrFromSlice(value)
		case tag == tagDstIPv4, tag == tagDstIPv6:
			at.dst, _ = netip.AddrFromSlice(value)
		case tag == tagSrcPort && len(value) == 4:
			at.srcPort = be16(value[2:])
		case tag == tagDstPort && len(value) == 4:
			at.dstPort = be16(value[2:])
		}
	}
	switch {
	case protocol == none:
	case protocol.SIGTRAN() && at.src.IsValid() && at.dst.IsValid():
		d.sigtran(d.flows.get(flowKey{path: at, kind: exportedFlow}), protocol, noStream, b)
	default:
		d.frame(protocol, frameHeader{}, b)
	}
}
