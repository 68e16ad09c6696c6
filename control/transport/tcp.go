package transport

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/control/sctp"
)

// headerSize is that of the common header, whose second word is the length of the message.
const headerSize = 8

// firstRoom is that for reading, which grows as it is filled.
const firstRoom = 4096

// tcpCodec finds messages in a byte stream by their length. Its marks count bytes.
type tcpCodec struct {
	in      []byte // read; from inStart on, not yet offered
	inStart int
	next    int // the length of the message that peek found, or 0 if that length is impossible

	out     []byte // queued, and not yet written
	written Mark
	acked   Mark
}

func prepareTCP(fd int, addresses []netip.Addr, port uint16) error {
	if err := unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1); err != nil || len(addresses) == 0 {
		return err
	}
	return unix.Bind(fd, sockaddr(netip.AddrPortFrom(addresses[0], port)))
}

func connectTCP(fd int, peer []netip.Addr, port uint16) error {
	return unix.Connect(fd, sockaddr(netip.AddrPortFrom(peer[0], port)))
}

func (t *tcpCodec) start(int) (int, error) {
	t.in = make([]byte, 0, firstRoom)
	return 1, nil
}

// room makes some at the end of what has been read.
func (t *tcpCodec) room() []byte {
	filled := len(t.in) == cap(t.in)
	t.in, t.inStart = t.in[:copy(t.in, t.in[t.inStart:])], 0
	if filled && cap(t.in) <= MaxMessage {
		t.in = slices.Grow(t.in, 2*cap(t.in)-len(t.in))
	}
	return t.in[len(t.in):cap(t.in)]
}

func (t *tcpCodec) read(fd int) (more bool, err error) {
	room := t.room()
	n, err := unix.Read(fd, room)
	switch {
	case errors.Is(err, unix.EAGAIN):
		return false, nil
	case err != nil:
		return false, err
	case n == 0:
		return false, ErrPeerClosed
	}
	t.in = t.in[:len(t.in)+n]
	return n == len(room), nil
}

func (*tcpCodec) batchesAtOnce() int { return 1 }

func (t *tcpCodec) peek() (stream uint16, message []byte, ok bool) {
	rest := t.in[t.inStart:]
	if len(rest) < headerSize {
		return 0, nil, false
	}
	length := binary.BigEndian.Uint32(rest[4:])
	if length < headerSize || length > MaxMessage {
		t.next = 0
		return 0, rest[:headerSize], true
	}
	t.next = int(length)
	return 0, rest[:min(t.next, len(rest))], t.next <= len(rest)
}

func (t *tcpCodec) skip() error {
	if t.next == 0 {
		return ErrFraming
	}
	t.inStart += t.next
	return nil
}

func (t *tcpCodec) queue(_ uint16, message []byte) Mark {
	t.out = append(t.out, message...)
	return t.written + Mark(len(t.out))
}

func (t *tcpCodec) backlog() int { return len(t.out) }

func (t *tcpCodec) write(fd int) error {
	if len(t.out) == 0 {
		return nil
	}
	n, err := unix.Write(fd, t.out)
	if errors.Is(err, unix.EAGAIN) {
		return nil
	} else if err != nil {
		return err
	}
	t.out = t.out[:copy(t.out, t.out[n:])]
	t.written += Mark(n)
	return nil
}

// confirmed takes away what the peer's TCP has not acknowledged.
func (t *tcpCodec) confirmed(fd int) (mark Mark, waiting bool) {
	if t.acked != t.written {
		if n, err := unix.IoctlGetUint32(fd, unix.SIOCOUTQ); err == nil && Mark(n) <= t.written-t.acked {
			t.acked = t.written - Mark(n)
		}
	}
	return t.acked, t.acked != t.written
}

func (*tcpCodec) describe(fd int, remote netip.AddrPort) Description {
	d, path := Description{Stack: Kernel, OutStreams: 1, InStreams: 1}, sctp.Path{Current: true}
	path.Remote = remote.Addr()
	if local, err := unix.Getsockname(fd); err == nil {
		path.Local = addrPort(local).Addr()
	}
	if info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO); err == nil {
		d.Retransmissions = uint64(info.Total_retrans)
		path.RTT, path.RTO = time.Duration(info.Rtt)*time.Microsecond, time.Duration(info.Rto)*time.Microsecond
	}
	d.Paths = []sctp.Path{path}
	return d
}
