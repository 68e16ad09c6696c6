package config

import (
	"slices"
	"time"
)

// server is an AS with the means to find its protocol, on which its keys depend.
type server struct {
	AS
	protocols map[string]Protocol // by ASP
}

// protocol is that of the AS's ASPs. It is empty if they have none, or several.
func (s *server) protocol() (p Protocol) {
	for _, asp := range s.ASPs {
		if own := s.protocols[asp]; p == "" {
			p = own
		} else if own != "" && own != p {
			return ""
		}
	}
	return p
}

var m2uaServer = scope[server]{"protocol", func(s *server) string { return string(s.protocol()) }, []string{string(M2UA)}}

var sharedServer = scope[server]{"mode", func(s *server) string { return string(s.Mode) }, []string{string(Loadshare), string(Broadcast)}}

var linkNames = list(`a list of the names of links, such as ["pstn-0"]`, reference("link"), 1, maxLinks)

var m3uaServer = scope[server]{m2uaServer.by, m2uaServer.of, []string{string(M3UA)}}

var suaServer = scope[server]{m2uaServer.by, m2uaServer.of, []string{string(SUA)}}

var routedServer = scope[server]{m2uaServer.by, m2uaServer.of, []string{string(M3UA), string(SUA)}}

// routed reports whether the ASes of a protocol are in a network, and have no links.
func (p Protocol) routed() bool { return p == M3UA || p == SUA }

// backhaulServer holds while the protocol is unknown too, so that mistakes in the links are found.
var backhaulServer = scope[server]{"protocol", func(s *server) string {
	if p := s.protocol(); p.routed() {
		return string(p)
	}
	return string(M2UA)
}, []string{string(M2UA), string(IUA)}}

func (d *defined) asTable() *table[server] {
	return &table[server]{name: "as", most: maxASes, keys: slices.Concat(asKeys, d.routingKeys())}
}

var asKeys = []key[server]{
	declare("asps", list(`a list of the names of ASPs, such as ["mgc"]`, reference("asp"), 1, maxASPsInAS),
		func(s *server) *[]string { return &s.ASPs }).required(),
	declare("mode", choice([]Mode{Override, Loadshare, Broadcast}), func(s *server) *Mode { return &s.Mode }).or(Override),
	declare("links", linkNames, func(s *server) *[]string { return &s.Links }).only(backhaulServer),
	declare("data_ack", boolean, func(s *server) *bool { return &s.DataAck }).only(m2uaServer),
	declare("min_active", integer(1, maxASPsInAS), func(s *server) *int { return &s.MinActive }).or(1).only(sharedServer),
	declare("smooth_start", boolean, func(s *server) *bool { return &s.SmoothStart }).only(sharedServer),
	declare("blocked", omitZero(boolean), func(s *server) *bool { return &s.Blocked }),
	declare("t_r", timer, func(s *server) *time.Duration { return &s.TR }).
		orElse(func(s *server) time.Duration { return layers[s.protocol()].tr }),
}

// checkASes notes in owners the AS of each link.
func checkASes(ases *section[server], asps *section[ASP], links *section[Link], owners map[string]*node) {
	reach := map[string][]*entry[Link]{}
	for _, e := range ases.entries {
		checkMembers(e, asps)
		checkMode(e)
		own := claimLinks(e, links, owners)
		checkOneKindOfID(own)
		for _, asp := range e.value.ASPs {
			reach[asp] = append(reach[asp], own...)
		}
	}
	checkLinkKeys(links)
	for _, asp := range asps.names {
		checkInterfaceIDs(asp, reach[asp])
	}
}

func checkMode(e *entry[server]) {
	if e.value.Mode == Broadcast && e.value.protocol() == IUA {
		e.fail("mode", `IUA has no "broadcast" (RFC 4233 §3.3.2.5); set it to "override" or "loadshare"`)
	}
	if e.sound("asps", "min_active") && e.value.MinActive > len(e.value.ASPs) {
		e.fail("min_active", "%d is more than the AS has ASPs; set it to at most %d", e.value.MinActive, len(e.value.ASPs))
	}
}

// checkMembers makes sure that the ASPs of an AS exist, and speak one protocol.
func checkMembers(e *entry[server], asps *section[ASP]) {
	if !e.sound("asps") {
		return
	}
	var first string
	for _, n := range e.node.at("asps").items {
		switch p := e.value.protocols[n.text]; {
		case asps.find(n) == nil || p == "":
		case first == "":
			first = n.text
		case p != e.value.protocols[first]:
			e.found.add(n, "ASP %s speaks %s, and %s speaks %s; put them in separate ASes",
				quote(n.text), p, quote(first), e.value.protocols[first])
		}
	}
}

// claimLinks returns the links that the AS may have.
func claimLinks(e *entry[server], links *section[Link], owners map[string]*node) (own []*entry[Link]) {
	p := e.value.protocol()
	if p.routed() {
		return nil
	}
	if !e.given("links") && e.sound("links") && p != "" {
		e.fail("links", "missing; set it to %s", linkNames.wants)
	}
	if !e.sound("links") {
		return nil
	}
	for _, n := range e.node.at("links").items {
		switch link := links.find(n); {
		case link == nil:
		case link.value.Monitor:
			e.found.add(n, "link %s is a monitor, which only listens; remove it from the AS", quote(n.text))
		case link.value.offSpan:
			e.found.add(n, "link %s is not on a span, so it cannot be backhauled; move it to a [linkset.NAME]", quote(n.text))
		case owners[n.text] != nil:
			e.found.add(n, "link %s is already in %s; a link is in one AS, so remove it from the other", quote(n.text), owners[n.text].cited())
		case p != "" && link.sound("protocol") && link.value.Protocol != layers[p].carries:
			e.found.add(n, "link %s is %s, and these ASPs speak %s, which carries %s; move it to an AS that suits it",
				quote(n.text), link.value.Protocol, p, layers[p].carries)
		default:
			owners[n.text], own = e.node, append(own, link)
			if !link.given("interface_id") && link.sound("interface_id") {
				link.fail("interface_id", "missing, and the link is in %s; set it to the Interface Identifier that its ASPs use", e.node.cited())
			}
		}
	}
	return own
}

// checkInterfaceIDs makes sure that an Interface Identifier leads an ASP to one link.
func checkInterfaceIDs(asp string, links []*entry[Link]) {
	users := make(map[InterfaceID]*node, len(links))
	for _, link := range links {
		switch id := link.value.InterfaceID; {
		case !link.sound("interface_id"):
		case users[*id] != nil:
			link.fail("interface_id", "%v is also that of %s, and ASP %s reaches both; give each link its own", *id, users[*id].cited(), quote(asp))
		default:
			users[*id] = link.node
		}
	}
}
