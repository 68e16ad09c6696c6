package backhaul

import (
	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/m2ua"
	"github.com/spangate/spangate/control/xua"
)

// linkKey is an SDT and an SDL identifier.
type linkKey [2]uint16

// register is RFC 3331 §4.4. Links and ASes come from the configuration alone, so
// an ASP learns the Interface Identifier of a link that is its own already.
func (s m2uaService) register(from *sgp.Peer, m *m2ua.Message) error {
	asp := from.ASP()
	if asp == nil || m.Type != m2ua.RegistrationRequest && m.Type != m2ua.DeregistrationRequest {
		return xua.UnexpectedMessage
	}
	own, answer := s.reach[asp], m2ua.Message{Type: m.Type + 1, Registrations: m.Registrations}
	if m.Type == m2ua.RegistrationRequest {
		asked := map[linkKey]bool{}
		for i := range m.Registrations {
			s.registerKey(own, &m.Registrations[i], asked)
		}
	} else if err := deregister(asp, own, m.Registrations); err != nil {
		return err
	}
	peers.Of(from).Send(answer.Append(nil))
	return nil
}

func (s m2uaService) registerKey(own *reach, r *m2ua.Registration, asked map[linkKey]bool) {
	key := linkKey{r.SDT, r.SDL}
	switch l := s.keys[key]; {
	case r.Registered != m2ua.Registered:
	case l == nil:
		r.Registered = m2ua.LinkKeyNotProvisioned
	case own.find(l.id, l.text) != l:
		r.Registered = m2ua.RegistrationDenied
	case asked[key]:
		r.Registered = m2ua.OverlappingLinkKey
	default:
		asked[key], own.registered[l], r.Interface, r.InterfaceText = true, true, l.id, l.text
	}
}

func deregister(asp *sgp.ASP, own *reach, all []m2ua.Registration) error {
	for _, r := range all {
		if l := own.find(r.Interface, r.InterfaceText); l != nil && l.server.HasActive(asp) {
			return &sgp.InterfaceError{Code: xua.ASPActiveForInterface, ID: l.id, Text: l.text}
		}
	}
	for i, r := range all {
		switch l := own.find(r.Interface, r.InterfaceText); {
		case l == nil:
			all[i].Deregistered = m2ua.InvalidInterface
		case !own.registered[l]:
			all[i].Deregistered = m2ua.NotRegistered
		default:
			delete(own.registered, l)
		}
	}
	return nil
}
