package m3ua

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/spangate/spangate/control/asp"
	"github.com/spangate/spangate/control/mtp3"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	t.Cleanup(cancel)
	return ctx
}

// meanwhile starts a call that blocks, and returns a function that waits for its result.
func meanwhile(call func() error) func() error {
	result := make(chan error, 1)
	go func() { result <- call() }()
	return func() error { return <-result }
}

// hand is the far end of an association, played by the test.
type hand struct {
	net.Conn
	t *testing.T
}

func play(t *testing.T, conn net.Conn, err error) hand {
	must(t, err)
	must(t, conn.SetDeadline(time.Now().Add(30*time.Second)))
	t.Cleanup(func() { _ = conn.Close() })
	return hand{conn, t}
}

func (h hand) says(text string) hand {
	_, err := h.Write(wire(text))
	must(h.t, err)
	return h
}

// gets wants a message, or of an Error or a Notify its beginning.
func (h hand) gets(text string) hand {
	h.t.Helper()
	got := make([]byte, 8)
	_, err := io.ReadFull(h, got)
	must(h.t, err)
	got = append(got, make([]byte, binary.BigEndian.Uint32(got[4:])-8)...)
	_, err = io.ReadFull(h, got[8:])
	must(h.t, err)
	if want := wire(text); !bytes.Equal(got, want) && (got[2] != 0 || got[3] != want[3] || !bytes.HasPrefix(got[8:], want[8:])) {
		h.t.Fatalf("got %x, want %s", got, text)
	}
	return h
}

func listener(t *testing.T) (net.Listener, asp.Gateway) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = l.Close() })
	at := netip.MustParseAddrPort(l.Addr().String())
	return l, asp.Gateway{Transport: asp.TCP, Addresses: []netip.Addr{at.Addr()}, Port: at.Port()}
}

const (
	override   = " 000b0008 00000001"
	rc5, rc6   = " 00060008 00000005", " 00060008 00000006"
	failure    = "0000 000c0008 000000"
	keyRequest = "0901 02070014" + keyOne + " 020b0008 00000002"
	keyResult  = "0902 0208001c" + keyOne + " 02120008 000000"
)

var in5 = Message{Type: Data, Context: 5, HasContext: true, MSU: anMSU}

func TestAKeyKeepsItsNameWhenItIsRegisteredAgain(t *testing.T) {
	ctx, events := patient(t), make(chan asp.Event, 100)
	l, at := listener(t)
	accept := func() hand {
		conn, err := l.Accept()
		return play(t, conn, err).gets("0301").says("0304")
	}
	var a *ASP
	var name RoutingContext
	done := meanwhile(func() (err error) {
		if a, err = Dial(ctx, asp.Config{Gateways: []asp.Gateway{at}, TAck: time.Hour, OnEvent: func(e asp.Event) { events <- e }}); err == nil {
			name, err = a.Register(ctx, Registration{DPC: mtp3.Range{PointCode: 2}})
		}
		if err == nil {
			err = a.Activate(ctx, name)
		}
		return err
	})
	h := accept().gets(keyRequest).says(keyResult + "00" + rc5).gets("0401" + override + rc5).says("0403" + rc5)
	must(t, done())
	defer func() { _, _ = h.Close(), a.Close() }()

	must(t, h.Close())
	h = accept().gets(keyRequest).says(keyResult + "00" + rc6).gets("0401" + override + rc6).says("0403" + rc6)
	must(t, a.Send(ctx, in5))
	h.gets("0101" + rc6 + isup).says("0001 000d0008 00010003" + rc6).says("0101 00060004" + isup).says("0101" + rc6 + isup)
	if m, err := a.Receive(ctx); err != nil || name != 5 || m.Context != 5 {
		t.Fatalf("the key is %d, and its traffic %+v, %v", name, m, err)
	}
	h.gets(failure + "12")
	for e := range events {
		if e.Kind == asp.Notified {
			if !slices.Equal(e.Contexts, []RoutingContext{5}) {
				t.Errorf("Notify names %v", e.Contexts)
			}
			break
		}
	}

	// The gateway gives the first key's name to a second.
	done = meanwhile(func() (err error) {
		name, err = a.Register(ctx, Registration{DPC: mtp3.Range{PointCode: 3}})
		return err
	})
	h.gets("0901 02070014 020a0008 00000002 020b0008 00000003").says("0902 0208001c 020a0008 00000002 02120008 00000000" + rc5)
	if must(t, done()); name == 5 {
		t.Error("two keys have one name")
	}
	done = meanwhile(func() error { return a.Deregister(ctx, 5) })
	h.gets("0903" + rc6).says("0904 02090014" + rc6 + " 02130008 00000005")
	if err := done(); !errors.Is(err, StillActive) {
		t.Errorf("got %v", err)
	}
	done = meanwhile(func() error { return a.Deregister(ctx, name) })
	h.gets("0903" + rc5).says("0904 02090014" + rc5 + " 02130008 00000000")
	must(t, done())
	done = meanwhile(func() error {
		_, err := a.Register(ctx, Registration{DPC: mtp3.Range{PointCode: 4}})
		return err
	})
	h.gets("0901 02070014 020a0008 00000003 020b0008 00000004").says("0902 0208001c 020a0008 00000003 02120008 00000005 00060008 00000000")
	if err := done(); !errors.Is(err, RegistrationDenied) {
		t.Errorf("got %v", err)
	}

	must(t, h.Close())
	h = accept().gets(keyRequest).says(keyResult + "00" + rc5).gets("0401" + override + rc5) // only the key that is left
}

func listening(t *testing.T, exchange asp.Exchange) (*ASP, func() hand) {
	l, at := listener(t)
	must(t, l.Close())
	a, err := Join(patient(t), asp.Config{Gateways: []asp.Gateway{at}, TAck: time.Hour}, asp.Peering{Exchange: exchange, Listen: &at, Contexts: []RoutingContext{5}})
	must(t, err)
	t.Cleanup(func() { _ = a.Close() })
	return a, func() hand {
		conn, err := net.Dial("tcp", l.Addr().String())
		return play(t, conn, err)
	}
}

const asActive, asInactive = "0001 000d0008 00010003", "0001 000d0008 00010002"

func TestIPSPSingleExchange(t *testing.T) {
	a, dial := listening(t, asp.SingleExchange)
	ctx, h := patient(t), dial()
	sent := meanwhile(func() error { return a.Send(ctx, in5) })
	h.says("0401").gets(failure + "06").says("0301").gets("0304")
	second, err := net.Dial("tcp", h.RemoteAddr().String()) // the reset may come before Dial returns
	if err == nil {
		_, err = play(t, second, nil).Read(make([]byte, 1))
	}
	if err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("a second association of the one peer: %v", err)
	}
	h.says("0101" + isup).gets(failure + "06").says("0401" + rc6).gets(failure + "1a" + rc6).says("0402" + rc6).gets(failure + "19" + rc6)
	h.says("0401 000b0008 00000009").gets(failure + "05").says(keyRequest).gets(failure + "03")
	h.says("0401" + override + rc5).gets("0403" + override + rc5).gets(asActive + rc5).gets("0101" + rc5 + isup).says("0101" + rc5 + isup)
	must(t, sent())
	if m, err := a.Receive(ctx); err != nil || m.Context != 5 {
		t.Fatalf("got %+v, %v", m, err)
	}

	// Either end may undo what the other did.
	done := meanwhile(func() error { return a.Deactivate(ctx, 5) })
	h.gets("0402" + rc5).says("0404" + rc5)
	if must(t, done()); a.State(0) != asp.Inactive || !errors.Is(a.Send(ctx, in5), asp.ErrInactive) {
		t.Errorf("it is %v, or it still sends", a.State(0))
	}
	done = meanwhile(func() error { return a.Activate(ctx) })
	h.gets("0401" + override).says("0403")
	must(t, done())
	if h.says("0402" + rc5).gets("0404" + rc5).gets(asInactive); a.State(0) != asp.Inactive {
		t.Errorf("it is %v after the peer's ASP Inactive", a.State(0))
	}
	if h.says("0302").gets("0305"); a.State(0) != asp.Down {
		t.Errorf("it is %v after the peer's ASP Down", a.State(0))
	}
}

func TestIPSPDoubleExchange(t *testing.T) {
	for _, exchange := range []asp.Exchange{asp.DoubleExchange, asp.DoubleActivation} {
		a, dial := listening(t, exchange)
		ctx, h := patient(t), dial()
		if exchange == asp.DoubleExchange {
			h.gets("0301").says("0304").says("0401").gets(failure + "06")
		}
		h.says("0301").gets("0304").says("0401" + rc5).gets("0403" + rc5).gets(asActive)
		must(t, a.Send(ctx, in5))
		h.gets("0101" + rc5 + isup).says("0101" + rc6 + isup).gets(failure + "06") // one direction only

		done := meanwhile(func() error { return a.Activate(ctx, 6) })
		h.gets("0401" + override + rc6).says("0403" + rc6).says("0402").gets("0404").gets(asInactive).says("0101" + rc6 + isup)
		must(t, done())
		if m, err := a.Receive(ctx); err != nil || m.Context != 6 {
			t.Fatalf("got %+v, %v", m, err)
		}
		ended, cancel := context.WithCancel(ctx)
		if cancel(); !errors.Is(a.Send(ended, in5), context.Canceled) {
			t.Error("Send does not wait for a peer that is inactive")
		}
		must(t, h.Close())
	}
}

func TestIPSPsOnSCTPKeepEachSLSInOrder(t *testing.T) {
	free, err := net.ListenPacket("udp", "127.0.0.1:0")
	must(t, err)
	must(t, free.Close())
	at := netip.MustParseAddrPort(free.LocalAddr().String())
	ctx, end := patient(t), asp.Gateway{Transport: asp.SCTPInUDP, Addresses: []netip.Addr{at.Addr()}, UDPPort: at.Port()}
	b, err := Join(ctx, asp.Config{Gateways: []asp.Gateway{end}}, asp.Peering{Listen: &end})
	must(t, err)
	defer func() { _ = b.Close() }()
	a, err := Join(ctx, asp.Config{Gateways: []asp.Gateway{end}}, asp.Peering{})
	must(t, err)
	must(t, b.Activate(ctx)) // the listener may begin too

	const n = 16000
	done := meanwhile(func() (err error) {
		for i := uint32(0); i < n && err == nil; i++ {
			err = a.Send(ctx, Message{Type: Data, MSU: mtp3.MSU{SI: mtp3.ISUP, SLS: uint8(i % 16), Data: binary.BigEndian.AppendUint32(nil, i/16)}})
		}
		return errors.Join(err, a.Close())
	})
	var next [16]uint32
	for range n {
		m, err := b.Receive(ctx)
		if must(t, err); binary.BigEndian.Uint32(m.MSU.Data) != next[m.MSU.SLS] {
			t.Fatalf("got %+v, want number %d", m.MSU, next[m.MSU.SLS])
		}
		next[m.MSU.SLS]++
	}
	must(t, done())
}
