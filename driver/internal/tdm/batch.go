// Package tdm holds what the drivers of raw timeslots share: the buffer that
// turns millisecond frames into a run of octets for each timeslot, and the
// transmit clock.
package tdm

import (
	"fmt"
	"math/bits"
	"slices"
	"sync/atomic"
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
	stale        int // how many more frames to send may hold what no channel overwrites
	loop         *loop
	wanted       atomic.Pointer[loop] // from the next turn on
	open         []int                // the offsets of the usual channels, whose octets run from the start of rx and tx
	bundles      []*bundle            // the other channels, from their end
	timeslots    [MaxFrame / Samples]timeslot
	line         driver.Line
	claims       Claims
	rx, tx       [MaxFrame * MaxBatch]byte
}

// NewBatch returns an empty batch with no timeslot open.
func NewBatch(line driver.Line) *Batch {
	return &Batch{line: line, open: make([]int, 0, line.Timeslots()), bundles: make([]*bundle, 0, line.Timeslots())}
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

// Remove undoes Add.
func (c *Claims) Remove(first, width int) { *c &^= Claims(1<<width-1) << first }

// Open implements the method of [driver.Span].
func (b *Batch) Open(cfg driver.ChannelConfig) (driver.Channel, error) {
	c, err := b.Reserve(cfg)
	if err == nil {
		b.Attach(c)
	}
	return c, err
}

// Reserve implements [driver.Changeable].
func (b *Batch) Reserve(cfg driver.ChannelConfig) (driver.Channel, error) {
	width, err := b.claims.Add(b.line, cfg)
	if err != nil {
		return driver.Channel{}, err
	}
	first := timeslot{batch: b, offset: (cfg.Timeslot - 1) * Samples}
	if width == 1 && !cfg.ReceiveOnly {
		b.timeslots[cfg.Timeslot-1] = first
		return driver.Channel{Octets: &b.timeslots[cfg.Timeslot-1]}, nil
	}
	return driver.Channel{Octets: &bundle{first, width, !cfg.ReceiveOnly}}, nil
}

// Attach implements [driver.Changeable].
func (b *Batch) Attach(c driver.Channel) {
	switch c := c.Octets.(type) {
	case *timeslot:
		b.open = append(b.open, c.offset)
	case *bundle:
		b.bundles = append(b.bundles, c)
	}
	b.pack()
}

// Detach implements [driver.Changeable].
func (b *Batch) Detach(c driver.Channel) {
	switch c := c.Octets.(type) {
	case *timeslot:
		b.open = slices.DeleteFunc(b.open, func(offset int) bool { return offset == c.offset })
	case *bundle:
		b.bundles = slices.DeleteFunc(b.bundles, func(other *bundle) bool { return other == c })
	}
	b.pack()
	b.Wipe()
}

// Release implements [driver.Changeable].
func (b *Batch) Release(c driver.Channel) {
	switch c := c.Octets.(type) {
	case *timeslot:
		b.claims.Remove(c.offset/Samples+1, 1)
	case *bundle:
		b.claims.Remove(c.offset/Samples+1, c.width)
	}
}

// pack gives each channel its part of rx and tx, which hold nothing between turns.
func (b *Batch) pack() {
	for n, offset := range b.open {
		b.timeslots[offset/Samples].index = n
	}
	end := MaxFrame / Samples
	for _, c := range b.bundles {
		end -= c.width
		c.index = end
	}
}

// Buffers is the most buffers through which a driver may rotate its frames to send.
const Buffers = 128

// Wipe has Get put ones in the timeslots that no channel transmits on, in each of them.
func (b *Batch) Wipe() { b.stale = Buffers }

// Begin starts a turn of rx received frames and tx frames to send, each at most MaxBatch.
func (b *Batch) Begin(rx, tx int) {
	b.rxRun, b.txRun, b.loop = rx*Samples, tx*Samples, b.wanted.Load()
}

// Put stores the turn's i-th received frame.
func (b *Batch) Put(i int, frame []byte) {
	at := i * Samples
	for _, offset := range b.open {
		*(*[Samples]byte)(b.rx[at:]) = [Samples]byte(frame[offset:])
		at += b.rxRun
	}
	for _, c := range b.bundles {
		size := c.width * Samples
		interleave(b.rx[c.index*b.rxRun+i*size:][:size], frame[c.offset:][:size])
	}
	if b.loop != nil {
		b.loop.put(frame)
	}
}

// Get writes the transmitting timeslots of the turn's i-th frame to send, and leaves the others alone.
func (b *Batch) Get(i int, frame []byte) {
	switch {
	case b.loop != nil:
		b.loop.get(frame[:b.line.Timeslots()*Samples])
		b.Wipe()
		return
	case b.stale > 0:
		b.stale--
		copy(frame, Ones[:b.line.Timeslots()*Samples])
	}
	at := i * Samples
	for _, offset := range b.open {
		*(*[Samples]byte)(frame[offset:]) = [Samples]byte(b.tx[at:])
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
