// Package tdm holds what the drivers of raw timeslots share: the buffer that
// turns millisecond frames into a run of octets for each timeslot, and the
// transmit clock.
package tdm

import (
	"fmt"
	"math/bits"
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

// Batch holds one turn's octets of a span, channel by channel.
type Batch struct {
	rxRun, txRun int // octets for each timeslot in this turn
	line         driver.Line
	open         []timeslot // the usual channels, from the start of rx and tx
	bundles      []*bundle  // the others, from their end
	claims       Claims
	rx, tx       [MaxFrame * MaxBatch]byte
}

// NewBatch returns an empty batch with no timeslot open.
func NewBatch(line driver.Line) *Batch {
	return &Batch{line: line, open: make([]timeslot, 0, line.Timeslots())}
}

// Claims is the set of a span's timeslots that are in use.
type Claims uint32

// Add claims a channel's timeslots, and returns how many they are.
func (c *Claims) Add(line driver.Line, cfg driver.ChannelConfig) (width int, err error) {
	width, last := max(cfg.Timeslots, 1), line.Timeslots()
	if cfg.Timeslot < 1 || cfg.Timeslot > last {
		return 0, fmt.Errorf("timeslot %d is not on the line: %v has 1 to %d", cfg.Timeslot, line, last)
	}
	if width > last-cfg.Timeslot+1 {
		return 0, fmt.Errorf("%d timeslots from %d on are not on the line: %v has 1 to %d", width, cfg.Timeslot, line, last)
	}
	wanted := Claims(1<<width-1) << cfg.Timeslot
	if taken := *c & wanted; taken != 0 {
		return 0, fmt.Errorf("timeslot %d is already in use", bits.TrailingZeros32(uint32(taken)))
	}
	*c |= wanted
	return width, nil
}

// Open implements the method of [driver.Span].
func (b *Batch) Open(cfg driver.ChannelConfig) (driver.Channel, error) {
	width, err := b.claims.Add(b.line, cfg)
	if err != nil {
		return driver.Channel{}, err
	}
	offset := (cfg.Timeslot - 1) * Samples
	if width == 1 && !cfg.ReceiveOnly {
		b.open = append(b.open, timeslot{batch: b, index: len(b.open), offset: offset})
		return driver.Channel{Octets: &b.open[len(b.open)-1]}, nil
	}
	end := MaxFrame / Samples
	if len(b.bundles) > 0 {
		end = b.bundles[len(b.bundles)-1].index
	}
	c := &bundle{timeslot{batch: b, index: end - width, offset: offset}, width, !cfg.ReceiveOnly}
	b.bundles = append(b.bundles, c)
	return driver.Channel{Octets: c}, nil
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
	for _, c := range b.bundles {
		size := c.width * Samples
		interleave(b.rx[c.index*b.rxRun+i*size:][:size], frame[c.offset:][:size])
	}
}

// Get writes the transmitting timeslots of the turn's i-th frame to send, and leaves the others alone.
func (b *Batch) Get(i int, frame []byte) {
	at := i * Samples
	for n := range b.open {
		*(*[Samples]byte)(frame[b.open[n].offset:]) = [Samples]byte(b.tx[at:])
		at += b.txRun
	}
	for _, c := range b.bundles {
		if size := c.width * Samples; c.transmits {
			separate(frame[c.offset:][:size], b.tx[c.index*b.txRun+i*size:][:size])
		}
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
