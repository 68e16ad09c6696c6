package mtp2

import (
	"errors"
	"fmt"
	"time"
)

// Config holds the timers (Q.703 §12.3) and thresholds (§10) of a link.
// Start from [ITU] or [ANSI].
type Config struct {
	T1  time.Duration // aligned and ready
	T2  time.Duration // not aligned
	T3  time.Duration // aligned
	T4N time.Duration // normal proving period
	T4E time.Duration // emergency proving period
	T5  time.Duration // between SIBs
	T6  time.Duration // remote congestion
	T7  time.Duration // excessive delay of acknowledgement

	Tin int // errors that abort a normal proving period
	Tie int // errors that abort an emergency proving period
	M   int // aborted proving periods that end alignment
	T   int // the SUERM count that fails the link
	D   int // signal units for each step down of the SUERM
	N   int // octets for each error in octet counting mode
}

// ITU returns the values for a 64 kbit/s link of Q.703.
func ITU() Config {
	return Config{
		T1: 45 * time.Second, T2: 50 * time.Second, T3: 1500 * time.Millisecond,
		T4N: 8200 * time.Millisecond, T4E: 500 * time.Millisecond,
		T5: 100 * time.Millisecond, T6: 6 * time.Second, T7: 1500 * time.Millisecond,
		Tin: 4, Tie: 1, M: 5, T: 64, D: 256, N: 16,
	}
}

// ANSI returns the values for a 56 or 64 kbit/s link of T1.111.3.
func ANSI() Config {
	c := ITU()
	c.T1, c.T2, c.T3 = 13*time.Second, 11500*time.Millisecond, 11500*time.Millisecond
	c.T4N, c.T4E = 2300*time.Millisecond, 600*time.Millisecond
	return c
}

func (c Config) validate() error {
	if min(c.T1, c.T2, c.T3, c.T4N, c.T4E, c.T5, c.T6, c.T7) <= 0 {
		return errors.New("mtp2: every timer must be above zero; start from ITU() or ANSI()")
	}
	if lowest := min(c.Tin, c.Tie, c.M, c.T, c.D, c.N); lowest <= 0 {
		return fmt.Errorf("mtp2: every threshold must be at least 1, but one is %d", lowest)
	}
	return nil
}
