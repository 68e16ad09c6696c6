package scenario

import (
	"fmt"

	"github.com/spangate/spangate/bench/internal/report"
)

const bareRelayName = "bare relay"

// besideBareRelay measures the gateway and then the bare relay, on the lines that the settings ask for, in each repeat.
func (t *trial) besideBareRelay(measure func(*stand) error) error {
	links, highSpeed := t.count("links"), t.count("high-speed") != 0
	return t.repeat(func() error {
		if err := t.withLines(links, highSpeed, measure); err != nil {
			return err
		}
		if err := t.withBareRelay(links, highSpeed, measure); err != nil {
			return fmt.Errorf("with the bare relay: %w", err)
		}
		return nil
	})
}

// record adds a sample: ours if the stand has the gateway, and otherwise that of the peer in its place.
func (s *stand) record(peer, name string, unit report.Unit, value float64) *report.Measure {
	if s.gateway == nil {
		return s.Measure(name, unit).Beside(peer, value)
	}
	return s.Measure(name, unit).Add(value)
}

var lineScenario = Scenario{
	Name: "line", About: "MSUs from well-filled high-speed links to an M2UA ASP, through the whole gateway",
	Settings: Settings{"links": 64, "high-speed": 1, "erlang": 0.9, "seconds": 3},
	run:      func(t *trial) error { return t.besideBareRelay(measureLine) },
}

func measureLine(s *stand) error {
	w, err := s.measure("", s.time("seconds"), offer{s.up, s.number("erlang")})
	if err != nil {
		return err
	}
	s.record(bareRelayName, "MSUs", perCPUSecond, w.perCPUSecond()).Want(report.AtLeast(500_000))
	s.record(bareRelayName, "rate", perSecond, w.rate()).Limited(w.generatorLimited())
	s.record(bareRelayName, "CPU for an MSU", micros, w.microsEach())
	if s.gateway != nil {
		s.Measure("of that, the dataplane's", micros).Add(inMicros(w.cpu[dataplane]) / w.arrived)
		s.Measure("load carried", percent).Add(w.carried()).Want(report.AtLeast(99)).Limited(w.generatorLimited())
		s.Measure("the generator's CPU", cores).Add(w.share(w.generator))
	}
	return nil
}

var transitScenario = Scenario{
	Name: "transit", About: "the time from an MSU's closing flag to the ASP, against the load of high-speed links",
	Settings: Settings{"links": 64, "high-speed": 1, "seconds": 1},
	run:      func(t *trial) error { return t.besideBareRelay(measureTransit) },
}

const halfLoad = 0.5

func measureTransit(s *stand) error {
	s.Do(s.up.KeepStamps)
	who := "spangate"
	if s.gateway == nil {
		who = bareRelayName
	}
	plot := s.Plot(report.Plot{Name: "latency", Title: "Transit from the closing flag to the ASP, against load",
		X: report.Axis{Label: fmt.Sprintf("load of each of %d links, in erlang", s.lines.Links)}, Y: report.Axis{Label: "µs", Log: true}})
	for _, erlang := range []float64{0.1, 0.3, halfLoad, 0.7, 0.9} {
		length := s.time("seconds")
		if erlang == halfLoad {
			length *= 3
		}
		w, err := s.measure(fmt.Sprint(erlang), length, offer{s.up, erlang})
		if err != nil {
			return err
		}
		median, tail := inMicros(w.transit.Quantile(0.5)), inMicros(w.transit.Quantile(0.99))
		plot.Add(who+", 99th percentile", erlang, tail)
		plot.Add(who+", median", erlang, median)
		m := s.record(bareRelayName, fmt.Sprintf("%v erlang: 99th percentile", erlang), micros, tail).Limited(w.generatorLate(tail))
		if erlang != halfLoad {
			continue
		}
		m.Want(report.Under(1000), report.AtMost(2).Times())
		s.record(bareRelayName, "0.5 erlang: median", micros, median)
		s.record(bareRelayName, "0.5 erlang: 99.9th percentile", micros, inMicros(w.transit.Quantile(0.999)))
		s.record(bareRelayName, "0.5 erlang: longest", micros, inMicros(w.transit.Quantile(1)))
		s.record(bareRelayName, "0.5 erlang: 99th percentile from when the MSU was due", micros, inMicros(w.latency.Quantile(0.99)))
		s.record(bareRelayName, "0.5 erlang: 99th percentile of the generator's lateness", micros, inMicros(w.late.Quantile(0.99)))
		s.record(bareRelayName, "0.5 erlang: MSUs", perSecond, w.rate())
	}
	return nil
}
