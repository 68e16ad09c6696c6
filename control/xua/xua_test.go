package xua

import (
	"bytes"
	"encoding/hex"
	"errors"
	"strings"
	"testing"
)

func unhex(t testing.TB, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestPaddingIsNotCountedInAParameter(t *testing.T) {
	for text, wire := range map[string]string{
		"12345678":    "01000301 0000001c 0004000c 3132333435363738 00110008 0000002a",
		"123456789":   "01000301 00000020 0004000d 3132333435363738 39000000 00110008 0000002a",
		"123456789a":  "01000301 00000020 0004000e 3132333435363738 39610000 00110008 0000002a",
		"123456789ab": "01000301 00000020 0004000f 3132333435363738 39616200 00110008 0000002a",
	} {
		got := Begin([]byte("xx"), ASPUp).Bytes(TagInfoString, []byte(text)).Uint32(TagASPIdentifier, 42).End()
		if !bytes.Equal(got[2:], unhex(t, wire)) {
			t.Errorf("built %x, want %s", got[2:], wire)
		}
		m, err := Parse(unhex(t, wire))
		if err != nil {
			t.Fatal(err)
		}
		info, _ := m.Bytes(TagInfoString)
		if id, err := m.Uint32(TagASPIdentifier); m.Kind() != ASPUp || string(info) != text || id != 42 || err != nil {
			t.Errorf("%s reads as %q and %d, %v", wire, info, id, err)
		}
	}
}

func TestParse(t *testing.T) {
	for wire, want := range map[string]error{
		"01ff0301 00000008":                   nil, // the spare octet is ignored
		"01000301 0000000d 00040005 41":       nil,
		"01000301 0000000d 00040005 41000000": nil,
		"01000301 0000000c 00040004":          nil,
		"010003":                              ProtocolError,
		"02000301 00000008":                   InvalidVersion,
		"01000301 00000007":                   ProtocolError,
		"01000301 00010001":                   ProtocolError,
		"01000301 ffffffff":                   ProtocolError,
		"01000301 0000000c":                   ProtocolError,
		"01000301 00000008 00040004":          ProtocolError,
		"01000301 0000000a 0004":              ParameterFieldError,
		"01000301 0000000c 00040000":          ParameterFieldError,
		"01000301 0000000c 00040005":          ParameterFieldError,
	} {
		if _, err := Parse(unhex(t, wire)); !errors.Is(err, want) {
			t.Errorf("%s: %v, want %v", wire, err, want)
		}
	}
}

func TestNothingAllocates(t *testing.T) {
	room, bad := make([]byte, 0, 64), unhex(t, "02000301 00000008")
	allocs := testing.AllocsPerRun(100, func() {
		m, _ := Parse(Begin(room, Beat).Bytes(TagHeartbeatData, bad[:5]).Uint32(TagInterfaceID, 7).End())
		if id, _, _ := m.Interface(); id != 7 {
			t.Fatal(id)
		}
		if _, err := Parse(bad); err == nil {
			t.Fatal("no error")
		}
	})
	if allocs != 0 {
		t.Errorf("%v allocations", allocs)
	}
}

// FuzzParse checks that what parses can be rebuilt with the same parameters.
func FuzzParse(f *testing.F) {
	f.Add(unhex(f, "01000303 00000015 00010008 00000001 00090005 41"))
	f.Fuzz(func(t *testing.T, b []byte) {
		m, err := Parse(b)
		if err != nil {
			return
		}
		ack := AppendBeatAck(nil, m)
		again, err := Parse(ack)
		if err != nil || len(ack) != padded(len(m)) || !bytes.Equal(AppendBeatAck(nil, again), ack) {
			t.Fatalf("%x was rebuilt as %x: %v", b, ack, err)
		}
	})
}
