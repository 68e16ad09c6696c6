package m3ua

import (
	"bytes"
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/spangate/spangate/control/internal/xuatest"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/xua"
)

var wire, must = xuatest.Wire, xuatest.Must

func read(b []byte) (Message, error) {
	raw, err := xua.Parse(b)
	if err != nil {
		return Message{}, err
	}
	return Parse(raw)
}

const (
	isup     = " 02100013 00000001 00003fff 0502010f 0e001000"
	affected = " 00120008 00000102"
	keyOne   = " 020a0008 00000001"
)

var (
	anMSU = mtp3.MSU{OPC: 1, DPC: 0x3fff, SI: mtp3.ISUP, NI: mtp3.National, Priority: 1, SLS: 15, Data: []byte{0x0e, 0, 0x10}}
	one   = []mtp3.Range{{PointCode: 0x102}}
)

// fixed is laid out from the figures of RFC 4666 §3.3 to §3.6, and RFC 3332's Circuit Range.
var fixed = map[string]Message{
	"0101" + isup:                   {Type: Data, MSU: anMSU},
	"0101 00060008 00000000" + isup: {Type: Data, MSU: anMSU, HasContext: true},
	"0101 02000008 00000009 00060008 00000007" + isup + " 00130008 01020304": {Type: Data, MSU: anMSU, Appearance: 9, HasAppearance: true,
		Context: 7, HasContext: true, CorrelationID: 0x01020304, HasCorrelationID: true},
	"0201" + affected:                   {Type: DUNA, Affected: one},
	"0202 00060008 00000000" + affected: {Type: DAVA, Affected: one, Contexts: []RoutingContext{0}},
	"0203 02000008 00000002 0006000c 00000001 00000002 0012000c 08010200 00000003 00040006 68690000": {Type: DAUD, Appearance: 2, HasAppearance: true,
		Contexts: []RoutingContext{1, 2}, Affected: []mtp3.Range{{PointCode: 0x10200, Mask: 8}, {PointCode: 3}}, Info: "hi"},
	"0204" + affected: {Type: SCON, Affected: one},
	"0204" + affected + " 02060008 00000005 02050008 00000002": {Type: SCON, Affected: one, Concerned: 5, HasConcerned: true, Level: 2, HasLevel: true},
	"0205" + affected + " 02040008 00010005":                   {Type: DUPU, Affected: one, Cause: mtp3.Unequipped, User: mtp3.ISUP},
	"0206" + affected:                                          {Type: DRST, Affected: one},
	"0901 02070014" + keyOne + " 020b0008 00000002":            {Type: RegistrationRequest, Registrations: []Registration{{LocalID: 1, DPC: mtp3.Range{PointCode: 2}}}},
	"0901 02070048" + keyOne + " 00060008 00000004 000b0008 00000002 020b0008 00000002 02000008 00000003 020c0006 03050000 020e0008 03000008" +
		" 020f000c 00000008 0001001f": {Type: RegistrationRequest, Registrations: []Registration{{LocalID: 1, Context: 4, HasContext: true, Mode: xua.Loadshare,
		DPC: mtp3.Range{PointCode: 2}, Appearance: 3, HasAppearance: true, SI: []mtp3.ServiceIndicator{3, 5}, OPC: []mtp3.Range{{PointCode: 8, Mask: 3}},
		Circuits: []Circuits{{OPC: mtp3.Range{PointCode: 8}, First: 1, Last: 31}}}}},
	"0902 0208001c" + keyOne + " 02120008 0000000c 00060008 00000009": {Type: RegistrationResponse,
		Registrations: []Registration{{LocalID: 1, Registered: AlreadyRegistered, Context: 9, HasContext: true}}},
	"0903 00060008 00000009": {Type: DeregistrationRequest, Contexts: []RoutingContext{9}, Registrations: []Registration{{Context: 9, HasContext: true}}},
	"0904 02090014 00060008 00000009 02130008 00000005": {Type: DeregistrationResponse,
		Registrations: []Registration{{Deregistered: StillActive, Context: 9, HasContext: true}}},
}

func TestFixedBytes(t *testing.T) {
	for text, want := range fixed {
		if got, err := read(wire(text)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s\nis read as %+v, %v\nwant %+v", text, got, err, want)
		}
		if got := want.Append([]byte{0xff})[1:]; !bytes.Equal(got, wire(text)) {
			t.Errorf("%s is written as %x", text, got)
		}
	}
}

func TestAnEmptyListOfContextsIsNotSent(t *testing.T) {
	m := Message{Type: DUNA, Affected: one, Contexts: []RoutingContext{}}
	if got := m.Append(nil); !bytes.Equal(got, wire("0201"+affected)) {
		t.Errorf("got %x", got)
	}
}

var wrong = map[string]xua.ErrorCode{
	"0102":                                   xua.UnsupportedMessageType,
	"0207":                                   xua.UnsupportedMessageType,
	"0905":                                   xua.UnsupportedMessageType,
	"0601":                                   xua.UnsupportedMessageClass,
	"0101":                                   xua.MissingParameter,
	"0101 0210000c 00000001 00000002":        xua.ParameterFieldError,
	"0101 00060004" + isup:                   xua.ParameterFieldError,
	"0101 0006000c 00000001 00000002" + isup: xua.ParameterFieldError,
	"0101" + isup + isup:                     xua.UnexpectedParameter,
	"0101" + isup + affected:                 xua.UnexpectedParameter,
	"0201":                                   xua.MissingParameter,
	"0201 00120004":                          xua.ParameterFieldError,
	"0201 00060004" + affected:               xua.ParameterFieldError,
	"0201" + affected + affected:             xua.UnexpectedParameter,
	"0201" + affected + " 02050008 00000001": xua.UnexpectedParameter,
	"0204" + affected + " 02050008 00000004": xua.InvalidParameterValue,
	"0205" + affected:                        xua.MissingParameter,
	"0205" + affected + " 02040008 00010105": xua.InvalidParameterValue,
	"0205 00120008 01000102 02040008 00010005": xua.InvalidParameterValue,
	"0901":                            xua.MissingParameter,
	"0901 0207000c 020b0008 00000002": xua.MissingParameter,
	"0901 0207000c 020a0010 00000001": xua.ParameterFieldError,
	"0902 0208000c" + keyOne:          xua.MissingParameter,
	"0903":                            xua.MissingParameter,
	"0901" + strings.Repeat(" 0207000c"+keyOne, MaxRegistrations+1): xua.InvalidParameterValue,
}

func TestWrongMessages(t *testing.T) {
	for text, want := range wrong {
		if _, err := read(wire(text)); !errors.Is(err, want) {
			t.Errorf("%.80s: got %v, want %v", text, err, want)
		}
	}
}

func TestAFaultyKeyIsRefusedAlone(t *testing.T) {
	const dpc = " 020b0008 00000002"
	for fields, want := range map[string]RegistrationStatus{
		"":                                  InvalidKey,
		"020b0006 00020000":                 InvalidDPC,
		dpc + dpc:                           UnsupportedKeyField,
		dpc + " 020d0005 08000000":          UnsupportedKeyField,
		dpc + " 000b0008 00000004":          InvalidMode,
		dpc + " 02000004":                   InvalidAppearance,
		dpc + " 020c0005 10000000":          InvalidKey,
		dpc + " 020c0004":                   InvalidKey,
		dpc + " 020e0004":                   InvalidKey,
		dpc + " 020f0008 00000001":          InvalidKey,
		dpc + " 020f000c 00000001 00020001": InvalidKey,
		dpc + " 020c0008 05000000":          Registered, // the padding is counted in the length
	} {
		m, err := read(xua.Begin(nil, xua.Kind(RegistrationRequest)).Bytes(tagRoutingKey, wire("0000" + keyOne + fields)[8:]).End())
		if err != nil || m.Registrations[0].Registered != want || want == Registered && len(m.Registrations[0].SI) != 1 {
			t.Errorf("%s: got %+v, %v; want %v", fields, m.Registrations, err, want)
		}
	}
}

func TestAnErrorRepeatsWhatWasInvalid(t *testing.T) {
	const audit, quoted = "0203 02000008 00000002 00060008 00000007" + affected, " 00070024 01000203 00000020 02000008 00000002 00060008 00000007" + affected
	for code, want := range map[xua.ErrorCode]string{
		xua.InvalidRoutingContext:    "0000 000c0008 00000019 00060008 00000007",
		xua.InvalidNetworkAppearance: "0000 000c0008 00000015 02000008 00000002",
		xua.DestinationStatusUnknown: "0000 000c0008 00000014 00060008 00000007" + affected + " 02000008 00000002",
		xua.ProtocolError:            "0000 000c0008 00000007",
	} {
		if got := AppendError(nil, code, wire(audit)); !bytes.Equal(got, wire(want+quoted)) {
			t.Errorf("%v: got %x", code, got)
		}
	}
	if got := AppendError(nil, xua.UnexpectedMessage, wire("0000 000c0008 00000007")); got != nil {
		t.Errorf("an Error is answered with %x", got)
	}
}

func TestDataAllocatesNothing(t *testing.T) {
	in, out := wire("0101 02000008 00000009 00060008 00000007"+isup), make([]byte, 0, 64)
	n := testing.AllocsPerRun(100, func() {
		m, _ := read(in)
		out = m.Append(out[:0])
	})
	if n != 0 || !bytes.Equal(in, out) {
		t.Errorf("%v allocations, and %x became %x", n, in, out)
	}
}

func TestTheLongestDataFits(t *testing.T) {
	m := Message{Type: Data, HasContext: true, HasAppearance: true, HasCorrelationID: true, MSU: mtp3.MSU{Data: make([]byte, MaxData)}}
	if got, err := read(m.Append(nil)); err != nil || len(got.MSU.Data) != MaxData {
		t.Errorf("got %d octets, %v", len(got.MSU.Data), err)
	}
}

func FuzzParse(f *testing.F) {
	for text := range fixed {
		f.Add(wire(text))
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
		if again, err := read(m.Append(nil)); err != nil || !reflect.DeepEqual(again, m) {
			t.Fatalf("%+v became %+v, %v", m, again, err)
		}
	})
}
