package lapd

import (
	"slices"
	"time"
)

// TEI management on the network side.

func (m *manager) fromUser(now time.Duration, message identity) bool {
	switch message.kind {
	case identityRequest:
		m.requested(now, message)
	case identityCheckResponse:
		m.answered(message.ai)
	case identityVerify: // §5.3.5
		if t := m.holder(message.ai); t != nil && message.ai != GroupTEI {
			m.suspect(now, t)
		} else {
			m.stranger(message.ai)
		}
	default:
		return false
	}
	return true
}

// requested answers an identity request (§5.3.2).
func (m *manager) requested(now time.Duration, request identity) {
	t := m.holder(noTEI)
	switch {
	case request.ai < firstAutomatic: // a fixed TEI is not asked for
	case request.ai != GroupTEI: // nor is a particular one
		m.send(identity{identityDenied, request.ri, request.ai})
	case t == nil:
		m.send(identity{identityDenied, request.ri, GroupTEI})
		if !m.denying {
			m.denying = true
			m.layer3.Indicate(DLCI{TEI: GroupTEI}, AssignFailure, CauseNoRoom)
		}
		if m.t201 == Never {
			m.startCheck(now, GroupTEI) // it frees the TEIs of terminals that have left
		}
	default:
		m.admit(t, m.freeTEI())
		m.send(identity{identityAssigned, request.ri, t.tei})
	}
}

// freeTEI goes round the values, so that one just freed is the last to be used again.
// A terminal is free, so a value is too.
func (m *manager) freeTEI() TEI {
	for {
		m.last = (m.last + 1) % TEI(automaticTEIs)
		if tei := firstAutomatic + m.last; m.holder(tei) == nil {
			return tei
		}
	}
}

// admit gives a terminal a TEI. An audit under way may find it to be a
// duplicate, but not to be free: its holder may have missed the request.
func (m *manager) admit(t *terminal, tei TEI) {
	m.assign(t, tei)
	t.checking, t.seen, m.denying = m.auditing(), true, false
}

func (m *manager) auditing() bool { return m.t201 != Never && m.checkAi == GroupTEI }

// stranger takes back an automatic TEI that is in use without our knowledge,
// so that its holder asks for another. During an audit it may yet be claimed.
func (m *manager) stranger(tei TEI) {
	if !m.auditing() {
		m.evict(tei)
	}
}

func (m *manager) evict(tei TEI) {
	if tei >= firstAutomatic && tei != GroupTEI {
		m.sendRemove(tei)
	}
}

// sendRemove sends identity remove twice, as nothing acknowledges it (§5.3.4).
func (m *manager) sendRemove(tei TEI) {
	if message := (identity{kind: identityRemove, ai: tei}); !slices.Contains(m.outbox, message) {
		m.send(message)
		m.send(message)
	}
}

// suspect has a TEI checked, now or after the check under way.
func (m *manager) suspect(now time.Duration, t *terminal) {
	if t.suspect = true; m.t201 == Never {
		m.startCheck(now, t.tei)
	}
}

// startCheck starts the check procedure (§5.3.3), of one TEI or of all.
func (m *manager) startCheck(now time.Duration, ai TEI) {
	for i := range m.terminals {
		t := &m.terminals[i]
		t.checking, t.seen, t.answers = t.tei != noTEI && (ai == GroupTEI || ai == t.tei), false, 0
		t.suspect = t.suspect && !t.checking
	}
	m.checkAi, m.repeated = ai, false
	m.sendCheck(now)
}

func (m *manager) sendCheck(now time.Duration) {
	m.send(identity{kind: identityCheckRequest, ai: m.checkAi})
	m.t201 = now + m.cfg.T201
}

// answered takes one TEI of a check response. A terminal that got its TEI before we started keeps it, if there is room.
func (m *manager) answered(tei TEI) {
	if tei == GroupTEI {
		return
	}
	t := m.holder(tei)
	if t == nil {
		if t = m.holder(noTEI); t == nil || tei < firstAutomatic || !m.auditing() {
			m.evict(tei)
			return
		}
		m.admit(t, tei)
	}
	t.seen = true
	t.answers++
}

// checkTimeout is the expiry of T201. Two answers to one request show a
// duplicate; none to two requests, that the TEI is free. An audit always asks
// twice, since it cannot know who has yet to answer.
func (m *manager) checkTimeout(now time.Duration) {
	again := m.checkAi == GroupTEI
	for i := range m.terminals {
		switch t := &m.terminals[i]; {
		case !t.checking:
		case t.answers > 1:
			m.sendRemove(t.tei)
			m.remove(now, t, CauseDuplicateTEI)
			t.checking = false
		case t.seen:
			t.answers = 0
		case !m.repeated:
			again = true
		case !t.fixed():
			m.remove(now, t, CauseUnusedTEI)
		}
	}
	if again && !m.repeated {
		m.repeated = true
		m.sendCheck(now)
		return
	}
	m.t201 = Never
	m.checkSuspects(now)
}

// checkSuspects checks several by one audit, so that none waits longer than its holder's verify lasts.
func (m *manager) checkSuspects(now time.Duration) {
	suspects, ai := 0, GroupTEI
	for i := range m.terminals {
		if t := &m.terminals[i]; t.suspect {
			suspects, ai = suspects+1, t.tei
		}
	}
	if suspects > 1 {
		ai = GroupTEI
	}
	if suspects > 0 {
		m.startCheck(now, ai)
	}
}
