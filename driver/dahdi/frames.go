package dahdi

import (
	"time"
)

const (
	// frameBuffer holds a frame and its FCS.
	frameBuffer = bufferSpace / maxBuffers

	// sendAhead is how much line time may wait in the kernel before another frame
	// is taken, and so about how long an acknowledgement waits. fillAhead is the same for repeats.
	sendAhead = 8 * time.Millisecond
	fillAhead = 4 * time.Millisecond
	// retryAfter is the wait when the kernel's queue is full all the same.
	retryAfter = 2 * time.Millisecond
)

// frameChannel is a timeslot whose HDLC the kernel or the card does. It implements [driver.Frames].
type frameChannel struct {
	line *channel
	mode HDLC
	bit  time.Duration // on the line
	// signalUnits says that the link is MTP2, whose line is never without a frame.
	signalUnits bool

	receiver

	// DAHDI does not say how full its queue is, so that is reckoned from the frames' lengths.
	busyUntil time.Duration
	out       [frameBuffer]byte
	last      []byte // the last frame sent, in out, with its place for the FCS
	held      bool   // the kernel has not taken it yet
	waiting   bool   // Ready was false in this turn
}

func newFrameChannel(line *channel, kbits int, signalUnits bool) *frameChannel {
	return &frameChannel{line: line, bit: (time.Millisecond + time.Duration(kbits-1)) / time.Duration(kbits), signalUnits: signalUnits}
}

func (c *frameChannel) now() time.Duration { return c.line.device.now }

func (c *frameChannel) start(mode HDLC) {
	c.stop()
	c.mode, c.flushed = mode, mode != HardHDLC
}

func (c *frameChannel) stop() {
	if c.held {
		c.line.device.status.UnsentFrames++
	}
	c.busyUntil, c.last, c.held, c.waiting = 0, nil, false, false
	c.reset()
}

// Ready implements [driver.Frames].
func (c *frameChannel) Ready() bool {
	c.waiting = c.line.fd == closed || c.held || c.busyUntil-c.now() >= sendAhead
	return !c.waiting
}

// Send implements [driver.Frames]. It writes at once, as each frame takes a call of its own anyway.
func (c *frameChannel) Send(frame []byte) {
	if len(frame)+fcsSize > len(c.out) { // DAHDI would cut it, and give the piece a good FCS
		c.line.device.status.UnsentFrames++
		return
	}
	c.last = c.out[:copy(c.out[:], frame)+fcsSize]
	c.held, c.stirred = !c.transmit(), c.now()
}

func (c *frameChannel) transmit() bool {
	if !c.line.write(c.last) {
		return false
	}
	c.busyUntil = max(c.busyUntil, c.now()) + c.airtime(c.last[:len(c.last)-fcsSize])
	return true
}

// airtime is how long a frame takes with its stuffing, FCS and flag. It allows
// one stuffed bit for the FCS, above the average, so that the queue drains rather than grows.
func (c *frameChannel) airtime(frame []byte) time.Duration {
	bits, ones := 8*(len(frame)+fcsSize+1)+1, 0
	for _, octet := range frame {
		for i := range 8 {
			if ones = (ones + 1) * int(octet>>i&1); ones == 5 {
				bits, ones = bits+1, 0
			}
		}
	}
	return time.Duration(bits) * c.bit
}

// Idle implements [driver.Frames]. A channel that repeats fill by itself never wants it again.
func (c *frameChannel) Idle() bool { return !c.held && !c.Repeating() && c.busyUntil <= c.now() }

// Repeating implements [driver.Repeater]. It does if the last frame is a FISU, or an LSSU other than SIB (Q.703 §11.1).
func (c *frameChannel) Repeating() bool {
	const header, busy = 3, 5
	unit := len(c.last) - fcsSize
	return c.signalUnits && (unit == header || unit > header && unit <= header+2 && c.last[header]&7 != busy)
}

func (c *frameChannel) end() time.Duration {
	now, due := c.now(), c.endReceiving()
	if c.held {
		if c.held = !c.transmit(); c.held {
			return min(due, now+retryAfter)
		}
	}
	if c.waiting {
		c.waiting = false
		return min(due, c.busyUntil-sendAhead/2)
	}
	if c.mode == MTP2 || !c.Repeating() {
		return due
	}
	// With flags alone between units, the far end's error monitor would forgive errors too slowly.
	for c.busyUntil-now < fillAhead {
		if !c.transmit() {
			return min(due, now+retryAfter)
		}
	}
	return min(due, c.busyUntil-fillAhead/2)
}
