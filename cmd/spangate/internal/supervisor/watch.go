package supervisor

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/spangate/spangate/dataplane/port"
)

// A child that ends is started again at once. If it keeps ending, the pause doubles from firstPause to longestPause.
const (
	firstPause   = 100 * time.Millisecond
	longestPause = 10 * time.Second
	steadyAfter  = 5 * time.Second
)

// Each watchPeriod the watchdog wakes every loop. One that has not turned after hangsAfter of them is hung.
const (
	watchPeriod = time.Second
	hangsAfter  = 5
)

// jobLimit is more than the limits of a change's orders and of its undoing together. A supervisor that takes longer is stuck.
const jobLimit = 4*slowLimit + 8*quickLimit

// post is the place of a child.
type post struct {
	*process // nil while there is none
	role     role
	program  *os.File

	pause  time.Duration // before the next start
	due    <-chan time.Time
	pulses []pulse
}

type pulse struct {
	beats  uint64
	missed int
}

func (p *post) gone() <-chan struct{} {
	if p.process == nil {
		return nil
	}
	return p.ended
}

// watch keeps the children running, and does jobs, until ctx ends.
func (s *supervisor) watch(ctx context.Context) {
	watchdog := time.NewTicker(watchPeriod)
	defer watchdog.Stop()
	for {
		var starting <-chan time.Time
		if !s.serving {
			starting = time.After(5 * time.Millisecond)
		}
		s.manager.expect(2 * watchPeriod)
		select {
		case <-starting:
			s.announceIfServing()
		case <-ctx.Done():
			return
		case job := <-s.jobs:
			s.manager.expect(jobLimit)
			job()
		case <-s.dataplane.gone():
			s.mourn(&s.dataplane, &s.faults.DataplaneRestarts)
		case <-s.control.gone():
			s.mourn(&s.control, &s.faults.ControlRestarts)
		case <-s.dataplane.due:
			s.refill(&s.dataplane)
		case <-s.control.due:
			s.refill(&s.control)
		case <-watchdog.C:
			s.dataplane.feel(s.workerBells()...)
			s.control.feel(s.shared.ControlBell())
		}
	}
}

func (s *supervisor) workerBells() (all []*port.Bell) {
	for i := range s.plan.CPUs() {
		all = append(all, s.shared.WorkerBell(i))
	}
	return all
}

// feel kills a process in which a loop has stopped turning.
func (p *post) feel(bells ...*port.Bell) {
	if p.process == nil {
		return
	}
	if p.pulses == nil {
		p.pulses = make([]pulse, len(bells))
	}
	for i, b := range bells {
		last := &p.pulses[i]
		if beats := b.Beats(); beats != last.beats {
			*last = pulse{beats: beats}
		} else if last.missed++; last.missed >= hangsAfter {
			p.kill(fmt.Sprint("it hung for ", hangsAfter*watchPeriod, ", and the watchdog killed it"))
			return
		}
		b.Interrupt()
	}
}

func (s *supervisor) mourn(p *post, count *int) {
	p.kill("")
	if time.Since(p.started) > steadyAfter {
		p.pause = 0
	}
	*count++
	s.log.Error().Str("child", string(p.role)).Str("how", p.fate()).Int("restarts", *count).Stringer("pause", p.pause).Msg("process ended; starting another")
	fate := p.fate()
	p.process, p.pulses = nil, nil
	s.retry(p, fate)
}

func (s *supervisor) retry(p *post, fault string) {
	p.due, p.pause = time.After(p.pause), min(max(2*p.pause, firstPause), longestPause)
	s.faults.LastFault = fmt.Sprintf("%s: %s: %s", time.Now().UTC().Format(time.RFC3339), p.role, fault)
	s.announce("")
	s.report()
}

func (s *supervisor) refill(p *post) {
	s.manager.expect(jobLimit)
	defer s.announce("")
	var err error
	if p.process, err = s.launch(p.role, p.program, false); err != nil {
		s.log.Error().Str("child", string(p.role)).Err(err).Msg(fmt.Sprint("it did not start; trying again in ", p.pause))
		s.retry(p, err.Error())
	} else if p == &s.control {
		s.report()
	}
}

func (s *supervisor) report() {
	_ = s.control.order(&message{Verb: note, Faults: s.faults}, quickLimit) // if that fails, the next process is told
}
