package dataplane

import (
	"encoding/binary"
	"time"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/mtp2"
)

// foldFor is how long the copies of a FISU or an LSSU are counted before a trace is told of them.
const foldFor = time.Second

// recorder decides which of a link's frames go to its tape, and to a trace.
type recorder struct {
	// fills has the last unit of each direction if that was short enough to be fill.
	fills   [2]packedFill
	maxFill uint8 // 0 on a D channel, which has none
	traced  bool
	// untaped is when the FISU in fills passed, in milliseconds that wrap, if the tape has yet to get it. Two come with each MSU, each in a turn of
	// its own, and the tape is a cache miss. So it gets only the last before something goes wrong.
	untaped [2]uint32
}

// onlookers is what a link needs only while it is observed.
type onlookers struct {
	copies [2]int           // of fills, that the trace has not been told of
	told   [2]time.Duration // when it last was

	probe *port.ProbeWriter // while one hears the link's octets
}

// packedFill is a FISU or an LSSU, in a form that is quick to compare.
type packedFill struct {
	octets [8]byte
	length uint8
}

// pack returns up to 8 octets as a word.
func pack(frame []byte) (word uint64) {
	if n := len(frame); n >= 4 {
		word = uint64(binary.LittleEndian.Uint32(frame)) | uint64(binary.LittleEndian.Uint32(frame[n-4:]))<<(8*(n-4)&63)
	} else {
		for i, octet := range frame {
			word |= uint64(octet) << (8 * i & 63)
		}
	}
	return word
}

// note records copies of a frame that was received or sent. Unless the link is observed, it need not be called for repeated fill.
func (l *link) note(now time.Duration, how port.Passage, frame []byte, copies int) {
	// These stay in registers: a packedFill would be read back whole just after it was written in parts, which stalls.
	var word uint64
	var length uint8
	if len(frame) <= int(l.maxFill) {
		word, length = pack(frame), uint8(len(frame))
	}
	last := &l.fills[how]
	repeated := length != 0 && length == last.length && word == binary.LittleEndian.Uint64(last.octets[:])
	switch {
	case repeated:
	case length == 0:
		l.untaped[how] = 0
		l.tape.Add(l.worker.origin+now, how, frame)
	case length+mtp2.MinMSU-1 == l.maxFill && !l.observed:
		l.untaped[how] = max(uint32(now/time.Millisecond)+1, 1)
	default:
		l.tapeFISUs()
		l.tape.Add(l.worker.origin+now, how, frame)
	}
	if l.traced {
		l.trace(now, how, frame, copies, repeated)
	}
	binary.LittleEndian.PutUint64(last.octets[:], word)
	last.length = length
}

func (l *link) tapeFISUs() {
	now := l.worker.now
	for how, at := range l.untaped {
		if fill := &l.fills[how]; at != 0 {
			age := time.Duration(uint32(now/time.Millisecond)+1-at) * time.Millisecond
			l.tape.Add(l.worker.origin+min(now.Truncate(time.Millisecond)+time.Millisecond-age, now), port.Passage(how), fill.octets[:fill.length])
		}
	}
	l.untaped = [2]uint32{}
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
	if fill := &l.fills[how]; l.copies[how] > 0 && fill.length > 0 {
		l.worker.trace.Write(l.id, l.worker.origin+now, how, l.copies[how], fill.octets[:fill.length])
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
	l.tapeFISUs()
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
		l.tapeFISUs()
		l.fills, l.copies = [2]packedFill{}, [2]int{}
	}
	l.traced, l.probe = traced, probe
	l.observed = traced || probe != nil || l.maxFill == 0
}

// fail counts a failure, and keeps the frames that led to it.
func (l *link) fail(cause port.Cause) {
	l.tapeFISUs()
	l.rings.KeepFailure(&l.tape, cause)
	l.rings.Fail(cause)
	l.cause, l.failed = cause, true
}
