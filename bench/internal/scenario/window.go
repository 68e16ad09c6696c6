package scenario

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/spangate/spangate/bench/internal/rig"
	"github.com/spangate/spangate/bench/internal/traffic"
)

// offer is a ledger's traffic at a rate.
type offer struct {
	ledger *traffic.Ledger
	rate   float64
}

// flood is a rate that nothing can carry, so that the gateway sets the pace.
const flood = 1e10

// reading is the counters of a stand at one time, or what they gained between two.
type reading struct {
	wall      time.Duration
	cpu       [3]time.Duration // as the stand's pids
	generator time.Duration
	offered   float64
	arrived   float64
	// How much of each line the far ends sent, and the gateway.
	farLine, line time.Duration
	farTurns      int
}

// window is what happened while a stand was measured.
type window struct {
	reading
	// These are of the first offer, and include the messages that were on their way at the end.
	latency, transit traffic.Histogram
	late             traffic.Histogram // the generator
}

func (r *reading) allCPU() time.Duration { return r.cpu[0] + r.cpu[1] + r.cpu[2] }
func (r *reading) rate() float64         { return r.arrived / r.wall.Seconds() }
func (r *reading) perCPUSecond() float64 { return r.arrived / r.allCPU().Seconds() }
func (r *reading) microsEach() float64   { return inMicros(r.allCPU()) / r.arrived }

// share is a CPU time as a part of one core's.
func (r *reading) share(cpu time.Duration) float64 { return cpu.Seconds() / r.wall.Seconds() }

// carried is the share of the load that arrived, or of the lines' time that passed if that is less, in per cent.
func (r *reading) carried() float64 {
	share := 1.0
	if r.offered > 1000 { // fewer are too few to tell
		share = min(share, r.arrived/r.offered)
	}
	if r.farLine+r.line > 0 {
		share = min(share, r.share(min(r.farLine, r.line)))
	}
	return 100 * share
}

// generatorLimited reports whether less was carried than offered while the generator was busier than any process that it loaded.
func (r *reading) generatorLimited() bool {
	return r.carried() < 98 && r.generator > max(r.cpu[0], r.cpu[1], r.cpu[2])
}

func (s *stand) read(offers []offer) (r reading, err error) {
	s.Do(func() {
		r.wall = rig.Now()
		r.generator, err = rig.CPU(os.Getpid())
		for i, pid := range s.pids {
			var failure error
			r.cpu[i], failure = rig.CPU(pid)
			err = errors.Join(err, failure)
		}
		for _, o := range offers {
			r.offered, r.arrived = r.offered+o.ledger.Offered(r.wall), r.arrived+float64(o.ledger.Arrived)
		}
		if s.far != nil {
			r.farLine, r.line = s.far.Line()
			r.farTurns = s.far.Turns
		}
	})
	return r, err
}

// during returns what the counters gained while something was done.
func (s *stand) during(offers []offer, do func() error) (reading, error) {
	before, err := s.read(offers)
	if err == nil {
		err = do()
	}
	if err != nil {
		return reading{}, err
	}
	r, err := s.read(offers)
	for i := range r.cpu {
		r.cpu[i] -= before.cpu[i]
	}
	r.wall, r.generator, r.farLine, r.line = r.wall-before.wall, r.generator-before.generator, r.farLine-before.farLine, r.line-before.line
	r.offered, r.arrived, r.farTurns = r.offered-before.offered, r.arrived-before.arrived, r.farTurns-before.farTurns
	return r, err
}

func (s *stand) begin(offers ...offer) {
	s.Do(func() {
		for _, o := range offers {
			o.ledger.Begin(rig.Now()+rig.Lead, o.rate)
		}
	})
}

// finish stops the traffic, and returns an error unless each message arrived once, whole and in its turn.
func (s *stand) finish(offers ...offer) error {
	s.Do(func() {
		for _, o := range offers {
			o.ledger.Halt()
		}
	})
	for _, o := range offers {
		counts, err := s.Drain(s.ctx, o.ledger, silence)
		if err = errors.Join(err, counts.Check()); err != nil {
			return err
		}
	}
	return nil
}

func (s *stand) sleep(d time.Duration) error { return s.Sleep(s.ctx, d) }

// measure offers traffic for a warm-up and then for a time, and accounts for all of it. The label names its profile.
func (s *stand) measure(label string, d time.Duration, offers ...offer) (w *window, err error) {
	stop, err := s.profile(label)
	if err != nil {
		return nil, err
	}
	s.begin(offers...)
	w = new(window)
	if err = s.sleep(rig.Lead + min(d/4, time.Second)); err == nil {
		s.Do(func() {
			if s.Late = w.late; len(offers) > 0 {
				offers[0].ledger.Latency, offers[0].ledger.Transit = w.latency, w.transit
			}
		})
		w.reading, err = s.during(offers, func() error { return s.sleep(d) })
	}
	if stop(); err == nil {
		err = s.finish(offers...)
	}
	s.Do(func() {
		if w.late = s.Late; len(offers) > 0 {
			w.latency, w.transit = offers[0].ledger.Latency, offers[0].ledger.Transit
		}
	})
	return w, err
}

// profile has perf record the gateway's processes, if the user asked for that. Each repeat replaces the record of the last.
func (s *stand) profile(label string) (stop func(), err error) {
	if s.setup.Profile == "" || s.gateway == nil {
		return func() {}, nil
	}
	if err := os.MkdirAll(s.setup.Profile, 0o755); err != nil {
		return nil, err
	}
	path := filepath.Join(s.setup.Profile, strings.TrimSuffix(s.Name+"-"+label, "-")+".perf")
	_ = os.Remove(path) // or perf keeps it under another name
	perf, err := rig.Start(exec.Command("perf", "record", "-g", "-F", "1999", "-o", path, "-p", fmt.Sprintf("%d,%d,%d", s.pids[0], s.pids[1], s.pids[2])), s.dir)
	if err != nil {
		return nil, fmt.Errorf("%w; install linux-perf", err)
	}
	s.Note("Profiled, which slows it: perf report --no-children -i " + path)
	if err := perf.Await(s.ctx, func() bool { info, err := os.Stat(path); return err == nil && info.Size() > 0 }); err != nil {
		perf.Stop()
		return nil, err
	}
	return perf.Stop, nil
}

// memory is a field of the status of some of the stand's processes, summed, in MB.
func (s *stand) memory(field string, planes ...int) (total float64, err error) {
	for _, plane := range planes {
		bytes, failure := rig.Memory(s.pids[plane], field)
		total, err = total+float64(bytes)/1e6, errors.Join(err, failure)
	}
	return total, err
}

// generatorLate reports whether a 99th percentile, in µs, is mostly that of the generator's own lateness, which is part of it.
func (w *window) generatorLate(tail float64) bool {
	return inMicros(w.late.Quantile(0.99)) > tail/2 || w.generatorLimited()
}
