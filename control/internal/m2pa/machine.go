package m2pa

import (
	"errors"
	"slices"
	"time"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/mtp2"
)

const never = level3.Never

// wire is an association.
type wire interface {
	room() bool
	// send copies a message.
	send(stream uint16, message []byte)
}

// User is what a link needs of its [level3.Link].
type User interface {
	InService(now time.Duration)
	OutOfService(now time.Duration)
	RemoteOutage(now time.Duration, out bool)
	LocalOutage(now time.Duration, out bool)
	Congestion(now time.Duration, status, discard uint8)
	Receive(now time.Duration, msu []byte, priority uint8) bool
	BSN(now time.Duration, n uint32, known bool)
	Retrieved(now time.Duration, msu []byte, priority uint8)
	RetrievalComplete(now time.Duration, ok bool)
}

// observer is told what an operator would want in a log.
type observer interface {
	// changed has a nil cause for a link that has come into service.
	changed(cause error)
	refused(cause error, message []byte)
}

// state is that of link state control and of initial alignment control together (Q.703 §7). It is saved by its number.
type state uint8

const (
	idle         state = iota
	notAligned         // T2 runs
	aligned            // T3
	proving            // T4
	alignedReady       // T1
	inService
)

// Why a link leaves service, or does not reach it.
var (
	errNoAssociation = errors.New("there was no association within T2; check the addresses and ports, and that one end dials")
	errT2            = errors.New("no Alignment came within T2; check that the far end has activated the link")
	errT3            = errors.New("no Proving came within T3")
	errT1            = errors.New("no Ready came within T1; check that t1 is longer than the far end's proving period")
	errT6            = errors.New("the far end was busy for longer than T6")
	errT7            = errors.New("a message was not acknowledged within T7")
	errRecovery      = errors.New("no Ready came within T6 of Processor Recovered")
	errPeerStopped   = errors.New("the far end sent Out of Service")
	errRealigning    = errors.New("the far end began to align again")
	errStopped       = errors.New("stopped by level 3")
	errHalted        = errors.New("stopped by the operator")
)

// indication is something that level 3 has yet to be told. It is saved by its number.
type indication uint8

const (
	tellInService indication = iota
	tellOutOfService
	tellRemoteOutage
	tellRemoteRecovered
	tellLocalOutage
	tellLocalRecovered
	// Those from here on are answers, which Stop does not withdraw.
	tellBSN
	tellRetrieved
)

type counters struct {
	rx, tx, failures, busySpells, retrieved, discarded, refused uint64
	rxOctets, txOctets, congestionSpells                        uint64
	congested, levelAt                                          time.Duration // the time congested, up to the last change of level; and when that was
}

// machine is one link. Only receive and turn call its user, so the user may call all else at any time.
type machine struct {
	cfg      config.PeerLink
	user     User
	observer observer
	wire     wire // nil without an association
	counters

	state     state
	timer     time.Duration // that of the state
	proveAt   time.Duration // the next Proving
	emergency bool          // asked for by level 3
	short     bool          // either end has asked for the emergency proving period
	peerReady bool
	stopped   bool // by the operator
	wanted    bool // level 3 has started it meanwhile

	transmitter
	receiver
	outage

	pending []indication // a few at most, as each message that is received empties it
	scratch []byte
}

func newMachine(cfg config.PeerLink, u User, o observer) *machine {
	m := &machine{cfg: cfg, user: u, observer: o, scratch: make([]byte, 0, headerSize+1+MaxMSU)}
	m.acked, m.received, m.accepted, m.bsn = lastSequence, lastSequence, lastSequence, lastSequence
	m.stopped, m.local = cfg.Stopped, cfg.Blocked
	m.halt()
	return m
}

func (m *machine) emit(stream uint16, msg message) {
	if m.wire == nil {
		return
	}
	if !m.busy { // §4.1.5
		m.bsn = m.accepted
	}
	msg.bsn, msg.fsn = m.bsn, m.acked.plus(m.sent)
	if stream == dataStream { // a peer need not heed the BSN of the other
		m.ackDue = false
	}
	m.wire.send(stream, msg.append(m.scratch))
}

func (m *machine) signal(s status) { m.emit(statusStream, message{status: s}) }

func (m *machine) tell(i indication) { m.pending = append(m.pending, i) }

// connected is Communication Up (§4.1.3).
func (m *machine) connected(now time.Duration, w wire) {
	m.wire = w
	if m.signal(outOfService); m.state == notAligned {
		m.timer = now + m.cfg.T2
		m.signal(alignment)
	}
}

// disconnected is Communication Lost (§4.1.7).
func (m *machine) disconnected(cause error) {
	if m.wire = nil; m.state != idle {
		m.fail(cause)
	}
}

func (m *machine) start(now time.Duration, emergency bool) {
	m.stop()
	m.pending = m.pending[:0]
	m.discardTransmitted()
	m.acked, m.received, m.accepted, m.bsn, m.served = lastSequence, lastSequence, lastSequence, lastSequence, false
	if m.emergency, m.wanted = emergency, m.stopped; !m.stopped {
		m.align(now)
	}
}

func (m *machine) align(now time.Duration) {
	m.emergency = m.emergency || m.cfg.Emergency || m.cfg.Variant == config.TTC // which has no other proving
	m.state, m.timer, m.short, m.wanted = notAligned, now+m.cfg.T2, m.emergency, false
	m.signal(alignment)
}

// suspend is the operator's stop. Level 3 sees a failure, and its next Start is remembered.
func (m *machine) suspend() {
	if m.stopped = true; m.state != idle {
		m.fail(errHalted)
	}
}

func (m *machine) stop() {
	m.wanted = false
	m.pending = slices.DeleteFunc(m.pending, func(i indication) bool { return i < tellBSN })
	if m.state != idle {
		m.leave(errStopped)
	}
}

func (m *machine) fail(cause error) {
	m.leave(cause)
	m.tell(tellOutOfService)
}

// leave keeps the association (§4.1.6), and what retrieval needs.
func (m *machine) leave(cause error) {
	if m.state == inService && !m.stopped {
		m.failures++
	}
	m.halt()
	m.signal(outOfService)
	m.observer.changed(cause)
}

func (m *machine) halt() {
	m.discardHeld() // they are after the BSN, so the far end retrieves them
	m.state, m.timer, m.proveAt, m.t6, m.retryAt = idle, never, never, never, never
	m.peerReady, m.peerBusy, m.busy, m.ackDue = false, false, false, false
	m.outage = outage{local: m.local, toldLocal: m.toldLocal, recoverBy: never}
}

// receive takes a message from the association. It reports false if there is no room for it yet.
func (m *machine) receive(now time.Duration, stream uint16, b []byte) bool {
	m.indicate(now)
	switch msg, err := parse(b); {
	case err != nil:
		if m.refuse(err, b); errors.Is(err, errVersion) && msg.status == alignment { // §4.1.9
			m.signal(outOfService)
		}
	case msg.status == userData:
		return m.receiveData(now, &msg, b)
	case m.state == inService:
		m.statusInService(now, stream, &msg)
	case m.state != idle:
		m.statusWhileAligning(now, &msg)
	}
	m.indicate(now)
	m.recover(now)
	m.transmit(now)
	return true
}

func (m *machine) refuse(cause error, b []byte) {
	m.refused++
	m.observer.refused(cause, b)
}

// statusWhileAligning is §4.1.3. No status is repeated as an LSSU would be, so one may have to take the link through two states.
func (m *machine) statusWhileAligning(now time.Duration, msg *message) {
	switch msg.status {
	case alignment:
		if m.state == alignedReady {
			m.fail(errRealigning)
		} else if m.state != aligned {
			m.state, m.timer, m.peerReady = aligned, now+m.cfg.T3, false
			m.prove(now)
		}
	case provingNormal, provingEmergency:
		m.expect(msg.fsn)
		hurried := msg.status == provingEmergency && !m.short
		if m.short = m.short || hurried; m.state < proving || m.state == proving && hurried {
			m.beginProving(now)
		}
	case ready, processorOutage:
		if m.state == notAligned {
			return
		}
		if msg.status == ready {
			m.expect(msg.fsn)
		}
		m.peerReady, m.remote = m.peerReady || msg.status == ready || m.state != alignedReady, m.remote || msg.status == processorOutage
		switch m.state {
		case aligned: // the far end omits proving
			m.beginProving(now)
		case alignedReady:
			m.enterService(now)
		default:
		}
	case processorRecovered:
		m.readyDue, m.remote = m.readyDue || m.remote, false
	case outOfService:
		if m.state != notAligned { // where it only says that the far end has yet to start
			m.fail(errPeerStopped)
		}
	default:
	}
}

// expect follows a peer that does not begin its numbers where we do, which the RFC leaves open.
func (m *machine) expect(fsn sequence) { m.received, m.accepted = fsn, fsn }

func (m *machine) beginProving(now time.Duration) {
	if m.state, m.timer = proving, now+m.cfg.T4N; m.short {
		m.timer = now + m.cfg.T4E
	}
	m.prove(now)
}

func (m *machine) prove(now time.Duration) {
	if m.proveAt = now + m.cfg.ProvingInterval; m.emergency {
		m.signal(provingEmergency)
	} else {
		m.signal(provingNormal)
	}
}

func (m *machine) enterService(now time.Duration) {
	m.state, m.timer, m.served, m.t7From = inService, never, true, now
	m.mayJump, m.jumpTo = true, 0
	m.observer.changed(nil)
	if m.toldLocal && !m.local { // it ended while the link was out of service
		m.tell(tellLocalRecovered)
	}
	if m.tell(tellInService); m.remote {
		m.tell(tellRemoteOutage)
	}
	if m.local {
		m.announceOutage()
	}
}

func (m *machine) statusInService(now time.Duration, stream uint16, msg *message) {
	switch msg.status {
	case alignment:
		m.fail(errRealigning)
	case provingNormal, provingEmergency:
		if m.peerReady { // until then, User Data on its own stream may have overtaken it
			m.fail(errRealigning)
		}
	case outOfService:
		m.fail(errPeerStopped)
	case busy, busyEnded:
		m.acknowledge(msg.bsn)
		m.setPeerBusy(now, msg.status == busy)
	case ready:
		if stream == statusStream && (!m.peerReady || !m.awaitsReady) {
			m.peerReady = true
		} else {
			m.receiveReady(now, msg)
		}
	default:
		m.receiveOutage(now, msg)
	}
}

// turn runs the timers, tells level 3 what is due, and sends what waits.
func (m *machine) turn(now time.Duration) {
	m.tick(now)
	m.indicate(now)
	m.deliverHeld(now)
	m.recover(now)
	if m.transmit(now); m.ackDue && !m.busy {
		m.emit(dataStream, message{}) // §4.2.1
	}
	if level, discard := m.congestion(); level != m.level || discard != m.discard {
		if m.congested, m.levelAt = m.congestedFor(now), now; m.level == 0 && level > 0 {
			m.congestionSpells++
		}
		m.level, m.discard = level, discard
		m.user.Congestion(now, uint8(level), uint8(discard))
	}
}

func (m *machine) tick(now time.Duration) {
	switch {
	case now >= m.t7():
		m.fail(errT7)
	case now >= m.t6:
		m.fail(errT6)
	case now >= m.recoverBy && m.awaitsReady:
		m.fail(errRecovery)
	case now >= m.recoverBy:
		m.awaitsEcho, m.recoverBy = false, never
	case now < m.timer:
		if now >= m.proveAt {
			m.prove(now)
		}
	case m.state == notAligned && m.wire == nil:
		m.fail(errNoAssociation)
	case m.state == notAligned:
		m.fail(errT2)
	case m.state == aligned:
		m.fail(errT3)
	case m.state == alignedReady:
		m.fail(errT1)
	case m.state == proving:
		m.state, m.timer, m.proveAt = alignedReady, now+m.cfg.T1, never
		if m.signal(ready); m.peerReady {
			m.enterService(now)
		}
	}
}

// deadline is when turn is next needed.
func (m *machine) deadline() time.Duration {
	level, discard := m.congestion()
	if len(m.pending) > 0 || m.ackDue && !m.busy || level != m.level || discard != m.discard || m.mayRecover() {
		return 0
	}
	return min(m.timer, m.proveAt, m.t6, m.t7(), m.retryAt, m.recoverBy)
}

func (m *machine) congestion() (level, discard mtp2.Level) {
	if m.state != inService || m.out.len == 0 {
		return 0, 0
	}
	percent := m.out.percent()
	return m.cfg.Congestion.Status(m.level, percent), m.cfg.Congestion.DiscardStatus(percent)
}

func (m *machine) indicate(now time.Duration) {
	for len(m.pending) > 0 {
		i := m.pending[0]
		m.pending = slices.Delete(m.pending, 0, 1)
		switch i {
		case tellInService:
			m.user.InService(now)
		case tellOutOfService:
			m.user.OutOfService(now)
		case tellRemoteOutage, tellRemoteRecovered:
			m.user.RemoteOutage(now, i == tellRemoteOutage)
		case tellLocalOutage, tellLocalRecovered:
			m.toldLocal = i == tellLocalOutage
			m.user.LocalOutage(now, m.toldLocal)
		case tellBSN:
			m.user.BSN(now, uint32(m.accepted), m.served)
		case tellRetrieved:
			m.handBack(now)
		}
	}
}
