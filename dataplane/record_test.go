package dataplane

import (
	"bytes"
	"slices"
	"testing"
	"time"
	"unsafe"

	"github.com/spangate/spangate/dataplane/port"
)

func drainTrace(r *port.TraceReader) (all []port.Traced) {
	for t, found := r.Next(); found; t, found = r.Next() {
		t.Frame = bytes.Clone(t.Frame)
		all = append(all, t)
	}
	return all
}

func TestATraceFoldsFillAndMissesNoMSU(t *testing.T) {
	r := newRig(t, ss7At64, 1)
	reader := r.port.TraceReader(0)
	r.run(time.Second, 20)
	r.run(100*time.Millisecond, 0)
	if got := drainTrace(reader); len(got) != 0 {
		t.Fatalf("%d records while tracing is off", len(got))
	}
	r.port.SetTraced(0, true)
	r.run(2500*time.Millisecond, 0)
	got, copies := drainTrace(reader), 0
	for _, record := range got {
		copies += record.Copies
	}
	// A FISU takes six octets and a little.
	if len(got) != 6 || got[0].Copies != 1 || got[0].LinkID != r.port.LinkID(0) || copies < 2*2*8000/7 || copies > 2*2*8000/6+4 {
		t.Errorf("an idle link gave %+v", got)
	}
	r.run(time.Second, 20)
	r.run(100*time.Millisecond, 0)
	msus := map[bool]int{}
	for _, record := range drainTrace(reader) {
		if len(record.Frame) == 23 {
			msus[record.Sent]++
		}
	}
	if msus[true] != 100 || msus[false] != 100 || reader.Lost() != 0 {
		t.Errorf("100 MSUs each way gave %v, with %d lost", msus, reader.Lost())
	}
	r.port.SetTraced(0, false)
	if r.run(2*time.Second, 20); len(drainTrace(reader)) != 0 {
		t.Error("the trace goes on")
	}
}

func TestTracingAndProbingAllocateNothingAndDisturbNothing(t *testing.T) {
	eachProtocol(t, func(t *testing.T, r *rig) {
		shared := r.port.Probe(0)
		reader := shared.Order(port.ProbeOrder{Free: 1<<1 | 1<<2 | 1<<16, Sending: 1 << 1, Pattern: []byte{1, 2, 3}, Links: true})
		serial, _ := shared.Wanted()
		probe, opened := r.worker.StartProbe(r.a.line, shared.Ordered(), shared.Writer(serial))
		if opened != 1<<1|1<<2 {
			t.Fatalf("it opened %v", opened.List())
		}
		r.port.SetTraced(0, true)
		if n := testing.AllocsPerRun(1, func() { r.run(6*time.Second, 20) }); n != 0 { // for longer than the probe's ring holds
			t.Errorf("%v allocations", n)
		}
		var heard port.Timeslots
		for got, found := reader.Next(); found; got, found = reader.Next() {
			heard |= 1 << got.Timeslot
		}
		r.run(time.Millisecond, 0)
		if got, _ := reader.Next(); !got.Gap || heard != opened|1<<16 {
			t.Errorf("it heard %v, and after a full ring %+v", heard.List(), got)
		}
		if probe.Stop(); len(r.port.RecentFrames(0)) < 20 {
			t.Errorf("it kept %d frames", len(r.port.RecentFrames(0)))
		}
		r.drains()
	})
}

func TestAFailureKeepsItsCauseAndItsFrames(t *testing.T) {
	r := newRig(t, ss7At64, 1)
	r.run(2*time.Second, 40)
	r.run(100*time.Millisecond, 0)
	if rx, tx := r.a.Octets(); rx != 200*40 || tx != 200*40 {
		t.Errorf("it counted %d and %d octets", rx, tx)
	}
	r.b.Command(port.Record{Kind: port.Release})
	r.run(time.Second, 0)
	last, _ := r.a.LastFailure()
	var states []port.LinkState
	for _, c := range r.a.Changes() {
		states = append(states, c.State)
	}
	if last.Cause.Name() != "sios" || r.a.FailureCauses()["sios"] != 1 || !slices.Equal(states, []port.LinkState{port.LinkAligning, port.LinkUp, port.LinkDown}) {
		t.Errorf("the last failure is %+v, after %v", last, states)
	}
	kept := r.port.FailureFrames(0)
	if len(kept) != 1 || len(kept[0].Frames) < 20 || r.port.FailureFrames(1) != nil {
		t.Fatalf("it kept %+v", kept)
	}
	if !slices.ContainsFunc(kept[0].Frames, func(f port.Traced) bool { return len(f.Frame) == 3 && !f.Sent }) {
		t.Errorf("the far end's last FISU is missing from %+v", kept[0].Frames)
	}
	if end := kept[0].Frames[len(kept[0].Frames)-1]; end.Sent || !bytes.HasSuffix(end.Frame, []byte{1, 3}) {
		t.Errorf("the last frame is %+v, and not the far end's SIOS", end)
	}
}

// At 448 bytes the allocator begins each link on a cache line, and spreads them over all of the cache's sets.
func TestALinkKeepsItsShape(t *testing.T) {
	var l link
	if size, hot := unsafe.Sizeof(l), unsafe.Offsetof(l.tape); size <= 416 || size > 448 || hot > 128 {
		t.Errorf("a link has %d bytes, of which %d are hot; run BenchmarkTurn before and after", size, hot)
	}
}
