package mtp2

import "time"

// buffer is the transmission and retransmission buffers, by FSN.
type buffer struct {
	msus       [][]byte
	priorities []Priority // nil on a link without them
	// mask gives an FSN's entry. While few MSUs are held only the first entries are used, which so stay in the cache.
	mask sequence
}

const fewMSUs = 4

type message struct {
	octets   []byte
	priority Priority
}

func newBuffer(cfg *Config) buffer {
	b := buffer{msus: make([][]byte, cfg.format().last()+1)}
	if cfg.Priority {
		b.priorities = make([]Priority, len(b.msus))
	}
	return b
}

func (b *buffer) at(fsn sequence) message {
	if b.priorities == nil {
		return message{octets: b.msus[fsn&b.mask]}
	}
	return message{b.msus[fsn&b.mask], b.priorities[fsn&b.mask]}
}

func (b *buffer) put(fsn sequence, m message) {
	b.msus[fsn&b.mask] = m.octets
	if b.priorities != nil {
		b.priorities[fsn&b.mask] = m.priority
	}
}

// fit makes room for an MSU after those from acked to queued.
func (b *buffer) fit(f format, acked, queued sequence) {
	switch held := f.distance(acked, queued); {
	case held == 0:
		b.mask = fewMSUs - 1
	case held == fewMSUs && b.mask != f.last():
		var few [fewMSUs]message
		for i := range few {
			few[i] = b.at(queued - sequence(i))
		}
		b.mask = f.last()
		for i, m := range few {
			b.put(queued-sequence(i), m)
		}
	}
}

// Send queues the SIO and SIF of an MSU. The link keeps msu itself, not a copy,
// so it must stay unchanged for as long as [Link.Held] counts it.
func (l *Link) Send(msu []byte, p Priority) error {
	next := l.format.next(l.tx.queued)
	switch {
	case len(msu) < MinMSU || len(msu) > MaxMSU:
		return ErrLength
	case l.state != InService:
		return ErrNotInService
	case next == l.tx.acked:
		return ErrFull
	}
	l.buffer.fit(l.format, l.tx.acked, l.tx.queued)
	l.tx.queued = next
	l.buffer.put(next, message{msu, p})
	return nil
}

// Held is how many MSUs the link still needs. They are always the newest of those
// that Send took and Recall has not given back.
func (l *Link) Held() int {
	if l.tx.cleared {
		return l.format.distance(l.tx.sent, l.tx.queued)
	}
	return l.format.distance(l.tx.acked, l.tx.queued)
}

// Recall gives up the MSUs that have not been sent, and returns how many. They
// are the newest that Send took, and are the caller's to divert or discard.
func (l *Link) Recall() int {
	n := l.format.distance(l.tx.sent, l.tx.queued)
	l.tx.queued = l.tx.sent
	return n
}

// BSNT returns the FSN of the last MSU accepted, for changeover (Q.704 §5.4). It
// is known only from when the link leaves service until its next Start.
func (l *Link) BSNT() (fsn int, known bool) {
	return int(l.rx.accepted), l.served && l.state == OutOfService
}

// Retrieve updates the retransmission buffer for changeover, given the far end's
// BSNT. The MSUs after that count as never sent, so Recall gives them back too. It
// reports false, and does nothing, while BSNT is unknown, or if the far end cannot
// have got to fsnc (Q.704 §5.7.2).
func (l *Link) Retrieve(fsnc int) bool {
	fsn := sequence(fsnc) & l.format.last()
	if _, known := l.BSNT(); !known || int(fsn) != fsnc || !l.outstanding(fsn) {
		return false
	}
	if l.tx.cleared {
		l.renumber(fsn)
	}
	l.tx.acked, l.tx.cursor, l.tx.sent = fsn, fsn, fsn
	return true
}

// ClearRTB discards the MSUs that were sent and not acknowledged. It reports false,
// and does nothing, while MSUs flow, as those on their way would no longer match their numbers.
func (l *Link) ClearRTB() bool {
	t := &l.tx
	if l.state == InService && !t.paused {
		return false
	}
	if !t.cleared && t.sent != t.acked {
		l.counters.Discarded += uint64(l.unacknowledged())
		t.cleared, t.forced, l.octetsHeld = true, false, 0
	}
	return true
}

// renumber moves the MSUs that wait, so that they follow the last that the far end accepted (Q.703 §8).
func (l *Link) renumber(bsn sequence) {
	t := &l.tx
	to := bsn
	for from := t.sent; from != t.queued; {
		from, to = l.format.next(from), l.format.next(to)
		l.buffer.put(to, l.buffer.at(from))
	}
	t.acked, t.cursor, t.sent, t.queued = bsn, bsn, bsn, to
	t.cleared, t.changed = false, true
}

// Flush discards the MSUs that a processor outage has made old, and lets new ones
// flow (§8). Where [Link.ClearRTB] would refuse, those already sent are left to finish.
func (l *Link) Flush(now time.Duration) {
	l.counters.Discarded += uint64(l.Recall())
	l.ClearRTB()
	l.Continue(now)
}

// Continue lets MSUs flow after a processor outage, the old ones first (§8). Like
// Flush, it may be given during the outage, and then spares the wait at its end.
func (l *Link) Continue(now time.Duration) {
	if l.tx.paused {
		l.tx.paused = false
		l.stopTimer(tContinue)
		l.superviseAcknowledgement(now)
	}
}
