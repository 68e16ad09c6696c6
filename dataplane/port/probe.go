package port

import (
	"math/bits"
	"sync/atomic"
	"time"
)

const (
	// Probes is how many can run at once.
	Probes = 64
	// MaxPattern is the longest that a probe can send.
	MaxPattern    = 1 << 15
	probeRingSize = 256 << 10 // half a second of an E1
)

// Timeslots is a set of a span's timeslots. Bit 1 is the first.
type Timeslots uint32

// Has reports whether a timeslot is in the set.
func (t Timeslots) Has(timeslot int) bool { return t>>timeslot&1 != 0 }

// List returns the timeslots in order.
func (t Timeslots) List() (all []int) {
	for ; t != 0; t &= t - 1 {
		all = append(all, bits.TrailingZeros32(uint32(t)))
	}
	return all
}

// ProbeOrder says what a probe is to do.
type ProbeOrder struct {
	SpanSlot int // see [Port.SpanSlot]
	// Free is timeslots without a link, to be opened and heard. Pattern is sent over and over on those of Sending.
	Free, Sending Timeslots
	Pattern       []byte
	// Links has the span's links heard too, where their octets pass through the worker, and keeps their frames for [Port.RecentFrames].
	Links bool
}

// ProbeState is how far the dataplane has come with an order.
type ProbeState uint8

// The states.
const (
	ProbeWaiting ProbeState = iota
	ProbeRunning
	ProbeEnded
)

// Probe carries the raw octets of a span's timeslots to the control plane, and a pattern the other way. The control plane
// calls Order, Renew for as long as it wants more, and Cancel. A probe that is not renewed ends, so none outlives its process.
type Probe struct {
	serial  atomic.Uint32 // of the order
	answer  atomic.Uint32 // that serial, above a ProbeState
	until   atomic.Int64
	span    atomic.Uint32
	free    atomic.Uint32
	sending atomic.Uint32
	links   atomic.Uint32
	length  atomic.Uint32
	opened  atomic.Uint32
	_       [cacheLine - 40]byte
	ring    indices
	pattern [MaxPattern]byte
	octets  [probeRingSize]byte
}

// Probe returns one of the [Probes].
func (p *Port) Probe(number int) *Probe { return &p.probes[number] }

// SpanSlot is the same in every view for as long as the span stays open.
func (p *Port) SpanSlot(span int) int { return p.layout.SpanSlots[span] }

const serialMask = 1<<24 - 1

// Order replaces whatever the probe did, and returns the reader of what it hears.
func (p *Probe) Order(o ProbeOrder) *ProbeReader {
	p.span.Store(uint32(o.SpanSlot))
	p.free.Store(uint32(o.Free))
	p.sending.Store(uint32(o.Sending))
	p.links.Store(uint32(Switch(o.Links)))
	p.length.Store(uint32(copy(p.pattern[:], o.Pattern)))
	r := &ProbeReader{newDrain(&p.ring, p.octets[:]), uint16(p.serial.Load() + 1)}
	p.Renew()
	p.serial.Add(1)
	return r
}

// Renew keeps the probe running for two seconds more.
func (p *Probe) Renew() { p.until.Store(int64(Clock() + 2*time.Second)) }

// Cancel asks for its end.
func (p *Probe) Cancel() { p.until.Store(0) }

// State is that of the last order. Once it runs, opened is those of its free timeslots that the driver gave.
func (p *Probe) State() (state ProbeState, opened Timeslots) {
	if answer := p.answer.Load(); answer>>8 == p.serial.Load()&serialMask {
		return ProbeState(answer), Timeslots(p.opened.Load())
	}
	return ProbeWaiting, 0
}

// Wanted is for the dataplane: the serial of the last order, and whether that still stands.
func (p *Probe) Wanted() (serial uint32, wanted bool) {
	return p.serial.Load(), time.Duration(p.until.Load()) > Clock()
}

// Ordered is for the dataplane. The pattern stays in the shared memory.
func (p *Probe) Ordered() ProbeOrder {
	return ProbeOrder{SpanSlot: int(p.span.Load()), Free: Timeslots(p.free.Load()), Sending: Timeslots(p.sending.Load()),
		Links: p.links.Load() != 0, Pattern: p.pattern[:min(p.length.Load(), MaxPattern)]}
}

// Answer is for the dataplane.
func (p *Probe) Answer(serial uint32, state ProbeState, opened Timeslots) {
	p.opened.Store(uint32(opened))
	p.answer.Store(serial<<8 | uint32(state))
}

// ProbeWriter is the worker's end of a probe.
type ProbeWriter struct {
	ring   Writer
	serial uint16
	gaps   Timeslots // those whose last octets found no room
}

// Writer returns that end, for an order. Only one may be in use.
func (p *Probe) Writer(serial uint32) ProbeWriter {
	return ProbeWriter{ring: newWriter(&p.ring, p.octets[:]), serial: uint16(serial)}
}

// Write takes what a timeslot received. The reader sees it after Publish.
func (w *ProbeWriter) Write(timeslot int, octets []byte) {
	for len(octets) > 0 {
		n, record := min(len(octets), MaxPayload), Record{Kind: Data, Arg: uint8(timeslot), Value: w.serial}
		if record.Payload = octets[:n]; w.gaps.Has(timeslot) {
			record.Kind = Void
		}
		if w.gaps &^= 1 << timeslot; !w.ring.Push(record, 0) {
			w.gaps |= 1 << timeslot
		}
		octets = octets[n:]
	}
}

// Publish shows the reader all that was written.
func (w *ProbeWriter) Publish() { w.ring.Publish() }

// ProbeReader is the control plane's end of a probe.
type ProbeReader struct {
	drain
	serial uint16
}

// Heard is a run of a timeslot's octets. Those of a link with several timeslots come as its first one's.
type Heard struct {
	Timeslot int // from 0 to 31
	Octets   []byte
	// Gap says that octets before these were lost, as the reader was too slow.
	Gap bool
}

// Next returns the next run, which is valid until the next call, or false if there is none yet.
func (r *ProbeReader) Next() (Heard, bool) {
	for {
		record, found := r.next()
		if !found || record.Value == r.serial {
			return Heard{int(record.Arg % 32), record.Payload, record.Kind == Void}, found
		}
	}
}
