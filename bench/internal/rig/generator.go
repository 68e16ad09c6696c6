// Package rig is what stands around a gateway that is measured: its process, the far ends of
// its lines, and its ASPs. The last two run on one thread and share no lock, since what they
// cost is taken from the gateway's cores.
package rig

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/bench/internal/traffic"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/dataplane/port"
)

// Now is the time of schedules and latencies.
func Now() time.Duration { return port.Clock() }

// Generator is the thread. What runs on it, ledgers included, may be touched only within [Generator.Do].
type Generator struct {
	// Late is how long after it meant to the thread woke.
	Late traffic.Histogram

	hub    *transport.Hub
	timer  int // finer than the hub's own time-outs
	parts  []part
	calls  chan func()
	ended  bool
	err    error
	failed chan struct{}

	now   time.Duration
	heard bool // the last wait brought an association something
	stale int  // how many more arrivals may use now
}

type part interface {
	// turn does what is due, and returns when it next has something to do.
	turn(now time.Duration) time.Duration
	close() error
}

// NewGenerator starts one. With apart, it keeps off the last CPU, which a gateway's worker takes.
func NewGenerator(apart bool) (g *Generator, err error) {
	g = &Generator{calls: make(chan func(), 1), failed: make(chan struct{})}
	if g.hub, err = transport.NewHub(); err != nil {
		return nil, err
	}
	if g.timer, err = unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC|unix.TFD_NONBLOCK); err != nil {
		return nil, errors.Join(err, g.hub.Close())
	}
	go g.run()
	g.Do(func() {
		if err = g.hub.WakeOn(g.timer); err == nil && apart {
			err = leaveLastCPU()
		}
	})
	if err != nil {
		return nil, errors.Join(err, g.Close())
	}
	return g, nil
}

func (g *Generator) run() {
	runtime.LockOSThread() // for good, so that its affinity ends with it
	for alarm := traffic.Never; ; {
		if len(g.calls) > 0 {
			if (<-g.calls)(); g.ended {
				return
			}
		}
		now, next := Now(), traffic.Never
		if now >= alarm {
			g.Late.Add(now - alarm)
		}
		for _, p := range g.parts {
			next = min(next, p.turn(now))
		}
		g.hub.Flush()
		if next != traffic.Never && (next != alarm || next <= now) {
			// A relative time, since Now may lag the kernel's clock, and a timer that ran out early would not be set again.
			g.fail(unix.TimerfdSettime(g.timer, 0, &unix.ItimerSpec{Value: unix.NsecToTimespec(int64(max(next-Now(), 1)))}, nil))
		}
		alarm, g.stale, g.heard = max(next, now), 0, false
		g.fail(g.hub.Poll(transport.Never))
	}
}

// arrival is the time at which a message came. The clock is read for a few at once, which came in one packet or close behind.
func (g *Generator) arrival() time.Duration {
	if g.stale--; g.stale < 0 {
		g.now, g.stale = Now(), 15
	}
	return g.now
}

// fail keeps the first error, which ends every wait.
func (g *Generator) fail(err error) {
	if err != nil && g.err == nil {
		g.err = err
		close(g.failed)
	}
}

// Do runs a function on the thread, between two turns. One goroutine at a time may call it.
func (g *Generator) Do(f func()) {
	done := make(chan struct{})
	g.calls <- func() {
		f()
		close(done)
	}
	g.hub.Wake()
	<-done
}

// Sleep returns early, with the cause, if a link or an association fails.
func (g *Generator) Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-g.failed:
		return g.err
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(d):
		return nil
	}
}

// ErrPatience is that of a wait which ran out.
var ErrPatience = errors.New("gave up waiting")

// Until waits for something to hold, which it asks on the thread.
func (g *Generator) Until(ctx context.Context, patience time.Duration, what string, holds func() bool) error {
	for end := Now() + patience; ; {
		var held bool
		if g.Do(func() { held = holds() }); held {
			return nil
		}
		if Now() > end {
			return fmt.Errorf("%w, after %v, until %s", ErrPatience, patience, what)
		}
		if err := g.Sleep(ctx, 10*time.Millisecond); err != nil {
			return err
		}
	}
}

// Drain halts a ledger, and waits for what is on its way until none has come for a while.
func (g *Generator) Drain(ctx context.Context, l *traffic.Ledger, silence time.Duration) (counts traffic.Counts, err error) {
	g.Do(func() { l.Halt(); counts = l.Counts })
	for err == nil && counts.Missing() > 0 {
		before := counts.Arrived
		err = g.Until(ctx, silence, "more arrive", func() bool { counts = l.Counts; return counts.Arrived > before })
	}
	if errors.Is(err, ErrPatience) {
		err = nil // the counts tell
	}
	return counts, err
}

// Close ends the associations in good order, and lets go of the lines.
func (g *Generator) Close() (err error) {
	g.Do(func() {
		for _, p := range g.parts {
			err = errors.Join(err, p.close())
		}
		g.ended = true
	})
	return errors.Join(err, g.hub.Shutdown(), unix.Close(g.timer))
}
