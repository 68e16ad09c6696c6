package dataplane

import (
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/lapd"
	"github.com/spangate/spangate/mtp2"
)

func (r *rig) order(mode Mode) {
	r.t.Helper()
	r.config.Devices[0].Spans[0].Links[0].Mode = mode
	c, err := r.worker.Prepare(r.config)
	if err == nil {
		err = c.Commit()
	}
	if err != nil {
		r.t.Fatalf("%v", err)
	}
}

// restart runs a new worker on the same shared memory, as after a crash.
func (r *rig) restart() {
	r.t.Helper()
	c, err := r.worker.Prepare(Config{Port: r.port})
	if err == nil {
		err = c.Commit()
	}
	if err == nil {
		r.worker, err = NewWorker(r.config)
	}
	if err != nil {
		r.t.Fatalf("%v", err)
	}
}

func (r *rig) establish() {
	r.a.Command(port.Record{Kind: port.Establish})
	r.b.Command(port.Record{Kind: port.Establish})
}

func TestAStoppedLinkKeepsItsMSUsAndItsEstablish(t *testing.T) {
	r := newRig(t, ss7At64, 1)
	for range 20 {
		r.a.offer(200)
	}
	r.run(100*time.Millisecond, 0)
	r.order(Mode{Stopped: true})
	r.run(100*time.Millisecond, 0)
	r.told(r.a, port.Record{Kind: port.ReleaseIndication, Arg: uint8(mtp2.CauseStopped)})
	r.told(r.b, port.Record{Kind: port.ReleaseIndication, Arg: uint8(mtp2.CauseSIOS)})
	r.a.Command(port.Record{Kind: port.Retrieve, Arg: port.On, Value: uint16(r.b.received - 1)})
	r.establish()
	r.run(time.Second, 0)
	if got := r.a.retrieved; len(got) == 0 || got[0] != r.b.received || got[len(got)-1] != 19 {
		t.Errorf("%d MSUs arrived, and these were retrieved: %v", r.b.received, got)
	}
	r.restart()
	r.run(time.Second, 0)
	if r.a.State() != port.LinkDown {
		t.Fatal("a stopped link aligns")
	}

	// It comes up within the emergency proving period, and says that it is blocked.
	r.a.events = nil
	r.b.Command(port.Record{Kind: port.Establish})
	r.order(Mode{Emergency: true, Blocked: true})
	r.run(time.Second, 0)
	r.is(port.LinkOutage)
	r.told(r.a, port.Record{Kind: port.EstablishConfirm}, port.Record{Kind: port.LocalOutage, Arg: port.On})
	r.a.Command(port.Record{Kind: port.Outage, Arg: port.Off})
	r.run(time.Second, 0)
	r.is(port.LinkOutage)
	r.order(Mode{})
	r.run(time.Second, 0)
	if r.is(port.LinkUp); r.a.Count(port.Failures) != 0 {
		t.Error("a failure was counted")
	}
}

func TestAReleaseWithdrawsTheEstablishOfAStoppedLink(t *testing.T) {
	r := newRig(t, ss7At64, 1)
	r.order(Mode{Stopped: true})
	r.a.Command(port.Record{Kind: port.Establish})
	r.a.Command(port.Record{Kind: port.Release})
	r.run(100*time.Millisecond, 0)
	r.order(Mode{})
	r.run(100*time.Millisecond, 0)
	r.is(port.LinkDown)
}

func TestAStoppedDChannelAnswersDM(t *testing.T) {
	r := newRig(t, dChannel, 1)
	r.order(Mode{Stopped: true})
	r.run(100*time.Millisecond, 0)
	stopped := port.Record{Kind: port.ReleaseIndication, Arg: uint8(lapd.CauseStopped)}
	r.told(r.a, stopped)
	r.told(r.b, port.Record{Kind: port.ReleaseIndication, Arg: uint8(lapd.CauseDISC)})
	r.establish()
	r.run(5*time.Second, 0)
	r.told(r.a, stopped)
	r.told(r.b, port.Record{Kind: port.ReleaseIndication, Arg: uint8(lapd.CauseDM)})
	r.order(Mode{})
	r.run(100*time.Millisecond, 0)
	if r.is(port.LinkUp); r.a.Count(port.Failures) != 0 {
		t.Error("a failure was counted")
	}
}

func TestAWorkerAllocatesNothingForAChange(t *testing.T) {
	eachProtocol(t, func(t *testing.T, r *rig) {
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
		span := &r.config.Devices[0].Spans[0]
		whole, stopped := span.Links, slices.Clone(span.Links)
		stopped[0].Mode = Mode{Stopped: true, Blocked: true}
		for step, links := range [][]Link{stopped, whole, nil, whole} {
			span.Links = links
			c, err := r.worker.Prepare(r.config)
			if err != nil {
				t.Fatal(err)
			}
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			c.swap(r.now)
			r.worker.turn(r.now)
			if runtime.ReadMemStats(&after); after.Mallocs != before.Mallocs {
				t.Errorf("step %d allocated %d times", step, after.Mallocs-before.Mallocs)
			}
			for _, l := range c.removed {
				l.span.changeable.Release(l.opened)
			}
		}
	})
}
