package scenario

import (
	"fmt"
	"slices"
	"time"

	"github.com/spangate/spangate/bench/internal/report"
	"github.com/spangate/spangate/control/transport"
)

var soakScenario = Scenario{
	Name: "soak", About: "memory over a long run, with MSUs both ways on SS7 links and an M3UA relay beside them",
	Settings:  Settings{"seconds": 1200, "links": 496, "erlang": 0.4, "rate": 20000, "repeats": 1},
	OnRequest: true,
	run: func(t *trial) error {
		return t.repeat(func() error { return t.withLinesAndRelay(t.count("links"), measureSoak) })
	},
}

func (t *trial) withLinesAndRelay(links int, use func(*stand) error) error {
	return t.withStand(func(s *stand) error {
		return inTurn(func() error { return s.addLines(links, false) }, func() error { return s.addRelay(transport.SCTPInUDP, sink, nil) },
			s.launch, func() error { return use(s) }, s.sound)
	})
}

func measureSoak(s *stand) error {
	const readings = 40
	offers := append(s.bothWays(s.number("erlang")), offer{s.relayed, s.number("rate")})
	plot := s.Plot(report.Plot{Name: "memory", Title: "Resident memory under load", X: report.Axis{Label: "minutes"}, Y: report.Axis{Label: "MB"}})
	var totals []float64
	s.begin(offers...)
	whole, err := s.during(offers, func() error {
		for i := range readings {
			if err := s.sleep(s.time("seconds") / readings); err != nil {
				return err
			}
			at, total := s.time("seconds")/readings*time.Duration(i+1), 0.0
			for plane, name := range planeNames {
				size, err := s.memory("VmRSS", plane)
				if err != nil {
					return err
				}
				plot.Add(name, at.Minutes(), size)
				total += size
			}
			totals = append(totals, total)
			s.progress(fmt.Sprintf("%.1f MB after %v", total, at.Round(time.Second)))
		}
		return nil
	})
	if err != nil {
		return err
	}
	// In the first quarter the rings are touched for the first time.
	settled, last := slices.Max(totals[readings/4:readings/2]), slices.Max(totals[3*readings/4:])
	s.Measure("most memory of the three processes in the last quarter", megabytes).Add(last).Beside("in the second", settled).Want(report.AtMost(1.02).Times())
	s.Measure("length", report.Unit{Name: "minutes"}).Add(whole.wall.Minutes()).Want(report.AtLeast(20))
	s.Measure("messages", report.Unit{Name: "in all"}).Add(whole.arrived)
	s.Measure("load carried", percent).Add(whole.carried()).Want(report.AtLeast(99)).Limited(whole.generatorLimited())
	return s.finish(offers...)
}
