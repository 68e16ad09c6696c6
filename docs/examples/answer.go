//go:build ignore

// A softswitch for m3ua.toml that answers every ITU ISUP call at once.
package main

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

const iam, acm, anm, rel, rlc = 0x01, 0x06, 0x09, 0x0c, 0x10 // Q.763

// answers has what follows the circuit's code, for each message that is answered.
var answers = map[byte][][]byte{iam: {{acm, 0x14, 0x14, 0}, {anm, 0}}, rel: {{rlc, 0}}}

func main() {
	ctx := context.Background()
	a, err := m3ua.Dial(ctx, asp.Config{
		Gateways: []asp.Gateway{{Transport: asp.TCP, Addresses: []netip.Addr{netip.MustParseAddr("127.0.0.1")}}},
		Mode:     xua.Loadshare,
	})
	check(err)
	check(a.Activate(ctx, 1))
	for {
		m, err := a.Receive(ctx)
		check(err)
		isup := m.MSU.Data
		if m.Type != m3ua.Data || m.MSU.SI != mtp3.ISUP || len(isup) < 3 {
			continue
		}
		if isup[2] == iam {
			fmt.Println("a call from point code", m.MSU.OPC)
		}
		m.MSU.OPC, m.MSU.DPC = m.MSU.DPC, m.MSU.OPC
		for _, answer := range answers[isup[2]] {
			m.MSU.Data = append([]byte{isup[0], isup[1]}, answer...)
			check(a.Send(ctx, m))
		}
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
