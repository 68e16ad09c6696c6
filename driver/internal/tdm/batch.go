// Package tdm holds what the drivers of raw timeslots share: the buffer that
// turns millisecond frames into a run of octets for each timeslot, and the
// transmit clock.
package tdm

import (
	"fmt"
	"time"

	"github.com/spangate/spangate/driver"
)

// A frame is Samples octets of timeslot 1, then of timeslot 2, and so on.
const (
	Samples  = 8
	Period   = time.Millisecond
	MaxFrame = 31 * Samples
	// MaxBatch is the most frames that one turn handles in each direction.
	MaxBatch = 16
)

// Batch holds one turn's octets of a span, timeslot by timeslot.
type Batch struct {
	rxRun, txRun int // octets for each timeslot in this turn
	line         driver.Line
	open         []timeslot
	rx, tx       [MaxFrame * MaxBatch]byte
}

// NewBatch returns an empty batch with no timeslot open.
func NewBatch(line driver.Line) *Batch {
	return &Batch{line: line, open: make([]timeslot, 0, line.Timeslots())}
}

// Open implements the method of [driver.Span].
func (b *Batch) Open(cfg driver.ChannelConfig) (driver.Channel, error) {
	if cfg.Timeslot < 1 || cfg.Timeslot > b.line.Timeslots() {
		return driver.Channel{}, fmt.Errorf("timeslot %d is not on the line: %v has 1 to %d",
			cfg.Timeslot, b.line, b.line.Timeslots())
	}
	offset := (cfg.Timeslot - 1) * Samples
	for _, t := range b.open {
		if t.offset == offset {
			return driver.Channel{}, fmt.Errorf("timeslot %d is already in use", cfg.Timeslot)
		}
	}
	b.open = append(b.open, timeslot{batch: b, index: len(b.open), offset: offset})
	return driver.Channel{Octets: &b.open[len(b.open)-1]}, nil
}

// Begin starts a turn of rx received frames and tx frames to send, each at most MaxBatch.
func (b *Batch) Begin(rx, tx int) { b.rxRun, b.txRun = rx*Samples, tx*Samples }

// Put stores the turn's i-th received frame.
func (b *Batch) Put(i int, frame []byte) {
	at := i * Samples
	for n := range b.open {
		*(*[Samples]byte)(b.rx[at:]) = [Samples]byte(frame[b.open[n].offset:])
		at += b.rxRun
	}
}

// Get writes the open timeslots of the turn's i-th frame to send, and leaves the others alone.
func (b *Batch) Get(i int, frame []byte) {
	at := i * Samples
	for n := range b.open {
		*(*[Samples]byte)(frame[b.open[n].offset:]) = [Samples]byte(b.tx[at:])
		at += b.txRun
	}
}

// Ones is a frame of an idle or broken line. It must not be written to.
var Ones = func() (frame [MaxFrame]byte) {
	for i := range frame {
		frame[i] = 0xff
	}
	return frame
}()

type timeslot struct {
	batch  *Batch
	index  int // among the open timeslots, so that a turn's octets are contiguous
	offset int // in a frame
}

func (t *timeslot) Exchange() (received, transmit []byte) {
	b := t.batch
	rx, tx := t.index*b.rxRun, t.index*b.txRun
	return b.rx[rx : rx+b.rxRun : rx+b.rxRun], b.tx[tx : tx+b.txRun : tx+b.txRun]
}
