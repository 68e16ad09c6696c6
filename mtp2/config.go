package mtp2

import (
	"errors"
	"fmt"
	"time"
)

// Config holds the timers (Q.703 §12.3), thresholds (§10) and options of a link.
// Start from a variant, such as [ITU].
type Config struct {
	T1  time.Duration // aligned and ready
	T2  time.Duration // not aligned
	T3  time.Duration // aligned
	T4N time.Duration // normal proving period
	T4E time.Duration // emergency proving period
	T5  time.Duration // between SIBs
	T6  time.Duration // remote congestion
	T7  time.Duration // excessive delay of acknowledgement
	T8  time.Duration // the interval of the EIM; zero chooses the SUERM instead
	// TContinue is how long MSUs wait after a processor outage for level 3 to
	// choose between [Link.Flush] and [Link.Continue]. It may be zero.
	TContinue time.Duration

	Tin int // errors that abort a normal proving period
	Tie int // errors that abort an emergency proving period
	M   int // aborted proving periods that end alignment
	T   int // the SUERM count that fails the link
	D   int // signal units for each step down of the SUERM
	N   int // octets for each error in octet counting mode
	TE  int // the EIM count that fails the link
	UE  int // its step up, for an errored interval
	DE  int // its step down, for any other

	N1  int  // the most MSUs that are unacknowledged
	N2  int  // with PCR, the unacknowledged octets that force retransmission
	PCR bool // preventive cyclic retransmission (§6), in place of the basic method (§5)

	Extended        bool          // the header of annex A, with 12-bit sequence numbers
	Priority        bool          // the top bits of the LI octet carry a [Priority]
	AlwaysEmergency bool          // alignment uses SIE and T4E, whatever level 3 asks
	NoSIPO          bool          // a processor outage cannot be signalled, and fails the link
	FillInterval    time.Duration // between FISUs or LSSUs, with flags in between; zero leaves no gap

	Congestion Congestion
}

func (c *Config) validate() error {
	switch {
	case min(c.T1, c.T2, c.T3, c.T4N, c.T4E, c.T5, c.T6, c.T7) <= 0:
		return errors.New("mtp2: T1 to T7 must be above zero; start from a variant, such as ITU()")
	case min(c.T8, c.TContinue, c.FillInterval) < 0:
		return errors.New("mtp2: a time is negative")
	case min(c.Tin, c.Tie, c.M, c.T, c.D, c.N) <= 0:
		return errors.New("mtp2: Tin, Tie, M, T, D and N must be at least 1")
	case c.T8 > 0 && min(c.TE, c.UE, c.DE) <= 0:
		return errors.New("mtp2: with T8, TE, UE and DE must be at least 1")
	case c.N1 < 1 || c.N1 > int(c.format().last()):
		return fmt.Errorf("mtp2: N1 is %d; use 1 to %d", c.N1, c.format().last())
	case c.PCR && c.N2 < 1:
		return errors.New("mtp2: with PCR, N2 must be at least 1")
	case c.Extended && c.Priority:
		return errors.New("mtp2: the extended header has no priority bits")
	}
	return c.Congestion.Check()
}
