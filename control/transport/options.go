package transport

import (
	"cmp"
	"crypto/tls"
	"errors"
	"net/netip"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/control/sctp"
)

// Protocol is what an endpoint runs over.
type Protocol string

// The protocols.
const (
	SCTP      Protocol = "sctp"
	SCTPInUDP Protocol = "sctp-udp" // RFC 6951
	TCP       Protocol = "tcp"
)

// Stack is an implementation of a protocol.
type Stack string

// The stacks. Any other value means the kernel's where it has one, and else the built-in one.
const (
	Kernel  Stack = "kernel"
	Builtin Stack = "builtin"
)

// UDPPort is the registered port of SCTP in UDP.
const UDPPort = 9899

// Options describes a local endpoint.
type Options struct {
	Protocol  Protocol
	Stack     Stack
	Addresses []netip.Addr // may be empty for [Hub.Dialer]
	Port      uint16       // may be 0 for [Hub.Dialer]
	UDPPort   uint16       // may be 0 for [Hub.Dialer]
	PPID      uint32
	DSCP      uint8
	MTU       int             // of the built-in stack; 0 means 1500
	SCTP      sctp.Parameters // the zero value means sctp.Signalling()
	// TLS secures TCP, if it is not nil. A dialled peer's certificate must have its address, unless ServerName is set.
	TLS *tls.Config
	// Refused is told of each caller whose TLS handshake fails. It may be nil.
	Refused func(from netip.AddrPort, cause error)
}

// SameSockets reports whether [Endpoint.Update] can go from these options to others.
func (o Options) SameSockets(other Options) bool {
	return o.Protocol == other.Protocol && o.Stack == other.Stack && slices.Equal(o.Addresses, other.Addresses) &&
		o.Port == other.Port && o.UDPPort == other.UDPPort && o.withDefaults().MTU == other.withDefaults().MTU
}

// Peer says whom to dial.
type Peer struct {
	Addresses     []netip.Addr // TCP uses the first
	Port, UDPPort uint16
}

// Why a stack cannot be used.
var (
	ErrNoKernelSCTP = errors.New(`this kernel has no SCTP; load it with "modprobe sctp", or leave out stack = "kernel" to use the built-in stack`)
	ErrKernelSCTP   = errors.New(`the kernel's SCTP is loaded, and would abort every association of the built-in stack, ` +
		`as both see each packet; leave out stack = "builtin", unload the sctp module, or use transport = "sctp-udp"`)
	errNoRawSocket = errors.New(`this kernel has no SCTP, and the built-in stack needs CAP_NET_RAW for a raw socket; ` +
		`grant that, or use transport = "sctp-udp", which needs no privilege`)
)

func (o Options) withDefaults() Options {
	o.MTU, o.SCTP = cmp.Or(o.MTU, 1500), cmp.Or(o.SCTP, sctp.Signalling())
	return o
}

// resolve chooses the stack.
func (o Options) resolve() (Options, error) {
	switch o = o.withDefaults(); {
	case o.Protocol == TCP:
		o.Stack = Kernel
		return o, nil
	case o.Protocol == SCTPInUDP:
		o.Stack = Builtin
	case o.Stack == Builtin: // looked for without a socket, which would load the module
		if _, err := os.Stat("/proc/thread-self/net/sctp"); err == nil {
			return o, ErrKernelSCTP
		}
	case kernelHasSCTP():
		o.Stack = Kernel
	case o.Stack == Kernel:
		return o, ErrNoKernelSCTP
	default:
		o.Stack = Builtin
	}
	return o, o.SCTP.Check()
}

func kernelHasSCTP() bool {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, unix.IPPROTO_SCTP)
	if err == nil {
		_ = unix.Close(fd)
	}
	return err == nil
}

// trafficClass is the octet of the IP header that holds the DSCP.
func (o Options) trafficClass() int { return int(o.DSCP&0x3f) << 2 }

// packetSize is the longest SCTP packet that fits the MTU on every address.
func (o Options) packetSize() int {
	size := o.MTU - 20
	if needsIPv6(o.Addresses) {
		size -= 20
	}
	if o.Protocol == SCTPInUDP {
		size -= 8
	}
	return size
}
