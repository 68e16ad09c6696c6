package lapd

import (
	"fmt"
	"time"
)

// Side is the end of the line that a link plays. The two ends must differ.
type Side uint8

// The sides.
const (
	Network Side = iota
	User
)

func (s Side) String() string {
	if s == User {
		return "user"
	}
	return "network"
}

// Config holds the system parameters of Q.921 §5.9. Start from [PrimaryRate].
type Config struct {
	Side Side
	T200 time.Duration // the wait for an answer
	T203 time.Duration // the silence after which the peer is polled
	N200 int           // retransmissions before giving up
	N201 int           // octets in an information field, at most 260
	K    int           // I frames outstanding, at most 127
}

const (
	maxN201  = 260
	maxTimer = 24 * time.Hour // keeps every deadline far from overflow
)

// PrimaryRate returns the default values for a 64 kbit/s D channel.
func PrimaryRate(side Side) Config {
	return Config{Side: side, T200: time.Second, T203: 10 * time.Second, N200: 3, N201: maxN201, K: 7}
}

// MaxFrame is the length of the longest frame, without its FCS.
func (c Config) MaxFrame() int { return numberedHeader + c.N201 }

func (c Config) validate() error {
	switch {
	case c.Side != Network && c.Side != User:
		return fmt.Errorf("lapd: side is %d; use Network or User", c.Side)
	case min(c.T200, c.T203) <= 0 || max(c.T200, c.T203) > maxTimer:
		return fmt.Errorf("lapd: T200 is %v and T203 is %v; each must be above zero and at most %v", c.T200, c.T203, maxTimer)
	case c.N200 < 1:
		return fmt.Errorf("lapd: N200 is %d; it must be at least 1", c.N200)
	case c.N201 < 1 || c.N201 > maxN201:
		return fmt.Errorf("lapd: N201 is %d; it must be from 1 to %d", c.N201, maxN201)
	case c.K < 1 || c.K >= modulus:
		return fmt.Errorf("lapd: k is %d; it must be from 1 to %d", c.K, modulus-1)
	}
	return nil
}
