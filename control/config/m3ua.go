package config

import (
	"net/netip"
	"time"

	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/internal/rkey"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
)

const defaultMaxKeys = 16

// routingKeys are the keys of an AS that only M3UA and SUA have.
func (d *defined) routingKeys() []key[server] {
	return []key[server]{
		inNetwork(d, func(s *server) *string { return &s.Routing.Network }, routedServer),
		declare("routing_context", identifier, func(s *server) **uint32 { return &s.Routing.Context }).only(routedServer),
		declareFor("key", func(s *server) codec[*rkey.Key] { return d.notation(s.Routing.Network).key },
			func(s *server) **rkey.Key { return &s.Routing.Key }).only(m3uaServer),
		d.subsystemField(),
		declareFor("screen", func(s *server) codec[[]level3.Rule] { return d.notation(s.Routing.Network).screen },
			func(s *server) *[]level3.Rule { return &s.Routing.Screen }).only(m3uaServer),
	}
}

// registrationKeys are the keys of an ASP that only M3UA and SUA have.
func (d *defined) registrationKeys() []key[ASP] {
	routed := scope[ASP]{"protocol", func(a *ASP) string { return string(d.protocols[a.Endpoint]) }, []string{string(M3UA), string(SUA)}}
	sua := scope[ASP]{routed.by, routed.of, []string{string(SUA)}}
	network := inNetwork(d, func(a *ASP) *string { return &a.Register.Network }, routed)
	network.needsIt = []string{"register", "register_titles"}
	return []key[ASP]{
		network,
		declareFor("register", func(a *ASP) codec[[]mtp3.Range] { return d.notation(a.Register.Network).blocks },
			func(a *ASP) *[]mtp3.Range { return &a.Register.DPC }).only(routed),
		declare("register_titles", titlePrefixes, func(a *ASP) *[]sccp.Digits { return &a.Register.Titles }).only(sua),
		declare("max_keys", omitZero(integer(1, maxKeys)), func(a *ASP) *int { return &a.Register.MaxKeys }).only(routed),
		declare("draft13", omitZero(boolean), func(a *ASP) *bool { return &a.Draft13 }).only(sua),
	}
}

func checkRegistration(e *entry[ASP]) {
	switch r := &e.value.Register; {
	case len(r.DPC)+len(r.Titles) > 0 && r.MaxKeys == 0:
		r.MaxKeys = defaultMaxKeys
	case e.given("register") || e.given("register_titles") || !e.sound("register", "register_titles"):
	case r.Network != "":
		e.fail("network", "this key is for an ASP that registers; set register too, or move it to the ASP's AS")
	case r.MaxKeys != 0:
		e.fail("max_keys", "this key is for an ASP that registers; set register too, or remove it")
	}
}

// checkContexts makes sure that a message from an ASP, with a Routing Context or without, leads to one AS (RFC 4666 §3.3.1).
func checkContexts(ases *section[server], asps *section[ASP]) {
	type context struct {
		asp   string
		value uint32
	}
	first, users := map[string]*entry[server]{}, map[context]*node{}
	const missing = "missing, and ASP %s is also in %s; give each of its ASes a routing_context"
	for _, e := range ases.entries {
		if !e.value.protocol().routed() {
			continue
		}
		rc := e.value.Routing.Context
		for _, name := range e.value.ASPs {
			other, asp := first[name], asps.byName[name]
			if other == nil {
				first[name] = e
			} else if other.value.Routing.Context == nil && other.sound("routing_context") {
				other.fail("routing_context", missing, quote(name), e.node.cited())
			}
			switch {
			case !e.sound("routing_context") || asp == nil:
			case rc == nil && other != nil:
				e.fail("routing_context", missing, quote(name), other.node.cited())
			case rc == nil && len(asp.value.Register.DPC)+len(asp.value.Register.Titles) > 0:
				e.fail("routing_context", "missing, and ASP %s may register, and so be in several ASes; give this one a routing_context", quote(name))
			case rc == nil:
			case users[context{name, *rc}] != nil:
				e.fail("routing_context", "%d is also that of %s, and ASP %s is in both; give each its own", *rc, users[context{name, *rc}].cited(), quote(name))
			default:
				users[context{name, *rc}] = e.node
			}
		}
	}
}

func (d *defined) gatewayTable() *table[Gateway] {
	return &table[Gateway]{name: "gateway", most: maxGateways, keys: []key[Gateway]{
		declare("endpoint", reference("endpoint"), func(g *Gateway) *string { return &g.Endpoint }).required(),
		declare("addresses", addresses(false), func(g *Gateway) *[]netip.Addr { return &g.Addresses }).required(),
		declare("port", portNumber, func(g *Gateway) *uint16 { return &g.Port }),
		declare("udp_port", omitZero(portNumber), func(g *Gateway) *uint16 { return &g.UDPPort }),
		inNetwork(d, func(g *Gateway) *string { return &g.Network }, scope[Gateway]{}),
		declare("id", identifier, func(g *Gateway) **uint32 { return &g.ID }),
		declare("routing_context", identifier, func(g *Gateway) **uint32 { return &g.Context }),
		declare("mode", choice([]Mode{Override, Loadshare, Broadcast}), func(g *Gateway) *Mode { return &g.Mode }).or(Override),
		declareFor("key", func(g *Gateway) codec[*rkey.Key] { return d.notation(g.Network).key }, func(g *Gateway) **rkey.Key { return &g.Key }),
		declare("t_ack", timer, func(g *Gateway) *time.Duration { return &g.TAck }).or(2 * time.Second),
		declare("t_audit", timer, func(g *Gateway) *time.Duration { return &g.TAudit }).or(30 * time.Second),
		declare("early_ssnm", boolean, func(g *Gateway) *bool { return &g.EarlySSNM }),
		declare("accept_daud", boolean, func(g *Gateway) *bool { return &g.AcceptDAUD }),
		declareFor("screen", func(g *Gateway) codec[[]level3.Rule] { return d.notation(g.Network).screen },
			func(g *Gateway) *[]level3.Rule { return &g.Screen }),
	}}
}

func checkGateways(gateways *section[Gateway], endpoints *section[Endpoint]) {
	users := map[remote]*node{}
	for _, e := range gateways.entries {
		g, endpoint := &e.value, endpointOf(e, endpoints, M3UA)
		if endpoint == nil || !e.sound("port") {
			continue
		}
		checkDialling(e, endpoint, &g.Port, &g.UDPPort)
		checkNotItself(e, endpoint, g.Addresses, g.Port, g.UDPPort)
		if endpoint.Transport == TCP { // each connection has a port of its own at this end
			continue
		}
		for _, a := range g.Addresses {
			socket := remote{g.Endpoint, a, g.Port}
			if other := users[socket]; other != nil {
				e.fail("endpoint", "%s also dials port %d of %s from it, and SCTP allows one such association; give each its own endpoint",
					other.cited(), g.Port, quote(a.String()))
				break
			}
			users[socket] = e.node
		}
	}
}
