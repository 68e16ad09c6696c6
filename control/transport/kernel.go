package transport

import (
	"encoding/binary"
	"unsafe"

	"github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"
)

const (
	kernelBatch = 16
	// kernelPiece is the room for each read. A longer message comes in several, and only MSG_EOR ends it.
	kernelPiece = 1024
)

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

// sctpCodec moves messages on a kernel SCTP socket. Its marks count messages.
type sctpCodec struct {
	ppid uint32

	rx                     vector
	pieces                 [kernelBatch][kernelPiece]byte
	first, end             int    // the pieces not yet looked at
	partial                []byte // the pieces so far of a long message
	overlong               bool   // the rest of the message is being dropped
	message                []byte // what peek found
	stream                 uint16
	notified               error // what a notification, or the end of the stream, has said
	tx                     vector
	out                    []byte // for each message: stream (2), length (4), content
	queued, written, acked Mark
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
	s.end, err = transfer(unix.SYS_RECVMMSG, fd, s.rx.messages[:])
	return s.end > 0, err
}

// batchesAtOnce is enough for what is passed on to fill several packets, and few enough for other sockets to have their turn.
func (*sctpCodec) batchesAtOnce() int { return 8 }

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
		s.notified, s.acked = ErrPeerClosed, s.written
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
	for held, sent, count := 0, 0, 0; sent == count && len(rest) > 0; {
		// held is how many messages are left of a bundle. All but its last are sent with MSG_MORE.
		if held == 0 {
			held = bundle(fd, rest)
		}
		limit, flags := kernelBatch, 0
		if held > 1 {
			limit, flags = min(held-1, kernelBatch), unix.MSG_MORE
		} else if held == 1 {
			limit = 1
		}
		count = 0
		for next := rest; count < limit && len(next) > 0; count++ {
			end := outHeader + binary.NativeEndian.Uint32(next[2:])
			s.tx.set(count, next[outHeader:end])
			c := &s.tx.controls[count]
			c.header = unix.Cmsghdr{Level: unix.IPPROTO_SCTP, Type: sctp.SCTP_CMSG_SNDRCV}
			c.header.SetLen(int(unsafe.Sizeof(*c)))
			c.info = sctp.SndRcvInfo{Stream: binary.NativeEndian.Uint16(next), PPID: binary.NativeEndian.Uint32(wire[:])}
			next = next[end:]
		}
		sent, err = transferWith(unix.SYS_SENDMMSG, fd, s.tx.messages[:count], flags)
		held = max(held-sent, 0)
		for _, b := range s.tx.buffers[:sent] {
			rest = rest[outHeader+b.Len:]
		}
		s.written += Mark(sent)
	}
	s.out = s.out[:copy(s.out, rest)]
	return err
}

// bundle returns how many of the queued messages may share packets; with SCTP_NODELAY each would have its own.
// The send buffer must be sure to take them all: the kernel holds back what came with MSG_MORE
// until a message comes without it, and a buffer that was full of those would never drain.
func bundle(fd int, queued []byte) (count int) {
	const mostCharge = 2048 // besides four times its length, more than the kernel charges for a message
	size := func() int { return outHeader + int(binary.NativeEndian.Uint32(queued[2:])) }
	var memory [unix.SK_MEMINFO_VARS * 4]byte
	if size() == len(queued) || !getOption(fd, unix.SOL_SOCKET, unix.SO_MEMINFO, memory[:]) {
		return 0
	}
	room := int(binary.NativeEndian.Uint32(memory[4*unix.SK_MEMINFO_SNDBUF:])) - int(binary.NativeEndian.Uint32(memory[4*unix.SK_MEMINFO_WMEM_QUEUED:]))
	for ; len(queued) > 0; queued, count = queued[size():], count+1 {
		if room -= mostCharge + 4*size(); room < 0 {
			break
		}
	}
	return count
}

// leastCharge is less than the kernel charges to the send buffer for any message: an sk_buff, its shared info and a chunk.
const leastCharge = 512

// confirmed has no better source than the memory that the kernel still holds for what is not
// acknowledged. That bounds how many messages it can be, and is exact when it is none.
func (s *sctpCodec) confirmed(fd int) (mark Mark, waiting bool) {
	if s.acked != s.written && s.notified == nil {
		var memory [unix.SK_MEMINFO_VARS * 4]byte
		var status [unsafe.Sizeof(sctp.Status{})]byte
		// The association must still be there afterwards: an abort frees that memory too.
		if getOption(fd, unix.SOL_SOCKET, unix.SO_MEMINFO, memory[:]) && getOption(fd, unix.IPPROTO_SCTP, sctp.SCTP_STATUS, status[:]) {
			held := Mark(binary.NativeEndian.Uint32(memory[4*unix.SK_MEMINFO_WMEM_QUEUED:])+leastCharge-1) / leastCharge
			s.acked = s.written - min(held, s.written-s.acked)
		}
	}
	return s.acked, s.acked != s.written
}
