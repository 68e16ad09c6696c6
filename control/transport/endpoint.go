package transport

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/control/sctp"
)

// Endpoint is a local endpoint that a hub serves.
type Endpoint struct {
	hub     *Hub
	options Options
	builtin *builtin // nil on the kernel's stack
}

// Serve gives handler the associations that peers set up on the sockets of [Opener.Open], which stay the caller's.
func (h *Hub) Serve(o Options, sockets []*os.File, handler Handler) (*Endpoint, error) {
	e := &Endpoint{hub: h, options: o.withDefaults()}
	if len(sockets) == 0 {
		return nil, errors.New("an endpoint needs a socket")
	}
	// The opener has chosen the stack, and its sockets tell which.
	kind, err := unix.GetsockoptInt(int(sockets[0].Fd()), unix.SOL_SOCKET, unix.SO_TYPE)
	if err != nil {
		return nil, err
	}
	if kind != unix.SOCK_STREAM {
		e.builtin, err = h.builtinStack().serve(e.options, sockets, handler)
		return e, err
	}
	for _, f := range sockets {
		fd, err := duplicate(f)
		if err == nil {
			err = h.listen(fd, e.options, handler)
		}
		if err != nil {
			return nil, err
		}
	}
	return e, nil
}

// Stack is the one in use.
func (e *Endpoint) Stack() Stack {
	if e.builtin != nil {
		return Builtin
	}
	return Kernel
}

// Counters are those of the built-in stack. The kernel keeps its own.
func (e *Endpoint) Counters() (c sctp.Counters) {
	if e.builtin != nil {
		c = e.builtin.endpoint.Counters()
	}
	return c
}

var errNoAddress = errors.New("there is no address to dial")

// Dial begins an association from the endpoint's addresses. Later, the hub calls either handler or failed.
func (e *Endpoint) Dial(to Peer, handler Handler, failed func(error)) error {
	switch {
	case len(to.Addresses) == 0:
		return errNoAddress
	case e.builtin != nil:
		return e.builtin.dial(to, handler, failed)
	}
	return e.hub.dialKernel(e.options, to, handler, failed)
}

// Dialer returns an endpoint that does not listen. If it has no addresses, it takes those that lead to the peer.
func (h *Hub) Dialer(o Options, to Peer) (e *Endpoint, err error) {
	if o, err = o.resolve(); err != nil {
		return nil, err
	}
	if o.Stack == Builtin {
		return h.openForDialling(o, to)
	}
	return &Endpoint{hub: h, options: o}, nil
}

func (h *Hub) openForDialling(o Options, to Peer) (*Endpoint, error) {
	if len(o.Addresses) == 0 {
		for _, remote := range to.Addresses {
			if source, err := sourceToward(remote); err == nil && !slices.Contains(o.Addresses, source) {
				o.Addresses = append(o.Addresses, source)
			}
		}
		if len(o.Addresses) == 0 {
			return nil, fmt.Errorf("%v: %w", to.Addresses, unix.ENETUNREACH)
		}
	}
	const dynamicPorts, tries = 49152, 16
	for try, anyPort, anyUDPPort := 1, o.Port == 0, o.UDPPort == 0; ; try++ {
		if anyPort {
			o.Port = dynamicPorts + rand.N[uint16](1<<16-dynamicPorts)
		}
		// A peer tells associations apart by SCTP port. Only the UDP port of the same number keeps that unique.
		if anyUDPPort {
			o.UDPPort = o.Port
		}
		sockets, err := new(Opener).Open(o)
		if err == nil {
			e, err := h.Serve(o, sockets, nil)
			closeAll(sockets)
			return e, err
		}
		if !anyPort || try == tries || !errors.Is(err, unix.EADDRINUSE) {
			return nil, err
		}
	}
}

// sourceToward asks the routing table. Connecting a UDP socket sends nothing.
func sourceToward(remote netip.Addr) (netip.Addr, error) {
	c, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(remote, UDPPort)))
	if err != nil {
		return netip.Addr{}, err
	}
	local, err := netip.ParseAddrPort(c.LocalAddr().String())
	return local.Addr(), errors.Join(err, c.Close())
}
