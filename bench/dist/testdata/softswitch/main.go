// This is built as a program of another module. It sends numbered MSUs down link 1 until its input ends, and expects each from link 2.
package main

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"log"
	"net/netip"
	"os"
	"time"

	"github.com/spangate/spangate/control/asp"
	"github.com/spangate/spangate/control/m2ua"
)

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func main() {
	ctx := context.Background()
	a, err := m2ua.Dial(ctx, asp.Config{Gateways: []asp.Gateway{{
		Addresses: []netip.Addr{netip.MustParseAddr("127.0.0.1")}, Local: []netip.Addr{netip.MustParseAddr("127.0.0.2")}}}})
	must(err)
	must(a.Activate(ctx))
	must(a.Send(ctx, m2ua.Message{Type: m2ua.EstablishRequest, Interface: 1}))
	must(a.Send(ctx, m2ua.Message{Type: m2ua.EstablishRequest, Interface: 2}))
	for up := 0; up < 2; {
		m, err := a.Receive(ctx)
		if must(err); m.Type == m2ua.EstablishConfirm {
			up++
		} else if m.Type == m2ua.ReleaseIndication {
			must(a.Send(ctx, m2ua.Message{Type: m2ua.EstablishRequest, Interface: m.Interface}))
		}
	}
	ended := make(chan struct{})
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		close(ended)
	}()
	for n := uint32(0); ; n++ {
		select {
		case <-ended:
			fmt.Println(n, "MSUs, none lost")
			must(a.Close())
			return
		default:
		}
		msu := binary.BigEndian.AppendUint32([]byte{0x85, 1, 0x80, 0, 0}, n)
		must(a.Send(ctx, m2ua.Message{Type: m2ua.Data, Interface: 1, Data: msu}))
		limited, cancel := context.WithTimeout(ctx, 20*time.Second)
		m, err := a.Receive(limited)
		cancel()
		if must(err); m.Type != m2ua.Data || m.Interface != 2 || string(m.Data) != string(msu) {
			log.Fatalf("MSU %d came as %+v", n, m)
		}
	}
}
