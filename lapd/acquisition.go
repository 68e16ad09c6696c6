package lapd

import "time"

// TEI management on the user side.

// verifyTries is how often identity verify is sent (§5.3.5.2).
const verifyTries = 2

func (m *manager) fromNetwork(now time.Duration, message identity) bool {
	switch message.kind {
	case identityAssigned:
		m.offered(now, message)
	case identityDenied: // §5.3.2.1: T202 paces the next request
	case identityCheckRequest, identityRemove:
		for i := range m.terminals {
			if t := &m.terminals[i]; t.tei != noTEI && (message.ai == GroupTEI || message.ai == t.tei) {
				m.obey(now, t, message.kind)
			}
		}
	default:
		return false
	}
	return true
}

func (m *manager) obey(now time.Duration, t *terminal, order identityType) {
	if order == identityRemove { // §5.3.4
		m.lose(now, t, CauseIdentityRemove)
		return
	}
	t.t202 = Never // a check is the answer to verify
	m.send(identity{identityCheckResponse, m.reference(), t.tei})
}

// offered takes identity assigned, which every terminal of the line hears (§5.3.2).
func (m *manager) offered(now time.Duration, message identity) {
	if message.ai < firstAutomatic || message.ai == GroupTEI {
		return
	}
	if t := m.holder(message.ai); t != nil { // another terminal has been given ours
		m.verify(now, t)
		return
	}
	for i := range m.terminals {
		if t := &m.terminals[i]; t.tei == noTEI && t.tries > 0 && t.ri == message.ri {
			m.assign(t, message.ai)
			return
		}
	}
}

// lose gives a TEI up, and asks for another at once: layer 3 cannot ask for a data link without one.
func (m *manager) lose(now time.Duration, t *terminal, why Cause) {
	if m.remove(now, t, why); !t.fixed() {
		m.startAsking(now, t)
	}
}

// verify asks the network to check an automatic TEI (§5.3.5), unless it has just been asked.
func (m *manager) verify(now time.Duration, t *terminal) {
	if !t.fixed() && t.t202 == Never {
		m.startAsking(now, t)
	}
}

func (m *manager) startAsking(now time.Duration, t *terminal) {
	t.tries = 0
	m.ask(now, t)
}

// ask sends identity request, each time with a new Ri, or identity verify.
func (m *manager) ask(now time.Duration, t *terminal) {
	t.tries++
	t.t202 = now + m.cfg.T202
	if t.tei != noTEI {
		m.send(identity{kind: identityVerify, ai: t.tei})
		return
	}
	t.ri = m.reference()
	m.send(identity{identityRequest, t.ri, GroupTEI})
}

// askTimeout is the expiry of T202. After N202 requests it pauses for T203, and starts again.
func (m *manager) askTimeout(now time.Duration, t *terminal) {
	switch {
	case t.tei != noTEI && t.tries == verifyTries:
		m.lose(now, t, CauseUnverifiedTEI)
	case t.tei != noTEI || t.tries < m.cfg.N202:
		m.ask(now, t)
	default:
		t.tries, t.t202 = 0, now+m.cfg.T203
		m.counters.FailedTries++
		if !t.reported {
			t.reported = true
			m.layer3.Indicate(DLCI{TEI: GroupTEI}, AssignFailure, CauseNotAssigned)
		}
	}
}

func (m *manager) reference() uint16 { return uint16(m.random.Uint64()) }
