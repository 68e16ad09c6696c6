package main

import (
	"context"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/spangate/spangate/control/asp"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/xua"
)

const (
	source, sink = 100, 200 // point codes
	relayCode    = 7
	dataSize     = 32 // about an IAM's
	batch        = 50 // messages for each credit
	warmUp       = time.Second
)

type result struct{ rate, cpuMicros float64 }

// traffic is what is sent. The last four octets of each message number it.
type traffic struct {
	msu mtp3.MSU
	// address makes the data that of message n, and sound checks what the relay made of it.
	address func(data []byte, n uint32)
	sound   func(data []byte, n uint32) bool
}

func plain() traffic {
	return traffic{mtp3.MSU{OPC: source, DPC: sink, SI: mtp3.ISUP, NI: mtp3.National, Data: make([]byte, dataSize)},
		func([]byte, uint32) {}, func([]byte, uint32) bool { return true }}
}

func number(data []byte) []byte { return data[len(data)-4:] }

func join(ctx context.Context, transport asp.Transport, pc mtp3.PointCode) (*m3ua.ASP, m3ua.RoutingContext, error) {
	a, err := m3ua.Dial(ctx, asp.Config{ID: new(uint32(pc)),
		Gateways: []asp.Gateway{{Transport: transport, Addresses: []netip.Addr{netip.MustParseAddr("127.0.0.1")}, Port: port, UDPPort: udpPort}}})
	if err != nil {
		return nil, 0, err
	}
	rc, err := a.Register(ctx, m3ua.Registration{DPC: mtp3.Range{PointCode: pc}, Mode: xua.Override})
	if err == nil {
		err = a.Activate(ctx, rc)
	}
	if err != nil {
		_ = a.Close()
	}
	return a, rc, err
}

// generate keeps a window of messages on their way, so that a relay which does not push back loses none, and checks each SLS's order.
func generate(transport asp.Transport, t traffic, cpu func() time.Duration) (result, error) {
	ctx, cancel := context.WithTimeout(context.Background(), *length+time.Minute)
	defer cancel()
	to, _, err := join(ctx, transport, sink)
	if err != nil {
		return result{}, err
	}
	defer func() { _ = to.Close() }()
	from, rc, err := join(ctx, transport, source)
	if err != nil {
		return result{}, err
	}
	defer func() { _ = from.Close() }()

	credits := make(chan struct{}, *window/batch)
	go send(ctx, from, rc, t, credits)
	defer cancel() // before the ASPs close

	var next [16]uint32
	var began time.Time
	var cpuBefore time.Duration
	for n, before, warm := 0, 0, time.Now().Add(warmUp); ; {
		m, err := to.Receive(ctx)
		switch {
		case err != nil:
			return result{}, fmt.Errorf("after %d messages: %w", n, err)
		case m.Type != m3ua.Data:
			continue
		case len(m.MSU.Data) != len(t.msu.Data):
			return result{}, fmt.Errorf("after %d messages came % x", n, m.MSU.Data)
		}
		got := binary.BigEndian.Uint32(number(m.MSU.Data))
		if sls := got % 16; got/16 != next[sls] || !t.sound(m.MSU.Data, got) {
			return result{}, fmt.Errorf("message %d of SLS %d was lost, changed or overtaken", next[sls], sls)
		}
		next[got%16]++
		if n++; n%batch != 0 {
			continue
		}
		<-credits
		switch now := time.Now(); {
		case began.IsZero() && now.After(warm):
			cpuBefore, began, before = cpu(), now, n
		case !began.IsZero() && now.Sub(began) >= *length:
			count := float64(n - before)
			return result{rate: count / now.Sub(began).Seconds(), cpuMicros: float64((cpu() - cpuBefore).Microseconds()) / count}, nil
		}
	}
}

// send ends with ctx. Any other failure shows at the receiver.
func send(ctx context.Context, from *m3ua.ASP, rc m3ua.RoutingContext, t traffic, credits chan<- struct{}) {
	m := m3ua.Message{Type: m3ua.Data, Context: rc, HasContext: true, MSU: t.msu}
	m.MSU.Data = slices.Clone(t.msu.Data) // the last round's sender may not have ended
	for n := uint32(0); ; n++ {
		if n%batch == 0 {
			select {
			case credits <- struct{}{}:
			case <-ctx.Done():
				return
			}
		}
		m.MSU.SLS = uint8(n % 16)
		t.address(m.MSU.Data, n)
		if binary.BigEndian.PutUint32(number(m.MSU.Data), n); from.Send(ctx, m) != nil {
			return
		}
	}
}
