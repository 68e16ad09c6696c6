package port

import (
	"bytes"
	"sync/atomic"
)

// Alarms is a set of a span's layer 1 faults. A span with none is up.
type Alarms uint32

// The alarms.
const (
	Red    Alarms = 1 << iota // nothing usable arrives from the far end
	Yellow                    // the far end reports that nothing usable arrives from us
)

// Names lists the alarms of the set. It is never nil.
func (a Alarms) Names() []string {
	names := []string{}
	for i, name := range []string{"red", "yellow"} {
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
	spanCounters = iota
)

// Span is the state and counters of a span. The dataplane writes it, and any process may read it.
type Span struct {
	counters [spanCounters]atomic.Uint64
	alarms   atomic.Uint32
	_        [cacheLine - 4 - 8*spanCounters]byte
	io       [16]byte
	detail   [240]byte
}

// Alarms returns the alarms that stand.
func (s *Span) Alarms() Alarms { return Alarms(s.alarms.Load()) }

// SetAlarms replaces them.
func (s *Span) SetAlarms(a Alarms) { s.alarms.Store(uint32(a)) }

// Count reads a counter.
func (s *Span) Count(c SpanCounter) uint64 { return s.counters[c].Load() }

// Add adds to a counter.
func (s *Span) Add(c SpanCounter, n uint64) { s.counters[c].Add(n) }

// IO returns the name of the mechanism that carries the span, and a remark on it.
func (s *Span) IO() (name, detail string) { return text(s.io[:]), text(s.detail[:]) }

// SetIO is called once, when the span is opened. It keeps 16 and 240 bytes.
func (s *Span) SetIO(name, detail string) {
	clear(s.io[copy(s.io[:], name):])
	clear(s.detail[copy(s.detail[:], detail):])
}

func text(field []byte) string { return string(bytes.TrimRight(field, "\x00")) }
