package config

import (
	"fmt"
	"math"
	"net"
	"path/filepath"
	"strings"
	"time"
)

func forDriver(drivers ...Driver) scope[Span] {
	s := scope[Span]{by: "driver", of: func(s *Span) string { return string(s.Driver) }}
	for _, d := range drivers {
		s.values = append(s.values, string(d))
	}
	return s
}

var (
	socketSpan = forDriver(DriverSocket)
	simSpan    = forDriver(DriverSim)
	tdmoeSpan  = forDriver(DriverTDMoE)
)

var spanTable = table[Span]{
	name: "span", most: maxSpans, later: []string{"number", "framing", "coding", "clock"},
	keys: []key[Span]{
		declare("driver", choice([]Driver{DriverSocket, DriverSim, DriverTDMoE}, "dahdi", "replay"),
			func(s *Span) *Driver { return &s.Driver }).required(),
		declare("line", choice([]Line{LineE1, LineT1}), func(s *Span) *Line { return &s.Line }).
			or(LineE1).only(forDriver(DriverSim, DriverTDMoE)),

		declare("path", filePath, func(s *Span) *string { return &s.Path }).required().only(socketSpan),

		declare("path", filePath, func(s *Span) *string { return &s.Path }).only(simSpan),
		declare("peer", reference("span"), func(s *Span) *string { return &s.Sim.Peer }).only(simSpan),
		declare("bit_error_rate", probability, func(s *Span) *float64 { return &s.Sim.BitErrorRate }).only(simSpan),

		declare("interface", interfaceName, func(s *Span) *string { return &s.TDMoE.Interface }).required().only(tdmoeSpan),
		declare("peer", unicastMAC, func(s *Span) *[6]byte { return &s.TDMoE.Peer }).required().only(tdmoeSpan),
		declare("subaddress", integer[uint16](0, math.MaxUint16), func(s *Span) *uint16 { return &s.TDMoE.Subaddress }).
			only(tdmoeSpan),
		declare("io", choice([]IO{IOAuto, IOXDP, IOPacket}), func(s *Span) *IO { return &s.TDMoE.IO }).
			or(IOAuto).only(tdmoeSpan),
		declare("jitter", duration(time.Millisecond, 50*time.Millisecond), func(s *Span) *time.Duration { return &s.TDMoE.Jitter }).
			or(4 * time.Millisecond).only(tdmoeSpan),
		declare("red_after", timer, func(s *Span) *time.Duration { return &s.TDMoE.RedAfter }).
			or(time.Second).only(tdmoeSpan),
	},
}

var filePath = text("the path of a file, in quotes", func(s string) string {
	switch {
	case s == "":
		return "is empty"
	case len(s) > maxPath:
		return fmt.Sprintf("has more than %d bytes", maxPath)
	case strings.HasSuffix(s, "/") || filepath.Base(s) == "." || filepath.Base(s) == "..":
		return "is a folder"
	}
	return faultIf(!printable(s), "has a character that is not printable")
})

// interfaceName has the rules of Linux.
var interfaceName = text(`the name of a network interface, of 1 to 15 bytes, such as "eth1"`, func(s string) string {
	return faultIf(s == "" || s == "." || s == ".." || len(s) > 15 || strings.ContainsAny(s, "/: ") || !printable(s),
		"cannot name an interface")
})

var unicastMAC = scalar(`the far end's MAC address, such as "02:00:00:00:00:02"`, []kind{kindString},
	func(n *node) (mac [6]byte, fault string) {
		parsed, err := net.ParseMAC(n.text)
		if err != nil || len(parsed) != len(mac) {
			return mac, "is not a MAC address"
		}
		mac = [6]byte(parsed)
		return mac, faultIf(mac[0]&1 != 0 || mac == [6]byte{}, "is not a unicast address")
	},
	func(mac [6]byte) []byte { return jsonString(net.HardwareAddr(mac[:]).String()) })

func checkSpans(spans *section[Span], resolve func(string) string) {
	checkPaths(spans, resolve)
	checkTDMoE(spans)
	joinSims(spans)
}

func checkPaths(spans *section[Span], resolve func(string) string) {
	users := map[string]*node{}
	for _, e := range spans.entries {
		if e.value.Path == "" {
			continue
		}
		switch path := resolve(e.value.Path); {
		case e.value.Driver == DriverSocket && len(path) > maxSocketPath:
			e.fail("path", "%s has %d bytes, and a Unix socket's path at most %d; choose a shorter one, such as one under /run",
				quote(path), len(path), maxSocketPath)
		case users[filepath.Clean(path)] != nil:
			e.fail("path", "%s is also the path of %s; give each span its own", quote(e.value.Path), users[filepath.Clean(path)].cited())
		default:
			users[filepath.Clean(path)] = e.node
		}
	}
}

func checkTDMoE(spans *section[Span]) {
	type farEnd struct {
		device     string
		mac        [6]byte
		subaddress uint16
	}
	users, first := map[farEnd]*node{}, map[string]*entry[Span]{}
	for _, e := range spans.entries {
		t := e.value.TDMoE
		if t.Interface == "" {
			continue
		}
		switch far := (farEnd{t.Interface, t.Peer, t.Subaddress}); {
		case !e.sound("peer", "subaddress"):
		case users[far] != nil:
			e.fail("subaddress", "%s has the same interface, peer and subaddress %d; give each span its own subaddress",
				users[far].cited(), t.Subaddress)
		default:
			users[far] = e.node
		}
		switch other := first[t.Interface]; {
		case !e.sound("io"):
		case other == nil:
			first[t.Interface] = e
		case other.value.TDMoE.IO != t.IO:
			e.fail("io", "%q differs from the %q of %s; give all spans of interface %s the same",
				t.IO, other.value.TDMoE.IO, other.node.cited(), quote(t.Interface))
		}
	}
}

// joinSims checks each cable between sim spans, and fills in its other end.
func joinSims(spans *section[Span]) {
	for _, e := range spans.entries {
		s := &e.value
		if !e.given("peer") || s.Driver != DriverSim || !e.sound("peer") {
			continue
		}
		if e.given("path") {
			e.fail("peer", "a sim span has one far end, and this has both peer and path; remove one")
			continue
		}
		switch far := spans.find(e.node.at("peer")); {
		case far == nil || !far.sound("driver", "peer"):
		case far.value.Driver != DriverSim:
			e.fail("peer", "%s has driver %q; name a sim span", far.node.cited(), far.value.Driver)
		case far.given("path"):
			e.fail("peer", "%s already has a far end, its path; name another span, or remove that path", far.node.cited())
		case far.value.Sim.Peer != "" && far.value.Sim.Peer != s.Name:
			e.fail("peer", "%s already has the peer %s; a span has only one, so name another", far.node.cited(), quote(far.value.Sim.Peer))
		case far.value.Line != s.Line && far.sound("line") && e.sound("line"):
			e.fail("peer", "%s has line %q, and this span %q; give both the same line", far.node.cited(), far.value.Line, s.Line)
		default:
			far.value.Sim.Peer = s.Name
		}
	}
}
