package tdmoe

import (
	"time"

	"github.com/spangate/spangate/driver/internal/tdm"
)

const (
	// followWindow is how often a frame may be added or left out, so the range is ±0.4%.
	followWindow = 250 * time.Millisecond
	// relockBeyond is a step in phase, in frames, that no drift explains: the far end has stalled or restarted.
	relockBeyond = 50
)

// follower keeps our count of frames in step with the far end's.
//
// DAHDI follows by answering each frame with one, which passes on every burst
// and pause, and runs away if both ends do it. Here our own clock still paces the
// frames, and is only trimmed. So it also holds the line over while nothing arrives.
type follower struct {
	trimmed uint16 // frames added, less those left out
	wanted  int    // the trim that is yet to be made

	locked bool
	phase  uint16 // our count less the far end's, when it was locked

	// A frame can only be late, so a window's least lead is the one with no jitter in it.
	lead    int16
	sampled bool
	ends    time.Duration
}

// heard takes the counter of a frame that has arrived.
func (f *follower) heard(now time.Duration, counter uint16) {
	phase := uint16(now/tdm.Period) + f.trimmed - counter
	if !f.locked && !f.sampled {
		f.phase, f.ends = phase, now+followWindow
	}
	if lead := int16(phase - f.phase); !f.sampled || lead < f.lead {
		f.lead, f.sampled = lead, true
	}
}

// trim returns how many frames to send, when our own clock asks for due.
func (f *follower) trim(now time.Duration, due int) int {
	if now >= f.ends {
		f.endWindow(now)
	}
	if f.wanted == 0 || due == 0 || due == tdm.MaxBatch {
		return due
	}
	due, f.trimmed, f.wanted = due+f.wanted, f.trimmed+uint16(f.wanted), 0
	return due
}

func (f *follower) endWindow(now time.Duration) {
	// A lead of one either way is only where the two clocks' ticks happen to fall.
	switch {
	case !f.sampled:
		f.locked = false
	case !f.locked || f.lead > relockBeyond || f.lead < -relockBeyond:
		f.phase, f.locked = f.phase+uint16(f.lead), true
	case f.lead > 1:
		f.wanted = -1
	case f.lead < -1:
		f.wanted = 1
	}
	f.sampled, f.ends = false, now+followWindow
}
