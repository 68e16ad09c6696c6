package port

import (
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

var started, startedAt = func() (time.Time, time.Duration) {
	var t unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &t) // which every kernel has
	return time.Now(), time.Duration(t.Nano())
}()

// Clock is the time that the processes share. It never goes back, and costs no system call.
func Clock() time.Duration { return startedAt + time.Since(started) }

var knownEpoch atomic.Int64

// wallTime turns a reading of [Clock] into a date. It follows only a real step of the
// system's clock, so that the jitter of comparing the two reorders nothing.
func wallTime(at time.Duration) time.Time {
	now := time.Now()
	epoch, known := now.UnixNano()-int64(startedAt+now.Sub(started)), knownEpoch.Load()
	if time.Duration(epoch-known).Abs() > 20*time.Millisecond {
		known = started.UnixNano() - int64(startedAt)
		if time.Duration(epoch-known).Abs() > 20*time.Millisecond {
			known = epoch
		}
		knownEpoch.Store(known)
	}
	return time.Unix(0, known+int64(at))
}

// stopwatch adds up spells in one word, so that a reader never sees half a change. While it
// runs, which its lowest bit says, the rest is the total less the time at which it was started.
type stopwatch struct{ word atomic.Int64 }

func (s *stopwatch) run(on bool) {
	switch word := s.word.Load(); {
	case on && word&1 == 0:
		s.word.Store((word>>1-int64(Clock()))<<1 | 1)
	case !on && word&1 == 1:
		s.word.Store((word>>1 + int64(Clock())) << 1)
	}
}

func (s *stopwatch) read() time.Duration {
	word := s.word.Load()
	return max(time.Duration(word>>1)+time.Duration(word&1)*Clock(), 0)
}
