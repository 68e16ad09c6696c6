package sua

import (
	"errors"
	"net"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"github.com/spangate/spangate/control/asp"
	"github.com/spangate/spangate/control/internal/xuatest"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
	"github.com/spangate/spangate/control/xua"
)

const (
	override = " 000b0008 00000001"
	failure  = "0000 000c0008 000000"
)

func TestAnASPRegistersAndStatesItsLabels(t *testing.T) {
	ctx := xuatest.Patient(t)
	l, at := xuatest.Listener(t)
	var a *ASP
	key := Registration{Destinations: []sccp.Address{msc}}
	done := xuatest.Meanwhile(func() (err error) {
		var name RoutingContext
		a, err = Dial(ctx, asp.Config{Gateways: []asp.Gateway{at}, TAck: time.Hour},
			WithTIDLabel(Label{31, 28, 10}), WithDRNLabel(Label{3, 0, 1}), WithCapabilities(Capabilities{Classes: 7, Interworking: 1}))
		if err == nil {
			name, err = a.Register(ctx, key)
		}
		if err == nil {
			err = a.Activate(ctx, name)
		}
		return err
	})
	const fields = " 0103" + atMSC + " 01090008 00000701"
	accept := func(result, ack string) xuatest.Hand {
		conn, err := l.Accept()
		return xuatest.Play(t, conn, err).Gets("0301").Says("0304").Gets("0901 010e0024" + keyOne + fields).
			Says("0902 0014001c" + result + " 00160008 00000000" + rc5).
			Gets("0401" + override + rc5 + " 01100008 1f1c000a 010f0008 03000001").Says(ack)
	}
	h := accept(keyOne, "0403"+rc5)
	must(t, done())
	defer func() { _, _ = h.Close(), a.Close() }()

	// It does so again after a failure, here to a gateway of draft 13.
	must(t, h.Close())
	h = accept(" 00140008 00000001", "0403")
	untyped := aCLDT
	untyped.Type = 0
	must(t, a.Send(ctx, untyped))
	h.Gets(unitdata).Says("0701" + class0).Says(unitdata)
	if m, err := a.Receive(ctx); err != nil || !reflect.DeepEqual(m, aCLDT) {
		t.Fatalf("got %+v, %v", m, err)
	}
	h.Gets(failure + "16")

	done = xuatest.Meanwhile(func() error { _, err := a.Register(ctx, key); return err })
	h.Gets("0901 010e0024 00180008 00000002" + fields).Says(failure + "17")
	if err := done(); !errors.Is(err, KeyChangeRefused) {
		t.Errorf("got %v", err)
	}
}

func TestWhatAnASPWillNotSend(t *testing.T) {
	if _, err := Dial(t.Context(), asp.Config{}, WithDRNLabel(Label{Start: 24, End: 20})); !errors.Is(err, xua.InvalidLoadsharingLabel) {
		t.Errorf("a label outside the reference: got %v", err)
	}
	for name, m := range map[string]Message{
		"no type":        {},
		"too much data":  {Type: CLDT, SCCP: sccp.Message{Data: make([]byte, MaxData+1)}},
		"a host name":    {Type: CLDT, SCCP: sccp.Message{Called: sccp.Address{Host: "a b"}}},
		"a CLDT's class": {Type: CLDT, SCCP: sccp.Message{Class: 2}},
		"a CORE's class": {Type: CORE},
		"two subsystems": {Type: DUNA, HasSSN: true, Affected: make([]mtp3.Range, 2)},
	} {
		if err := new(ASP).Send(t.Context(), m); !errors.Is(err, xua.InvalidParameterValue) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestAConnectionKeepsToOneStream(t *testing.T) {
	for kind := COAK; kind <= COIT; kind++ {
		if m := (Message{Type: kind, Sequence: uint32(kind), SCCP: sccp.Message{Source: sccp.Reference(kind), Destination: 7}}); m.flow() != 7 {
			t.Errorf("%x has the flow %d", kind, m.flow())
		}
	}
}

// listeningIPSP returns an IPSP for context 5, and its peer, which has connected.
func listeningIPSP(t *testing.T, exchange asp.Exchange) (*ASP, xuatest.Hand) {
	l, at := xuatest.Listener(t)
	must(t, l.Close())
	a, err := Join(t.Context(), asp.Config{Gateways: []asp.Gateway{at}, TAck: time.Hour}, asp.Peering{Exchange: exchange, Listen: &at, Contexts: []RoutingContext{5}})
	must(t, err)
	t.Cleanup(func() { _ = a.Close() })
	conn, err := net.Dial("tcp", netip.AddrPortFrom(at.Addresses[0], at.Port).String())
	return a, xuatest.Play(t, conn, err)
}

func TestASUAIPSPWithSingleExchange(t *testing.T) {
	ctx := xuatest.Patient(t)
	a, h := listeningIPSP(t, asp.SingleExchange)
	h.Says("0301").Gets("0304").Says(unitdata).Gets(failure + "06").Says("0805" + toward + source).Gets(failure + "06")
	h.Says("0901 010e000c" + keyOne).Gets(failure + "04")
	h.Says("0401").Gets("0403" + rc5).Gets("0001 000d0008 00010003").Says(unitdata)
	m, err := a.Receive(ctx)
	must(t, err)
	must(t, a.Send(ctx, m))
	h.Gets(unitdata)
}

func TestASUAIPSPWithDoubleExchange(t *testing.T) {
	ctx := xuatest.Patient(t)
	a, h := listeningIPSP(t, asp.DoubleExchange)
	h.Gets("0301").Says("0304").Says("0301").Gets("0304").Says("0401" + rc5).Gets("0403" + rc5).Gets("0001 000d0008 00010003")
	must(t, a.Send(ctx, aCLDT))
	h.Gets(unitdata).Says(unitdata).Gets(failure + "06") // only one direction is open

	done := xuatest.Meanwhile(func() error { return a.Activate(ctx, 5) })
	h.Gets("0401" + override + rc5).Says("0403" + rc5).Says(unitdata)
	must(t, done())
	if m, err := a.Receive(ctx); err != nil || !reflect.DeepEqual(m, aCLDT) {
		t.Errorf("got %+v, %v", m, err)
	}
}
