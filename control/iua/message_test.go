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
	"01000501 00000020 00010008 01020304 00050008 00810000 000e0006 08020000": {Type: DataRequest, Interface: 0x01020304, DLCI: lapd.DLCI{TEI: 64}, Data: []byte{8, 2}},
	"01000504 00000020 00010008 00000001 00050008 fcff0000 000e0005 0f000000": {Type: UnitDataIndication, Interface: 1, DLCI: lapd.DLCI{SAPI: 63, TEI: 127}, Data: []byte{15}},
	"01000507 00000018 00010008 00000001 00050008 00010000":                   {Type: EstablishIndication, Interface: 1},
	"01000508 00000020 00010008 00000001 00050008 00010000 000f0008 00000002": {Type: ReleaseRequest, Interface: 1, Reason: ReleaseDM},
	"0100050a 00000020 00010008 00000001 00050008 00010000 000f0008 00000001": {Type: ReleaseIndication, Interface: 1, Reason: ReleasePhysical},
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
		"01000601 00000008":                                                       xua.UnsupportedMessageClass,
		"0100050b 00000008":                                                       xua.UnsupportedMessageType,
		"01000505 00000010 00010008 00000001":                                     xua.MissingParameter,
		"01000508 00000018 00010008 00000001 00050008 00010000":                   xua.MissingParameter,
		"01000508 00000020 00010008 00000001 00050008 00010000 000f0008 00000004": xua.InvalidParameterValue,
	} {
		if _, err := parse(octets(text)); !errors.Is(err, want) {
			t.Errorf("%s: %v, want %v", text, err, want)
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
