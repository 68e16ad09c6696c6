package tdmoe

import (
	"time"

	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/driver/internal/tdm"
)

const (
	// depth is how many frames a jitter buffer spans. It divides 65536.
	depth = 512
	// crowd is how many frames may wait. The rest is room for gaps between them.
	crowd = depth / 2
	// restartRun is how many consecutive stray counters it takes to believe them.
	restartRun = 3
	// maxOutage is the longest jump of the counter, beyond the silence before it,
	// that is taken for lost frames and not for a restart.
	maxOutage = 5000
)

// jitterBuffer puts a span's frames in order. It adds no delay while none is
// missing: HDLC needs every octet in its place, but not at an even pace.
//
// A frame's position is its counter plus an offset. A restart of the far end
// changes only the offset, so what is already waiting is still played.
type jitterBuffer struct {
	wait   time.Duration
	status *driver.Status

	locked    bool // offset is valid
	offset    uint16
	next, end uint16 // the positions to play next, and after the newest frame
	held      int
	accepted  time.Duration // when a frame last was

	strays      int // the length of a run of counters that fit nowhere
	strayExpect uint16

	// first is the position of samples[0]. It moves whenever nothing waits, so a line in good order keeps to a few cache lines.
	first   uint16
	samples [depth][tdm.MaxFrame]byte
	slots   [depth]slot
}

type slot struct {
	full   bool
	missed bool          // its last position was given up
	due    time.Duration // when to give up, while it is not full
}

// put stores a frame, or counts it late and returns false.
func (j *jitterBuffer) put(now time.Duration, counter uint16, samples []byte) bool {
	if !j.locked || j.restarted(now, counter) {
		j.offset, j.locked = j.end-counter, true
	}
	position := counter + j.offset
	s := &j.slots[position%depth]
	if position-j.next >= depth || s.full {
		j.status.LateFrames++
		return false
	}
	if j.held == 0 {
		j.first = j.next
	}
	for ; j.end-j.next <= position-j.next; j.end++ {
		j.slots[j.end%depth].due = now + j.wait
	}
	s.full = true
	copy(j.samples[(position-j.first)%depth][:], samples)
	j.held++
	j.accepted, j.strays = now, 0
	return true
}

// restarted reports whether the far end now counts from somewhere else: its
// counters follow one another, and the old sequence has stopped.
func (j *jitterBuffer) restarted(now time.Duration, counter uint16) bool {
	position := counter + j.offset
	if position-j.next < depth || j.next-position <= depth && j.slots[position%depth].missed {
		return false // in its place, or merely too late for it
	}
	if counter != j.strayExpect {
		j.strays = 0
	}
	j.strays, j.strayExpect = j.strays+1, counter+1
	silence := now - j.accepted
	if j.strays < restartRun || silence <= j.wait {
		return false
	}
	if jump := int16(position - j.end); jump > 0 && int(jump) <= maxOutage+int(silence/tdm.Period) {
		j.status.LostFrames += uint64(jump)
	}
	return true
}

// unlock makes the next frame the start of a new sequence.
func (j *jitterBuffer) unlock() { j.locked = false }

// crowded reports that room must be made. The device then stops reading, which
// leaves a burst in the kernel's ring, and no missing frame is waited for.
func (j *jitterBuffer) crowded() bool { return j.held >= crowd || j.end-j.next == depth }

// ready returns how many frames can be played now, at most limit.
func (j *jitterBuffer) ready(now time.Duration, limit int) (n int) {
	for position := j.next; position != j.end && n < limit; position++ {
		if s := &j.slots[position%depth]; !s.full && now < s.due && !j.crowded() {
			break
		}
		n++
	}
	return n
}

// take returns the samples of a frame that is ready, or ones if it never came.
func (j *jitterBuffer) take() []byte {
	s, samples := &j.slots[j.next%depth], &j.samples[(j.next-j.first)%depth]
	j.next++
	if s.missed = !s.full; s.missed {
		j.status.LostFrames++
		return tdm.Ones[:]
	}
	s.full = false
	j.held--
	return samples[:]
}
