package scenario

import (
	"fmt"
	"math"
	"os/exec"
	"path/filepath"

	"github.com/spangate/spangate/bench/internal/report"
	"github.com/spangate/spangate/bench/internal/rig"
	"github.com/spangate/spangate/bench/internal/traffic"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
)

var mtp2Scenario = Scenario{
	Name: "mtp2", About: "MSUs both ways on one link of the socket driver, beside libss7's MTP2",
	Settings: Settings{"seconds": 2, "rate": 5000},
	run: func(t *trial) error {
		peer, err := t.peer("mtp2_echo")
		if err != nil {
			return err
		}
		return t.repeat(func() error {
			return inTurn(func() error { return t.withStand(mtp2OfGateway) },
				func() error { return t.withStand(func(s *stand) error { return mtp2OfLibss7(s, peer) }) })
		})
	},
}

func mtp2OfGateway(s *stand) error {
	path, up, down := filepath.Join(s.dir, "link"), traffic.NewLedger(1, traffic.MaxBody), traffic.NewLedger(1, traffic.MaxBody)
	asp, err := s.endpoint("m2ua", transport.SCTPInUDP)
	if err != nil {
		return err
	}
	s.admit("m2ua", "m2ua", "")
	s.config += fmt.Sprintf("[span.a]\ndriver = \"socket\"\npath = %q\n[link.a]\nspan = \"a\"\nprotocol = \"mtp2\"\ninterface_id = 1\n"+
		"[as.m2ua]\nasps = [\"m2ua\"]\nlinks = [\"a\"]\n", path)
	asp.Layer, asp.Out, asp.In = rig.M2UA([]xua.InterfaceID{1}, rig.LineLabel, true), down, up
	return inTurn(s.launch, func() error {
		s.joins = append(s.joins, asp)
		return measureMTP2(s, path, math.MaxUint64, up, down)
	}, s.sound)
}

func mtp2OfLibss7(s *stand, peer string) error {
	const window = 100 // libss7 does not stop at 127 unacknowledged MSUs by itself
	path, echoed := filepath.Join(s.dir, "link"), traffic.NewLedger(1, traffic.MaxBody)
	return inTurn(func() error { return s.launchPeer(exec.Command(peer, path)) },
		func() error { return s.process.AwaitWord(s.ctx, "listening") },
		func() error { return s.process.Pin() },
		func() error { return measureMTP2(s, path, window, echoed, echoed) })
}

// measureMTP2 counts each MSU that is received, and each that is sent.
func measureMTP2(s *stand, path string, window uint64, up, down *traffic.Ledger) error {
	far, err := s.SocketEnd(path, up, down, window)
	if err != nil {
		return err
	}
	if err := inTurn(s.join, func() error { return s.Until(s.ctx, patience, "the link is in service", far.Ready) }); err != nil {
		return err
	}
	for _, rate := range []float64{s.number("rate"), flood} {
		load, offers, passes := "at a set rate", []offer{{up, rate}}, 2.0
		if up != down {
			offers, passes = append(offers, offer{down, rate}), 1
		}
		if rate == flood {
			load = "at full load"
		}
		w, err := s.measure(fmt.Sprint(rate), s.time("seconds"), offers...)
		if err != nil {
			return err
		}
		msus := passes * w.arrived
		m := s.record("libss7", "MTP2's process, for an MSU "+load, micros, inMicros(w.cpu[dataplane])/msus)
		if rate == flood {
			m.Want(report.AtMost(0.5).Times())
		}
		s.record("libss7", "MSUs, both ways together, "+load, perSecond, passes*w.rate())
		if s.gateway != nil {
			s.Measure("the whole gateway with M2UA, for an MSU "+load, micros).Add(w.microsEach())
		}
	}
	return nil
}
