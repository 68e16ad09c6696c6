package config

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"
)

var (
	peerLink    = forLayer2(peerProtocol)
	dialledLink = scope[Link]{"protocol", func(l *Link) string {
		if l.peer.Dial {
			return "m2pa with dial"
		}
		return string(l.Protocol)
	}, []string{"m2pa with dial"}}

	// onSpan has keys that are read before protocol, so it goes by what newLink saw.
	onSpan = scope[Link]{"protocol", func(l *Link) string {
		if l.offSpan {
			return string(l.Protocol)
		}
		return string(MTP2)
	}, []string{string(MTP2), string(LAPD)}}
)

// peerKeys are M2PA's own. Its timers and thresholds are among mtp2Keys, as RFC 4165 §4 takes them from MTP2.
var peerKeys = []key[Link]{
	declare("endpoint", reference("endpoint"), func(l *Link) *string { return &l.peer.Endpoint }).required().only(peerLink),
	declare("addresses", addresses(false), func(l *Link) *[]netip.Addr { return &l.peer.Addresses }).required().only(peerLink),
	declare("dial", boolean, func(l *Link) *bool { return &l.peer.Dial }).only(peerLink),
	declare("port", omitZero(portNumber), func(l *Link) *uint16 { return &l.peer.Port }).only(peerLink),
	declare("udp_port", omitZero(portNumber), func(l *Link) *uint16 { return &l.peer.UDPPort }).only(dialledLink),
	declare("proving_interval", sctpTimer, func(l *Link) *time.Duration { return &l.peer.ProvingInterval }).
		or(100 * time.Millisecond).only(peerLink),
}

// newLink looks ahead to see whether the link needs a span. If its protocol is in error, an endpoint tells.
func newLink(n *node) Link {
	p := LinkProtocol(strings.ToLower(n.at("protocol").text))
	l := Link{Name: n.name, offSpan: p == peerProtocol || p != MTP2 && p != LAPD && n.child("endpoint") != nil}
	if n.group != nil {
		l.Group = n.group.name
	}
	return l
}

// setLinks parts the links of spans from those of M2PA.
func (c *Config) setLinks(links []Link) {
	for _, l := range links {
		if !l.offSpan {
			c.Links = append(c.Links, l)
			continue
		}
		p, m := l.peer, &l.MTP2
		p.Name, p.SLC, p.Variant, p.Congestion = l.Name, l.SLC, l.Variant, m.Congestion
		p.T1, p.T2, p.T3, p.T4N, p.T4E, p.T6, p.T7 = m.T1, m.T2, m.T3, m.T4N, m.T4E, m.T6, m.T7
		p.Stopped, p.Blocked, p.Emergency = l.Stopped, l.Blocked, l.Emergency
		c.PeerLinks = append(c.PeerLinks, p)
	}
}

// allLinks undoes setLinks, and gives each link of a link set the SLC that it has there.
func (c *Config) allLinks() []Link {
	links := slices.Clone(c.Links)
	for _, p := range c.PeerLinks {
		l := Link{Name: p.Name, Protocol: peerProtocol, SLC: p.SLC, Variant: p.Variant, offSpan: true, peer: p}
		l.Stopped, l.Blocked, l.Emergency = p.Stopped, p.Blocked, p.Emergency
		m := &l.MTP2
		m.T1, m.T2, m.T3, m.T4N, m.T4E, m.T6, m.T7, m.Congestion = p.T1, p.T2, p.T3, p.T4N, p.T4E, p.T6, p.T7, p.Congestion
		links = append(links, l)
	}
	slices.SortFunc(links, func(a, b Link) int { return strings.Compare(a.Name, b.Name) })
	slcs := map[string]*uint8{}
	for _, s := range c.LinkSets {
		for i := range min(len(s.Links), len(s.SLCs)) {
			slcs[s.Links[i]] = &s.SLCs[i]
		}
	}
	for i := range links {
		links[i].SLC = cmp.Or(links[i].SLC, slcs[links[i].Name])
	}
	return links
}

func checkPeerEndpoint(e *entry[Endpoint]) {
	switch v := &e.value; {
	case v.Protocol != M2PA:
	case v.Transport == TCP:
		e.fail("transport", `M2PA needs SCTP's streams (RFC 4165 §4.1.2); set it to "sctp" or "sctp-udp"`)
	case v.TBeat != 0:
		e.fail("t_beat", "M2PA has no heartbeat of its own; remove this key, and set hb_interval for that of SCTP")
	}
}

// checkPeerLinks makes sure that an address and a port lead to one link.
func checkPeerLinks(links *section[Link], endpoints *section[Endpoint]) {
	first, users := map[remote]*entry[Link]{}, map[remote]*entry[Link]{}
	for _, e := range links.entries {
		if e.value.Protocol != peerProtocol {
			continue
		}
		if e.sound("variant") {
			checkCongestion(e)
		}
		p, endpoint := &e.value.peer, endpointOf(e, endpoints, M2PA)
		if endpoint == nil || !e.sound("dial", "port") {
			continue
		}
		if p.Dial {
			checkDialling(e, endpoint, &p.Port, &p.UDPPort)
			checkNotItself(e, endpoint, p.Addresses, p.Port, p.UDPPort)
		}
		for _, a := range p.Addresses {
			host, socket := remote{p.Endpoint, a.WithZone(""), 0}, remote{p.Endpoint, a.WithZone(""), p.Port}
			other := users[socket]
			if f := first[host]; f == nil {
				first[host] = e
			} else if p.Port == 0 || f.value.peer.Port == 0 {
				other = f
			}
			if other != nil && other != e {
				e.fail("port", "%s has the same endpoint and the address %s; give each of the two its own port at the far end, or its own endpoint",
					other.node.cited(), quote(a.String()))
				break
			}
			users[socket] = e
		}
	}
}
