package mtp2

import "time"

// atLimit reports whether the retransmission buffer has reached N1 or N2 (Q.703 §6.4.2).
func (l *Link) atLimit() bool { return l.unacknowledged() >= int(l.window) || l.octetsHeld >= l.cfg.N2 }

// nextCyclic chooses the next MSU of a link that holds some. A new one interrupts
// the cycle of retransmission (§6.2.1), unless that is forced (§6.4.1).
func (l *Link) nextCyclic(now time.Duration) sequence {
	t := &l.tx
	switch {
	case t.forced:
	case l.atLimit():
		t.forced, t.cursor = true, t.acked
	case t.sent != t.queued:
		fsn := l.sendNew(now)
		l.octetsHeld += len(l.buffer.at(fsn).octets)
		return fsn
	case t.cursor == t.sent:
		t.cursor = t.acked
	}
	fsn := l.sendAgain()
	t.forced = t.forced && fsn != t.sent
	return fsn
}

// releaseCyclic takes the MSUs up to bsn out of the count for N2. When none is left, FISUs follow.
func (l *Link) releaseCyclic(bsn sequence) {
	for fsn := l.tx.acked; fsn != bsn; {
		fsn = l.format.next(fsn)
		l.octetsHeld -= len(l.buffer.at(fsn).octets)
	}
	if bsn == l.tx.sent {
		l.tx.forced, l.tx.changed = false, true
	}
}
