package level3

import "github.com/spangate/spangate/control/mtp3"

// heading is H1<<4 | H0 (Q.704 §15.3), with testing added for the messages of Q.707.
type heading uint16

const (
	coo, coa, xco, xca, cbd, cba           heading = 0x11, 0x21, 0x31, 0x41, 0x51, 0x61
	eco, eca                               heading = 0x12, 0x22
	rct, tfc                               heading = 0x13, 0x23
	tfp, tcp, tfr, tcr, tfa, tca           heading = 0x14, 0x24, 0x34, 0x44, 0x54, 0x64
	rst, rsr, rcp, rcr                     heading = 0x15, 0x25, 0x35, 0x45
	lin, lun, lia, lua, lid, lfu, llt, lrt heading = 0x16, 0x26, 0x36, 0x46, 0x56, 0x66, 0x76, 0x86
	tra, trw                               heading = 0x17, 0x27
	dlc, cnp                               heading = 0x18, 0x48
	upu                                    heading = 0x1a

	maintenance          heading = 0x100
	sltm, slta, srt, sra heading = maintenance | 0x11, maintenance | 0x21, maintenance | 0x23, maintenance | 0x84
)

// clusterMask is the range of an ANSI cluster.
const clusterMask = 8

// format is how a variant's management differs from the others'.
type format struct {
	pointCodeOctets int
	spareOctets     int  // before the heading, and before a TFC's point code
	codeBits        int  // of a changeback code
	slcInBody       bool // and not in the label's SLS
	packedTFC       bool // the level is in the point code's spare bits
	lists           bool // a transfer message or a route-set test has a count, and four octets for each destination
	priorityBelow   bool // the priority is level 2's, and not in the SIO
	priority        uint8
	testSI          mtp3.ServiceIndicator

	// The procedures that it has.
	linkTest, restart, inhibiting, restriction, clusters, userFlow, levels, congestionTest bool
}

var formats = [...]format{
	mtp3.ITU: {pointCodeOctets: 2, codeBits: 8, packedTFC: true, testSI: mtp3.Test,
		linkTest: true, restart: true, inhibiting: true, restriction: true, userFlow: true},
	mtp3.ANSI: {pointCodeOctets: 3, codeBits: 8, slcInBody: true, priority: 3, testSI: mtp3.SpecialTest,
		linkTest: true, restart: true, inhibiting: true, restriction: true, clusters: true, userFlow: true, levels: true, congestionTest: true},
	mtp3.China: {pointCodeOctets: 3, codeBits: 8, testSI: mtp3.Test,
		linkTest: true, restart: true, inhibiting: true, restriction: true, userFlow: true},
	mtp3.Japan: {pointCodeOctets: 2, spareOctets: 1, codeBits: 2, lists: true, priorityBelow: true, priority: 3, testSI: mtp3.Test,
		levels: true},
}

// body is the layout of what follows a heading.
type body uint8

const (
	unknownBody body = iota
	emptyBody
	linkBody // a link code and a number, of which either may have no bits
	routeBody
	congestionBody
	userBody
	testBody
	routeTestBody
)

// layout also returns the width of a linkBody's number.
func (f *format) layout(h heading) (b body, bits int) {
	switch h {
	case coo, coa:
		return linkBody, 7
	case xco, xca:
		return linkBody, 24
	case cbd, cba:
		return linkBody, f.codeBits
	case eco, eca:
		return linkBody, 0
	case lin, lun, lia, lua, lid, lfu, llt, lrt, dlc, cnp:
		if f.inhibiting { // the variant that lacks it has no data link connection either
			return linkBody, 0
		}
	case rct, tra, trw:
		return emptyBody, 0
	case tfp, tfr, tfa, rst, rsr:
		return routeBody, 0
	case tcp, tcr, tca, rcp, rcr:
		if f.clusters {
			return routeBody, 0
		}
	case tfc:
		return congestionBody, 0
	case upu:
		return userBody, 0
	case sltm, slta:
		return testBody, 0
	case srt, sra:
		if !f.linkTest {
			return routeTestBody, 0
		}
	default:
	}
	return unknownBody, 0
}

// message is one of MTP3's own, without its label.
type message struct {
	heading  heading
	slc      uint8
	number   uint32 // an FSN, a changeback code or a congestion level
	affected mtp3.PointCode
	more     []byte // the destinations of a list after the first
	user     mtp3.ServiceIndicator
	cause    mtp3.UnavailableCause
	pattern  []byte
}

const listItemOctets = 4

func appendLittle(dst []byte, v uint32, octets int) []byte {
	for i := range octets {
		dst = append(dst, byte(v>>(8*i)))
	}
	return dst
}

func little(b []byte) (v uint32) {
	for i, octet := range b {
		v |= uint32(octet) << (8 * i)
	}
	return v
}

// slcBits is how much of a body the link code takes.
func (f *format) slcBits() int {
	if f.slcInBody {
		return 4
	}
	return 0
}

// append writes what follows the label.
func (f *format) append(dst []byte, g *message) []byte {
	dst = append(appendLittle(dst, 0, f.spareOctets), byte(g.heading))
	slc, pc := uint32(g.slc)&(1<<f.slcBits()-1), uint32(g.affected)
	switch b, bits := f.layout(g.heading); b {
	case linkBody:
		return appendLittle(dst, g.number&(1<<bits-1)<<f.slcBits()|slc, (bits+f.slcBits()+7)/8)
	case routeBody:
		if f.lists {
			return appendLittle(append(dst, 1), pc, listItemOctets)
		}
		return appendLittle(dst, pc, f.pointCodeOctets)
	case congestionBody:
		if f.packedTFC {
			return appendLittle(dst, pc|g.number<<14, 2)
		}
		return append(appendLittle(appendLittle(dst, 0, f.spareOctets), pc, f.pointCodeOctets), byte(g.number))
	case userBody:
		return append(appendLittle(dst, pc, f.pointCodeOctets), byte(g.cause)<<4|byte(g.user)&0x0f)
	case testBody:
		return append(append(dst, byte(len(g.pattern))<<4|byte(slc)), g.pattern...)
	case routeTestBody:
		return append(append(dst, 0), g.pattern...)
	default:
		return dst
	}
}

// parse reads a message of a service below SCCP. It ignores octets after the last field.
func parse(v mtp3.Variant, m *mtp3.MSU) (g message, ok bool) {
	f, rest := &formats[v], m.Data
	ok = true
	take := func(octets int) []byte {
		if len(rest) < octets {
			ok = false
			return nil
		}
		field := rest[:octets]
		rest = rest[octets:]
		return field
	}
	take(f.spareOctets)
	g.heading, g.slc = heading(little(take(1))), m.SLS&0x0f
	if m.SI != mtp3.Management {
		g.heading |= maintenance
	}
	var first uint32 // the field that begins with the link code
	switch b, bits := f.layout(g.heading); b {
	case linkBody:
		first = little(take((bits + f.slcBits() + 7) / 8))
		g.number = first >> f.slcBits() & (1<<bits - 1)
	case routeBody:
		if f.lists {
			list := take(listItemOctets * int(little(take(1))))
			if len(list) == 0 {
				return g, false
			}
			rest, g.more = list, list[listItemOctets:]
		}
		g.affected = mtp3.PointCode(little(take(f.pointCodeOctets)))
	case congestionBody:
		take(f.spareOctets)
		g.affected = mtp3.PointCode(little(take(f.pointCodeOctets)))
		if g.number = uint32(g.affected >> 14); !f.packedTFC {
			g.number = little(take(1)) & 3
		}
	case userBody:
		g.affected = mtp3.PointCode(little(take(f.pointCodeOctets)))
		octet := little(take(1))
		g.user, g.cause = mtp3.ServiceIndicator(octet&0x0f), mtp3.UnavailableCause(octet>>4)
	case testBody:
		first = little(take(1))
		g.pattern = take(int(first >> 4))
	case routeTestBody:
		take(1)
		g.pattern = take(2)
	case emptyBody:
	case unknownBody:
		return g, false
	}
	if f.slcInBody {
		g.slc = uint8(first & 0x0f)
	}
	g.affected &= 1<<v.PointCodeBits() - 1
	return g, ok
}

// label makes an MSU of a message. Its Data is valid until the next call.
func (n *Node) label(to mtp3.PointCode, g *message) mtp3.MSU {
	n.body = n.format.append(n.body[:0], g)
	m := mtp3.MSU{OPC: n.cfg.PointCode, DPC: to, NI: n.cfg.Indicator, Priority: n.format.priority, SLS: g.slc, Data: n.body}
	if g.heading&maintenance != 0 {
		m.SI = n.format.testSI
	}
	return m
}
