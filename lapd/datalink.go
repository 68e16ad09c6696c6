package lapd

import "time"

// dataLink is the entity of annex B for one DLCI. This file has its variables,
// its requests and the SDL's shared procedures. What each state does with a
// frame or a timer is in released.go and established.go.
type dataLink struct {
	link  *Link
	id    DLCI
	state State

	// One timer serves, since T200 and T203 never run together. In TEIAssigned
	// it is the pause before the next try.
	deadline time.Duration
	inT200   bool
	retries  int // RC

	// The queue starts at V(A). Frames are resent only as the line takes them, so
	// V(S) may be behind frames that the peer can rightly acknowledge: N(R) is
	// therefore checked against sent, where the SDL has V(S).
	queue  queue
	va, vr sequence
	next   int // V(S) - V(A)
	sent   int // frames that have been on the line and are not acknowledged

	peerBusy        bool
	rejectException bool
	missed          bool // an I frame was turned away while we were busy
	crossed         bool // our SABME met the peer's, and its UA may yet come

	owed       owed
	unnumbered []unnumbered

	// Q.921 leaves it to layer 3 to keep a link up; these do it here.
	wanted    bool          // establish without being asked
	refuse    bool          // answer SABME with DM
	asked     bool          // an Establish awaits its answer
	reported  bool          // layer 3 has heard of this release, so failed tries are only counted
	notBefore time.Duration // the earliest time for another try
	why       Cause         // of the establishment in progress
}

func newDataLink(l *Link, id DLCI) dataLink {
	return dataLink{
		link: l, id: id, state: TEIAssigned, deadline: Never, wanted: true,
		queue:      newQueue(l.cfg.K+backlog, l.cfg.N201),
		unnumbered: make([]unnumbered, 0, maxResponses+1),
	}
}

func (d *dataLink) established() bool {
	return d.state == MultipleFrameEstablished || d.state == TimerRecovery
}

func (d *dataLink) takesData() bool {
	return d.established() || d.state == AwaitingEstablishment || d.asked
}

func (d *dataLink) receive(now time.Duration, f frame) {
	switch d.state {
	case TEIAssigned:
		d.teiAssignedFrame(now, f)
	case AwaitingEstablishment:
		d.awaitingEstablishmentFrame(now, f)
	case AwaitingRelease:
		d.awaitingReleaseFrame(now, f)
	case MultipleFrameEstablished:
		d.establishedFrame(now, f)
	case TimerRecovery:
		d.timerRecoveryFrame(now, f)
	}
}

func (d *dataLink) expire(now time.Duration) {
	switch d.state {
	case TEIAssigned:
		d.teiAssignedTimeout(now)
	case AwaitingEstablishment:
		d.awaitingEstablishmentTimeout(now)
	case AwaitingRelease:
		d.awaitingReleaseTimeout(now)
	case MultipleFrameEstablished:
		d.establishedTimeout(now)
	case TimerRecovery:
		d.timerRecoveryTimeout(now)
	}
}

func (d *dataLink) lineUp(now time.Duration) {
	d.notBefore = now
	if d.wanted {
		d.reported = false
		d.try(now)
	}
}

// lineDown is the SDL's persistent deactivation.
func (d *dataLink) lineDown(now time.Duration) {
	d.unnumbered = d.unnumbered[:0]
	if d.state == AwaitingRelease {
		d.confirmRelease(now, CauseLineDown)
	}
	d.indicateRelease(now, CauseLineDown)
}

func (d *dataLink) establishRequest(now time.Duration) {
	d.wanted, d.refuse = true, false
	if d.established() {
		// §5.7.1 would reset the link, but an ASP asks this whenever it returns.
		d.indicate(EstablishConfirm, CauseRequested)
		return
	}
	d.asked = true
	switch {
	case !d.link.lineUp:
		d.indicateRelease(now, CauseLineDown)
	case d.state == TEIAssigned:
		d.try(now)
	}
}

func (d *dataLink) releaseRequest(now time.Duration, refuse bool) {
	d.wanted, d.asked, d.refuse = false, false, refuse
	d.discardQueue()
	switch d.state {
	case TEIAssigned:
		d.confirmRelease(now, CauseRequested)
	case AwaitingEstablishment, MultipleFrameEstablished, TimerRecovery: // §5.5.3.2
		d.enter(AwaitingRelease)
		d.command(now, kindDISC)
	case AwaitingRelease: // the release under way answers this request too
	}
}

// try starts an establishment from TEIAssigned, as soon as the last failure allows.
func (d *dataLink) try(now time.Duration) {
	if now < d.notBefore {
		d.deadline = d.notBefore
		return
	}
	d.establish(now, CauseLineUp)
}

// establish is the SDL's "establish data link" (§5.5.1.2).
func (d *dataLink) establish(now time.Duration, why Cause) {
	d.why = why
	d.enter(AwaitingEstablishment)
	d.command(now, kindSABME)
}

// reestablish recovers from an error on an established link (§5.7.1).
func (d *dataLink) reestablish(now time.Duration, why Cause) {
	d.link.counters.Resets++
	d.establish(now, why)
}

// enter changes mode, which clears the exception conditions and all that was
// still to be sent in the old one, bar UA and DM.
func (d *dataLink) enter(s State) {
	if d.established() && s < MultipleFrameEstablished && d.wanted {
		d.link.counters.Failures++
	}
	d.state, d.retries, d.deadline, d.inT200 = s, 0, Never, false
	d.peerBusy, d.rejectException, d.missed, d.crossed, d.owed = false, false, false, false, owed{}
	d.withdrawCommand()
}

// startTransfer completes an establishment. fresh is false for a reset, which
// layer 3 hears of only if I frames were outstanding (§5.7.2).
func (d *dataLink) startTransfer(now time.Duration, why Cause, fresh bool) {
	lost, asked := d.sent > 0, d.asked
	if lost {
		d.discardQueue()
	}
	d.enter(MultipleFrameEstablished)
	d.va, d.vr, d.next = 0, 0, 0
	d.wanted, d.asked, d.reported, d.notBefore = true, false, false, now
	d.owed.status = d.link.busy
	d.startT203(now)
	if lost || fresh && !asked {
		d.indicate(EstablishIndication, why)
	}
	if asked {
		d.indicate(EstablishConfirm, CauseRequested)
	}
}

// indicateRelease ends a link, or a try, that layer 3 did not ask to end.
func (d *dataLink) indicateRelease(now time.Duration, why Cause) {
	news := d.asked || !d.reported
	d.discardQueue()
	d.enter(TEIAssigned)
	d.asked, d.reported = false, true
	if d.wanted && d.link.lineUp {
		d.deadline = now + d.link.cfg.T200
	}
	if news {
		d.indicate(ReleaseIndication, why)
	}
}

// confirmRelease answers Release, and starts on an Establish that came meanwhile.
func (d *dataLink) confirmRelease(now time.Duration, why Cause) {
	d.enter(TEIAssigned)
	d.reported = true
	d.indicate(ReleaseConfirm, why)
	if d.asked && d.link.lineUp {
		d.try(now)
	}
}

func (d *dataLink) discardQueue() {
	d.link.counters.Discarded += d.queue.discard()
	d.next, d.sent = 0, 0
}

func (d *dataLink) startT200(now time.Duration) { d.deadline, d.inT200 = now+d.link.cfg.T200, true }
func (d *dataLink) startT203(now time.Duration) { d.deadline, d.inT200 = now+d.link.cfg.T203, false }

func (d *dataLink) indicate(e Event, why Cause) { d.link.layer3.Indicate(d.id, e, why) }
func (d *dataLink) report(code mdlError)        { d.link.counters.Errors[code]++ }

// unsolicitedUA reports a UA that answers nothing (§5.8.7).
func (d *dataLink) unsolicitedUA(f frame) {
	if f.pf() {
		d.report(errorC)
	} else {
		d.report(errorD)
	}
}
