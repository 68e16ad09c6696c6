package m2pa

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/mtp2"
)

// TestMain makes the properties repeatable; -rapid.seed still overrides it.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "4165"); err != nil {
		panic(err)
	}
	m.Run()
}

const ms = time.Millisecond

var timers = config.PeerLink{T1: 45000 * ms, T2: 20000 * ms, T3: 1500 * ms, T4N: 800 * ms, T4E: 250 * ms, T6: 6000 * ms, T7: 1400 * ms,
	ProvingInterval: 100 * ms, Congestion: mtp2.Congestion{Onset: mtp2.Thresholds{40, 55, 70}, Abatement: mtp2.Thresholds{25, 45, 60}, Discard: mtp2.Thresholds{50, 65, 80}}}

var statusNames = []string{"data", "alignment", "proving", "emergency", "ready", "outage", "recovered", "busy", "unbusy", "oos"}

// end is a machine with all that surrounds it.
type end struct {
	*machine
	now     time.Duration
	streams [2][][]byte // sent, and not yet delivered
	trace   []string
	cause   error

	full, refuses bool // the association has no room; level 3 has none
	flushes       bool // at the end of an outage
	got, back     []string
}

func newEnd() *end {
	e := &end{}
	e.machine = newMachine(timers, e, e)
	return e
}

func (e *end) note(format string, args ...any) {
	e.trace = append(e.trace, fmt.Sprintf(format, args...))
}

// signed writes the number before 0 as -1.
func signed(s sequence) int { return int(s.plus(1)) - 1 }

func (e *end) room() bool { return !e.full }

func (e *end) changed(cause error)   { e.cause = cause }
func (e *end) refused(error, []byte) { e.note("refused") }

func (e *end) InService(time.Duration)    { e.note("IN") }
func (e *end) OutOfService(time.Duration) { e.note("OUT") }

func (e *end) RemoteOutage(_ time.Duration, out bool) { e.outageIs("RPO", out) }
func (e *end) LocalOutage(_ time.Duration, out bool)  { e.outageIs("LPO", out) }

func (e *end) outageIs(name string, out bool) {
	if e.note("%s=%t", name, out); !out && e.flushes {
		e.flush()
	}
}

func (e *end) Congestion(_ time.Duration, status, discard uint8) {
	e.note("LEVEL=%d/%d", status, discard)
}
func (e *end) BSN(_ time.Duration, n uint32, known bool) {
	e.note("BSN=%d/%t", signed(sequence(n)), known)
}
func (e *end) RetrievalComplete(_ time.Duration, ok bool)     { e.note("COMPLETE=%t", ok) }
func (e *end) Retrieved(_ time.Duration, msu []byte, _ uint8) { e.back = append(e.back, string(msu)) }

func (e *end) Receive(_ time.Duration, msu []byte, _ uint8) bool {
	if !e.refuses {
		e.got = append(e.got, string(msu))
	}
	return !e.refuses
}

// tap is an end as the machine's wire.
type tap struct{ *end }

func (w tap) send(stream uint16, b []byte) {
	w.streams[stream] = append(w.streams[stream], slices.Clone(b))
	if m, _ := parse(b); stream == statusStream {
		w.note("%s", statusNames[m.status])
	} else {
		w.note("%s(%d,%d)%s", statusNames[m.status], signed(m.fsn), signed(m.bsn), m.msu)
	}
}

// wait lets time pass, with a turn at each deadline and at no other time.
func (e *end) wait(d time.Duration) {
	until := e.now + d
	for turns := 0; e.deadline() <= until; turns++ {
		if e.now = max(e.now, e.deadline()); turns > 1e5 {
			panic("the deadline does not move")
		}
		e.turn(e.now)
	}
	e.now = until
}

// play runs a script, in which what follows ">" is all that the step makes the machine send, and tell level 3.
// A message on stream 1 is written name(FSN,BSN)MSU.
func (e *end) play(t *testing.T, script string) {
	t.Helper()
	for line := range strings.SplitSeq(script, ";") {
		steps, want, _ := strings.Cut(line, ">")
		e.trace = nil
		for step := range strings.FieldsSeq(steps) {
			e.do(step)
		}
		if e.wait(0); !slices.Equal(e.trace, strings.Fields(want)) {
			t.Fatalf("%s: got %s", strings.TrimSpace(line), e.trace)
		}
	}
}

func (e *end) do(step string) {
	var fsn, bsn int
	name, numbers, onData := strings.Cut(step, "(")
	numbers, msu, _ := strings.Cut(numbers, ")")
	if _, err := fmt.Sscanf(numbers, "%d,%d", &fsn, &bsn); err != nil {
		fsn, bsn = -1, -1
	}
	if s := slices.Index(statusNames, name); s >= 0 {
		m := message{status: status(s), fsn: sequence(0).plus(fsn), bsn: sequence(0).plus(bsn), msu: []byte(msu)}
		e.receive(e.now, map[bool]uint16{true: dataStream}[onData], m.append(nil))
		return
	}
	if d, err := time.ParseDuration(step); err == nil {
		e.wait(d)
		return
	}
	map[string]func(){
		"connect": func() { e.connected(e.now, tap{e}) }, "lose": func() { e.disconnected(errReplaced) },
		"start": func() { e.start(e.now, false) }, "hurry": func() { e.start(e.now, true) }, "stop": e.stop,
		"send": func() { e.send(e.now, []byte(msu), 0) }, "bsn": func() { e.tell(tellBSN) },
		"retrieve": func() { e.retrieve(uint32(sequence(0).plus(fsn)), onData) },
		"lpo":      func() { e.setOutage(!e.local) }, "flushes": func() { e.flushes = true },
		"refuses": func() { e.refuses = !e.refuses }, "full": func() { e.full = !e.full },
		"v2": func() { e.receive(e.now, 0, unhex("02000b02 00000014 00000000 00000000 00000001")) },
	}[name]()
}

// aligns brings a link into service.
const aligns = "connect hurry > oos alignment; emergency > emergency; ready 250ms > emergency emergency ready IN;"
