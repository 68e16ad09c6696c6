package transport

import (
	"bytes"
	"cmp"
	"encoding/gob"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/control/sctp"
)

// The saved forms, which a later release must be able to read.
type (
	savedHub struct {
		Origin  time.Duration // of Now, on the system's monotonic clock
		LastID  ConnID
		Sockets []savedSocket // each with a file
		Stacks  map[string]savedStack
	}

	savedStack struct {
		Endpoint     []byte
		Associations []savedAssociation
	}

	savedAssociation struct {
		ID     ConnID
		Remote netip.AddrPort
		Sent   Mark
	}

	savedSocket struct {
		ID                     ConnID
		Endpoint               string
		Remote                 netip.AddrPort
		Streams                int
		In, Out                []byte // read, and to be written
		Queued, Written, Acked Mark
		// Of SCTP, In is the beginning of a message.
		Overlong bool
		Stream   uint16
		Message  []byte
		Pieces   []savedPiece
	}

	savedPiece struct {
		Stream uint16
		Flags  int32
		Data   []byte
	}
)

func monotonic() time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &t) // never fails
	return time.Duration(t.Nano())
}

// Save returns what a hub in another process needs to go on with the associations of some endpoints, and changes
// nothing. It leaves out those that are beginning or ending, and those of TLS. The files are the caller's to close.
func (h *Hub) Save(endpoints map[string]*Endpoint) (state []byte, files []*os.File, err error) {
	since := time.Since(h.start)
	saved := savedHub{Origin: monotonic() - since, LastID: h.lastID, Stacks: map[string]savedStack{}}
	for name, e := range endpoints {
		var stack savedStack
		e.each(func(c Conn) {
			if a, is := c.(*association); is && a.sctp.Established() {
				stack.Associations = append(stack.Associations, savedAssociation{a.id, a.Remote(), a.sent})
			} else if s, can := saveSocket(c); can && err == nil {
				var fd int
				if fd, err = unix.FcntlInt(uintptr(c.(*socket).fd), unix.F_DUPFD_CLOEXEC, 0); err == nil {
					s.Endpoint = name
					saved.Sockets, files = append(saved.Sockets, s), append(files, os.NewFile(uintptr(fd), "socket"))
				}
			}
		})
		if e.builtin != nil && err == nil {
			stack.Endpoint, err = e.builtin.endpoint.Save()
			saved.Stacks[name] = stack
		}
	}
	var encoded bytes.Buffer
	if err = cmp.Or(err, gob.NewEncoder(&encoded).Encode(saved)); err != nil {
		closeAll(files)
		return nil, nil, err
	}
	return encoded.Bytes(), files, nil
}

func saveSocket(conn Conn) (s savedSocket, can bool) {
	c, is := conn.(*socket)
	if !is || c.session == nil || c.cause != nil {
		return s, false
	}
	s = savedSocket{ID: c.id, Remote: c.remote, Streams: c.streams}
	switch codec := c.codec.(type) {
	case *tcpCodec:
		s.In, s.Out, s.Written, s.Acked = codec.in[codec.inStart:], codec.out, codec.written, codec.acked
		return s, true
	case *sctpCodec:
		s.In, s.Out, s.Queued, s.Written, s.Acked = codec.partial, codec.out, codec.queued, codec.written, codec.acked
		s.Overlong, s.Stream, s.Message = codec.overlong, codec.stream, codec.message
		for i := codec.first; i < codec.end; i++ {
			m := &codec.rx.messages[i]
			s.Pieces = append(s.Pieces, savedPiece{codec.rx.controls[i].info.Stream, m.header.Flags, codec.pieces[i][:m.length]})
		}
		return s, codec.notified == nil
	}
	return s, false
}

// Restore comes after Serve, for endpoints of the same names and options, and before the first Wait. It sends nothing.
// The associations are then as after [Hub.Disown], and Now goes on from the other hub's. The files stay the caller's.
func (h *Hub) Restore(state []byte, files []*os.File, endpoints map[string]*Endpoint) error {
	var saved savedHub
	if err := gob.NewDecoder(bytes.NewReader(state)).Decode(&saved); err != nil {
		return err
	}
	if len(files) != len(saved.Sockets) {
		return fmt.Errorf("there are %d sockets for %d associations", len(files), len(saved.Sockets))
	}
	h.start, h.lastID = time.Now().Add(saved.Origin-monotonic()), saved.LastID
	h.now = time.Since(h.start)
	for i := range saved.Sockets {
		if err := restoreSocket(endpoints[saved.Sockets[i].Endpoint], &saved.Sockets[i], files[i]); err != nil {
			return fmt.Errorf("endpoint %s: %w", saved.Sockets[i].Endpoint, err)
		}
	}
	for name, stack := range saved.Stacks {
		if err := restoreStack(endpoints[name], stack); err != nil {
			return fmt.Errorf("endpoint %s: %w", name, err)
		}
	}
	return nil
}

var errNotServed = errors.New("it is not served as it was")

func restoreSocket(e *Endpoint, s *savedSocket, f *os.File) error {
	if e == nil || e.builtin != nil {
		return errNotServed
	}
	fd, err := duplicate(f)
	if err != nil {
		return err
	}
	c, err := e.adoptSocket(fd, s.Remote, s.ID)
	if err != nil {
		return err
	}
	c.session, c.streams, c.confirmed, c.readable = orphan{}, s.Streams, s.Acked, true
	switch codec := c.codec.(type) {
	case *tcpCodec:
		*codec = tcpCodec{in: append(make([]byte, 0, len(s.In)+firstRoom), s.In...), out: s.Out, written: s.Written, acked: s.Acked}
	case *sctpCodec:
		codec.partial, codec.out, codec.queued, codec.written, codec.acked = s.In, s.Out, s.Queued, s.Written, s.Acked
		codec.overlong, codec.stream, codec.message, codec.end = s.Overlong, s.Stream, s.Message, min(len(s.Pieces), kernelBatch)
		for i, p := range s.Pieces[:codec.end] {
			m := &codec.rx.messages[i]
			codec.rx.controls[i].info.Stream, m.header.Flags, m.length = p.Stream, p.Flags, uint32(copy(codec.pieces[i][:], p.Data))
		}
	}
	e.hub.touch(&c.slot)
	return nil
}

func restoreStack(e *Endpoint, stack savedStack) error {
	if e == nil || e.builtin == nil {
		return errNotServed
	}
	byRemote := map[netip.AddrPort]savedAssociation{}
	for _, s := range stack.Associations {
		byRemote[s.Remote] = s
	}
	e.builtin.stack.touch()
	return e.builtin.endpoint.Restore(stack.Endpoint, func(a *sctp.Association) sctp.User {
		s := byRemote[a.Remote()]
		c := &association{builtin: e.builtin, sctp: a, sent: s.Sent, holding: holding{session: orphan{}}}
		e.builtin.keep(c, s.ID)
		return c
	})
}
