package mtp2

import "time"

// Busy is the kind of congestion at the receiving end (Q.703 §9.2).
type Busy uint8

// The kinds. Under either of the last two the link sends SIB and acknowledges nothing.
const (
	NotBusy     Busy = iota
	BusyAccept       // MSUs are still delivered
	BusyDiscard      // they are left for the far end to send again
)

// reception is reception control (§5.2.2, §5.3, §6.2.2) and congestion control (§9).
type reception struct {
	accepted sequence // the FSN of the last MSU accepted
	bsn      sequence // the same, unless acknowledgements are being withheld
	bib      byte
	nacked   bool // RTR: the BIB was inverted, and the far end has not followed yet
	busy     Busy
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
	h, body, ok := l.format.parse(su)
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
	if s := statusOf(body); s != noStatus {
		l.statusReceived(now, s)
		return
	}
	if l.state == OutOfService || l.state == InitialAlignment {
		return
	}
	if l.pcr { // its indicator bits mean nothing (§6.1)
		h.bib, h.fib = indicator, indicator
	}
	m := message{octets: body}
	if l.buffer.priorities != nil {
		m.priority = Priority(su[2] >> priorityShift)
	}
	l.sequenced(now, h, m)
}

// Repeat is n calls of Receive with the same unit. A FISU that tells the link nothing
// new is only counted, as is any unit out of service. Otherwise the result is true, and the link's
// state, counters and deadline may have changed.
func (l *Link) Repeat(now time.Duration, su []byte, n int) (examined bool) {
	if l.atRest(su) {
		l.countUnits(n)
		return false
	}
	if _, _, ok := l.format.parse(su); ok && l.state == OutOfService && !l.erm.counting {
		l.countUnits(n)
		return false
	}
	for range n {
		l.Receive(now, su)
	}
	return true
}

// atRest reports whether su is the basic FISU of a far end that agrees with us on everything.
func (l *Link) atRest(su []byte) bool {
	return len(su) == 3 && su[2] == 0 && l.format == basic &&
		su[0] == byte(l.tx.acked)|l.tx.fib && su[1] == byte(l.rx.accepted)|l.rx.bib &&
		l.state == InService && l.rx.badBSN|l.rx.badFIB == 0 &&
		!l.rx.nacked && !l.erm.counting && !l.tx.cleared
}

// sequenced handles a FISU or an MSU.
func (l *Link) sequenced(now time.Duration, h header, m message) {
	if l.screen(&l.rx.badBSN, !l.outstanding(h.bsn), CauseAbnormalBSN) {
		return
	}
	current := h.fib == l.rx.bib
	if l.screen(&l.rx.badFIB, !current && !l.rx.nacked, CauseAbnormalFIB) {
		return
	}
	if l.state != InService {
		l.farEndReady(now, false)
	}
	l.acknowledged(now, h.bsn, h.bib)
	if !current {
		return // sent before the far end saw our negative acknowledgement
	}
	l.rx.nacked = false
	switch {
	case h.fsn == l.rx.accepted: // a FISU in step, or an MSU that was accepted before
	case len(m.octets) > 0 && h.fsn == l.format.next(l.rx.accepted) && !l.localOutage && l.rx.busy != BusyDiscard:
		l.accept(now, h.fsn, m)
	case l.pcr: // it will come round again
	case l.rx.busy == NotBusy && l.state == InService: // otherwise this is withheld too (§8, §9.2)
		l.rx.bib ^= indicator
		l.rx.nacked, l.tx.changed = true, true
		l.counters.NACKsSent++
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

func (l *Link) accept(now time.Duration, fsn sequence, m message) {
	if !l.level3.Deliver(m.octets, m.priority) {
		l.SetBusy(now, BusyDiscard)
		return
	}
	l.rx.accepted = fsn
	l.counters.RxMSUs++
	l.acknowledge()
}

func (l *Link) acknowledge() {
	if l.rx.busy == NotBusy && l.rx.bsn != l.rx.accepted {
		l.rx.bsn, l.tx.changed = l.rx.accepted, true
	}
}

// SetBusy begins, changes or ends receive congestion (§9.2). At its end the link
// acknowledges what it took meanwhile, and the far end's next unit shows what it left.
func (l *Link) SetBusy(now time.Duration, busy Busy) {
	was := l.rx.busy
	l.rx.busy = busy
	if (was == NotBusy) != (busy == NotBusy) {
		l.signalBusy(now)
		l.acknowledge()
	}
}

func (l *Link) signalBusy(now time.Duration) {
	l.tx.sibDue = l.rx.busy != NotBusy && l.state == InService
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
	if l.tx.sent == l.tx.acked || !l.sendsMSUs() {
		return
	}
	if l.timers[t6] == Never {
		l.startTimer(t6, now+l.cfg.T6)
	}
	l.startTimer(t7, now+l.t7)
}
