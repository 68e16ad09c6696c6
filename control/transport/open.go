package transport

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// Opener opens endpoints' sockets, for [Hub.Serve] in this process or another.
// Endpoints that it opens share the UDP socket of an address and encapsulation port.
type Opener struct{ udp map[netip.AddrPort][]*os.File }

// Open returns an endpoint's sockets. They must stay open until [Opener.Release], or for as long as the opener is used.
func (op *Opener) Open(o Options) (files []*os.File, err error) {
	if o, err = o.resolve(); err != nil {
		return nil, err
	}
	keep := func(fd int, err error) error {
		if err == nil {
			files = append(files, os.NewFile(uintptr(fd), "socket"))
		}
		return err
	}
	switch {
	case o.Stack == Builtin:
		err = op.openBuiltin(o, keep, &files)
	case o.Protocol == SCTP: // it listens on all its addresses with one socket
		err = keep(listening(o, o.Addresses))
	default:
		for i := 0; i < len(o.Addresses) && err == nil; i++ {
			err = keep(listening(o, o.Addresses[i:i+1]))
		}
	}
	if err != nil {
		op.Release(files)
		return nil, fmt.Errorf("cannot listen on %v port %d: %w", o.Addresses, o.Port, withCure(err))
	}
	return files, nil
}

func (op *Opener) openBuiltin(o Options, keep func(int, error) error, files *[]*os.File) error {
	for _, address := range o.Addresses {
		if o.Protocol == SCTP {
			if err := errors.Join(keep(reservePort(address, o.Port)), keep(openRaw(address, o.Port))); err != nil {
				return err
			}
			continue
		}
		local := netip.AddrPortFrom(address, o.UDPPort)
		var err error
		if shared := op.udp[local]; len(shared) > 0 {
			err = keep(duplicate(shared[0]))
		} else {
			err = keep(openUDP(local))
		}
		if err != nil {
			return fmt.Errorf("UDP port %d: %w", o.UDPPort, err)
		}
		if op.udp == nil {
			op.udp = map[netip.AddrPort][]*os.File{}
		}
		op.udp[local] = append(op.udp[local], (*files)[len(*files)-1])
	}
	return nil
}

// Release closes sockets that Open gave.
func (op *Opener) Release(sockets []*os.File) {
	for local, shared := range op.udp {
		op.udp[local] = slices.DeleteFunc(shared, func(f *os.File) bool { return slices.Contains(sockets, f) })
	}
	closeAll(sockets)
}

func closeAll(files []*os.File) {
	for _, f := range files {
		_ = f.Close()
	}
}

func duplicate(f *os.File) (int, error) { return unix.FcntlInt(f.Fd(), unix.F_DUPFD_CLOEXEC, 0) }

func listening(o Options, addresses []netip.Addr) (int, error) {
	fd, err := bound(o, addresses, needsIPv6(addresses))
	if err != nil {
		return -1, err
	}
	return orClose(fd, unix.Listen(fd, unix.SOMAXCONN))
}

// orClose returns a descriptor that has been set up, or closes one that could not be.
func orClose(fd int, err error) (int, error) {
	if err != nil {
		return -1, errors.Join(err, unix.Close(fd))
	}
	return fd, nil
}

func withCure(err error) error {
	switch {
	case errors.Is(err, unix.EADDRINUSE):
		return fmt.Errorf("%w; stop the program that has it, or choose another port", err)
	case errors.Is(err, unix.EADDRNOTAVAIL):
		return fmt.Errorf("%w; each address must be on an interface of this machine", err)
	case errors.Is(err, unix.EACCES):
		return fmt.Errorf("%w; a port under 1024 needs CAP_NET_BIND_SERVICE", err)
	}
	return err
}

func needsIPv6(addresses []netip.Addr) bool { return slices.ContainsFunc(addresses, netip.Addr.Is6) }

// bound returns a non-blocking socket with its options set, bound if there are addresses.
func bound(o Options, addresses []netip.Addr, ipv6 bool) (int, error) {
	family, protocol := unix.AF_INET, unix.IPPROTO_TCP
	if ipv6 {
		family = unix.AF_INET6
	}
	if o.Protocol == SCTP {
		protocol = unix.IPPROTO_SCTP
	}
	fd, err := unix.Socket(family, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, protocol)
	if err != nil {
		return -1, err
	}
	err = errors.Join(unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1), setTrafficClass(fd, o))
	if err == nil && ipv6 && !slices.ContainsFunc(addresses, netip.Addr.Is4) && len(addresses) > 0 {
		err = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 1)
	}
	if err == nil && o.Protocol == SCTP {
		err = prepareSCTP(fd, addresses, o)
	} else if err == nil {
		err = prepareTCP(fd, addresses, o.Port)
	}
	return orClose(fd, err)
}

func setTrafficClass(fd int, o Options) error {
	err := unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TOS, o.trafficClass())
	if domain, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN); err == nil && domain == unix.AF_INET6 {
		err = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_TCLASS, o.trafficClass())
	}
	return err
}

func sockaddr(a netip.AddrPort) unix.Sockaddr {
	if a.Addr().Is4() {
		return &unix.SockaddrInet4{Port: int(a.Port()), Addr: a.Addr().As4()}
	}
	sa := &unix.SockaddrInet6{Port: int(a.Port()), Addr: a.Addr().As16()}
	if zone, err := net.InterfaceByName(a.Addr().Zone()); err == nil {
		sa.ZoneId = uint32(zone.Index)
	}
	return sa
}

func addrPort(sa unix.Sockaddr) netip.AddrPort {
	switch sa := sa.(type) {
	case *unix.SockaddrInet4:
		return netip.AddrPortFrom(netip.AddrFrom4(sa.Addr), uint16(sa.Port))
	case *unix.SockaddrInet6:
		return netip.AddrPortFrom(netip.AddrFrom16(sa.Addr).Unmap(), uint16(sa.Port))
	}
	return netip.AddrPort{}
}
