package lapd

import "time"

// dataLink is the entity of annex B for one DLCI. This file has its variables,
// its requests and the SDL's shared procedures. What each state does with a
// frame or a timer is in released.go and established.go.
type dataLink struct {
	link     *Link
	terminal *terminal
	id       DLCI
	state    State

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

	// stallAt is when to give up, if the queue stays full and none of it is acknowledged.
	stallAt time.Duration

	peerBusy        bool
	rejectException bool
	missed          bool // an I frame was turned away while we were busy
	crossed         bool // our SABME met the peer's, and its UA may yet come

	owed       owed
	unnumbered []unnumbered

	// Q.921 leaves it to layer 3 to keep a link up; these do it here.
	permanent bool          // it is kept up, rather than established on demand
	wanted    bool          // establish as soon as possible
	refuse    bool          // answer SABME with DM
	asked     bool          // an Establish awaits its answer
	releasing bool          // a Release awaits its answer
	reported  bool          // layer 3 has heard of this release, so failed tries are only counted
	notBefore time.Duration // the earliest time for another try
	why       Cause         // of the establishment in progress
}

func newDataLink(l *Link, t *terminal, id DLCI, permanent bool) dataLink {
	state := TEIAssigned
	if id.TEI == noTEI {
		state = TEIUnassigned
	}
	return dataLink{
		link: l, terminal: t, id: id, state: state, deadline: Never, stallAt: Never,
		permanent: permanent, wanted: permanent, reported: !permanent,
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
	case TEIUnassigned: // no frame is addressed to it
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
	case TEIUnassigned: // it runs no timer
	}
}

func (d *dataLink) lineUp(now time.Duration) {
	d.notBefore = now
	if d.wanted {
		d.reported = false
		d.try(now)
	}
}

// abandon releases without a word to the peer, on persistent deactivation or the removal of the TEI.
func (d *dataLink) abandon(now time.Duration, why Cause) {
	if d.state == TEIUnassigned {
		return
	}
	d.unnumbered = d.unnumbered[:0]
	d.answerRelease(why)
	d.indicateRelease(now, why)
}

func (d *dataLink) dataRequest(now time.Duration, pdu []byte) error {
	switch {
	case !d.takesData():
		return ErrReleased
	case d.queue.push(nil, pdu):
		d.link.work = true
		return nil
	case now >= d.stallAt:
		d.giveUp(now)
		return ErrReleased
	case d.stallAt == Never && len(d.link.links) > 1:
		d.stallAt = now + d.link.cfg.Stall
	}
	return ErrFull
}

// giveUp releases a data link whose peer takes nothing. Q.921 lets a peer stay
// busy for ever, but layer 3 has one queue for the PDUs of all data links.
func (d *dataLink) giveUp(now time.Duration) {
	d.link.work = true
	d.indicateRelease(now, CauseStalled)
	d.enter(AwaitingRelease)
	d.command(now, kindDISC)
}

func (d *dataLink) establishRequest(now time.Duration) {
	d.wanted, d.refuse = true, false
	if d.link.stopped {
		d.wanted = d.permanent
		d.indicate(ReleaseIndication, CauseStopped)
		return
	}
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
	d.wanted, d.asked, d.releasing, d.refuse = false, false, true, refuse
	d.discardQueue()
	switch d.state {
	case TEIAssigned:
		d.confirmRelease(now, CauseRequested)
	case AwaitingEstablishment, MultipleFrameEstablished, TimerRecovery: // §5.5.3.2
		d.enter(AwaitingRelease)
		d.command(now, kindDISC)
	case AwaitingRelease: // the release under way answers this request too
	case TEIUnassigned: // it cannot be named
	}
}

// try starts an establishment from TEIAssigned, as soon as the last failure allows.
func (d *dataLink) try(now time.Duration) {
	if d.link.stopped {
		return
	}
	if now < d.notBefore {
		d.deadline = d.notBefore
		return
	}
	d.establish(now, CauseLineUp)
}

// establish is the SDL's "establish data link" (§5.5.1.2).
func (d *dataLink) establish(now time.Duration, why Cause) {
	d.why = why
	d.blame(why)
	d.enter(AwaitingEstablishment)
	d.command(now, kindSABME)
}

// reestablish recovers from an error on an established link (§5.7.1).
func (d *dataLink) reestablish(now time.Duration, why Cause) {
	d.link.counters.Resets++
	d.establish(now, why)
}

// blame notes why a data link is about to stop being established.
func (d *dataLink) blame(why Cause) {
	if d.established() {
		d.link.blamed = why
	}
}

// enter changes mode, which clears the exception conditions and all that was
// still to be sent in the old one, bar UA and DM.
func (d *dataLink) enter(s State) {
	if d.established() && s < MultipleFrameEstablished && d.permanent && !d.releasing && !d.link.stopped {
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
	d.wanted, d.asked, d.reported, d.notBefore = d.permanent, false, false, now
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
	d.blame(why)
	d.enter(TEIAssigned)
	d.wanted, d.asked, d.reported = d.wanted && d.permanent, false, true
	if d.wanted && d.link.lineUp {
		d.deadline = now + d.link.cfg.T200
	}
	if news {
		d.indicate(ReleaseIndication, why)
	}
}

// confirmRelease ends a release, and starts again if the data link is wanted by now.
func (d *dataLink) confirmRelease(now time.Duration, why Cause) {
	d.enter(TEIAssigned)
	d.answerRelease(why)
	if d.wanted && d.link.lineUp {
		d.try(now)
	}
}

func (d *dataLink) answerRelease(why Cause) {
	if d.releasing {
		d.releasing, d.reported = false, true
		d.indicate(ReleaseConfirm, why)
	}
}

func (d *dataLink) discardQueue() {
	d.link.counters.Discarded += d.queue.discard()
	d.next, d.sent, d.stallAt = 0, 0, Never
}

func (d *dataLink) startT200(now time.Duration) { d.deadline, d.inT200 = now+d.link.cfg.T200, true }
func (d *dataLink) startT203(now time.Duration) { d.deadline, d.inT200 = now+d.link.cfg.T203, false }

func (d *dataLink) indicate(e Event, why Cause) { d.link.layer3.Indicate(d.id, e, why) }
func (d *dataLink) report(code mdlError)        { d.link.counters.Errors[code]++ }

// reportTEI reports an error that may be the fault of the TEI.
func (d *dataLink) reportTEI(now time.Duration, code mdlError) {
	if d.report(code); d.link.manager != nil {
		d.link.manager.doubt(now, d.terminal)
	}
}

// unsolicitedUA reports a UA that answers nothing (§5.8.7).
func (d *dataLink) unsolicitedUA(now time.Duration, f frame) {
	if f.pf() {
		d.reportTEI(now, errorC)
	} else {
		d.reportTEI(now, errorD)
	}
}
