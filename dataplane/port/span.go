package port

import (
	"bytes"
	"encoding/binary"
	"runtime"
	"sync/atomic"
	"time"
)

// Alarms is a set of a span's layer 1 faults. A span with none is up.
type Alarms uint32

// The alarms.
const (
	Red          Alarms = 1 << iota // nothing usable arrives from the far end
	Yellow                          // the far end reports that nothing usable arrives from us
	Blue                            // all ones arrive
	LossOfSignal                    // no pulses arrive
	Loopback                        // the port is looped for maintenance
)

// Names lists the alarms of the set. It is never nil.
func (a Alarms) Names() []string {
	names := []string{}
	for i, name := range []string{"red", "yellow", "blue", "los", "loopback"} {
		if a&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	return names
}

// SpanCounter names a counter of a span. A frame is the driver's unit of transfer.
type SpanCounter uint8

// The counters of a span.
const (
	RxFrames SpanCounter = iota
	TxFrames
	LostFrames
	LateFrames
	DamagedFrames
	UnsentFrames
	Slips
	CRCErrors
	FramingErrors
	CodeViolations
	Overruns
	Underruns
	spanCounters = iota
)

// Span is the state and counters of a span. The dataplane writes it, and any process may read it.
type Span struct {
	counters [spanCounters]atomic.Uint64
	alarms   atomic.Uint32
	slipped  [3]atomic.Int64 // when it last did, by Clock; the latest first
	io       [16]byte
	serial   atomic.Uint32 // odd while the remark is being written
	fault    atomic.Bool
	remark   [remarkSize / 8]atomic.Uint64
}

const remarkSize = 6*cacheLine - 24

// Alarms returns the alarms that stand.
func (s *Span) Alarms() Alarms { return Alarms(s.alarms.Load()) }

// SetAlarms replaces them.
func (s *Span) SetAlarms(a Alarms) { s.alarms.Store(uint32(a)) }

// Count reads a counter.
func (s *Span) Count(c SpanCounter) uint64 { return s.counters[c].Load() }

// Add adds to a counter.
func (s *Span) Add(c SpanCounter, n uint64) { raise(&s.counters[c], n) }

// AddSlips adds to [Slips], and notes the time.
func (s *Span) AddSlips(n uint64) {
	s.slipped[2].Store(s.slipped[1].Load())
	s.slipped[1].Store(s.slipped[0].Load())
	s.slipped[0].Store(int64(Clock()))
	s.Add(Slips, n)
}

// SlipAges says how long ago slips were last counted, up to three times, the latest first.
func (s *Span) SlipAges() (ages []time.Duration) {
	for i := range s.slipped {
		if at := s.slipped[i].Load(); at != 0 {
			ages = append(ages, Clock()-time.Duration(at))
		}
	}
	return ages
}

// IO returns the name of the mechanism that carries the span.
func (s *Span) IO() string { return text(s.io[:]) }

// SetIO is called once, when the span is opened. It keeps 16 bytes.
func (s *Span) SetIO(name string) { clear(s.io[copy(s.io[:], name):]) }

// Remark returns what the driver has to say: how the span works or, if fault is true, why it cannot.
func (s *Span) Remark() (remark string, fault bool) {
	var field [remarkSize]byte
	// The tries are bounded, as a dataplane may die while it writes.
	for range 100 {
		serial := s.serial.Load()
		for i := range s.remark {
			binary.LittleEndian.PutUint64(field[8*i:], s.remark[i].Load())
		}
		if fault = s.fault.Load(); serial%2 == 0 && serial == s.serial.Load() {
			return text(field[:]), fault
		}
		runtime.Gosched()
	}
	return "", false
}

// RemarkSerial changes whenever the remark is set.
func (s *Span) RemarkSerial() uint32 { return s.serial.Load() }

// SetRemark replaces the remark. It keeps 360 bytes, and allocates nothing.
func (s *Span) SetRemark(remark []byte, fault bool) {
	var field [remarkSize]byte
	copy(field[:], remark)
	serial := s.serial.Load() | 1
	s.serial.Store(serial)
	for i := range s.remark {
		s.remark[i].Store(binary.LittleEndian.Uint64(field[8*i:]))
	}
	s.fault.Store(fault)
	s.serial.Store(serial + 1)
}

func text(field []byte) string { return string(bytes.TrimRight(field, "\x00")) }
