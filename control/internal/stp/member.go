package stp

import (
	"fmt"
	"slices"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/level4"
	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/xua"
)

// member is an ASP, and the ASes that it is in.
type member struct {
	*sgp.ASP
	point     *Point
	number    level4.Member
	classes   uint8 // the protocol classes that a SUA ASP has said it takes, a bit each; 0 if it has not
	may       config.Registration
	servers   []*server
	byContext map[m3ua.RoutingContext]*server
	joined    []*server // by registration
	views     []*view
	waiting   passage // of its last DATA, if that found no room
	scheduled bool
}

// passage is all that a screen looks at.
type passage struct {
	from     *server
	opc, dpc mtp3.PointCode
	si       mtp3.ServiceIndicator
}

func (m *member) listed(list) *bool { return &m.scheduled }

func (m *member) enrol(s *server) {
	if m.servers = append(m.servers, s); s.hasContext {
		m.byContext[s.context] = s
	}
	m.view(s.network)
}

// named returns the AS of a Routing Context.
func (m *member) named(context m3ua.RoutingContext) (*server, error) {
	if s := m.byContext[context]; s != nil {
		return s, nil
	}
	return nil, &sgp.InterfaceError{Code: xua.InvalidRoutingContext, ID: xua.InterfaceID(context)}
}

// implied returns the AS of traffic that has no Routing Context: the only one, or the only one that is active.
func (m *member) implied() (found *server, err error) {
	if len(m.servers) == 0 {
		return nil, xua.NoConfiguredAS
	}
	for _, s := range m.servers {
		switch {
		case !s.hasContext:
			return s, nil
		case !s.HasActive(m.ASP):
		case found != nil:
			return nil, xua.MissingParameter
		default:
			found = s
		}
	}
	if found == nil {
		found = m.servers[0]
	}
	return found, nil
}

// origin returns the AS that traffic comes from, if the ASP is active in it.
func (m *member) origin(context m3ua.RoutingContext, named bool) (s *server, err error) {
	if named {
		s, err = m.named(context)
	} else {
		s, err = m.implied()
	}
	if err != nil || s.HasActive(m.ASP) {
		return s, err
	}
	if s.network.fromInactive++; named {
		return nil, fmt.Errorf("the ASP is not active: %w", &sgp.InterfaceError{Code: xua.UnexpectedMessage, ID: xua.InterfaceID(context)})
	}
	return nil, errInactive
}

func (m *member) speaksSUA() bool { return m.Peer() != nil && m.Peer().Endpoint.SUA }

// subjects returns the ASes that an SSNM message is about, which are all of one network.
func (m *member) subjects(msg *m3ua.Message) ([]*server, error) {
	var subjects []*server
	for _, context := range msg.Contexts {
		s, err := m.named(context)
		if err != nil {
			return nil, err
		}
		if !slices.Contains(subjects, s) {
			subjects = append(subjects, s)
		}
	}
	if len(m.servers) == 0 {
		return nil, xua.NoConfiguredAS
	}
	if subjects == nil {
		subjects = slices.Clone(m.servers)
	}
	wrong := subjects[0].network.checkAppearance(msg)
	subjects = slices.DeleteFunc(subjects, func(s *server) bool { return s.network.checkAppearance(msg) != nil })
	if len(subjects) == 0 {
		return nil, wrong
	}
	if slices.ContainsFunc(subjects, func(s *server) bool { return s.network != subjects[0].network }) {
		return nil, xua.MissingParameter
	}
	return subjects, nil
}
