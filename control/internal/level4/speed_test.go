package level4

import (
	"runtime"
	"testing"
	"time"

	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
)

// sink is a network and a user that takes everything, and keeps only the last source reference.
type sink struct {
	messages int
	source   sccp.Reference
}

func (s *sink) Transfer(time.Duration, *mtp3.MSU) level3.Verdict { s.messages++; return level3.Taken }
func (s *sink) Reach(mtp3.PointCode) Reach                       { return Reach{Available: true} }
func (s *sink) Shares(mtp3.PointCode) bool                       { return false }
func (s *sink) Deliver(_ time.Duration, m *sccp.Message, _ Envelope) level3.Verdict {
	s.messages, s.source = s.messages+1, m.Source
	return level3.Taken
}

// fastPaths returns steps that each take one message, and send something.
func fastPaths(t tester) (map[string]func(), *sink) {
	r, out := newRig(t), &sink{}
	far, _ := r.connect("1", ssn(hlrSSN), 2)
	r.cfg.Network, r.users["hlr"].user = out, out
	receive := func(m sccp.Message) func() {
		msu := &mtp3.MSU{OPC: msc, DPC: home, SI: mtp3.SCCP, Data: r.wire(m)}
		return func() { r.Receive(r.time, msu) }
	}
	send := func(m sccp.Message) func() {
		hlr := r.users["hlr"]
		return func() { _ = hlr.Send(r.time, &m, Envelope{}) }
	}
	unitdata := func(called string, size int) sccp.Message {
		m := udt(title(called), size)
		m.Calling = title("155501234567")
		return m
	}
	return map[string]func(){
		"relayed":    receive(unitdata("301234567890", 100)),
		"shared":     receive(unitdata("341234567890", 100)),
		"delivered":  receive(unitdata("999012345678", 100)),
		"returned":   receive(unitdata("801234567890", 100)),
		"from user":  send(unitdata("301234567890", 100)),
		"segmented":  send(unitdata("301234567890", 1000)),
		"connection": receive(sccp.Message{Type: sccp.DT1, Destination: far.node, Data: payload(100)}),
	}, out
}

func TestFastPathsAllocateNothing(t *testing.T) {
	steps, out := fastPaths(t)
	for name, step := range steps {
		out.messages = 0
		if n := testing.AllocsPerRun(100, step); n != 0 || out.messages < 100 {
			t.Errorf("%s: %v allocations each, and %d messages sent", name, n, out.messages)
		}
	}
}

func BenchmarkMessage(b *testing.B) {
	steps, _ := fastPaths(b)
	for name, step := range steps {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				step()
			}
		})
	}
}

func heapInUse() int {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return int(m.HeapAlloc)
}

func TestHundredThousandConnections(t *testing.T) {
	const count = 100_000
	for _, class := range []sccp.Class{2, 3} {
		r, out := newRig(t), &sink{}
		hlr := r.users["hlr"]
		r.cfg.Network, hlr.user = out, out
		request, before := r.wire(cr(ssn(hlrSSN), class)), heapInUse()
		for i := range count {
			r.raw(msc, 0, request)
			r.give("hlr", sccp.Message{Type: sccp.CC, Class: class, Source: sccp.Reference(i), Destination: out.source})
		}
		each := (heapInUse() - before) / count
		t.Logf("class %d: %d bytes a connection", class, each)
		if open := r.Status().Connections; open != count || out.messages != 2*count || each >= 512 {
			t.Fatalf("%d open after %d messages, at %d bytes each", open, out.messages, each)
		}

		// They are all due at once, and then all lost at once. Neither is the work of one call.
		out.messages = 0
		r.time += 7 * time.Minute
		r.Tick(r.time)
		equal(t, "ITs of one tick", out.messages, 2*batch)
		r.wait(0)
		equal(t, "ITs", out.messages, 2*count)
		out.messages = 0
		hlr.SetAvailable(r.time, false)
		equal(t, "RLSDs at once", out.messages, batch)
		r.wait(0)
		equal(t, "RLSDs", out.messages, count)
	}
}

// More releases than a backlog holds wait for room, and none is lost.
func TestMassReleaseKeepsPace(t *testing.T) {
	r := newRig(t)
	for range 3 * maxPeerBacklog {
		r.connect("1", ssn(hlrSSN), 2)
	}
	r.budget = 0
	r.users["hlr"].SetAvailable(r.time, false)
	r.wait(time.Second).budget = -1
	equal(t, "RLSDs", len(r.wait(time.Second).take()), 3*maxPeerBacklog)
	r.counted("backlog_full", 0)
}
