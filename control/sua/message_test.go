package sua

import (
	"bytes"
	"encoding/hex"
	"errors"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"github.com/spangate/spangate/control/internal/xuatest"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
	"github.com/spangate/spangate/control/xua"
)

var wire, must = xuatest.Wire, xuatest.Must

func read(b []byte) (m Message, err error) {
	raw, err := xua.Parse(b)
	if err == nil {
		err = Parse(raw, &m)
	}
	return m, err
}

func digits(text string) sccp.Digits {
	d, err := sccp.ParseDigits(text)
	if err != nil {
		panic(err)
	}
	return d
}

const (
	rc5      = " 00060008 00000005"
	class0   = " 01150008 00000000"
	class2   = " 01150008 00000002"
	class3   = " 01150008 00000003"
	atMSC    = "0018 00020003 80020008 00000102 80030008 00000008"
	atHLR    = "0020 00010005 80030008 00000006 8001000f 00000004 05000104 99090100"
	parties  = " 0102" + atMSC + " 0103" + atHLR
	flow9    = " 01160008 00000009"
	data     = " 010b0007 01020300"
	source   = " 01040008 0a0b0c0d"
	toward   = " 01050008 00010203"
	credit   = " 010a0008 00000007"
	affected = " 00120008 00000102"
	ssn8     = " 80030008 00000008"
	keyOne   = " 00180008 00000001"
	unitdata = "0701" + rc5 + class0 + parties + flow9 + data
	farRef   = 0x010203
	nearRef  = 0x0a0b0c0d
)

var (
	msc   = sccp.Address{Routing: sccp.OnSSN, HasPointCode: true, PointCode: 0x102, HasSSN: true, SSN: 8}
	hlr   = sccp.Address{HasSSN: true, SSN: 6, Title: sccp.Title{Form: sccp.Full, Plan: sccp.E164, Nature: sccp.International, Digits: digits("99901")}}
	three = []byte{1, 2, 3}
	point = []mtp3.Range{{PointCode: 0x102}}
	aCLDT = Message{Type: CLDT, Context: 5, HasContext: true, Sequence: 9,
		SCCP: sccp.Message{Type: sccp.UDT, HasCalled: true, HasCalling: true, Called: hlr, Calling: msc, Data: three}}
)

// fixed is written from the figures of RFC 3868.
var fixed = map[string]Message{
	unitdata: aCLDT,
	"0701 01150008 00000081" + parties + flow9 + " 01010008 0000000f 01130008 00000005 01140008 00000002 00130008 00000063 01170008 83aabbcc" + data: {
		Type: CLDT, Sequence: 9, Priority: 2, HasPriority: true, CorrelationID: 99, HasCorrelationID: true,
		SCCP: sccp.Message{Type: sccp.UDT, Class: 1, ReturnOnError: true, HasCalled: true, HasCalling: true, Called: hlr, Calling: msc, Hops: 15, HasImportance: true,
			Importance: 5, HasSegment: true, Segment: sccp.Segment{First: true, InSequence: true, Remaining: 3, Reference: 0xaabbcc}, Data: three}},
	"0702 01060008 00000101" + parties: {Type: CLDR,
		SCCP: sccp.Message{Type: sccp.UDTS, Cause: sccp.ReturnNoAddress, HasCalled: true, HasCalling: true, Called: hlr, Calling: msc}},
	"0801" + class2 + source + " 0103" + atHLR + flow9: {Type: CORE, Sequence: 9,
		SCCP: sccp.Message{Type: sccp.CR, Class: 2, Source: nearRef, HasCalled: true, Called: hlr}},
	"0801" + class3 + source + " 0103" + atHLR + flow9 + " 01070008 00000000 0102" + atMSC + credit + data: {Type: CORE, Sequence: 9,
		SCCP: sccp.Message{Type: sccp.CR, Class: 3, Source: nearRef, HasCalled: true, Called: hlr, HasCalling: true, Calling: msc, HasCredit: true, Credit: 7, Data: three}},
	"0802" + class3 + toward + source + flow9 + credit + " 0103" + atMSC: {Type: COAK, Sequence: 9,
		SCCP: sccp.Message{Type: sccp.CC, Class: 3, Destination: farRef, Source: nearRef, HasCredit: true, Credit: 7, HasCalled: true, Called: msc}},
	"0803" + toward + " 01060008 00000203" + data:   {Type: COREF, SCCP: sccp.Message{Type: sccp.CREF, Destination: farRef, Cause: sccp.RefusalCause | 3, Data: three}},
	"0804" + toward + source + " 01060008 00000302": {Type: RELRE, SCCP: sccp.Message{Type: sccp.RLSD, Destination: farRef, Source: nearRef, Cause: sccp.ReleaseCause | 2}},
	"0805" + toward + source:                        {Type: RELCO, SCCP: sccp.Message{Type: sccp.RLC, Destination: farRef, Source: nearRef}},
	"0806" + toward + source:                        {Type: RESCO, SCCP: sccp.Message{Type: sccp.RSC, Destination: farRef, Source: nearRef}},
	"0807" + toward + source + " 01060008 00000401": {Type: RESRE, SCCP: sccp.Message{Type: sccp.RSR, Destination: farRef, Source: nearRef, Cause: sccp.ResetCause | 1}},
	"0808 01070008 00000bfe" + toward + data:        {Type: CODT, SCCP: sccp.Message{Type: sccp.DT1, Destination: farRef, Received: 5, More: true, Sent: 127, Data: three}},
	"0808" + toward + data:                          {Type: CODT, SCCP: sccp.Message{Type: sccp.ED, Destination: farRef, Data: three}},
	"0809" + toward + " 01080008 0000000a" + credit: {Type: CODA, SCCP: sccp.Message{Type: sccp.AK, Destination: farRef, Received: 5, HasCredit: true, Credit: 7}},
	"0809" + toward + " 010a0008 00000000":          {Type: CODA, SCCP: sccp.Message{Type: sccp.EA, Destination: farRef}},
	"080a" + toward + " 01060008 00000503":          {Type: COERR, SCCP: sccp.Message{Type: sccp.ERR, Destination: farRef, Cause: sccp.ErrorCause | 3}},
	"080b" + class3 + source + toward + " 01070008 00000204" + credit: {Type: COIT,
		SCCP: sccp.Message{Type: sccp.IT, Class: 3, Source: nearRef, Destination: farRef, Received: 1, Sent: 2, HasCredit: true, Credit: 7}},

	"0201" + rc5 + affected + ssn8 + " 01120008 00000002 00040006 68690000": {Type: DUNA, Contexts: []RoutingContext{5}, Affected: point, SSN: 8, HasSSN: true, Multiplicity: 2, Info: "hi"},
	"0202 0012000c 00000102 08010200":                                       {Type: DAVA, Affected: []mtp3.Range{{PointCode: 0x102}, {PointCode: 0x010200, Mask: 8}}},
	"0203" + affected + ssn8 + " 010c0008 00000003":                         {Type: DAUD, Affected: point, SSN: 8, HasSSN: true, User: mtp3.SCCP},
	"0204" + affected + ssn8 + " 01180008 00000007":                         {Type: SCON, Affected: point, SSN: 8, HasSSN: true, Level: 7, HasLevel: true},
	"0205" + affected + " 010c0008 00020003":                                {Type: DUPU, Affected: point, User: mtp3.SCCP, Cause: 2},
	"0206" + affected:                                                       {Type: DRST, Affected: point},

	"0901 010e0090" + keyOne + " 000b0008 00000002 010d0008 00000004 0102" + atMSC + " 0103" + atHLR + " 0111003c 0103" + atMSC + " 0103" + atHLR + " 01090008 00000701": {
		Type: RegistrationRequest, HasCapabilities: true, Capabilities: Capabilities{Classes: 7, Interworking: 1},
		Registrations: []Registration{{LocalID: 1, Mode: xua.Loadshare, Appearance: 4, HasAppearance: true,
			Sources: []sccp.Address{msc}, Destinations: []sccp.Address{hlr}, Ranges: [][2]sccp.Address{{msc, hlr}}}}},
	"0902 0014001c" + keyOne + " 00160008 0000000b" + rc5: {Type: RegistrationResponse,
		Registrations: []Registration{{LocalID: 1, Registered: KeyChangeRefused, Context: 5, HasContext: true}}},
	"0903" + rc5: {Type: DeregistrationRequest, Contexts: []RoutingContext{5}, Registrations: []Registration{{Context: 5, HasContext: true}}},
	"0904 00150014" + rc5 + " 00170008 00000005": {Type: DeregistrationResponse,
		Registrations: []Registration{{Context: 5, HasContext: true, Deregistered: StillActive}}},
}

func wantBothWays(t *testing.T, text string, m Message) {
	t.Helper()
	if got := m.Append([]byte{0xee}); !bytes.Equal(got[1:], wire(text)) {
		t.Errorf("got  %x\nwant %x", got[1:], wire(text))
	}
	m.Draft13 = false
	if got, err := read(wire(text)); err != nil || !reflect.DeepEqual(got, m) {
		t.Errorf("%s:\ngot  %+v, %v\nwant %+v", text, got, err, m)
	}
}

func TestFixedBytes(t *testing.T) {
	for text, m := range fixed {
		if wantBothWays(t, text, m); TypeOf(m.SCCP.Type) != m.Type && m.SCCP.Type != 0 {
			t.Errorf("%v is covered by %x", m.SCCP.Type, TypeOf(m.SCCP.Type))
		}
	}
}

var fixedAddresses = map[string]sccp.Address{
	"0018 00010004 8001000e 00000001 03000103 21030000":                            {Title: sccp.Title{Form: sccp.NatureOnly, Nature: sccp.National, Digits: digits("123")}},
	"0018 00010004 8001000e 00000002 040a0000 21cb0000":                            {Title: sccp.Title{Form: sccp.TypeOnly, Type: 10, Digits: digits("12bc")}},
	"0018 00010004 8001000d 00000003 01090600 07000000":                            {Title: sccp.Title{Form: sccp.WithPlan, Type: 9, Plan: sccp.E212, Digits: digits("7")}},
	"001c 00030001 8005000a 686c722e 61000000" + ssn8:                              {Routing: sccp.OnHost, Host: "hlr.a", HasSSN: true, SSN: 8},
	"0018 00040001 80040008 c0000201" + ssn8:                                       {Routing: sccp.OnIP, IP: netip.MustParseAddr("192.0.2.1"), HasSSN: true, SSN: 8},
	"0024 00040001 80060014 20010db8 00000000 00000000 00000001 80030008 00000008": {Routing: sccp.OnIP, IP: netip.MustParseAddr("2001:db8::1"), HasSSN: true, SSN: 8},
	"0018 00020001 80020008 00ffffff" + ssn8:                                       {Routing: sccp.OnSSN, HasPointCode: true, PointCode: 0xffffff, HasSSN: true, SSN: 8, Omit: sccp.PointCodePart},
}

func calling(address string) string {
	return "0701" + rc5 + class0 + " 0102" + address + " 0103" + atHLR + flow9 + data
}

func TestEveryFormOfAddress(t *testing.T) {
	for text, address := range fixedAddresses {
		m := aCLDT
		m.SCCP.Calling = address
		wantBothWays(t, calling(text), m)
	}
}

func TestTheAddressIndicatorSaysWhatSCCPGets(t *testing.T) {
	for indicators, want := range map[string]string{
		"00010007": "06 0b 0201 08 0a 21", "00010005": "04 0a 08 0a 21", "00010000": "03 08 0a 21", "00020000": "02 42 08", "00020002": "04 43 0201 08",
	} {
		m, err := read(wire(calling("0028" + indicators + " 8001000d 00000002 020a0000 21000000 80020008 00000102" + ssn8)))
		must(t, err)
		got, err := m.SCCP.Append(mtp3.ITU, nil)
		if tail := wire("0000" + want + " 03 010203")[8:]; err != nil || !bytes.HasSuffix(got, tail) || m.SCCP.Calling.Size(mtp3.ITU) != int(tail[0]) {
			t.Errorf("%s: got %x, %v; want it to end in %x", indicators, got, err, tail)
		}
	}
}

func TestWhatPeersLeaveOutOrAdd(t *testing.T) {
	for text, same := range map[string]string{
		"0701" + data + flow9 + " 0103" + atHLR + " 0102" + atMSC + class0 + rc5:       unitdata,
		unitdata + " 01140008 000000ff" + source:                                       unitdata,
		"0701" + rc5 + " 01150008 ffffff7c" + parties + flow9 + data:                   unitdata,
		"0701" + class0 + parties + data:                                               "0701" + class0 + parties + " 01160008 00000000" + data,
		calling("0018 00010004 80010010 00000002 040a0104 21cb0000"):                   calling("0018 00010004 8001000e 00000002 040a0000 21cb0000"),
		calling("0020 00010005 8001000f 00000004 05000104 99090100 80030008 00000006"): calling(atHLR),
		"0701 00060008 00000000" + class0 + parties + flow9 + data + rc5:               unitdata,
		calling("0010 00030000 80050007 686c7200"):                                     calling("0010 00030000 80050008 686c7200"),
		"0804" + toward + source + " 01060008 00000002":                                "0804" + toward + source + " 01060008 00000302",
		"0809" + toward: "0809" + toward + " 010a0008 00000000",
		"0204" + affected + ssn8 + " 01180008 00000008": "0204" + affected + ssn8 + " 01180008 00000007",
		"0901" + rc5 + " 010e000c" + keyOne:             "0901 010e0014" + keyOne + rc5,
	} {
		if m, err := read(wire(text)); err != nil || !bytes.Equal(m.Append(nil), wire(same)) {
			t.Errorf("%s: got %x, %v", text, m.Append(nil), err)
		}
	}
}

func TestDraft13(t *testing.T) {
	result := Registration{LocalID: 1, Context: 5, HasContext: true}
	wantBothWays(t, "0902 0014001c 00140008 00000001 00160008 00000000"+rc5, Message{Type: RegistrationResponse, Draft13: true, Registrations: []Registration{result}})
	wantBothWays(t, "0904 00150014 00150008 00000005 00170008 00000000",
		Message{Type: DeregistrationResponse, Draft13: true, Registrations: []Registration{{Context: 5, HasContext: true}}})
	wantBothWays(t, "0201 0012000c 00000001 00000002"+ssn8, Message{Type: DUNA, Draft13: true, Affected: []mtp3.Range{{PointCode: 1}, {PointCode: 2}}, SSN: 8, HasSSN: true})

	refused, again := result, result
	refused.Registered, again.Registered = KeyChangeRefused, m3ua.AlreadyRegistered
	const head = " 0014001c 00140008 00000001 00160008 000000"
	for want, results := range map[string][]Registration{"0000 000c0008 00000017": {refused}, "0902" + head + "05" + rc5 + head + "00" + rc5: {refused, again}} {
		m := Message{Type: RegistrationResponse, Draft13: true, Registrations: results}
		if got := m.Append(nil); !bytes.Equal(got, wire(want)) {
			t.Errorf("got %x, want %s", got, want)
		}
	}
}

var wrong = map[string]xua.ErrorCode{
	"0101": xua.UnsupportedMessageClass, "0703": xua.UnsupportedMessageType, "0800": xua.UnsupportedMessageType,
	"080c": xua.UnsupportedMessageType, "0207": xua.UnsupportedMessageType, "0905": xua.UnsupportedMessageType,

	"0701" + class0 + parties:                       xua.MissingParameter,
	"0701" + parties + data:                         xua.MissingParameter,
	"0701" + class0 + " 0103" + atHLR + data:        xua.MissingParameter,
	"0805" + toward:                                 xua.MissingParameter,
	"0809" + toward + " 01080008 0000000a":          xua.MissingParameter,
	unitdata + rc5:                                  xua.UnexpectedParameter,
	unitdata + data:                                 xua.UnexpectedParameter,
	unitdata + " 010d0008 00000001":                 xua.UnexpectedParameter,
	unitdata + " 01010005 01000000":                 xua.ParameterFieldError,
	unitdata + " 01010008 00000000":                 xua.InvalidParameterValue,
	unitdata + " 01010008 00000010":                 xua.InvalidParameterValue,
	unitdata + " 01140008 00000004":                 xua.InvalidParameterValue,
	unitdata + " 01170008 90000001":                 xua.InvalidParameterValue,
	"0701" + class2 + parties + data:                xua.InvalidParameterValue,
	"0802" + class0 + toward + source:               xua.InvalidParameterValue,
	"0804" + toward + source + " 01060008 00000202": xua.InvalidParameterValue,

	calling("0006 00010000"):                                                       xua.ParameterFieldError,
	calling("0008 00000000"):                                                       xua.InvalidParameterValue,
	calling("0008 00050000"):                                                       xua.InvalidParameterValue,
	calling("000a 00020001 80030000"):                                              xua.ParameterFieldError,
	calling("000c 00020001 80030000"):                                              xua.ParameterFieldError,
	calling("000c 00020001 80030008"):                                              xua.ParameterFieldError,
	calling("0010 00040000 80060008 c0000201"):                                     xua.ParameterFieldError,
	calling("0010 00020001 80070008 00000000"):                                     xua.UnexpectedParameter,
	calling("0018 00020001" + ssn8 + ssn8):                                         xua.UnexpectedParameter,
	calling("0014 00010004 8001000c 00000004 01000104"):                            xua.ParameterFieldError,
	calling("0014 00010004 8001000c 00000005 00000104"):                            xua.InvalidParameterValue,
	calling("0010 00030000 80050008 610a6200"):                                     xua.InvalidParameterValue,
	calling("0038 00010004 8001002d 00000004 41000104" + strings.Repeat("11", 36)): xua.InvalidParameterValue,

	"0201" + ssn8:                              xua.MissingParameter,
	"0205" + affected:                          xua.MissingParameter,
	"0205" + affected + ssn8:                   xua.UnexpectedParameter,
	"0201" + affected + " 80030005 08000000":   xua.ParameterFieldError,
	"0204" + affected + " 01180008 00000004":   xua.InvalidParameterValue,
	"0205 00120008 01000102 010c0008 00000003": xua.InvalidParameterValue,
	"0901 01090008 00000100":                   xua.MissingParameter,
	"0901 010e000c" + rc5:                      xua.MissingParameter,
	"0901 010e0008 00180008":                   xua.ParameterFieldError,
	"0902 0014000c" + keyOne:                   xua.MissingParameter,
	"0903":                                     xua.MissingParameter,
}

func TestWrongMessages(t *testing.T) {
	for text, want := range wrong {
		if _, err := read(wire(text)); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", text, err, want)
		}
	}
}

func TestAKeyAtFaultIsRefusedAlone(t *testing.T) {
	for fields, want := range map[string]RegistrationStatus{
		ssn8: UnsupportedKeyField, keyOne: InvalidKey, "000b0008 00000004": InvalidMode, "010d0005 01000000": InvalidAppearance,
		"01030008 00090000":                       InvalidAddress,
		"0111001c 0103" + atMSC:                   InvalidKey,
		"01110034 0102" + atMSC + " 0103" + atMSC: InvalidKey,
		"01110034 0102" + atMSC + " 0102" + atMSC: UnsupportedKeyField,
	} {
		key := wire("0000" + keyOne + fields)[xua.HeaderSize:]
		m, err := read(xua.Begin(nil, xua.Kind(RegistrationRequest)).Bytes(tagRoutingKey, key).Bytes(tagRoutingKey, key[:8]).End())
		if err != nil || len(m.Registrations) != 2 || m.Registrations[0].Registered != want || m.Registrations[1].Registered != Registered {
			t.Errorf("%s: got %+v, %v; want %v", fields, m.Registrations, err, want)
		}
	}
}

func TestAnErrorRepeatsWhatItIsAbout(t *testing.T) {
	const audit = "0203" + rc5 + affected + ssn8
	for code, want := range map[xua.ErrorCode]string{
		xua.InvalidRoutingContext: "19" + rc5, xua.SubsystemStatusUnknown: "1b" + rc5 + affected + ssn8, xua.ProtocolError: "07",
	} {
		if got := AppendError(nil, code, wire(audit)); !bytes.Equal(got, wire("0000 000c0008 000000"+want+" 00070024"+hex.EncodeToString(wire(audit)))) {
			t.Errorf("%v: got %x", code, got)
		}
	}
}

func TestLabels(t *testing.T) {
	tid, drn, err := Labels(wire("0401 01100008 1f1c000a 010f0008 0f00ffff"))
	if err != nil || *tid != (Label{31, 28, 10}) || *drn != (Label{15, 0, 0xffff}) {
		t.Fatalf("got %v and %v, %v", tid, drn, err)
	}
	if !tid.Matches(0xa1234567) || tid.Matches(0xbaaaaaaa) || !drn.Matches(0x12ffff) || drn.Matches(0xfffffe) {
		t.Error("a label matches by other bits than its own")
	}
	for _, label := range []string{"01100008 201f0000", "010f0008 18170000", "01100008 00010000", "01100008 10000000", "01100008 01000004"} {
		if _, _, err := Labels(wire("0401" + label)); !errors.Is(err, xua.InvalidLoadsharingLabel) {
			t.Errorf("%s: got %v", label, err)
		}
	}
}

func TestTrafficAllocatesNothing(t *testing.T) {
	out := make([]byte, 0, 256)
	for text, m := range fixed {
		if in := wire(text); m.Type.layout() != nil {
			if n := testing.AllocsPerRun(10, func() { m, _ := read(in); out = m.Append(out[:0]) }); n != 0 {
				t.Errorf("%s: %v allocations", text, n)
			}
		}
	}
}

func TestTheLongestDataFits(t *testing.T) {
	a := sccp.Address{HasPointCode: true, HasSSN: true, IP: netip.IPv6Loopback(), Host: strings.Repeat("a", maxHost),
		Title: sccp.Title{Form: sccp.Full, Digits: digits(strings.Repeat("1", sccp.MaxDigits))}}
	m := Message{Type: CORE, HasContext: true, HasPriority: true,
		SCCP: sccp.Message{Class: 3, Called: a, Calling: a, HasCalling: true, Hops: 1, HasImportance: true, Data: make([]byte, MaxData)}}
	if got, err := read(m.Append(nil)); err != nil || len(got.SCCP.Data) != MaxData || got.SCCP.Calling != a {
		t.Errorf("got %d octets, %v", len(got.SCCP.Data), err)
	}
}

// FuzzParse wants an answer to what is refused, and what is taken to keep its addresses and data and settle on one form.
func FuzzParse(f *testing.F) {
	for text := range fixed {
		f.Add(wire(text))
	}
	for text := range fixedAddresses {
		f.Add(wire(calling(text)))
	}
	for text := range wrong {
		f.Add(wire(text))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		m, err := read(b)
		if err != nil {
			if answer := AppendError(nil, xua.CodeOf(err), b); answer != nil {
				if _, err := xua.Parse(answer); err != nil {
					t.Fatalf("the answer %x: %v", answer, err)
				}
			}
			return
		}
		for _, r := range m.Registrations {
			if m.Type == RegistrationRequest && r.Registered != Registered {
				return
			}
		}
		first := m.Append(nil)
		again, err := read(first)
		if s, was := &again.SCCP, &m.SCCP; err != nil || !bytes.Equal(again.Append(nil), first) ||
			s.Type != was.Type || s.Called != was.Called || s.Calling != was.Calling || !bytes.Equal(s.Data, was.Data) {
			t.Fatalf("%+v became %+v, %v", m, again, err)
		}
	})
}

func BenchmarkCLDT(b *testing.B) {
	in, out := xua.Message(wire(unitdata)), make([]byte, 0, 256)
	var m Message
	for b.Loop() {
		_ = Parse(in, &m)
		out = m.Append(out[:0])
	}
}
