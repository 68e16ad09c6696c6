package m2pa

import (
	"time"

	"github.com/spangate/spangate/mtp2"
)

// transmitter is the transmit and retransmit buffers, as one queue. Nothing is ever
// retransmitted for loss: what has been sent is kept for retrieval (§4.2.1).
type transmitter struct {
	out   queue
	sent  int      // how many at its front
	acked sequence // the FSN before its front

	peerBusy       bool
	t6             time.Duration
	t7From         time.Duration // no message's T7 starts before this
	level, discard mtp2.Level    // as level 3 was last told

	fsnc       sequence // of the retrieval that is pending
	fsncKnown  bool
	retrieving bool // ends early if level 3 starts the link, or flushes
}

// send queues an MSU in any state, since level 3 may not know yet that the link has failed, and will retrieve it.
func (m *machine) send(now time.Duration, msu []byte, priority uint8) bool {
	if len(msu) == 0 || len(msu) > MaxMSU {
		m.discarded++
		return true
	}
	if m.out.push(msu, priority) == nil {
		return false
	}
	m.transmit(now)
	return true
}

// flowing is false while a processor outage or its end holds back User Data (§4.1.4).
func (m *machine) flowing() bool {
	return m.state == inService && !m.remote && !m.readyDue && !m.awaitsReady
}

func (m *machine) transmit(now time.Duration) {
	if m.peerBusy && m.out.len > 0 && m.t6 == never { // also for unsent ones, which could otherwise wait for ever
		m.t6 = now + m.cfg.T6
	}
	for m.sent < m.out.len && m.flowing() && !m.peerBusy && !m.retrieving && m.wire.room() {
		e := m.out.at(m.sent)
		e.sent = now
		m.sent++
		m.tx++
		m.txOctets += uint64(len(m.out.msu(e)))
		m.emit(dataStream, message{priority: e.priority, msu: m.out.msu(e)})
	}
}

// t7 is when the oldest message has waited too long: each has a T7 of its own (§4.2.1).
func (m *machine) t7() time.Duration {
	if m.sent == 0 || m.peerBusy || !m.flowing() {
		return never
	}
	return max(m.out.at(0).sent, m.t7From) + m.cfg.T7
}

// acknowledge reports whether the BSN is of a message that awaits it, or of the last that did.
// Any other is ignored, as the two streams overtake each other. T7 finds a peer that is lost.
func (m *machine) acknowledge(bsn sequence) bool {
	n := bsn.since(m.acked)
	if n > m.sent {
		return false
	}
	m.out.drop(n)
	m.sent, m.acked = m.sent-n, bsn
	return true
}

// setPeerBusy is §4.1.5.
func (m *machine) setPeerBusy(now time.Duration, isBusy bool) {
	if m.peerBusy && !isBusy {
		m.t6, m.t7From = never, now
	}
	m.peerBusy = isBusy
	m.transmit(now)
}

// discardSent gives up the messages that await acknowledgement. Their numbers stay used.
func (m *machine) discardSent() {
	m.discarded += uint64(m.sent)
	m.out.drop(m.sent)
	m.acked, m.sent = m.acked.plus(m.sent), 0
}

func (m *machine) discardTransmitted() {
	m.discardSent()
	m.discarded += uint64(m.out.len)
	m.out.drop(m.out.len)
	m.retrieving = false
}

func (m *machine) retrieve(fsnc uint32, known bool) {
	m.fsnc, m.fsncKnown = sequence(fsnc)&lastSequence, known
	m.tell(tellRetrieved)
}

// handBack is retrieval (§4.2.3). With no FSNC, or an invalid one, it gives only what was never sent.
func (m *machine) handBack(now time.Duration) {
	valid := m.fsncKnown && m.acknowledge(m.fsnc)
	if !valid {
		m.discardSent()
	}
	m.acked, m.sent, m.retrieving = m.acked.plus(m.sent), 0, true
	for range m.out.len {
		e := m.out.at(0)
		m.retrieved++
		if m.user.Retrieved(now, m.out.msu(e), e.priority); !m.retrieving {
			break
		}
		m.out.drop(1)
	}
	m.retrieving = false
	m.user.RetrievalComplete(now, valid || !m.fsncKnown)
}
