package transport

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// The bounds on TLS handshakes: their time, and how many an endpoint has under way, in all and with one address.
const (
	handshakeLimit   = 5 * time.Second
	maxCallers       = 256
	maxCallsOfCaller = 16
)

var errHandshakes = errors.New("too many TLS handshakes are under way")

// secure begins the session of a new connection, after a TLS handshake if the endpoint has TLS.
// The library's handshake blocks, so it has a goroutine. Records are then read and written by the hub's own.
func (c *socket) secure() {
	e, caller := c.endpoint, c.remote.Addr()
	if e.options.TLS == nil || e.options.Protocol != TCP {
		c.begin()
		return
	}
	if len(e.handshakes) >= maxCallers || e.handshakes[caller] >= maxCallsOfCaller {
		c.insecure(errHandshakes)
		return
	}
	wire, err := newWire(c.fd)
	if err != nil {
		c.insecure(err)
		return
	}
	conn := tls.Server(wire, e.options.TLS)
	if c.dialled != nil {
		settings := e.options.TLS.Clone()
		settings.ServerName = cmp.Or(settings.ServerName, caller.WithZone("").String())
		conn = tls.Client(wire, settings)
	}
	if e.handshakes == nil {
		e.handshakes = map[netip.Addr]int{}
	}
	e.handshakes[caller]++
	go func() {
		err := errors.Join(wire.SetDeadline(time.Now().Add(handshakeLimit)), conn.Handshake())
		_ = wire.Close()
		c.hub.mail.post(c.hub, func() { c.secured(conn, wire, err) })
	}()
}

func (c *socket) secured(conn *tls.Conn, w *wire, err error) {
	e, caller := c.endpoint, c.remote.Addr()
	if e.handshakes[caller]--; e.handshakes[caller] == 0 {
		delete(e.handshakes, caller)
	}
	switch {
	case c.cause != nil:
	case err != nil:
		c.insecure(err)
	default:
		w.codec = &tlsCodec{conn: conn}
		c.codec, c.readable = w.codec, true
		c.begin()
		c.hub.touch(&c.slot)
	}
}

func (c *socket) insecure(cause error) {
	if refused := c.endpoint.options.Refused; refused != nil && c.dialled == nil {
		refused(c.remote, cause)
	}
	c.closeFor(fmt.Errorf("TLS: %w", cause))
}

// wire is what TLS runs over: a blocking connection for the handshake, and then the codec's socket and queue.
type wire struct {
	net.Conn
	fd    int
	codec *tlsCodec
}

func newWire(fd int) (*wire, error) {
	own, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	f := os.NewFile(uintptr(own), "socket")
	conn, err := net.FileConn(f)
	return &wire{Conn: conn, fd: fd}, errors.Join(err, f.Close())
}

// Read gives EAGAIN as it is: that counts as temporary, so the library keeps a record that is not whole yet.
func (w *wire) Read(b []byte) (int, error) {
	if w.codec == nil {
		return w.Conn.Read(b)
	}
	n, err := unix.Read(w.fd, b)
	if n == 0 && err == nil {
		err = io.EOF
	}
	return max(n, 0), err
}

func (w *wire) Write(b []byte) (int, error) {
	if w.codec == nil {
		return w.Conn.Write(b)
	}
	w.codec.out = append(w.codec.out, b...)
	return len(b), nil
}

// tlsCodec reads plain text, and queues cipher text, which its marks count.
type tlsCodec struct {
	tcpCodec
	conn *tls.Conn
}

func (t *tlsCodec) read(int) (more bool, err error) {
	had := len(t.in) - t.inStart
	for room := t.room(); len(room) > 0 && err == nil; {
		var n int
		n, err = t.conn.Read(room)
		t.in, room = t.in[:len(t.in)+n], room[n:]
	}
	switch {
	case errors.Is(err, unix.EAGAIN):
		return false, nil
	case err == nil || len(t.in) > had: // an error comes again, once these have been offered
		return true, nil
	case errors.Is(err, io.EOF):
		return false, ErrPeerClosed
	}
	return false, err
}

func (t *tlsCodec) queue(_ uint16, message []byte) Mark {
	if _, err := t.conn.Write(message); err != nil {
		return unreachable
	}
	return t.written + Mark(len(t.out))
}

// mailbox is work that other goroutines leave for the hub's.
type mailbox struct {
	full   atomic.Bool
	mu     sync.Mutex
	work   []func()
	closed bool
}

func (m *mailbox) post(h *Hub, work func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.closed {
		m.work = append(m.work, work)
		m.full.Store(true)
		h.Wake()
	}
}

func (m *mailbox) deliver() {
	if !m.full.Load() {
		return
	}
	m.mu.Lock()
	batch := m.work
	m.work = nil
	m.full.Store(false)
	m.mu.Unlock()
	for _, work := range batch {
		work()
	}
}

func (m *mailbox) close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.closed = true
}
