package sccp

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/spangate/spangate/control/mtp3"
)

func octets(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func digits(text string) Digits {
	d, err := ParseDigits(text)
	if err != nil {
		panic(err)
	}
	return d
}

func same[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

// sample is a message, its octets, and the fields that tshark finds in them, in the order of tsharkFields.
type sample struct {
	variant mtp3.Variant
	message Message
	wire    string
	tshark  string
}

var tsharkFields = strings.Fields(`message_type dlr slr class handling return_cause refusal_cause release_cause reset_cause error_cause
	more rsn sequencing_segmenting.ssn sequencing_segmenting.rsn sequencing_segmenting.more credit hops importance
	segmentation.first segmentation.class segmentation.remaining segmentation.slr
	called.ri called.pc called.ansi_pc called.chinese_pc called.ssn called.tt called.np called.nai called.digits calling.ssn`)

var (
	ssn200, ssn201 = Address{Routing: OnSSN, HasSSN: true, SSN: 200}, Address{Routing: OnSSN, HasSSN: true, SSN: 201}
	payload        = []byte{0xaa, 0xbb}
)

func between(m Message) Message {
	m.HasCalled, m.HasCalling, m.Called, m.Calling, m.Data = true, true, ssn200, ssn201, payload
	return m
}

func samples() []sample {
	const near, far = 0x030201, 0x060504
	all := []sample{
		{message: Message{Type: CR, Source: near, Class: 2, HasCalled: true, Called: ssn200}, wire: "01 010203 02 0200 0242c8", tshark: "1 0x030201 2 1 200"},
		{message: between(Message{Type: CR, Source: near, Class: 3, HasCredit: true, Credit: 7, Hops: 9, HasImportance: true, Importance: 4}),
			wire: "01 010203 03 0204 0242c8 090107 040242c9 0f02aabb 110109 120104 00", tshark: "1 0x030201 3 7 9 4 1 200 201"},
		{message: Message{Type: CC, Destination: near, Source: far, Class: 3, HasCredit: true, Credit: 5, HasCalled: true, Called: ssn200},
			wire: "02 010203 040506 03 01 090105 030242c8 00", tshark: "2 0x030201 0x060504 3 5 1 200"},
		{message: Message{Type: CREF, Destination: near, Cause: RefusalUnequipped}, wire: "03 010203 13 00", tshark: "3 0x030201 19"},
		{message: Message{Type: RLSD, Destination: near, Source: far, Cause: ReleaseInactivity, Data: payload},
			wire: "04 010203 040506 0d 01 0f02aabb 00", tshark: "4 0x030201 0x060504 13"},
		{message: Message{Type: RLC, Destination: near, Source: far}, wire: "05 010203 040506", tshark: "5 0x030201 0x060504"},
		{message: Message{Type: DT1, Destination: near, More: true, Data: payload}, wire: "06 010203 01 01 02aabb", tshark: "6 0x030201 1"},
		{message: Message{Type: DT2, Destination: near, Sent: 100, Received: 27, More: true, Data: payload},
			wire: "07 010203 c837 01 02aabb", tshark: "7 0x030201 100 27 1"},
		{message: Message{Type: AK, Destination: near, Received: 27, HasCredit: true, Credit: 8}, wire: "08 010203 36 08", tshark: "8 0x030201 27 8"},
		{message: between(Message{Type: UDT, Class: 1, ReturnOnError: true}), wire: "09 81 030507 0242c8 0242c9 02aabb", tshark: "9 1 8 1 200 201"},
		{message: between(Message{Type: UDTS, Cause: ReturnSubsystemFailure}), wire: "0a 03 030507 0242c8 0242c9 02aabb", tshark: "10 3 1 200 201"},
		{message: Message{Type: ED, Destination: near, Data: payload}, wire: "0b 010203 01 02aabb", tshark: "11 0x030201"},
		{message: Message{Type: EA, Destination: near}, wire: "0c 010203", tshark: "12 0x030201"},
		{message: Message{Type: RSR, Destination: near, Source: far, Cause: ResetOutOfWindow}, wire: "0d 010203 040506 04 00", tshark: "13 0x030201 0x060504 4"},
		{message: Message{Type: RSC, Destination: near, Source: far}, wire: "0e 010203 040506", tshark: "14 0x030201 0x060504"},
		{message: Message{Type: ERR, Destination: near, Cause: ErrorClassMismatch}, wire: "0f 010203 03 00", tshark: "15 0x030201 3"},
		{message: Message{Type: IT, Destination: near, Source: far, Class: 3, Sent: 1, Received: 2, HasCredit: true, Credit: 9},
			wire: "10 010203 040506 03 0204 09", tshark: "16 0x030201 0x060504 3 1 2 0 9"},
		{message: between(Message{Type: XUDT, Class: 1, Hops: 15, HasSegment: true, Segment: Segment{First: true, Remaining: 3, Reference: near}}),
			wire: "11 01 0f 0406080a 0242c8 0242c9 02aabb 100483010203 00", tshark: "17 1 0 15 1 0 3 0x030201 1 200 201"},
		{message: between(Message{Type: XUDTS, Cause: ReturnHopCounter, Hops: 14}), wire: "12 0c 0e 04060800 0242c8 0242c9 02aabb", tshark: "18 12 14 1 200 201"},
		{message: between(Message{Type: LUDT, Hops: 2, HasImportance: true, Importance: 6, HasSegment: true, Segment: Segment{InSequence: true, Remaining: 1, Reference: far}}),
			wire: "13 00 02 0700 0800 0900 0b00 0242c8 0242c9 0200aabb 100441040506 120106 00", tshark: "19 0 0 2 6 0 1 1 0x060504 1 200 201"},
		{message: between(Message{Type: LUDTS, Cause: ReturnNoAddress, Hops: 3}), wire: "14 01 03 0700 0800 0900 0000 0242c8 0242c9 0200aabb", tshark: "20 1 3 1 200 201"},
	}
	at := func(pc mtp3.PointCode) Address {
		return Address{Routing: OnSSN, HasPointCode: true, PointCode: pc, HasSSN: true, SSN: 200}
	}
	titled := func(t Title, text string) Address {
		t.Digits = digits(text)
		return Address{HasSSN: true, SSN: 200, Title: t}
	}
	other := func(a Address, ituLayout bool) Address { a.OtherCoding, a.ITULayout = true, ituLayout; return a }
	full := Title{Form: Full, Type: 9, Plan: E214, Nature: International}
	for _, s := range []struct {
		variant      mtp3.Variant
		address      Address
		wire, tshark string
	}{
		{mtp3.ITU, at(0x1234), "43 3412 c8", "1 4660 200"},
		{mtp3.ITU, other(at(1), false), "c3 0100 c8", "1 1 200"},
		{mtp3.ITU, titled(Title{Form: NatureOnly, Nature: National}, "123"), "06 c8 83 2103", "0 200 3 123"},
		{mtp3.ITU, titled(Title{Form: NatureOnly, Nature: National}, "1234"), "06 c8 03 2143", "0 200 3 1234"},
		{mtp3.ITU, titled(Title{Form: TypeOnly, Type: 9}, "1234"), "0a c8 09 2143", "0 200 9 1234"},
		{mtp3.ITU, titled(Title{Form: WithPlan, Type: 9, Plan: E212}, "123"), "0e c8 09 61 2103", "0 200 9 6 123"},
		{mtp3.ITU, titled(full, "12345"), "12 c8 09 71 04 214305", "0 200 9 7 4 12345"},
		{mtp3.ITU, titled(full, "123456"), "12 c8 09 72 04 214365", "0 200 9 7 4 123456"},
		{mtp3.ITU, titled(Title{Form: Full, Plan: E164, Scheme: 0x83}, "12"), "12 c8 00 13 00 21", ""},
		{mtp3.Japan, at(0xc234), "43 34c2 c8", "1 49716 200"},
		{mtp3.China, at(0x010203), "43 030201 c8", "1 1-2-3 200"},
		{mtp3.ANSI, at(0x010203), "c3 c8 030201", "1 1-2-3 200"},
		{mtp3.ANSI, Address{Routing: OnSSN, HasPointCode: true, PointCode: 0x010203}, "c2 030201", "1 1-2-3"},
		{mtp3.ANSI, titled(Title{Form: WithPlan, Type: 9, Plan: E164}, "123"), "85 c8 09 11 2103", "0 200 9 1 123"},
		{mtp3.ANSI, titled(Title{Form: TypeOnly, Type: 14}, "1234"), "89 c8 0e 2143", "0 200 14 1234"},
		{mtp3.ANSI, other(titled(full, "123"), true), "12 c8 09 71 04 2103", ""}, // tshark reads only the start as ITU's
		{mtp3.ANSI, other(at(0x010203), false), "43 c8 030201", ""},              // tshark goes by the bit
	} {
		n := len(octets(s.wire))
		if s.tshark != "" {
			s.tshark = "1 0x030201 2 " + s.tshark
		}
		all = append(all, sample{s.variant, Message{Type: CR, Source: near, Class: 2, HasCalled: true, Called: s.address},
			fmt.Sprintf("01 010203 02 0200 %02x %s", n, s.wire), s.tshark})
	}
	return all
}

func TestFixedOctets(t *testing.T) {
	for _, s := range samples() {
		var got Message
		same(t, Parse(s.variant, octets(s.wire), &got), nil)
		same(t, got, s.message)
		b, err := s.message.Append(s.variant, []byte{0xff})
		same(t, fmt.Sprintf("%x %v", b, err), fmt.Sprintf("ff%x <nil>", octets(s.wire)))
		if s.message.Type == CR && s.message.Class == 2 {
			same(t, s.message.Called.Size(s.variant), int(octets(s.wire)[7]))
		}
	}
}

// dissect returns the fields that tshark finds in each message, with small numbers in decimal.
func dissect(t *testing.T, v mtp3.Variant, messages [][]byte, protocol string, fields []string) (lines []string) {
	t.Helper()
	if _, err := exec.LookPath("tshark"); err != nil {
		if os.Getenv("CI") != "" {
			t.Fatal(err)
		}
		t.Skip("tshark is not installed")
	}
	const linkTypeMTP3 = "8d000000"
	capture := octets("d4c3b2a1 0200 0400 00000000 00000000 ffff0000" + linkTypeMTP3)
	for _, m := range messages {
		msu := v.Append(nil, &mtp3.MSU{OPC: 1, DPC: 2, SI: mtp3.SCCP, Data: m})
		size := binary.LittleEndian.AppendUint32(nil, uint32(len(msu)))
		capture = append(capture, bytes.Join([][]byte{make([]byte, 8), size, size, msu}, nil)...)
	}
	file := filepath.Join(t.TempDir(), "sccp.pcap")
	same(t, os.WriteFile(file, capture, 0o600), nil)
	args := []string{"-n", "-r", file, "-o", "mtp3.standard:" + [...]string{"ITU", "ANSI", "Chinese ITU", "Japan"}[v], "-T", "fields", "-E", "occurrence=f"}
	for _, field := range fields {
		args = append(args, "-e", protocol+"."+field)
	}
	out, err := exec.Command("tshark", args...).Output()
	same(t, err, nil)
	for line := range strings.Lines(string(out)) {
		words := strings.Fields(line)
		for i, w := range words {
			if len(w) == 4 && w[:2] == "0x" {
				words[i] = fmt.Sprint(octets(w[2:])[0])
			}
		}
		lines = append(lines, strings.Join(words, " "))
	}
	return lines
}

func TestTsharkReadsEveryMessageAndAddress(t *testing.T) {
	for v := range mtp3.Variant(4) {
		var messages [][]byte
		var want []string
		for _, s := range samples() {
			if s.variant == v && s.tshark != "" {
				b, _ := s.message.Append(v, nil)
				messages, want = append(messages, b), append(want, s.tshark)
			}
		}
		got := dissect(t, v, messages, "sccp", tsharkFields)
		if len(got) != len(want) {
			t.Fatalf("tshark read %d of %d", len(got), len(want))
		}
		for i := range got {
			same(t, got[i], want[i])
		}
	}
}

func TestNotices(t *testing.T) {
	for _, c := range []struct {
		variant      mtp3.Variant
		notice       Notice
		wire, tshark string
	}{
		{mtp3.ITU, Notice{Kind: SSC, SSN: 6, PointCode: 0x1234, Multiplicity: 1, Congestion: 8}, "06 06 3412 01 08", "6 6 4660 1 8"},
		{mtp3.ANSI, Notice{Kind: SSP, SSN: 7, PointCode: 0x010203, Multiplicity: 2}, "02 07 030201 02", "2 7 1-2-3 2"},
	} {
		wire := octets(c.wire)
		same(t, c.notice.Append(c.variant, nil), wire)
		got, err := ParseNotice(c.variant, wire)
		same(t, err, nil)
		same(t, got, c.notice)
		for n := range wire {
			_, err = ParseNotice(c.variant, wire[:n])
			same(t, err, ErrShort)
		}
		management := Address{Routing: OnSSN, HasSSN: true, SSN: Management}
		b, _ := (&Message{Type: UDT, Called: management, Calling: management, Data: wire}).Append(c.variant, nil)
		same(t, dissect(t, c.variant, [][]byte{b}, "sccpmg", strings.Fields("message_type ssn pc ansi_pc smi congestion")), []string{c.tshark})
	}
	_, err := ParseNotice(mtp3.ITU, octets("07 06 3412 00"))
	same(t, err, ErrUnknownType)
}

func TestBadMessages(t *testing.T) {
	for wire, want := range map[string]error{
		"":                                  ErrShort,
		"00":                                ErrUnknownType,
		"15 00":                             ErrUnknownType,
		"05 010203 0405":                    ErrShort,
		"09 00 0305":                        ErrShort,
		"09 00 000507 0242c8 0242c9 02aabb": ErrPointer, // a mandatory part is missing
		"09 00 010507 0242c8 0242c9 02aabb": ErrPointer, // to another pointer
		"09 00 03050a 0242c8 0242c9 02aabb": ErrPointer,
		"09 00 030507 0242c8 0242c9 03aabb": ErrPointer,
		"09 00 030507 0243c8 0242c9 02aabb": ErrAddress, // no room for the point code
		"09 00 030507 0240c8 0242c9 02aabb": ErrAddress, // more than the indicator says
		"09 00 030507 0214c8 0242c9 02aabb": ErrAddress, // title indicator 5
		"09 00 030507 020483 0242c9 02aabb": ErrAddress, // an odd number of no digits
		"09 00 030305 00 0242c9 02aabb":     ErrAddress,
		"03 010203 00 01 1202 0102 00":      ErrParameter,
		"03 010203 00 01 0f05aa":            ErrPointer,
		"03 010203 00 01":                   ErrPointer,
		"13 00 02 0700 0800 0900 0000 0242c8 0242c9 0201aabb":  ErrPointer,
		"01 010203 02 0200 23 0800" + strings.Repeat("11", 33): ErrAddress, // 66 digits
		"0f 010203 03":                       nil, // with no pointer
		"03 010203 00 01 120101":             nil, // with no end of options
		"09 00 0902 04 0242c9 02aabb 0242c8": nil, // in another order
		"13 00 02 0700 0800 0900 ffff 0242c8 0242c9 0200aabb 120106": ErrPointer,
	} {
		if err := Parse(mtp3.ITU, octets(wire), new(Message)); !errors.Is(err, want) {
			t.Errorf("%s gave %v; want %v", wire, err, want)
		}
	}
}

func TestAnErrorLeavesWhatAnAnswerNeeds(t *testing.T) {
	var m Message
	same(t, Parse(mtp3.ITU, octets("09 80 030507 0243c8 0242c9 02aabb"), &m), ErrAddress)
	same(t, m, Message{Type: UDT, ReturnOnError: true, HasCalling: true, Calling: ssn201, Data: payload})
	same(t, Parse(mtp3.ITU, octets("01 010203 02 ff00"), &m), ErrPointer)
	same(t, m, Message{Type: CR, Source: 0x030201, Class: 2})
}

func TestUnknownOptionsArePassedOn(t *testing.T) {
	const head = "11 00 0f 0406080a 0242c8 0242c9 02aabb"
	var m Message
	same(t, Parse(mtp3.ITU, octets(head+"f80101 120103 fa00 00"), &m), nil)
	m.Importance = 5
	b, err := m.Append(mtp3.ITU, nil)
	same(t, err, nil)
	same(t, b, octets(head+"120105 f80101 fa00 00"))
}

func TestWhatHasNoForm(t *testing.T) {
	to := func(a Address) Message { return Message{Type: UDT, Called: a} }
	for i, c := range []struct {
		variant mtp3.Variant
		message Message
		want    error
	}{
		{mtp3.ITU, Message{Type: 0x20}, ErrUnknownType},
		{mtp3.ITU, to(Address{Routing: OnHost, Host: "hlr"}), ErrAddress},
		{mtp3.ITU, to(Address{Routing: OnIP, IP: netip.IPv6Loopback()}), ErrAddress},
		{mtp3.ITU, to(Address{HasPointCode: true, PointCode: 1 << 14}), ErrAddress},
		{mtp3.ANSI, to(Address{Title: Title{Form: NatureOnly}}), ErrAddress},
		{mtp3.ITU, Message{Type: UDT, Data: make([]byte, 255)}, nil},
		{mtp3.ITU, Message{Type: UDT, Data: make([]byte, 256)}, ErrTooLong},
		{mtp3.ITU, Message{Type: XUDT, Data: make([]byte, 249), HasImportance: true}, nil},
		{mtp3.ITU, Message{Type: XUDT, Data: make([]byte, 250), HasImportance: true}, ErrTooLong}, // its last pointer
		{mtp3.ITU, Message{Type: LUDT, Data: make([]byte, 3952), HasImportance: true}, nil},
		{mtp3.ITU, Message{Type: LUDT, Data: make([]byte, 3953)}, ErrTooLong},
		{mtp3.ITU, Message{Type: XUDT, Other: []byte{0xf8, 2, 0}}, ErrParameter},
	} {
		if b, err := c.message.Append(c.variant, []byte{1}); !errors.Is(err, c.want) || (err != nil) != (len(b) == 1) {
			t.Errorf("case %d gave %d octets and %v; want %v", i, len(b), err, c.want)
		}
	}
}

func TestANSITakesWhatItCanOfAnITUAddress(t *testing.T) {
	a := Address{OtherCoding: true, ITULayout: true, HasPointCode: true, PointCode: 0x010203, Title: Title{Form: Full, Type: 9, Plan: E164, Nature: National, Digits: digits("12")}}
	b, err := a.append(mtp3.ANSI, nil)
	same(t, err, nil)
	same(t, b, octets("07 86 030201 09 12 21"))
	same(t, a.Size(mtp3.ANSI), 7)
}

func TestText(t *testing.T) {
	a := Address{HasPointCode: true, PointCode: 2, HasSSN: true, SSN: 6, Title: Title{Form: Full, Plan: E164, Nature: 9, Digits: digits("99F")}}
	same(t, a.String(), "gt 99f tt 0 np e164 nai 9, pc 2, ssn 6, route on gt")
	same(t, fmt.Sprint(XUDTS, Type(0x20), SST, ReleaseMTPFailure, ResetCause|0x70), "XUDTS type 0x20 SST MTP failure cause 112 of kind 4")
	same(t, ReleaseMTPFailure.Kind(), ReleaseCause)
}

func TestTheCodecAllocatesNothing(t *testing.T) {
	var m Message
	buffer := make([]byte, 0, 64)
	for _, s := range samples() {
		wire := octets(s.wire)
		same(t, testing.AllocsPerRun(10, func() {
			_ = Parse(s.variant, wire[:len(wire)/2], &m)
			_ = Parse(s.variant, wire, &m)
			_, _ = m.Append(s.variant, buffer)
		}), 0)
	}
}

// FuzzParse holds that what can be read means the same once it is written again.
func FuzzParse(f *testing.F) {
	for _, s := range samples() {
		f.Add(uint8(s.variant), octets(s.wire))
	}
	f.Fuzz(func(t *testing.T, variant uint8, b []byte) {
		v := mtp3.Variant(variant % 4)
		if n, err := ParseNotice(v, b); err == nil {
			again, _ := ParseNotice(v, n.Append(v, nil))
			same(t, again, n)
		}
		var m, again Message
		if Parse(v, b, &m) != nil {
			return
		}
		out, err := m.Append(v, nil)
		if errors.Is(err, ErrTooLong) { // its parts overlapped, or were in another order
			return
		}
		same(t, errors.Join(err, Parse(v, out, &again)), nil)
		same(t, len(again.Other) > 0, len(m.Other) > 0)
		same(t, string(again.Data), string(m.Data))
		m.Other, again.Other, m.Data, again.Data = nil, nil, nil, nil
		same(t, again, m)
	})
}

func BenchmarkParseAndAppend(b *testing.B) {
	wire, buffer := octets("09 80 030e19 0b1206001204991032547698 0b1208001204991032547698 04aabbccdd"), make([]byte, 0, 64)
	var m Message
	for b.Loop() {
		if Parse(mtp3.ITU, wire, &m) != nil {
			b.Fatal("refused")
		}
		_, _ = m.Append(mtp3.ITU, buffer)
	}
}
