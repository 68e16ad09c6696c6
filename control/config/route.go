package config

import (
	"slices"

	"github.com/spangate/spangate/control/internal/rkey"
	"github.com/spangate/spangate/control/mtp3"
)

// exits are the keys that say where a route leads. It has one of them.
var exits = []string{"linkset", "gateway", "as"}

func (d *defined) routeTable() *table[Route] {
	return &table[Route]{name: "route", keys: []key[Route]{
		inNetwork(d, func(r *Route) *string { return &r.Network }, scope[Route]{}),
		declareFor("dpc", func(r *Route) codec[mtp3.Range] { return d.notation(r.Network).block }, func(r *Route) *mtp3.Range { return &r.To }),
		declare("mask", integer[uint8](0, 24), func(r *Route) *uint8 { return &r.To.Mask }),
		declare("priority", integer(0, maxPriority), func(r *Route) *int { return &r.Priority }),
		declare("linkset", reference("linkset"), func(r *Route) *string { return &r.LinkSet }),
		declare("gateway", reference("gateway"), func(r *Route) *string { return &r.Gateway }),
		declare("as", reference("as"), func(r *Route) *string { return &r.AS }),
		declare("blocked", omitZero(boolean), func(r *Route) *bool { return &r.Blocked }),
	}}
}

// point is a point code of a network.
type point struct {
	network string
	code    mtp3.PointCode
}

// plan knows who has each point code, so that it can find the routes that lead in a circle or nowhere.
type plan struct {
	*defined
	ases     *section[server]
	sets     *section[LinkSet]
	gateways *section[Gateway]

	own      map[point]*node // the key that makes it the gateway's
	keyed    map[point][]*entry[server]
	adjacent map[point]*entry[LinkSet]
	routes   map[Route]*node // with no priority
	routedTo map[string]bool // by AS

	served       map[point]*entry[server] // the first SUA AS there
	translatedTo map[string]bool          // by AS
}

func newPlan(d *defined, ases *section[server], sets *section[LinkSet], gateways *section[Gateway]) *plan {
	p := &plan{defined: d, ases: ases, sets: sets, gateways: gateways, own: map[point]*node{}, keyed: map[point][]*entry[server]{},
		adjacent: map[point]*entry[LinkSet]{}, routes: map[Route]*node{}, routedTo: map[string]bool{},
		served: map[point]*entry[server]{}, translatedTo: map[string]bool{}}
	for _, e := range d.read.entries {
		for _, alias := range e.value.Aliases {
			p.own[point{e.value.Name, alias}] = e.node.at("aliases")
		}
		if e.sound("point_code") {
			p.own[point{e.value.Name, e.value.PointCode}] = e.node.at("point_code")
		}
	}
	for _, e := range ases.entries {
		p.addKey(e)
	}
	p.addSubsystems()
	for _, e := range sets.entries {
		p.addLinkSet(e)
	}
	return p
}

func (p *plan) shown(at point) string { return quote(p.notation(at.network).variant.Format(at.code)) }

func (p *plan) addKey(e *entry[server]) {
	k := e.value.Routing.Key
	if k == nil {
		return
	}
	at := point{e.value.Routing.Network, k.DPC}
	others := p.keyed[at]
	i := slices.IndexFunc(others, func(o *entry[server]) bool { return k.Conflicts(o.value.Routing.Key) })
	switch {
	case len(others) == rkey.MaxForDPC:
		e.fail("key", "more than %d keys have the dpc %s; join some, by listing their circuits in one key", rkey.MaxForDPC, p.shown(at))
	case i >= 0 && k.Equal(others[i].value.Routing.Key):
		e.fail("key", "%s has the same key; put the ASPs of both in one AS, or tell the keys apart by opc, si or cic", others[i].node.cited())
	case i >= 0:
		e.fail("key", "a message could match both this and the key of %s, and neither lies within the other; narrow one by opc, si or cic",
			others[i].node.cited())
	default:
		p.keyed[at] = append(others, e)
	}
}

// keyHolder is an AS whose key has the point code, or nil.
func (p *plan) keyHolder(at point) *node {
	switch {
	case p.keyed[at] != nil:
		return p.keyed[at][0].node
	case p.served[at] != nil:
		return p.served[at].node
	}
	return nil
}

func (p *plan) addLinkSet(e *entry[LinkSet]) {
	switch at := (point{e.value.Network, e.value.Adjacent}); {
	case !e.sound("network", "adjacent"):
	case p.own[at] != nil:
		e.fail("adjacent", "%s is this gateway's own, by %s; set it to the point code of the far end", p.shown(at), p.own[at].cited())
	case p.keyHolder(at) != nil:
		e.fail("adjacent", "%s is also the dpc in the key of %s, which would take all that is for the far end; correct one of the two",
			p.shown(at), p.keyHolder(at).cited())
	case p.adjacent[at] != nil:
		e.fail("adjacent", "%s also leads to %s; put the links of both in one link set", p.adjacent[at].node.cited(), p.shown(at))
	default:
		p.adjacent[at] = e
	}
}

// readRoutes reads the [[route]] tables, and then finds each AS that nothing leads to.
func (p *plan) readRoutes(root *node, found *problems) (routes []Route) {
	t, before := p.routeTable(), found.count()
	for n := range eachOf(root, "route", "routes", maxRoutes, "join some, with a mask", found) {
		e := t.read(n, Route{}, found)
		if placed, led := p.checkDestination(e), p.checkExit(e); placed && led {
			p.checkLoops(e)
		}
		routes = append(routes, e.value)
	}
	if found.count() > before { // a route in error may be the one that is meant
		return routes
	}
	for _, e := range p.ases.entries {
		if e.value.protocol() == M3UA && !e.given("key") && e.sound("key", "network") && !p.routedTo[e.value.Name] {
			e.fail("key", "missing, and no [[route]] leads to the AS; set it to %s", notations[0].key.wants)
		}
	}
	return routes
}

// checkDestination joins dpc and mask, and reports whether they are sound.
func (p *plan) checkDestination(e *entry[Route]) bool {
	t, to := p.notation(e.value.Network), e.value.To
	if t == unknownNotation || !e.sound("dpc", "mask") {
		return false
	}
	bits := uint8(t.variant.PointCodeBits())
	if !e.given("dpc") {
		if to.Mask != bits {
			e.fail("dpc", "missing; set it to a point code or a range, or set mask = %d for a route to everywhere", bits)
		}
		return to.Mask == bits
	}
	switch written, _ := t.readBlock(e.node.at("dpc")); {
	case written.Mask != 0 && written.Mask != to.Mask:
		e.fail("mask", "%d differs from the /%d of dpc; remove one of the two", to.Mask, written.Mask)
	case to.Mask > bits:
		e.fail("mask", "%d is more bits than a point code has; set it to at most %d", to.Mask, bits)
	case to != aligned(to):
		e.fail("dpc", "%s is not the start of its range, as mask is how many of the lowest bits may differ; set it to %q",
			e.node.at("dpc").shown(), t.variant.Format(aligned(to).PointCode))
	default:
		return true
	}
	return false
}

// checkExit reports whether the route leads to one thing, in its own network.
func (p *plan) checkExit(e *entry[Route]) bool {
	p.routedTo[e.value.AS] = true
	given := slices.DeleteFunc(slices.Clone(exits), func(k string) bool { return !e.given(k) })
	switch {
	case !e.sound(exits...):
		return false
	case len(given) == 0:
		e.fail("linkset", "missing; set one of linkset, gateway and as, to say where the route leads")
		return false
	case len(given) > 1:
		e.fail(given[1], "the route also has %s; write a [[route]] for each", given[0])
		return false
	}
	network, n := "", e.node.at(given[0])
	switch given[0] {
	case "linkset":
		if set := p.sets.find(n); set != nil {
			network = set.value.Network
		}
	case "gateway":
		if g := p.gateways.find(n); g != nil {
			network = g.value.Network
		}
	default:
		if as := p.ases.find(n); as != nil {
			if protocol := as.value.protocol(); protocol == SUA {
				e.fail("as", "the ASPs of %s speak sua, and are sent only SCCP; give the AS a key with this dpc instead, or name it in a [[gtt]]", as.node.cited())
				return false
			} else if protocol != M3UA && protocol != "" {
				e.fail("as", "the ASPs of %s speak %s; name an AS of m3ua", as.node.cited(), protocol)
			}
			network = as.value.Routing.Network
		}
	}
	if network != "" && e.value.Network != "" && network != e.value.Network {
		e.fail(given[0], "%s is in the network %s, and the route in %s; no message passes between networks, so name one of the route's own",
			quote(n.text), quote(network), quote(e.value.Network))
	}
	return network != "" && network == e.value.Network
}

// checkLoops refuses a route whose messages could only come back, or that another repeats. A range may
// cover such a point code, since what is more specific is looked at first.
func (p *plan) checkLoops(e *entry[Route]) {
	r, at := e.value, point{e.value.Network, e.value.To.PointCode}
	r.Priority, r.Blocked = 0, false
	var registered *rkey.Key
	if r.Gateway != "" {
		registered = p.gateways.byName[r.Gateway].value.Key
	}
	switch one := r.To.Mask == 0; {
	case one && p.own[at] != nil && r.AS != "":
		e.fail("dpc", "%s is this gateway's own, by %s, so no route is used for it; give the AS a key with that dpc instead", p.shown(at), p.own[at].cited())
	case one && p.own[at] != nil:
		e.fail("dpc", "a routing loop: %s is this gateway's own, by %s, so its messages would come back; remove the route", p.shown(at), p.own[at].cited())
	case one && p.keyHolder(at) != nil && r.AS == "":
		e.fail("dpc", "a routing loop: this gateway announces %s as that of %s, so its messages would come back; "+
			"remove the route, or replace the key with a route of a lower priority number", p.shown(at), p.keyHolder(at).cited())
	case one && registered != nil && registered.DPC == at.code && len(registered.OPC)+len(registered.SI)+len(registered.CIC) == 0:
		e.fail("dpc", "a routing loop: the key of %s asks that gateway to send %s here; remove the route, or the key",
			p.gateways.byName[r.Gateway].node.cited(), p.shown(at))
	case one && p.adjacent[at] != nil && p.adjacent[at].value.Name == r.LinkSet:
		e.fail("dpc", "%s is already a route to its adjacent point %s, of priority 0; remove this one", p.adjacent[at].node.cited(), p.shown(at))
	case p.routes[r] != nil:
		e.fail("dpc", "the route on line %d has the same destination and leads the same way; remove one of the two", p.routes[r].line)
	default:
		p.routes[r] = e.node
	}
}
