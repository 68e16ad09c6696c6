package dataplane

import (
	"slices"
	"testing"
	"time"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/hdlc"
	"github.com/spangate/spangate/mtp2"
)

func withPCR(c mtp2.Config) *mtp2.Config {
	c.PCR = true
	return &c
}

var (
	highSpeed = protocol{name: "high speed", ss7: new(mtp2.ITUHighSpeed(31)), timeslots: 31}
	ss7Kinds  = []protocol{ss7At64, highSpeed,
		{name: "pcr", ss7: withPCR(mtp2.ITU())},
		{name: "high speed pcr on a T1", ss7: withPCR(mtp2.ITUHighSpeed(24)), line: driver.T1, timeslots: 24},
		{name: "ttc at 48", ss7: new(mtp2.TTC()), rate: hdlc.Rate48},
	}
)

func eachSS7Kind(t *testing.T, test func(*testing.T, protocol)) {
	for _, p := range ss7Kinds {
		t.Run(p.name, func(t *testing.T) { test(t, p) })
	}
}

// ask gives a command, and leaves only the events that it draws.
func (r *rig) ask(e *terminal, command port.Record) {
	e.events = nil
	e.Command(command)
	r.run(5*time.Millisecond, 0)
}

func (r *rig) bsnt(e *terminal) uint16 {
	r.t.Helper()
	r.ask(e, port.Record{Kind: port.RetrieveBSN})
	events := e.events
	r.told(e, port.Record{Kind: port.BSNConfirm, Arg: port.On})
	return events[0].Value
}

var retrievalDone = []port.Record{{Kind: port.RetrievalConfirm, Arg: port.On}, {Kind: port.RetrievalComplete}}

// gaveBack checks that an end has retrieved exactly its MSUs from one on.
func (r *rig) gaveBack(e *terminal, first uint32) {
	r.t.Helper()
	var want []uint32
	for n := first; n < e.sent; n++ {
		want = append(want, n)
	}
	if !slices.Equal(e.retrieved, want) || e.Count(port.RetrievedPDUs) != uint64(len(want)) || e.Occupancy() != 0 {
		r.t.Fatalf("retrieved %v, counted as %d, leaving %d%%; want %d to %d", e.retrieved, e.Count(port.RetrievedPDUs), e.Occupancy(), first, e.sent-1)
	}
}

// changesOver checks that what each end of a failed link did not deliver, it gives back.
func (r *rig) changesOver() {
	r.t.Helper()
	r.is(port.LinkDown)
	for _, way := range [][2]*terminal{{r.a, r.b}, {r.b, r.a}} {
		from, to := way[0], way[1]
		r.ask(from, port.Record{Kind: port.Retrieve, Arg: port.On, Value: r.bsnt(to)})
		r.told(from, retrievalDone...)
		r.gaveBack(from, to.received)
	}
}

func TestEveryKindOfLinkAllocatesNothing(t *testing.T) {
	eachSS7Kind(t, func(t *testing.T, p protocol) {
		r := newRig(t, p, 1)
		for _, e := range []*terminal{r.a, r.b} {
			e.events, e.congestion, e.retrieved = make([]port.Record, 0, 16), make([]port.Record, 0, 16), make([]uint32, 0, 1000)
		}
		r.run(time.Second, 30)
		first := true // AllocsPerRun warms up with one call
		allocs := testing.AllocsPerRun(1, func() {
			if r.run(time.Second, 30); !first {
				r.a.line.SetCut(true)
				r.run(2*time.Second, 30)
				r.a.Command(port.Record{Kind: port.Retrieve})
				r.run(time.Second, 0)
			}
			first = false
		})
		if allocs != 0 || len(r.a.retrieved) == 0 {
			t.Errorf("%v allocations, with %d MSUs retrieved", allocs, len(r.a.retrieved))
		}
	})
}

func TestRetrievalWaitsForRoom(t *testing.T) {
	r := newRig(t, ss7At64, 1)
	r.a.stalled = true
	r.run(3*time.Second, 70) // Up fills
	r.b.line.SetCut(true)
	r.run(time.Second, 70) // and so does Down
	r.a.Command(port.Record{Kind: port.Retrieve, Arg: port.On, Value: r.bsnt(r.b)})
	r.a.Command(port.Record{Kind: port.Establish}) // it would discard them, so it must wait its turn
	r.run(10*time.Second, 0)
	if n := r.a.Count(port.RetrievedPDUs); n != 0 || r.a.Occupancy() < 90 {
		t.Fatalf("%d retrieved into a full ring, and %d%% left", n, r.a.Occupancy())
	}
	r.a.stalled = false
	r.run(time.Second, 0)
	r.gaveBack(r.a, r.b.received)
	if r.a.State() != port.LinkAligning {
		t.Error("the command behind the retrieval was not carried out")
	}
}

func TestRetrievalThatCannotBeExact(t *testing.T) {
	refused := port.Record{Kind: port.RetrievalConfirm}
	r := newRig(t, ss7At64, 1)
	r.run(time.Second, 30)
	r.ask(r.a, port.Record{Kind: port.RetrieveBSN})
	r.told(r.a, port.Record{Kind: port.BSNConfirm})
	r.ask(r.a, port.Record{Kind: port.Retrieve})
	r.told(r.a, refused)

	r.b.line.SetCut(true)
	r.run(500*time.Millisecond, 30)
	r.ask(r.a, port.Record{Kind: port.Retrieve, Arg: port.On, Value: r.bsnt(r.b) - 10})
	r.told(r.a, refused)

	// With no FSN, as in emergency changeover, only what was never sent comes back.
	r.ask(r.a, port.Record{Kind: port.Retrieve})
	r.told(r.a, retrievalDone...)
	sent := r.a.Count(port.TxPDUs)
	if r.gaveBack(r.a, uint32(sent)); r.a.Count(port.DiscardedAtLink) != sent-uint64(r.b.received) {
		t.Errorf("%d sent, %d received and %d discarded", sent, r.b.received, r.a.Count(port.DiscardedAtLink))
	}
}

func TestNothingIsRetrievedAfterARestart(t *testing.T) {
	r := newRig(t, ss7At64, 1)
	r.a.offer(200)
	r.run(10*time.Millisecond, 0)
	w, err := NewWorker(Config{Port: r.port, Devices: []Device{{Device: r.a.line,
		Spans: []Span{{Span: r.a.line, Links: []Link{{Timeslot: 1, MTP2: new(mtp2.ITU())}}}}}}})
	if err != nil {
		t.Fatal(err)
	}
	r.worker = w
	r.ask(r.a, port.Record{Kind: port.Retrieve})
	r.told(r.a, port.Record{Kind: port.ReleaseIndication, Arg: port.Restarted}, port.Record{Kind: port.RetrievalConfirm})
}

func TestFlushInServiceSparesWhatIsOnItsWay(t *testing.T) {
	r := newRig(t, ss7At64, 1)
	for range 20 {
		r.a.offer(200)
	}
	r.run(60*time.Millisecond, 0)
	r.ask(r.a, port.Record{Kind: port.Flush})
	r.told(r.a, port.Record{Kind: port.Done})
	r.a.sent = uint32(r.a.Count(port.TxPDUs))
	discarded := 20 - uint64(r.a.sent)
	r.a.offer(200) // behind those that were discarded
	r.b.offer(200)
	r.ask(r.a, port.Record{Kind: port.ClearRTB})
	r.told(r.a, port.Record{Kind: port.Refused})
	if r.drains(); discarded < 15 || r.a.Count(port.DiscardedAtLink) != discarded || r.a.Occupancy() != 0 {
		t.Errorf("%d discarded, want %d; %d%% left", r.a.Count(port.DiscardedAtLink), discarded, r.a.Occupancy())
	}
}

func TestCongestionIsAnnouncedOnChangeAndNotTooOften(t *testing.T) {
	cfg := mtp2.ANSI()
	cfg.Congestion.Discard = mtp2.Thresholds{50, 65, 90}
	r := newRig(t, protocol{ss7: &cfg}, 1)
	announced := func(want ...levels) {
		t.Helper()
		if !slices.EqualFunc(r.a.congestion, want, func(got port.Record, v levels) bool {
			return got.Arg == uint8(v.status) && got.Value == uint16(v.discard)
		}) {
			t.Fatalf("at %v, %d%% full: announced %v, want %v", r.now, r.a.Occupancy(), r.a.congestion, want)
		}
		r.a.congestion = nil
	}
	fillTo := func(percent int) {
		for r.a.Occupancy() < percent {
			r.a.offer(56)
		}
		r.run(time.Millisecond, 0)
	}
	r.b.Command(port.Record{Kind: port.Busy, Value: uint16(mtp2.BusyDiscard)})
	for _, percent := range []int{40, 41, 42, 51, 56, 71, 91} {
		fillTo(percent)
	}
	announced(levels{1, 0}, levels{2, 1}, levels{3, 2}) // a new discard status alone has to wait
	r.run(congestionPause, 0)
	announced(levels{3, 3})

	r.ask(r.a, port.Record{Kind: port.Audit})
	r.told(r.a, port.Record{Kind: port.EstablishConfirm}, port.Record{Kind: port.Done})
	announced(levels{3, 3})

	r.b.Command(port.Record{Kind: port.Busy})
	r.b.offer(20)
	var last time.Duration
	for r.a.Congestion() != 0 {
		if r.run(time.Millisecond, 0); len(r.a.congestion) > 0 {
			if r.now-last < congestionPause {
				t.Fatalf("announcements at %v and %v", last, r.now)
			}
			last, r.a.congestion = r.now, nil
		}
	}
	r.drains()
	if announced(); r.a.Count(port.CongestionSpells) != 1 {
		t.Errorf("%d spells", r.a.Count(port.CongestionSpells))
	}
}

func TestCongestionAcceptDeliversAndDiscardDoesNot(t *testing.T) {
	for busy, want := range map[mtp2.Busy]uint32{mtp2.BusyAccept: 1, mtp2.BusyDiscard: 0} {
		r := newRig(t, ss7At64, 1)
		r.ask(r.b, port.Record{Kind: port.Busy, Value: uint16(busy)})
		r.a.offer(200)
		r.b.offer(200)
		r.run(4*time.Second, 0) // longer than T7, which only SIB can put off
		if r.is(port.LinkUp); r.b.received != want || r.a.Occupancy() == 0 {
			t.Errorf("busy %d: %d delivered, %d%% unacknowledged", busy, r.b.received, r.a.Occupancy())
		}
		r.b.Command(port.Record{Kind: port.Busy})
		r.drains()
	}
}
