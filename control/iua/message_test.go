package iua

import (
	"bytes"
	"encoding/hex"
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/spangate/spangate/control/xua"
	"github.com/spangate/spangate/lapd"
)

// The octets are written from the figures of RFC 4233 §3.
var wireForms = map[string]Message{
	"01000505 0000001c 00030009 7062782d 31000000 00050008 00010000":          {Type: EstablishRequest, InterfaceText: []byte("pbx-1")},
	"01000501 00000020 00010008 01020304 00050008 00810000 000e0006 08020000": {Type: DataRequest, Interface: 0x01020304, DLCI: lapd.DLCI{TEI: 64}, Data: []byte{8, 2}},
	"01000504 00000020 00010008 00000001 00050008 fcff0000 000e0005 0f000000": {Type: UnitDataIndication, Interface: 1, DLCI: lapd.DLCI{SAPI: 63, TEI: 127}, Data: []byte{15}},
	"01000507 00000018 00010008 00000001 00050008 00010000":                   {Type: EstablishIndication, Interface: 1},
	"01000508 00000020 00010008 00000001 00050008 00010000 000f0008 00000002": {Type: ReleaseRequest, Interface: 1, Reason: ReleaseDM},
	"0100050a 00000020 00010008 00000001 00050008 00010000 000f0008 00000001": {Type: ReleaseIndication, Interface: 1, Reason: ReleasePhysical},
	"01000502 00000020 00010008 00000001 00050008 40030000 000e0008 10001700": {Type: DataIndication, Interface: 1, DLCI: lapd.DLCI{SAPI: 16, TEI: 1}, Data: []byte{0x10, 0, 0x17, 0}},
	"01000503 00000020 00010008 00000001 00050008 00ff0000 000e0007 08000500": {Type: UnitDataRequest, Interface: 1, DLCI: lapd.DLCI{TEI: 127}, Data: []byte{8, 0, 5}},
	"01000505 00000018 00010008 00000001 00050008 00010000":                   {Type: EstablishRequest, Interface: 1},
	"01000506 00000018 00010008 00000001 00050008 00010000":                   {Type: EstablishConfirm, Interface: 1},
	"01000509 00000018 00010008 00000001 00050008 00010000":                   {Type: ReleaseConfirm, Interface: 1},
	"01000508 00000020 00010008 00000001 00050008 00010000 000f0008 00000000": {Type: ReleaseRequest, Interface: 1, Reason: ReleaseManagement},
	"0100050a 00000020 00010008 00000001 00050008 00010000 000f0008 00000003": {Type: ReleaseIndication, Interface: 1, Reason: ReleaseOther},
	"01000002 00000018 00010008 00000001 00050008 00810000":                   {Type: TEIStatusRequest, Interface: 1, DLCI: lapd.DLCI{TEI: 64}},
	"01000003 00000020 00010008 00000001 00050008 00810000 00100008 00000001": {Type: TEIStatusConfirm, Interface: 1, DLCI: lapd.DLCI{TEI: 64}, Status: Unassigned},
	"01000004 00000020 00010008 00000001 00050008 00fd0000 00100008 00000000": {Type: TEIStatusIndication, Interface: 1, DLCI: lapd.DLCI{TEI: 126}, Status: Assigned},
	"01000008 00000018 00010008 00000001 00050008 00010000":                   {Type: TEIQueryRequest, Interface: 1},
}

func octets(text string) []byte {
	b, _ := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	return b
}

func parse(b []byte) (Message, error) {
	raw, err := xua.Parse(b)
	if err != nil {
		return Message{}, err
	}
	return Parse(raw)
}

func TestWireForms(t *testing.T) {
	for text, want := range wireForms {
		wire, room := octets(text), make([]byte, 0, 64)
		if got, err := parse(wire); err != nil || !reflect.DeepEqual(got, want) || !bytes.Equal(want.Append(nil), wire) {
			t.Errorf("%s reads as %+v, %v, and %+v is built as %x", text, got, err, want, want.Append(nil))
		}
		if allocs := testing.AllocsPerRun(10, func() { _, _ = parse(want.Append(room)) }); allocs != 0 {
			t.Errorf("%s: %v allocations", text, allocs)
		}
	}
}

func TestWrongMessages(t *testing.T) {
	for text, want := range map[string]xua.ErrorCode{
		"01000601 00000008": xua.UnsupportedMessageClass,
		"0100050b 00000008": xua.UnsupportedMessageType,
		"01000006 00000008": xua.UnsupportedMessageType,
		"01000008 00000008": xua.MissingParameter,
		"01000003 00000018 00010008 00000001 00050008 00010000":                   xua.MissingParameter,
		"01000004 00000020 00010008 00000001 00050008 00010000 00100008 00000002": xua.InvalidParameterValue,
		"01000505 00000010 00010008 00000001":                                     xua.MissingParameter,
		"01000508 00000018 00010008 00000001 00050008 00010000":                   xua.MissingParameter,
		"01000508 00000020 00010008 00000001 00050008 00010000 000f0008 00000004": xua.InvalidParameterValue,
	} {
		if _, err := parse(octets(text)); !errors.Is(err, want) {
			t.Errorf("%s: %v, want %v", text, err, want)
		}
	}
}

func TestTEIQueryHasTwoNumbersAndNoDLCI(t *testing.T) {
	for _, text := range []string{"01000005 00000018 00010008 00000007 00050008 fcff0000", "01000008 00000010 00010008 00000007"} {
		if got, err := parse(octets(text)); err != nil || !reflect.DeepEqual(got, Message{Type: TEIQueryRequest, Interface: 7}) {
			t.Errorf("%s reads as %+v, %v", text, got, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for text := range wireForms {
		f.Add(octets(text))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		if m, err := parse(b); err == nil {
			if again, err := parse(m.Append(nil)); err != nil || !reflect.DeepEqual(m, again) {
				t.Fatalf("%+v came back as %+v, %v", m, again, err)
			}
		}
	})
}
