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
	hub        *Hub
	options    Options
	handler    Handler
	builtin    *builtin // nil on the kernel's stack
	listeners  []*listener
	handshakes map[netip.Addr]int // of TLS, under way, by caller
}

// Serve gives handler the associations that peers set up on the sockets of [Opener.Open], which stay the caller's.
func (h *Hub) Serve(o Options, sockets []*os.File, handler Handler) (*Endpoint, error) {
	e := &Endpoint{hub: h, options: o.withDefaults(), handler: handler}
	if len(sockets) == 0 {
		return nil, errors.New("an endpoint needs a socket")
	}
	// The opener has chosen the stack, and its sockets tell which.
	kind, err := unix.GetsockoptInt(int(sockets[0].Fd()), unix.SOL_SOCKET, unix.SO_TYPE)
	if err != nil {
		return nil, err
	}
	if kind != unix.SOCK_STREAM {
		e.builtin, err = h.builtinStack().serve(e, sockets)
		return e, err
	}
	for _, f := range sockets {
		fd, err := duplicate(f)
		if err == nil {
			err = e.listen(fd)
		}
		if err != nil {
			return nil, err
		}
	}
	return e, nil
}

// SetHandler replaces the handler that Serve was given.
func (e *Endpoint) SetHandler(handler Handler) { e.handler = handler }

// Update takes options that have the [Options.SameSockets]. Associations that are up keep their streams and their
// window, and on the kernel's stack all their options. If TLS is turned on or off, they are closed.
func (e *Endpoint) Update(o Options) (err error) {
	o = o.withDefaults()
	if e.builtin != nil {
		err = e.builtin.endpoint.SetParameters(o.SCTP)
	}
	for _, l := range e.listeners {
		if err = errors.Join(err, setTrafficClass(l.fd, o)); o.Protocol == SCTP && o.SCTP != e.options.SCTP {
			err = errors.Join(err, prepareSCTP(l.fd, nil, o))
		}
	}
	if err != nil {
		return err
	}
	if (o.TLS == nil) != (e.options.TLS == nil) {
		e.each(Conn.Close)
	}
	e.options = o
	return nil
}

func (e *Endpoint) each(do func(Conn)) {
	for _, c := range e.hub.conns {
		if c.held().endpoint == e {
			do(c)
		}
	}
}

// Close lets go of the endpoint's sockets at once. Its associations are closed, or on the built-in stack, where they need those sockets, aborted.
func (e *Endpoint) Close() {
	for _, l := range e.listeners {
		l.shut()
	}
	if e.listeners = nil; e.builtin == nil {
		e.each(Conn.Close)
		return
	}
	e.each(func(c Conn) { c.Abort(ErrClosed) })
	e.builtin.close()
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
	return e.dialKernel(to, handler, failed)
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
