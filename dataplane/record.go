package dataplane

import (
	"time"

	"github.com/spangate/spangate/dataplane/port"
)

// foldFor is how long the copies of a FISU or an LSSU are counted before a trace is told of them.
const foldFor = time.Second

// recorder keeps a link's last frames, and gives them to a trace.
type recorder struct {
	tape port.Tape
	// fills has the last unit of each direction if that was short enough to be fill, and otherwise 0.
	fills   [2]packedFill
	maxFill uint8 // 0 on a D channel, which has none
	traced  bool

	copies [2]int           // of fills, that the trace has not been told of
	told   [2]time.Duration // when it last was

	probe *port.ProbeWriter // while one hears the link's octets
}

// packedFill is a FISU or an LSSU, in a form that is quick to compare.
type packedFill struct {
	octets uint64
	length uint8
}

func packFill(frame []byte) (f packedFill) {
	for i, octet := range frame {
		f.octets |= uint64(octet) << (8 * i)
	}
	f.length = uint8(len(frame))
	return f
}

// note records copies of a frame that was received or sent. Unless the link is observed, it need not be called for repeated fill.
func (l *link) note(now time.Duration, how port.Passage, frame []byte, copies int) {
	var fill packedFill
	if len(frame) <= int(l.maxFill) {
		fill = packFill(frame)
	}
	repeated := fill.length != 0 && fill == l.fills[how]
	if !repeated {
		l.tape.Add(l.worker.origin+now, how, frame)
	}
	if l.traced {
		l.trace(now, how, frame, copies, repeated)
	}
	l.fills[how] = fill
}

func (l *link) trace(now time.Duration, how port.Passage, frame []byte, copies int, repeated bool) {
	if !repeated {
		l.unfold(now, how)
		l.worker.trace.Write(l.id, l.worker.origin+now, how, 1, frame)
		copies = max(copies-1, 0)
	}
	if l.copies[how] += copies; now-l.told[how] >= foldFor || len(frame) > int(l.maxFill) {
		l.unfold(now, how)
	}
}

// unfold tells the trace of the copies that have been counted.
func (l *link) unfold(now time.Duration, how port.Passage) {
	if fill := l.fills[how]; l.copies[how] > 0 && fill.length > 0 {
		var frame [8]byte
		for i := range frame {
			frame[i] = byte(fill.octets >> (8 * i))
		}
		l.worker.trace.Write(l.id, l.worker.origin+now, how, l.copies[how], frame[:fill.length])
	}
	l.copies[how], l.told[how] = 0, now
}

// noteRepeats is for what the decoder has folded. On a D channel each copy is a frame in its own right.
func (l *link) noteRepeats(now time.Duration, frame []byte, copies int) {
	if l.maxFill > 0 {
		l.note(now, port.FrameReceived, frame, copies)
		return
	}
	for range copies {
		l.note(now, port.FrameReceived, frame, 1)
	}
}

func (l *link) noteDamaged(now time.Duration) {
	l.tape.AddDamaged(l.worker.origin + now)
	if l.traced {
		l.worker.trace.Write(l.id, l.worker.origin+now, port.FrameDamaged, 1, nil)
	}
}

// observe follows a change in who is looking. Whoever begins to is shown the fill that is on the line.
func (l *link) observe(traced bool, probe *port.ProbeWriter) {
	if traced && !l.traced || probe != nil && l.probe == nil {
		if l.traced {
			l.unfold(l.worker.now, port.FrameReceived)
			l.unfold(l.worker.now, port.FrameSent)
		}
		l.fills, l.copies = [2]packedFill{}, [2]int{}
	}
	l.traced, l.probe = traced, probe
	l.observed = traced || probe != nil || l.maxFill == 0
}

// fail counts a failure, and keeps the frames that led to it.
func (l *link) fail(cause port.Cause) {
	l.rings.KeepFailure(&l.tape, cause)
	l.rings.Fail(cause)
	l.cause, l.failed = cause, true
}
