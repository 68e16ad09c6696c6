// Package asp is the part of the ASP role that every adaptation layer shares:
// an association to a gateway, and the ASP's state on it. Programs reach it
// through a layer's own package, such as m2ua.Dial.
package asp

import (
	"errors"
	"net/netip"
	"time"

	"github.com/spangate/spangate/control/xua"
)

// Transport is what an association runs over.
type Transport string

// The transports. SCTP is the default.
const (
	SCTP      Transport = "sctp"     // the kernel's where it has one; else the built-in stack, which needs CAP_NET_RAW
	SCTPInUDP Transport = "sctp-udp" // RFC 6951, on the built-in stack, which then needs no privilege
	TCP       Transport = "tcp"
)

// Config says which gateway to dial, and as which ASP.
type Config struct {
	Transport Transport
	// Addresses are the gateway's. TCP uses the first.
	Addresses []netip.Addr
	// Port is the gateway's. Zero means the layer's registered port.
	Port uint16
	// UDPPort is the gateway's encapsulation port, for SCTPInUDP. Zero means 9899.
	UDPPort uint16
	// Local are the addresses to dial from. With none, the system chooses.
	Local []netip.Addr

	// ID is the ASP Identifier. Nil sends none.
	ID *uint32
	// Mode is the traffic mode to ask for. Zero means override.
	Mode xua.TrafficMode
	// TAck is the wait before a request is sent again. Zero means two seconds.
	TAck time.Duration

	// OnNotify and OnError are given each Notify, and each Error that answers no
	// request of the Conn's own. Either may be nil. They are called from the Conn's
	// goroutine, so they must not block or call the Conn.
	OnNotify func(xua.Status)
	OnError  func(xua.ErrorCode)
}

// Layer identifies an adaptation layer.
type Layer struct {
	PPID uint32
	Port uint16 // the registered one
}

// ErrClosed is, or is wrapped by, every error of a Conn whose association has ended.
var ErrClosed = errors.New("asp: the association has ended")
