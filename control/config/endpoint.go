package config

import (
	"cmp"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spangate/spangate/control/sctp"
)

// layers has what each adaptation layer fixes.
var layers = map[Protocol]struct {
	port    uint16
	tr      time.Duration
	carries LinkProtocol
}{
	M2UA: {2904, 2 * time.Second, MTP2},
	IUA:  {9900, 3 * time.Second, LAPD},
	M3UA: {port: 2905, tr: 2 * time.Second},
	M2PA: {port: 3565},
	SUA:  {port: 14001, tr: 2 * time.Second},
}

// tunnelPort is the registered UDP port of SCTP in UDP.
const tunnelPort = 9899

func over(transports ...Transport) scope[Endpoint] {
	s := scope[Endpoint]{"transport", func(e *Endpoint) string { return string(e.Transport) }, nil}
	for _, t := range transports {
		s.values = append(s.values, string(t))
	}
	return s
}

var (
	anySCTP    = over(SCTP, SCTPInUDP)
	dialled    = scope[ASP]{"dial", func(a *ASP) string { return strconv.FormatBool(a.Dial) }, []string{"true"}}
	portNumber = integer[uint16](1, 65535)
	sctpTimer  = duration(time.Millisecond, time.Hour)
	retries    = integer(1, 255)
)

var withASPs = scope[Endpoint]{"protocol", func(e *Endpoint) string { return string(e.Protocol) },
	[]string{string(M2UA), string(IUA), string(M3UA), string(SUA)}}

var tlsFiles = omitZero(nested(`{ certificate = "sg.pem", key = "sg.key", ca = "ca.pem" }`, table[TLS]{name: "tls", keys: []key[TLS]{
	declare("certificate", filePath, func(t *TLS) *string { return &t.Certificate }).required(),
	declare("key", filePath, func(t *TLS) *string { return &t.Key }).required(),
	declare("ca", filePath, func(t *TLS) *string { return &t.CA }).required(),
}}, nil))

func sctpDefaults(e *Endpoint) {
	if e.Transport != TCP {
		e.SCTP = sctp.Signalling()
	}
}

var endpointTable = table[Endpoint]{name: "endpoint", most: maxEndpoints, keys: []key[Endpoint]{
	declare("protocol", choice([]Protocol{M2UA, IUA, M3UA, M2PA, SUA}), func(e *Endpoint) *Protocol { return &e.Protocol }).
		required(),
	declare("transport", choice([]Transport{SCTP, SCTPInUDP, TCP}), func(e *Endpoint) *Transport { return &e.Transport }).
		or(SCTP).then(sctpDefaults),
	declare("stack", choice([]Stack{StackAuto, StackKernel, StackBuiltin}), func(e *Endpoint) *Stack { return &e.Stack }).
		or(StackAuto).only(anySCTP),
	declare("addresses", addresses(true), func(e *Endpoint) *[]netip.Addr { return &e.Addresses }).required(),
	declare("port", portNumber, func(e *Endpoint) *uint16 { return &e.Port }).
		orElse(func(e *Endpoint) uint16 { return layers[e.Protocol].port }),
	declare("t_beat", duration(0, time.Hour), func(e *Endpoint) *time.Duration { return &e.TBeat }).orElse(defaultBeat),
	declare("t_up", timer, func(e *Endpoint) *time.Duration { return &e.TUp }).or(30 * time.Second).only(withASPs),
	declare("stopped", omitZero(boolean), func(e *Endpoint) *bool { return &e.Stopped }),
	declare("tls", tlsFiles, func(e *Endpoint) *TLS { return &e.TLS }).only(over(TCP)),
	declare("dscp", integer[uint8](0, 63), func(e *Endpoint) *uint8 { return &e.DSCP }),
	declare("udp_port", portNumber, func(e *Endpoint) *uint16 { return &e.UDPPort }).or(tunnelPort).only(over(SCTPInUDP)),
	declare("mtu", integer(576, 9000), func(e *Endpoint) *int { return &e.MTU }).or(1500).only(anySCTP),
	declare("streams", integer(2, sctp.MaxStreams), func(e *Endpoint) *int { return &e.SCTP.Streams }).only(anySCTP),
	declare("window", integer(128<<10, 16<<20), func(e *Endpoint) *int { return &e.SCTP.Window }).only(anySCTP),
	declare("rto_initial", sctpTimer, func(e *Endpoint) *time.Duration { return &e.SCTP.RTOInitial }).only(anySCTP),
	declare("rto_min", sctpTimer, func(e *Endpoint) *time.Duration { return &e.SCTP.RTOMin }).only(anySCTP),
	declare("rto_max", sctpTimer, func(e *Endpoint) *time.Duration { return &e.SCTP.RTOMax }).only(anySCTP),
	declare("hb_interval", sctpTimer, func(e *Endpoint) *time.Duration { return &e.SCTP.HBInterval }).only(anySCTP),
	declare("sack_delay", duration(0, 500*time.Millisecond), func(e *Endpoint) *time.Duration { return &e.SCTP.SACKDelay }).only(anySCTP),
	declare("valid_cookie_life", sctpTimer, func(e *Endpoint) *time.Duration { return &e.SCTP.CookieLife }).only(anySCTP),
	declare("association_max_retrans", retries, func(e *Endpoint) *int { return &e.SCTP.MaxRetrans }).only(anySCTP),
	declare("path_max_retrans", retries, func(e *Endpoint) *int { return &e.SCTP.PathMaxRetrans }).only(anySCTP),
	declare("max_init_retransmits", retries, func(e *Endpoint) *int { return &e.SCTP.MaxInitRetrans }).only(anySCTP),
	declare("max_burst", retries, func(e *Endpoint) *int { return &e.SCTP.MaxBurst }).only(anySCTP),
}}

// defaultBeat is off on SCTP, which has heartbeats of its own.
func defaultBeat(e *Endpoint) time.Duration {
	if e.Transport == TCP {
		return 30 * time.Second
	}
	return 0
}

func (d *defined) aspTable() *table[ASP] {
	return &table[ASP]{name: "asp", most: maxASPs, keys: slices.Concat(aspKeys, d.registrationKeys())}
}

var aspKeys = []key[ASP]{
	declare("endpoint", reference("endpoint"), func(a *ASP) *string { return &a.Endpoint }).required(),
	declare("addresses", addresses(false), func(a *ASP) *[]netip.Addr { return &a.Addresses }).required(),
	declare("id", identifier, func(a *ASP) **uint32 { return &a.ID }),
	declare("blocked", omitZero(boolean), func(a *ASP) *bool { return &a.Blocked }),
	declare("rfc3057", omitZero(boolean), func(a *ASP) *bool { return &a.RFC3057 }),
	declare("dial", boolean, func(a *ASP) *bool { return &a.Dial }),
	declare("port", omitZero(portNumber), func(a *ASP) *uint16 { return &a.Port }).only(dialled),
	declare("udp_port", omitZero(portNumber), func(a *ASP) *uint16 { return &a.UDPPort }).only(dialled),
}

func ipAddress(wildcard bool) codec[netip.Addr] {
	return scalar(`one host's IPv4 or IPv6 address in quotes, with no name, port or prefix length`, []kind{kindString},
		func(n *node) (netip.Addr, string) {
			a, err := netip.ParseAddr(n.text)
			switch a = a.Unmap(); {
			case err != nil || !printable(n.text):
				return a, "is not an IP address"
			case a.IsMulticast() || a == netip.AddrFrom4([4]byte{255, 255, 255, 255}):
				return a, "is not a unicast address"
			}
			return a, faultIf(isWildcard(a) && !wildcard, "is a wildcard, and a peer is admitted only from its own addresses")
		},
		func(a netip.Addr) []byte { return jsonString(a.String()) })
}

func addresses(wildcard bool) codec[[]netip.Addr] {
	return list(`a list of IP addresses, such as ["192.0.2.1"]`, ipAddress(wildcard), 1, maxAddresses)
}

func isWildcard(a netip.Addr) bool { return a.WithZone("").IsUnspecified() }

// covers reports whether a socket bound to a takes b too. "::" is bound for IPv6 only.
func covers(a, b netip.Addr) bool { return a == b || isWildcard(a) && a.Is4() == b.Is4() }

func checkEndpoints(endpoints *section[Endpoint]) {
	type service struct {
		transport     Transport
		port, udpPort uint16
	}
	users := map[service][]*entry[Endpoint]{}
	for _, e := range endpoints.entries {
		own, s := e.value.Addresses, service{e.value.Transport, e.value.Port, e.value.UDPPort}
		checkPeerEndpoint(e)
		if checkSCTP(e); s.transport == "" || !checkWildcards(e) || s.port == 0 {
			continue
		}
		for _, other := range users[s] {
			i := slices.IndexFunc(own, func(a netip.Addr) bool {
				return slices.ContainsFunc(other.value.Addresses, func(b netip.Addr) bool { return covers(a, b) || covers(b, a) })
			})
			if i >= 0 {
				e.fail("port", "%s port %d of %s is already used by %s; choose another port or address",
					s.transport, s.port, quote(own[i].String()), other.node.cited())
				break
			}
		}
		users[s] = append(users[s], e)
	}
}

func checkSCTP(e *entry[Endpoint]) {
	v := &e.value
	if v.Transport == SCTPInUDP && v.Stack == StackKernel {
		e.fail("stack", `only the built-in stack does "sctp-udp"; leave this key out`)
	}
	if v.SCTP.RTOMin == 0 || !e.sound("rto_min", "rto_initial", "rto_max") {
		return
	}
	// One bound that is given carries along the defaults that would be out of order.
	p := &v.SCTP
	if !e.given("rto_min") {
		p.RTOMin = min(p.RTOMin, p.RTOInitial, p.RTOMax)
	}
	if !e.given("rto_max") {
		p.RTOMax = max(p.RTOMax, p.RTOMin, p.RTOInitial)
	}
	if !e.given("rto_initial") {
		p.RTOInitial = min(max(p.RTOInitial, p.RTOMin), p.RTOMax)
	}
	switch {
	case p.RTOMin > p.RTOMax:
		e.fail("rto_min", "%v is above rto_max, %v; lower it", p.RTOMin, p.RTOMax)
	case p.RTOInitial < p.RTOMin || p.RTOInitial > p.RTOMax:
		e.fail("rto_initial", "%v is outside rto_min and rto_max; set it from %v to %v", p.RTOInitial, p.RTOMin, p.RTOMax)
	}
}

// checkDialling fills in where a dialled peer listens.
func checkDialling[T any](e *entry[T], endpoint *Endpoint, port, udpPort *uint16) {
	*port = cmp.Or(*port, layers[endpoint.Protocol].port)
	if endpoint.Transport == SCTPInUDP {
		*udpPort = cmp.Or(*udpPort, tunnelPort)
	} else if *udpPort != 0 && endpoint.Transport != "" {
		e.fail("udp_port", `the endpoint %s does not use "sctp-udp"; remove this key`, quote(endpoint.Name))
	}
}

// endpointOf returns the endpoint that e names, if it is of the protocol.
func endpointOf[T any](e *entry[T], endpoints *section[Endpoint], p Protocol) *Endpoint {
	if !e.sound("endpoint") {
		return nil
	}
	switch endpoint := endpoints.find(e.node.at("endpoint")); {
	case endpoint == nil || !endpoint.sound("protocol"):
	case endpoint.value.Protocol != p:
		e.fail("endpoint", "%s has protocol %q; name an endpoint of protocol %q", endpoint.node.cited(), endpoint.value.Protocol, p)
	default:
		return &endpoint.value
	}
	return nil
}

// remote is a port of a peer, as one endpoint sees it.
type remote struct {
	endpoint string
	address  netip.Addr
	port     uint16
}

// checkNotItself refuses to dial the very socket that dials.
func checkNotItself[T any](e *entry[T], endpoint *Endpoint, to []netip.Addr, port, udpPort uint16) {
	for _, a := range to {
		own := slices.ContainsFunc(endpoint.Addresses, func(b netip.Addr) bool { return a == b || a.IsLoopback() && covers(b, a) })
		if own && port == endpoint.Port && udpPort == endpoint.UDPPort && e.sound("port", "udp_port") {
			e.fail("addresses", "port %d of %s is the endpoint %s itself, so all that is sent would come back; give the far end's address and port",
				port, quote(a.String()), quote(endpoint.Name))
			return
		}
	}
}

// checkWildcards allows a wildcard no company on its socket. SCTP has one
// socket for all its addresses, and TCP one for each.
func checkWildcards(e *entry[Endpoint]) bool {
	for _, a := range e.value.Addresses {
		for _, b := range e.value.Addresses {
			if a != b && isWildcard(a) && (covers(a, b) || e.value.Transport != TCP) {
				e.fail("addresses", "the wildcard %s cannot be listed with %s; remove one", quote(a.String()), quote(b.String()))
				return false
			}
		}
	}
	return true
}

// checkASPs makes sure that an address and an ASP Identifier lead to one ASP.
func checkASPs(asps *section[ASP], endpoints *section[Endpoint]) {
	type source struct {
		endpoint string
		address  netip.Addr
	}
	type identity struct {
		source
		id uint32
	}
	first, users := map[source]*entry[ASP]{}, map[identity]*node{}
	for _, e := range asps.entries {
		if !e.sound("endpoint") || endpoints.find(e.node.at("endpoint")) == nil {
			continue
		}
		endpoint := &endpoints.find(e.node.at("endpoint")).value
		if endpoint.Protocol == M2PA {
			e.fail("endpoint", `the endpoint %s is M2PA, which has no ASPs; make this peer a [link.NAME] of protocol "m2pa"`, quote(endpoint.Name))
			continue
		}
		if e.value.Dial {
			checkDialling(e, endpoint, &e.value.Port, &e.value.UDPPort)
		}
		if e.value.RFC3057 && endpoint.Protocol != IUA && endpoint.Protocol != "" {
			e.fail("rfc3057", "this key is for IUA, and the endpoint %s is %s; remove it", quote(endpoint.Name), strings.ToUpper(string(endpoint.Protocol)))
		}
		checkRegistration(e)
		for _, address := range e.value.Addresses {
			s, id := source{e.value.Endpoint, address.WithZone("")}, e.value.ID // admission ignores zones
			switch other := first[s]; {
			case !e.sound("id"):
			case other == nil:
				first[s] = e
			case id == nil || other.value.ID == nil:
				e.fail("id", "%s has the same endpoint and the address %s; give each of the two its own id",
					other.node.cited(), quote(address.String()))
			case users[identity{s, *id}] != nil:
				e.fail("id", "%s has the same endpoint, the address %s and the id %d; give each its own id",
					users[identity{s, *id}].cited(), quote(address.String()), *id)
			}
			if id != nil && e.sound("id") {
				users[identity{s, *id}] = e.node
			}
		}
	}
}

// aspProtocols maps each ASP to the protocol of its endpoint.
func (c *Config) aspProtocols() map[string]Protocol {
	ofEndpoint, ofASP := map[string]Protocol{}, map[string]Protocol{}
	for _, e := range c.Endpoints {
		if e.Protocol != M2PA {
			ofEndpoint[e.Name] = e.Protocol
		}
	}
	for _, a := range c.ASPs {
		ofASP[a.Name] = ofEndpoint[a.Endpoint]
	}
	return ofASP
}
