package transport

import (
	"crypto/rand"
	"errors"
	"net/netip"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/control/sctp"
)

// stack is a hub's built-in SCTP: its carriers, and the endpoints on them.
type stack struct {
	slot
	hub       *Hub
	carriers  []*carrier
	endpoints []*builtin
	conns     map[*association]struct{}
	closing   []*association // in the order of their deadlines
	retired   bool
	inbox     inbox
}

// builtin is an endpoint of the stack.
type builtin struct {
	stack        *stack
	owner        *Endpoint
	endpoint     *sctp.Endpoint
	carriers     []*carrier
	reservations []int // descriptors that hold ports
}

func (h *Hub) builtinStack() *stack {
	if h.stack == nil {
		h.stack = &stack{hub: h, conns: map[*association]struct{}{}}
		h.stack.actor, h.stack.inbox.used = h.stack, carrierBatch
	}
	return h.stack
}

func (s *stack) serve(owner *Endpoint, sockets []*os.File) (*builtin, error) {
	b, o := &builtin{stack: s, owner: owner}, owner.options
	cfg := sctp.Config{Parameters: o.SCTP, Port: o.Port, PacketSize: o.packetSize(), Carrier: b}
	for _, address := range o.Addresses {
		cfg.Addresses = append(cfg.Addresses, address.WithZone(""))
	}
	_, _ = rand.Read(cfg.Seed[:]) // never fails
	if owner.handler != nil {
		cfg.Accept = b.accept
	}
	var err error
	if b.endpoint, err = sctp.NewEndpoint(cfg); err != nil {
		return nil, err
	}
	for _, f := range sockets {
		if err := b.adopt(f); err != nil {
			b.close()
			return nil, err
		}
	}
	s.endpoints = append(s.endpoints, b)
	return b, nil
}

// adopt takes a copy of a socket, unless it is a UDP socket that the stack has already.
func (b *builtin) adopt(f *os.File) error {
	s := b.stack
	name, err := unix.Getsockname(int(f.Fd()))
	if err != nil {
		return err
	}
	local, raw := addrPort(name), b.owner.options.Protocol == SCTP
	at := slices.IndexFunc(s.carriers, func(c *carrier) bool { return !raw && !c.raw && c.local == local })
	if at < 0 {
		fd, err := duplicate(f)
		if err != nil {
			return err
		}
		if !local.IsValid() {
			b.reservations = append(b.reservations, fd)
			return nil
		}
		if err := s.hub.watch(&s.slot, fd, unix.EPOLLIN); err != nil {
			return errors.Join(err, unix.Close(fd))
		}
		at = len(s.carriers)
		s.carriers = append(s.carriers, &carrier{fd: fd, local: local, raw: raw, packets: make([]byte, 0, 64<<10)})
	}
	c := s.carriers[at]
	c.users, b.carriers = append(c.users, b), append(b.carriers, c)
	return nil
}

// Send implements [sctp.Carrier].
func (b *builtin) Send(route sctp.Route, packet []byte) {
	for _, c := range b.carriers {
		if own := c.local.Addr(); own == route.Local || own.IsUnspecified() && own.Is4() == route.Local.Is4() {
			c.queue(route, b.owner.options.trafficClass(), packet)
			return
		}
	}
}

// close sends what its associations have left to say, and lets go of the sockets that no other endpoint uses.
func (b *builtin) close() {
	s, is := b.stack, func(other *builtin) bool { return other == b }
	b.endpoint.Flush(s.hub.now)
	for _, c := range b.carriers {
		c.flush()
		if c.users = slices.DeleteFunc(c.users, is); len(c.users) == 0 {
			s.hub.unwatch(c.fd)
			s.carriers = slices.DeleteFunc(s.carriers, func(other *carrier) bool { return other == c })
		}
	}
	b.release()
	b.carriers, s.endpoints = nil, slices.DeleteFunc(s.endpoints, is)
}

func (b *builtin) release() {
	for _, fd := range b.reservations {
		_ = unix.Close(fd)
	}
	b.reservations = nil
}

func (b *builtin) accept(a *sctp.Association) sctp.User {
	if b.stack.retired {
		return nil
	}
	c := &association{builtin: b, sctp: a, holding: holding{endpoint: b.owner}}
	if c.session = b.owner.handler(c); c.session == nil {
		return nil
	}
	b.keep(c, 0)
	return c
}

func (b *builtin) keep(c *association, id ConnID) {
	b.stack.conns[c] = struct{}{}
	b.owner.enrol(c, id)
}

func (b *builtin) dial(to Peer, handler Handler, failed func(error)) (err error) {
	peer := sctp.Peer{Port: to.Port}
	for _, address := range to.Addresses {
		peer.Addresses = append(peer.Addresses, address.WithZone(""))
	}
	if b.owner.options.Protocol == SCTPInUDP {
		peer.UDPPort = to.UDPPort
	}
	if slices.ContainsFunc(b.owner.options.Addresses, netip.Addr.IsUnspecified) {
		if peer.From, err = sourceToward(to.Addresses[0]); err != nil {
			return err
		}
	}
	c := &association{builtin: b, holding: holding{dialled: handler, failed: failed}}
	if c.sctp, err = b.endpoint.Dial(b.stack.hub.now, peer, c); err != nil {
		return err
	}
	b.keep(c, 0)
	b.stack.touch()
	return nil
}

func (s *stack) touch() { s.hub.touch(&s.slot) }

func (s *stack) ready(fd int, _ uint32) {
	for _, c := range s.carriers {
		if c.fd == fd {
			c.receive(s)
		}
	}
	s.touch()
}

func (s *stack) flush() time.Duration {
	now, due := s.hub.now, Never
	for ; len(s.closing) > 0 && s.closing[0].closeBy <= now; s.closing = s.closing[1:] {
		s.closing[0].sctp.Abort()
	}
	for _, b := range s.endpoints {
		due = min(due, b.endpoint.Flush(now))
	}
	for _, c := range s.carriers {
		c.flush()
	}
	if len(s.closing) > 0 {
		due = min(due, s.closing[0].closeBy)
	}
	if s.retired && len(s.conns) == 0 {
		s.shut()
		return Never
	}
	return due
}

func (s *stack) retire() {
	s.retired = true
	for c := range s.conns {
		c.Close()
	}
	s.touch()
}

func (s *stack) shut() {
	for _, c := range s.carriers {
		s.hub.unwatch(c.fd)
	}
	for _, b := range s.endpoints {
		b.release()
	}
	s.gone, s.carriers = true, nil
}
