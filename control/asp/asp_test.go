package asp

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/spangate/spangate/control/xua"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func unhex(text string) []byte {
	b, _ := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	return b
}

const (
	up, upAck             = "01000301 00000008", "01000304 00000008"
	down, downAck         = "01000302 00000008", "01000305 00000008"
	active, activeAck     = "01000401 00000010 000b0008 00000001", "01000403 00000008"
	inactive, inactiveAck = "01000402 00000008", "01000404 00000008"
	beat, beatAck         = "01000303 00000010 00090006 abcd0000", "01000306 00000010 00090006 abcd0000"
	notify                = "01000001 00000010 000d0008 "
	asActive, asPending   = notify + "00010003", notify + "00010004"
	displaced             = notify + "00020002"
	traffic               = "01000602 00000010 00010008 00000001"
)

// played is a gateway that the test plays by hand, and the ASP that has dialled it.
type played struct {
	*Conn
	t        *testing.T
	ctx      context.Context
	listener *net.TCPListener
	wire     *net.TCPConn
	events   chan Event
}

func listen(t *testing.T, cfg *Config) *played {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(t, err)
	must(t, listener.SetDeadline(time.Now().Add(time.Minute)))
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(func() { cancel(); _ = listener.Close() })
	p := &played{t: t, ctx: ctx, listener: listener, events: make(chan Event, 100)}
	at := netip.MustParseAddrPort(listener.Addr().String())
	cfg.Gateways = []Gateway{{Transport: TCP, Addresses: []netip.Addr{at.Addr()}, Port: at.Port()}}
	cfg.OnEvent = func(e Event) { p.events <- e }
	if cfg.TAck == 0 {
		cfg.TAck = time.Hour // so that nothing is repeated on a slow machine
	}
	return p
}

// meanwhile starts a call that blocks, and returns a function that waits for its result.
func meanwhile(call func() error) func() error {
	result := make(chan error, 1)
	go func() { result <- call() }()
	return func() error { return <-result }
}

func (p *played) dial(cfg Config) func() error {
	return meanwhile(func() (err error) {
		p.Conn, err = Dial(p.ctx, Layer{}, cfg)
		return err
	})
}

func connected(t *testing.T, cfg Config) *played {
	p := listen(t, &cfg)
	dialled := p.dial(cfg)
	p.accept().answers(up, upAck)
	must(t, dialled())
	t.Cleanup(func() { _, _ = p.wire.Close(), p.Close() })
	return p
}

func activated(t *testing.T, cfg Config) *played {
	p := connected(t, cfg)
	done := meanwhile(func() error { return p.Activate(p.ctx) })
	p.answers(active, activeAck)
	must(t, done())
	return p
}

func (p *played) accept() *played {
	var err error
	p.wire, err = p.listener.AcceptTCP()
	must(p.t, err)
	must(p.t, p.wire.SetDeadline(time.Now().Add(time.Minute)))
	return p
}

func (p *played) read() []byte {
	p.t.Helper()
	message := make([]byte, 8)
	_, err := io.ReadFull(p.wire, message)
	must(p.t, err)
	message = append(message, make([]byte, binary.BigEndian.Uint32(message[4:])-8)...)
	_, err = io.ReadFull(p.wire, message[8:])
	must(p.t, err)
	return message
}

func (p *played) says(messages string) *played {
	_, err := p.wire.Write(unhex(messages))
	must(p.t, err)
	return p
}

func (p *played) answers(want, with string) *played {
	p.t.Helper()
	if got := p.read(); !bytes.Equal(got, unhex(want)) {
		p.t.Fatalf("the ASP sent %x, want %s", got, want)
	}
	return p.says(with)
}

// quiet shows that the ASP has dealt with what it was sent, and has sent nothing for it.
func (p *played) quiet() {
	p.t.Helper()
	p.says(beat).answers(beatAck, "").says(beat).answers(beatAck, "")
}

func (p *played) event(kind EventKind) Event {
	p.t.Helper()
	for {
		select {
		case e := <-p.events:
			if e.Kind == kind {
				return e
			}
		case <-p.ctx.Done():
			p.t.Fatalf("no event of kind %d", kind)
		}
	}
}

func (p *played) crash() {
	must(p.t, errors.Join(p.wire.SetLinger(0), p.wire.Close()))
}

func TestLifeOnTheWire(t *testing.T) {
	cfg := Config{ID: new(uint32(7)), Info: "hi", Mode: xua.Loadshare}
	p := listen(t, &cfg)
	dialled := p.dial(cfg)
	p.accept().answers("01000301 00000018 00110008 00000007 00040006 68690000", upAck)
	must(t, dialled())
	if err := p.Write(p.ctx, 0, 1, unhex(traffic)); !errors.Is(err, ErrInactive) {
		t.Errorf("before Activate, Write returned %v", err)
	}
	done := meanwhile(func() error { return p.Activate(p.ctx, 1, 2) })
	p.answers("01000401 0000001c 000b0008 00000002 0001000c 00000001 00000002", activeAck+traffic)
	must(t, errors.Join(done(), p.Write(p.ctx, 0, 1, unhex(traffic))))
	done = meanwhile(func() error { return p.Deactivate(p.ctx) })
	p.answers(traffic, "").answers(inactive, inactiveAck)
	must(t, done())
	done = meanwhile(p.Close)
	p.answers(down, downAck)
	must(t, errors.Join(p.wire.Close(), done()))

	if in, err := p.Read(p.ctx); err != nil || !bytes.Equal(in.Message, unhex(traffic)) {
		t.Errorf("what had arrived reads as %x, %v", in.Message, err)
	}
	if _, err := p.Read(p.ctx); !errors.Is(err, ErrClosed) || !errors.Is(p.Activate(p.ctx), ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
	for _, want := range []State{Inactive, Active, Inactive, Down} {
		if e := p.event(StateChanged); e.State != want {
			t.Errorf("the state went to %v, want %v", e.State, want)
		}
	}
}

func TestRefusalsMatchTheirCodes(t *testing.T) {
	var cfg Config
	p := listen(t, &cfg)
	dialled := p.dial(cfg)
	p.accept().answers(up, "01000000 00000010 000c0008 0000000e").says("")
	must(t, p.wire.Close())
	if err := dialled(); !errors.Is(err, xua.ASPIdentifierRequired) {
		t.Errorf("Dial returned %v", err)
	}

	p = connected(t, Config{})
	done := meanwhile(func() error { return p.Activate(p.ctx) })
	p.answers(active, "01000000 00000024 000c0008 00000002 00070014"+traffic+"01000000 00000024 000c0008 00000005 00070014"+active)
	if err, e := done(), p.event(Refused); !errors.Is(err, xua.UnsupportedTrafficMode) || !errors.Is(e.Err, xua.InvalidInterfaceID) {
		t.Errorf("Activate returned %v, and the event has %v", err, e.Err)
	}
	if err := p.Write(p.ctx, 0, 1, unhex(traffic)); !errors.Is(err, ErrInactive) {
		t.Errorf("after the refusal, Write returned %v", err)
	}
}

func TestDialKeepsTryingUntilItsContextEnds(t *testing.T) {
	var cfg Config
	p := listen(t, &cfg)
	must(t, p.listener.Close())
	ctx, cancel := context.WithCancel(p.ctx)
	p.ctx = ctx
	dialled := p.dial(cfg)
	p.event(DialFailed)
	p.event(DialFailed)
	cancel()
	if err := dialled(); !errors.Is(err, context.Canceled) || !errors.Is(err, syscall.ECONNREFUSED) {
		t.Errorf("Dial returned %v", err)
	}
}

func TestWrongConfigurations(t *testing.T) {
	here := []netip.Addr{netip.IPv6Loopback()}
	for _, cfg := range []Config{{}, {Gateways: []Gateway{{}}}, {Gateways: []Gateway{{Transport: "udp", Addresses: here}}},
		{Gateways: []Gateway{{Addresses: here}}, Info: strings.Repeat("x", 256)}} {
		if _, err := Dial(t.Context(), Layer{}, cfg); err == nil {
			t.Errorf("Dial took %+v", cfg)
		}
	}
}

func TestARequestIsRepeatedAtTAck(t *testing.T) {
	cfg := Config{TAck: 10 * time.Millisecond}
	p := listen(t, &cfg)
	dialled := p.dial(cfg)
	p.accept().answers(up, "").answers(up, "").answers(up, upAck)
	must(t, errors.Join(dialled(), p.wire.Close(), p.Close()))
}

func TestStateIsRestored(t *testing.T) {
	p := activated(t, Config{})
	p.crash()
	p.accept().answers(up, upAck)
	written := meanwhile(func() error { return p.Write(p.ctx, 0, 1, unhex(traffic)) })
	p.answers(active, activeAck).answers(traffic, inactiveAck)
	must(t, written())
	// So it is after an Ack that was not asked for.
	p.answers(active, activeAck+downAck).answers(up, upAck).answers(active, activeAck).quiet()
}

func TestAnASPThatWasDisplacedStaysInactive(t *testing.T) {
	p := activated(t, Config{})
	p.says(displaced).quiet()
	if err := p.Write(p.ctx, 0, 1, unhex(traffic)); !errors.Is(err, ErrInactive) || p.State(0) != Inactive {
		t.Errorf("Write returned %v, in state %v", err, p.State(0))
	}
	p.crash()
	p.accept().answers(up, upAck+asPending).quiet()
}

func TestAStandbyStepsInOnlyWhenNeeded(t *testing.T) {
	p := connected(t, Config{Standby: true})
	p.says(asActive).quiet()
	p.says(asPending).answers(active, activeAck+asActive).quiet()
	p.crash()
	p.accept().answers(up, upAck+asActive).quiet() // another has taken over
	p.says(asPending).answers(active, activeAck).quiet()
	done := meanwhile(func() error { return p.Deactivate(p.ctx) })
	p.answers(inactive, inactiveAck+asPending).quiet()
	must(t, done())
}

func TestASilentGatewayIsGivenUp(t *testing.T) {
	p := connected(t, Config{TBeat: 300 * time.Millisecond})
	p.answers("01000303 00000008", "")
	p.event(StateChanged)
	if e := p.event(StateChanged); e.State != Down || !errors.Is(e.Err, errSilent) {
		t.Errorf("the event is %+v", e)
	}
}

func TestAMalformedMessageIsAnswered(t *testing.T) {
	p := connected(t, Config{})
	p.says("01000601 0000000c 00010000").answers("01000000 00000020 000c0008 00000012 00070010 01000601 0000000c 00010000", "01000000 0000000c 00010000").quiet()
}

// clog writes numbered messages to a gateway that does not read, until the ASP has to wait, and returns how many.
func (p *played) clog() (n uint32) {
	waiting, cancel := context.WithCancel(p.ctx)
	cancel()
	for ; ; n++ {
		m := xua.Begin(nil, 0x0601).Uint32(xua.TagCorrelationID, n).Bytes(0x300, make([]byte, 30000)).End()
		if p.Write(waiting, 0, 1, m) != nil {
			return n
		}
	}
}

func numberOf(m xua.Message) uint32 {
	n, _ := m.Uint32(xua.TagCorrelationID)
	return n
}

func TestWhatWasNotDeliveredIsSentAgain(t *testing.T) {
	p := activated(t, Config{Hold: time.Hour})
	written := p.clog()
	p.crash()
	p.accept().answers(up, upAck).answers(active, activeAck)
	for want := numberOf(p.read()) + 1; want < written; want++ {
		if got := numberOf(p.read()); got != want {
			t.Fatalf("got message %d, want %d", got, want)
		}
	}
}

func TestWhatWaitsTooLongIsHandedBack(t *testing.T) {
	p := activated(t, Config{Hold: 10 * time.Millisecond})
	p.mu.Lock()
	p.gateways[0].state = Inactive // as if it had just come up again, so that nothing leaves
	for n := range uint32(3) {
		p.gateways[0].outbox.push(0, 1, xua.Begin(nil, 0x0601).Uint32(xua.TagCorrelationID, n).End())
	}
	p.mu.Unlock()
	p.crash()
	var got []uint32
	for _, m := range p.event(Undelivered).Messages {
		got = append(got, numberOf(m))
	}
	if !slices.Equal(got, []uint32{0, 1, 2}) {
		t.Errorf("handed back %v", got)
	}
	p.accept().answers(up, upAck).answers(active, activeAck).quiet()
}

func TestAReplyKeepsToItsAssociation(t *testing.T) {
	p := connected(t, Config{})
	p.says(traffic)
	in, err := p.Read(p.ctx)
	must(t, errors.Join(err, p.Reply(p.ctx, in, 1, unhex(traffic))))
	p.answers(traffic, "").crash()
	p.accept().answers(up, upAck)
	must(t, p.Reply(p.ctx, in, 1, unhex(traffic)))
	p.quiet()
}

func TestTrafficAllocatesNothing(t *testing.T) {
	p := activated(t, Config{})
	var failed atomic.Bool
	go func() {
		for b := make([]byte, 4096); !failed.Load(); {
			n, err := p.wire.Read(b)
			if err == nil {
				_, err = p.wire.Write(b[:n])
			}
			failed.Store(err != nil)
		}
	}()
	message := unhex(traffic)
	if allocs := testing.AllocsPerRun(500, func() {
		if err := p.Write(p.ctx, 0, 1, message); err != nil {
			t.Fatal(err)
		}
		if _, err := p.Read(p.ctx); err != nil {
			t.Fatal(err)
		}
	}); allocs != 0 {
		t.Errorf("%v allocations for each round trip", allocs)
	}
}
