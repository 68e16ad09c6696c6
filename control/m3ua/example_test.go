package m3ua_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"

	"github.com/spangate/spangate/control/asp"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/xua"
)

// An ASP takes its share of an AS's ISUP, and answers each release. Run it beside
// `spangate run -c docs/examples/m3ua.toml`.
func Example() {
	ctx := context.Background()
	a, err := m3ua.Dial(ctx, asp.Config{
		Gateways: []asp.Gateway{{Transport: asp.TCP, Addresses: []netip.Addr{netip.MustParseAddr("127.0.0.1")}}},
		Mode:     xua.Loadshare,
	})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = a.Close() }()

	const rel, rlc = 0x0c, 0x10
	for err = a.Activate(ctx, 1); err == nil; {
		var m m3ua.Message
		switch m, err = a.Receive(ctx); {
		case m.Type == m3ua.DUNA:
			fmt.Println("unavailable:", m.Affected)
		case m.Type == m3ua.DAVA:
			fmt.Println("available:", m.Affected)
		case m.Type == m3ua.Data && len(m.MSU.Data) > 2 && m.MSU.Data[2] == rel:
			m.MSU.OPC, m.MSU.DPC = m.MSU.DPC, m.MSU.OPC
			m.MSU.Data = []byte{m.MSU.Data[0], m.MSU.Data[1], rlc, 0}
			err = a.Send(ctx, m)
		}
	}
	log.Print(err)
}

// Two IPSPs talk with no gateway between them. With single exchange, one Activate opens both directions.
func ExampleJoin() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	ctx := context.Background()
	at := asp.Gateway{Transport: asp.TCP, Addresses: []netip.Addr{netip.MustParseAddr("127.0.0.1")}, Port: 29052}
	peers := asp.Config{Gateways: []asp.Gateway{at}} // the one dials that address, and the other admits it

	hlr, err := m3ua.Join(ctx, peers, asp.Peering{Listen: &at, Contexts: []m3ua.RoutingContext{1}})
	check(err)
	msc, err := m3ua.Join(ctx, peers, asp.Peering{})
	check(err)
	check(msc.Activate(ctx, 1))

	check(hlr.Send(ctx, m3ua.Message{Type: m3ua.Data, Context: 1, HasContext: true,
		MSU: mtp3.MSU{OPC: 1, DPC: 2, SI: mtp3.SCCP, Data: []byte("hello")}}))
	m, err := msc.Receive(ctx)
	check(err)
	fmt.Printf("%s from %d\n", m.MSU.Data, m.MSU.OPC)
	check(msc.Close())
	check(hlr.Close())
	// Output: hello from 1
}

// With double exchange each end goes active for the traffic that it is to receive, under its own context.
func ExampleJoin_doubleExchange() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	ctx := context.Background()
	at := asp.Gateway{Transport: asp.TCP, Addresses: []netip.Addr{netip.MustParseAddr("127.0.0.1")}, Port: 29053}
	peers := asp.Config{Gateways: []asp.Gateway{at}}
	const toHLR, toMSC = 1, 2

	hlr, err := m3ua.Join(ctx, peers, asp.Peering{Exchange: asp.DoubleExchange, Listen: &at, Contexts: []m3ua.RoutingContext{toMSC}})
	check(err)
	msc, err := m3ua.Join(ctx, peers, asp.Peering{Exchange: asp.DoubleExchange, Contexts: []m3ua.RoutingContext{toHLR}})
	check(err)
	check(hlr.Activate(ctx, toHLR))
	check(msc.Activate(ctx, toMSC))

	check(msc.Send(ctx, m3ua.Message{Type: m3ua.Data, Context: toHLR, HasContext: true,
		MSU: mtp3.MSU{OPC: 2, DPC: 1, SI: mtp3.SCCP, Data: []byte("hello")}}))
	m, err := hlr.Receive(ctx)
	check(err)
	fmt.Printf("%s in context %d\n", m.MSU.Data, m.Context)
	check(msc.Close())
	check(hlr.Close())
	// Output: hello in context 1
}
