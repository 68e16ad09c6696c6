package tdm

import "time"

// MaxLag is how far a clock catches up after a stall. Older frames are skipped:
// the bit stream resumes where it stopped, so no HDLC frame is damaged by that.
const MaxLag = 100 * Period

// Clock paces a transmitter at one frame a Period. It ticks on whole multiples
// of Period, so that one wake-up serves every span of a worker.
type Clock struct {
	next    time.Duration
	running bool
}

// Due returns how many frames to send now, at most MaxBatch, and how many were skipped.
func (c *Clock) Due(now time.Duration) (frames, skipped int) {
	if !c.running {
		c.next, c.running = now.Truncate(Period), true
	}
	if now < c.next {
		return 0, 0
	}
	if lag := now - c.next; lag > MaxLag {
		skipped = int((lag - MaxLag) / Period)
	}
	frames = min(int((now-c.next)/Period)+1-skipped, MaxBatch)
	c.next += time.Duration(frames+skipped) * Period
	return frames, skipped
}

// Deadline is the time of the next frame.
func (c *Clock) Deadline() time.Duration { return c.next }
