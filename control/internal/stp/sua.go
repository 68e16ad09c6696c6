package stp

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spangate/spangate/control/internal/level4"
	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
	"github.com/spangate/spangate/control/sua"
	"github.com/spangate/spangate/control/xua"
)

// suaService is the point as SUA's [sgp.Service].
type suaService struct{ *Point }

var errForeignAddress = fmt.Errorf("%w: the source address is routed on a point code or SSN that is not the AS's", xua.InvalidParameterValue)

// Traffic implements [sgp.Service].
func (p suaService) Traffic(now time.Duration, from *sgp.Peer, raw xua.Message) error {
	m := &p.suaIn
	if err := sua.Parse(raw, m); err != nil {
		return err
	}
	if from.ASP() == nil {
		return xua.UnexpectedMessage
	}
	p.catchUp(now)
	sender := p.members[from.ASP()]
	if class := raw.Kind().Class(); class == xua.ClassCL || class == xua.ClassCO {
		return sender.userData(now, m)
	}
	switch m.Type {
	case sua.RegistrationRequest:
		return sender.registerUsers(now, m)
	case sua.DeregistrationRequest:
		answer := sua.Message{Type: sua.DeregistrationResponse, Draft13: sender.Draft13}
		for _, context := range m.Contexts {
			answer.Registrations = append(answer.Registrations, sua.Registration{Context: context, HasContext: true, Deregistered: sender.giveUp(now, context)})
		}
		peers.Of(from).Send(answer.Append(nil))
		return nil
	case sua.DAUD, sua.SCON, sua.DUNA, sua.DAVA:
		return sender.snm(now, m)
	default:
		return xua.UnexpectedMessage
	}
}

func (m *member) userData(now time.Duration, d *sua.Message) error {
	s, err := m.origin(d.Context, d.HasContext)
	if err != nil {
		return err
	}
	switch err := s.user.Send(now, &d.SCCP, level4.Envelope{Sequence: d.Sequence, Priority: d.Priority & 3, Member: m.number}); {
	case err == nil:
		s.rx++
		return nil
	case errors.Is(err, level4.ErrLater):
		return sgp.ErrLater
	case errors.Is(err, level4.ErrForeign):
		return errForeignAddress
	default:
		return fmt.Errorf("%w: %w", xua.InvalidParameterValue, err)
	}
}

// inSUA gives a message of network management in SUA's form, whose types have M3UA's numbers.
func inSUA(m *m3ua.Message, ssn sccp.SSN) *sua.Message {
	return &sua.Message{Type: sua.Type(m.Type), Contexts: m.Contexts, Affected: m.Affected, SSN: ssn, HasSSN: ssn != 0,
		Level: m.Level, HasLevel: m.Type == m3ua.SCON, User: m.User, Cause: m.Cause}
}

var errNotOwn = fmt.Errorf("%w: an ASP reports only on the point code and subsystem of its own key", xua.InvalidParameterValue)

// snm takes an audit, or an ASP's word of its own subsystem: N-STATE (RFC 3868 §1.4.4).
func (m *member) snm(now time.Duration, msg *sua.Message) error {
	common := m3ua.Message{Type: m3ua.Type(msg.Type), Contexts: msg.Contexts, Affected: msg.Affected}
	if msg.Type == sua.DAUD && msg.SSN == 0 {
		return m.ssnm(now, &common)
	}
	subjects, err := m.subjects(&common)
	if err != nil {
		return err
	}
	if msg.Type == sua.DAUD {
		return m.view(subjects[0].network).auditSubsystem(msg.Affected, msg.SSN)
	}
	if subjects = slices.DeleteFunc(subjects, func(s *server) bool { return !s.HasActive(m.ASP) }); len(subjects) == 0 {
		return errInactive
	}
	err = errNotOwn
	for _, s := range subjects {
		u := s.user
		if msg.SSN != 0 && msg.SSN != u.key.SSN && (u.key.SSN != 0 || msg.Type != sua.SCON) ||
			!slices.ContainsFunc(msg.Affected, func(r mtp3.Range) bool { return r.Contains(u.key.PointCode) }) {
			continue
		}
		if err = nil; msg.Type == sua.SCON {
			u.restriction, u.recheck = min(msg.Level, maxRestriction), now+congestionLife
			m.point.wakeAt(u.recheck)
			u.reportCongestion(now)
		} else {
			u.withdrawn = msg.Type == sua.DUNA
			u.announce(now)
		}
	}
	return err
}

// auditSubsystem is RFC 3868 §4.5.3.
func (v *view) auditSubsystem(affected []mtp3.Range, ssn sccp.SSN) error {
	n := v.network
	if slices.ContainsFunc(affected, func(r mtp3.Range) bool { return r.Mask != 0 || !n.Variant.Holds(r.PointCode) }) {
		return xua.InvalidParameterValue
	}
	if len(v.latest) > maxAudited {
		return sgp.ErrLater
	}
	for _, r := range affected {
		v.tell(subject{r, ssn}, n.subsystemNews(n.sccp.State(r.PointCode, ssn)))
	}
	return nil
}
