package stp

import (
	"slices"
	"time"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/level4"
	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/sccp"
	"github.com/spangate/spangate/control/sua"
	"github.com/spangate/spangate/control/xua"
)

// draft13KeyChangeRefused is an Error in that draft, where the RFC has a Registration Status.
const draft13KeyChangeRefused xua.ErrorCode = 0x17

// registerUsers is RFC 3868 §4.4.1.
func (m *member) registerUsers(now time.Duration, request *sua.Message) (err error) {
	if request.HasCapabilities {
		m.classes = request.Capabilities.Classes&0x0f | 1 // class 0 is mandatory
	}
	had, answer := len(m.joined), sua.Message{Type: sua.RegistrationResponse, Draft13: m.Draft13}
	for _, r := range request.Registrations {
		var s *server
		if r.Registered == m3ua.Registered {
			s, r.Registered = m.registerUser(&r)
		}
		if r.Context, r.HasContext = 0, true; s != nil {
			r.Context, r.Registered = s.context, m3ua.Registered // SUA has no status for a key that the ASP has already
		} else {
			peers.Of(m.Peer()).Warn().Uint32("key", r.LocalID).Uint32("status", uint32(r.Registered)).Msg("registration refused")
		}
		if r.Registered == m3ua.KeyChangeRefused && m.Draft13 {
			r.Registered, err = m3ua.RegistrationUnknown, draft13KeyChangeRefused
		}
		answer.Registrations = append(answer.Registrations, r)
	}
	m.confirm(now, answer.Append(nil), had)
	return err
}

func (m *member) registerUser(r *sua.Registration) (*server, m3ua.RegistrationStatus) {
	n := m.networkOf(r.Appearance, r.HasAppearance)
	if n == nil {
		return nil, m3ua.InvalidAppearance
	}
	key, status := n.subsystemOf(r)
	if status != m3ua.Registered {
		return nil, status
	}
	c := n.claim(config.Routing{Subsystem: key})
	c.context, c.hasContext, c.mode = r.Context, r.HasContext, r.Mode
	return m.grant(c)
}

func (c *claim) amongUsers(key *level4.Key) {
	c.pointCode = key.PointCode
	cluster := c.network.clusters[key.PointCode]
	if cluster == nil {
		return
	}
	same := c.network.sccp.Lookup(*key)
	c.clashes = len(cluster.users) == 0 && slices.ContainsFunc(cluster.servers, (*server).takesSCCP)
	for _, other := range cluster.users {
		if other.user.Subsystem == same {
			c.holder = other
		}
		c.clashes = c.clashes || key.BySSN && other.user.key.BySSN && (key.SSN == 0 || other.user.key.SSN == 0)
	}
}

// mayServe needs no right to the network's own point code for a key that has only titles.
func (m *member) mayServe(n *network, key *level4.Key) bool {
	for _, span := range key.Titles {
		if !slices.ContainsFunc(m.may.Titles, func(p sccp.Digits) bool { return span.First.HasPrefix(&p) && span.Last.HasPrefix(&p) }) {
			return false
		}
	}
	return m.mayHave(key.PointCode) || key.PointCode == n.PointCode && !key.BySSN && key.Host == "" && !key.IP.IsValid()
}

// subsystemOf reads a key, whose destination addresses are those of the AS.
func (n *network) subsystemOf(r *sua.Registration) (*level4.Key, m3ua.RegistrationStatus) {
	switch items := len(r.Destinations) + len(r.Ranges); {
	case len(r.Sources) > 0:
		return nil, m3ua.UnsupportedKeyField
	case items == 0:
		return nil, m3ua.InvalidKey
	case items > maxKeyItems:
		return nil, m3ua.InsufficientResources
	}
	key := &level4.Key{PointCode: n.PointCode}
	for _, a := range r.Destinations {
		switch {
		case a.HasPointCode && !n.Variant.Holds(a.PointCode):
			return nil, m3ua.InvalidDPC
		case a.Routing == sccp.OnTitle && a.Title.Digits.Len() > 0:
			key.Titles = append(key.Titles, level4.Span{First: a.Title.Digits, Last: a.Title.Digits})
		case a.Routing == sccp.OnSSN && !key.BySSN && a.SSN != sccp.Management:
			key.BySSN, key.SSN = true, a.SSN
		case a.Routing == sccp.OnHost && key.Host == "" && a.Host != "":
			key.Host = a.Host
		case a.Routing == sccp.OnIP && !key.IP.IsValid() && a.IP.IsValid():
			key.IP = a.IP
		default:
			return nil, m3ua.InvalidKey
		}
		if a.HasPointCode && (a.Routing == sccp.OnSSN || !key.BySSN) {
			key.PointCode = a.PointCode
		}
	}
	for _, ends := range r.Ranges {
		span := level4.Span{First: ends[0].Title.Digits, Last: ends[1].Title.Digits}
		switch {
		case ends[0].Routing != sccp.OnTitle || ends[1].Routing != sccp.OnTitle:
			return nil, m3ua.UnsupportedKeyField
		case span.First.Len() == 0 || span.First.Len() != span.Last.Len() || span.First.String() > span.Last.String():
			return nil, m3ua.InvalidKey
		}
		key.Titles = append(key.Titles, span)
	}
	return key, m3ua.Registered
}
