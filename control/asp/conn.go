package asp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
)

// Conn is an ASP's association to a gateway. It answers Heartbeats by itself.
//
// Any goroutine may call its methods, but only one at a time may call Read.
// Unread traffic pushes back on the gateway once 256 KiB wait, and an answer to
// Activate or Deactivate then waits behind it.
type Conn struct {
	cfg      Config
	requests chan struct{} // holds a token while a request is under way
	up       chan struct{} // closed when the association is
	done     chan struct{} // closed when it has ended, and err is set
	err      error

	reading queue // the reader's own

	mu            sync.Mutex
	hub           *transport.Hub // nil once it is closed
	inbox, outbox queue
	awaited       xua.Kind // the Ack that the request under way needs, or 0
	answers       chan error
	closing       bool
	readable      chan struct{}
	emptied       chan struct{} // closed when the outbox is taken; nil while nobody waits for that
}

// Dial connects to a gateway, and returns when it has acknowledged ASP Up.
// If it answers with an Error, that is returned as an [xua.ErrorCode].
func Dial(ctx context.Context, layer Layer, cfg Config) (*Conn, error) {
	cfg.Transport, cfg.Port = cmp.Or(cfg.Transport, SCTP), cmp.Or(cfg.Port, layer.Port)
	cfg.Mode, cfg.TAck = cmp.Or(cfg.Mode, xua.Override), cmp.Or(cfg.TAck, 2*time.Second)
	if cfg.Transport != SCTP && cfg.Transport != SCTPInUDP && cfg.Transport != TCP {
		return nil, fmt.Errorf("asp: there is no transport %q", cfg.Transport)
	}
	c := &Conn{cfg: cfg, requests: make(chan struct{}, 1),
		up: make(chan struct{}), done: make(chan struct{}),
		readable: make(chan struct{}, 1)}
	if err := c.start(layer); err != nil {
		return nil, fmt.Errorf("asp: %w", err)
	}
	b := xua.Begin(nil, xua.ASPUp)
	if cfg.ID != nil {
		b = b.Uint32(xua.TagASPIdentifier, *cfg.ID)
	}
	err := c.wait(ctx, c.up)
	if err == nil {
		err = c.request(ctx, "ASP Up", b.End(), xua.ASPUpAck)
	}
	if err != nil {
		_ = c.Close()
		return nil, err
	}
	return c, nil
}

// Activate makes the ASP active in every AS that the gateway has it in.
func (c *Conn) Activate(ctx context.Context) error {
	active := xua.Begin(nil, xua.ASPActive).Uint32(xua.TagTrafficMode, uint32(c.cfg.Mode)).End()
	return c.request(ctx, "ASP Active", active, xua.ASPActiveAck)
}

// Deactivate withdraws the ASP from traffic. What it was sent before is still to be read.
func (c *Conn) Deactivate(ctx context.Context) error {
	return c.request(ctx, "ASP Inactive", xua.Begin(nil, xua.ASPInactive).End(), xua.ASPInactiveAck)
}

// request sends a message every T(ack) until it is answered (RFC 3331 §4.3.4).
func (c *Conn) request(ctx context.Context, name string, message []byte, ack xua.Kind) error {
	select {
	case c.requests <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	answers := c.await(ack)
	defer func() {
		c.await(0)
		<-c.requests
	}()
	again := time.NewTicker(c.cfg.TAck)
	defer again.Stop()
	for {
		if err := c.write(ctx, management, message); err != nil {
			return err
		}
		select {
		case err := <-answers:
			if err != nil {
				return fmt.Errorf("asp: the gateway refused %s: %w", name, err)
			}
			return nil
		case <-c.done:
			return c.err
		case <-ctx.Done():
			return fmt.Errorf("asp: no answer to %s: %w", name, ctx.Err())
		case <-again.C:
		}
	}
}

func (c *Conn) await(ack xua.Kind) <-chan error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.awaited = ack
	c.answers = make(chan error, 1) // the last request may have given up as its answer came
	return c.answers
}

// Write queues a traffic message, and waits while the gateway is pushing back.
// Messages with the same key, such as an Interface Identifier, stay in order.
func (c *Conn) Write(ctx context.Context, key uint32, message []byte) error {
	if len(message) < xua.HeaderSize || len(message) > xua.MaxMessage {
		return fmt.Errorf("asp: a message of %d octets; the limits are %d and %d", len(message), xua.HeaderSize, xua.MaxMessage)
	}
	if xua.Message(message).Kind().Class() == xua.ClassMGMT { // it goes on stream 0, whatever the key
		return c.write(ctx, management, message)
	}
	return c.write(ctx, route(key), message)
}

func (c *Conn) write(ctx context.Context, to route, message []byte) error {
	for {
		c.mu.Lock()
		if c.hub == nil || c.closing {
			c.mu.Unlock()
			<-c.done
			return c.err
		}
		if !c.outbox.full() {
			if c.outbox.empty() {
				c.hub.Wake()
			}
			c.outbox.push(to, message)
			c.mu.Unlock()
			return nil
		}
		if c.emptied == nil {
			c.emptied = make(chan struct{})
		}
		emptied := c.emptied
		c.mu.Unlock()
		if err := c.wait(ctx, emptied); err != nil {
			return err
		}
	}
}

// Read returns the next traffic message, valid until the next call.
func (c *Conn) Read(ctx context.Context) (xua.Message, error) {
	var err error
	for c.reading.empty() {
		c.mu.Lock()
		c.reading, c.inbox = c.inbox, c.reading.reset()
		c.mu.Unlock()
		switch {
		case !c.reading.empty():
		case err != nil:
			return nil, err
		default:
			err = c.wait(ctx, c.readable)
		}
	}
	_, message := c.reading.pop()
	return message, nil
}

func (c *Conn) wait(ctx context.Context, event <-chan struct{}) error {
	select {
	case <-event:
		return nil
	case <-c.done:
		return c.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func signal(event chan<- struct{}) {
	select {
	case event <- struct{}{}:
	default:
	}
}

// Close sends what is queued, then ASP Down, and ends the association, within a few seconds.
// It returns an error if the association had failed, or its queue could not be sent.
func (c *Conn) Close() error {
	c.mu.Lock()
	c.closing = true
	if c.hub != nil {
		c.hub.Wake()
	}
	c.mu.Unlock()
	<-c.done
	if errors.Is(c.err, transport.ErrClosed) {
		return nil
	}
	return c.err
}
