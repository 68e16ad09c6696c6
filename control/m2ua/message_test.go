package m2ua

import (
	"bytes"
	"encoding/hex"
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/spangate/spangate/control/xua"
)

// The octets are written from the figures of RFC 3331 §3.
var wireForms = map[string]Message{
	"01000602 00000014 00030009 6c696e6b 31000000":                                     {Type: EstablishRequest, InterfaceText: []byte("link1")},
	"01000a01 00000024 0309001c 030a0008 00000007 030b0008 00000102 030c0008 00000304": {Type: RegistrationRequest, Registrations: []Registration{{LocalID: 7, SDT: 0x102, SDL: 0x304}}},
	"01000a02 00000024 030d001c 030a0008 00000007 030e0008 00000005 00010008 00000000": {Type: RegistrationResponse, Registrations: []Registration{{LocalID: 7, Registered: RegistrationDenied}}},
	"01000a03 00000018 00010008 00000001 00030005 61000000":                            {Type: DeregistrationRequest, Registrations: []Registration{{Interface: 1}, {InterfaceText: []byte("a")}}},
	"01000a04 0000001c 030f0014 00010008 00000001 03100008 00000004":                   {Type: DeregistrationResponse, Registrations: []Registration{{Interface: 1, Deregistered: NotRegistered}}},
	"01000601 00000018 00010008 01020304 03000007 85010200":                            {Type: Data, Interface: 0x01020304, Data: []byte{0x85, 1, 2}},
	"01000601 00000020 00010008 00000001 03000007 85010200 00130008 00000000":          {Type: Data, Interface: 1, Data: []byte{0x85, 1, 2}, WantsAck: true},
	"0100060f 00000018 00010008 00000001 00130008 00000009":                            {Type: DataAck, Interface: 1, CorrelationID: 9},
	"01000602 00000010 00010008 00000001":                                              {Type: EstablishRequest, Interface: 1},
	"01000606 00000010 00010008 00000001":                                              {Type: ReleaseIndication, Interface: 1},
	"01000607 00000018 00010008 00000001 03020008 00000002":                            {Type: StateRequest, Interface: 1, State: EmergencySet},
	"01000608 00000018 00010008 00000001 03020008 0000000a":                            {Type: StateConfirm, Interface: 1, State: CongestionDiscard},
	"01000609 00000018 00010008 00000001 03030008 00000002":                            {Type: StateIndication, Interface: 1, Event: RPOExit},
	"0100060a 00000018 00010008 00000001 03060008 00000001":                            {Type: RetrievalRequest, Interface: 1, Action: RetrieveBSN},
	"0100060b 00000020 00010008 00000001 03060008 00000002 03080008 00000001":          {Type: RetrievalConfirm, Interface: 1, Action: RetrieveMessages, Result: Failure},

	"01000601 0000001c 00010008 00000001 03010009 84850102 03000000":          {Type: Data, Interface: 1, Data: []byte{0x85, 1, 2, 3}, TTC: true, Priority: 2},
	"0100060e 00000020 00010008 00000001 03040008 00000003 03050008 00000001": {Type: CongestionIndication, Interface: 1, Congestion: 3, Discard: 1},
	"0100060a 00000020 00010008 00000001 03060008 00000002 03070008 00000000": {Type: RetrievalRequest, Interface: 1, Action: RetrieveMessages, HasSequence: true},
	"0100060b 00000028 00010008 00000001 03060008 00000001 03080008 00000000 03070008 00000ffe": {
		Type: RetrievalConfirm, Interface: 1, Action: RetrieveBSN, Sequence: 4094, HasSequence: true},
	"0100060c 00000018 00010008 00000001 03000007 85010200": {Type: RetrievalIndication, Interface: 1, Data: []byte{0x85, 1, 2}},
	"0100060c 00000018 00010008 00000001 03010008 c3850102": {Type: RetrievalIndication, Interface: 1, Data: []byte{0x85, 1, 2}, TTC: true, Priority: 3},
	"0100060d 00000010 00010008 00000001":                   {Type: RetrievalCompleteIndication, Interface: 1},
	"0100060d 00000018 00010008 00000001 03000007 85010200": {Type: RetrievalCompleteIndication, Interface: 1, Data: []byte{0x85, 1, 2}},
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
		if allocs := testing.AllocsPerRun(10, func() { _, _ = parse(want.Append(room)) }); allocs != 0 && want.Registrations == nil {
			t.Errorf("%s: %v allocations", text, allocs)
		}
	}
}

func TestWrongMessages(t *testing.T) {
	for text, want := range map[string]xua.ErrorCode{
		"01000501 00000008":          xua.UnsupportedMessageClass,
		"01000600 00000008":          xua.UnsupportedMessageType,
		"01000610 00000008":          xua.UnsupportedMessageType,
		"01000602 00000008":          xua.MissingParameter,
		"01000602 0000000c 00030004": xua.ParameterFieldError,
		"01000602 00000018 00010008 00000001 03020008 00000000": xua.UnexpectedParameter,
		"01000a05 00000008":                                     xua.UnsupportedMessageType,
		"01000a01 00000008":                                     xua.MissingParameter,
		"01000a01 00000010 00010008 00000001":                   xua.UnexpectedParameter,
		"01000a01 00000014 0309000c 030a0009 00000001":          xua.ParameterFieldError,
		"01000602 00000010 00010006 00010000":                   xua.ParameterFieldError,
		"01000601 00000010 00010008 00000001":                   xua.MissingParameter,
		"01000607 00000018 00010008 00000001 03020008 0000000b": xua.InvalidParameterValue,

		"01000601 00000014 00010008 00000001 03010004":                            xua.ParameterFieldError,
		"0100060c 00000010 00010008 00000001":                                     xua.MissingParameter,
		"0100060e 00000018 00010008 00000001 03040008 00000004":                   xua.InvalidParameterValue,
		"0100060e 00000020 00010008 00000001 03040008 00000001 03050008 00000100": xua.InvalidParameterValue,
		"0100060a 00000020 00010008 00000001 03060008 00000002 03070005 01000000": xua.ParameterFieldError,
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
		if m, err := parse(b); err == nil && m.Type != RegistrationRequest { // whose malformed keys are not kept
			if again, err := parse(m.Append(nil)); err != nil || !reflect.DeepEqual(m, again) {
				t.Fatalf("%+v came back as %+v, %v", m, again, err)
			}
		}
	})
}

var benchmarkData = Message{Type: Data, Interface: 1, Data: make([]byte, 76)} // 96 octets on the wire

func BenchmarkAppend(b *testing.B) {
	for room := make([]byte, 0, 96); b.Loop(); {
		benchmarkData.Append(room)
	}
}

func BenchmarkParse(b *testing.B) {
	for wire := benchmarkData.Append(nil); b.Loop(); {
		if _, err := parse(wire); err != nil {
			b.Fatal(err)
		}
	}
}
