// Package hdlc turns a timeslot's bytes into frames and back: flags, zero
// insertion and the 16-bit FCS, as MTP2 (Q.703 §3, §4) and LAPD (Q.921 §2) use
// them. The first bit on the line is the MSB of a timeslot byte.
//
// A Decoder or an Encoder serves one direction of one line, resumes at any
// byte, and allocates nothing once made. Neither is safe for concurrent use.
package hdlc

import (
	"fmt"
	"strconv"
)

// Rate says how many bits of each timeslot byte carry the channel.
type Rate uint8

// The rates of a signalling channel.
const (
	Rate64 Rate = iota // all 8 bits
	Rate56             // 7 bits; the LSB is ignored, and sent as 1
	Rate48             // 6 bits; so are the lowest two
)

// Bits returns the channel's bits in a timeslot byte.
func (r Rate) Bits() int { return int(r.width()) }

func (r Rate) width() uint8 { return 8 - uint8(r) }

// Config describes a channel. Frame lengths are in octets, without the FCS.
type Config struct {
	Rate     Rate
	MinFrame int // 0 means 1
	MaxFrame int // at most 65535

	// Backlog is the Pending count at which an Encoder takes no more frames.
	// It is at most 1<<24, and 0 means 256. A Decoder does not use it.
	Backlog int
}

const (
	fcsOctets      = 2
	maxRepeated    = 5 // the longest LSSU
	maxFrame       = 1<<16 - 1
	maxBacklog     = 1 << 24
	defaultBacklog = 256
)

// resolve checks c and fills in its defaults.
func (c Config) resolve() (Config, error) {
	if c.MinFrame == 0 {
		c.MinFrame = 1
	}
	if c.Backlog == 0 {
		c.Backlog = defaultBacklog
	}
	switch {
	case c.Rate > Rate48:
		return c, fmt.Errorf("hdlc: Rate is %d; use Rate64, Rate56 or Rate48", c.Rate)
	case c.MinFrame < 0:
		return c, fmt.Errorf("hdlc: MinFrame is %d; it cannot be negative", c.MinFrame)
	case c.MaxFrame < c.MinFrame || c.MaxFrame > maxFrame:
		return c, fmt.Errorf("hdlc: MaxFrame is %d; use %d to %d", c.MaxFrame, c.MinFrame, maxFrame)
	case c.Backlog < 0 || c.Backlog > maxBacklog:
		return c, fmt.Errorf("hdlc: Backlog is %d; use 0 to %d", c.Backlog, maxBacklog)
	}
	return c, nil
}

// Event is something that a Decoder found on the line.
type Event uint8

// Long, Abort and Idle are the loss of alignment of Q.703 §4.1.4: the decoder
// then discards bits until the next flag. Each run of seven or more ones gives
// exactly one Abort or Idle.
const (
	None   Event = iota // the piece is used up
	Frame               // a good frame
	Repeat              // copies of the last good frame, of up to 5 octets, with only flags since it
	BadFCS              // a frame whose FCS is wrong
	Short               // whole octets between flags, but fewer than MinFrame and an FCS
	Ragged              // the bits between flags are not whole octets
	Long                // an octet more than MaxFrame and an FCS has arrived, and no flag
	Abort               // seven ones cut short a frame of an octet or more
	Idle                // seven ones with no frame under way
)

var eventNames = [...]string{"none", "frame", "repeat", "bad FCS", "short", "ragged", "long", "abort", "idle"}

func (e Event) String() string {
	if int(e) < len(eventNames) {
		return eventNames[e]
	}
	return "event " + strconv.Itoa(int(e))
}
