package sim

import (
	"math"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/driver/internal/tdm"
)

// End is one end of a simulated line: a [driver.Device] and its only [driver.Span].
//
// SetErrorRate, Slip and SetCut act on what this end receives, and any goroutine may call them.
type End struct {
	out, in *pair
	batch   *tdm.Batch
	sending int // frames in this turn
	clock   tdm.Clock
	due     time.Duration
	heard   time.Duration // when a frame last came through
	status  driver.Status
	cfg     Config
	release func() error

	errorRate atomic.Uint64 // the bits of a float64
	slips     atomic.Int32
	cut       atomic.Bool
	drift     uint32 // in millionths of an octet, since the last slip
	noise     noise
	damaged   [tdm.MaxFrame]byte
}

// SetErrorRate inverts each bit with the given probability.
func (e *End) SetErrorRate(rate float64) { e.errorRate.Store(math.Float64bits(rate)) }

// Slip repeats one octet of every timeslot in place of the next, as a line with a wrong clock does.
func (e *End) Slip() { e.slips.Add(1) }

// SetClockOffset has this end send as if on a clock of its own, so many parts per million from the far end's, which then slips.
func (e *End) SetClockOffset(ppm uint16) { e.out.offset.Store(uint32(ppm)) }

// SetCut replaces the signal by all ones, or restores it.
func (e *End) SetCut(cut bool) { e.cut.Store(cut) }

// Open implements [driver.Span].
func (e *End) Open(cfg driver.ChannelConfig) (driver.Channel, error) { return e.batch.Open(cfg) }

// Reserve implements [driver.Changeable].
func (e *End) Reserve(cfg driver.ChannelConfig) (driver.Channel, error) { return e.batch.Reserve(cfg) }

// Attach implements [driver.Changeable].
func (e *End) Attach(c driver.Channel) { e.batch.Attach(c) }

// Detach implements [driver.Changeable].
func (e *End) Detach(c driver.Channel) { e.batch.Detach(c) }

// Release implements [driver.Changeable].
func (e *End) Release(c driver.Channel) { e.batch.Release(c) }

// Loop implements [driver.Looper].
func (e *End) Loop(on bool) error { return e.batch.Loop(on) }

// Status implements [driver.Span].
func (e *End) Status() *driver.Status { return &e.status }

// Poll implements [driver.Device].
func (e *End) Poll(now time.Duration) {
	tail := e.in.tail.Load()
	waiting := int(min(e.in.head.Load()-tail, depth))
	receiving := min(waiting, tdm.MaxBatch)
	e.sending = e.framesDue(now)
	e.batch.Begin(receiving, e.sending)

	const octet = 1e6
	if e.drift += uint32(uint16(e.in.offset.Load())) * uint32(receiving) * tdm.Samples; e.drift >= octet {
		e.slips.Add(int32(e.drift / octet))
		e.drift %= octet
	}
	cut := e.cut.Load()
	for i := range receiving {
		e.batch.Put(i, e.impair(e.in.frames[(tail+uint32(i))%depth][:], cut))
	}
	if receiving > 0 {
		e.in.tail.Store(tail + uint32(receiving))
		e.status.RxFrames += uint64(receiving)
	}
	e.watch(now, receiving > 0 && !cut)

	switch {
	case waiting > receiving, e.cfg.Unpaced && e.sending > 0:
		e.due = now
	case e.cfg.Unpaced:
		e.due = now + tdm.Period
	default:
		e.due = e.clock.Deadline()
	}
}

func (e *End) framesDue(now time.Duration) int {
	room := depth - int(min(e.out.head.Load()-e.out.tail.Load(), depth))
	if e.cfg.Unpaced {
		return min(room, tdm.MaxBatch)
	}
	due, skipped := e.clock.Due(now)
	e.status.UnsentFrames += uint64(skipped + max(due-room, 0))
	return min(due, room)
}

func (e *End) watch(now time.Duration, signal bool) {
	alarms := e.status.Alarms
	switch {
	case signal:
		e.heard, alarms = now, 0
		if e.in.yellow.Load() && e.in != e.out {
			alarms = driver.Yellow
		}
	case now-e.heard >= e.cfg.RedAfter:
		alarms = driver.Red
	}
	if alarms != e.status.Alarms {
		e.status.Alarms = alarms
		e.out.yellow.Store(alarms == driver.Red)
	}
}

// impair returns the frame as the faults that are set leave it.
func (e *End) impair(frame []byte, cut bool) []byte {
	if cut {
		return tdm.Ones[:]
	}
	rate, slip := math.Float64frombits(e.errorRate.Load()), e.slips.Load() > 0
	if !slip && !(rate > 0) {
		return frame
	}
	damaged := e.damaged[:e.cfg.Line.Timeslots()*tdm.Samples]
	copy(damaged, frame)
	if slip {
		e.slips.Add(-1)
		e.status.Slips++
		for at := 0; at < len(damaged); at += tdm.Samples {
			damaged[at+1] = damaged[at]
		}
	}
	if rate > 0 {
		e.noise.apply(damaged, rate)
	}
	return damaged
}

// Flush implements [driver.Device].
func (e *End) Flush(time.Duration) {
	if e.sending == 0 {
		return
	}
	head := e.out.head.Load()
	for i := range e.sending {
		e.batch.Get(i, e.out.frames[(head+uint32(i))%depth][:])
	}
	e.out.head.Store(head + uint32(e.sending))
	e.status.TxFrames += uint64(e.sending)
	e.sending = 0
}

// Deadline implements [driver.Device].
func (e *End) Deadline() time.Duration { return e.due }

// Slack implements [driver.Elastic].
func (e *End) Slack() time.Duration {
	if e.cfg.Unpaced {
		return 0
	}
	return tdm.MaxBatch / 2 * tdm.Period
}

// FD implements [driver.Device]. A simulated line runs on its clock alone.
func (e *End) FD() int { return -1 }

// Close implements [driver.Device].
func (e *End) Close() error {
	release := e.release
	if e.release = nil; release == nil {
		return nil
	}
	return release()
}

// noise draws the distance between bit errors, so that a quiet line costs little.
type noise struct {
	random rand.PCG
	rate   float64
	gap    int64 // good bits before the next error
}

func (n *noise) apply(frame []byte, rate float64) {
	if rate != n.rate {
		n.rate = rate
		n.gap = n.draw()
	}
	bits := int64(len(frame)) * 8
	for ; n.gap < bits; n.gap += 1 + n.draw() {
		frame[n.gap/8] ^= 0x80 >> (n.gap % 8)
	}
	n.gap -= bits
}

// draw samples the geometric distribution by inverting it.
func (n *noise) draw() int64 {
	uniform := float64(n.random.Uint64()>>11+1) / (1 << 53)
	return int64(min(math.Log(uniform)/math.Log1p(-min(n.rate, 1)), 1<<60))
}
