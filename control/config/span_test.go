package config

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"
)

func parseLines(text string) (*Config, error) {
	return Parse([]byte(strings.ReplaceAll(text, "|", "\n")), testFile)
}

const (
	cardSpan  = `[span.a]|driver = "dahdi"|number = 1|`
	etherSpan = `driver = "tdmoe"|interface = "e"|peer = "02:00:00:00:00:02"|`
	multiSpan = etherSpan + `format = "ethmf"|`
	spanLink  = `|[link.a]|span = "a"|`
)

func TestDriversKeysReachTheirFields(t *testing.T) {
	const ms = time.Millisecond
	card := func(line Line, d DAHDI) Span { return Span{Name: "a", Driver: DriverDAHDI, Line: line, DAHDI: d} }
	for text, want := range map[string]Span{
		cardSpan:                      card(LineE1, DAHDI{Number: 1, HDLC: HDLCAuto, Buffer: 16 * ms}),
		cardSpan + `lbo = 0`:          card(LineE1, DAHDI{1, HDLCAuto, 16 * ms, FramingCRC4, CodingHDB3, ClockLine, 1, new(0)}),
		cardSpan + `clock_priority=2`: card(LineE1, DAHDI{1, HDLCAuto, 16 * ms, FramingCRC4, CodingHDB3, ClockLine, 2, new(0)}),
		cardSpan + `line = "t1"|framing = "D4"|coding = "ami"|clock = "internal"|lbo = 5|hdlc = "clear"|buffer = "40ms"`: card(
			LineT1, DAHDI{1, HDLCClear, 40 * ms, FramingD4, CodingAMI, ClockInternal, 0, new(5)}),
		`[span.a]|` + multiSpan + `vlan = 7|vlan_priority = 5|clock = "line"`: {Name: "a", Driver: DriverTDMoE, Line: LineE1, Format: FormatEthMF,
			TDMoE: TDMoE{"e", [6]byte{2, 0, 0, 0, 0, 2}, 0, IOAuto, 4 * ms, time.Second, 7, 5, ClockLine}},
		`[span.a]|driver = "replay"|path = "x"|stream = 2|delay = "3s"|repeat = true|[span.b]|driver = "replay"|path = "x"`: {
			Name: "a", Driver: DriverReplay, Line: LineE1, Path: "x", Format: FormatCapture, Replay: Replay{2, 3 * time.Second, true}},
	} {
		if c, err := parseLines(text); err != nil {
			t.Errorf("%s: %v", text, err)
		} else if !reflect.DeepEqual(c.Spans[0], want) {
			t.Errorf("%s:\n got %+v\nwant %+v", text, c.Spans[0], want)
		}
	}
}

func TestDriversMistakes(t *testing.T) {
	for text, want := range map[string]string{
		`[span.a]|driver = "dahdi"`:                                                   `span.a.number: missing`,
		cardSpan + `[span.b]|driver = "dahdi"|number = 1`:                             `span.b.number: 1 is also the number of span.a (line 1)`,
		cardSpan + `framing = "esf"`:                                                  `span.a.framing: "esf" is not a framing of E1; use "crc4" or "no-crc4"`,
		cardSpan + `line = "t1"|coding = "hdb3"`:                                      `span.a.coding: "hdb3" is not a coding of T1; use "b8zs" or "ami"`,
		cardSpan + `clock = "internal"|clock_priority = 1`:                            `span.a.clock_priority: this key is for clock "line"`,
		cardSpan + `hdlc = "mtp2"` + spanLink + `protocol = "lapd"`:                   `link.a.span: span.a (line 1) has hdlc = "mtp2", which cannot carry a D channel`,
		cardSpan + `hdlc = "hardhdlc"` + spanLink + `protocol = "mtp2"|rate = 56`:     `cannot carry a link of that rate`,
		cardSpan + `hdlc = "hdlcfcs"` + spanLink + `protocol = "lapd"|monitor = true`: `cannot carry a monitor`,
		cardSpan + `hdlc = "mtp2"` + spanLink + `protocol = "mtp2"|high_speed = true`: `cannot carry a high-speed link`,

		`[span.a]|` + etherSpan + `subaddress = 32769`:                                      `span.a.subaddress: 32769 to 32772 mark the multi-span format`,
		`[span.a]|` + etherSpan + `subaddress = 32772`:                                      `span.a.subaddress: 32769 to 32772 mark the multi-span format`,
		`[span.a]|` + etherSpan + `vlan = 4095`:                                             `span.a.vlan: 4095 is out of range`,
		`[span.a]|` + etherSpan + `vlan_priority = 1`:                                       `span.a.vlan_priority: this key is for a span with a vlan`,
		`[span.a]|` + multiSpan + `subaddress = 4`:                                          `span.a.subaddress: an ethmf frame has no place 4`,
		`[span.a]|` + multiSpan + `[span.b]|` + multiSpan + `subaddress = 2`:                `span.b.subaddress: no ethmf span of this peer has subaddress 1`,
		`[span.a]|` + multiSpan + `[span.b]|` + multiSpan + `subaddress = 1|vlan = 2`:       `span.b.subaddress: no ethmf span of this peer has subaddress 0`,
		`[span.a]|` + multiSpan + `[span.b]|` + multiSpan + `subaddress = 1|clock = "line"`: `span.b.clock: differs from that of span.a`,

		`[span.a]|driver = "replay"`:                                      `span.a.path: missing`,
		`[span.a]|driver = "replay"|path = "x"|format = "raw"|stream = 2`: `span.a.stream: a raw recording has one stream`,
	} {
		_, err := parseLines(text)
		if got := fmt.Sprint(err); !strings.Contains(got, want) || strings.Count(got, testFile) != 1 {
			t.Errorf("%s:\n got %v\nwant only %s", text, err, want)
		}
	}
}
