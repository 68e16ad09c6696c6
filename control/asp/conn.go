package asp

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"

	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
)

// Conn is an ASP. It keeps an association to each of its gateways, dials again
// when one ends, and returns to the state that it had there.
//
// Any goroutine may call its methods, but only one at a time may call Read.
// Unread traffic pushes back on the gateways once 256 KiB wait, and an answer to
// Activate or Deactivate then waits behind it.
type Conn struct {
	cfg     Config
	layer   Layer
	peering *Peering   // nil unless it is an IPSP
	sockets []*os.File // that it listens on
	events  *events
	done    chan struct{} // closed when the loop has ended
	reading queue         // the reader's own

	// The loop holds mu except while it waits, so everything below is its and the callers' in turn.
	mu       sync.Mutex
	hub      *transport.Hub
	gateways []*gateway
	keys     []*key // registered, or being so
	inbox    queue  // labelled with the association's number, and keyed by gateway
	waiters  waiters
	woken    bool
	closing  bool
	closed   bool
	err      error // of Close
}

// Dial returns when one of the gateways has acknowledged ASP Up. It keeps trying
// until then, unless ctx ends, a socket cannot be opened, or every gateway answers with an Error.
func Dial(ctx context.Context, layer Layer, cfg Config) (*Conn, error) {
	return open(ctx, layer, cfg, nil)
}

func open(ctx context.Context, layer Layer, cfg Config, peering *Peering) (*Conn, error) {
	cfg, err := cfg.complete(layer)
	if err != nil {
		return nil, err
	}
	c := &Conn{cfg: cfg, layer: layer, peering: peering, done: make(chan struct{})}
	if err := c.start(); err != nil {
		return nil, fmt.Errorf("asp: %w", err)
	}
	if c.listens() {
		return c, nil
	}
	c.mu.Lock()
	err = c.until(ctx, func() bool {
		return slices.ContainsFunc(c.gateways, (*gateway).isUp) || !slices.ContainsFunc(c.gateways, func(g *gateway) bool { return !g.refused })
	})
	up := slices.ContainsFunc(c.gateways, (*gateway).isUp)
	for _, g := range c.gateways {
		err = errors.Join(err, g.trouble)
	}
	c.mu.Unlock()
	if !up {
		_ = c.Close()
		return nil, fmt.Errorf("asp: no gateway acknowledged ASP Up: %w", err)
	}
	return c, nil
}

// until waits, with mu held before and after, for the loop to make something true.
func (c *Conn) until(ctx context.Context, holds func() bool) error {
	for !holds() {
		if c.closed {
			return ErrClosed
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		turned := c.waiters.add()
		c.mu.Unlock()
		select {
		case <-turned:
		case <-ctx.Done():
		}
		c.mu.Lock()
		c.waiters.remove(turned)
	}
	return nil
}

// wake has the loop take a turn. mu is held.
func (c *Conn) wake() {
	if !c.woken && !c.closed {
		c.woken = true
		c.hub.Wake()
	}
}

// State is the ASP's state at a gateway.
func (c *Conn) State(gateway int) State {
	c.mu.Lock()
	defer c.mu.Unlock()
	if gateway < 0 || gateway >= len(c.gateways) {
		return Down
	}
	return c.gateways[gateway].state
}

// Activate makes the ASP active in the ASes that have the given interfaces, or with
// none in all of its ASes. It returns when each gateway that is up has answered,
// and waits for one if none is. A gateway that comes up later is asked then.
func (c *Conn) Activate(ctx context.Context, interfaces ...xua.InterfaceID) error {
	return c.ask(ctx, xua.ASPActive, interfaces)
}

// Deactivate withdraws the ASP in the same way, once what it has sent is delivered.
// What the gateways had sent to it is still to be read.
func (c *Conn) Deactivate(ctx context.Context, interfaces ...xua.InterfaceID) error {
	return c.ask(ctx, xua.ASPInactive, interfaces)
}

func (c *Conn) ask(ctx context.Context, kind xua.Kind, interfaces []xua.InterfaceID) error {
	if len(interfaces) > maxInterfaces {
		return fmt.Errorf("asp: %d interfaces, and the limit is %d; one of each AS is enough", len(interfaces), maxInterfaces)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, g := range c.gateways {
		g.wanted.change(kind == xua.ASPActive, interfaces)
		g.withdrawn = kind == xua.ASPInactive
	}
	for {
		if c.closing {
			return ErrClosed
		}
		var requests []*request
		for _, g := range c.gateways {
			if g.isUp() {
				r := g.request(kind, slices.Clone(interfaces))
				r.awaited, requests = true, append(requests, r)
			}
		}
		c.wake()
		if err := c.until(ctx, func() bool { return !slices.ContainsFunc(requests, (*request).open) }); err != nil {
			return err
		}
		var refusals error
		for _, r := range requests {
			refusals = errors.Join(refusals, r.refusal)
		}
		if refusals != nil || kind == xua.ASPInactive || slices.ContainsFunc(requests, func(r *request) bool { return r.answered }) {
			return refusals
		}
		if err := c.until(ctx, func() bool { return slices.ContainsFunc(c.gateways, (*gateway).isUp) }); err != nil {
			return err
		}
	}
}

// Write queues a message for a gateway. Those with the same key, such as an Interface Identifier, stay in order.
//
// It waits while the gateway pushes back, and while the ASP is regaining its
// state there. Traffic gets ErrInactive if the ASP is not meant to be active.
func (c *Conn) Write(ctx context.Context, gateway int, key uint32, message []byte) error {
	switch {
	case len(message) < xua.HeaderSize || len(message) > xua.MaxMessage:
		return fmt.Errorf("asp: a message of %d octets; the limits are %d and %d", len(message), xua.HeaderSize, xua.MaxMessage)
	case gateway < 0 || gateway >= len(c.cfg.Gateways):
		return fmt.Errorf("asp: there is no gateway %d", gateway)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	g, anyState := c.gateways[gateway], isManagement(xua.Message(message).Kind().Class())
	err := c.until(ctx, func() bool {
		if anyState {
			return c.closing || g.isUp() && !g.replies.full()
		}
		return c.closing || g.shut() || g.carries() && g.outbox.waiting() < queueLimit
	})
	switch {
	case err != nil:
		return err
	case c.closing:
		return ErrClosed
	case anyState:
		g.replies.push(0, key, message)
	case g.shut():
		return ErrInactive
	default:
		g.outbox.push(0, key, message)
	}
	c.wake()
	return nil
}

// isManagement reports whether a layer's own class goes on stream 0, and needs the ASP to be only up.
func isManagement(class xua.Class) bool {
	return class == xua.ClassIIM || class == xua.ClassRKM || class == xua.ClassSSNM
}

// Envelope is a message from a gateway.
type Envelope struct {
	Gateway     int
	Message     xua.Message
	association uint64
}

// Read returns the next message that is the layer's own, valid until the next call.
// After Close it returns those that had arrived, and then ErrClosed.
func (c *Conn) Read(ctx context.Context) (Envelope, error) {
	if c.reading.empty() {
		c.mu.Lock()
		err := c.until(ctx, func() bool { return !c.inbox.empty() })
		c.reading.clear()
		c.reading, c.inbox = c.inbox, c.reading
		c.mu.Unlock()
		if err != nil {
			return Envelope{}, err
		}
	}
	e := c.reading.pop()
	return Envelope{Gateway: int(e.key()), Message: e.message(), association: e.label()}, nil
}

// Reply sends an answer to a message, in any state, on the association that the
// message came by. If that has ended, the answer would mean nothing, and is not sent.
func (c *Conn) Reply(ctx context.Context, to Envelope, key uint32, message []byte) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	g := c.gateways[to.Gateway]
	err := c.until(ctx, func() bool { return c.closed || g.association != to.association || !g.replies.full() })
	if err == nil && g.association == to.association && g.wire != nil {
		g.replies.push(0, key, message)
		c.wake()
	}
	return err
}

// Close sends what is queued, then ASP Down, and ends the associations, within a
// few seconds. It returns ErrUndelivered if messages were left, and an event hands them back.
func (c *Conn) Close() error {
	c.mu.Lock()
	c.closing = true
	c.wake()
	c.mu.Unlock()
	<-c.done
	return c.err
}
