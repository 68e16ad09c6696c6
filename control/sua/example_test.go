package sua_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"

	"github.com/spangate/spangate/control/asp"
	"github.com/spangate/spangate/control/sccp"
	"github.com/spangate/spangate/control/sua"
)

// An ASP answers whatever comes to its subsystem, with the same data. Run it beside
// `spangate run -c docs/examples/sua.toml`.
func Example() {
	ctx := context.Background()
	a, err := sua.Dial(ctx, asp.Config{
		Gateways: []asp.Gateway{{Transport: asp.TCP, Addresses: []netip.Addr{netip.MustParseAddr("127.0.0.1")}}},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = a.Close() }()

	for err = a.Activate(ctx, 2); err == nil; {
		var m sua.Message
		switch m, err = a.Receive(ctx); m.Type {
		case sua.CLDT:
			m.SCCP.Called, m.SCCP.Calling, m.SCCP.Hops = m.SCCP.Calling, m.SCCP.Called, 0
			err = a.Send(ctx, m)
		case sua.CLDR:
			fmt.Println("returned:", m.SCCP.Cause)
		case sua.DUNA:
			fmt.Println("unavailable:", m.Affected, m.SSN)
		default:
		}
	}
	log.Print(err)
}

// Two IPSPs set up a connection with no gateway between them. Each chooses its own reference.
func ExampleJoin() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	ctx := context.Background()
	at := asp.Gateway{Transport: asp.TCP, Addresses: []netip.Addr{netip.MustParseAddr("127.0.0.1")}, Port: 29054}
	peers := asp.Config{Gateways: []asp.Gateway{at}} // the one dials that address, and the other admits it

	msc, err := sua.Join(ctx, peers, asp.Peering{Listen: &at, Contexts: []sua.RoutingContext{1}})
	check(err)
	rnc, err := sua.Join(ctx, peers, asp.Peering{})
	check(err)
	check(rnc.Activate(ctx, 1))

	pass := func(from, to *sua.ASP, content sccp.Message) sccp.Message {
		check(from.Send(ctx, sua.Message{Context: 1, HasContext: true, SCCP: content}))
		m, err := to.Receive(ctx)
		check(err)
		return m.SCCP
	}
	request := pass(rnc, msc, sccp.Message{Type: sccp.CR, Class: 2, Source: 7,
		Called: sccp.Address{Routing: sccp.OnHost, Host: "msc.example", HasSSN: true, SSN: 142}})
	confirm := pass(msc, rnc, sccp.Message{Type: sccp.CC, Class: 2, Source: 8, Destination: request.Source})
	data := pass(rnc, msc, sccp.Message{Type: sccp.DT1, Destination: confirm.Source, Data: []byte("hello")})
	fmt.Printf("%s on connection %d to %s\n", data.Data, data.Destination, request.Called.Host)
	check(rnc.Close())
	check(msc.Close())
	// Output: hello on connection 8 to msc.example
}
