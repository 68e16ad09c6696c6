package mtp2

import "time"

// transmission is transmission control for the basic method (Q.703 §5.2.1, §5.3).
// In the order of their FSNs: acked ≤ cursor ≤ sent ≤ queued.
type transmission struct {
	acked  sequence // the last MSU acknowledged
	cursor sequence // the last MSU put on the line; behind sent during retransmission
	sent   sequence // the last MSU sent at least once
	queued sequence // the last MSU that Send took
	fib    byte

	status  status // the LSSU that is being repeated, or noStatus
	changed bool   // the fill is not what was last sent
	sibDue  bool
	flushed bool // the buffers were emptied, and the next BSN says where numbering resumes
}

func (t *transmission) setStatus(s status) {
	if s != t.status {
		t.status, t.changed = s, true
	}
	t.sibDue = t.sibDue && s == noStatus
}

// outstanding reports whether bsn is one that the far end may send (§5.3.1).
func (t *transmission) outstanding(bsn sequence) bool {
	return bsn.since(t.acked) <= t.sent.since(t.acked)
}

func (l *Link) resetSequence() {
	const first = modulus - 1 // §5.2.1: numbers start at 127, and indicator bits at 1
	l.tx = transmission{acked: first, cursor: first, sent: first, queued: first, fib: indicator, status: noStatus}
	l.rx = reception{accepted: first, bib: indicator, busy: l.rx.busy}
}

// Send queues the SIO and SIF of an MSU. The link keeps msu itself, not a copy,
// so it must stay unchanged for as long as [Link.Held] counts it.
func (l *Link) Send(msu []byte) error {
	switch {
	case len(msu) < MinMSU || len(msu) > MaxMSU:
		return ErrLength
	case l.state != InService:
		return ErrNotInService
	case l.tx.flushed || l.Held() == modulus-1:
		return ErrFull
	}
	l.tx.queued = l.tx.queued.next()
	l.buffer[l.tx.queued] = msu
	return nil
}

// Held is how many MSUs the link still needs: always the newest that Send took.
func (l *Link) Held() int {
	if l.tx.flushed {
		return 0
	}
	return l.tx.queued.since(l.tx.acked)
}

// Flush discards every MSU held (§8). It reports false, and does nothing, on a
// link in service, where MSUs on their way would no longer match their numbers.
func (l *Link) Flush() bool {
	if l.state == InService {
		return false
	}
	l.counters.Discarded += uint64(l.Held())
	l.tx.cursor, l.tx.queued, l.tx.flushed = l.tx.sent, l.tx.sent, true
	return true
}

// Pending reports whether Transmit has something new. A line that is not
// synchronous need not carry the same fill again and again.
func (l *Link) Pending() bool { return l.tx.changed || l.tx.sibDue || l.msuDue() }

func (l *Link) msuDue() bool { return l.tx.cursor != l.tx.queued && l.state == InService }

// Transmit appends the next signal unit to dst, in the order of priority of §11.2.
// If fill is true it is a FISU or LSSU that may be repeated until Pending.
func (l *Link) Transmit(now time.Duration, dst []byte) (su []byte, fill bool) {
	t := &l.tx
	backward := byte(l.rx.accepted) | l.rx.bib
	switch {
	case t.status != noStatus:
		t.changed = false
		return append(dst, backward, byte(t.sent)|t.fib, 1, byte(t.status)), true
	case t.sibDue:
		t.sibDue, t.changed = false, true
		l.counters.SIBsSent++
		return append(dst, backward, byte(t.sent)|t.fib, 1, byte(sib)), false
	case l.msuDue():
		msu := l.nextMSU(now)
		return append(append(dst, backward, byte(t.cursor)|t.fib, byte(min(len(msu), maxLI))), msu...), false
	default:
		t.changed = false
		return append(dst, backward, byte(t.sent)|t.fib, 0), true
	}
}

func (l *Link) nextMSU(now time.Duration) []byte {
	t := &l.tx
	if t.cursor == t.sent {
		if t.sent == t.acked {
			l.startTimer(t7, now+l.cfg.T7)
		}
		t.sent = t.sent.next()
		l.counters.TxMSUs++
	} else {
		l.counters.Retransmissions++
	}
	t.cursor = t.cursor.next()
	t.changed = true // a FISU must follow, so that the far end notices if this MSU is lost
	return l.buffer[t.cursor]
}

// acknowledged takes the BSN and BIB of a unit that passed reception control.
func (l *Link) acknowledged(now time.Duration, bsn sequence, bib byte) {
	t := &l.tx
	if t.flushed {
		t.acked, t.cursor, t.sent, t.queued = bsn, bsn, bsn, bsn
		t.flushed, t.changed = false, true
		l.superviseAcknowledgement(now)
	}
	if bsn != t.acked {
		if bsn.since(t.acked) > t.cursor.since(t.acked) {
			t.cursor = bsn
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
	if l.tx.sent != l.tx.acked && l.state == InService {
		l.startTimer(t7, now+l.cfg.T7)
	} else {
		l.stopTimer(t7)
	}
}
