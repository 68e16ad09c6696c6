package dataplane

import (
	"cmp"
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/driver/sim"
	"github.com/spangate/spangate/hdlc"
	"github.com/spangate/spangate/lapd"
	"github.com/spangate/spangate/mtp2"
)

// tester is what testing.T and rapid.T share.
type tester interface {
	Helper()
	Fatalf(format string, args ...any)
	Cleanup(func())
}

// rig is one worker with both ends of a simulated line, on a virtual clock. The test is their control plane.
type rig struct {
	t      tester
	port   *port.Port
	worker *Worker
	config Config
	now    time.Duration
	a, b   *terminal
}

// terminal is one end of the link.
type terminal struct {
	port.ControlSide
	line           *sim.End
	stalled        bool // the control plane takes nothing
	sent, received uint32
	events         []port.Record
	retrieved      []uint32      // the numbers of the MSUs that the link gave back
	congestion     []port.Record // apart from the other events, as any test under load draws them
	pdu            [mtp2.MaxMSU]byte
}

type protocol struct {
	name string
	isdn bool
	rate hdlc.Rate

	ss7       *mtp2.Config // ITU if nil
	line      driver.Line
	timeslots int // all of the line's, or 0 for one
}

var (
	ss7At64   = protocol{name: "mtp2"}
	dChannel  = protocol{name: "lapd", isdn: true}
	protocols = []protocol{ss7At64, dChannel, {name: "mtp2 at 56", rate: hdlc.Rate56}}
)

func eachProtocol(t *testing.T, test func(*testing.T, *rig)) {
	for _, p := range protocols {
		t.Run(p.name, func(t *testing.T) { test(t, newRig(t, p, 1)) })
	}
}

// newRig returns with the link up.
func newRig(t tester, p protocol, seed uint64) *rig {
	t.Helper()
	ss7 := cmp.Or(p.ss7, new(mtp2.ITU()))
	shared, err := port.Create(port.Layout{Workers: 1, Spans: 2, Links: slices.Repeat([]port.LinkLayout{{Timeslots: p.timeslots, LongDelay: ss7.PCR}}, 2)})
	if err != nil {
		t.Fatalf("%v", err)
	}
	t.Cleanup(func() { _ = shared.Close() })
	near, far := sim.New(sim.Config{Line: p.line, Seed: seed})
	r := &rig{t: t, port: shared,
		a: &terminal{ControlSide: shared.ControlSide(0), line: near}, b: &terminal{ControlSide: shared.ControlSide(1), line: far}}
	cfg := Config{Port: shared, Hold: 5 * time.Second}
	for i, end := range []*terminal{r.a, r.b} {
		link := Link{Number: i, Timeslot: 16, Rate: p.rate, MTP2: ss7}
		if p.timeslots > 0 {
			link.Timeslot, link.Timeslots = 1, p.timeslots
		}
		if p.isdn {
			link.MTP2, link.LAPD = nil, new(lapd.PrimaryRate(lapd.Side(i)))
		} else {
			end.Command(port.Record{Kind: port.Emergency, Arg: port.On})
			end.Command(port.Record{Kind: port.Establish})
		}
		cfg.Devices = append(cfg.Devices, Device{Device: end.line, Spans: []Span{{Number: i, Span: end.line, Links: []Link{link}}}})
	}
	r.config = cfg
	if r.worker, err = NewWorker(cfg); err != nil {
		t.Fatalf("%v", err)
	}
	for _, d := range r.worker.devices {
		d.slack = 0 // so that a fault begins and ends in the very millisecond
	}
	r.run(ss7.T4E+500*time.Millisecond, 0)
	r.is(port.LinkUp)
	r.a.events, r.b.events = nil, nil
	return r
}

// run lets time pass, with each end offering a PDU of some size every 10 ms; 0 offers none.
func (r *rig) run(d time.Duration, size int) {
	for end := r.now + d; r.now < end; r.now += time.Millisecond {
		if size > 0 && r.now%(10*time.Millisecond) == 0 {
			r.a.offer(size)
			r.b.offer(size)
		}
		r.worker.turn(r.now)
		r.a.take(r.t)
		r.b.take(r.t)
	}
}

func (e *terminal) offer(size int) {
	binary.BigEndian.PutUint32(e.pdu[:], e.sent)
	e.pdu[size-1] = e.pdu[3]
	if e.Send(port.Record{Kind: port.Data, Payload: e.pdu[:size]}) {
		e.sent++
	}
}

func (e *terminal) take(t tester) {
	for !e.stalled && e.Up.Tail() != e.Up.Head() {
		rec, next := e.Up.Read(e.Up.Tail(), e.Up.Head())
		switch event := (port.Record{Kind: rec.Kind, Arg: rec.Arg, Value: rec.Value}); rec.Kind {
		case port.Data:
			if n := binary.BigEndian.Uint32(rec.Payload); n != e.received || rec.Payload[len(rec.Payload)-1] != byte(n) {
				t.Fatalf("got PDU %x, want number %d", rec.Payload, e.received)
			}
			e.received++
		case port.Retrieved:
			e.retrieved = append(e.retrieved, binary.BigEndian.Uint32(rec.Payload))
		case port.Congestion:
			e.congestion = append(e.congestion, event)
		default:
			e.events = append(e.events, event)
		}
		e.Up.Release(next)
	}
}

func (r *rig) is(want port.LinkState) {
	r.t.Helper()
	if a, b := r.a.State(), r.b.State(); a != want || b != want {
		r.t.Fatalf("at %v the ends are in states %d and %d, want %d; events %v and %v", r.now, a, b, want, r.a.events, r.b.events)
	}
}

// drains checks that everything sent arrives, and that the link never failed.
func (r *rig) drains() {
	r.t.Helper()
	r.run(15*time.Second, 0)
	for _, way := range [][2]*terminal{{r.a, r.b}, {r.b, r.a}} {
		from, to := way[0], way[1]
		if from.sent == 0 || to.received != from.sent || from.Count(port.Failures) != 0 ||
			from.Count(port.TxPDUs) != uint64(from.sent) || to.Count(port.RxPDUs) != uint64(from.sent) {
			r.t.Fatalf("sent %d and received %d, counted as %d and %d; events %v",
				from.sent, to.received, from.Count(port.TxPDUs), to.Count(port.RxPDUs), from.events)
		}
	}
}

func (r *rig) told(e *terminal, want ...port.Record) {
	r.t.Helper()
	if !slices.EqualFunc(e.events, want, func(a, b port.Record) bool { return a.Kind == b.Kind && a.Arg == b.Arg }) {
		r.t.Fatalf("at %v the events are %v, want %v", r.now, e.events, want)
	}
	e.events = nil
}
