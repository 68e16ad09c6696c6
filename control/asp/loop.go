package asp

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
)

// closeTime is how long Close waits for the gateway to take what is queued.
const closeTime = 2 * time.Second

var errUnsent = errors.New("closed with messages that the gateway would not take")

// loop is the goroutine of a Conn, which owns the transport.
type loop struct {
	*Conn
	wire    transport.Conn // nil until the association is up
	sending queue
	last    transport.Mark // of the last message from the queue
	reply   []byte
	closeBy time.Duration
	cause   error // set when the association has ended
}

func (c *Conn) start(layer Layer) error {
	hub, err := transport.NewHub()
	if err != nil {
		return err
	}
	l := &loop{Conn: c, closeBy: transport.Never}
	options := transport.Options{Protocol: transport.Protocol(c.cfg.Transport), Addresses: c.cfg.Local, PPID: layer.PPID}
	connected := func(wire transport.Conn) transport.Session {
		l.wire = wire
		close(c.up)
		return l
	}
	gateway := transport.Peer{Addresses: c.cfg.Addresses, Port: c.cfg.Port, UDPPort: cmp.Or(c.cfg.UDPPort, transport.UDPPort)}
	if err := hub.Dial(options, gateway, connected, l.Closed); err != nil {
		return errors.Join(err, hub.Close())
	}
	c.hub = hub
	go l.run(hub)
	return nil
}

func (l *loop) run(hub *transport.Hub) {
	for l.cause == nil {
		deadline := l.closeBy
		if l.send(hub.Now()) {
			deadline = 0
		}
		hub.Flush()
		if l.cause == nil {
			if err := hub.Poll(min(deadline, l.closeBy)); err != nil {
				l.cause = err
			}
		}
	}
	l.mu.Lock()
	l.hub = nil
	l.mu.Unlock()
	l.err = fmt.Errorf("%w: %w", ErrClosed, errors.Join(l.cause, hub.Close()))
	close(l.done)
}

// send gives the transport a batch, and reports whether there may be another that it has room for.
func (l *loop) send(now time.Duration) (more bool) {
	l.mu.Lock()
	closing := l.closing
	if l.sending.empty() {
		l.sending, l.outbox = l.outbox, l.sending.reset()
		if l.emptied != nil {
			close(l.emptied)
			l.emptied = nil
		}
	}
	l.mu.Unlock()
	if closing && l.closeBy == transport.Never {
		l.closeBy = now + closeTime
	}
	switch {
	case l.wire == nil && closing:
		l.cause = transport.ErrClosed
	case l.wire == nil:
	case l.sending.empty() && closing && l.wire.Confirmed() >= l.last:
		// Any sooner, ASP Down could overtake the traffic on other streams.
		l.wire.Send(0, xua.Begin(l.reply[:0], xua.ASPDown).End())
		l.wire.Close()
		l.closeBy = transport.Never
	case now >= l.closeBy:
		l.wire.Abort(errUnsent)
	}
	for l.wire != nil && !l.sending.empty() && l.wire.Room() {
		to, message := l.sending.pop()
		var stream uint16
		if to != management {
			stream = transport.TrafficStream(l.wire, uint32(to))
		}
		l.last = l.wire.Send(stream, message)
		more = true
	}
	return more
}

// Receive implements [transport.Session].
func (l *loop) Receive(_ uint16, raw []byte) bool {
	m, err := xua.Parse(raw)
	if err != nil {
		l.wire.Abort(fmt.Errorf("the gateway sent a malformed message: %w", err))
		return true
	}
	switch kind := m.Kind(); kind {
	case xua.Beat:
		l.reply = xua.AppendBeatAck(l.reply[:0], m)
		l.wire.Send(0, l.reply)
	case xua.Notify:
		if status, err := m.Uint32(xua.TagStatus); err == nil && l.cfg.OnNotify != nil {
			l.cfg.OnNotify(xua.Status(status))
		}
	case xua.Error:
		l.refused(m)
	case xua.ASPUpAck, xua.ASPDownAck, xua.ASPActiveAck, xua.ASPInactiveAck, xua.BeatAck:
		l.answer(func(awaited xua.Kind) bool { return awaited == kind }, nil)
	default:
		return l.deliver(m)
	}
	return true
}

// refused tells an Error about a request from one about traffic by the message that its diagnostic quotes.
func (l *loop) refused(m xua.Message) {
	value, _ := m.Uint32(xua.TagErrorCode)
	code := xua.ErrorCode(value)
	quoted, _ := m.Bytes(xua.TagDiagnostic)
	aboutRequest := func(awaited xua.Kind) bool {
		return len(quoted) < xua.HeaderSize || xua.Class(quoted[2]) == awaited.Class()
	}
	if !l.answer(aboutRequest, code) && l.cfg.OnError != nil {
		l.cfg.OnError(code)
	}
}

// answer ends the request under way, if there is one and it matches.
func (l *loop) answer(matches func(awaited xua.Kind) bool, err error) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.awaited == 0 || !matches(l.awaited) {
		return false
	}
	l.awaited = 0
	l.answers <- err
	return true
}

func (l *loop) deliver(m xua.Message) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.inbox.full() {
		return false
	}
	if l.inbox.empty() {
		signal(l.readable)
	}
	l.inbox.push(0, m)
	return true
}

// Progress implements [transport.Session]. The next turn must not wait, as there may be room to send in it.
func (l *loop) Progress() {
	if !l.sending.empty() || l.closeBy != transport.Never {
		l.hub.Wake()
	}
}

// Closed implements [transport.Session].
func (l *loop) Closed(cause error) { l.cause = cause }
