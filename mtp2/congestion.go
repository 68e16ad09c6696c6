package mtp2

import (
	"errors"
	"fmt"
)

// Level is a congestion status or a discard status, from 0 for none to 3.
type Level uint8

// Thresholds are occupancies of the transmit buffer in per cent, for levels 1 to
// 3. Zero leaves a level out. A network with one level uses only the third.
type Thresholds [3]int

// Congestion grades the occupancy of a link's transmit buffer (Q.704 §3.8). That
// buffer is the caller's, as a [Link] only points into it.
type Congestion struct {
	Onset     Thresholds // a level begins above this
	Abatement Thresholds // and ends below this
	Discard   Thresholds // above this, MSUs of a priority below the level are discarded
}

// Status returns the congestion status that follows was, at an occupancy.
func (c *Congestion) Status(was Level, percent int) Level {
	for level := Level(len(c.Onset)); level > 0; level-- {
		onset := c.Onset[level-1]
		if onset != 0 && (percent > onset || level <= was && percent >= c.Abatement[level-1]) {
			return level
		}
	}
	return 0
}

// DiscardStatus returns the discard status at an occupancy.
func (c *Congestion) DiscardStatus(percent int) Level {
	for level := Level(len(c.Discard)); level > 0; level-- {
		if discard := c.Discard[level-1]; discard != 0 && percent > discard {
			return level
		}
	}
	return 0
}

// Check reports thresholds that are not in the order that Q.704 §3.8.2 needs.
func (c *Congestion) Check() error {
	var lastOnset, lastDiscard int
	for i, onset := range c.Onset {
		switch abatement, discard := c.Abatement[i], c.Discard[i]; {
		case onset == 0 && abatement == 0 && discard == 0:
			continue
		case onset == 0 || abatement == 0:
			return errors.New("the congestion thresholds are not all for the same levels")
		case min(abatement, discard) < 0 || max(onset, discard) > 99:
			return errors.New("a congestion threshold is not from 1 to 99 per cent")
		case abatement >= onset:
			return fmt.Errorf("abatement at %d%% is not below onset at %d%%", abatement, onset)
		case discard != 0 && discard <= onset:
			return fmt.Errorf("discard at %d%% is not above onset at %d%%", discard, onset)
		case onset <= lastOnset || discard != 0 && discard <= lastDiscard:
			return errors.New("the congestion thresholds do not rise with their level")
		}
		lastOnset, lastDiscard = onset, max(lastDiscard, c.Discard[i])
	}
	return nil
}
