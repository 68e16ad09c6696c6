package m2pa

import "time"

// outage is processor outage, at either end (§4.1.4). Its end is a handshake on the User Data stream:
// Processor Recovered, Ready, and Ready again. Each side then numbers on from the other's BSN.
type outage struct {
	local, remote bool
	toldLocal     bool // what level 3 last heard of local
	holding       bool // the peer has been told of a local outage, and not yet of its end

	readyDue    bool // Processor Recovered has come
	awaitsReady bool // it has been sent
	awaitsEcho  bool // Ready has been sent in answer to it. Ours must wait, or the two answers could not be told apart
	recoverBy   time.Duration
}

// setOutage begins or ends a local processor outage, which outlasts a failure of the link.
func (m *machine) setOutage(out bool) {
	if m.local == out {
		return
	}
	switch m.local = out; {
	case m.state != inService:
	case out:
		m.announceOutage()
	default:
		m.tell(tellLocalRecovered)
	}
}

func (m *machine) announceOutage() {
	m.holding = true
	m.emit(dataStream, message{status: processorOutage})
	m.tell(tellLocalOutage)
}

func (m *machine) receiveOutage(now time.Duration, msg *message) {
	if msg.status == processorOutage {
		if m.acknowledge(msg.bsn); !m.remote {
			m.remote = true
			m.tell(tellRemoteOutage)
		}
		return
	}
	if m.remote {
		m.tell(tellRemoteRecovered)
	}
	m.remote, m.readyDue = false, true
	m.renumber(now, msg)
}

func (m *machine) receiveReady(now time.Duration, msg *message) {
	if !m.awaitsReady {
		if m.awaitsEcho {
			m.awaitsEcho, m.recoverBy = false, never
		}
		return
	}
	if m.awaitsReady = false; !m.awaitsEcho {
		m.recoverBy = never
	}
	m.renumber(now, msg)
	m.emit(dataStream, message{status: ready})
}

// renumber goes on from the peer's BSN. What it has not accepted is sent again, unless level 3 flushes it.
func (m *machine) renumber(now time.Duration, msg *message) {
	if !m.acknowledge(msg.bsn) {
		m.discardSent()
	}
	m.acked, m.sent, m.t7From = msg.bsn, 0, now
	m.mayJump, m.jumpTo = true, msg.fsn.plus(1) // for a peer that keeps its numbers
}

func (m *machine) mayRecover() bool {
	return m.holding && !m.local && !m.awaitsReady && !m.awaitsEcho
}

// recover sends what ends an outage. It follows the indication, in which level 3 has chosen between Flush and Continue.
func (m *machine) recover(now time.Duration) {
	if m.state != inService || len(m.pending) > 0 {
		return
	}
	if m.readyDue && m.settle(now) {
		m.readyDue, m.awaitsEcho, m.recoverBy = false, true, now+m.cfg.T6
		m.emit(dataStream, message{status: ready})
	}
	if m.mayRecover() {
		if m.holding = false; m.settle(now) {
			m.awaitsReady, m.recoverBy = true, now+m.cfg.T6
			m.emit(dataStream, message{status: processorRecovered})
		}
	}
}

// settle leaves nothing held, so that the next BSN says just what level 3 has. It is false if that has stopped the link.
func (m *machine) settle(now time.Duration) bool {
	m.deliverHeld(now)
	m.discardHeld()
	m.received, m.retryAt = m.accepted, never
	m.endBusy()
	return m.state == inService
}

// flush discards what an outage has made old.
func (m *machine) flush() {
	if m.discardTransmitted(); m.holding {
		m.discardHeld()
	}
}
