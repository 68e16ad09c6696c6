package scenario

import (
	"errors"
	"fmt"
	"os/exec"
	"time"

	"github.com/spangate/spangate/bench/internal/report"
	"github.com/spangate/spangate/bench/internal/rig"
	"github.com/spangate/spangate/bench/internal/traffic"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
)

// Point codes.
const relayCode, source, sink = 7, 100, 200

var network = fmt.Sprintf("[network.n]\npoint_code = %d\n", relayCode)

// addRelay adds an M3UA endpoint with two ASPs that register their keys, of which the first sends to the second.
func (s *stand) addRelay(over transport.Protocol, dpc mtp3.PointCode, envelope rig.Envelope) error {
	asp, err := s.endpoint("m3ua", over)
	s.config += network
	s.addPair(asp, dpc, envelope)
	return err
}

func (s *stand) addPair(asp rig.ASPConfig, dpc mtp3.PointCode, envelope rig.Envelope) {
	label, longest := mtp3.MSU{DPC: dpc, SI: mtp3.ISUP, NI: mtp3.National}, traffic.MaxBody
	if envelope != nil {
		label.SI, longest = mtp3.SCCP, rig.LongestSCCP
	}
	s.relayed = traffic.NewLedger(rig.RoutedLanes, longest)
	asp.Mode, asp.Window, asp.Grain = xua.Override, uint64(s.number("window")), 200*time.Microsecond
	for _, label.OPC = range []mtp3.PointCode{source, sink} {
		asp.ID, asp.Layer = new(uint32(label.OPC)), &rig.M3UA{Key: rig.Key{Register: true}, Label: label, Envelope: envelope}
		if asp.Out, asp.In = s.relayed, nil; label.OPC == sink {
			asp.Out, asp.In = nil, s.relayed
		}
		s.admit(fmt.Sprint("a", label.OPC), "m3ua", fmt.Sprintf("id = %d\nregister = [%[1]d]", label.OPC))
		s.joins = append(s.joins, asp)
	}
}

func (t *trial) withRelay(over transport.Protocol, use func(*stand) error) error {
	return t.withStand(func(s *stand) error {
		return inTurn(func() error { return s.addRelay(over, sink, nil) }, s.launch, func() error { return use(s) }, s.sound)
	})
}

var m3uaScenario = Scenario{
	Name: "m3ua", About: "M3UA relayed from one ASP to another on the built-in SCTP in UDP, beside usrsctp merely echoing the same messages",
	Settings: Settings{"seconds": 2, "window": 2000},
	run: func(t *trial) error {
		return t.repeat(func() error {
			return inTurn(func() error { return t.withRelay(transport.SCTPInUDP, measureM3UA) }, func() error { return t.withEcho(measureM3UA) })
		})
	},
}

const echoName = "usrsctp echo"

// withEcho gives the generator's DATA to usrsctp, which only sends it back. Without that peer, it does nothing.
func (t *trial) withEcho(use func(*stand) error) error {
	peer, err := t.peer("sctp_peer")
	if err == nil {
		err = t.needNamespace()
	}
	if why, lacking := errors.AsType[skip](err); lacking {
		t.Note("usrsctp was not run, so the ratio is missed: " + string(why))
		return nil
	}
	port, err := rig.FreePort()
	if err != nil {
		return err
	}
	return t.withStand(func(s *stand) error {
		s.addPair(reach(transport.SCTPInUDP, port), sink, nil)
		s.joins = s.joins[:1]
		s.joins[0].Echo, s.joins[0].In = true, s.relayed
		s.joins[0].Layer.(*rig.M3UA).Context = new(xua.RoutingContext(1)) // as the gateway's messages have one
		return inTurn(
			func() error {
				return s.launchPeer(exec.Command(peer, "-u", fmt.Sprint(port), "echo", rig.Loopback.String(), fmt.Sprint(port)))
			},
			func() error { return s.process.AwaitWord(s.ctx, "listening") }, s.join, func() error { return use(s) })
	})
}

func measureM3UA(s *stand) error {
	most, err := s.measure("most", s.time("seconds"), offer{s.relayed, flood})
	if err != nil {
		return err
	}
	rate := s.record(echoName, "most messages", perSecond, most.rate()).Want(report.AtLeast(3).Times())
	s.record(echoName, "messages", perCPUSecond, most.perCPUSecond()).Want(report.AtLeast(1e6))
	s.record(echoName, "CPU for a message", micros, most.microsEach())
	s.record(echoName, "the generator's CPU", cores, most.share(most.generator))
	who := echoName
	if s.gateway != nil {
		who = "spangate"
		rate.Limited(most.generatorLimited())
	}
	plot := s.Plot(report.Plot{Name: "latency", Title: "M3UA from ASP to ASP: latency from when a message was due, against load",
		X: report.Axis{Label: "messages a second", Log: true}, Y: report.Axis{Label: "µs", Log: true}})
	for _, offered := range []float64{1e4, 3e4, 1e5, 3e5, 1e6} {
		if offered > 0.9*most.rate() {
			break
		}
		w, err := s.measure(fmt.Sprintf("%.0f", offered), s.time("seconds")/3, offer{s.relayed, offered})
		if err != nil {
			return err
		}
		tail := inMicros(w.latency.Quantile(0.99))
		plot.Add(who+", 99th percentile", offered, tail)
		plot.Add(who+", median", offered, inMicros(w.latency.Quantile(0.5)))
		s.record(echoName, report.Number(offered)+" a second: 99th percentile of latency", micros, tail).Limited(w.generatorLate(tail))
	}
	return nil
}
