package m2ua_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"

	"github.com/spangate/spangate/control/asp"
	"github.com/spangate/spangate/control/m2ua"
)

// An ASP brings a link into service, tests it, and prints the first MSU that comes. Run it beside
// `spangate run -c docs/examples/m2ua.toml`.
func Example() {
	ctx := context.Background()
	a, err := m2ua.Dial(ctx, asp.Config{
		Gateways: []asp.Gateway{{Transport: asp.TCP, Addresses: []netip.Addr{netip.MustParseAddr("127.0.0.1")}}},
		ID:       new(uint32(1)),
	})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = a.Close() }()

	err = a.Activate(ctx)
	for m := (m2ua.Message{Type: m2ua.ReleaseIndication}); err == nil; {
		switch m.Type {
		case m2ua.ReleaseIndication: // the link is out of service, as it is at first
			err = a.Send(ctx, m2ua.Message{Type: m2ua.EstablishRequest, Interface: 1})
		case m2ua.EstablishConfirm:
			fmt.Println("link", m.Interface, "is in service")
			sltm := []byte{0x81, 0x01, 0x80, 0x00, 0x00, 0x11, 0x10, 0xaa} // a link test, from point code 2 to 1
			err = a.Send(ctx, m2ua.Message{Type: m2ua.Data, Interface: 1, Data: sltm})
		case m2ua.Data:
			fmt.Printf("MSU %x\n", m.Data)
			return
		default:
		}
		if err == nil {
			m, err = a.Receive(ctx)
		}
	}
	log.Print(err)
}
