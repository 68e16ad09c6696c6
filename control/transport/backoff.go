package transport

import "time"

const (
	firstPause   = 100 * time.Millisecond
	longestPause = 5 * time.Second
)

// Backoff spaces a dialler's tries: the pause doubles from 100 ms to 5 s, and
// begins again after an association that has lasted that long.
type Backoff struct {
	pause time.Duration
	up    bool
	since time.Duration
}

// Up notes that a try has succeeded.
func (b *Backoff) Up(now time.Duration) { b.up, b.since = true, now }

// Next returns when to try again, after a failed try or the end of an association.
func (b *Backoff) Next(now time.Duration) time.Duration {
	if b.up && now-b.since >= longestPause {
		b.pause = 0
	}
	b.up, b.pause = false, min(max(2*b.pause, firstPause), longestPause)
	return now + b.pause
}
