package transport

import (
	"encoding/binary"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/control/sctp"
)

const carrierBatch = 32

// carrier is a raw or UDP socket on one local address, or on all of a family.
type carrier struct {
	fd    int
	local netip.AddrPort
	raw   bool
	users []*builtin

	tx      datagrams
	waiting int
	packets []byte // the contents of tx
}

// datagrams is the arguments of one recvmmsg or sendmmsg.
type datagrams struct {
	messages [carrierBatch]mmsghdr
	buffers  [carrierBatch]unix.Iovec
	names    [carrierBatch][unix.SizeofSockaddrInet6]byte
	controls [carrierBatch]struct {
		_    [0]uint64 // for its alignment
		data [64]byte
	}
}

func (d *datagrams) set(i int, data []byte, name, control int) {
	d.buffers[i].Base = &data[0]
	d.buffers[i].SetLen(len(data))
	h := &d.messages[i].header
	*h = unix.Msghdr{Name: &d.names[i][0], Namelen: uint32(name), Iov: &d.buffers[i], Iovlen: 1, Control: &d.controls[i].data[0]}
	h.SetControllen(control)
}

// inbox is the room for a batch of packets of any size. Only the pages that are used take memory.
type inbox struct {
	datagrams
	used    int
	packets [carrierBatch][64<<10 + 64]byte
}

// receive gives the carrier's users one batch.
func (c *carrier) receive(s *stack) {
	in := &s.inbox
	for i := range in.used {
		in.set(i, in.packets[i][:], unix.SizeofSockaddrInet6, len(in.controls[i].data))
	}
	// An error is the report of an ICMP message at most, and SCTP finds a dead path by itself.
	in.used, _ = transfer(unix.SYS_RECVMMSG, c.fd, in.messages[:])
	for i := range in.used {
		route, packet := c.open(in, i)
		for _, b := range c.users {
			if b.endpoint.Receive(s.hub.now, route, packet) {
				break
			}
		}
	}
}

// open finds a datagram's route and its SCTP packet.
func (c *carrier) open(in *inbox, i int) (route sctp.Route, packet []byte) {
	name, info := &in.names[i], in.controls[i].data[unix.SizeofCmsghdr:]
	route.Local, packet = c.local.Addr(), in.packets[i][:in.messages[i].length]
	if !c.raw {
		route.UDPPort = binary.BigEndian.Uint16(name[2:])
	}
	wildcard := route.Local.IsUnspecified() && in.messages[i].header.Controllen > 0
	if route.Local.Is6() {
		if route.Remote = netip.AddrFrom16([16]byte(name[8:])); wildcard {
			route.Local = netip.AddrFrom16([16]byte(info))
		}
		return route, packet
	}
	if route.Remote = netip.AddrFrom4([4]byte(name[4:])); wildcard {
		route.Local = netip.AddrFrom4([4]byte(info[8:]))
	}
	if c.raw && len(packet) > 0 {
		packet = packet[min(4*int(packet[0]&0x0f), len(packet)):]
	}
	return route, packet
}

// queue copies a packet for flush.
func (c *carrier) queue(route sctp.Route, trafficClass int, packet []byte) {
	if c.waiting == carrierBatch || len(packet) > cap(c.packets)-len(c.packets) {
		c.flush()
	}
	i, at := c.waiting, len(c.packets)
	c.waiting, c.packets = i+1, append(c.packets, packet...)
	name, control := &c.tx.names[i], c.tx.controls[i].data[:0]
	*name = [unix.SizeofSockaddrInet6]byte{}
	native.PutUint16(name[:], uint16(family(route.Remote)))
	binary.BigEndian.PutUint16(name[2:], route.UDPPort)

	var info [unix.SizeofInet6Pktinfo]byte
	level, infoType, infoSize, classType, nameSize := unix.IPPROTO_IP, unix.IP_PKTINFO, unix.SizeofInet4Pktinfo, unix.IP_TOS, unix.SizeofSockaddrInet4
	if route.Remote.Is4() {
		*(*[4]byte)(name[4:]), *(*[4]byte)(info[4:]) = route.Remote.As4(), route.Local.As4()
	} else {
		*(*[16]byte)(name[8:]), *(*[16]byte)(info[:]) = route.Remote.As16(), route.Local.As16()
		level, infoType, infoSize, classType, nameSize = unix.IPPROTO_IPV6, unix.IPV6_PKTINFO, len(info), unix.IPV6_TCLASS, len(name)
	}
	if c.local.Addr().IsUnspecified() {
		control = appendControl(control, level, infoType, info[:infoSize])
	}
	if trafficClass != 0 { // for each packet, as endpoints may share the socket
		control = appendControl(control, level, classType, native.AppendUint32(info[:0], uint32(trafficClass)))
	}
	c.tx.set(i, c.packets[at:], nameSize, len(control))
}

func appendControl(dst []byte, level, kind int, data []byte) []byte {
	at := len(dst)
	dst = dst[:at+unix.CmsgSpace(len(data))]
	h := (*unix.Cmsghdr)(unsafe.Pointer(&dst[at]))
	h.Level, h.Type = int32(level), int32(kind)
	h.SetLen(unix.CmsgLen(len(data)))
	copy(dst[at+unix.SizeofCmsghdr:], data)
	return dst
}

// flush passes over a packet that the system refuses, as on a path that is down. To SCTP that is a loss like any other.
func (c *carrier) flush() {
	for at := 0; at < c.waiting; {
		n, _ := transfer(unix.SYS_SENDMMSG, c.fd, c.tx.messages[at:c.waiting])
		at += max(n, 1)
	}
	c.waiting, c.packets = 0, c.packets[:0]
}
