package replay

import (
	"fmt"
	"time"
)

// maxTape bounds what is kept of a file, in bytes. It is 9 hours of a timeslot, or 16 minutes of an E1.
const maxTape = 256 << 20

var errTooLong = fmt.Errorf("it holds more than the %d MiB that can be played; cut it with editcap, or head -c", maxTape>>20)

// tape is the part of a file that is played, in memory, as a worker may not wait for a disk.
type tape struct {
	kind  kind
	data  []byte
	cues  []cue // none for raw octets
	label string

	first time.Time
}

type kind uint8

const (
	rawOctets  kind = iota // of one link
	hdlcFrames             // of one link
	tdmFrames              // of a whole span
)

// cue is a frame of either kind.
type cue struct {
	at     time.Duration // since the first
	end    uint32        // in data; it starts where the one before ends
	lost   uint16        // TDMoE frames that the capture lacks here, for which this one of ones stands
	yellow bool
}

const cueSize = 16

// maxPause keeps a broken timestamp from overflowing the clock.
const maxPause = 24 * time.Hour

// add appends a frame. One that is stamped before its predecessor is played along with that.
func (t *tape) add(stamp time.Time, frame []byte, c cue) error {
	if len(t.data)+len(frame)+(len(t.cues)+1)*cueSize > maxTape {
		return errTooLong
	}
	if len(t.cues) == 0 {
		t.first = stamp
	}
	if c.at = max(stamp.Sub(t.first), t.length()); c.at-t.length() > maxPause {
		return fmt.Errorf("it pauses for more than %v before %v; cut it there with editcap", maxPause, stamp.UTC())
	}
	t.data = append(t.data, frame...)
	c.end = uint32(len(t.data))
	t.cues = append(t.cues, c)
	return nil
}

// length is the time of the last frame.
func (t *tape) length() time.Duration {
	if len(t.cues) == 0 {
		return 0
	}
	return t.cues[len(t.cues)-1].at
}

func (t *tape) frame(i int) []byte {
	start, end := uint32(0), t.cues[i].end
	if i > 0 {
		start = t.cues[i-1].end
	}
	return t.data[start:end:end]
}
