package mtp3

import (
	"bytes"
	"encoding/hex"
	"errors"
	"reflect"
	"strings"
	"testing"
)

func octets(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

var labels = []struct {
	variant Variant
	wire    string
	msu     MSU
}{
	{ITU, "85 34 52 d1 a8 ee", MSU{DPC: 0x1234, OPC: 0x2345, SLS: 0xa, SI: ISUP, NI: National}},
	{ITU, "03 ff 3f 00 00 ee", MSU{DPC: 0x3fff, SI: SCCP}},
	{ITU, "fd 00 c0 ff 0f ee", MSU{OPC: 0x3fff, SI: BICC, NI: NationalSpare, Priority: 3}},
	{ANSI, "a5 030201 060504 d7 ee", MSU{DPC: 0x010203, OPC: 0x040506, SLS: 0xd7, SI: ISUP, NI: National, Priority: 2}},
	{China, "84 030201 060504 0c ee", MSU{DPC: 0x010203, OPC: 0x040506, SLS: 0xc, SI: TUP, NI: National}},
	{Japan, "45 3412 cdab 1f ee", MSU{DPC: 0x1234, OPC: 0xabcd, SLS: 0x1f, SI: ISUP, NI: InternationalSpare}},
}

func TestLabels(t *testing.T) {
	for _, c := range labels {
		wire := octets(c.wire)
		c.msu.Data = []byte{0xee}
		if got, err := c.variant.Parse(wire); err != nil || !reflect.DeepEqual(got, c.msu) {
			t.Errorf("%v: read %s as %+v, %v; want %+v", c.variant, c.wire, got, err, c.msu)
		}
		if got := c.variant.Append(nil, &c.msu); !bytes.Equal(got, wire) || !c.variant.Fits(&c.msu) {
			t.Errorf("%v: wrote %x; want %s", c.variant, got, c.wire)
		}
		if _, err := c.variant.Parse(wire[:len(wire)-2]); !errors.Is(err, ErrShort) {
			t.Errorf("%v: a short label gave %v", c.variant, err)
		}
		if n := testing.AllocsPerRun(10, func() { m, _ := c.variant.Parse(wire); c.variant.Append(wire[:0], &m) }); n != 0 {
			t.Errorf("%v: %v allocations", c.variant, n)
		}
	}
}

func TestITUKeepsFourBitsOfTheSLS(t *testing.T) {
	if got := ITU.Append(nil, &MSU{SLS: 0xd7}); !bytes.Equal(got, octets("00 00000070")) {
		t.Errorf("got %x", got)
	}
}

func TestWhatDoesNotFit(t *testing.T) {
	for v, m := range map[Variant]MSU{ITU: {DPC: 1 << 14}, ANSI: {OPC: 1 << 24}, China: {SI: 16}, Japan: {NI: 4}} {
		if v.Fits(&m) {
			t.Errorf("%+v fits %v", m, v)
		}
	}
}

func TestNotation(t *testing.T) {
	for _, c := range []struct {
		variant Variant
		pc      PointCode
		texts   []string
	}{
		{ITU, 4899, []string{"2-100-3", "2.100.3", "4899"}},
		{ITU, 16383, []string{"7-255-7"}},
		{ANSI, 0xf50102, []string{"245-1-2", "245-001-002", "16056578"}},
		{China, 0x01ff03, []string{"1-255-3"}},
		{Japan, 3<<9 | 2<<5 | 1, []string{"1-2-3"}},
		{Japan, 0xffff, []string{"31-15-127"}},
	} {
		if got := c.variant.Format(c.pc); got != c.texts[0] {
			t.Errorf("%v: %d is written %s; want %s", c.variant, c.pc, got, c.texts[0])
		}
		for _, text := range c.texts {
			if got, err := c.variant.ParsePointCode(text); got != c.pc || err != nil {
				t.Errorf("%v: %s is %d, %v; want %d", c.variant, text, got, err, c.pc)
			}
		}
	}
	for _, text := range []string{"", "16384", "8-0-0", "0-256-0", "0-0-8", "1-2", "1-2-3-4", "-1", "1--3", "a-b-c", " 1"} {
		if pc, err := ITU.ParsePointCode(text); err == nil || !strings.Contains(err.Error(), "0 to 16383, or 0-0-0 to 7-255-7") {
			t.Errorf("%q is %d, %v", text, pc, err)
		}
	}
}

func TestCIC(t *testing.T) {
	for _, c := range []struct {
		variant Variant
		si      ServiceIndicator
		data    string
		want    int // -1 for none
	}{
		{ITU, ISUP, "34f2", 0x234}, {ANSI, ISUP, "34f2", 0x3234}, {China, ISUP, "34f2", 0x234}, {Japan, ISUP, "34f2", 0x1234},
		{ITU, BICC, "78563412", 0x12345678}, {ITU, TUP, "12", 0x12b}, {China, TUP, "f2", 0x2ab},
		{ITU, ISUP, "34", -1}, {ITU, BICC, "785634", -1}, {ITU, TUP, "", -1}, {ANSI, TUP, "12", -1}, {ITU, SCCP, "34f2", -1},
	} {
		if got, found := c.variant.CIC(&MSU{SI: c.si, SLS: 0xab, Data: octets(c.data)}); found != (c.want >= 0) || found && int(got) != c.want {
			t.Errorf("%+v: got %#x, %v", c, got, found)
		}
	}
}

func TestRanges(t *testing.T) {
	r := Range{0x123, 4}
	if !r.Contains(0x120) || !r.Contains(0x12f) || r.Contains(0x130) || r.Contains(0x11f) || !(Range{0, 255}).Contains(0xffffff) {
		t.Error("Contains is wrong at a range's edge")
	}
	if !r.Covers(r) || !r.Covers(Range{0x128, 3}) || r.Covers(Range{0x123, 5}) || r.Covers(Range{0x130, 0}) {
		t.Error("Covers is wrong at a range's edge")
	}
}

func FuzzParse(f *testing.F) {
	for _, c := range labels {
		f.Add(uint8(c.variant), octets(c.wire))
	}
	f.Fuzz(func(t *testing.T, variant uint8, wire []byte) {
		v := Variant(variant & 3)
		m, err := v.Parse(wire)
		if (err != nil) != (len(wire) <= v.LabelSize()) || err == nil && (!v.Fits(&m) || !bytes.Equal(v.Append(nil, &m), wire)) {
			t.Fatalf("read %+v, %v", m, err)
		}
		v.CIC(&m)
	})
}

func FuzzParsePointCode(f *testing.F) {
	f.Add(uint8(ITU), "2-100-3")
	f.Add(uint8(Japan), "65535")
	f.Fuzz(func(t *testing.T, variant uint8, text string) {
		v := Variant(variant & 3)
		if pc, err := v.ParsePointCode(text); err == nil {
			if again, err := v.ParsePointCode(v.Format(pc)); !v.Holds(pc) || again != pc || err != nil {
				t.Fatalf("%d became %d, %v", pc, again, err)
			}
		}
	})
}
