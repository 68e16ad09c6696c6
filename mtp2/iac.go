package mtp2

import "time"

type alignmentState uint8

const (
	notAligned alignmentState = iota
	aligned
	proving
)

// alignment is initial alignment control (Q.703 §7). It runs while the link is in InitialAlignment.
type alignment struct {
	state          alignmentState
	short          bool // the emergency proving period applies: either end asked for it (§7.3)
	furtherProving bool // the period was aborted, and begins again at the next correct unit
	aborted        int  // Cp
}

// SetEmergency chooses the emergency proving period for the alignment under way,
// or the next. The choice ends when the link goes out of service. An alignment
// that has already sent SIE cannot go back to the normal period.
func (l *Link) SetEmergency(now time.Duration, emergency bool) {
	l.emergency = emergency
	if (emergency || l.cfg.AlwaysEmergency) && l.state == InitialAlignment && l.iac.state != notAligned {
		l.tx.setStatus(sie)
		l.shorten(now)
	}
}

func (l *Link) startAlignment(now time.Duration) {
	l.iac = alignment{state: notAligned}
	l.tx.setStatus(sio)
	l.startTimer(t2, now+l.cfg.T2)
}

func (l *Link) alignmentStatus(now time.Duration, s status) {
	if s == sie {
		l.shorten(now)
	}
	switch state := l.iac.state; {
	case state == notAligned && (s == sio || s == sin || s == sie):
		l.stopTimer(t2)
		l.tx.setStatus(sin)
		l.enterAligned(now)
		l.SetEmergency(now, l.emergency)
	case state == aligned && (s == sin || s == sie):
		l.stopTimer(t3)
		l.iac.state, l.iac.aborted = proving, 0
		l.prove(now)
	case state == proving && s == sio:
		l.stopTimer(t4)
		l.enterAligned(now)
	case state != notAligned && s == sios:
		l.fail(CauseSIOS)
	}
}

func (l *Link) enterAligned(now time.Duration) {
	l.iac.state, l.iac.furtherProving = aligned, false
	l.erm.mode = monitorOff
	l.startTimer(t3, now+l.cfg.T3)
}

// shorten changes to the emergency proving period, and restarts a normal one that is under way.
func (l *Link) shorten(now time.Duration) {
	if l.iac.short {
		return
	}
	l.iac.short = true
	if l.iac.state == proving {
		l.prove(now)
	}
}

// prove begins a proving period.
func (l *Link) prove(now time.Duration) {
	period, threshold := l.cfg.T4N, l.cfg.Tin
	if l.iac.short {
		period, threshold = l.cfg.T4E, l.cfg.Tie
	}
	l.iac.furtherProving = false
	l.erm.start(aerm, threshold)
	l.startTimer(t4, now+period)
}

// abortProving follows the AERM reaching its threshold (§10.3.3).
func (l *Link) abortProving() {
	l.erm.mode = monitorOff
	l.iac.aborted++
	if l.iac.aborted >= l.cfg.M {
		l.fail(CauseAERM)
		return
	}
	l.iac.furtherProving = true
}

func (l *Link) provingEnds(now time.Duration) {
	if l.iac.furtherProving {
		l.prove(now)
		return
	}
	l.monitorService(now)
	l.startTimer(t1, now+l.cfg.T1)
	l.aligned()
}
