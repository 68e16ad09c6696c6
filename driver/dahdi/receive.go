package dahdi

import (
	"time"

	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/driver/internal/tdm"
)

// MTP2 depends on two things that HDLC in the kernel hides.
//
// One is repetition. The mtp2 mode drops a frame that equals the one before, but
// the error rate monitor forgives by the number of units, two abnormal units in
// three fail a link, and a FISU that first came during proving must come again
// after it. So the line's time that no frame accounts for is given back as repeats.
//
// The other is a timeslot that turns to ones: a single abort, where MTP2 would
// count octets until it fails (Q.703 §4.1.4). So after an abort the line is in
// doubt, and if no frame shows that it lives, errors are given at that pace.
const (
	// longestUnit outlasts any MSU at 56 kbit/s. Until then, silence may be one that is on its way.
	longestUnit = 50 * time.Millisecond
	// lateness is how long after its end a frame may be read, on a worker that keeps up.
	lateness = 2 * time.Millisecond
	// Repeats can change a link's state only just after something else has happened.
	// From then on they are only counted, and wait for the span's turn of each second.
	repeatEvery, repeatFor = 20 * time.Millisecond, 4 * longestUnit
	maxRepeats             = 2048 // in one turn: more than a second's

	probeEvery = 20 * time.Millisecond
	deadProbes = 3 // that go unanswered before the line counts as dead
	// An error is counted for each 16 octets, and four times the usual threshold are given.
	errorEvery = 2 * time.Millisecond
	deadErrors = 256

	// spliceWithin is how long after an overrun its broken frame may still be reported.
	spliceWithin = longestUnit
)

// receiver holds a turn's frames. Receive gives the repeats, then the errors, then the frames.
type receiver struct {
	repeats, errors int
	count, next     int
	frames          [maxBuffers][]byte // without FCS
	in              [maxBuffers][frameBuffer]byte

	fill      []byte // the last frame of an earlier turn, in the mtp2 mode
	fillSpace [frameBuffer]byte
	accounted time.Duration // up to when the line has been passed on
	stirred   time.Duration // when a frame or an error last came, or a frame was sent

	doubt      bool
	doubted    time.Duration // the turn that raised it, whose frames prove nothing: events overtake them
	probeAt    time.Duration
	probes     int
	errorAt    time.Duration
	errorsLeft int
	flushed    bool          // the next frame may have lost its start
	excuseBy   time.Duration // until when one error is of our own making
}

func (r *receiver) reset() {
	r.repeats, r.errors, r.count, r.next, r.fill, r.doubt, r.excuseBy = 0, 0, 0, 0, nil, false, 0
}

func (c *frameChannel) take() {
	for c.count < len(c.frames) {
		frame := c.in[c.count][:]
		if frame = frame[:c.line.read(frame)]; len(frame) == 0 {
			return
		}
		c.doubt = c.doubt && c.doubted == c.now()
		flushed := c.flushed
		switch c.flushed = false; {
		case flushed && !tdm.EndsInFCS(frame): // a flush keeps the running FCS, so the kernel found this tail good
		case len(frame) <= fcsSize:
			c.damaged()
		default:
			c.frames[c.count] = frame[:len(frame)-fcsSize]
			c.count++
		}
	}
}

func (c *frameChannel) damaged() {
	if c.now() < c.excuseBy {
		c.excuseBy = 0
		return
	}
	c.line.device.status.DamagedFrames++
	c.errors, c.stirred = c.errors+1, c.now()
}

func (c *frameChannel) event(number int32) {
	switch number {
	case eventBadFCS:
		c.damaged()
	case eventAbort, eventOverrun:
		c.damaged()
		c.suspect(deadErrors)
	case eventReadOverrun:
		c.excuseBy = c.now() + spliceWithin
	case eventAlarm, eventNoAlarm: // errors are not reported during an alarm
		c.suspect(0)
	}
}

func (c *frameChannel) suspect(errors int) {
	if c.signalUnits && (!c.doubt || errors == 0 || c.errorsLeft == 0) {
		c.doubt, c.doubted, c.errorsLeft = true, c.now(), errors
		c.probes, c.probeAt, c.errorAt = 0, c.now()+longestUnit, driver.Never
	}
	if errors == 0 {
		c.fill, c.repeats = nil, 0
	}
}

func (c *frameChannel) begin() {
	switch now := c.now(); {
	case c.count > 0:
		c.repeatUntil(now - lateness - c.batchTime())
		c.accounted, c.stirred = now, now
	case c.doubt:
		c.probe(now)
	default:
		c.repeatUntil(now - longestUnit)
	}
}

func (c *frameChannel) batchTime() (sum time.Duration) {
	if c.fill == nil {
		return 0
	}
	for _, frame := range c.frames[:c.count] {
		sum += c.airtime(frame)
	}
	return sum
}

func (c *frameChannel) repeatUntil(until time.Duration) {
	if c.fill == nil || until <= c.accounted {
		return
	}
	each, gap := c.airtime(c.fill), until-c.accounted
	c.repeats, c.accounted = min(int(gap/each), maxRepeats), until-gap%each
}

// probe looks for life on a line in doubt. A flush makes the mtp2 mode deliver the next frame even if it is a repeat.
func (c *frameChannel) probe(now time.Duration) {
	if now >= c.probeAt && c.line.device.status.Alarms == 0 {
		if c.mode == MTP2 {
			c.line.flush(flushRead)
			c.flushed = true
		}
		if c.probes == deadProbes {
			c.errorAt, c.fill = now, nil
		}
		c.probes, c.probeAt = c.probes+1, now+probeEvery
	}
	for ; c.errorsLeft > 0 && now >= c.errorAt; c.errorAt += errorEvery {
		c.errors, c.errorsLeft = c.errors+1, c.errorsLeft-1
	}
}

// Receive implements [driver.Frames].
func (c *frameChannel) Receive() (frame []byte, ok bool) {
	switch {
	case c.repeats > 0:
		c.repeats--
		return c.fill, true
	case c.errors > 0:
		c.errors--
		return nil, true
	case c.next < c.count:
		c.next++
		return c.frames[c.next-1], true
	}
	return nil, false
}

// endReceiving returns when the receiver next needs a turn.
func (c *frameChannel) endReceiving() time.Duration {
	if c.count > 0 && c.mode == MTP2 {
		c.fill = append(c.fillSpace[:0], c.frames[c.count-1]...)
	}
	c.repeats, c.count, c.next = 0, 0, 0
	switch now := c.now(); {
	case c.errors > 0: // met by a write
		return now
	case c.doubt && c.errorsLeft > 0:
		return now + errorEvery
	case c.mode == MTP2 && (c.doubt || now-c.stirred < repeatFor):
		return now + repeatEvery
	}
	return driver.Never
}
