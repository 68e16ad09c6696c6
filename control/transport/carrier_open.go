package transport

import (
	"errors"
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"
)

// The sockets of the built-in stack stay blocking, and each call says MSG_DONTWAIT. os.NewFile
// would give any other to the runtime's poller, and every packet would then wake the supervisor.

// socketBuffer holds the windows of a few busy associations.
const socketBuffer = 4 << 20

// reservePort stands in for bind, which a raw socket cannot do to a port. The name is one of
// the network namespace's abstract sockets, so it is free again when its holder ends.
func reservePort(address netip.Addr, port uint16) (int, error) {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, err
	}
	return orClose(fd, unix.Bind(fd, &unix.SockaddrUnix{Name: fmt.Sprint("@spangate-sctp-", netip.AddrPortFrom(address, port))}))
}

// openRaw returns a socket that gets only the packets for one port. A raw socket would otherwise see all of its namespace's SCTP.
func openRaw(address netip.Addr, port uint16) (int, error) {
	fd, err := unix.Socket(family(address), unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.IPPROTO_SCTP)
	if errors.Is(err, unix.EPERM) {
		return -1, errNoRawSocket
	} else if err != nil {
		return -1, err
	}
	headerLength := unix.SockFilter{Code: unix.BPF_LDX | unix.BPF_B | unix.BPF_MSH}
	if address.Is6() { // its header is not delivered
		headerLength = unix.SockFilter{Code: unix.BPF_LDX | unix.BPF_IMM}
	}
	filter := []unix.SockFilter{
		headerLength,
		{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_IND, K: 2},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: uint32(port), Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: 1 << 17},
		{Code: unix.BPF_RET | unix.BPF_K},
	}
	err = unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]})
	return orClose(fd, errors.Join(err, prepareCarrier(fd, netip.AddrPortFrom(address, 0))))
}

func openUDP(local netip.AddrPort) (int, error) {
	fd, err := unix.Socket(family(local.Addr()), unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, err
	}
	if local.Addr().Is6() {
		err = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 1)
	}
	return orClose(fd, errors.Join(err, prepareCarrier(fd, local)))
}

func family(a netip.Addr) int {
	if a.Is4() {
		return unix.AF_INET
	}
	return unix.AF_INET6
}

func prepareCarrier(fd int, local netip.AddrPort) error {
	for forced, capped := range map[int]int{unix.SO_RCVBUFFORCE: unix.SO_RCVBUF, unix.SO_SNDBUFFORCE: unix.SO_SNDBUF} {
		if unix.SetsockoptInt(fd, unix.SOL_SOCKET, forced, socketBuffer) != nil {
			_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, capped, socketBuffer) // without privilege, the system's limit will do
		}
	}
	// A path with a smaller MTU than was configured fragments the packets rather than dropping them.
	level, discovery, packetInfo := unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PKTINFO
	if local.Addr().Is6() {
		level, discovery, packetInfo = unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, unix.IPV6_RECVPKTINFO
	}
	err := unix.SetsockoptInt(fd, level, discovery, unix.IP_PMTUDISC_DONT)
	if local.Addr().IsUnspecified() {
		err = errors.Join(err, unix.SetsockoptInt(fd, level, packetInfo, 1))
	}
	return errors.Join(err, unix.Bind(fd, sockaddr(local)))
}
