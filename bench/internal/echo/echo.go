// Package echo is a server and a checking client on the gateway's transports.
// They do what the echo and client of bench/peers/sctp_peer do, so either can face the other's.
package echo

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"time"

	"github.com/spangate/spangate/control/transport"
)

// Server returns each message on its stream, or with OneWay only takes it.
type Server struct {
	Options transport.Options
	OneWay  bool
	// Listening and Ended, if set, are told that, and of each association's end.
	Listening func()
	Ended     func(messages int, cause error)
}

// Run serves until ctx ends. Its sockets are those of the calling thread's network namespace.
func (s Server) Run(ctx context.Context) error {
	sockets, err := new(transport.Opener).Open(s.Options)
	if err != nil {
		return err
	}
	defer closeAll(sockets)
	return withHub(ctx, func(hub *transport.Hub) (func() bool, error) {
		_, err := hub.Serve(s.Options, sockets, func(c transport.Conn) transport.Session { return &served{Server: &s, conn: c} })
		if err == nil && s.Listening != nil {
			s.Listening()
		}
		return func() bool { return true }, err
	})
}

func closeAll(files []*os.File) {
	for _, f := range files {
		_ = f.Close()
	}
}

// withHub turns a hub for as long as ctx lasts and step, which is called before each flush, returns true.
func withHub(ctx context.Context, begin func(*transport.Hub) (step func() bool, err error)) error {
	hub, err := transport.NewHub()
	if err != nil {
		return err
	}
	step, err := begin(hub)
	for err == nil && ctx.Err() == nil && step() {
		hub.Flush()
		err = hub.Poll(hub.Now() + 50*time.Millisecond)
	}
	return errors.Join(err, hub.Close())
}

func dial(hub *transport.Hub, o transport.Options, to transport.Peer, up transport.Handler, failed func(error)) error {
	from, err := hub.Dialer(o, to)
	if err != nil {
		return err
	}
	return from.Dial(to, up, failed)
}

type served struct {
	*Server
	conn     transport.Conn
	messages int
}

func (s *served) Receive(stream uint16, message []byte) bool {
	if !s.OneWay {
		if !s.conn.Room() {
			return false
		}
		s.conn.Send(stream, message)
	}
	s.messages++
	return true
}

func (*served) Progress() {}

func (s *served) Closed(cause error) {
	if s.Ended != nil {
		s.Ended(s.messages, cause)
	}
}

// Client sends message i on stream i modulo the number of streams, checks each echo, and closes.
type Client struct {
	Options transport.Options
	Server  transport.Peer
	Count   int
	Sizes   []int // taken in turn
	OneWay  bool  // no echo is expected
}

// Result is what a client saw.
type Result struct {
	Elapsed time.Duration // from the first message until the last was echoed, or with OneWay acknowledged
	transport.Description
}

type run struct {
	Client
	conn     transport.Conn
	sent     int
	last     transport.Mark
	received int
	echoes   []int // by stream
	began    time.Time
	result   Result
	ended    error
	pool     []byte
	message  []byte
}

// Run returns when every message is accounted for, and the association is shut down.
func (c Client) Run(ctx context.Context) (Result, error) {
	r := &run{Client: c, pool: make([]byte, transport.MaxMessage+offsets)}
	_, _ = rand.NewChaCha8([32]byte{}).Read(r.pool) // never fails
	err := withHub(ctx, func(hub *transport.Hub) (func() bool, error) {
		return r.step, dial(hub, c.Options, c.Server, r.up, r.Closed)
	})
	if err == nil && (r.result.Elapsed == 0 || !errors.Is(r.ended, transport.ErrClosed)) {
		err = fmt.Errorf("after %d messages and %d echoes: %w", r.sent, r.received, errors.Join(r.ended, ctx.Err()))
	}
	return r.result, err
}

// offsets is how many places of the pool messages are cut from.
const offsets = 4093

func (r *run) build(i int) []byte {
	r.message = append(r.message[:0], r.pool[i%offsets:][:r.Sizes[i%len(r.Sizes)]]...)
	var number [4]byte
	binary.LittleEndian.PutUint32(number[:], uint32(i))
	copy(r.message, number[:])
	return r.message
}

func (r *run) up(c transport.Conn) transport.Session {
	d := c.Describe()
	r.conn, r.echoes = c, make([]int, min(d.OutStreams, d.InStreams))
	return r
}

func (r *run) step() bool {
	r.Progress()
	return r.ended == nil
}

func (r *run) Progress() {
	if r.conn == nil || r.result.Elapsed != 0 {
		return
	}
	if r.sent == 0 {
		r.began = time.Now()
	}
	for ; r.sent < r.Count && r.conn.Room(); r.sent++ {
		r.last = r.conn.Send(uint16(r.sent%len(r.echoes)), r.build(r.sent))
	}
	if r.received == r.Count || r.OneWay && r.sent == r.Count && r.conn.Confirmed() == r.last {
		r.result = Result{Elapsed: time.Since(r.began), Description: r.conn.Describe()}
		r.conn.Close()
	}
}

func (r *run) Receive(stream uint16, message []byte) bool {
	if int(stream) >= len(r.echoes) || !bytes.Equal(message, r.build(r.echoes[stream]*len(r.echoes)+int(stream))) {
		r.conn.Abort(fmt.Errorf("a wrong echo of %d bytes on stream %d", len(message), stream))
		return true
	}
	r.echoes[stream]++
	r.received++
	return true
}

func (r *run) Closed(cause error) { r.ended = cause }

// Idle sets up n associations, calls ready, and keeps them until ctx ends or one fails.
func Idle(ctx context.Context, o transport.Options, server transport.Peer, n int, ready func()) error {
	var s idle
	up := func(transport.Conn) transport.Session {
		if n--; n == 0 {
			ready()
		}
		return &s
	}
	err := withHub(ctx, func(hub *transport.Hub) (step func() bool, err error) {
		for i := n; i > 0 && err == nil; i-- {
			err = dial(hub, o, server, up, s.Closed)
		}
		return func() bool { return s.ended == nil }, err
	})
	return errors.Join(err, s.ended)
}

type idle struct{ ended error }

func (*idle) Receive(uint16, []byte) bool { return true }
func (*idle) Progress()                   {}
func (s *idle) Closed(cause error)        { s.ended = cause }
