package m2pa

import "time"

// retryInterval is how often level 3 is offered a message that it had no room for.
const retryInterval = time.Millisecond

// receiver acknowledges only what level 3 has accepted, so that a changeover recovers the rest.
type receiver struct {
	held     queue
	epoch    uint64   // changes when held is discarded, which a call to the user may cause
	received sequence // the last in order, which may be held
	accepted sequence // the last that level 3 took
	bsn      sequence // the last that the peer was told of
	ackDue   bool
	served   bool // the link has been in service since it was started, so accepted means something

	// The next FSN may be jumpTo, or the one after, where peers differ in how they start or resume.
	mayJump bool
	jumpTo  sequence

	busy    bool
	retryAt time.Duration
}

func (m *machine) receiveData(now time.Duration, msg *message, raw []byte) bool {
	if m.state == alignedReady { // it stands for Ready, or has overtaken it (§4.1.3)
		m.enterService(now)
		m.indicate(now)
	}
	switch inOrder := msg.fsn == m.received.plus(1) || m.mayJump && msg.fsn.since(m.jumpTo) <= 1; {
	case len(msg.msu) == 0:
		if m.state == inService {
			m.acknowledge(msg.bsn)
		}
		return true
	case m.state != inService || m.awaitsReady: // sent before the peer knew
		m.discarded++
		return true
	case !inOrder:
		m.refuse(errSequence, raw)
		return true
	case len(msg.msu) > MaxMSU: // it keeps its number, or changeover would take it to fail the next link too
		m.refuse(errTooLong, raw)
		msg.msu = nil
	}
	m.acknowledge(msg.bsn)
	if m.held.len == 0 && !m.holding {
		epoch := m.epoch
		if taken := m.deliver(now, msg.fsn, msg.msu, msg.priority); taken || m.epoch != epoch {
			m.received, m.mayJump = m.accepted, false
			return true
		}
	}
	e := m.held.push(msg.msu, msg.priority)
	if e == nil {
		return false
	}
	e.fsn, m.received, m.mayJump = msg.fsn, msg.fsn, false
	if !m.holding && !m.busy {
		m.busySpells++
		m.signal(busy)
		m.busy, m.retryAt = true, now+retryInterval
	}
	return true
}

// deliver offers level 3 a message. During the call it may stop the link, or start it.
func (m *machine) deliver(now time.Duration, fsn sequence, msu []byte, priority uint8) bool {
	epoch := m.epoch
	if len(msu) > 0 {
		if !m.user.Receive(now, msu, priority) {
			return false
		}
		m.rx++
		m.rxOctets += uint64(len(msu))
	}
	if m.epoch == epoch || m.served { // not if level 3 has started the link afresh
		m.accepted, m.ackDue = fsn, m.state == inService
	}
	return true
}

func (m *machine) deliverHeld(now time.Duration) {
	m.retryAt = never
	for m.held.len > 0 && !m.holding {
		e, epoch := m.held.at(0), m.epoch
		taken := m.deliver(now, e.fsn, m.held.msu(e), e.priority)
		if m.epoch != epoch {
			return
		}
		if !taken {
			m.retryAt = now + retryInterval
			return
		}
		m.held.drop(1)
	}
	m.endBusy()
}

func (m *machine) endBusy() {
	if m.busy {
		m.busy = false
		m.signal(busyEnded)
	}
}

func (m *machine) discardHeld() {
	m.discarded += uint64(m.held.len)
	m.held.drop(m.held.len)
	m.epoch++
}
