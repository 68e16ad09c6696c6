package dataplane

import (
	"time"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/hdlc"
	"github.com/spangate/spangate/mtp2"
)

// refill is how often a FISU or LSSU is sent again on a channel of whole frames,
// which has no line clock to ask for it.
const refill = 5 * time.Millisecond

// piece is the most octets that are framed at once. Within it the encoder refuses nothing.
const piece = 128

// deframe gives layer 2 the frames of a run of timeslot octets.
func (l *link) deframe(now time.Duration, octets []byte) {
	d := l.decoder
	d.Feed(octets)
	uncounted := len(octets)
	for event := d.Next(); event != hdlc.None; event = d.Next() {
		if l.lost {
			l.layer2.octets(uncounted - d.Rest())
			uncounted = d.Rest()
		}
		switch event {
		case hdlc.Repeat:
			if l.lost = false; l.observed {
				l.noteRepeats(now, d.Frame(), d.Count())
			}
			l.layer2.repeat(now, d.Frame(), d.Count())
		case hdlc.Frame:
			l.lost, l.stirred = false, true
			l.note(now, port.FrameReceived, d.Frame(), 1)
			l.layer2.receive(now, d.Frame())
		case hdlc.Abort, hdlc.Long, hdlc.Idle:
			l.lost, uncounted = true, d.Rest()
			l.damaged(now, event != hdlc.Idle, true)
		default:
			l.damaged(now, true, false)
		}
	}
	if l.lost {
		l.layer2.octets(uncounted)
	}
}

func (l *link) damaged(now time.Duration, frame, lostAlignment bool) {
	l.stirred = true
	if frame {
		l.rings.Add(port.BadFrames, 1)
		l.noteDamaged(now)
	}
	l.layer2.damaged(now, lostAlignment)
}

// frame fills room with the line's next octets. Layer 2 is asked only when the
// encoder runs short, so each frame carries the latest acknowledgement.
func (l *link) frame(now time.Duration, room []byte) {
	for ; len(room) > piece; room = room[piece:] {
		l.frame(now, room[:piece])
	}
	e := l.encoder
	for e.Pending() < len(room) {
		frame, fill := l.layer2.transmit(now, l.worker.scratch[:0], true)
		if fill {
			if copies := e.Repeat(frame, len(room)); l.stirred || !l.fillNoted || l.observed {
				l.fillNoted = true
				l.note(now, port.FrameSent, frame, copies)
			}
			break
		}
		if len(frame) == 0 {
			break
		}
		l.stirred = true
		l.note(now, port.FrameSent, frame, 1)
		e.Append(frame)
	}
	e.Drain(room)
}

func (l *link) receiveFrames(now time.Duration) {
	for frame, ok := l.frames.Receive(); ok; frame, ok = l.frames.Receive() {
		l.echo.hear(frame)
		if len(frame) == 0 {
			l.damaged(now, true, false)
			continue
		}
		l.stirred = true
		l.note(now, port.FrameReceived, frame, 1)
		l.layer2.receive(now, frame)
	}
	if now >= l.refillAt && l.lineUp {
		if fill := l.echo.due(); fill != nil {
			l.note(now, port.FrameReceived, fill, 0)
			l.layer2.repeat(now, fill, 1)
		}
	}
}

// echo stands in for the repeats of a FISU or LSSU that a channel of whole frames
// leaves out. MTP2 relies on them: a unit that came too early must come again.
// A nil echo, as on a D channel, does nothing.
type echo struct {
	cfg   mtp2.Config
	fill  []byte // empty unless the last frame was fill
	heard bool   // a frame has come since the last call of due
}

func newEcho(cfg mtp2.Config) *echo {
	fisu, _ := cfg.UnitSizes()
	return &echo{cfg: cfg, fill: make([]byte, 0, fisu+mtp2.MinMSU)}
}

func (e *echo) hear(frame []byte) {
	if e == nil {
		return
	}
	e.heard, e.fill = true, e.fill[:0]
	if u, _ := e.cfg.Inspect(frame); u.Fill {
		e.fill = append(e.fill, frame...)
	}
}

// due returns the fill, if the channel has been silent since the last call.
func (e *echo) due() []byte {
	if e == nil {
		return nil
	}
	heard := e.heard
	if e.heard = false; heard || len(e.fill) == 0 {
		return nil
	}
	return e.fill
}

// sendFrames sends all that is new, and returns when fill is next due.
func (l *link) sendFrames(now time.Duration) time.Duration {
	again := false
	if now >= l.refillAt {
		l.refillAt = now + refill
		again = l.frames.Idle()
	}
	for l.frames.Ready() {
		frame, fill := l.layer2.transmit(now, l.worker.scratch[:0], again)
		if len(frame) == 0 {
			break
		}
		l.note(now, port.FrameSent, frame, 1)
		l.frames.Send(frame)
		l.stirred = l.stirred || !fill
		again = false
	}
	if _, fills := l.layer2.(*ss7); !fills || !l.lineUp || l.repeater != nil && l.repeater.Repeating() {
		return driver.Never
	}
	return l.refillAt
}
