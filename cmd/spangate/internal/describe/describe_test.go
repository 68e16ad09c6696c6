package describe

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/spangate/spangate/control/mtp3"
)

func octets(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func line(p Protocol, v mtp3.Variant, b []byte) string {
	s := Read(p, v, b)
	return string(s.AppendText(nil))
}

const (
	label    = "02400090" // from 1 to 2, SLS 9
	labelled = ", 0-0-1 > 0-0-2 sls 9, "
	iam      = "0e00 01 1100000a03 0209 07039040380982990a0603131773450800"
	release  = "0e00 0c 0200 02809f"
	udt      = "09 00 03 0b 0f 08 1206001104990901 04 43010008 08 6206480401020304"
)

var examples = []struct {
	protocol   Protocol
	variant    mtp3.Variant
	wire, want string
}{
	{HDLC, mtp3.ITU, "0102", "HDLC len 2"},
	{MTP2, mtp3.ITU, "ff0500", "MTP2 FISU bsn 127 bib 1 fsn 5 fib 0"},
	{MTP2, mtp3.ITU, "ffff0103", "MTP2 SIOS bsn 127 bib 1 fsn 127 fib 1"},
	{MTP2, mtp3.ITU, "ffff02", "MTP2 [malformed MTP2]"},
	{MTP2Extended, mtp3.ITU, "ff8f 0001 0600 80" + label + "17", "MTP2 MSU bsn 4095 bib 1 fsn 256 fib 0" + labelled + "SNM TRA"},
	{MTP3, mtp3.ITU, "85" + label + iam, "MTP3" + labelled + "ISUP IAM cic 14 called 0483902899 calling 71375480"},
	{MTP3, mtp3.ITU, "85" + label + release, "MTP3" + labelled + "ISUP REL cic 14 cause 31"},
	{MTP3, mtp3.ITU, "85" + label + "0e000c09", "MTP3" + labelled + "ISUP REL cic 14 [malformed ISUP]"},
	{MTP3, mtp3.ITU, "85" + label + "0100 17 01 011e", "MTP3" + labelled + "ISUP GRS cic 1"},
	{MTP3, mtp3.ITU, "8d" + label + "00000100 10 00", "MTP3" + labelled + "BICC RLC cic 65536"},
	{MTP3, mtp3.ITU, "83" + label + udt, "MTP3" + labelled + "SCCP UDT called gt 99901 ssn 6 calling pc 0-0-1 ssn 8, TCAP Begin otid 0x1020304"},
	{MTP3, mtp3.ITU, "80" + label + "11 85", "MTP3" + labelled + "SNM COO slc 9 fsn 5"},
	{MTP3, mtp3.ITU, "80" + label + "23 0980", "MTP3" + labelled + "SNM TFC pc 0-1-1 level 2"},
	{MTP3, mtp3.ITU, "80" + label + "1a 0900 15", "MTP3" + labelled + "SNM UPU pc 0-1-1 si 5 cause 1"},
	{MTP3, mtp3.ITU, "80" + label + "14 09", "MTP3" + labelled + "SNM TFP [malformed SNM]"},
	{MTP3, mtp3.ANSI, "b2 030201 060504 07 11 23aabb", "MTP3, 4-5-6 > 1-2-3 sls 7, SNT SLTM slc 3 len 2"},
	{MTP3, mtp3.ANSI, "b0 030201 060504 07 11 5300", "MTP3, 4-5-6 > 1-2-3 sls 7, SNM COO slc 3 fsn 5"},
	{MTP3, mtp3.ANSI, "85 030201 060504 07 0120 01 0060010a 030600 038090a2 0403102143", "MTP3, 4-5-6 > 1-2-3 sls 7, ISUP IAM cic 8193 called 1234"},
	{MTP3, mtp3.Japan, "00 0100 2000 00 00 14 02 00020000 01000000", "MTP3, 0-1-0 > 1-0-0 sls 0, SNM TFP pc 0-0-1 of 2"},
	{LAPD, mtp3.ITU, "00017f", "LAPD SABME sapi 0 tei 0 c/r 0 p/f"},
	{LAPD, mtp3.ITU, "0201010b", "LAPD RR sapi 0 tei 0 c/r 1 nr 5 p/f"},
	{LAPD, mtp3.ITU, "fcff03 0fc81e01ff", "LAPD UI sapi 63 tei 127 c/r 0, TEI Identity Request ri 51230 ai 127"},
	{LAPD, mtp3.ITU, "00010204 0802012d05 a1 9e 7001ff 7003a1311b", `LAPD I sapi 0 tei 0 c/r 0 ns 1 nr 2, Q.931 SETUP cref 301 flag 0 called "1\x1b"`},
	{IUA, mtp3.ITU, "01000502 00000024 00010008 00000007 00050008 00030000 000e000c 08018145 08028090",
		"IUA Data Indication iid 7 sapi 0 tei 1, Q.931 DISCONNECT cref 1 flag 1 cause 16"},
	{M2UA, mtp3.ITU, "01000607 00000018 00010008 00000007 03020008 00000002", "M2UA State Request iid 7 emergency set"},
	{M2UA, mtp3.ITU, "01000601 00000014 0301000b 40 80" + label + "17 00", "M2UA DATA" + labelled + "SNM TRA"},
	{M2PA, mtp3.ITU, "01000b02 00000014 00ffffff 00000001 00000004", "M2PA Link Status Ready bsn 16777215 fsn 1"},
	{M3UA, mtp3.ITU, "01000101 00000024 00060008 00000005 02100014 00000001 00000002 05020009 0e001000", "M3UA DATA rc 5" + labelled + "ISUP RLC cic 14"},
	{M3UA, mtp3.ITU, "01000101 00000008", "M3UA DATA [malformed M3UA]"},
	{M3UA, mtp3.ITU, "01000201 00000014 0012000c 03000008 00000001", "M3UA DUNA pc 0-1-0 mask 3 of 2"},
	{M3UA, mtp3.ITU, "01000000 00000010 000c0008 00000019", "M3UA ERR invalid routing context"},
	{M3UA, mtp3.ITU, "01000001 00000010 000d0008 00010003", "M3UA NTFY AS active"},
	{M3UA, mtp3.ITU, "01000301 00000014 0004000a 1b5b220a5c9b 0000", `M3UA ASPUP info "\x1b[\"\x0a\\\x9b"`},
	{M3UA, mtp3.ITU, "01006363 00000008", "M3UA class 99 type 99"},
	{SUA, mtp3.ITU, "01000701 00000048 00060008 00000001 01150008 00000000 01020010 00020001 80030008 00000008" +
		"01030010 00020001 80030008 00000006 01160008 00000000 010b0008 67024900", "SUA CLDT rc 1 called ssn 6 calling ssn 8, TCAP Abort"},
}

func TestLines(t *testing.T) {
	for _, e := range examples {
		b := octets(e.wire)
		if got := line(e.protocol, e.variant, b); got != e.want {
			t.Errorf("got  %s\nwant %s", got, e.want)
		}
		text := make([]byte, 0, 256)
		if n := testing.AllocsPerRun(3, func() { s := Read(e.protocol, e.variant, b); text = s.AppendText(text[:0]) }); n != 0 {
			t.Errorf("%s: %v allocations", e.want, n)
		}
	}
}

func TestPointCodesAreWrittenAsEverywhereElse(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := Summary{Variant: mtp3.Variant(rapid.IntRange(0, 3).Draw(t, "variant"))}
		pc := mtp3.PointCode(rapid.Uint32Max(1<<25).Draw(t, "pc"))
		if got := string(s.appendPointCode(nil, pc)[1:]); got != s.Variant.Format(pc) {
			t.Fatalf("%s, not %s", got, s.Variant.Format(pc))
		}
	})
}

func TestDetector(t *testing.T) {
	for want, wire := range map[mtp3.Variant]string{
		mtp3.ITU:   "85" + label + iam,
		mtp3.ANSI:  "83 030201 060504 07 0900 03050a 02c106 05c308060504 0100",
		mtp3.China: "85 030201 060504 07" + iam,
		mtp3.Japan: "05 0100 2000 00" + release,
	} {
		var d Detector
		var s Summary
		for range 2 * trials {
			if d.Read(&s, MTP3, octets(wire)); s.Variant != want || s.Malformed != "" {
				t.Fatalf("%v is read as %v: %s", want, s.Variant, s.AppendText(nil))
			}
		}
		if d.Read(&s, MTP3, octets("85"+label+release)); s.Variant != want {
			t.Errorf("one message turns %v into %v", want, s.Variant)
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, e := range examples {
		f.Add(uint8(e.protocol), uint8(e.variant), octets(e.wire))
	}
	f.Fuzz(func(t *testing.T, p, v uint8, b []byte) {
		b = bytes.Clone(b)
		s := Read(Protocol(p), mtp3.Variant(v), b)
		text := string(s.AppendText(nil))
		if strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }) {
			t.Errorf("%q is not printable", text)
		}
		var detected Summary
		if new(Detector).Read(&detected, Protocol(p), b); detected != Read(Protocol(p), detected.Variant, b) {
			t.Errorf("the detector reads %s", detected.AppendText(nil))
		}
		if clear(b); string(s.AppendText(nil)) != text {
			t.Errorf("%q refers to its message", text)
		}
	})
}

func TestEveryCutAndChangedOctetIsPrintable(t *testing.T) {
	var s Summary
	var text []byte
	for _, e := range examples {
		b := octets(e.wire)
		for i, was := range b {
			for _, b[i] = range []byte{0, 1, 2, 0x7f, 0x80, 0x83, 0xff, was - 1, was + 1, was} {
				for size := i; size <= len(b); size++ {
					s.read(e.protocol, mtp3.Variant(size+i), b[:size:size])
					if text = s.AppendText(text[:0]); bytes.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }) {
						t.Fatalf("%x gives %q", b[:size], text)
					}
				}
			}
		}
	}
}
