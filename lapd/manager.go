package lapd

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"time"
)

// identityType is the type of a TEI management message (§5.3.6, table 8).
type identityType uint8

const (
	identityRequest identityType = iota + 1
	identityAssigned
	identityDenied
	identityCheckRequest
	identityCheckResponse
	identityRemove
	identityVerify
)

const (
	managementEntity = 0x0f
	identitySize     = 5 // the entity, Ri in two octets, the type and Ai
)

var management = DLCI{ManagementSAPI, GroupTEI}

// identity is a TEI management message.
type identity struct {
	kind identityType
	ri   uint16
	ai   TEI
}

// manager is the layer management entity of a multipoint line (§5.3). This file
// has its messages; assignment.go is the network side, and acquisition.go the user side.
type manager struct {
	*Link
	outbox []identity
	random rand.PCG

	// On the network side, which runs one check at a time.
	t201     time.Duration
	checkAi  TEI  // GroupTEI for an audit of every TEI
	repeated bool // the check request has been sent twice
	last     TEI  // the one assigned last, less firstAutomatic
	denying  bool // layer 3 knows that there is no room for a terminal
}

func newManager(l *Link) *manager {
	// Every terminal may be owed two messages at once, and strangers get a few more.
	m := &manager{Link: l, outbox: make([]identity, 0, 2*len(l.terminals)+16), t201: Never, last: TEI(automaticTEIs - 1)}
	m.random.Seed(l.cfg.Seed, 0)
	return m
}

func (m *manager) lineUp(now time.Duration) {
	if m.cfg.Side == Network {
		m.startCheck(now, GroupTEI) // terminals may hold TEIs from before we started, or have left
		return
	}
	for i := range m.terminals {
		if t := &m.terminals[i]; !t.fixed() {
			m.startAsking(now, t)
		}
	}
}

func (m *manager) lineDown() {
	m.outbox, m.t201 = m.outbox[:0], Never
	for i := range m.terminals {
		m.terminals[i].t202 = Never
	}
}

// doubt takes MDL-ERROR C, D, G or H, which suggest that a TEI has two holders or none (appendix II).
func (m *manager) doubt(now time.Duration, t *terminal) {
	if m.cfg.Side == Network {
		m.suspect(now, t)
	} else {
		m.verify(now, t)
	}
}

func (m *manager) tick(now time.Duration) {
	if now >= m.t201 {
		m.checkTimeout(now)
	}
	for i := range m.terminals {
		if t := &m.terminals[i]; now >= t.t202 {
			m.askTimeout(now, t)
		}
	}
}

func (m *manager) deadline() time.Duration {
	due := m.t201
	for i := range m.terminals {
		due = min(due, m.terminals[i].t202)
	}
	return due
}

// receive takes a frame that is for no data link, and reports whether it was a message for this side.
func (m *manager) receive(now time.Duration, f frame) bool {
	id, body := f.dlci(), f.info()
	if id != management {
		if m.cfg.Side == Network && m.holder(id.TEI) == nil {
			m.stranger(id.TEI)
		}
		return false
	}
	if f.kind() != kindUI || !f.command(m.cfg.Side) || len(body) < identitySize || body[0] != managementEntity {
		return false
	}
	message := identity{kind: identityType(body[3]), ri: binary.BigEndian.Uint16(body[1:])}
	for _, octet := range body[4:] {
		message.ai = TEI(octet >> 1)
		if !m.take(now, message) {
			return false
		}
		if octet&1 != 0 || message.kind != identityCheckResponse { // only that may list several TEIs
			break
		}
	}
	return true
}

func (m *manager) take(now time.Duration, message identity) bool {
	if m.cfg.Side == Network {
		return m.fromUser(now, message)
	}
	return m.fromNetwork(now, message)
}

// send queues a message. Each procedure recovers from the loss of one that finds no room.
func (m *manager) send(message identity) {
	if len(m.outbox) == cap(m.outbox) {
		m.counters.DroppedResponses++
		return
	}
	m.outbox, m.work = append(m.outbox, message), true
}

func (m *manager) transmit(dst []byte) []byte {
	if len(m.outbox) == 0 {
		return dst
	}
	message := m.outbox[0]
	m.outbox = slices.Delete(m.outbox, 0, 1)
	dst = append(appendAddress(dst, management, m.cfg.Side, true), byte(kindUI), managementEntity)
	return append(binary.BigEndian.AppendUint16(dst, message.ri), byte(message.kind), byte(message.ai)<<1|1)
}
