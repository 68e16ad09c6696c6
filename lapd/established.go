package lapd

import "time"

// State 7, multiple frame established (§5.6).

func (d *dataLink) establishedFrame(now time.Duration, f frame) {
	k := f.kind()
	switch {
	case k == kindDM && f.pf(): // §5.8.7
		d.report(errorB)
		return
	case !f.numbered():
		d.modeFrame(now, f)
		return
	case k == kindI:
		d.information(f)
	default:
		if d.supervisory(f) { // §5.8.7: we have not polled
			d.report(errorA)
		}
	}

	before := d.va
	if !d.acknowledge(now, f.nr()) {
		return
	}
	switch {
	case k == kindREJ: // §5.6.4
		d.next = 0
		d.startT203(now)
	case k == kindRNR: // §5.6.5: T200 paces the polls of a busy peer
		d.startT200(now)
	case d.peerBusy: // an I frame does not end the peer's busy condition
	case d.sent == 0: // §5.6.3.2
		d.startT203(now)
	case d.va != before:
		d.startT200(now)
	}
}

// establishedTimeout is the expiry of T200 (§5.6.7) or T203 (§5.10.3.3). Only
// the first counts as a retry.
func (d *dataLink) establishedTimeout(now time.Duration) {
	d.state, d.retries = TimerRecovery, 0
	if d.inT200 {
		d.retries = 1
	}
	d.enquire(now)
}

// State 8, timer recovery (§5.6.7).

func (d *dataLink) timerRecoveryFrame(now time.Duration, f frame) {
	answered := false
	switch {
	case !f.numbered():
		d.modeFrame(now, f)
		return
	case f.kind() == kindI:
		d.information(f)
	default:
		answered = d.supervisory(f)
	}

	if !d.acknowledge(now, f.nr()) || !answered {
		return
	}
	d.state, d.next, d.owed.poll = MultipleFrameEstablished, 0, false
	if d.peerBusy {
		d.startT200(now)
	} else {
		d.startT203(now)
	}
}

func (d *dataLink) timerRecoveryTimeout(now time.Duration) {
	if d.retries == d.link.cfg.N200 {
		d.report(errorI)
		d.reestablish(now, CauseNoStatus)
		return
	}
	d.retries++
	d.enquire(now)
}

// What states 7 and 8 do alike.

// modeFrame takes an unnumbered frame.
func (d *dataLink) modeFrame(now time.Duration, f frame) {
	switch k := f.kind(); {
	case k == kindSABME: // §5.7.1
		d.respond(kindUA, f.pf())
		d.report(errorF)
		d.link.counters.Resets++
		if d.sent > 0 && d.permanent { // it stays established, but frames are lost
			d.blame(CauseSABME)
			d.link.counters.Failures++
		}
		d.startTransfer(now, CauseSABME, false)
	case k == kindDISC: // §5.5.3.2
		d.respond(kindUA, f.pf())
		d.indicateRelease(now, CauseDISC)
	case k == kindUA && f.pf() && d.crossed:
		d.crossed = false
	case k == kindUA:
		d.unsolicitedUA(now, f)
	case k == kindDM && f.pf(): // §5.7.1: the answer to our poll
		d.report(errorB)
		d.reestablish(now, CauseDM)
	case k == kindDM: // §5.7.1
		d.report(errorE)
		d.reestablish(now, CauseDM)
	case k == kindFRMR: // §5.8.6
		d.report(errorK)
		d.reestablish(now, CauseFRMR)
	}
}

// information takes an I frame, all but its N(R) (§5.6.2).
func (d *dataLink) information(f frame) {
	d.owed.final = d.owed.final || f.pf()
	switch {
	case d.link.busy: // §5.6.6
		d.missed = true
	case f.ns() != d.vr: // §5.8.1: one REJ for each gap
		if !d.rejectException {
			d.rejectException, d.owed.reject = true, true
		}
	case d.link.layer3.Data(d.id, f.info()):
		d.link.counters.RxPDUs++
		d.vr = d.vr.plus(1)
		d.rejectException, d.owed.reject, d.owed.ack = false, false, true
	default:
		d.missed = true
		d.link.setBusy(true)
	}
}

// supervisory takes RR, RNR or REJ, all but its N(R). It reports whether the
// frame is the answer to a poll.
func (d *dataLink) supervisory(f frame) bool {
	d.peerBusy = f.kind() == kindRNR // §5.6.5
	if f.command(d.link.cfg.Side) {
		d.owed.final = d.owed.final || f.pf()
		return false
	}
	return f.pf()
}

// acknowledge frees the frames before N(R) (§5.6.3.2). For an N(R) outside the
// window it re-establishes the link, and returns false (§5.8.2).
func (d *dataLink) acknowledge(now time.Duration, nr sequence) bool {
	d.crossed = false // the UA would have come before any numbered frame
	n := nr.since(d.va)
	if n > d.sent {
		d.report(errorJ)
		d.reestablish(now, CauseSequenceError)
		return false
	}
	if d.queue.drop(n); n > 0 {
		d.stallAt = Never
	}
	d.va, d.sent, d.next = nr, d.sent-n, max(d.next-n, 0)
	return true
}

// enquire is the SDL's "transmit enquiry".
func (d *dataLink) enquire(now time.Duration) {
	d.owed.poll = true
	d.startT200(now)
}

// busyChanged tells the peer of own receiver busy (§5.6.6). If I frames were
// turned away it ends with REJ, which fetches them now; RR would leave them
// until the peer's T200.
func (d *dataLink) busyChanged() {
	if !d.established() {
		return
	}
	d.owed.status = true
	if !d.link.busy && d.missed {
		d.missed, d.rejectException, d.owed.reject = false, true, true
	}
}
