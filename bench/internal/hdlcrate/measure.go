package hdlcrate

import (
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/hdlc"
)

// benchMegabytes is the size that the baseline times itself on.
const benchMegabytes = 4

var pieces = []struct {
	name string
	size int
}{{"whole", 1 << 30}, {"32-byte", 32}, {"16-byte", 16}, {"8-byte", 8}}

// Measure times ours on every workload in both directions, on the calling thread, and checks the results.
func Measure(b Baseline, dir string, spend time.Duration) (Rates, error) {
	all := Rates{}
	for _, workload := range workloads {
		r, err := record(b, dir, workload, benchMegabytes)
		if err != nil {
			return nil, err
		}
		for _, p := range pieces {
			if all[Job{p.name, workload, "decode"}], err = r.decodeRate(p.size, spend); err != nil {
				return nil, fmt.Errorf("decoding %s, %s: %w", workload, p.name, err)
			}
			if all[Job{p.name, workload, "encode"}], err = r.encodeRate(p.size, spend); err != nil {
				return nil, fmt.Errorf("encoding %s, %s: %w", workload, p.name, err)
			}
		}
	}
	return all, nil
}

func (r *recording) decodeRate(piece int, spend time.Duration) (float64, error) {
	if err := r.verify(r.line, piece); err != nil {
		return 0, err
	}
	return bestRate(len(r.line), spend, func() error {
		d, err := hdlc.NewDecoder(config)
		if err != nil {
			return err
		}
		if good := decode(d, r.line, piece); good != len(r.frames) {
			return fmt.Errorf("%d frames of %d", good, len(r.frames))
		}
		return nil
	})
}

func (r *recording) encodeRate(piece int, spend time.Duration) (float64, error) {
	line := make([]byte, len(r.line))
	rate, err := bestRate(len(line), spend, func() error {
		e, err := hdlc.NewEncoder(config)
		if err == nil {
			r.encode(e, line, piece)
		}
		return err
	})
	if err != nil {
		return 0, err
	}
	return rate, r.verify(line, len(line))
}

// bestRate repeats a pass over size bytes, and returns the Mbit/s of the
// fastest. It counts this thread's CPU time, so other load matters less.
func bestRate(size int, spend time.Duration, pass func() error) (float64, error) {
	best := time.Hour
	for spent := time.Duration(0); spent <= spend; {
		var start, end unix.Timespec
		if err := unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &start); err != nil {
			return 0, err
		}
		if err := pass(); err != nil {
			return 0, err
		}
		if err := unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &end); err != nil {
			return 0, err
		}
		took := time.Duration(end.Nano() - start.Nano())
		best, spent = min(best, took), spent+took
	}
	return float64(size) * 8 / best.Seconds() / 1e6, nil
}
