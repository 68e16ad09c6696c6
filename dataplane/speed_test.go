package dataplane

import (
	"runtime"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/driver/sim"
	"github.com/spangate/spangate/mtp2"
)

const (
	benchMSU = 40
	erlang04 = 4 * 800 / (benchMSU + 6) // MSUs a second
)

// looped is a worker whose lines are looped back, so that each link is its own far end.
type looped struct {
	worker *Worker
	sides  []port.ControlSide
	now    time.Duration
	spent  time.Duration // the thread's CPU time in Worker.turn
}

// newLooped fills E1s with links: each has one timeslot, or all 31.
func newLooped(b testing.TB, spans, timeslots int, ss7 mtp2.Config) *looped {
	layout := port.Layout{Workers: 1, Spans: spans}
	var devices []Device
	for number := range spans {
		line := sim.Loopback(sim.Config{})
		span := Span{Number: number, Span: line}
		for first := 1; first <= 31; first += timeslots {
			span.Links = append(span.Links, Link{Number: len(layout.Links), Timeslot: first, Timeslots: timeslots, MTP2: &ss7})
			layout.Links = append(layout.Links, port.LinkLayout{Timeslots: timeslots, LongDelay: ss7.PCR})
		}
		devices = append(devices, Device{Device: line, Spans: []Span{span}})
	}
	shared, err := port.Create(layout)
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { _ = shared.Close() })
	l := &looped{}
	if l.worker, err = NewWorker(Config{Port: shared, Devices: devices}); err != nil {
		b.Fatal(err)
	}
	for i := range layout.Links {
		l.sides = append(l.sides, shared.ControlSide(i))
		l.sides[i].Command(port.Record{Kind: port.Emergency, Arg: port.On})
		l.sides[i].Command(port.Record{Kind: port.Establish})
	}
	for range 1000 {
		l.advance(1, 0)
	}
	for i := range l.sides {
		up := &l.sides[i].Up
		up.Release(up.Head())
	}
	return l
}

func threadTime() time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &t) // this clock always exists
	return time.Duration(t.Nano())
}

// advance plays the control plane for some milliseconds, at some MSUs a second on each link, and takes one turn.
func (l *looped) advance(step, rate int) {
	msu := [benchMSU]byte{0x85, 0x37, 0xfe, 0x41, 0x9c, 0x7f, 0xe3, 0x08, 0x5b, 0xd1}
	for i := range l.sides {
		side, ms := &l.sides[i], int(l.now/time.Millisecond)+i
		for range (ms+step)*rate/1000 - ms*rate/1000 {
			side.Send(port.Record{Kind: port.Data, Payload: msu[:]})
			side.Up.Release(side.Up.Head())
		}
	}
	began := threadTime()
	l.worker.turn(l.now)
	l.spent += threadTime() - began
	l.now += time.Duration(step) * time.Millisecond
}

// BenchmarkTurn counts the CPU time of Worker.turn: the simulated driver, HDLC and
// MTP2 both ways, the worker's ends of the rings, and one reading of the clock.
// It leaves out sleeping and waking, and the control plane.
func BenchmarkTurn(b *testing.B) {
	const full = 31 * 8000 / (benchMSU + 9)
	for _, bc := range []struct {
		name                   string
		spans, timeslots, rate int
		step                   int // milliseconds from turn to turn
		ss7                    mtp2.Config
	}{
		{"1953 links at 0.4 erlang", 63, 1, erlang04, 1, mtp2.ITU()},
		{"7812 links at 0.4 erlang", 252, 1, erlang04, 8, mtp2.ITU()},
		{"high speed, idle", 1, 31, 0, 1, mtp2.ITUHighSpeed(31)},
		{"high speed, full", 1, 31, full, 1, mtp2.ITUHighSpeed(31)},
		{"high speed, full, PCR", 1, 31, full, 1, *withPCR(mtp2.ITUHighSpeed(31))},
	} {
		b.Run(bc.name, func(b *testing.B) {
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
			l := newLooped(b, bc.spans, bc.timeslots, bc.ss7)
			l.spent = 0
			b.ReportAllocs()
			for b.Loop() {
				l.advance(bc.step, bc.rate)
			}
			first, line := l.sides[0], time.Duration(b.N*bc.step)*time.Millisecond
			if first.State() != port.LinkUp {
				b.Fatal("the link is not up")
			}
			b.ReportMetric(100*l.spent.Seconds()/line.Seconds(), "%core")
			b.ReportMetric(float64(first.Count(port.RxPDUs))/line.Seconds(), "MSUs/s/link")
		})
	}
}
