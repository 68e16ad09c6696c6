package stp

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/internal/rkey"
	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/xua"
)

const (
	// registeredTR is T(r) of an AS that a registration makes.
	registeredTR = 2 * time.Second
	// The bounds on what registration can make, beyond each ASP's max_keys.
	maxServers, maxMembers, maxKeyItems = 1 << 15, 64, 64
	// firstAssigned keeps the Routing Contexts that the gateway chooses clear of those that people do.
	firstAssigned = 1 << 16
)

// register is RFC 4666 §4.4.1.
func (m *member) register(now time.Duration, keys []m3ua.Registration) {
	had := len(m.joined)
	for i := range keys {
		r := &keys[i]
		var s *server
		if r.Registered == m3ua.Registered {
			s, r.Registered = m.registerKey(r)
		}
		if r.Context, r.HasContext = 0, true; s != nil {
			r.Context = s.context
		} else {
			peers.Of(m.Peer()).Warn().Uint32("dpc", uint32(r.DPC.PointCode)).Uint32("status", uint32(r.Registered)).Msg("registration refused")
		}
	}
	answer := m3ua.Message{Type: m3ua.RegistrationResponse, Registrations: keys}
	peers.Of(m.Peer()).Send(answer.Append(nil))
	for _, s := range m.joined[had:] {
		m.point.Core.Greet(now, s.AS, m.ASP)
	}
}

// registerKey returns the AS too, if the ASP is in it afterwards.
func (m *member) registerKey(r *m3ua.Registration) (*server, m3ua.RegistrationStatus) {
	n := m.networkOf(r)
	if n == nil {
		return nil, m3ua.InvalidAppearance
	}
	key, status := keyOf(n.Variant, r)
	if status != m3ua.Registered {
		return nil, status
	}
	var others []*server
	if c := n.clusters[key.DPC]; c != nil {
		others = c.servers
	}
	var s *server
	if at := slices.IndexFunc(others, func(s *server) bool { return s.key.Equal(key) }); at >= 0 {
		s = others[at]
	}
	allowed := n.Name == m.may.Network && slices.ContainsFunc(m.may.DPC, func(r mtp3.Range) bool { return r.Contains(key.DPC) })
	switch {
	case r.HasContext && (s == nil && m.point.contexts[r.Context] > 0 || s != nil && s.context != r.Context):
		return nil, m3ua.KeyChangeRefused
	case s != nil && r.Mode != 0 && r.Mode != s.Mode:
		return nil, m3ua.InvalidMode
	case s != nil && s.hasContext && slices.Contains(m.servers, s):
		return s, m3ua.AlreadyRegistered
	case s == nil && len(m.may.DPC) == 0:
		return nil, m3ua.KeyNotProvisioned
	case !allowed, s != nil && (!s.hasContext || m.byContext[s.context] != nil), s == nil && n.adjacent[key.DPC]:
		return nil, m3ua.RegistrationDenied
	case len(m.joined) >= m.may.MaxKeys, s != nil && len(s.ASPs) >= maxMembers,
		s == nil && (len(others) >= rkey.MaxForDPC || len(m.point.servers) >= maxServers):
		return nil, m3ua.InsufficientResources
	// A more specific key would take traffic from an AS that has not agreed to it.
	case s == nil && slices.ContainsFunc(others, func(o *server) bool { return key.Conflicts(o.key) || key.Within(o.key) || o.key.Within(key) }):
		return nil, m3ua.NotUnique
	case s == nil:
		s = m.point.create(n, key, r)
	}
	m.point.Core.Join(s.AS, m.ASP)
	m.enrol(s)
	m.joined = append(m.joined, s)
	return s, m3ua.Registered
}

func (m *member) networkOf(r *m3ua.Registration) *network {
	if !r.HasAppearance {
		if n := m.point.network(m.may.Network); n != nil || len(m.servers) == 0 {
			return cmp.Or(n, m.point.onlyNetwork())
		}
		return m.servers[0].network
	}
	for _, n := range m.point.networks {
		if own, has := n.appearance(); has && own == r.Appearance {
			return n
		}
	}
	return nil
}

func (p *Point) onlyNetwork() *network {
	if len(p.networks) != 1 {
		return nil
	}
	return p.networks[0]
}

func keyOf(v mtp3.Variant, r *m3ua.Registration) (*rkey.Key, m3ua.RegistrationStatus) {
	key := &rkey.Key{DPC: r.DPC.PointCode, OPC: r.OPC, SI: r.SI}
	for _, c := range r.Circuits { // of RFC 3332, where each range has an OPC of its own
		if c.OPC != r.Circuits[0].OPC {
			return nil, m3ua.UnsupportedKeyField
		}
		key.OPC, key.CIC = []mtp3.Range{c.OPC}, append(key.CIC, rkey.Circuits{First: uint32(c.First), Last: uint32(c.Last)})
	}
	switch {
	case !v.Holds(key.DPC):
		return nil, m3ua.InvalidDPC
	case r.DPC.Mask != 0:
		return nil, m3ua.UnsupportedKeyField
	case r.Mode > xua.Broadcast:
		return nil, m3ua.InvalidMode
	case max(len(key.OPC), len(key.SI), len(key.CIC)) > maxKeyItems:
		return nil, m3ua.InsufficientResources
	case slices.ContainsFunc(key.OPC, func(r mtp3.Range) bool { return !v.Holds(r.PointCode) }),
		slices.ContainsFunc(key.SI, func(si mtp3.ServiceIndicator) bool { return si < mtp3.SCCP || si > 15 }),
		slices.ContainsFunc(key.CIC, func(c rkey.Circuits) bool { return c.First > c.Last }):
		return nil, m3ua.InvalidKey
	}
	return key, m3ua.Registered
}

// create makes an AS. A Routing Context that the ASP proposes is used, as some ASPs cannot take another.
func (p *Point) create(n *network, key *rkey.Key, r *m3ua.Registration) *server {
	context := r.Context
	for chosen := r.HasContext; !chosen; chosen = p.contexts[context] == 0 {
		p.assigned = max(p.assigned+1, firstAssigned)
		context = p.assigned
	}
	as := &sgp.AS{Name: fmt.Sprint("registered-", uint32(context)), Mode: cmp.Or(r.Mode, xua.Override), TR: registeredTR}
	s := p.addServer(as, n, config.Routing{Context: new(uint32(context)), Key: key})
	s.registered = true
	return s
}

// deregister is RFC 4666 §4.4.2.
func (m *member) deregister(now time.Duration, request *m3ua.Message) {
	answer := m3ua.Message{Type: m3ua.DeregistrationResponse}
	for _, context := range request.Contexts {
		result := m3ua.Registration{Context: context, HasContext: true}
		switch s := m.byContext[context]; {
		case s == nil && m.point.contexts[context] == 0:
			result.Deregistered = m3ua.InvalidContext
		case s == nil:
			result.Deregistered = m3ua.NotRegistered
		case !slices.Contains(m.joined, s):
			result.Deregistered = m3ua.DeregistrationDenied
		case s.HasActive(m.ASP):
			result.Deregistered = m3ua.StillActive
		default:
			m.leave(now, s)
		}
		answer.Registrations = append(answer.Registrations, result)
	}
	peers.Of(m.Peer()).Send(answer.Append(nil))
}

func (m *member) leave(now time.Duration, s *server) {
	is := func(other *server) bool { return other == s }
	m.servers, m.joined = slices.DeleteFunc(m.servers, is), slices.DeleteFunc(m.joined, is)
	delete(m.byContext, s.context)
	m.point.Core.Leave(now, s.AS, m.ASP)
	m.point.changed.add(s)
}

// depart ends the registrations of an ASP that has gone down (§4.3.4.2).
func (m *member) depart(now time.Duration) {
	for len(m.joined) > 0 {
		m.leave(now, m.joined[0])
	}
}
