// Package asp is the part of the ASP role that every adaptation layer shares:
// the associations to one or two gateways, and the ASP's state on each. Programs
// reach it through a layer's own package, such as m2ua.Dial. docs/asp.md is its guide.
package asp

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
)

// Transport is what an association runs over.
type Transport = transport.Protocol

// The transports.
const (
	SCTP      = transport.SCTP      // the kernel's where it has one; else the built-in stack, which needs CAP_NET_RAW
	SCTPInUDP = transport.SCTPInUDP // RFC 6951, on the built-in stack, which then needs no privilege
	TCP       = transport.TCP
)

// MaxGateways is the most gateways of one ASP.
const MaxGateways = 8

// Gateway says where a gateway is.
type Gateway struct {
	// Transport is SCTP if it is empty.
	Transport Transport
	// Addresses are the gateway's, the primary first. TCP uses only that.
	Addresses []netip.Addr
	// Port is the gateway's. Zero means the layer's registered port.
	Port uint16
	// UDPPort is the gateway's encapsulation port, for SCTPInUDP. Zero means 9899.
	UDPPort uint16
	// Local are the addresses to dial from. With none, the system chooses.
	Local []netip.Addr
	// TLS secures TCP, if it is not nil. The certificate of a gateway that is dialled must have its address, unless ServerName is set.
	TLS *tls.Config
}

// Config says which gateways to dial, and as which ASP.
type Config struct {
	// Gateways are all used at once. Messages and events name one by its index here.
	Gateways []Gateway

	// ID is the ASP Identifier. Nil sends none.
	ID *uint32
	// Info is the Info String of ASP Up, of at most 255 bytes.
	Info string
	// Mode is the traffic mode to ask for. Zero means override.
	Mode xua.TrafficMode
	// Standby has the ASP go active by itself when a gateway says that its AS
	// has lost its last active ASP, or has too few. Deactivate suspends that until Activate.
	Standby bool

	// TAck is the wait before a request is sent again. Zero means two seconds.
	TAck time.Duration
	// TBeat is the silence after which a Heartbeat is sent. After twice that the
	// association is given up. Zero means 30 s on TCP, and no Heartbeats on SCTP.
	TBeat time.Duration
	// Hold is how long messages that a failed association had not delivered wait
	// for the next, before they are handed back as Undelivered. Zero means two seconds.
	Hold time.Duration

	// OnEvent, if set, is given each event in turn, on a goroutine of its own. It may call any method but Close.
	OnEvent func(Event)
}

func (c Config) complete(layer Layer) (Config, error) {
	c.Mode, c.TAck, c.Hold = cmp.Or(c.Mode, xua.Override), cmp.Or(c.TAck, 2*time.Second), cmp.Or(c.Hold, 2*time.Second)
	switch {
	case len(c.Gateways) == 0 || len(c.Gateways) > MaxGateways:
		return c, fmt.Errorf("asp: there can be 1 to %d gateways, not %d", MaxGateways, len(c.Gateways))
	case len(c.Info) > xua.MaxText:
		return c, fmt.Errorf("asp: the Info String has %d bytes, and may have %d", len(c.Info), xua.MaxText)
	case min(c.TAck, c.TBeat, c.Hold) < 0:
		return c, errors.New("asp: a timer is below zero")
	}
	c.Gateways = slices.Clone(c.Gateways)
	for i := range c.Gateways {
		g := &c.Gateways[i]
		g.Transport, g.Port, g.UDPPort = cmp.Or(g.Transport, SCTP), cmp.Or(g.Port, layer.Port), cmp.Or(g.UDPPort, transport.UDPPort)
		if g.Transport != SCTP && g.Transport != SCTPInUDP && g.Transport != TCP {
			return c, fmt.Errorf("asp: gateway %d: there is no transport %q", i, g.Transport)
		}
		if len(g.Addresses) == 0 {
			return c, fmt.Errorf("asp: gateway %d has no address", i)
		}
	}
	return c, nil
}

// Layer identifies an adaptation layer.
type Layer struct {
	PPID uint32
	Port uint16 // the registered one
	// Result is set for a layer that names ASes by Routing Context. It reads
	// a response of routing key management, and reports false unless that has just one result.
	Result func(response xua.Message) (r Result, found bool)
	// Active, if set, adds the layer's own parameters to each ASP Active.
	Active func(xua.Builder) xua.Builder
	// RFC3868 has an IPSP follow SUA where that differs from M3UA.
	RFC3868 bool
}

func (l Layer) routed() bool { return l.Result != nil }

// selector is the parameter by which ASP Active and the like name an AS.
func (l Layer) selector() xua.Tag {
	if l.routed() {
		return xua.TagRoutingContext
	}
	return xua.TagInterfaceID
}

// Errors for [errors.Is]. What a gateway refuses is matched by its [xua.ErrorCode].
var (
	ErrClosed      = errors.New("asp: the ASP is closed")
	ErrInactive    = errors.New("asp: the ASP is not active")
	ErrUndelivered = errors.New("asp: some messages were not delivered")
)
