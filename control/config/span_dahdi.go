package config

import (
	"cmp"
	"slices"
	"strings"
	"time"
)

var dahdiSpan = forDriver(DriverDAHDI)

// portKeys set up the line. With none of them, a span that is configured is used as it is.
var portKeys = []string{"framing", "coding", "clock", "clock_priority", "lbo"}

var dahdiKeys = []key[Span]{
	declare("number", integer(1, 1024), func(s *Span) *int { return &s.DAHDI.Number }).required().only(dahdiSpan),
	declare("framing", omitZero(choice([]Framing{FramingCRC4, FramingNoCRC4, FramingESF, FramingD4})),
		func(s *Span) *Framing { return &s.DAHDI.Framing }).only(dahdiSpan),
	declare("coding", omitZero(choice([]Coding{CodingHDB3, CodingB8ZS, CodingAMI})),
		func(s *Span) *Coding { return &s.DAHDI.Coding }).only(dahdiSpan),
	declare("clock", omitZero(clock), func(s *Span) *Clock { return &s.DAHDI.Clock }).only(dahdiSpan),
	declare("clock_priority", omitZero(integer(1, 8)), func(s *Span) *int { return &s.DAHDI.ClockPriority }).only(dahdiSpan),
	declare("lbo", optional(integer(0, 7)), func(s *Span) **int { return &s.DAHDI.LBO }).only(dahdiSpan),
	declare("hdlc", choice([]HDLC{HDLCAuto, HDLCMTP2, HDLCHard, HDLCFCS, HDLCClear}),
		func(s *Span) *HDLC { return &s.DAHDI.HDLC }).or(HDLCAuto).only(dahdiSpan),
	declare("buffer", duration(8*time.Millisecond, 120*time.Millisecond), func(s *Span) *time.Duration { return &s.DAHDI.Buffer }).
		or(16 * time.Millisecond).only(dahdiSpan),
}

// lineCodes has what each line can use, with the default first.
var lineCodes = map[Line]struct {
	framings []Framing
	codings  []Coding
}{
	LineE1: {[]Framing{FramingCRC4, FramingNoCRC4}, []Coding{CodingHDB3, CodingAMI}},
	LineT1: {[]Framing{FramingESF, FramingD4}, []Coding{CodingB8ZS, CodingAMI}},
}

func checkDAHDI(spans *section[Span]) {
	users := map[int]*node{}
	for _, e := range spans.entries {
		if e.value.Driver != DriverDAHDI {
			continue
		}
		switch number := e.value.DAHDI.Number; {
		case !e.sound("number"):
		case users[number] != nil:
			e.fail("number", "%d is also the number of %s; put all its links on one span", number, users[number].cited())
		default:
			users[number] = e.node
		}
		if e.sound("line") && slices.ContainsFunc(portKeys, e.given) {
			completePort(e)
		}
	}
}

func completePort(e *entry[Span]) {
	d, codes, line := &e.value.DAHDI, lineCodes[e.value.Line], strings.ToUpper(string(e.value.Line))
	if d.Framing = cmp.Or(d.Framing, codes.framings[0]); !slices.Contains(codes.framings, d.Framing) {
		e.fail("framing", "%q is not a framing of %s; use %q or %q, or correct line", d.Framing, line, codes.framings[0], codes.framings[1])
	}
	if d.Coding = cmp.Or(d.Coding, codes.codings[0]); !slices.Contains(codes.codings, d.Coding) {
		e.fail("coding", "%q is not a coding of %s; use %q or %q, or correct line", d.Coding, line, codes.codings[0], codes.codings[1])
	}
	d.LBO = cmp.Or(d.LBO, new(0))
	if d.Clock = cmp.Or(d.Clock, ClockLine); d.Clock == ClockLine {
		d.ClockPriority = cmp.Or(d.ClockPriority, 1)
	} else if d.ClockPriority != 0 {
		e.fail("clock_priority", `this key is for clock "line", not %q; remove it`, d.Clock)
	}
}

// checkForcedHDLC refuses what the driver would: a mode that cannot carry one of the span's links.
func checkForcedHDLC(links *section[Link], spans *section[Span]) {
	for _, e := range links.entries {
		l, span := &e.value, spans.byName[e.value.Span]
		if span == nil || len(e.failed) > 0 {
			continue
		}
		var why string
		switch mode := span.value.DAHDI.HDLC; {
		case mode == "" || mode == HDLCAuto || mode == HDLCClear:
		case l.Monitor:
			why = "a monitor"
		case l.Timeslots > 1:
			why = "a high-speed link"
		case l.MTP2.Extended || l.MTP2.T8 > 0 || l.MTP2.FillInterval > 0:
			why = "a link that spaces its fill or monitors errors by intervals"
		case l.Rate == 48 || l.Rate == 56 && mode == HDLCHard:
			why = "a link of that rate"
		case l.Protocol != MTP2 && mode == HDLCMTP2:
			why = "a D channel"
		}
		if why != "" {
			e.fail("span", `%s has hdlc = %q, which cannot carry %s; set it to "auto"`, span.node.cited(), span.value.DAHDI.HDLC, why)
		}
	}
}
