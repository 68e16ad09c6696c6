package transport

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"unsafe"

	"github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"
)

// ErrNoKernelSCTP is the error of an SCTP endpoint on a kernel that has none.
var ErrNoKernelSCTP = errors.New(`this kernel has no SCTP; load it with "modprobe sctp", or set transport = "tcp"`)

const (
	kernelBatch = 16
	// kernelPiece is the room for each read. A longer message comes in several, and only MSG_EOR ends it.
	kernelPiece = 1024
)

func sctpAddr(addresses []netip.Addr, port uint16) *sctp.SCTPAddr {
	a := &sctp.SCTPAddr{Port: int(port)}
	for _, ip := range addresses {
		a.IPAddrs = append(a.IPAddrs, net.IPAddr{IP: ip.AsSlice(), Zone: ip.Zone()})
	}
	return a
}

func prepareSCTP(fd int, addresses []netip.Addr, port uint16) error {
	options := sctp.NewSCTPConn(fd, nil)
	const anyInbound = 0xffff
	err := errors.Join(
		options.SetInitMsg(streams, anyInbound, 0, 0),
		options.SubscribeEvents(sctp.SCTP_EVENT_DATA_IO|sctp.SCTP_EVENT_ASSOCIATION),
		unix.SetsockoptInt(fd, unix.IPPROTO_SCTP, sctp.SCTP_NODELAY, 1))
	if err != nil || len(addresses) == 0 {
		return err
	}
	return sctp.SCTPBind(fd, sctpAddr(addresses, port), sctp.SCTP_BINDX_ADD_ADDR)
}

func connectSCTP(fd int, peer []netip.Addr, port uint16) error {
	_, err := sctp.SCTPConnect(fd, sctpAddr(peer, port))
	return err
}

// mmsghdr is struct mmsghdr of recvmmsg(2).
type mmsghdr struct {
	header unix.Msghdr
	length uint32
}

// sndrcv is the control message that gives a message's stream and PPID.
type sndrcv struct {
	header unix.Cmsghdr
	info   sctp.SndRcvInfo
}

// vector is the arguments of one recvmmsg or sendmmsg.
type vector struct {
	messages [kernelBatch]mmsghdr
	buffers  [kernelBatch]unix.Iovec
	controls [kernelBatch]sndrcv
}

func (v *vector) set(i int, data []byte) {
	v.buffers[i].Base = &data[0]
	v.buffers[i].SetLen(len(data))
	h := &v.messages[i].header
	*h = unix.Msghdr{Iov: &v.buffers[i], Iovlen: 1, Control: (*byte)(unsafe.Pointer(&v.controls[i]))}
	h.SetControllen(int(unsafe.Sizeof(sndrcv{})))
}

// transfer never blocks. With nothing to do it returns 0 and no error.
func (v *vector) transfer(call uintptr, fd, count int) (int, error) {
	n, _, errno := unix.Syscall6(call, uintptr(fd), uintptr(unsafe.Pointer(&v.messages)), uintptr(count),
		unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL, 0, 0)
	switch errno {
	case 0:
		return int(n), nil
	case unix.EAGAIN:
		return 0, nil
	default:
		return 0, errno
	}
}

// sctpCodec moves messages on a kernel SCTP socket. Its marks count messages.
type sctpCodec struct {
	ppid uint32

	rx              vector
	pieces          [kernelBatch][kernelPiece]byte
	first, end      int    // the pieces not yet looked at
	partial         []byte // the pieces so far of a long message
	overlong        bool   // the rest of the message is being dropped
	message         []byte // what peek found
	stream          uint16
	notified        error // what a notification, or the end of the stream, has said
	tx              vector
	out             []byte // for each message: stream (2), length (4), content
	queued, written Mark
}

const outHeader = 6

func (s *sctpCodec) start(fd int) (int, error) {
	status, err := sctp.NewSCTPConn(fd, nil).GetStatus()
	if err != nil {
		return 0, err
	}
	return int(status.Ostreams), nil
}

func (s *sctpCodec) read(fd int) (more bool, err error) {
	if s.notified != nil {
		return false, s.notified
	}
	for i := range kernelBatch {
		s.rx.set(i, s.pieces[i][:])
	}
	s.first = 0
	s.end, err = s.rx.transfer(unix.SYS_RECVMMSG, fd, kernelBatch)
	return s.end > 0, err
}

func (s *sctpCodec) peek() (stream uint16, message []byte, ok bool) {
	for s.message == nil && s.first < s.end && s.notified == nil {
		m, i := &s.rx.messages[s.first], s.first
		s.first++
		piece := s.pieces[i][:m.length]
		switch {
		case m.header.Flags&sctp.MSG_NOTIFICATION != 0:
			s.notification(piece)
		case len(piece) == 0:
			s.notified = ErrPeerClosed
		default:
			s.stream = s.rx.controls[i].info.Stream
			s.assemble(piece, m.header.Flags&unix.MSG_EOR != 0)
		}
	}
	return s.stream, s.message, s.message != nil
}

func (s *sctpCodec) assemble(piece []byte, last bool) {
	switch {
	case s.overlong:
		s.overlong = !last
	case last && len(s.partial) == 0:
		s.message = piece
	case len(s.partial)+len(piece) > MaxMessage:
		s.message, s.partial, s.overlong = s.partial[:headerSize], s.partial[:0], !last
	default:
		if s.partial = append(s.partial, piece...); last {
			s.message, s.partial = s.partial, s.partial[:0]
		}
	}
}

// notification reads struct sctp_assoc_change (RFC 6458 §6.1.1).
func (s *sctpCodec) notification(b []byte) {
	const stateAt = 8
	if len(b) < stateAt+2 || binary.NativeEndian.Uint16(b) != uint16(sctp.SCTP_ASSOC_CHANGE) {
		return
	}
	switch sctp.SCTPState(binary.NativeEndian.Uint16(b[stateAt:])) {
	case sctp.SCTP_COMM_LOST:
		s.notified = unix.ECONNRESET
	case sctp.SCTP_RESTART:
		s.notified = ErrRestart
	case sctp.SCTP_SHUTDOWN_COMP:
		s.notified = ErrPeerClosed
	default:
	}
}

func (s *sctpCodec) skip() error {
	s.message = nil
	return nil
}

func (s *sctpCodec) queue(stream uint16, message []byte) Mark {
	s.out = binary.NativeEndian.AppendUint16(s.out, stream)
	s.out = binary.NativeEndian.AppendUint32(s.out, uint32(len(message)))
	s.out = append(s.out, message...)
	s.queued++
	return s.queued
}

func (s *sctpCodec) backlog() int { return len(s.out) }

func (s *sctpCodec) write(fd int) (err error) {
	var wire [4]byte // the kernel copies the PPID as it is, so it is given in network byte order
	binary.BigEndian.PutUint32(wire[:], s.ppid)
	rest := s.out
	for sent := kernelBatch; sent == kernelBatch && len(rest) > 0; {
		count := 0
		for next := rest; count < kernelBatch && len(next) > 0; count++ {
			end := outHeader + binary.NativeEndian.Uint32(next[2:])
			s.tx.set(count, next[outHeader:end])
			c := &s.tx.controls[count]
			c.header = unix.Cmsghdr{Level: unix.IPPROTO_SCTP, Type: sctp.SCTP_CMSG_SNDRCV}
			c.header.SetLen(int(unsafe.Sizeof(*c)))
			c.info = sctp.SndRcvInfo{Stream: binary.NativeEndian.Uint16(next), PPID: binary.NativeEndian.Uint32(wire[:])}
			next = next[end:]
		}
		sent, err = s.tx.transfer(unix.SYS_SENDMMSG, fd, count)
		for _, b := range s.tx.buffers[:sent] {
			rest = rest[outHeader+b.Len:]
		}
		s.written += Mark(sent)
	}
	s.out = s.out[:copy(s.out, rest)]
	return err
}

// confirmed counts a message once the kernel has taken it.
func (s *sctpCodec) confirmed(int) (mark Mark, waiting bool) { return s.written, false }
