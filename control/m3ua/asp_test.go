package m3ua

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/spangate/spangate/control/asp"
	"github.com/spangate/spangate/control/internal/xuatest"
	"github.com/spangate/spangate/control/mtp3"
)

const (
	override   = " 000b0008 00000001"
	rc5, rc6   = " 00060008 00000005", " 00060008 00000006"
	failure    = "0000 000c0008 000000"
	keyRequest = "0901 02070014" + keyOne + " 020b0008 00000002"
	keyResult  = "0902 0208001c" + keyOne + " 02120008 000000"
)

var in5 = Message{Type: Data, Context: 5, HasContext: true, MSU: anMSU}

func TestAKeyKeepsItsNameWhenItIsRegisteredAgain(t *testing.T) {
	ctx, events := xuatest.Patient(t), make(chan asp.Event, 100)
	l, at := xuatest.Listener(t)
	accept := func() xuatest.Hand {
		conn, err := l.Accept()
		return xuatest.Play(t, conn, err).Gets("0301").Says("0304")
	}
	var a *ASP
	var name RoutingContext
	done := xuatest.Meanwhile(func() (err error) {
		if a, err = Dial(ctx, asp.Config{Gateways: []asp.Gateway{at}, TAck: time.Hour, OnEvent: func(e asp.Event) { events <- e }}); err == nil {
			name, err = a.Register(ctx, Registration{DPC: mtp3.Range{PointCode: 2}})
		}
		if err == nil {
			err = a.Activate(ctx, name)
		}
		return err
	})
	h := accept().Gets(keyRequest).Says(keyResult + "00" + rc5).Gets("0401" + override + rc5).Says("0403" + rc5)
	must(t, done())
	defer func() { _, _ = h.Close(), a.Close() }()

	must(t, h.Close())
	h = accept().Gets(keyRequest).Says(keyResult + "00" + rc6).Gets("0401" + override + rc6).Says("0403" + rc6)
	must(t, a.Send(ctx, in5))
	h.Gets("0101" + rc6 + isup).Says("0001 000d0008 00010003" + rc6).Says("0101 00060004" + isup).Says("0101" + rc6 + isup)
	if m, err := a.Receive(ctx); err != nil || name != 5 || m.Context != 5 {
		t.Fatalf("the key is %d, and its traffic %+v, %v", name, m, err)
	}
	h.Gets(failure + "12")
	for e := range events {
		if e.Kind == asp.Notified {
			if !slices.Equal(e.Contexts, []RoutingContext{5}) {
				t.Errorf("Notify names %v", e.Contexts)
			}
			break
		}
	}

	// The gateway gives the first key's name to a second.
	done = xuatest.Meanwhile(func() (err error) {
		name, err = a.Register(ctx, Registration{DPC: mtp3.Range{PointCode: 3}})
		return err
	})
	h.Gets("0901 02070014 020a0008 00000002 020b0008 00000003").Says("0902 0208001c 020a0008 00000002 02120008 00000000" + rc5)
	if must(t, done()); name == 5 {
		t.Error("two keys have one name")
	}
	done = xuatest.Meanwhile(func() error { return a.Deregister(ctx, 5) })
	h.Gets("0903" + rc6).Says("0904 02090014" + rc6 + " 02130008 00000005")
	if err := done(); !errors.Is(err, StillActive) {
		t.Errorf("got %v", err)
	}
	done = xuatest.Meanwhile(func() error { return a.Deregister(ctx, name) })
	h.Gets("0903" + rc5).Says("0904 02090014" + rc5 + " 02130008 00000000")
	must(t, done())
	done = xuatest.Meanwhile(func() error {
		_, err := a.Register(ctx, Registration{DPC: mtp3.Range{PointCode: 4}})
		return err
	})
	h.Gets("0901 02070014 020a0008 00000003 020b0008 00000004").Says("0902 0208001c 020a0008 00000003 02120008 00000005 00060008 00000000")
	if err := done(); !errors.Is(err, RegistrationDenied) {
		t.Errorf("got %v", err)
	}

	must(t, h.Close())
	h = accept().Gets(keyRequest).Says(keyResult + "00" + rc5).Gets("0401" + override + rc5) // only the key that is left
}

func listening(t *testing.T, exchange asp.Exchange) (*ASP, func() xuatest.Hand) {
	l, at := xuatest.Listener(t)
	must(t, l.Close())
	a, err := Join(xuatest.Patient(t), asp.Config{Gateways: []asp.Gateway{at}, TAck: time.Hour}, asp.Peering{Exchange: exchange, Listen: &at, Contexts: []RoutingContext{5}})
	must(t, err)
	t.Cleanup(func() { _ = a.Close() })
	return a, func() xuatest.Hand {
		conn, err := net.Dial("tcp", l.Addr().String())
		return xuatest.Play(t, conn, err)
	}
}

const asActive, asInactive = "0001 000d0008 00010003", "0001 000d0008 00010002"

func TestIPSPSingleExchange(t *testing.T) {
	a, dial := listening(t, asp.SingleExchange)
	ctx, h := xuatest.Patient(t), dial()
	sent := xuatest.Meanwhile(func() error { return a.Send(ctx, in5) })
	h.Says("0401").Gets(failure + "06").Says("0301").Gets("0304")
	second, err := net.Dial("tcp", h.RemoteAddr().String()) // the reset may come before Dial returns
	if err == nil {
		_, err = xuatest.Play(t, second, nil).Read(make([]byte, 1))
	}
	if err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("a second association of the one peer: %v", err)
	}
	h.Says("0101" + isup).Gets(failure + "06").Says("0401" + rc6).Gets(failure + "1a" + rc6).Says("0402" + rc6).Gets(failure + "19" + rc6)
	h.Says("0401 000b0008 00000009").Gets(failure + "05").Says(keyRequest).Gets(failure + "03")
	h.Says("0401" + override + rc5).Gets("0403" + override + rc5).Gets(asActive + rc5).Gets("0101" + rc5 + isup).Says("0101" + rc5 + isup)
	must(t, sent())
	if m, err := a.Receive(ctx); err != nil || m.Context != 5 {
		t.Fatalf("got %+v, %v", m, err)
	}

	// Either end may undo what the other did.
	done := xuatest.Meanwhile(func() error { return a.Deactivate(ctx, 5) })
	h.Gets("0402" + rc5).Says("0404" + rc5)
	if must(t, done()); a.State(0) != asp.Inactive || !errors.Is(a.Send(ctx, in5), asp.ErrInactive) {
		t.Errorf("it is %v, or it still sends", a.State(0))
	}
	done = xuatest.Meanwhile(func() error { return a.Activate(ctx) })
	h.Gets("0401" + override).Says("0403")
	must(t, done())
	if h.Says("0402" + rc5).Gets("0404" + rc5).Gets(asInactive); a.State(0) != asp.Inactive {
		t.Errorf("it is %v after the peer's ASP Inactive", a.State(0))
	}
	if h.Says("0302").Gets("0305"); a.State(0) != asp.Down {
		t.Errorf("it is %v after the peer's ASP Down", a.State(0))
	}
}

func TestIPSPDoubleExchange(t *testing.T) {
	for _, exchange := range []asp.Exchange{asp.DoubleExchange, asp.DoubleActivation} {
		a, dial := listening(t, exchange)
		ctx, h := xuatest.Patient(t), dial()
		if exchange == asp.DoubleExchange {
			h.Gets("0301").Says("0304").Says("0401").Gets(failure + "06")
		}
		h.Says("0301").Gets("0304").Says("0401" + rc5).Gets("0403" + rc5).Gets(asActive)
		must(t, a.Send(ctx, in5))
		h.Gets("0101" + rc5 + isup).Says("0101" + rc6 + isup).Gets(failure + "06") // one direction only

		done := xuatest.Meanwhile(func() error { return a.Activate(ctx, 6) })
		h.Gets("0401" + override + rc6).Says("0403" + rc6).Says("0402").Gets("0404").Gets(asInactive).Says("0101" + rc6 + isup)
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
	ctx, end := xuatest.Patient(t), asp.Gateway{Transport: asp.SCTPInUDP, Addresses: []netip.Addr{at.Addr()}, UDPPort: at.Port()}
	b, err := Join(ctx, asp.Config{Gateways: []asp.Gateway{end}}, asp.Peering{Listen: &end})
	must(t, err)
	defer func() { _ = b.Close() }()
	a, err := Join(ctx, asp.Config{Gateways: []asp.Gateway{end}}, asp.Peering{})
	must(t, err)
	must(t, b.Activate(ctx)) // the listener may begin too

	const n = 16000
	done := xuatest.Meanwhile(func() (err error) {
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
