package dahdi

import (
	"errors"
	"fmt"
	"time"

	"github.com/spangate/spangate/driver"
)

// Config describes a span.
type Config struct {
	Number int // DAHDI's, from 1
	Line   driver.Line
	// Port is how to set up the line. With nil a span that is configured is used as
	// it is, and any other gets the zero Port.
	Port *Port
	HDLC HDLC
	// Buffer is how far ahead a clear channel is written, 8 to 120 ms. Zero means 16 ms.
	Buffer time.Duration
}

// Port is the settings of a line. Its zero value is ESF and B8ZS on a T1, CRC-4
// and HDB3 on an E1, and the clock of the line.
type Port struct {
	NoCRC bool // D4 on a T1, and no CRC-4 on an E1
	AMI   bool
	// Internal makes the card keep its own clock. Otherwise it follows the line
	// that has the lowest Priority, from 1, among its ports that work. Zero means 1.
	Internal bool
	Priority int
	BuildOut int // 0 to 7, as in DAHDI's system.conf
}

// HDLC says who does a channel's framing. But for the first, the names are DAHDI's signalling types.
type HDLC uint8

// The modes, with the best for a link first.
const (
	Auto     HDLC = iota
	MTP2          // the kernel, which also repeats the last frame and drops repeats
	HardHDLC      // the card
	HDLCFCS       // the kernel
	Clear         // the worker
)

var modes = [...]struct {
	name       string
	signalling int32
}{
	Auto:     {"auto", 0},
	MTP2:     {"mtp2", sigMTP2},
	HardHDLC: {"hardhdlc", sigHardHDLC},
	HDLCFCS:  {"hdlcfcs", sigHDLCFCS},
	Clear:    {"clear", sigClear},
}

const (
	minBuffer, defaultBuffer, maxBuffer = 2 * blockTime, 4 * blockTime, (maxBuffers - 2) * blockTime

	maxBuildOut = 7
)

func (c Config) check() error {
	switch {
	case c.Number < 1 || c.Number != int(int32(c.Number)):
		return errors.New("spans are numbered from 1")
	case c.HDLC > Clear:
		return fmt.Errorf("HDLC mode %d is unknown", c.HDLC)
	case c.Buffer != 0 && (c.Buffer < minBuffer || c.Buffer > maxBuffer):
		return fmt.Errorf("the buffer is %v to %v, not %v", minBuffer, maxBuffer, c.Buffer)
	case c.Port != nil && (c.Port.BuildOut < 0 || c.Port.BuildOut > maxBuildOut || c.Port.Priority < 0):
		return fmt.Errorf("the build-out is 0 to %d, and the priority not negative", maxBuildOut)
	}
	return nil
}

func (p Port) lineConfig(span int, line driver.Line) lineConfig {
	either := func(second bool, a, b int32) int32 {
		if second {
			return b
		}
		return a
	}
	c := lineConfig{span: int32(span), buildOut: int32(p.BuildOut), sync: either(p.Internal, int32(max(p.Priority, 1)), 0)}
	if line == driver.T1 {
		c.lineConfig = either(p.NoCRC, configESF, configD4) | either(p.AMI, configB8ZS, configAMI)
	} else {
		c.lineConfig = configCCS | either(p.NoCRC, configCRC4, 0) | either(p.AMI, configHDB3, configAMI)
	}
	return c
}

// candidates lists the modes to try for a channel. Either all carry frames, or
// the only one is Clear, so a link is the same whichever card turns up.
func candidates(forced HDLC, c driver.ChannelConfig) ([]HDLC, error) {
	var why string
	switch {
	case forced == Clear:
		return []HDLC{Clear}, nil
	case c.Timeslots > 1:
		why = "has several timeslots"
	case c.ReceiveOnly:
		why = "must not transmit"
	case c.Content == driver.SpacedUnits:
		why = "times its own fill, or counts the line's octets"
	case c.Bits != 0 && c.Bits < 7:
		why = "runs at 48 kbit/s"
	case forced == HardHDLC && c.Bits == 7:
		why = "runs at 56 kbit/s"
	case forced == MTP2 && c.Content != driver.SignalUnits:
		why = "must send each frame once"
	case forced != Auto:
		return []HDLC{forced}, nil
	case c.Content == driver.SignalUnits:
		// The card's controller would interrupt for each FISU, and every card that has one has a clear channel too.
		return []HDLC{MTP2, HDLCFCS}, nil
	case c.Bits == 7:
		return []HDLC{HDLCFCS}, nil
	default:
		return []HDLC{HardHDLC, HDLCFCS}, nil
	}
	if forced == Auto {
		return []HDLC{Clear}, nil
	}
	return nil, fmt.Errorf(`hdlc = %q cannot carry a link that %s; set the span's hdlc to "auto"`, modes[forced].name, why)
}
