package lapd

import (
	"errors"
	"fmt"
	"iter"
	"math/bits"
	"time"
)

// Side is the end of the line that a link plays. The two ends must differ.
type Side uint8

// The sides.
const (
	Network Side = iota
	User
)

func (s Side) String() string { return name(s, []string{Network: "network", User: "user"}) }

// Access is the kind of line that a D channel is on.
type Access uint8

// The kinds of access. The first two are point to point, and differ only in their defaults.
const (
	Primary Access = iota
	Basic
	// BasicMultipoint has TEI management, and establishes a data link only on demand.
	BasicMultipoint
)

func (a Access) String() string {
	return name(a, []string{Primary: "primary", Basic: "basic", BasicMultipoint: "basic-multipoint"})
}

// Set is a set of SAPIs, or of fixed TEIs. Bit n stands for the value n.
type Set[T SAPI | TEI] uint64

// Has reports whether v is in the set.
func (s Set[T]) Has(v T) bool { return s>>v&1 != 0 }

// All yields the members, from the lowest.
func (s Set[T]) All() iter.Seq[T] {
	return func(yield func(T) bool) {
		for rest := uint64(s); rest != 0; rest &= rest - 1 {
			if !yield(T(bits.TrailingZeros64(rest))) {
				return
			}
		}
	}
}

func (s Set[T]) len() int { return bits.OnesCount64(uint64(s)) }

// Config holds the system parameters of Q.921 §5.9, and says which data links
// there are: one for each SAPI of each TEI. Start from [Defaults].
type Config struct {
	Access Access
	Side   Side

	SAPIs Set[SAPI] // at most four, and never 63
	TEIs  Set[TEI]  // the fixed ones

	T200 time.Duration // the wait for an answer
	T203 time.Duration // the silence after which the peer is polled
	N200 int           // retransmissions before giving up
	N201 int           // octets in an information field, at most 260
	K    int           // I frames outstanding, at most 127

	// Stall is how long a data link may refuse PDUs with [ErrFull], and have none
	// acknowledged, before it is released. The only data link of a channel never is.
	Stall time.Duration

	// The rest is for BasicMultipoint.

	// AutomaticTEIs is how many TEIs the network side assigns at most, or the user side asks for. The limit is 63.
	AutomaticTEIs int
	T201          time.Duration // the wait for answers to a TEI check
	T202          time.Duration // the wait for an answer to a TEI request or verify
	N202          int           // TEI requests before giving up
	Seed          uint64        // of the reference numbers; it must differ between the terminals of a line
}

const (
	maxN201  = 260
	maxSAPIs = 4
	maxTimer = 24 * time.Hour // keeps every deadline far from overflow
)

// Defaults returns the standard's values, with call control as the only SAPI.
func Defaults(access Access, side Side) Config {
	c := Config{Access: access, Side: side, SAPIs: 1 << 0, TEIs: 1 << 0,
		T200: time.Second, T203: 10 * time.Second, N200: 3, N201: maxN201, K: 7, Stall: 5 * time.Second}
	if access != Primary {
		c.K = 1
	}
	if access == BasicMultipoint {
		c.TEIs, c.AutomaticTEIs, c.T201, c.T202, c.N202 = 0, 1, c.T200, 2*time.Second, 3
		if side == Network {
			c.AutomaticTEIs = 8 // as many terminals as a passive bus takes
		}
	}
	return c
}

// PrimaryRate returns the defaults for a 64 kbit/s D channel.
func PrimaryRate(side Side) Config { return Defaults(Primary, side) }

// MaxFrame is the length of the longest frame, without its FCS.
func (c Config) MaxFrame() int { return numberedHeader + max(c.N201, identitySize) }

func (c *Config) multipoint() bool { return c.Access == BasicMultipoint }

func badTimer(d time.Duration) bool { return d <= 0 || d > maxTimer }

func (c *Config) validate() error {
	switch {
	case c.Access > BasicMultipoint:
		return fmt.Errorf("lapd: access is %d; use Primary, Basic or BasicMultipoint", c.Access)
	case c.Side > User:
		return fmt.Errorf("lapd: side is %d; use Network or User", c.Side)
	case c.SAPIs == 0 || c.SAPIs.len() > maxSAPIs || c.SAPIs.Has(ManagementSAPI):
		return fmt.Errorf("lapd: there must be 1 to %d SAPIs, each below %d", maxSAPIs, ManagementSAPI)
	case c.TEIs == 0 && c.AutomaticTEIs == 0:
		return errors.New("lapd: there is no TEI, fixed or automatic")
	case badTimer(c.T200) || badTimer(c.T203) || badTimer(c.Stall):
		return fmt.Errorf("lapd: T200 is %v, T203 is %v and Stall is %v; each must be above zero and at most %v", c.T200, c.T203, c.Stall, maxTimer)
	case c.N200 < 1:
		return fmt.Errorf("lapd: N200 is %d; it must be at least 1", c.N200)
	case c.N201 < 1 || c.N201 > maxN201:
		return fmt.Errorf("lapd: N201 is %d; it must be from 1 to %d", c.N201, maxN201)
	case c.K < 1 || c.K >= modulus:
		return fmt.Errorf("lapd: k is %d; it must be from 1 to %d", c.K, modulus-1)
	case !c.multipoint() && c.AutomaticTEIs != 0:
		return errors.New("lapd: only a multipoint line has automatic TEIs")
	case !c.multipoint():
	case c.AutomaticTEIs < 0 || c.AutomaticTEIs > automaticTEIs:
		return fmt.Errorf("lapd: there are %d automatic TEIs; there may be up to %d", c.AutomaticTEIs, automaticTEIs)
	case badTimer(c.T201) || badTimer(c.T202):
		return fmt.Errorf("lapd: T201 is %v and T202 is %v; each must be above zero and at most %v", c.T201, c.T202, maxTimer)
	case c.N202 < 1:
		return fmt.Errorf("lapd: N202 is %d; it must be at least 1", c.N202)
	}
	return nil
}
