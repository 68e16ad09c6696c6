package dataplane

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/driver/sim"
	"github.com/spangate/spangate/lapd"
)

var tei0, tei64, tei65 = lapd.DLCI{}, lapd.DLCI{TEI: 64}, lapd.DLCI{TEI: 65}

func asItIs(*lapd.Config)      {}
func twoTEIs(cfg *lapd.Config) { cfg.AutomaticTEIs = 2 }

// keepBusy offers a PDU on each data link that is established, and has the user side establish the others.
func (r *isdnRig) keepBusy(size int) {
	for _, e := range r.ends() {
		for tei := range lapd.GroupTEI {
			switch id := (lapd.DLCI{TEI: tei}); {
			case !e.config.TEIs.Has(tei) && !e.DChannel().Assigned(tei):
			case e.flow(id).up:
				e.offer(id, size)
			case e == r.user && r.now%time.Second == 0:
				e.Command(port.Record{Kind: port.Establish, DLCI: id})
			}
		}
	}
}

// accounts checks that each PDU that did not arrive was followed by an indication to its sender, and was counted.
func (r *isdnRig) accounts(from, to *isdnEnd) (lost uint64) {
	for id, sender := range from.flows {
		receiver := to.flow(id)
		if n := len(receiver.missing); n > 0 && receiver.missing[n-1] >= sender.excused || max(receiver.next, sender.excused) != sender.sent {
			r.t.Fatalf("%v lost PDUs with no indication: sent %+v, received %+v", id, sender, receiver)
		}
		lost += uint64(sender.sent) - receiver.received
	}
	if counted := from.Count(port.DiscardedAtLink); counted < lost {
		r.t.Fatalf("%d PDUs were lost, and %d counted", lost, counted)
	}
	return lost
}

func TestLAPDDeliversOnceAndInOrderOrSaysSo(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		access := rapid.SampledFrom([]lapd.Access{lapd.Primary, lapd.Basic, lapd.BasicMultipoint}).Draw(t, "access")
		ids, tune := []lapd.DLCI{tei0}, asItIs
		if access == lapd.BasicMultipoint {
			ids, tune = []lapd.DLCI{tei64, tei65}, twoTEIs
		}
		r := newISDNRig(t, access, rapid.Uint64().Draw(t, "seed"), tune)
		r.establish(ids...)
		rough := false
		for range 3 {
			e, size := r.ends()[rapid.IntRange(0, 1).Draw(t, "end")], rapid.IntRange(4, 260).Draw(t, "size")
			rate, cut := rapid.SampledFrom([]float64{0, 1e-5, 1e-4, 1e-3}).Draw(t, "rate"), rapid.IntRange(0, 3).Draw(t, "cut") == 3
			rough = rough || rate > 0 || cut
			e.line.SetErrorRate(rate)
			e.line.SetCut(cut)
			e.line.Slip()
			r.run(time.Duration(rapid.IntRange(1, 200).Draw(t, "length"))*20*time.Millisecond, func() { r.keepBusy(size) })
			e.line.SetCut(false)
		}
		r.network.line.SetErrorRate(0)
		r.user.line.SetErrorRate(0)

		// A sound line brings every data link back, and then loses nothing.
		for quiet := 0; quiet < 5; r.run(time.Second, nil) {
			if quiet++; !r.settled(len(ids)) {
				quiet = 0
			}
			if r.now > 3*time.Minute {
				t.Fatalf("it did not settle; the events are %v and %v", r.network.events, r.user.events)
			}
		}
		lost := r.accounts(r.network, r.user) + r.accounts(r.user, r.network)
		if failures := r.network.Count(port.Failures) + r.user.Count(port.Failures); !rough && lost+failures != 0 {
			t.Fatalf("slips alone lost %d PDUs, in %d failures", lost, failures)
		}
	})
}

// settled reports whether n data links are up with nothing queued, and asks for those that are not.
func (r *isdnRig) settled(n int) bool {
	done := true
	for i, e := range r.ends() {
		l := r.worker.links[i]
		d, _ := l.layer2.(*isdn)
		up := 0
		for id := range e.flows {
			if state := d.lapd.State(id); state == lapd.TEIAssigned && e == r.user {
				e.Command(port.Record{Kind: port.Establish, DLCI: id})
			} else if state == lapd.MultipleFrameEstablished && d.lapd.Queued(id) == 0 {
				up++
			}
		}
		done = done && up == n && l.cursor == l.limit
	}
	return done
}

func TestAMultipointTurnAllocatesNothing(t *testing.T) {
	r := newISDNRig(t, lapd.BasicMultipoint, 1, twoTEIs)
	r.establish(tei64, tei65)
	r.network.events, r.user.events = make([]isdnEvent, 0, 1000), make([]isdnEvent, 0, 1000)
	for _, e := range r.ends() {
		for tei := range lapd.GroupTEI + 1 {
			e.flow(lapd.DLCI{TEI: tei}).missing = make([]uint32, 0, 1000)
		}
	}
	each := func() { r.keepBusy(20) }
	allocations := testing.AllocsPerRun(1, func() {
		r.network.line.SetErrorRate(0.05) // the terminals are not heard, and lose their TEIs
		r.run(20*time.Second, each)
		r.network.line.SetErrorRate(0)
		r.run(20*time.Second, each)
	})
	removed := slices.ContainsFunc(r.network.events, func(e isdnEvent) bool { return e.kind == port.TEIRemoved })
	if pollsSpent := r.network.MDLErrorCount('I' - 'A'); allocations != 0 || !removed || pollsSpent == 0 {
		t.Errorf("%v allocations, with %d of MDL-ERROR I and the events %v", allocations, pollsSpent, r.network.events)
	}
}

// deafTo makes one terminal stop taking I frames, while it still answers polls.
type deafTo struct {
	layer2
	tei lapd.TEI
}

func (d deafTo) receive(now time.Duration, frame []byte) {
	if lapd.TEI(frame[1]>>1) != d.tei || frame[2]&1 != 0 {
		d.layer2.receive(now, frame)
	}
}

func TestAStuckTerminalHoldsUpAnotherOnlyForAWhile(t *testing.T) {
	r := newISDNRig(t, lapd.BasicMultipoint, 1, twoTEIs)
	r.establish(tei64, tei65)
	r.worker.links[1].layer2 = deafTo{r.worker.links[1].layer2, 64}
	for range 50 {
		r.network.offer(tei64, 20)
		r.network.offer(tei65, 20)
	}
	if r.run(4900*time.Millisecond, nil); r.user.flow(tei65).received != 26 {
		t.Fatalf("%d PDUs passed the full queue", r.user.flow(tei65).received)
	}
	r.run(2*time.Second, nil)
	r.told(r.network, isdnEvent{port.ReleaseIndication, lapd.CauseStalled, tei64})
	r.told(r.user, isdnEvent{port.ReleaseIndication, lapd.CauseDISC, tei64})
	if got, discarded := r.user.flow(tei65).received, r.network.Count(port.DiscardedAtLink); got != 50 || discarded != 50 {
		t.Errorf("the other terminal got %d PDUs, and %d were discarded; want 50 and 50", got, discarded)
	}
}

func TestAReleaseDiscardsOnlyItsOwnPDUs(t *testing.T) {
	r := newISDNRig(t, lapd.BasicMultipoint, 1, twoTEIs)
	r.establish(tei64, tei65)
	sound := r.worker.links[1].layer2
	r.worker.links[1].layer2 = deafTo{sound, 64}
	for range 50 {
		r.network.offer(tei64, 20)
		r.network.offer(tei65, 20)
	}
	r.network.Command(port.Record{Kind: port.Release, DLCI: tei64})
	r.network.Command(port.Record{Kind: port.Establish, DLCI: tei64})
	r.run(2*time.Second, nil)
	r.worker.links[1].layer2 = sound
	r.network.offer(tei64, 20)
	r.run(2*time.Second, nil)
	r.told(r.network, isdnEvent{port.ReleaseConfirm, lapd.CauseRequested, tei64}, isdnEvent{port.EstablishConfirm, lapd.CauseRequested, tei64})
	if own, other := r.user.flow(tei64), r.user.flow(tei65); own.received != 1 || own.next != 51 || other.received != 50 {
		t.Errorf("the released data link got %+v, and the other %+v", own, other)
	}
}

func TestEachDataLinksLastEventsSurviveAFullRing(t *testing.T) {
	r := newISDNRig(t, lapd.BasicMultipoint, 1, twoTEIs)
	r.establish(tei64, tei65)
	r.network.stalled = true
	command := func(kind port.Kind, id lapd.DLCI) {
		r.user.Command(port.Record{Kind: kind, DLCI: id})
		r.run(20*time.Millisecond, nil)
	}
	flap := func(times int) {
		for range times {
			command(port.Release, tei65)
			command(port.Establish, tei65)
		}
	}
	flap(r.worker.links[0].rings.Up.Size() / 16)
	command(port.Release, tei64)
	flap(10)
	r.user.offer(tei65, 20)
	r.run(3*time.Second, nil)
	r.network.stalled = false
	r.run(time.Second, nil)
	r.network.events = r.network.events[len(r.network.events)-3:]
	r.told(r.network, isdnEvent{port.ReleaseIndication, lapd.CauseDISC, tei64},
		isdnEvent{port.ReleaseIndication, lapd.CauseDISC, tei65}, isdnEvent{port.EstablishIndication, lapd.CauseSABME, tei65})
	if got := r.network.flow(tei65).received; got != 1 {
		t.Errorf("%d PDUs followed the events", got)
	}
}

func TestAnAlarmReleasesEachDataLink(t *testing.T) {
	r := newISDNRig(t, lapd.BasicMultipoint, 1, twoTEIs)
	r.establish(tei64, tei65)
	r.network.line.SetCut(true)
	r.run(2*time.Second, nil)
	if n := r.network.Count(port.Failures); n != 1 {
		t.Errorf("during the alarm, %d failures are counted", n)
	}
	r.network.line.SetCut(false)
	r.run(10*time.Second, nil)
	for _, e := range r.ends() {
		r.told(e, isdnEvent{port.ReleaseIndication, lapd.CauseLineDown, tei64}, isdnEvent{port.ReleaseIndication, lapd.CauseLineDown, tei65})
		if e.Count(port.Failures) != 1 || e.State() != port.LinkUp || !e.DChannel().Assigned(64) {
			t.Errorf("the %v side is in state %d, after %d failures", e.config.Side, e.State(), e.Count(port.Failures))
		}
	}
}

func TestACommandForAVanishedTEIIsAnswered(t *testing.T) {
	r := newISDNRig(t, lapd.BasicMultipoint, 1, asItIs)
	r.establish()
	r.network.Command(port.Record{Kind: port.Establish, DLCI: tei65})
	r.network.Command(port.Record{Kind: port.Release, DLCI: tei65})
	r.run(10*time.Millisecond, nil)
	r.told(r.network, isdnEvent{port.ReleaseIndication, lapd.CauseUnusedTEI, tei65}, isdnEvent{port.ReleaseConfirm, lapd.CauseRequested, tei65})
}

func TestARestartEndsWhatTheLastWorkerHad(t *testing.T) {
	r := newISDNRig(t, lapd.BasicMultipoint, 1, asItIs)
	r.establish(tei64)
	r.network.line, r.user.line = sim.New(sim.Config{})
	r.start()
	r.run(time.Second, nil)
	restarted := lapd.Cause(port.Restarted)
	for _, e := range r.ends() {
		r.told(e, isdnEvent{port.ReleaseIndication, restarted, tei64}, isdnEvent{port.TEIRemoved, restarted, tei64},
			isdnEvent{port.TEIAssigned, lapd.CauseRequested, tei64})
	}
}

// The user side refuses, as a standby D channel does.
func TestStateAndCountersOfARefusedLink(t *testing.T) {
	r := newISDNRig(t, lapd.Primary, 1, asItIs)
	r.establish(tei0)
	r.user.Command(port.Record{Kind: port.Release, Arg: port.On})
	r.run(10500*time.Millisecond, nil)
	r.told(r.network, isdnEvent{port.ReleaseIndication, lapd.CauseDISC, tei0})
	if e := r.network; e.DChannel().Count(port.FailedTries) != 10 || e.Count(port.Failures) != 1 || e.State() != port.LinkDown {
		t.Errorf("%d failed tries and %d failures, in state %d", e.DChannel().Count(port.FailedTries), e.Count(port.Failures), e.State())
	}
}

func TestAResetThatLayer3IsNotToldOfStillShows(t *testing.T) {
	r := newISDNRig(t, lapd.Primary, 1, asItIs)
	r.establish(tei0)
	r.worker.links[0].layer2.receive(r.now, []byte{0x02, 0x01, 0x0f}) // DM
	aligning := false
	for range 50 {
		r.run(2*time.Millisecond, nil)
		aligning = aligning || r.network.State() == port.LinkAligning
	}
	for e, want := range map[*isdnEnd]struct{ failures, code uint64 }{r.network: {1, 'E' - 'A'}, r.user: {0, 'F' - 'A'}} {
		r.told(e)
		if !aligning || e.State() != port.LinkUp || e.Count(port.Failures) != want.failures ||
			e.MDLErrorCount(int(want.code)) != 1 || e.DChannel().Count(port.Resets) != 1 {
			t.Errorf("the %v side is in state %d, after %d failures; seen aligning: %v", e.config.Side, e.State(), e.Count(port.Failures), aligning)
		}
	}
}
