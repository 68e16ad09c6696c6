package sctp

import "time"

// sackReceived is §6.2.1 D.
func (a *Association) sackReceived(now time.Duration, c tlv) {
	v, s := c.value(), &a.tx
	cumulative, gaps := tsn(be.Uint32(v)), 4*int(be.Uint16(v[8:]))
	switch {
	case !a.sending() || s.cumulative.after(cumulative):
		return
	case len(v) < 12+gaps+4*int(be.Uint16(v[10:])):
		a.violated("a SACK is shorter than its lists")
		return
	}
	s.window, s.heard = int(min(be.Uint32(v[4:]), 1<<30)), true
	a.acknowledge(now, cumulative, v[12:12+gaps], true)
	if probe := s.outstanding; s.probing && probe != s.unsent {
		a.errors, probe.path.errors = 0, 0
		if probe.state == inFlight && s.window >= probe.charge() { // it was dropped, and now there is room
			s.mark(probe)
			s.probing = false
		}
	}
}

// acknowledge takes a Cumulative TSN Ack, and Gap Ack Blocks if the chunk is one that has them.
func (a *Association) acknowledge(now time.Duration, cumulative tsn, gaps []byte, hasGaps bool) {
	s := &a.tx
	if s.cumulative.after(cumulative) {
		return
	}
	if cumulative-s.cumulative > s.highest-s.cumulative {
		a.violated("a TSN was acknowledged that was never sent")
		return
	}
	advanced := cumulative != s.cumulative
	for ; s.cumulative != cumulative; s.cumulative++ {
		c := s.outstanding
		if c.state == gapAcked {
			s.gapAcked--
		} else {
			a.acked(now, c)
		}
		if s.outstanding, s.probing = c.next, false; c.flags()&flagEnd != 0 {
			c.next = nil
			a.endpoint.pool.putAll(s.oldest)
			s.oldest, s.progress = s.outstanding, true
			s.acknowledged++
		}
	}
	if s.recovering && !s.exit.after(cumulative) {
		s.recovering = false
	}
	missing := cumulative // the chunks before this one have a miss indication
	if hasGaps && (len(gaps) > 0 || s.gapAcked > 0) {
		missing = a.applyGaps(now, gaps, advanced)
	}
	for _, p := range a.paths {
		a.openWindow(p)
	}
	a.countMisses(missing)
	for _, p := range a.paths {
		p.superviseFlight(now)
	}
}

// acked takes the first acknowledgement of a chunk.
func (a *Association) acked(now time.Duration, c *chunk) {
	s, p := &a.tx, c.path
	if c.state == marked {
		s.marked--
	} else {
		s.land(c)
		p.frontAcked = p.frontAcked || !p.older
	}
	p.newlyAcked += c.size()
	s.credit += c.size()
	a.errors = 0
	// Of a retransmission it is not known which path brought it (§8.2).
	if !c.retransmitted || len(a.paths) == 1 {
		p.errors = 0
	}
	if p.timing && p.timed == c.tsn() {
		p.timing = false
		p.measured(now-p.timedAt, &a.endpoint.cfg)
	}
}

// applyGaps returns the TSN below which what is still in flight counts as missing (§7.2.4).
func (a *Association) applyGaps(now time.Duration, gaps []byte, advanced bool) tsn {
	s := &a.tx
	newest, highest := s.cumulative, s.cumulative // acknowledged newly, and at all
	for c := s.outstanding; c != s.unsent; c = c.next {
		offset := c.tsn() - s.cumulative
		for len(gaps) > 0 && offset > tsn(be.Uint16(gaps[2:])) {
			gaps = gaps[4:]
		}
		// The first chunk cannot be in a block: it would have been acknowledged cumulatively.
		reported := len(gaps) > 0 && offset >= tsn(be.Uint16(gaps)) && offset > 1
		switch {
		case reported && c.state != gapAcked:
			a.acked(now, c)
			c.state, newest = gapAcked, c.tsn()
			s.gapAcked++
		case !reported && c.state == gapAcked: // the peer has dropped it again (§6.2.1 D iii)
			s.gapAcked--
			s.launch(c)
			c.misses = 1
		}
		if reported {
			highest = c.tsn()
		}
		c.path.older = c.path.older || c.state == inFlight
	}
	if s.recovering && advanced {
		return highest
	}
	return newest
}

// countMisses marks what three SACKs have reported missing for fast retransmission (§7.2.4).
func (a *Association) countMisses(below tsn) {
	s, pmdcs := &a.tx, a.endpoint.pmdcs()
	for c := s.outstanding; c != s.unsent && below.after(c.tsn()); c = c.next {
		if c.state != inFlight || c.fastUsed {
			continue
		}
		if c.misses++; c.misses < 3 {
			continue
		}
		s.mark(c)
		c.fastUsed = true
		if p := c.path; !s.recovering {
			p.ssthresh = max(p.cwnd/2, 4*pmdcs)
			p.cwnd, p.partial = p.ssthresh, 0
			s.recovering, s.exit, s.fastDue = true, s.highest, true
		}
	}
}

// openWindow is slow start (§7.2.1) and congestion avoidance (§7.2.2).
func (a *Association) openWindow(p *path) {
	pmdcs := a.endpoint.pmdcs()
	switch {
	case p.newlyAcked == 0 || a.tx.recovering:
	case p.cwnd <= p.ssthresh:
		// After a time-out the one packet allowed need not have filled the window.
		if p.limited || p.cwnd <= pmdcs {
			p.cwnd += min(p.newlyAcked, sackEvery*pmdcs) // L is as many packets as one of our SACKs covers
		}
	case p.partial+p.newlyAcked < p.cwnd:
		p.partial += p.newlyAcked
	case p.limited:
		p.partial += p.newlyAcked - p.cwnd
		p.cwnd += pmdcs
	default:
		p.partial = p.cwnd
	}
	if a.tx.outstanding == a.tx.unsent {
		p.partial = 0
	}
}

// superviseFlight is rules R2 to R4 of §6.3.2, and ends a SACK's processing.
func (p *path) superviseFlight(now time.Duration) {
	switch {
	case p.flight == 0:
		p.t3 = Never
	case p.frontAcked || p.t3 == Never:
		p.t3 = now + p.rto
	}
	p.newlyAcked, p.older, p.frontAcked = 0, false, false
}
