package transport

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"time"

	kernel "github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/control/sctp"
)

// The options of linux/sctp.h that the library does not wrap. Their structures are written by offset, as some are packed.
const (
	optionRTOInfo        = 0
	optionAssocInfo      = 1
	optionPeerAddrParams = 9
	optionPeerAddrInfo   = 15
	optionMaxBurst       = 20
	optionAssocStats     = 112
)

var native = binary.NativeEndian

func sctpAddr(addresses []netip.Addr, port uint16) *kernel.SCTPAddr {
	a := &kernel.SCTPAddr{Port: int(port)}
	for _, ip := range addresses {
		a.IPAddrs = append(a.IPAddrs, net.IPAddr{IP: ip.AsSlice(), Zone: ip.Zone()})
	}
	return a
}

// prepareSCTP gives the kernel the same parameters as the built-in stack would have.
func prepareSCTP(fd int, addresses []netip.Addr, o Options) error {
	p := o.SCTP
	ms := func(b []byte, d time.Duration) { native.PutUint32(b, uint32(max(d.Milliseconds(), 1))) }
	set := func(name int, value []byte) error {
		return unix.SetsockoptString(fd, unix.IPPROTO_SCTP, name, string(value))
	}

	var rto [16]byte // struct sctp_rtoinfo
	ms(rto[4:], p.RTOInitial)
	ms(rto[8:], p.RTOMax)
	ms(rto[12:], p.RTOMin)
	var association [20]byte // struct sctp_assocparams
	native.PutUint16(association[4:], uint16(p.MaxRetrans))
	ms(association[16:], p.CookieLife)
	var path [152]byte // struct sctp_paddrparams
	ms(path[132:], p.HBInterval)
	native.PutUint16(path[136:], uint16(p.PathMaxRetrans))
	ms(path[142:], p.SACKDelay)
	const heartbeats, delayedSACK = 1 << 0, 1 << 5
	native.PutUint32(path[146:], heartbeats|delayedSACK)

	options := kernel.NewSCTPConn(fd, nil)
	err := errors.Join(
		options.SetInitMsg(p.Streams, sctp.MaxStreams, p.MaxInitRetrans, int(min(p.RTOMax.Milliseconds(), 0xffff))),
		options.SubscribeEvents(kernel.SCTP_EVENT_DATA_IO|kernel.SCTP_EVENT_ASSOCIATION),
		set(optionRTOInfo, rto[:]), set(optionAssocInfo, association[:]), set(optionPeerAddrParams, path[:]),
		set(optionMaxBurst, native.AppendUint32(make([]byte, 4), uint32(p.MaxBurst))),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, p.Window),
		unix.SetsockoptInt(fd, unix.IPPROTO_SCTP, kernel.SCTP_NODELAY, 1))
	if err != nil || len(addresses) == 0 {
		return err
	}
	return kernel.SCTPBind(fd, sctpAddr(addresses, o.Port), kernel.SCTP_BINDX_ADD_ADDR)
}

func connectSCTP(fd int, peer []netip.Addr, port uint16) error {
	_, err := kernel.SCTPConnect(fd, sctpAddr(peer, port))
	return err
}

// describe leaves out each path's local address, which the kernel does not tell.
func (*sctpCodec) describe(fd int, remote netip.AddrPort) Description {
	d, options := Description{Stack: Kernel}, kernel.NewSCTPConn(fd, nil)
	if status, err := options.GetStatus(); err == nil {
		d.OutStreams, d.InStreams = int(status.Ostreams), int(status.Instreams)
	}
	var stats [256]byte // struct sctp_assoc_stats
	if getOption(fd, unix.IPPROTO_SCTP, optionAssocStats, stats[:]) {
		d.Retransmissions = native.Uint64(stats[176:])
	}
	peer, err := options.SCTPRemoteAddr(0)
	if err != nil {
		return d
	}
	current := -1
	for _, ip := range peer.IPAddrs {
		address, _ := netip.AddrFromSlice(ip.IP)
		path := kernelPath(fd, address.Unmap(), remote.Port())
		if path.State == sctp.Active && (current < 0 || path.Remote == remote.Addr()) {
			current = len(d.Paths)
		}
		d.Paths = append(d.Paths, path)
	}
	if current >= 0 {
		d.Paths[current].Current = true
	}
	return d
}

func kernelPath(fd int, address netip.Addr, port uint16) sctp.Path {
	path := sctp.Path{Route: sctp.Route{Remote: address}, State: sctp.Unconfirmed}
	var info [152]byte // struct sctp_paddrinfo
	copy(info[4:], sctpAddr([]netip.Addr{address}, port).ToRawSockAddrBuf())
	if !getOption(fd, unix.IPPROTO_SCTP, optionPeerAddrInfo, info[:]) {
		return path
	}
	if states := []sctp.PathState{sctp.Inactive, sctp.PotentiallyFailed, sctp.Active}; native.Uint32(info[132:]) < 3 {
		path.State = states[native.Uint32(info[132:])]
	}
	path.RTT = time.Duration(native.Uint32(info[140:])) * time.Millisecond
	path.RTO = time.Duration(native.Uint32(info[144:])) * time.Millisecond
	return path
}
