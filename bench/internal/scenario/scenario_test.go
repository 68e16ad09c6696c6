package scenario

import (
	"context"
	"io"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/spangate/spangate/bench/internal/echo"
	"github.com/spangate/spangate/bench/internal/report"
	"github.com/spangate/spangate/bench/internal/rig"
	"github.com/spangate/spangate/control/transport"
)

func TestARunThatLosesMessagesFails(t *testing.T) {
	defer func(was time.Duration) { silence = was }(silence)
	silence = 50 * time.Millisecond
	port, err := rig.FreePort()
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(t.Context())
	listening, ended := make(chan struct{}), make(chan error, 1)
	go func() {
		o := transport.Options{Protocol: transport.TCP, Addresses: []netip.Addr{rig.Loopback}, Port: port}
		ended <- echo.Server{Options: o, OneWay: true, Listening: func() { close(listening) }}.Run(ctx)
	}()
	select {
	case <-listening:
	case err := <-ended:
		t.Fatal(err)
	}
	defer func() {
		stop()
		if err := <-ended; err != nil {
			t.Error(err)
		}
	}()

	lossy := &Scenario{Name: "lossy", run: func(t *trial) error {
		return t.withStand(func(s *stand) error {
			s.addPair(reach(transport.TCP, port), sink, nil)
			s.joins = s.joins[:1]
			s.joins[0].Echo, s.joins[0].In = true, s.relayed
			o := offer{s.relayed, 1000}
			return inTurn(s.join, func() error {
				s.begin(o)
				return s.Until(s.ctx, patience, "one is sent", func() bool { return s.relayed.Sent > 0 })
			}, func() error { return s.finish(o) })
		})
	}}
	setup := &Setup{Progress: io.Discard, Out: t.TempDir()}
	status := runAll(t.Context(), setup, []*Scenario{lossy})
	all, err := report.Read(setup.Out + "/results.json")
	if err != nil {
		t.Fatal(err)
	}
	if r := all.Scenarios[0]; status != 1 || r.Outcome != report.Failed || !strings.Contains(r.Reason, "were lost") {
		t.Errorf("status %d, %s: %s", status, r.Outcome, r.Reason)
	}
}

func TestTheGeneratorIsBlamedOnlyWhenItIsBusiestAndBehind(t *testing.T) {
	const busy, idle = 900 * time.Millisecond, 300 * time.Millisecond
	for _, tc := range []struct {
		arrived            float64
		generator, gateway time.Duration
		want               bool
	}{{5000, busy, idle, true}, {5000, idle, busy, false}, {10000, busy, idle, false}} {
		r := reading{wall: time.Second, offered: 10000, arrived: tc.arrived, generator: tc.generator, cpu: [3]time.Duration{control: tc.gateway}}
		if r.generatorLimited() != tc.want {
			t.Errorf("%+v", tc)
		}
	}
}
