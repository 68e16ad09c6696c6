package mtp2

import "time"

// transmission is transmission control (Q.703 §5.2.1, §5.3, §6).
// In the order of their FSNs: acked ≤ cursor ≤ sent ≤ queued.
type transmission struct {
	acked  sequence // the last MSU acknowledged
	cursor sequence // the last MSU put on the line; with PCR, the last one sent again
	sent   sequence // the last MSU sent at least once
	queued sequence // the last MSU that Send took
	fib    byte

	status  status // the LSSU that is being repeated, or noStatus
	changed bool   // the fill is not what was last sent
	sibDue  bool
	paused  bool // by a processor outage, until level 3 chooses to flush or continue
	cleared bool // the retransmission buffer was emptied, and the next BSN says where numbering resumes
	forced  bool // PCR is in a forced retransmission
}

func (t *transmission) setStatus(s status) {
	if s != t.status {
		t.status, t.changed = s, true
	}
	t.sibDue = t.sibDue && s == noStatus
}

// unacknowledged is how many MSUs are in the retransmission buffer.
func (l *Link) unacknowledged() int { return l.format.distance(l.tx.acked, l.tx.sent) }

// outstanding reports whether bsn is one that the far end may send (§5.3.1).
func (l *Link) outstanding(bsn sequence) bool {
	return l.format.distance(l.tx.acked, bsn) <= l.unacknowledged()
}

func (l *Link) resetSequence() {
	first := l.format.last() // §5.2.1: numbers start at their highest, and indicator bits at 1
	l.tx = transmission{acked: first, cursor: first, sent: first, queued: first, fib: indicator, status: noStatus}
	l.rx = reception{accepted: first, bsn: first, bib: indicator, busy: l.rx.busy}
	l.octetsHeld = 0
}

// StatusSent reports whether Transmit has given the present fill, such as SIOS after [Link.Stop].
func (l *Link) StatusSent() bool { return !l.tx.changed }

// Pending reports whether Transmit has something new. A line that is not
// synchronous need not carry the same fill, or PCR's cycle, at full speed.
func (l *Link) Pending() bool {
	t := &l.tx
	if t.changed && !l.spaced || t.sibDue {
		return true
	}
	if !l.sendsMSUs() {
		return false
	}
	if l.pcr {
		return t.forced || t.sent != t.queued && !l.atLimit()
	}
	return t.cursor != t.sent || t.sent != t.queued && l.unacknowledged() < int(l.window)
}

func (l *Link) sendsMSUs() bool {
	t := &l.tx
	return t.acked != t.queued && l.state == InService && !t.paused && !t.cleared
}

// Transmit appends the next signal unit to dst, in the order of priority of §11.2.
// If fill is true it is a FISU or LSSU that may be repeated until Pending.
// With [Config.FillInterval] it appends nothing while the line is to carry flags.
func (l *Link) Transmit(now time.Duration, dst []byte) (su []byte, fill bool) {
	t := &l.tx
	h := header{bsn: l.rx.bsn, fsn: t.cursor, bib: l.rx.bib, fib: t.fib}
	if l.pcr {
		h.fsn = t.sent
	}
	if t.sibDue {
		t.sibDue, t.changed = false, true
		l.counters.SIBsSent++
		return append(l.format.append(dst, h, 1, 0), byte(sib)), false
	}
	if l.sendsMSUs() {
		if fsn, due := l.nextMSU(now); due {
			t.changed = !l.pcr // by the basic method a FISU must follow, so that the far end notices if this MSU is lost
			h.fsn = fsn
			m := l.buffer.at(fsn)
			return append(l.format.append(dst, h, len(m.octets), m.priority), m.octets...), false
		}
	}
	if l.spaced {
		if now < l.fillAt {
			return dst, false
		}
		l.fillAt = now + l.cfg.FillInterval
	}
	t.changed = false
	if t.status != noStatus {
		return append(l.format.append(dst, h, 1, 0), byte(t.status)), !l.spaced
	}
	return l.format.append(dst, h, 0, 0), !l.spaced
}

// nextMSU chooses an MSU to send, and counts it as sent.
func (l *Link) nextMSU(now time.Duration) (fsn sequence, due bool) {
	t := &l.tx
	switch {
	case l.pcr:
		return l.nextCyclic(now), true
	case t.cursor != t.sent:
		return l.sendAgain(), true
	case t.sent != t.queued && l.unacknowledged() < int(l.window):
		t.cursor = l.sendNew(now)
		return t.cursor, true
	}
	return 0, false
}

func (l *Link) sendNew(now time.Duration) sequence {
	t := &l.tx
	if t.sent == t.acked {
		l.startTimer(t7, now+l.t7)
	}
	t.sent = l.format.next(t.sent)
	l.counters.TxMSUs++
	return t.sent
}

func (l *Link) sendAgain() sequence {
	l.tx.cursor = l.format.next(l.tx.cursor)
	l.counters.Retransmissions++
	return l.tx.cursor
}

// acknowledged takes the BSN and BIB of a unit that passed reception control.
func (l *Link) acknowledged(now time.Duration, bsn sequence, bib byte) {
	t := &l.tx
	if t.cleared {
		l.renumber(bsn)
		l.superviseAcknowledgement(now)
	}
	if bsn != t.acked {
		if l.format.distance(t.acked, bsn) > l.format.distance(t.acked, t.cursor) {
			t.cursor = bsn
		}
		if l.pcr {
			l.releaseCyclic(bsn)
		}
		t.acked = bsn
		l.stopTimer(t6)
		l.superviseAcknowledgement(now)
	}
	if bib != t.fib {
		t.fib, t.cursor, t.changed = bib, t.acked, true
		l.stopTimer(t6)
		l.counters.NACKsReceived++
	}
}

// superviseAcknowledgement gives the far end a whole T7 for what it still owes.
func (l *Link) superviseAcknowledgement(now time.Duration) {
	if l.tx.sent != l.tx.acked && l.sendsMSUs() {
		l.startTimer(t7, now+l.t7)
	} else {
		l.stopTimer(t7)
	}
}
