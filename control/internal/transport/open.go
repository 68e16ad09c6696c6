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

// Open opens an endpoint's listening sockets, for [Hub.Serve] in this process or another.
func Open(o Options) ([]*os.File, error) {
	// SCTP listens on all its addresses with one socket. TCP needs one for each.
	groups := [][]netip.Addr{o.Addresses}
	if o.Protocol == TCP {
		groups = slices.Collect(slices.Chunk(o.Addresses, 1))
	}
	var files []*os.File
	for _, addresses := range groups {
		fd, err := bound(o, addresses, needsIPv6(addresses))
		if err == nil {
			files = append(files, os.NewFile(uintptr(fd), "listener"))
			err = unix.Listen(fd, unix.SOMAXCONN)
		}
		if err != nil {
			for _, f := range files {
				_ = f.Close()
			}
			return nil, fmt.Errorf("cannot listen on %v port %d: %w", addresses, o.Port, withCure(err))
		}
	}
	return files, nil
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
	if o.Protocol == SCTP && (errors.Is(err, unix.EPROTONOSUPPORT) || errors.Is(err, unix.ESOCKTNOSUPPORT)) {
		return -1, ErrNoKernelSCTP
	} else if err != nil {
		return -1, err
	}
	err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)
	if err == nil && ipv6 && !slices.ContainsFunc(addresses, netip.Addr.Is4) && len(addresses) > 0 {
		err = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 1)
	}
	if err == nil && o.Protocol == SCTP {
		err = prepareSCTP(fd, addresses, o.Port)
	} else if err == nil {
		err = prepareTCP(fd, addresses, o.Port)
	}
	if err != nil {
		return -1, errors.Join(err, unix.Close(fd))
	}
	return fd, nil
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
