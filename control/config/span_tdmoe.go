package config

import (
	"math"
	"net"
	"strings"
	"time"
)

var tdmoeSpan = forDriver(DriverTDMoE)

// An ethmf frame has multiMark plus its number of spans in place of a subaddress.
const multiMark, multiSpans = 0x8000, 4

var tdmoeSpanKeys = []key[Span]{
	declare("interface", interfaceName, func(s *Span) *string { return &s.TDMoE.Interface }).required().only(tdmoeSpan),
	declare("peer", unicastMAC, func(s *Span) *[6]byte { return &s.TDMoE.Peer }).required().only(tdmoeSpan),
	declare("format", choice([]Format{FormatEth, FormatEthMF}), func(s *Span) *Format { return &s.Format }).
		or(FormatEth).only(tdmoeSpan),
	declare("subaddress", integer[uint16](0, math.MaxUint16), func(s *Span) *uint16 { return &s.TDMoE.Subaddress }).
		only(tdmoeSpan),
	declare("vlan", omitZero(integer[uint16](1, 4094)), func(s *Span) *uint16 { return &s.TDMoE.VLAN }).only(tdmoeSpan),
	declare("vlan_priority", omitZero(integer(0, 7)), func(s *Span) *int { return &s.TDMoE.VLANPriority }).only(tdmoeSpan),
	declare("clock", clock, func(s *Span) *Clock { return &s.TDMoE.Clock }).or(ClockInternal).only(tdmoeSpan),
	declare("io", choice([]IO{IOAuto, IOXDP, IOPacket}), func(s *Span) *IO { return &s.TDMoE.IO }).
		or(IOAuto).only(tdmoeSpan),
	declare("jitter", duration(time.Millisecond, 50*time.Millisecond), func(s *Span) *time.Duration { return &s.TDMoE.Jitter }).
		or(4 * time.Millisecond).only(tdmoeSpan),
	declare("red_after", timer, func(s *Span) *time.Duration { return &s.TDMoE.RedAfter }).
		or(time.Second).only(tdmoeSpan),
}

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

// farEnd tells the spans of all interfaces apart.
type farEnd struct {
	device     string
	mac        [6]byte
	vlan       uint16
	format     Format
	subaddress uint16
}

func farEndOf(s *Span) farEnd {
	return farEnd{s.TDMoE.Interface, s.TDMoE.Peer, s.TDMoE.VLAN, s.Format, s.TDMoE.Subaddress}
}

func checkTDMoE(spans *section[Span]) {
	users, first := map[farEnd]*entry[Span]{}, map[string]*entry[Span]{}
	whole := true // every span has been placed, so a gap among them is real
	for _, e := range spans.entries {
		t := e.value.TDMoE
		if t.Interface == "" {
			whole = whole && e.value.Driver != DriverTDMoE
			continue
		}
		whole = placeTDMoE(e, users) && whole
		if t.VLANPriority != 0 && !e.given("vlan") {
			e.fail("vlan_priority", "this key is for a span with a vlan; add one, or remove this")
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
	for _, e := range spans.entries {
		if whole && e.value.Format == FormatEthMF && e.value.TDMoE.Subaddress > 0 {
			checkMultiSpan(e, users)
		}
	}
}

func placeTDMoE(e *entry[Span], users map[farEnd]*entry[Span]) bool {
	switch far := farEndOf(&e.value); {
	case !e.sound("peer", "subaddress", "vlan", "format"):
	case far.format == FormatEthMF && far.subaddress >= multiSpans:
		e.fail("subaddress", "an ethmf frame has no place %d; set it to a whole number from 0 to %d", far.subaddress, multiSpans-1)
	case far.subaddress > multiMark && far.subaddress <= multiMark+multiSpans:
		e.fail("subaddress", `32769 to 32772 mark the multi-span format; choose another, or set format = "ethmf" and count from 0`)
	case users[far] != nil:
		e.fail("subaddress", "%s has the same interface, peer and subaddress %d; give each span its own subaddress",
			users[far].node.cited(), far.subaddress)
	default:
		users[far] = e
		return true
	}
	return false
}

// checkMultiSpan compares an ethmf span with the one before it in their frame.
func checkMultiSpan(e *entry[Span], users map[farEnd]*entry[Span]) {
	far := farEndOf(&e.value)
	far.subaddress--
	const shared = "differs from that of %s, which shares its ethmf frames; give both the same"
	switch before := users[far]; {
	case before == nil:
		e.fail("subaddress", "no ethmf span of this peer has subaddress %d; number them from 0, with none left out", far.subaddress)
	case before.value.TDMoE.Clock != e.value.TDMoE.Clock && before.sound("clock") && e.sound("clock"):
		e.fail("clock", shared, before.node.cited())
	case before.value.TDMoE.VLANPriority != e.value.TDMoE.VLANPriority && before.sound("vlan_priority") && e.sound("vlan_priority"):
		e.fail("vlan_priority", shared, before.node.cited())
	}
}
