package config

import (
	"math"
	"slices"
	"strings"
)

func forLayer2(p LinkProtocol) scope[Link] {
	return scope[Link]{"protocol", func(l *Link) string { return string(l.Protocol) }, []string{string(p)}}
}

var (
	identifier = optional(integer[uint32](0, math.MaxUint32))

	// Its range depends on the span, so checkLinks has it.
	timeslot = omitZero(integerWhere[int]("a whole number from 1 to 31 on an E1, or to 24 on a T1",
		func(v int64) bool { return v >= 0 && v <= math.MaxInt32 }))
)

var linkTable = table[Link]{
	name: "link", most: maxLinks,
	keys: slices.Concat([]key[Link]{
		declare("span", reference("span"), func(l *Link) *string { return &l.Span }).required().only(onSpan),
		declare("timeslot", timeslot, func(l *Link) *int { return &l.Timeslot }).only(onSpan),
		declare("timeslots", timeslotRange, func(*Link) *[]int { return new([]int) }).only(onSpan), // expandRanges has taken every sound one
		declare("rate", integerWhere[int]("64, 56 or 48", func(v int64) bool { return v == 64 || v == 56 || v == 48 }),
			func(l *Link) *int { return &l.Rate }).or(64).only(onSpan),
		declare("protocol", choice([]LinkProtocol{MTP2, LAPD, peerProtocol}), func(l *Link) *LinkProtocol { return &l.Protocol }).required(),
		declare("interface_id", interfaceID, func(l *Link) **InterfaceID { return &l.InterfaceID }).only(onSpan),
		declare("sdt", keyPart, func(l *Link) **uint16 { return &l.SDT }).only(mtp2Link),
		declare("sdl", keyPart, func(l *Link) **uint16 { return &l.SDL }).only(mtp2Link),
		declare("monitor", omitZero(boolean), func(l *Link) *bool { return &l.Monitor }).only(onSpan),
		declare("slc", optional(integer[uint8](0, maxLinksInSet-1)), func(l *Link) **uint8 { return &l.SLC }).only(ss7Link),
		declare("stopped", omitZero(boolean), func(l *Link) *bool { return &l.Stopped }),
		declare("blocked", omitZero(boolean), func(l *Link) *bool { return &l.Blocked }).only(ss7Link),
		declare("emergency", omitZero(boolean), func(l *Link) *bool { return &l.Emergency }).only(ss7Link),
	}, peerKeys, mtp2Keys, lapdKeys),
}

// timeslots has each line's highest timeslot, and the one that usually carries signalling.
var timeslots = map[Line]struct{ last, usual int }{LineE1: {31, 16}, LineT1: {24, 24}}

// slot is a timeslot of a span.
type slot struct {
	span   string
	number int
}

// checkLinks gives each link timeslots of its own.
func checkLinks(links *section[Link], spans *section[Span]) {
	users := map[slot]*node{}
	for _, e := range links.entries {
		if e.value.offSpan {
			continue
		}
		var span *entry[Span]
		if e.sound("span") {
			span = spans.find(e.node.at("span"))
		}
		if span != nil && span.sound("driver", "line") && e.sound("timeslot", "high_speed") && placeLink(e, &span.value) {
			claimTimeslots(e, users)
		}
		if e.value.Protocol == MTP2 {
			checkMTP2(e)
		}
	}
}

// placeLink fills in the link's timeslots, and reports whether its span has them.
func placeLink(e *entry[Link], span *Span) bool {
	l, line := &e.value, timeslots[span.Line]
	switch {
	case span.Driver == DriverSocket && l.HighSpeed:
		l.Timeslot, l.Timeslots = 0, timeslots[LineE1].last // for the size of its rings
	case span.Driver == DriverSocket:
		l.Timeslot = 0
	case l.HighSpeed && e.given("timeslot") && l.Timeslot != 1:
		e.fail("timeslot", "a high-speed link has the whole span, from timeslot 1; remove this key")
		return false
	case l.HighSpeed:
		l.Timeslot, l.Timeslots = 1, line.last
	case !e.given("timeslot"):
		l.Timeslot = line.usual
	case l.Timeslot < 1 || l.Timeslot > line.last:
		e.fail("timeslot", "the %s span %s has no timeslot %d; set it to a whole number from 1 to %d",
			strings.ToUpper(string(span.Line)), quote(l.Span), l.Timeslot, line.last)
		return false
	}
	return true
}

func claimTimeslots(e *entry[Link], users map[slot]*node) {
	l := &e.value
	for n := range max(l.Timeslots, 1) {
		wanted := slot{l.Span, l.Timeslot + n}
		switch other := users[wanted]; {
		case other == nil:
			users[wanted] = e.node
			continue
		case l.Timeslot == 0:
			e.fail("span", "the socket span %s takes one link, and has %s; give each link its own span", quote(l.Span), other.cited())
		case l.HighSpeed:
			e.fail("high_speed", "span %s also has %s; give a high-speed link a span of its own", quote(l.Span), other.cited())
		default:
			e.fail("timeslot", "timeslot %d of span %s is already used by %s; choose a free one", l.Timeslot, quote(l.Span), other.cited())
		}
		return
	}
}
