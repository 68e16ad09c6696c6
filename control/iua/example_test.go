package iua_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"

	"github.com/spangate/spangate/control/asp"
	"github.com/spangate/spangate/control/iua"
)

// An ASP turns away the first call on a D channel, with cause 17, user busy. Run it beside
// `spangate run -c docs/examples/iua.toml`.
func Example() {
	ctx := context.Background()
	a, err := iua.Dial(ctx, asp.Config{
		Gateways: []asp.Gateway{{Transport: asp.TCP, Addresses: []netip.Addr{netip.MustParseAddr("127.0.0.1")}}},
		OnEvent:  func(e asp.Event) { log.Println("the ASP is", e.State) },
	})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = a.Close() }()

	const setup, releaseComplete = 0x05, 0x5a
	for err = a.Activate(ctx); err == nil; {
		var m iua.Message
		if m, err = a.Receive(ctx); m.Type != iua.DataIndication || len(m.Data) < 5 || m.Data[4] != setup {
			continue
		}
		fmt.Printf("a call on interface %d\n", m.Interface)
		m.Type, m.Data = iua.DataRequest, []byte{0x08, 2, m.Data[2] | 0x80, m.Data[3], releaseComplete, 0x08, 2, 0x80, 0x80 | 17}
		if err = a.Send(ctx, m); err == nil {
			return
		}
	}
	log.Print(err)
}
