package peers

import (
	"sync"
	"time"

	"github.com/rs/zerolog"
)

// A throttled log takes logBurst lines at once, and earns another each logPeriod.
const (
	logBurst  = 30
	logPeriod = 30 * time.Second
)

// Throttled keeps one flapping link or wayward peer from flooding the log. The first line after a gap says how many were left out.
func Throttled(log zerolog.Logger) zerolog.Logger { return throttled(log, time.Now) }

func throttled(log zerolog.Logger, clock func() time.Time) zerolog.Logger {
	t := &throttle{clock: clock}
	return log.Sample(t).Hook(t)
}

type throttle struct {
	mu         sync.Mutex
	clock      func() time.Time
	rested     time.Time // when it will have its whole burst again
	suppressed uint64
}

// Sample implements [zerolog.Sampler].
func (t *throttle) Sample(zerolog.Level) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := t.clock()
	if t.rested.Before(now) {
		t.rested = now
	}
	if t.rested.Sub(now) > (logBurst-1)*logPeriod {
		t.suppressed++
		return false
	}
	t.rested = t.rested.Add(logPeriod)
	return true
}

// Run implements [zerolog.Hook].
func (t *throttle) Run(e *zerolog.Event, _ zerolog.Level, _ string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.suppressed > 0 {
		e.Uint64("suppressed", t.suppressed)
		t.suppressed = 0
	}
}
