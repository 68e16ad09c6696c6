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
	out      []byte // the Ethernet frame being sent
	jitter   jitterBuffer
}

func newSpan(cfg SpanConfig, local [6]byte) *span {
	s := &span{
		Batch:    tdm.NewBatch(cfg.Line),
		status:   driver.Status{Alarms: driver.Red},
		size:     cfg.Line.Timeslots() * tdm.Samples,
		redAfter: cmp.Or(cfg.RedAfter, defaultRedAfter),
		out:      idleFrame(newAddress(cfg.Peer, local, cfg.Subaddress), cfg.Line.Timeslots()),
	}
	s.jitter.wait, s.jitter.status = cmp.Or(cfg.Jitter, defaultJitter), &s.status
	return s
}

func (s *span) Status() *driver.Status { return &s.status }

func (s *span) red() bool { return s.status.Alarms&driver.Red != 0 }

// receive takes the payload of an Ethernet frame that has this span's address.
func (s *span) receive(now time.Duration, payload []byte) {
	var room [multiSpans]Frame
	frames, rest, err := Parse(room[:0], payload)
	if err != nil || len(rest) != 0 || len(frames[0].Samples) != s.size {
		s.status.DamagedFrames++
		return
	}
	s.status.RxFrames++
	if f := &frames[0]; s.jitter.put(now, f.Counter, f.Samples) {
		s.status.Alarms = 0
		if f.Yellow {
			s.status.Alarms = driver.Yellow
		}
	}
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

// frame returns the turn's i-th Ethernet frame to send, valid until the next call.
func (s *span) frame(i int) []byte {
	header(s.out[len(address{}):]).stamp(s.counter, s.red())
	s.counter++
	s.Get(i, s.out[len(s.out)-s.size:])
	return s.out
}
