package dataplane

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/driver/sim"
	"github.com/spangate/spangate/lapd"
)

// isdnRig is one worker with both ends of a D channel, on a virtual clock. The
// test is their layer 3, and the PDUs of each data link are the numbers from 0 up.
type isdnRig struct {
	t             tester
	port          *port.Port
	worker        *Worker
	now           time.Duration
	network, user *isdnEnd
}

type isdnEnd struct {
	port.ControlSide
	line    *sim.End
	config  lapd.Config
	stalled bool // it takes nothing from its ring
	flows   map[lapd.DLCI]*isdnFlow
	events  []isdnEvent
	pdu     [260]byte
}

// isdnFlow is one end of a data link.
type isdnFlow struct {
	up       bool
	sent     uint32
	excused  uint32   // the loss of any PDU below this was indicated
	next     uint32   // no PDU below this may still arrive
	missing  []uint32 // those that were passed over
	received uint64
}

func newISDNRig(t tester, access lapd.Access, seed uint64, tune func(*lapd.Config)) *isdnRig {
	t.Helper()
	shared, err := port.Create(port.Layout{Workers: 1, Spans: 2, Links: make([]port.LinkLayout, 2)})
	if err != nil {
		t.Fatalf("%v", err)
	}
	t.Cleanup(func() { _ = shared.Close() })
	near, far := sim.New(sim.Config{Seed: seed})
	end := func(side lapd.Side, line *sim.End) *isdnEnd {
		e := &isdnEnd{ControlSide: shared.ControlSide(int(side)), line: line, config: lapd.Defaults(access, side), flows: map[lapd.DLCI]*isdnFlow{}}
		e.config.Seed = seed | 1
		tune(&e.config)
		return e
	}
	r := &isdnRig{t: t, port: shared, network: end(lapd.Network, near), user: end(lapd.User, far)}
	r.start()
	return r
}

func (r *isdnRig) ends() [2]*isdnEnd { return [2]*isdnEnd{r.network, r.user} }

// start runs a new worker on the same shared memory, as after a crash.
func (r *isdnRig) start() {
	r.t.Helper()
	cfg := Config{Port: r.port}
	for i, e := range r.ends() {
		link := Link{Number: i, Timeslot: 16, LAPD: &e.config}
		cfg.Devices = append(cfg.Devices, Device{Device: e.line, Spans: []Span{{Number: i, Span: e.line, Links: []Link{link}}}})
	}
	var err error
	if r.worker, err = NewWorker(cfg); err != nil {
		r.t.Fatalf("%v", err)
	}
}

// run lets time pass, and calls each, if there is one, every 20 ms.
func (r *isdnRig) run(d time.Duration, each func()) {
	for end := r.now + d; r.now < end; r.now += 2 * time.Millisecond {
		if each != nil && r.now%(20*time.Millisecond) == 0 {
			each()
		}
		r.worker.turn(r.now)
		r.network.take(r.t)
		r.user.take(r.t)
	}
}

func (e *isdnEnd) flow(id lapd.DLCI) *isdnFlow {
	if e.flows[id] == nil {
		e.flows[id] = &isdnFlow{}
	}
	return e.flows[id]
}

func (e *isdnEnd) offer(id lapd.DLCI, size int) {
	f := e.flow(id)
	binary.BigEndian.PutUint32(e.pdu[:], f.sent)
	if e.Send(port.Record{Kind: port.Data, DLCI: id, Payload: e.pdu[:size]}) {
		f.sent++
	}
}

func (e *isdnEnd) take(t tester) {
	for !e.stalled && e.Up.Tail() != e.Up.Head() {
		record, next := e.Up.Read(e.Up.Tail(), e.Up.Head())
		if f := e.flow(record.DLCI); record.Kind == port.Data {
			n := binary.BigEndian.Uint32(record.Payload)
			if n < f.next || !f.up {
				t.Fatalf("%v got PDU %d after %d; established: %v", record.DLCI, n, f.next-1, f.up)
			}
			for ; f.next < n; f.next++ {
				f.missing = append(f.missing, f.next)
			}
			f.next++
			f.received++
		} else {
			event := isdnEvent{record.Kind, lapd.Cause(record.Arg), record.DLCI}
			e.events = append(e.events, event)
			if !event.aboutTEI() {
				f.up, f.excused = !event.ends(), f.sent
			}
		}
		e.Up.Release(next)
	}
}

func (r *isdnRig) told(e *isdnEnd, want ...isdnEvent) {
	r.t.Helper()
	if !slices.Equal(e.events, want) {
		r.t.Fatalf("at %v the %v side's events are %v, want %v", r.now, e.config.Side, e.events, want)
	}
	e.events = nil
}

// establish has the user side establish some data links, and forgets the events so far.
func (r *isdnRig) establish(ids ...lapd.DLCI) {
	r.t.Helper()
	r.run(3*time.Second, nil)
	for _, id := range ids {
		r.user.Command(port.Record{Kind: port.Establish, DLCI: id})
	}
	r.run(100*time.Millisecond, nil)
	for _, e := range r.ends() {
		if got := slices.Collect(e.DChannel().Established()); !slices.Equal(got, ids) || e.State() != port.LinkUp {
			r.t.Fatalf("the %v side is in state %d, and has established %v; want %v", e.config.Side, e.State(), got, ids)
		}
		e.events = nil
	}
}
