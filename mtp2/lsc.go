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
	l.state = InitialAlignment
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
// When neither end is out any more, traffic resumes at once, as if level 3 had
// ordered "continue". A level 3 that wants old MSUs gone calls Flush before then.
func (l *Link) SetOutage(now time.Duration, out bool) {
	l.localOutage = out
	switch l.state {
	case AlignedReady, AlignedNotReady:
		l.aligned()
	case InService, ProcessorOutage:
		l.serve(now)
		l.askAgain()
	default:
	}
}

// aligned enters the state that follows proving.
func (l *Link) aligned() {
	l.state = AlignedReady
	if l.localOutage {
		l.state = AlignedNotReady
	}
	l.announceOutage()
}

// serve enters InService or ProcessorOutage, whichever the two processors call for.
func (l *Link) serve(now time.Duration) {
	l.announceOutage()
	switch {
	case l.localOutage || l.remoteOutage:
		l.state = ProcessorOutage
		l.stopTimer(t5)
		l.stopTimer(t6)
		l.stopTimer(t7)
	case l.state != InService:
		l.state = InService
		l.superviseAcknowledgement(now)
		l.signalBusy(now)
	}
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
		l.farEndReady(now, true)
	case sib:
		l.busyReceived(now)
	default: // spare codes are ignored
	}
}

// farEndReady handles a FISU or MSU, or with out a SIPO: each shows that the far end has finished proving.
func (l *Link) farEndReady(now time.Duration, out bool) {
	if l.state == AlignedReady || l.state == AlignedNotReady {
		l.stopTimer(t1)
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
