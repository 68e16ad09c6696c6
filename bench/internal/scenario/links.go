package scenario

import (
	"errors"

	"github.com/spangate/spangate/bench/internal/report"
	"github.com/spangate/spangate/bench/internal/rig"
)

var linksScenario = Scenario{
	Name: "links", About: "64 kbit/s SS7 links on one worker, all in service, with MSUs both ways to an M2UA ASP",
	Settings: Settings{"links": stm4, "erlang": 0.4, "seconds": 5, "trace": 0, "scrape": 0},
	run: func(t *trial) error {
		return t.repeat(func() error { return t.withLines(t.count("links"), false, measureLinks) })
	},
}

// stm4 is the timeslots of an STM-4: 252 E1s.
const stm4 = 7812

func (s *stand) bothWays(erlang float64) []offer { return []offer{{s.up, erlang}, {s.down, erlang}} }

// ofLine is a CPU time for each second of line. If the worker falls behind, that is more than its share of the wall's time.
func (r *reading) ofLine(cpu ...int) (total float64) {
	for _, plane := range cpu {
		total += r.cpu[plane].Seconds() / min(r.line, r.farLine).Seconds()
	}
	return total
}

func measureLinks(s *stand) error {
	offers := s.bothWays(s.number("erlang"))
	w, err := s.measure("", s.time("seconds"), offers...)
	if err != nil {
		return err
	}
	peak, err := s.memory("VmHWM", dataplane)
	others, failure := s.memory("RssAnon", control, supervisor)
	ofLine, limited := report.Unit{Name: "s a second of line", Better: report.Lower}, w.generatorLimited()
	s.Measure("links in service", report.Unit{Name: "links"}).Add(float64(s.lines.Links)).Want(report.AtLeast(stm4))
	s.Measure("line and load carried in real time", percent).Add(w.carried()).Want(report.AtLeast(99)).Limited(limited)
	s.Measure("line alone", percent).Add(100 * w.share(min(w.line, w.farLine)))
	s.Measure("dataplane CPU", ofLine).Add(w.ofLine(dataplane)).Want(report.Under(1)).Limited(limited)
	s.Measure("dataplane CPU for a link's millisecond", report.Unit{Name: "ns", Better: report.Lower}).Add(w.ofLine(dataplane) * 1e6 / float64(s.lines.Links))
	s.Measure("dataplane peak memory, with rings and lines", megabytes).Add(peak).Want(report.Under(400))
	s.Measure("control and supervisor CPU", ofLine).Add(w.ofLine(control, supervisor))
	s.Measure("control and supervisor memory, without the rings", megabytes).Add(others)
	s.Measure("MSUs, both ways together", perSecond).Add(w.rate()).Limited(limited)
	s.Measure("the gateway's CPU for an MSU", micros).Add(w.microsEach())
	s.Measure("the generator's CPU", ofLine).Add(w.generator.Seconds() / min(w.line, w.farLine).Seconds())
	piece := inMillis(w.farLine) / float64(w.farTurns)
	if s.Measure("line that the far ends delivered at once", millis).Add(piece); piece > 1.25 {
		s.Note("The far ends ran late, so the worker got larger pieces than a line's 1 ms, which cost it less.")
	}
	return errors.Join(err, failure, s.watch(offers))
}

// The far ends cost as much as the worker. Without them, a small machine has the CPU for more of the load.
var loopedScenario = Scenario{
	Name: "looped", About: "the same links on looped lines, so that each MSU from the ASP is sent, received, and returned to it",
	Settings: Settings{"links": stm4, "erlang": 0.4, "seconds": 5},
	run: func(t *trial) error {
		return t.repeat(func() error { return t.withAnyLines(rig.Lines{Links: t.count("links"), Looped: true}, measureLooped) })
	},
}

func measureLooped(s *stand) error {
	before, err := s.gateway.Status(s.ctx)
	if err != nil {
		return err
	}
	w, err := s.measure("", s.time("seconds"), offer{s.down, s.number("erlang")})
	if err != nil {
		return err
	}
	after, err := s.gateway.Status(s.ctx)
	if err != nil {
		return err
	}
	var late uint64
	for i, span := range after.Spans {
		late += span.UnsentFrames - before.Spans[i].UnsentFrames
	}
	s.Measure("load carried in real time", percent).Add(w.carried()).Want(report.AtLeast(99)).Limited(w.generatorLimited())
	s.Measure("frames that the worker was too late to send", report.Unit{Name: "frames", Better: report.Lower}).Add(float64(late)).Want(report.AtMost(0))
	s.Measure("dataplane CPU", cores).Add(w.share(w.cpu[dataplane])).Want(report.Under(1))
	s.Measure("control and supervisor CPU", cores).Add(w.share(w.cpu[control] + w.cpu[supervisor]))
	s.Measure("the generator's CPU", cores).Add(w.share(w.generator))
	s.Measure("MSUs, both ways together", perSecond).Add(2 * w.rate())
	s.Measure("from the ASP and back, median", millis).Add(inMillis(w.latency.Quantile(0.5)))
	return nil
}

var idleScenario = Scenario{
	Name: "idle", About: "links in service that carry only FISUs, with an active M2UA ASP",
	Settings: Settings{"links": 31, "seconds": 3},
	run: func(t *trial) error {
		return t.repeat(func() error { return t.withLines(t.count("links"), false, measureIdle) })
	},
}

func measureIdle(s *stand) error {
	w, err := s.measure("", s.time("seconds"))
	if err != nil {
		return err
	}
	s.Measure("all three processes", ofACore).Add(100 * w.share(w.allCPU())).Want(report.Under(2))
	for plane, name := range planeNames {
		s.Measure(name, ofACore).Add(100 * w.share(w.cpu[plane]))
	}
	s.Measure("line carried in real time", percent).Add(w.carried()).Want(report.AtLeast(99))
	return nil
}
