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
	m.confirm(now, answer.Append(nil), had)
}

// confirm sends a Registration Response, and then the state of each AS that the ASP has joined since it had some.
func (m *member) confirm(now time.Duration, response []byte, had int) {
	peers.Of(m.Peer()).Send(response)
	for _, s := range m.joined[had:] {
		m.point.Core.Greet(now, s.AS, m.ASP)
	}
}

// claim is a key that an ASP registers, as it stands among the others.
type claim struct {
	network    *network
	context    m3ua.RoutingContext
	hasContext bool
	mode       xua.TrafficMode
	routing    config.Routing // with the key
	pointCode  mtp3.PointCode
	holder     *server // that has the same key, if any does
	crowded    bool    // its point code has no room for another
	clashes    bool    // it would take traffic from an AS that has not agreed to it
}

// registerKey returns the AS too, if the ASP is in it afterwards.
func (m *member) registerKey(r *m3ua.Registration) (*server, m3ua.RegistrationStatus) {
	n := m.networkOf(r.Appearance, r.HasAppearance)
	if n == nil {
		return nil, m3ua.InvalidAppearance
	}
	key, status := keyOf(n.Variant, r)
	if status != m3ua.Registered {
		return nil, status
	}
	c := n.claim(config.Routing{Key: key})
	c.context, c.hasContext, c.mode = r.Context, r.HasContext, r.Mode
	return m.grant(c)
}

// claim finds how a key of M3UA or SUA stands.
func (n *network) claim(r config.Routing) *claim {
	c := &claim{network: n, routing: r}
	if r.Subsystem != nil {
		c.amongUsers(r.Subsystem)
		return c
	}
	key := r.Key
	c.pointCode = key.DPC
	if cluster := n.clusters[key.DPC]; cluster != nil {
		c.crowded, c.clashes = len(cluster.servers) >= rkey.MaxForDPC, len(cluster.users) > 0 && slices.Contains(key.SI, mtp3.SCCP)
		for _, other := range cluster.servers {
			if other.key.Equal(key) {
				c.holder = other
			}
			c.clashes = c.clashes || key.Conflicts(other.key) || key.Within(other.key) || other.key.Within(key)
		}
	}
	return c
}

func (m *member) mayClaim(c *claim) bool {
	if key := c.routing.Subsystem; key != nil {
		return c.network.Name == m.may.Network && m.mayServe(c.network, key)
	}
	return c.network.Name == m.may.Network && m.mayHave(c.pointCode)
}

func (m *member) mayHave(pc mtp3.PointCode) bool {
	return slices.ContainsFunc(m.may.DPC, func(r mtp3.Range) bool { return r.Contains(pc) })
}

// grant returns the AS too, if the ASP is in it afterwards.
func (m *member) grant(c *claim) (*server, m3ua.RegistrationStatus) {
	s := c.holder
	switch {
	case c.hasContext && (s == nil && m.point.contexts[c.context] > 0 || s != nil && s.context != c.context):
		return nil, m3ua.KeyChangeRefused
	case c.mode > xua.Broadcast, s != nil && c.mode != 0 && c.mode != s.Mode:
		return nil, m3ua.InvalidMode
	case s != nil && s.hasContext && slices.Contains(m.servers, s):
		return s, m3ua.AlreadyRegistered
	case s == nil && len(m.may.DPC)+len(m.may.Titles) == 0:
		return nil, m3ua.KeyNotProvisioned
	case !m.mayClaim(c), s != nil && (!s.hasContext || m.byContext[s.context] != nil), s == nil && c.network.adjacent[c.pointCode]:
		return nil, m3ua.RegistrationDenied
	case len(m.joined) >= m.may.MaxKeys, s != nil && len(s.ASPs) >= maxMembers, s == nil && (c.crowded || len(m.point.servers) >= maxServers):
		return nil, m3ua.InsufficientResources
	case s == nil && !c.clashes:
		s = m.point.create(c)
	}
	if s == nil {
		return nil, m3ua.NotUnique
	}
	m.point.Core.Join(s.AS, m.ASP)
	m.enrol(s)
	m.joined = append(m.joined, s)
	return s, m3ua.Registered
}

func (m *member) networkOf(appearance m3ua.Appearance, named bool) *network {
	if !named {
		if n := m.point.network(m.may.Network); n != nil || len(m.servers) == 0 {
			return cmp.Or(n, m.point.onlyNetwork())
		}
		return m.servers[0].network
	}
	for _, n := range m.point.networks {
		if own, has := n.appearance(); has && own == appearance {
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
func (p *Point) create(c *claim) *server {
	context := c.context
	for chosen := c.hasContext; !chosen; chosen = p.contexts[context] == 0 {
		p.assigned = max(p.assigned+1, firstAssigned)
		context = p.assigned
	}
	as := &sgp.AS{Name: fmt.Sprint("registered-", uint32(context)), Mode: cmp.Or(c.mode, xua.Override), TR: registeredTR}
	c.routing.Context = new(uint32(context))
	s := p.addServer(as, c.network, c.routing)
	if s != nil {
		s.registered = true
	}
	return s
}

// deregister is RFC 4666 §4.4.2.
func (m *member) deregister(now time.Duration, request *m3ua.Message) {
	answer := m3ua.Message{Type: m3ua.DeregistrationResponse}
	for _, context := range request.Contexts {
		answer.Registrations = append(answer.Registrations, m3ua.Registration{Context: context, HasContext: true, Deregistered: m.giveUp(now, context)})
	}
	peers.Of(m.Peer()).Send(answer.Append(nil))
}

func (m *member) giveUp(now time.Duration, context m3ua.RoutingContext) m3ua.DeregistrationStatus {
	s := m.byContext[context]
	switch {
	case s == nil && m.point.contexts[context] == 0:
		return m3ua.InvalidContext
	case s == nil:
		return m3ua.NotRegistered
	case !slices.Contains(m.joined, s):
		return m3ua.DeregistrationDenied
	case s.HasActive(m.ASP):
		return m3ua.StillActive
	}
	m.leave(now, s)
	return m3ua.Deregistered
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
