package mtp2

import "time"

// reception is reception control for the basic method (Q.703 §5.2.2, §5.3) and congestion control (§9).
type reception struct {
	accepted sequence // the FSN of the last MSU accepted: our BSN
	bib      byte
	nacked   bool // RTR: the BIB was inverted, and the far end has not followed yet
	busy     bool
	missed   bool // an MSU went by while none could be accepted
	badBSN   suspicion
	badFIB   suspicion
}

// suspicion applies the two-in-three rule of §5.3.1 and §5.3.2. It counts down
// the units that must be normal before an abnormal one is forgotten.
type suspicion uint8

// check takes one unit, and says whether to discard it or to fail the link.
// The unit after an abnormal one is discarded too.
func (s *suspicion) check(abnormal bool) (discard, fail bool) {
	switch {
	case abnormal:
		fail = *s > 0
		*s = 2
	case *s > 0:
		*s--
	}
	return *s > 0, fail
}

// Receive takes a signal unit whose check bits were correct.
func (l *Link) Receive(now time.Duration, su []byte) {
	u, ok := parseUnit(su)
	if !ok {
		l.counters.InvalidUnits++
		l.Errored()
		return
	}
	l.erm.counting = false
	l.countUnits(1)
	if l.state == InitialAlignment && l.iac.furtherProving {
		l.prove(now)
	}
	switch {
	case u.isLSSU():
		l.statusReceived(now, u.status())
	case l.state != OutOfService && l.state != InitialAlignment:
		l.sequenced(now, u)
	}
}

// Repeat is n calls of Receive with the same FISU or LSSU. A FISU that tells the
// link nothing new is only counted. Otherwise the result is true, and the link's
// state, counters and deadline may have changed.
func (l *Link) Repeat(now time.Duration, su []byte, n int) (examined bool) {
	if l.atRest(su) {
		l.countUnits(n)
		return false
	}
	for range n {
		l.Receive(now, su)
	}
	return true
}

// atRest reports whether su is the FISU of a far end that agrees with us on everything.
func (l *Link) atRest(su []byte) bool {
	return len(su) == MinUnit && su[2] == 0 &&
		su[0] == byte(l.tx.acked)|l.tx.fib && su[1] == byte(l.rx.accepted)|l.rx.bib &&
		l.state == InService && l.rx.badBSN|l.rx.badFIB == 0 &&
		!l.rx.nacked && !l.erm.counting && !l.tx.flushed
}

// sequenced handles a FISU or an MSU.
func (l *Link) sequenced(now time.Duration, u unit) {
	if l.screen(&l.rx.badBSN, !l.tx.outstanding(u.bsn()), CauseAbnormalBSN) {
		return
	}
	current := u.fib() == l.rx.bib
	if l.screen(&l.rx.badFIB, !current && !l.rx.nacked, CauseAbnormalFIB) {
		return
	}
	if l.state != InService {
		l.farEndReady(now, false)
	}
	l.acknowledged(now, u.bsn(), u.bib())
	if !current {
		return // sent before the far end saw our negative acknowledgement
	}
	l.rx.nacked = false
	switch {
	case u.fsn() == l.rx.accepted: // a FISU in step, or an MSU that was accepted before
	case l.localOutage, l.rx.busy: // acknowledgements of both kinds are withheld (§8, §9.2)
		l.rx.missed = true
	case u.isMSU() && u.fsn() == l.rx.accepted.next():
		l.accept(now, u)
	default:
		l.nack()
	}
}

func (l *Link) nack() {
	l.rx.bib ^= indicator
	l.rx.nacked, l.rx.missed, l.tx.changed = true, false, true
	l.counters.NACKsSent++
}

// askAgain sends the negative acknowledgement that was withheld, once MSUs can be
// accepted again. A far end that does not repeat its FISU would not draw it.
func (l *Link) askAgain() {
	if l.rx.missed && !l.rx.busy && l.state == InService {
		l.nack()
	}
}

// screen reports whether the unit is to go no further.
func (l *Link) screen(s *suspicion, abnormal bool, cause Cause) bool {
	discard, fail := s.check(abnormal)
	if fail {
		l.fail(cause)
	}
	return discard
}

func (l *Link) accept(now time.Duration, u unit) {
	if !l.level3.Deliver(u[MinUnit:]) {
		l.rx.missed = true
		l.SetBusy(now, true)
		return
	}
	l.rx.accepted, l.rx.missed = u.fsn(), false
	l.tx.changed = true
	l.counters.RxMSUs++
}

// SetBusy begins or ends receive congestion (§9.2). A busy link accepts no MSU and
// sends SIB. Afterwards it asks again for what it left.
func (l *Link) SetBusy(now time.Duration, busy bool) {
	if busy != l.rx.busy {
		l.rx.busy = busy
		l.signalBusy(now)
		l.askAgain()
	}
}

func (l *Link) signalBusy(now time.Duration) {
	l.tx.sibDue = l.rx.busy && l.state == InService
	if l.tx.sibDue {
		l.startTimer(t5, now+l.cfg.T5)
	} else {
		l.stopTimer(t5)
	}
}

// busyReceived handles SIB (§9.3). With nothing unacknowledged no
// acknowledgement would come to stop T6, so it is not started.
func (l *Link) busyReceived(now time.Duration) {
	l.counters.SIBsReceived++
	if l.state != InService || l.tx.sent == l.tx.acked {
		return
	}
	if l.timers[t6] == Never {
		l.startTimer(t6, now+l.cfg.T6)
	}
	l.startTimer(t7, now+l.cfg.T7)
}
