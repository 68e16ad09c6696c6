package m2pa

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/google/gopacket/pcapgo"

	"github.com/spangate/spangate/control/mtp3"
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

var wireForms = map[string]message{
	"01000b02 00000014 00ffffff 00ffffff 00000001":   {status: alignment, bsn: lastSequence, fsn: lastSequence},
	"01000b02 00000014 00000001 00000002 00000002":   {status: provingNormal, bsn: 1, fsn: 2},
	"01000b02 00000014 00000000 00000000 00000003":   {status: provingEmergency},
	"01000b02 00000014 00000000 00000000 00000004":   {status: ready},
	"01000b02 00000014 00000000 00000000 00000005":   {status: processorOutage},
	"01000b02 00000014 00000000 00000000 00000006":   {status: processorRecovered},
	"01000b02 00000014 00000000 00000000 00000007":   {status: busy},
	"01000b02 00000014 00000000 00000000 00000008":   {status: busyEnded},
	"01000b02 00000014 00000000 00000000 00000009":   {status: outOfService},
	"01000b01 00000010 00010203 00040506":            {bsn: 0x010203, fsn: 0x040506},
	"01000b01 00000013 00000007 00000008 00 8501":    {bsn: 7, fsn: 8, msu: []byte{0x85, 1}},
	"01000b01 00000015 00000007 00000008 8085010203": {bsn: 7, fsn: 8, priority: 2, msu: []byte{0x85, 1, 2, 3}},
}

func TestM2PAWireForms(t *testing.T) {
	for text, want := range wireForms {
		if got, err := parse(unhex(text)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s reads as %+v, %v", text, got, err)
		}
		if got := want.append([]byte{0xee}); !bytes.Equal(got[1:], unhex(text)) {
			t.Errorf("%+v is written as %x, want %s", want, got[1:], text)
		}
	}
}

func TestSpareBitsAndFillerAreIgnored(t *testing.T) {
	for text, want := range map[string]message{
		"01ff0b02 00000017 ff000001 ff000002 00000002 aabbcc": {status: provingNormal, bsn: 1, fsn: 2},
		"01000b01 00000012 00000000 00000000 7f85":            {priority: 1, msu: []byte{0x85}},
		"01000b01 00000011 00000001 00000000 00":              {bsn: 1},
	} {
		if got, err := parse(unhex(text)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s reads as %+v, %v", text, got, err)
		}
	}
}

func TestWrongM2PAMessages(t *testing.T) {
	for text, want := range map[string]error{
		"":                                             errLength,
		"01000301 00000008":                            errKind,
		"01000b03 00000010 00000000 00000000":          errKind,
		"01000b01 0000000c 00000000":                   errLength,
		"01000b01 00000011 00000000 00000000":          errLength,
		"01000b02 00000010 00000000 00000000":          errLength,
		"01000b02 00000014 00000000 00000000 00000000": errStatus,
		"01000b02 00000014 00000000 00000000 0000000a": errStatus,
		"02000b02 00000014 00000000 00000000 00000001": errVersion,
	} {
		if _, err := parse(unhex(text)); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", text, err, want)
		}
	}
}

// The capture is from Wireshark's collection of samples. What is wanted is what tshark reads in it.
func TestTheJapaneseCapture(t *testing.T) {
	dir := os.Getenv("SPANGATE_CAPTURES")
	if dir == "" {
		t.Skip("set SPANGATE_CAPTURES to a folder that has japan_tcap_over_m2pa.pcap")
	}
	file, err := os.ReadFile(dir + "/japan_tcap_over_m2pa.pcap")
	if err != nil {
		t.Fatal(err)
	}
	r, err := pcapgo.NewReader(bytes.NewReader(file))
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for frame, _, err := r.ReadPacketData(); err == nil; frame, _, err = r.ReadPacketData() {
		chunk := frame[14+20+12:]
		for chunk[0] != 0 { // a SACK before the DATA
			chunk = chunk[chunk[3]:]
		}
		raw := chunk[16 : int(chunk[2])<<8|int(chunk[3])]
		m, err := parse(raw)
		if err != nil || !bytes.Equal(m.append(nil), raw) {
			t.Fatalf("%x reads as %+v, %v", raw, m, err)
		}
		msu, _ := mtp3.Japan.Parse(m.msu)
		got = append(got, fmt.Sprint(m.bsn, m.fsn, msu.OPC, msu.DPC))
	}
	if want := []string{"7 8 3003 2730", "8 7 0 0", "8 8 2730 3003", "8 8 0 0", "8 9 3003 2730", "9 8 0 0"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func FuzzM2PAMessage(f *testing.F) {
	for text := range wireForms {
		f.Add(unhex(text))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		m, err := parse(b)
		if again, _ := parse(m.append(nil)); err == nil && !reflect.DeepEqual(again, m) {
			t.Fatalf("%+v became %+v", m, again)
		}
	})
}
