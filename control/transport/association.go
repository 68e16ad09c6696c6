package transport

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/control/sctp"
)

// association is a [Conn] of the built-in stack, and its [sctp.User]. Its marks count messages.
type association struct {
	builtin *builtin
	sctp    *sctp.Association
	holding

	sent    Mark
	cause   error // set if this end has ended it
	closeBy time.Duration
}

func (c *association) Room() bool             { return c.sctp.Established() && c.sctp.Backlog() < roomLimit }
func (c *association) Confirmed() Mark        { return Mark(c.sctp.Acknowledged()) }
func (c *association) Remote() netip.AddrPort { return c.sctp.Remote() }

func (c *association) Streams() int {
	out, _ := c.sctp.Streams()
	return out
}

func (c *association) Describe() Description {
	d := Description{Stack: Builtin, Retransmissions: c.sctp.Retransmissions(), Paths: c.sctp.Paths()}
	d.OutStreams, d.InStreams = c.sctp.Streams()
	return d
}

func (c *association) Send(stream uint16, message []byte) Mark {
	if c.sctp.Backlog() > hardLimit {
		c.Abort(ErrBacklog)
	}
	// Traffic waits for some management messages to be confirmed, so their acknowledgement should not.
	switch err := c.sctp.Send(sctp.Message{Stream: stream, PPID: c.builtin.owner.options.PPID, Immediate: stream == 0, Data: message}); {
	case err == nil:
		c.builtin.stack.touch()
		c.sending(c, stream, message)
		c.sent++
		return c.sent
	case !errors.Is(err, sctp.ErrNotEstablished):
		c.Abort(err)
	}
	return unreachable
}

func (c *association) Close() {
	if c.cause == nil {
		s := c.builtin.stack
		c.cause, c.closeBy = ErrClosed, s.hub.now+linger
		s.closing = append(s.closing, c)
		c.sctp.Shutdown()
		s.touch()
	}
}

func (c *association) Abort(cause error) {
	if c.cause == nil {
		c.cause = cause
	}
	c.sctp.Abort()
	c.builtin.stack.touch()
}

// Up implements [sctp.User].
func (c *association) Up() {
	if c.dialled == nil { // it was disowned, and is about to be aborted
		c.session = orphan{}
		return
	}
	if c.session, c.dialled, c.failed = c.dialled(c), nil, nil; c.session == nil {
		c.Abort(ErrClosed)
	}
}

// Receive implements [sctp.User].
func (c *association) Receive(m sctp.Message) bool {
	if m.Truncated {
		m.Data = m.Data[:min(len(m.Data), headerSize)]
	}
	// A peer that has gone reads no more answers, and must not hold up its own end.
	paused := c.sctp.Backlog() > pauseLimit && c.sctp.Established()
	return !paused && c.hand(c, m.Stream, m.Data)
}

// Progress implements [sctp.User].
func (c *association) Progress() { c.session.Progress() }

// Down implements [sctp.User].
func (c *association) Down(cause error) {
	delete(c.builtin.stack.conns, c)
	c.forget()
	switch {
	case c.cause != nil:
		cause = c.cause
	case errors.Is(cause, sctp.ErrShutdown):
		cause = ErrPeerClosed
	case errors.Is(cause, sctp.ErrRestart):
		cause = ErrRestart
	case errors.Is(cause, sctp.ErrRefused): // as the kernel would say
		cause = fmt.Errorf("%w (%w)", unix.ECONNREFUSED, cause)
	}
	if c.session != nil {
		c.session.Closed(cause)
	} else if c.failed != nil {
		c.failed(fmt.Errorf("connecting to %v: %w", c.Remote(), cause))
	}
}
