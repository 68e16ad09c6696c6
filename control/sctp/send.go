package sctp

import (
	"iter"
	"time"
)

const (
	// unsentLimit bounds the bytes that wait for their first transmission.
	unsentLimit = 1 << 20
	// sentLimit bounds the chunks sent and not cumulatively acknowledged, whatever the
	// peer's window. It also keeps each stream far within its sequence numbers (§6.1).
	sentLimit = 8192
	// chunkOverhead is charged against the peer's window for each chunk in flight. Stacks count
	// their own bookkeeping there, and drop what a sender that counted only payload would send.
	chunkOverhead = 128
)

type chunkState uint8

const (
	inFlight chunkState = iota
	marked              // for retransmission
	gapAcked
)

// sender keeps its chunks in one list, in the order of their TSNs: oldest ≤ outstanding ≤ unsent ≤ last.
type sender struct {
	oldest      *chunk // the first of the oldest message that is not wholly acknowledged
	outstanding *chunk // the first that is not cumulatively acknowledged
	unsent      *chunk
	last        *chunk

	next, highest, cumulative tsn // to be assigned; sent; acknowledged
	ssn                       []uint16
	backlog                   int // bytes not yet sent
	acknowledged              uint64
	progress                  bool

	window, charged  int // the peer's a_rwnd, and what is in flight against it
	marked, gapAcked int // chunks in those states
	credit           int // bytes acknowledged since the last transmission

	recovering bool // in Fast Recovery, until exit is acknowledged
	exit       tsn
	fastDue    bool // one packet may ignore cwnd

	probeAt time.Duration // when to probe a closed window
	probing bool          // the only chunk outstanding is a probe
	heard   bool          // a SACK has come since it was sent

	retransmissions uint64
}

func (s *sender) start(local, peer side) {
	s.next, s.highest, s.cumulative = local.tsn, local.tsn-1, local.tsn-1
	s.ssn, s.window = make([]uint16, min(local.out, peer.in)), int(peer.window)
}

// Send copies a message for the next Flush, which sends as much as the windows allow.
func (a *Association) Send(m Message) error {
	s := &a.tx
	switch {
	case !a.Established():
		return ErrNotEstablished
	case len(m.Data) == 0 || len(m.Data) > MaxMessage:
		return ErrMessageSize
	case int(m.Stream) >= len(s.ssn):
		return ErrStream
	case s.backlog >= unsentLimit:
		return ErrFull
	}
	flags, ssn := uint8(flagBegin|flagUnordered), uint16(0)
	if !m.Unordered {
		flags, ssn = flagBegin, s.ssn[m.Stream]
		s.ssn[m.Stream]++
	}
	for rest := m.Data; len(rest) > 0; flags &^= flagBegin { // §6.9
		n := min(len(rest), a.endpoint.pmdcs()-dataHeader)
		if n == len(rest) {
			flags |= flagEnd
		}
		if n == len(rest) && m.Immediate {
			flags |= flagImmediate
		}
		c := a.endpoint.pool.get(dataHeader + n)
		c.tlv = be.AppendUint64(c.tlv, uint64(flags)<<48|uint64(dataHeader+n)<<32|uint64(s.next))
		c.tlv = be.AppendUint64(c.tlv, uint64(m.Stream)<<48|uint64(ssn)<<32|uint64(m.PPID))
		c.tlv, rest = append(c.tlv, rest[:n]...), rest[n:]
		s.enqueue(c)
	}
	a.touch()
	return nil
}

func (s *sender) enqueue(c *chunk) {
	if s.oldest == nil {
		s.oldest = c
	} else {
		s.last.next = c
	}
	if s.outstanding == nil {
		s.outstanding = c
	}
	if s.unsent == nil {
		s.unsent = c
	}
	s.last = c
	s.next++
	s.backlog += c.size()
}

func (c *chunk) size() int   { return padded(len(c.tlv)) }
func (c *chunk) charge() int { return len(c.payload()) + chunkOverhead }

// Backlog is how many bytes wait for the windows to let them go.
func (a *Association) Backlog() int { return a.tx.backlog }

// Acknowledged is how many messages the peer has acknowledged, counting from the first that was sent, with none missing.
func (a *Association) Acknowledged() uint64 { return a.tx.acknowledged }

// Unacknowledged yields the others, in order. Each is valid until the next.
func (a *Association) Unacknowledged() iter.Seq[Message] {
	return func(yield func(Message) bool) {
		var data []byte
		for c := a.tx.oldest; c != nil; c = c.next {
			if data = append(data, c.payload()...); c.flags()&flagEnd != 0 {
				if !yield(c.message(data)) {
					return
				}
				data = data[:0]
			}
		}
	}
}

// transmit is §6.1. It bundles what is waiting, and never waits for more.
func (a *Association) transmit(now time.Duration) {
	s, e, p := &a.tx, a.endpoint, a.currentPath()
	if s.unsent != nil || s.marked > 0 {
		p.decay(now, e.pmdcs())
	}
	again := s.outstanding // where to look for the next marked chunk
	for burst := e.cfg.MaxBurst + s.credit/e.pmdcs(); burst > 0 && (s.marked > 0 || a.mayBegin(now, p)); burst-- {
		// After a time-out, only one packet may be in flight (§7.2.3).
		if p.limited = p.flight >= p.cwnd || p.flight > 0 && p.cwnd <= e.pmdcs(); p.limited && !s.fastDue {
			break
		}
		a.packet()
		if a.rx.unacknowledged > 0 && a.replyPath(a.rx.from) == p {
			a.writeSACK()
		}
		again = a.fill(now, p, again)
		e.send(p.Route)
	}
	s.credit, s.fastDue = 0, false
	if now >= a.rx.sackAt {
		a.sendSACK()
	}
}

// mayBegin reports whether the next chunk may have its first transmission (§6.1 A).
func (a *Association) mayBegin(now time.Duration, p *path) bool {
	s := &a.tx
	switch {
	case s.unsent == nil || s.highest-s.cumulative >= sentLimit:
		return false
	case len(s.unsent.payload()) <= s.window-s.charged:
		s.probeAt = Never
		return true
	case s.outstanding != s.unsent:
		return false
	case s.probeAt == Never:
		s.probeAt = now + p.rto
	}
	return now >= s.probeAt
}

// fill adds the marked chunks from again on, then new ones, and returns where the marked go on.
func (a *Association) fill(now time.Duration, p *path, again *chunk) *chunk {
	s, w := &a.tx, &a.endpoint.out
	fits := func(c *chunk) bool { return len(w.b)+c.size() <= a.endpoint.cfg.PacketSize }
	last, urgent := 0, a.state != established
	for ; s.marked > 0 && (again.state != marked || fits(again)); again = again.next {
		if again.state == marked {
			s.marked--
			s.retransmissions++
			if again.retransmitted = true; again == s.outstanding {
				p.t3 = Never // it starts afresh
			}
			last, urgent, s.fastDue = a.put(now, p, again), true, false
		}
	}
	for s.marked == 0 && !p.limited && a.mayBegin(now, p) && fits(s.unsent) {
		c := s.unsent
		s.probing, s.heard, s.probeAt = s.probeAt != Never, false, Never
		s.unsent, s.highest, s.progress = c.next, c.tsn(), true
		s.backlog -= c.size()
		if p.usedAt = now; !p.timing {
			p.timing, p.timed, p.timedAt = true, c.tsn(), now
		}
		last = a.put(now, p, c)
	}
	// When nothing more can go until it is acknowledged, the peer is asked not to delay that.
	blocked := s.unsent != nil && (p.flight >= p.cwnd || len(s.unsent.payload()) > s.window-s.charged)
	if last != 0 && (urgent || blocked || s.probing) {
		w.b[last+1] |= flagImmediate
	}
	return again
}

// put adds a chunk to the packet, and returns where.
func (a *Association) put(now time.Duration, p *path, c *chunk) int {
	w := &a.endpoint.out
	at := len(w.b)
	w.b = append(w.b, c.tlv...)
	w.pad()
	c.path, c.misses = p, 0
	a.tx.launch(c)
	if p.t3 == Never {
		p.t3 = now + p.rto
	}
	return at
}

// launch and land keep the accounts of what is in flight.
func (s *sender) launch(c *chunk) {
	c.state = inFlight
	c.path.flight += c.size()
	s.charged += c.charge()
}

func (s *sender) land(c *chunk) {
	c.path.flight -= c.size()
	s.charged -= c.charge()
}

func (s *sender) mark(c *chunk) {
	s.land(c)
	c.state, c.path.timing = marked, false // Karn's algorithm
	s.marked++
}

// decay shrinks the cwnd of a path that has been idle (§7.2.1).
func (p *path) decay(now time.Duration, pmdcs int) {
	if p.flight > 0 || p.cwnd <= 4*pmdcs || now-p.usedAt < p.rto {
		return
	}
	p.ssthresh = p.cwnd
	p.cwnd = max(p.cwnd>>min((now-p.usedAt)/p.rto, 31), 4*pmdcs)
	p.usedAt = now
}

// t3Expired is §6.3.3.
func (a *Association) t3Expired(now time.Duration, p *path) {
	s, e := &a.tx, a.endpoint
	p.t3 = Never
	for c := s.outstanding; c != s.unsent; c = c.next {
		if c.state == inFlight && c.path == p {
			s.mark(c)
		}
	}
	if s.probing && s.heard { // the peer is there, with its window closed (§6.1 A)
		s.heard, p.rto = false, min(2*p.rto, e.cfg.RTOMax)
		return
	}
	p.ssthresh, p.cwnd, p.partial = max(p.cwnd/2, 4*e.pmdcs()), e.pmdcs(), 0
	s.recovering = false
	if a.pathFailed(p); !a.countError(e.cfg.MaxRetrans) && p != a.currentPath() && !p.beating {
		p.beatAt = now
	}
}
