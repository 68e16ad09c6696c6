package dataplane

import (
	"math/bits"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/lapd"
)

// isdnStatus is what it takes to show a D channel to an operator.
type isdnStatus struct {
	permanent []lapd.DLCI // the data links that a point-to-point line keeps up
	needsTEI  bool        // it is a terminal with no fixed TEI
	teis      int         // the automatic ones in use

	// As last published.
	wasUp    bool
	failures uint64
	errors   [port.MDLErrors]uint64
	counts   [port.DChannelCounters]uint64
}

func newISDNStatus(cfg lapd.Config) (s isdnStatus) {
	if cfg.Access == lapd.BasicMultipoint {
		return isdnStatus{needsTEI: cfg.Side == lapd.User && cfg.TEIs == 0}
	}
	for tei := range cfg.TEIs.All() {
		s.permanent = append(s.permanent, lapd.DLCI{SAPI: lapd.SAPI(bits.TrailingZeros64(uint64(cfg.SAPIs))), TEI: tei})
	}
	return s
}

func (d *isdn) report(r *report) {
	if d.permanent != nil {
		r.state = d.pointToPointState()
	} else if r.state = d.multipointState(); r.state != port.LinkUp && d.wasUp && !d.link.mode.Stopped {
		if !d.link.lineUp {
			d.link.cause = port.LAPDCause(lapd.CauseLineDown)
		}
		d.link.fail(d.link.cause)
	}
	d.wasUp = r.state == port.LinkUp
	c := d.lapd.Counters()
	r.counters[port.RxPDUs] += c.RxPDUs
	r.counters[port.TxPDUs] += c.TxPDUs
	for ; d.failures < c.Failures; d.failures++ {
		d.link.fail(port.LAPDCause(d.lapd.LastFailure()))
	}
	r.counters[port.Retransmissions] += c.Retransmissions
	r.counters[port.BadFrames] += c.InvalidFrames
	r.counters[port.DiscardedAtLink] += c.Discarded

	counts := [...]uint64{port.FailedTries: c.FailedTries, port.Resets: c.Resets,
		port.IgnoredFrames: c.IgnoredFrames, port.DroppedResponses: c.DroppedResponses}
	if counts != d.counts || c.Errors != d.errors {
		d.publishRare(&counts, &c.Errors)
	}
}

// publishRare publishes the counters that a sound line leaves alone.
func (d *isdn) publishRare(counts *[port.DChannelCounters]uint64, errors *[port.MDLErrors]uint64) {
	for code, total := range errors {
		d.link.rings.AddMDLErrors(code, total-d.errors[code])
	}
	for c, total := range counts {
		d.link.rings.DChannel().Add(port.DChannelCounter(c), total-d.counts[c])
	}
	d.counts, d.errors = *counts, *errors
}

// pointToPointState is that of the best of the permanent data links.
func (d *isdn) pointToPointState() port.LinkState {
	state := port.LinkDown
	for _, id := range d.permanent {
		switch d.lapd.State(id) {
		case lapd.MultipleFrameEstablished, lapd.TimerRecovery:
			return port.LinkUp
		case lapd.AwaitingEstablishment:
			state = port.LinkAligning
		default:
		}
	}
	return state
}

// multipointState is up whenever a call could be made, as data links come and go with the calls.
func (d *isdn) multipointState() port.LinkState {
	switch {
	case !d.link.lineUp || d.link.mode.Stopped:
		return port.LinkDown
	case d.needsTEI && d.teis == 0:
		return port.LinkAligning
	}
	return port.LinkUp
}
