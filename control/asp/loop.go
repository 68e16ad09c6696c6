package asp

import (
	"errors"
	"slices"
	"time"

	"github.com/spangate/spangate/control/transport"
)

// closeTime is how long Close waits for the gateways to take what is queued.
const closeTime = 2 * time.Second

func (c *Conn) start() (err error) {
	if c.hub, err = transport.NewHub(); err != nil {
		return err
	}
	for i, cfg := range c.cfg.Gateways {
		g := newGateway(c, i, cfg)
		if c.gateways = append(c.gateways, g); !c.listens() && err == nil {
			g.dialer, err = c.hub.Dialer(transport.Options{Protocol: cfg.Transport, Addresses: cfg.Local, PPID: c.layer.PPID, TLS: cfg.TLS}, g.peer)
		}
	}
	if c.listens() {
		err = c.listen()
	}
	if err != nil {
		return errors.Join(err, c.hub.Close(), c.closeSockets())
	}
	c.events = startEvents(c.cfg.OnEvent)
	go c.run()
	return nil
}

func (c *Conn) run() {
	c.mu.Lock()
	closeBy := transport.Never
	for c.err == nil {
		now, deadline := c.hub.Now(), transport.Never
		if c.woken = false; c.closing {
			closeBy = min(closeBy, now+closeTime)
		}
		for _, g := range c.gateways {
			deadline = min(deadline, g.turn(now))
		}
		c.hub.Flush()
		if c.closing && (now >= closeBy || !slices.ContainsFunc(c.gateways, (*gateway).hasWork)) {
			break
		}
		c.waiters.release()
		c.mu.Unlock()
		err := c.hub.Wait(min(deadline, closeBy))
		c.mu.Lock()
		c.hub.Dispatch()
		c.err = err
	}
	c.finish()
}

// finish is called with mu held, and releases it.
func (c *Conn) finish() {
	c.closing = true
	for _, g := range c.gateways {
		g.leave()
	}
	c.err = errors.Join(c.err, c.hub.Shutdown(), c.closeSockets())
	for _, g := range c.gateways {
		if g.handBack() {
			c.err = errors.Join(c.err, ErrUndelivered)
		}
	}
	c.closed = true
	c.waiters.release()
	c.mu.Unlock()
	c.events.finish()
	close(c.done)
}

// waiters is the callers that wait for the end of a turn. Unlike a sync.Cond it lets them watch a context too, and it allocates nothing.
type waiters struct{ waiting, spare []chan struct{} }

func (w *waiters) add() chan struct{} {
	if len(w.spare) == 0 {
		w.spare = append(w.spare, make(chan struct{}, 1))
	}
	last := len(w.spare) - 1
	turned := w.spare[last]
	w.spare, w.waiting = w.spare[:last], append(w.waiting, turned)
	return turned
}

func (w *waiters) remove(turned chan struct{}) {
	at := slices.Index(w.waiting, turned)
	w.waiting, w.spare = slices.Delete(w.waiting, at, at+1), append(w.spare, turned)
}

// release may leave a token for a channel's next user, who then only looks once more.
func (w *waiters) release() {
	for _, turned := range w.waiting {
		select {
		case turned <- struct{}{}:
		default:
		}
	}
}
