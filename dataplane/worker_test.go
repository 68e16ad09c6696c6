package dataplane

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/lapd"
	"github.com/spangate/spangate/mtp2"
)

func TestATurnAllocatesNothing(t *testing.T) {
	eachProtocol(t, func(t *testing.T, r *rig) {
		r.a.line.SetErrorRate(2e-5)
		r.a.events, r.b.events = make([]port.Record, 0, 16), make([]port.Record, 0, 16)
		allocs := testing.AllocsPerRun(1, func() {
			r.run(5*time.Second, 40)
			r.a.Command(port.Record{Kind: port.Establish})
		})
		if allocs != 0 || r.a.Count(port.BadFrames) == 0 {
			t.Errorf("%v allocations, with %d bad frames", allocs, r.a.Count(port.BadFrames))
		}
		r.drains()
	})
}

func TestNoiseAndSlipsLoseNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := newRig(t, rapid.SampledFrom(protocols).Draw(t, "protocol"), rapid.Uint64().Draw(t, "seed"))
		for range 4 {
			r.a.line.SetErrorRate(rapid.SampledFrom([]float64{0, 1e-6, 3e-5}).Draw(t, "rate"))
			r.b.line.Slip()
			r.run(500*time.Millisecond, rapid.IntRange(5, 260).Draw(t, "size"))
		}
		r.a.line.SetErrorRate(0)
		r.drains()
	})
}

func TestAFullRingPushesBack(t *testing.T) {
	eachProtocol(t, func(t *testing.T, r *rig) {
		r.a.stalled = true
		r.run(4500*time.Millisecond, 100)
		if r.is(port.LinkUp); r.a.Count(port.BusySpells) != 1 || r.a.Count(port.RxPDUs) >= uint64(r.b.sent) {
			t.Fatalf("%d busy spells, with %d of %d PDUs accepted", r.a.Count(port.BusySpells), r.a.Count(port.RxPDUs), r.b.sent)
		}
		r.a.stalled = false
		r.drains()
		r.told(r.a)
	})
}

// Half of Up would take 20 s to drain, and the far end's T6 is a few.
func TestALinkWhoseRingIsDrainedSlowlyStaysInService(t *testing.T) {
	r := newRig(t, ss7At64, 1)
	r.a.stalled = true
	for range 120 {
		r.run(250*time.Millisecond, 100)
		record, next := r.a.Up.Read(r.a.Up.Tail(), r.a.Up.Head())
		if r.a.Up.Release(next); record.Kind == port.Data {
			r.a.received++
		}
	}
	if r.is(port.LinkUp); r.a.Count(port.BusySpells) < 5 {
		t.Errorf("only %d busy spells", r.a.Count(port.BusySpells))
	}
	r.a.stalled = false
	r.drains()
}

func TestOutageFollowsTheHoldTime(t *testing.T) {
	r := newRig(t, ss7At64, 1)
	r.a.stalled = true
	r.run(time.Minute, 0) // with nothing waiting, an absent control plane is no outage
	r.run(4900*time.Millisecond, 20)
	r.is(port.LinkUp)
	r.run(400*time.Millisecond, 20)
	r.is(port.LinkOutage)
	r.run(time.Minute, 0)
	r.a.stalled = false
	r.drains()
	r.told(r.a, port.Record{Kind: port.LocalOutage, Arg: port.On}, port.Record{Kind: port.LocalOutage})
	r.told(r.b, port.Record{Kind: port.RemoteOutage, Arg: port.On}, port.Record{Kind: port.RemoteOutage})
}

// Q.781 6.4, through a real bit stream: 64 errors of 16 octets are 128 ms.
func TestABreakIsCountedInOctets(t *testing.T) {
	for cut, fails := range map[time.Duration]bool{124 * time.Millisecond: false, 132 * time.Millisecond: true} {
		r := newRig(t, ss7At64, 1)
		r.a.line.SetCut(true)
		r.run(cut, 0)
		r.a.line.SetCut(false)
		r.run(time.Second, 0)
		if !fails {
			r.is(port.LinkUp)
			continue
		}
		r.told(r.a, port.Record{Kind: port.ReleaseIndication, Arg: uint8(mtp2.CauseSUERM)})
		r.told(r.b, port.Record{Kind: port.ReleaseIndication, Arg: uint8(mtp2.CauseSIOS)})
		if r.is(port.LinkDown); r.a.Count(port.Failures) != 1 {
			t.Errorf("%d failures", r.a.Count(port.Failures))
		}
	}
}

func TestADChannelFollowsItsLine(t *testing.T) {
	r := newRig(t, dChannel, 1)
	r.a.line.SetCut(true)
	r.run(2*time.Second, 0)
	down := port.Record{Kind: port.ReleaseIndication, Arg: uint8(lapd.CauseLineDown)}
	r.told(r.a, down)
	r.told(r.b, down)
	if a, b := r.port.Span(0).Alarms(), r.port.Span(1).Alarms(); a != port.Red || b != port.Yellow {
		t.Errorf("the alarms are %v and %v", a.Names(), b.Names())
	}
	r.a.line.SetCut(false)
	r.run(3*time.Second, 0)
	r.is(port.LinkUp)
}

func TestAReleaseIsNoFailure(t *testing.T) {
	eachProtocol(t, func(t *testing.T, r *rig) {
		r.a.Command(port.Record{Kind: port.Release})
		r.run(100*time.Millisecond, 0)
		if r.a.State() != port.LinkDown || r.a.Count(port.Failures) != 0 || r.b.Count(port.Failures) != 1 {
			t.Errorf("state %d, with %d and %d failures", r.a.State(), r.a.Count(port.Failures), r.b.Count(port.Failures))
		}
		r.told(r.a, port.Record{Kind: port.ReleaseConfirm})
	})
}

func TestEstablishDiscardsOnlyWhatCameBeforeIt(t *testing.T) {
	r := newRig(t, ss7At64, 1)
	r.a.Command(port.Record{Kind: port.Release})
	r.run(100*time.Millisecond, 0)
	for range 3 {
		r.a.Send(port.Record{Kind: port.Data, Payload: []byte("stale")})
	}
	r.a.Command(port.Record{Kind: port.Establish})
	r.a.offer(20)
	r.run(10*time.Millisecond, 0)
	r.b.Command(port.Record{Kind: port.Establish})
	r.run(9*time.Second, 0)
	if r.b.received != 1 || r.a.Count(port.DiscardedAtLink) != 3 {
		t.Errorf("%d received and %d discarded", r.b.received, r.a.Count(port.DiscardedAtLink))
	}
}

func TestACommandPassesPDUsThatCannotBeSent(t *testing.T) {
	r := newRig(t, ss7At64, 1)
	r.b.Command(port.Record{Kind: port.Outage, Arg: port.On})
	r.run(100*time.Millisecond, 0)
	var queued uint64
	for ; r.a.Send(port.Record{Kind: port.Data, Payload: []byte("stale")}); queued++ {
		r.run(time.Millisecond, 0)
	}
	r.a.Command(port.Record{Kind: port.Flush})
	r.run(10*time.Millisecond, 0)
	r.told(r.a, port.Record{Kind: port.RemoteOutage, Arg: port.On}, port.Record{Kind: port.Done})
	r.b.Command(port.Record{Kind: port.Outage, Arg: port.Off})
	r.run(time.Second, 30)
	if r.drains(); r.a.Count(port.DiscardedAtLink) != queued {
		t.Errorf("%d of %d discarded", r.a.Count(port.DiscardedAtLink), queued)
	}
}

func TestTheLastEventsSurviveAFullRing(t *testing.T) {
	r := newRig(t, dChannel, 1)
	r.a.stalled = true
	capacity := r.worker.links[0].rings.Up.Size() / 8
	for range capacity {
		r.b.Command(port.Record{Kind: port.Release})
		r.run(10*time.Millisecond, 0)
		r.b.Command(port.Record{Kind: port.Establish})
		r.run(10*time.Millisecond, 0)
	}
	r.a.stalled = false
	r.run(time.Second, 0)
	if n := len(r.a.events); n > capacity+2 || r.a.events[n-2].Kind != port.ReleaseIndication || r.a.events[n-1].Kind != port.EstablishIndication {
		t.Errorf("%d events, ending in %v", n, r.a.events[n-2:])
	}
	r.is(port.LinkUp)
}

// A control plane that has gone wrong may write any record. The worker must go on.
func TestNonsenseFromTheControlPlane(t *testing.T) {
	eachProtocol(t, func(t *testing.T, r *rig) {
		random := rand.New(rand.NewPCG(1, 2))
		r.b.stalled = true
		for range 3000 {
			rec := port.Record{Kind: port.Kind(random.IntN(0x20)), Arg: uint8(random.Uint32()),
				DLCI: lapd.DLCI{TEI: lapd.TEI(random.IntN(2))}, Payload: make([]byte, random.IntN(port.MaxPayload))}
			if random.IntN(4) == 0 {
				r.a.Command(rec)
			} else {
				r.a.Send(rec)
			}
			r.run(time.Millisecond, 0)
		}
		r.run(5*time.Second, 0)
		r.a.events = nil
		r.a.Command(port.Record{Kind: port.Release})
		r.run(10*time.Second, 0)
		if !slices.ContainsFunc(r.a.events, func(e port.Record) bool { return e.Kind == port.ReleaseConfirm }) {
			t.Errorf("afterwards a release drew %v", r.a.events)
		}
	})
}
