package scenario

import (
	"errors"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/spangate/spangate/bench/internal/report"
	"github.com/spangate/spangate/bench/internal/rig"
	"github.com/spangate/spangate/control/manage"
)

var overloadScenario = Scenario{
	Name: "overload", About: "twice what the ASP reads, twice what the lines carry, and twice what a throttled control plane relays",
	Settings: Settings{"links": 620, "seconds": 4, "repeats": 2},
	run: func(t *trial) error {
		t.Note("A link that left service, or a message that was lost, repeated or reordered, would have failed the run.")
		return t.repeat(func() error {
			return errors.Join(
				t.withLines(t.count("links"), false, overloadTheASP),
				t.withLines(t.count("links"), false, overloadTheLines),
				t.withLinesAndRelay(min(t.count("links"), 31), overloadTheCPU))
		})
	},
}

// A strain is an overload and its end.
type strain struct {
	name    string
	offer           // twice the capacity
	after   float64 // the rate that follows, which is a tenth of the capacity
	length  time.Duration
	adapts  bool // the capacity drifts, so the rate is kept at twice what arrives
	signal  string
	signals func() uint64 // counts those, on the generator's thread
}

// caughtUp is the delay below which the gateway has recovered. It allows for the far ends' batches.
const caughtUp = 250 * time.Millisecond

// endure changes only the rate that is offered: nothing helps the gateway to recover.
func (s *stand) endure(o strain) error {
	o.name += ": "
	s.begin(o.offer)
	r, err := s.during([]offer{o.offer}, func() error { return s.press(o) })
	if err != nil {
		return fmt.Errorf("%s%w", o.name, err)
	}
	var eased time.Duration
	s.Do(func() {
		eased = rig.Now() + rig.Lead
		o.ledger.Change(eased, o.after)
	})
	var status manage.Status
	var recovered time.Duration
	if err := inTurn(func() error {
		return s.Until(s.ctx, 10*o.length+silence, "it has caught up", func() bool {
			recovered = rig.Now()
			return recovered > eased && o.ledger.Behind(recovered) < caughtUp
		})
	}, func() error { return s.finish(o.offer) }, func() (err error) {
		status, err = s.gateway.Status(s.ctx)
		return err
	}); err != nil {
		return fmt.Errorf("%s%w", o.name, err)
	}
	var signals uint64
	var outages int
	s.Do(func() { signals, outages = o.signals(), s.far.Outages })
	if slices.ContainsFunc(status.Links, func(l manage.Link) bool { return l.State != manage.Up || l.Outage || l.Congestion != 0 }) {
		return errors.New(o.name + "a link is still congested, or out, with nothing on its way")
	}
	s.Measure(o.name+"offered, for each that arrived", report.Unit{Name: "messages"}).Add(r.offered / r.arrived).Want(report.AtLeast(1.8)).Limited(r.share(r.generator) > 0.9)
	s.Measure(o.name+o.signal, report.Unit{Name: "times"}).Add(float64(signals)).Want(report.AtLeast(1))
	s.Measure(o.name+"processor outage signalled", report.Unit{Name: "times", Better: report.Lower}).Add(float64(outages)).Want(report.AtMost(0))
	s.Measure(o.name+"caught up after", report.Unit{Name: "s", Better: report.Lower}).Add((recovered - eased).Seconds())
	return nil
}

func (s *stand) press(o strain) error {
	const steps = 10
	for range steps {
		r, err := s.during([]offer{o.offer}, func() error { return s.sleep(o.length / steps) })
		if err != nil {
			return err
		}
		if o.adapts {
			s.Do(func() { o.ledger.Change(rig.Now(), max(2*r.rate(), o.after)) })
		}
	}
	return nil
}

// overloadTheASP fills the lines, for an ASP that reads half as much. It lasts longer, as a link's ring holds two seconds.
func overloadTheASP(s *stand) error {
	const erlang = 0.96
	s.Do(func() { s.asps[0].Intake = erlang / 2 * s.up.Weight() })
	err := s.endure(strain{name: "slow ASP", offer: offer{s.up, erlang}, after: erlang / 20, length: s.time("seconds") * 6 / 5,
		signal: "SIB sent to the lines", signals: func() uint64 { return uint64(s.far.SIBs) }})
	s.Do(func() {
		s.Measure("slow ASP: longest spell of busy, which T6 ends at 6", report.Unit{Name: "s", Better: report.Lower}).Add(s.far.Busy.Seconds())
	})
	return err
}

func overloadTheLines(s *stand) error {
	err := s.endure(strain{name: "full lines", offer: offer{s.down, 2}, after: 0.1, length: s.time("seconds"),
		signal: "Congestion Indication sent to the ASP", signals: func() uint64 { return s.asps[0].Congestion }})
	s.Do(func() {
		s.Measure("full lines: the ASP's window closed", report.Unit{Name: "times"}).Add(float64(s.asps[0].PushedBack))
	})
	return err
}

// overloadTheCPU finds what the control plane relays on a quarter of its time, so that the generator is sure to outrun it.
// Its links carry MSUs meanwhile.
func overloadTheCPU(s *stand) error {
	defer throttle(s.pids[control])()
	most, err := s.measure("", s.time("seconds")/4, offer{s.relayed, flood})
	if err != nil {
		return err
	}
	sender, beside := s.asps[1], s.bothWays(0.4)
	s.Do(func() { sender.Signals = rig.Signals{} })
	s.Measure("short of CPU: capacity", perSecond).Add(most.rate())
	s.begin(beside...)
	return inTurn(func() error {
		return s.endure(strain{name: "short of CPU", offer: offer{s.relayed, 2 * most.rate()}, adapts: true, after: most.rate() / 10, length: s.time("seconds") * 3 / 5,
			signal: "SCON sent, or the sender's window closed", signals: func() uint64 { return sender.Congestion + sender.PushedBack }})
	}, func() error { return s.finish(beside...) })
}

// throttle stops a process of the gateway for 15 ms in every 20, which needs no cgroup and no privilege.
func throttle(pid int) (release func()) {
	done := make(chan struct{})
	go func() {
		for {
			_ = syscall.Kill(pid, syscall.SIGSTOP) // its end fails the run anyway
			time.Sleep(15 * time.Millisecond)
			_ = syscall.Kill(pid, syscall.SIGCONT)
			select {
			case <-done:
				return
			case <-time.After(5 * time.Millisecond):
			}
		}
	}()
	return func() { done <- struct{}{} }
}
