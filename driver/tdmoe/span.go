package tdmoe

import (
	"cmp"
	"time"

	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/driver/internal/tdm"
)

const (
	defaultJitter   = 4 * time.Millisecond
	defaultRedAfter = time.Second
)

// span is one line's state. It does no I/O and reads no clock.
type span struct {
	*tdm.Batch
	status   driver.Status
	size     int // of a frame's samples
	redAfter time.Duration
	counter  uint16
	part
	jitter jitterBuffer
	cfg    SpanConfig
}

// part is what a span has of the Ethernet frame being sent.
type part struct {
	header  header
	samples []byte
}

func newSpan(cfg SpanConfig) *span {
	s := &span{
		cfg:      cfg,
		Batch:    tdm.NewBatch(cfg.Line),
		status:   driver.Status{Alarms: driver.Red},
		size:     cfg.Line.Timeslots() * tdm.Samples,
		redAfter: cmp.Or(cfg.RedAfter, defaultRedAfter),
	}
	s.jitter.wait, s.jitter.status = cmp.Or(cfg.Jitter, defaultJitter), &s.status
	return s
}

func (s *span) Status() *driver.Status { return &s.status }

func (s *span) red() bool { return s.status.Alarms&driver.Red != 0 }

// receive takes a sound frame, and reports whether it was in time.
func (s *span) receive(now time.Duration, f *Frame) bool {
	s.status.RxFrames++
	if !s.jitter.put(now, f.Counter, f.Samples) {
		return false
	}
	s.status.Alarms = 0
	if f.Yellow {
		s.status.Alarms = driver.Yellow
	}
	return true
}

// begin gives the channels what can be played, and room for due frames to send.
// It reports whether more could be played at once.
func (s *span) begin(now time.Duration, due int) (more bool) {
	if !s.red() && now-s.jitter.accepted >= s.redAfter {
		s.status.Alarms = driver.Red
		s.jitter.unlock()
	}
	ready := s.jitter.ready(now, tdm.MaxBatch)
	if ready == 0 && s.red() {
		// A dead line reads as ones, so that a frame it cut is aborted.
		s.Begin(due, due)
		for i := range due {
			s.Put(i, tdm.Ones[:])
		}
		return false
	}
	s.Begin(ready, due)
	for i := range ready {
		s.Put(i, s.jitter.take())
	}
	return s.jitter.ready(now, 1) > 0
}

// fill writes the span's part of the turn's i-th Ethernet frame to send.
func (s *span) fill(i int) {
	s.header.stamp(s.counter, s.red())
	s.counter++
	s.Get(i, s.samples)
}
