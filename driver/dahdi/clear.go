package dahdi

import (
	"time"

	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/driver/internal/tdm"
)

// blockTime is how much of the line one read or write of a clear channel carries.
// With it a whole E1 has all its buffers within DAHDI's limit.
const blockTime = 4 * time.Millisecond

// clearChannel is timeslots as raw octets. The line is its clock: each block that
// arrives shows that one has left, and is answered by another.
type clearChannel struct {
	line   *channel
	block  int // octets
	lead   int // blocks to keep in the kernel's queue; none for a tap
	queued int

	in, out        []byte
	received, room int // octets in this turn
}

func newClearChannel(line *channel, width int, buffer time.Duration, receiveOnly bool) *clearChannel {
	c := &clearChannel{line: line, block: width * tdm.Samples * int(blockTime/tdm.Period)}
	if !receiveOnly {
		c.lead = int((buffer + blockTime - 1) / blockTime)
	}
	c.in, c.out = make([]byte, maxBuffers*c.block), make([]byte, c.lead*c.block)
	return c
}

func (c *clearChannel) start(HDLC) { c.stop() }
func (c *clearChannel) stop()      { c.queued, c.received, c.room = 0, 0, 0 }

func (c *clearChannel) take() {
	for c.received+c.block <= len(c.in) {
		n := c.line.read(c.in[c.received:][:c.block])
		if n == 0 {
			return
		}
		c.received, c.queued = c.received+n, max(c.queued-1, 0)
	}
}

func (c *clearChannel) event(number int32) {
	// No write gets past an event, so the queue is still empty.
	if number == eventWriteUnderrun && c.lead > 0 {
		c.line.device.status.Underruns++
		c.queued = 0
	}
}

func (c *clearChannel) begin() { c.room = (c.lead - c.queued) * c.block }

// Exchange implements [driver.Octets].
func (c *clearChannel) Exchange() (received, transmit []byte) {
	return c.in[:c.received:c.received], c.out[:c.room:c.room]
}

func (c *clearChannel) end() time.Duration {
	d := c.line.device
	// What arrives while the queue is empty answers nothing in it. Read later, it would lengthen the queue for good.
	if c.received = 0; c.queued == 0 && c.room > 0 {
		c.take()
	}
	for at := 0; at < c.room; at += c.block {
		if !c.line.write(c.out[at:][:c.block]) {
			d.status.UnsentFrames++
		}
		c.queued++
	}
	if c.room = 0; c.received > 0 {
		return d.now
	}
	return driver.Never
}
