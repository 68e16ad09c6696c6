package metrics

import (
	"cmp"
	"slices"

	"github.com/spangate/spangate/control/manage"
)

var aspStates = []string{"down", "inactive", "active"}

func (s *Snapshot) peers(o *sink) {
	type endpoint = manage.Endpoint
	tableOf(o, "endpoint", s.Endpoints, func(e *endpoint) string { return e.Name }).
		one("endpoint_refusals_total", "Messages answered with an Error, and associations from unlisted addresses.", func(e *endpoint) float64 { return float64(e.Refusals) })
	builtin := tableOf(o, "endpoint", s.Endpoints, func(e *endpoint) string { return nameIf(e.Packets != nil, e.Name) })
	builtin.split("endpoint_packets_total", "Packets of the built-in SCTP.", "direction", directions,
		func(e *endpoint) row { return counts(e.Packets.Received, e.Packets.Sent) })
	builtin.split("endpoint_discarded_packets_total", "Packets that the built-in SCTP dropped or answered with an error.", "cause",
		[]string{"bad_checksum", "bad_length", "bad_tag", "bad_cookie", "bad_init", "out_of_the_blue"}, func(e *endpoint) row {
			p := e.Packets
			return counts(p.BadChecksum, p.BadLength, p.BadTag, p.BadCookie, p.BadInit, p.OutOfTheBlue)
		})

	asps := tableOf(o, "asp", s.ASPs, func(a *manage.ASP) string { return a.Name })
	asps.split("asp_state", "Whether the ASP is in the state.", "state", aspStates, func(a *manage.ASP) row { return oneOf(aspStates, a.State) })
	asps.one("asp_blocked", "Whether the operator has blocked the ASP.", func(a *manage.ASP) float64 { return truth(a.Blocked) })

	type gateway = manage.RemoteGateway
	gateways := tableOf(o, "gateway", s.Gateways, func(g *gateway) string { return g.Name })
	gateways.split("gateway_state", "Whether this gateway is in the state at the other.", "state", aspStates, func(g *gateway) row { return oneOf(aspStates, g.State) })
	gateways.split("gateway_messages_total", "MSUs from and to the other gateway.", "direction", directions, func(g *gateway) row { return counts(g.RxMSUs, g.TxMSUs) })
	gateways.one("gateway_lost_messages_total", "MSUs lost when an association failed.", func(g *gateway) float64 { return float64(g.Lost) })
}

func (s *Snapshot) associations(o *sink) {
	type association struct {
		kind, name string
		*manage.Association
	}
	var all []association
	for i := range s.ASPs {
		all = append(all, association{"asp", s.ASPs[i].Name, s.ASPs[i].Association})
	}
	for i := range s.Gateways {
		all = append(all, association{"gateway", s.Gateways[i].Name, s.Gateways[i].Association})
	}
	for i := range s.Links {
		if l := &s.Links[i]; l.Span == "" {
			all = append(all, association{"link", l.Name, l.Association})
		}
	}
	o.family("association_up", "Whether an ASP, a gateway or an M2PA link has an association.", "kind", "name")
	for _, a := range all {
		o.add(truth(a.Association != nil), a.kind, a.name)
	}
	all = slices.DeleteFunc(all, func(a association) bool { return a.Association == nil })
	o.family("association_retransmissions_total", "Retransmissions, since the association began.", "kind", "name")
	for _, a := range all {
		o.add(float64(a.Retransmissions), a.kind, a.name)
	}
	o.family("association_rtt_seconds", "Round-trip time of the path in use.", "kind", "name")
	for _, a := range all {
		o.add(a.RTT/1e3, a.kind, a.name)
	}
	o.family("association_paths", "Paths that are in the state.", "kind", "name", "state")
	for _, a := range all {
		for _, state := range []manage.State{manage.Active, manage.Unconfirmed, manage.PotentiallyFailed, manage.Inactive} {
			n := 0.0
			for _, p := range a.Paths {
				n += truth(p.State == state)
			}
			o.add(n, a.kind, a.name, string(state))
		}
	}
}

func (s *Snapshot) servers(o *sink) {
	type as = manage.AS
	states := []string{"down", "inactive", "active", "pending"}
	t := tableOf(o, "as", s.ASes, func(a *as) string { return a.Name })
	t.split("as_state", "Whether the AS is in the state.", "state", states, func(a *as) row { return oneOf(states, a.State) })
	t.one("as_blocked", "Whether the operator has blocked the AS.", func(a *as) float64 { return truth(a.Blocked) })
	t.one("as_active_asps", "ASPs that are active in the AS.", func(a *as) float64 { return float64(len(a.Active)) })

	of := func(a *as) *manage.Routing { return cmp.Or(a.M3UA, a.SUA) }
	t = tableOf(o, "as", s.ASes, func(a *as) string { return nameIf(of(a) != nil, a.Name) })
	t.split("as_messages_total", "M3UA or SUA messages from and to the AS.", "direction", directions, func(a *as) row { return counts(of(a).RxMSUs, of(a).TxMSUs) })
	t.one("as_queued_messages", "Messages that are unsent or unconfirmed.", func(a *as) float64 { return float64(of(a).Queued) })
	t.one("as_discards_total", "Messages discarded when T(r) ran out.", func(a *as) float64 { return float64(of(a).Discarded) })
	t.one("as_congestion_level", "Congestion of the AS, 0 if there is none.", func(a *as) float64 { return float64(of(a).Congestion) })
}
