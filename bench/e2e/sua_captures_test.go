package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
	"github.com/spangate/spangate/control/sua"
	"github.com/spangate/spangate/control/xua"
)

func parseSUA(t *testing.T, b []byte) (m sua.Message) {
	t.Helper()
	raw, err := xua.Parse(b)
	must(t, err)
	must(t, sua.Parse(raw, &m))
	return m
}

// throughSUA takes messages of SCCP to SUA and back, wants tshark to read the same in all three, and returns that and the last.
func throughSUA(t *testing.T, v mtp3.Variant, messages [][]byte) (read []meaning, back [][]byte) {
	var converted [][]byte
	for _, b := range messages {
		m := sua.Message{HasContext: true}
		must(t, sccp.Parse(v, b, &m.SCCP))
		m.Type = sua.TypeOf(m.SCCP.Type)
		converted = append(converted, m.Append(nil))
		s := parseSUA(t, m.Append(nil)).SCCP
		if s.Type == sccp.UDT || s.Type == sccp.UDTS || s.Type == sccp.DT1 { // SUA leaves the choice among their forms to the next hop
			s.Type = m.SCCP.Type
		}
		again, err := s.Append(v, nil)
		must(t, err)
		back = append(back, again)
	}
	both := sccpMeanings(t, v, slices.Concat(messages, back))
	read = both[:len(messages)]
	asSUA := suaMeanings(t, converted)
	for i, b := range messages {
		// tshark does not show the data of a DT2, which is all that follows its eighth octet.
		if sccp.Type(b[0]) == sccp.DT2 && fmt.Sprintf("%x", b[8:]) == asSUA[i]["data"] {
			delete(asSUA[i], "data")
		}
	}
	wantSameMeanings(t, "as SUA", asSUA, read)
	wantSameMeanings(t, "back as SCCP", both[len(messages):], read)
	return read, back
}

var sccpCaptures = []struct {
	name     string
	variant  mtp3.Variant
	standard string
	messages int
}{
	{"3gpp_mc.cap", mtp3.ITU, "ITU", 391}, {"m3ua-iucs-call.pcap", mtp3.ANSI, "ANSI", 18}, {"camel2.pcap", mtp3.ITU, "ITU", 4},
	{"gsm_map_with_ussd_string.pcap", mtp3.ITU, "ITU", 1}, {"ansi_tcap_over_itu_sccp_over_mtp3_over_mtp2.pcap", mtp3.ITU, "ITU", 1},
	{"ansi_map_win.pcap", mtp3.ANSI, "ANSI", 9}, {"japan_tcap_over_m2pa.pcap", mtp3.Japan, "Japan", 3},
}

// markNational mends a calling address of ANSI's layout that lacks the bit which says so, and which tshark
// therefore calls malformed. The codec must read the same with the bit and without it.
func markNational(t *testing.T, v mtp3.Variant, udt []byte) {
	var before, after sccp.Message
	if must(t, sccp.Parse(v, udt, &before)); v != mtp3.ANSI || !before.Calling.OtherCoding {
		return
	}
	udt[3+udt[3]+1] |= 0x80
	must(t, sccp.Parse(v, udt, &after))
	if before.Calling.OtherCoding = false; before.Calling != after.Calling {
		t.Errorf("%v is read as %v", after.Calling, before.Calling)
	}
}

func TestCapturedSCCPKeepsItsMeaningThroughSUA(t *testing.T) {
	for _, c := range sccpCaptures {
		t.Run(c.name, func(t *testing.T) {
			path := sampleCapture(t, c.name)
			t.Parallel()
			messages := rawLayers(t, path, "sccp", "-o", "mtp3.standard:"+c.standard)
			for _, b := range messages {
				markNational(t, c.variant, b)
			}
			if read, _ := throughSUA(t, c.variant, messages); len(read) != c.messages {
				t.Errorf("%d messages were converted, of %d", len(read), c.messages)
			}
		})
	}
}

// The capture routes on SSN and IP address. SCCP has no form for the second, so its addresses keep the first.
func TestCapturedSUAKeepsItsMeaningThroughSCCP(t *testing.T) {
	messages := rawLayers(t, sampleCapture(t, "sua-ranap.pcap"), "sua")
	t.Parallel()
	const lentHops = 15 // an XUDT must have a counter
	var converted, back [][]byte
	for _, b := range messages {
		m := parseSUA(t, b)
		if again := parseSUA(t, m.Append(nil)); again.SCCP.Called != m.SCCP.Called || again.SCCP.Calling != m.SCCP.Calling {
			t.Errorf("%+v became %+v", m, again)
		}
		for _, a := range []*sccp.Address{&m.SCCP.Called, &m.SCCP.Calling} {
			if a.Routing == sccp.OnIP {
				if _, err := m.SCCP.Append(mtp3.ITU, nil); !errors.Is(err, sccp.ErrAddress) {
					t.Errorf("%v is written as SCCP: %v", a, err)
				}
				a.Routing, a.IP = sccp.OnSSN, netip.Addr{}
			}
		}
		if m.SCCP.HasSegment {
			m.SCCP.Type, m.SCCP.Hops = sccp.XUDT, lentHops
		}
		other, err := m.SCCP.Append(mtp3.ITU, nil)
		must(t, err)
		again := sua.Message{Type: sua.TypeOf(sccp.Type(other[0])), HasContext: true}
		must(t, sccp.Parse(mtp3.ITU, other, &again.SCCP))
		converted, back = append(converted, other), append(back, again.Append(nil))
	}
	both := suaMeanings(t, slices.Concat(messages, back))
	if len(messages) != 17 {
		t.Fatalf("the capture has %d messages", len(messages))
	}
	for _, m := range both[:17] {
		if m["first"] != "" {
			m["hops"] = fmt.Sprint(lentHops)
		}
	}
	wantSameMeanings(t, "as SCCP", sccpMeanings(t, mtp3.ITU, converted), both[:17])
	wantSameMeanings(t, "back as SUA", both[17:], both[:17])
}

// laidOut makes a message of SCCP by the rules of Q.713 §2, from its parts in hex. With options of "-" its type has no optional part.
func laidOut(t *testing.T, fixed, options string, variable ...string) []byte {
	b, width := unhex(t, fixed), 1
	if sccp.Type(b[0]) >= sccp.LUDT {
		width = 2
	}
	pointers := len(variable)
	if options != "-" {
		pointers++
	}
	var rest []byte
	point := func(i int) { b = append(b, []byte{byte((pointers-i-1)*width + 1 + len(rest)), 0}[:width]...) }
	for i, text := range variable {
		point(i)
		value := unhex(t, text)
		if rest = append(rest, byte(len(value))); width == 2 && i == 2 {
			rest = append(rest, 0)
		}
		rest = append(rest, value...)
	}
	switch options {
	case "-":
	case "":
		b = append(b, make([]byte, width)...)
	default:
		point(len(variable))
		rest = append(rest, unhex(t, options+"00")...)
	}
	return append(b, rest...)
}

func everyTypeWith(t *testing.T, v mtp3.Variant, called, calling string) [][]byte {
	const data, to, from, segment = "c0ffee0102", "010203", "a1b2c3", "1004c3aabbcc"
	important := "120105"
	if v == mtp3.ANSI { // which has no such parameter
		important = ""
	}
	option := func(name, value string) string { return fmt.Sprintf("%s%02x%s", name, len(unhex(t, value)), value) }
	return [][]byte{
		laidOut(t, "01"+from+"03", "090107"+option("04", calling)+option("0f", data)+"11010e"+important, called),
		laidOut(t, "01"+from+"02", "", called),
		laidOut(t, "02"+to+from+"03", "090106"+option("03", called)+option("0f", data)+important),
		laidOut(t, "03"+to+"04", option("03", called)+option("0f", data)+important),
		laidOut(t, "04"+to+from+"03", option("0f", data)+important),
		laidOut(t, "05"+to+from, "-"),
		laidOut(t, "06"+to+"01", "-", data),
		laidOut(t, "07"+to+"fe0b", "-", data),
		laidOut(t, "08"+to+"0a07", "-"),
		laidOut(t, "0980", "-", called, calling, data),
		laidOut(t, "0a01", "-", called, calling, data),
		laidOut(t, "0b"+to, "-", data),
		laidOut(t, "0c"+to, "-"),
		laidOut(t, "0d"+to+from+"02", ""),
		laidOut(t, "0e"+to+from, "-"),
		laidOut(t, "0f"+to+"03", ""),
		laidOut(t, "10"+to+from+"03 0406 07", "-"),
		laidOut(t, "11810f", segment+important, called, calling, data),
		laidOut(t, "120c01", important, called, calling, data),
		laidOut(t, "130107", segment+important, called, calling, strings.Repeat(data, 20)),
		laidOut(t, "140302", "", called, calling, data),
	}
}

func TestEveryTypeAndTitleKeepsItsMeaningThroughSUA(t *testing.T) {
	// Each address has the digits 12345 or 123456, or else the point code 258.
	for v, addresses := range map[mtp3.Variant][]string{
		mtp3.ITU: {"43 0201 06", "06 06 83 214305", "04 04 214365", "0a 07 0a 214365", "0e 06 09 61 214305", "0c 09 72 214365",
			"12 06 00 11 04 214305", "53 0201 08 05 12 03 214365"},
		mtp3.ANSI:  {"c3 06 020100", "85 06 09 61 214305", "84 09 12 214365", "cb 07 020100 0a 214365"},
		mtp3.Japan: {"43 0201 06", "13 feff 06 00 11 04 214305"},
		mtp3.China: {"43 020100 06", "13 fdfeff 06 00 11 04 214305"},
	} {
		t.Run(v.String(), func(t *testing.T) {
			t.Parallel()
			var messages [][]byte
			for i, called := range addresses {
				messages = append(messages, everyTypeWith(t, v, called, addresses[(i+1)%len(addresses)])...)
			}
			read, back := throughSUA(t, v, messages)
			for i, b := range messages {
				if !bytes.Equal(back[i], b) {
					t.Errorf("%x came back as %x", b, back[i])
				}
			}
			if m := read[0]; m["called pc"] != "258" || m["calling digits"] != "12345" || m["data"] != "c0ffee0102" || m["credit"] != "7" {
				t.Errorf("tshark read the first as %v", m)
			}
		})
	}
}

func TestTsharkReadsWhatOnlySUAHas(t *testing.T) {
	t.Parallel()
	host := sccp.Address{Routing: sccp.OnHost, Host: "hlr.example"}
	v4 := sccp.Address{Routing: sccp.OnIP, IP: netip.MustParseAddr("192.0.2.1"), HasSSN: true, SSN: 6}
	v6 := sccp.Address{Routing: sccp.OnIP, IP: netip.MustParseAddr("2001:db8::1"), HasSSN: true, SSN: 8}
	at := []mtp3.Range{{PointCode: 258}}
	var messages [][]byte
	want := map[string]int{}
	for text, m := range map[string]sua.Message{
		"7 1 hlr.example 2001:db8::1 9 2 99": {Type: sua.CLDT, Sequence: 9, Priority: 2, HasPriority: true, CorrelationID: 99, HasCorrelationID: true,
			SCCP: sccp.Message{Called: host, Calling: v6, Data: []byte{1}}},
		"2 1 258 2": {Type: sua.DUNA, Affected: at, SSN: 6, HasSSN: true, Multiplicity: 2},
		"2 2 258":   {Type: sua.DAVA, Affected: at},
		"2 3 258":   {Type: sua.DAUD, Affected: at, SSN: 6, HasSSN: true},
		"2 4 258 3": {Type: sua.SCON, Affected: at, Level: 3},
		"2 5 258 1": {Type: sua.DUPU, Affected: at, User: mtp3.SCCP, Cause: 1},
		"2 6 258":   {Type: sua.DRST, Affected: at},
		"9 1 hlr.example 192.0.2.1,192.0.2.1 7 4 0x01": {Type: sua.RegistrationRequest, HasCapabilities: true, Capabilities: sua.Capabilities{Classes: 7, Interworking: 1},
			Registrations: []sua.Registration{{LocalID: 7, Appearance: 4, HasAppearance: true, Destinations: []sccp.Address{host}, Ranges: [][2]sccp.Address{{v4, v4}}}}},
		"9 2 5 7 6": {Type: sua.RegistrationResponse, Registrations: []sua.Registration{{LocalID: 7, Context: 5, Registered: sua.NotUnique}}},
		"9 3 5":     {Type: sua.DeregistrationRequest, Contexts: []sua.RoutingContext{5}},
		"9 4 5 4":   {Type: sua.DeregistrationResponse, Registrations: []sua.Registration{{Context: 5, Deregistered: sua.NotRegistered}}},
	} {
		messages, want[text] = append(messages, m.Append(nil)), 1
	}
	var fields []string
	for field := range strings.FieldsSeq(`message_class message_type routing_context destination.hostname.name destination.ipv4_address source.ipv6_address
		sequence_control_sequence_control message_priority_priority correlation_id affected_pointcode_dpc smi_smi congestion_level cause_user_cause
		local_routing_key_identifier network_appearance asp_capabilities_interworking registration_status deregistration_status`) {
		fields = append(fields, "sua."+field)
	}
	wantCounts(t, "SUA", dissect(t, linkSCTP, inSCTP(messages, sua.PPID), withoutUsers(), fields...), want)
}
