package mtp2

import "time"

// Start begins initial alignment. It discards the MSUs left from the link's
// last time in service, and does nothing unless the link is out of service.
func (l *Link) Start(now time.Duration) {
	if l.state != OutOfService {
		return
	}
	l.counters.Discarded += uint64(l.Held())
	l.resetSequence()
	l.erm.mode = monitorOff
	l.state, l.served = InitialAlignment, false
	l.startAlignment(now)
}

// Stop takes the link out of service, without an indication. The link still
// holds the MSUs that were not acknowledged.
func (l *Link) Stop() {
	if l.state == OutOfService {
		return
	}
	l.state = OutOfService
	l.stopTimers()
	l.erm.mode = monitorOff
	l.emergency, l.remoteOutage = false, false
	l.tx.setStatus(sios)
}

// LineDown reports a layer 1 alarm. A link that has not yet heard the far end
// goes on waiting for it until T2.
func (l *Link) LineDown() {
	if l.state != OutOfService && (l.state != InitialAlignment || l.iac.state != notAligned) {
		l.fail(CauseLineDown)
	}
}

func (l *Link) fail(cause Cause) {
	l.Stop()
	l.level3.Indicate(LinkOutOfService, cause)
}

// SetOutage begins or ends local processor outage (§8). It outlasts Stop.
//
// When neither end is out any more, MSUs are received at once. They are sent again
// after [Link.Flush] or [Link.Continue], or when [Config.TContinue] has passed.
func (l *Link) SetOutage(now time.Duration, out bool) {
	l.localOutage = out
	switch l.state {
	case AlignedReady, AlignedNotReady:
		l.aligned()
	case InService, ProcessorOutage:
		l.serve(now)
	default:
	}
}

// aligned enters the state that follows proving.
func (l *Link) aligned() {
	if l.failsOnOutage(l.localOutage) {
		return
	}
	l.state = AlignedReady
	if l.localOutage {
		l.state = AlignedNotReady
	}
	l.announceOutage()
}

// serve enters InService or ProcessorOutage, whichever the two processors call for.
func (l *Link) serve(now time.Duration) {
	if l.failsOnOutage(l.localOutage) {
		return
	}
	l.announceOutage()
	switch {
	case l.localOutage || l.remoteOutage:
		if l.state == InService {
			l.tx.paused = l.cfg.TContinue > 0
		}
		l.state, l.tx.sibDue = ProcessorOutage, false
		for _, t := range [...]timer{t5, t6, t7, tContinue} {
			l.stopTimer(t)
		}
	case l.state != InService:
		l.state = InService
		l.superviseAcknowledgement(now)
		l.signalBusy(now)
		if l.tx.paused {
			l.startTimer(tContinue, now+l.cfg.TContinue)
		}
	}
}

// failsOnOutage fails a link that has an outage and no way to signal one.
func (l *Link) failsOnOutage(out bool) bool {
	if out = out && l.cfg.NoSIPO; out {
		l.fail(CauseOutage)
	}
	return out
}

func (l *Link) announceOutage() {
	if l.localOutage {
		l.tx.setStatus(sipo)
	} else {
		l.tx.setStatus(noStatus)
	}
}

// statusReceived is link state control's handling of an LSSU.
func (l *Link) statusReceived(now time.Duration, s status) {
	switch l.state {
	case OutOfService:
	case InitialAlignment:
		l.alignmentStatus(now, s)
	case AlignedReady, AlignedNotReady:
		// SIN and SIE are in order here: the far end may still be proving.
		if s != sin && s != sie {
			l.statusAfterProving(now, s)
		}
	case InService, ProcessorOutage:
		l.statusAfterProving(now, s)
	}
}

func (l *Link) statusAfterProving(now time.Duration, s status) {
	switch s {
	case sio, sin, sie:
		l.fail(CauseRealigning)
	case sios:
		l.fail(CauseSIOS)
	case sipo:
		if !l.failsOnOutage(true) {
			l.farEndReady(now, true)
		}
	case sib:
		l.busyReceived(now)
	default: // spare codes are ignored
	}
}

// farEndReady handles a FISU or MSU, or with out a SIPO: each shows that the far end has finished proving.
func (l *Link) farEndReady(now time.Duration, out bool) {
	if l.state == AlignedReady || l.state == AlignedNotReady {
		l.stopTimer(t1)
		l.served = true
		l.level3.Indicate(LinkInService, CauseNone)
	}
	if out != l.remoteOutage {
		l.remoteOutage = out
		event := RemoteProcessorRecovered
		if out {
			event = RemoteProcessorOutage
		}
		l.level3.Indicate(event, CauseNone)
	}
	l.serve(now)
}
