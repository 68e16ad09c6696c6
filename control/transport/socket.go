package transport

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// codec is what differs between TCP and SCTP on a kernel socket.
type codec interface {
	// start is called when the association is up.
	start(fd int) (streams int, err error)
	describe(fd int, remote netip.AddrPort) Description
	// read takes in a batch. It reports whether the socket may hold more.
	read(fd int) (more bool, err error)
	// batchesAtOnce is the most that are read before other sockets have their turn.
	batchesAtOnce() int
	// peek returns the next whole message of those read, and skip passes it.
	peek() (stream uint16, message []byte, ok bool)
	skip() error

	queue(stream uint16, message []byte) Mark
	// write sends what it can, and backlog is what is left, in bytes.
	write(fd int) error
	backlog() int
	// confirmed also reports whether anything written is still to be confirmed.
	confirmed(fd int) (mark Mark, waiting bool)
}

// confirmCheck is how often the kernel is asked what the peer has acknowledged: it gives no event for that.
const confirmCheck = 5 * time.Millisecond

// socket is an association on a kernel socket. Its descriptor is edge-triggered.
type socket struct {
	slot
	hub     *Hub
	fd      int
	codec   codec
	remote  netip.AddrPort
	streams int
	holding

	connecting bool // until a dialled connection is made

	readable  bool
	hungUp    bool // the end of the stream lies behind what is readable
	deaf      bool // the framing is lost
	broken    bool // nothing more can be written
	stalled   bool // the session did not take a message
	confirmed Mark
	cause     error         // set once the association is ending
	closeBy   time.Duration // the end of a graceful close; 0 for an abort
	peerDone  bool          // its half has been received
	finished  bool          // our half of a graceful close has been sent
}

func (e *Endpoint) newSocket(fd int, remote netip.AddrPort) (*socket, error) {
	return e.adoptSocket(fd, remote, 0)
}

func (e *Endpoint) adoptSocket(fd int, remote netip.AddrPort, id ConnID) (*socket, error) {
	h := e.hub
	c := &socket{hub: h, fd: fd, remote: remote, codec: &tcpCodec{}}
	if e.options.Protocol == SCTP {
		c.codec = &sctpCodec{ppid: e.options.PPID}
	}
	c.actor = c
	if err := h.watch(&c.slot, fd, unix.EPOLLIN|unix.EPOLLOUT|unix.EPOLLRDHUP|unix.EPOLLET); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	e.enrol(c, id)
	return c, nil
}

// dialKernel dials from a port that the kernel chooses, since the endpoint's own is its listener's.
func (e *Endpoint) dialKernel(to Peer, handler Handler, failed func(error)) error {
	o := e.options
	if o.Port = 0; o.TLS != nil && e.hub.shedding {
		return errShedding
	}
	local, peer, port, connect := o.Addresses, to.Addresses, to.Port, connectSCTP
	if o.Protocol == TCP {
		peer, connect = peer[:1], connectTCP
		at := slices.IndexFunc(local, func(a netip.Addr) bool { return a.Is4() == peer[0].Is4() })
		local = local[max(at, 0) : at+1]
	}
	fd, err := bound(o, local, needsIPv6(local) || needsIPv6(peer))
	if err != nil {
		return withCure(err)
	}
	if err := connect(fd, peer, port); err != nil && !errors.Is(err, unix.EINPROGRESS) {
		return errors.Join(err, unix.Close(fd))
	}
	c, err := e.newSocket(fd, netip.AddrPortFrom(peer[0], port))
	if err != nil {
		return err
	}
	c.dialled, c.failed, c.connecting = handler, failed, true
	return nil
}

func (c *socket) begin() {
	handler := c.endpoint.handler
	if c.dialled != nil {
		handler = c.dialled
	}
	var err error
	if c.streams, err = c.codec.start(c.fd); err != nil {
		c.Abort(err)
		return
	}
	c.dialled, c.failed = nil, nil
	if c.session = handler(c); c.session == nil {
		c.Abort(ErrClosed)
	}
}

func (c *socket) ready(_ int, events uint32) {
	if c.connecting && c.cause == nil {
		c.connecting = false
		if errno, _ := unix.GetsockoptInt(c.fd, unix.SOL_SOCKET, unix.SO_ERROR); errno != 0 {
			c.Abort(unix.Errno(errno))
			return
		}
		c.secure()
	}
	c.readable = c.readable || events&^unix.EPOLLOUT != 0
	c.hungUp = c.hungUp || events&(unix.EPOLLRDHUP|unix.EPOLLHUP|unix.EPOLLERR) != 0
	c.receive()
	c.hub.touch(&c.slot)
}

// receive offers the session what was read before, and the next few batches.
func (c *socket) receive() {
	for reads := c.codec.batchesAtOnce(); c.offer() && c.readable && reads > 0; reads-- {
		more, err := c.codec.read(c.fd)
		c.readable = more || c.hungUp
		if err != nil {
			c.end(err)
			return
		}
	}
}

// offer reports whether every whole message is gone, and the association is still open.
func (c *socket) offer() bool {
	for c.receiving() {
		stream, message, ok := c.codec.peek()
		if !ok {
			c.stalled = false
			return true
		}
		// A peer that has gone reads no more answers, and must not hold up its own end.
		if c.stalled = c.codec.backlog() > pauseLimit && !c.hungUp || !c.hand(c, stream, message); c.stalled {
			return false
		}
		if err := c.codec.skip(); err != nil {
			c.end(err)
		}
	}
	return false
}

func (c *socket) receiving() bool {
	return c.session != nil && !c.peerDone && !c.deaf && (c.cause == nil || c.closeBy != 0)
}

func (c *socket) end(cause error) {
	c.peerDone, c.deaf = errors.Is(cause, ErrPeerClosed), errors.Is(cause, ErrFraming)
	if c.peerDone || c.deaf {
		c.closeFor(cause)
	} else {
		c.Abort(cause)
	}
}

func (c *socket) flush() time.Duration {
	if c.readable || c.stalled {
		c.receive()
	}
	if c.cause != nil && (c.closeBy == 0 || c.session == nil) {
		c.finish()
		return Never
	}
	if c.session == nil {
		return Never
	}
	hadRoom, had := c.Room(), c.confirmed
	// If the peer has gone, what it sent before is still read, and the end of that ends the association.
	if err := c.codec.write(c.fd); err != nil {
		if c.readable, c.hungUp, c.broken = true, true, true; !errors.Is(err, unix.EPIPE) && !errors.Is(err, unix.ECONNRESET) {
			c.Abort(err)
		}
	}
	var waiting bool
	c.confirmed, waiting = c.codec.confirmed(c.fd)
	if c.cause != nil && c.closeBy != 0 {
		return c.closing()
	}
	if c.confirmed != had || !hadRoom && c.Room() {
		c.session.Progress()
	}
	switch {
	case c.stalled:
		return c.hub.now + retry
	case c.readable:
		return c.hub.now
	case waiting:
		return c.hub.now + confirmCheck
	}
	return Never
}

// closing sends what is left, then waits for the peer's end. Closing the socket
// with input unread would reset the connection, and could destroy our last words.
func (c *socket) closing() time.Duration {
	if c.codec.backlog() == 0 && !c.finished {
		c.finished = true
		_ = unix.Shutdown(c.fd, unix.SHUT_WR) // fails only if the peer has gone
	}
	if c.deaf {
		var discard [4096]byte
		n, err := unix.Read(c.fd, discard[:])
		c.peerDone = n <= 0 && !errors.Is(err, unix.EAGAIN)
	}
	if c.peerDone && (c.finished || c.broken) || c.hub.now >= c.closeBy {
		c.finish()
		return Never
	}
	return c.hub.now + retry
}

func (c *socket) finish() {
	if c.closeBy == 0 {
		_ = unix.SetsockoptLinger(c.fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1}) // RST or ABORT
	}
	c.confirmed, _ = c.codec.confirmed(c.fd)
	c.shut()
	if c.session != nil {
		c.session.Closed(c.cause)
	} else if c.failed != nil {
		c.failed(fmt.Errorf("connecting to %v: %w", c.remote, c.cause))
	}
}

func (c *socket) retire() { c.Close() }

func (c *socket) shut() {
	if c.gone = true; c.session == nil && c.endpoint.options.TLS != nil {
		_ = unix.Shutdown(c.fd, unix.SHUT_RDWR) // a TLS handshake may have a copy
	}
	c.forget()
	c.hub.unwatch(c.fd)
}

func (c *socket) Room() bool             { return c.cause == nil && c.codec.backlog() < roomLimit }
func (c *socket) Confirmed() Mark        { return c.confirmed }
func (c *socket) Streams() int           { return c.streams }
func (c *socket) Remote() netip.AddrPort { return c.remote }
func (c *socket) Describe() Description  { return c.codec.describe(c.fd, c.remote) }
func (c *socket) Close()                 { c.closeFor(ErrClosed) }

func (c *socket) Send(stream uint16, message []byte) Mark {
	if c.codec.backlog() > hardLimit {
		c.Abort(ErrBacklog)
	}
	if c.cause != nil {
		return unreachable
	}
	c.hub.touch(&c.slot)
	c.sending(c, stream, message)
	return c.codec.queue(stream, message)
}

func (c *socket) closeFor(cause error) {
	if c.cause == nil {
		c.cause, c.closeBy = cause, c.hub.now+linger
		if t, secured := c.codec.(*tlsCodec); secured {
			_ = t.conn.CloseWrite() // it only queues
		}
		c.hub.touch(&c.slot)
	}
}

func (c *socket) Abort(cause error) {
	if c.cause == nil {
		c.cause = cause
	}
	c.closeBy = 0
	c.hub.touch(&c.slot)
}
