package config

import (
	"math"
	"strings"
	"time"

	"github.com/spangate/spangate/mtp2"
)

func forLayer2(p LinkProtocol) scope[Link] {
	return scope[Link]{"protocol", func(l *Link) string { return string(l.Protocol) }, []string{string(p)}}
}

var (
	mtp2Link = forLayer2(MTP2)

	threshold  = integer(1, math.MaxUint16)
	identifier = optional(integer[uint32](0, math.MaxUint32))

	// Its range depends on the span, so checkLinks has it.
	timeslot = omitZero(integerWhere[int]("a whole number from 1 to 31 on an E1, or to 24 on a T1",
		func(v int64) bool { return v >= 0 && v <= math.MaxInt32 }))
)

var variants = map[Variant]func() mtp2.Config{ITU: mtp2.ITU, ANSI: mtp2.ANSI}

var linkTable = table[Link]{
	name: "link", most: maxLinks, later: []string{"slc"},
	keys: append([]key[Link]{
		declare("span", reference("span"), func(l *Link) *string { return &l.Span }).required(),
		declare("timeslot", timeslot, func(l *Link) *int { return &l.Timeslot }),
		declare("rate", integerWhere[int]("64 or 56", func(v int64) bool { return v == 64 || v == 56 }),
			func(l *Link) *int { return &l.Rate }).or(64),
		declare("protocol", choice([]LinkProtocol{MTP2, LAPD}, "m2pa"), func(l *Link) *LinkProtocol { return &l.Protocol }).required(),
		declare("interface_id", identifier, func(l *Link) **uint32 { return &l.InterfaceID }),

		declare("variant", choice([]Variant{ITU, ANSI}), func(l *Link) *Variant { return &l.Variant }).
			or(ITU).only(mtp2Link).then(func(l *Link) { l.MTP2 = variants[l.Variant]() }),
		declare("t1", timer, func(l *Link) *time.Duration { return &l.MTP2.T1 }).only(mtp2Link),
		declare("t2", timer, func(l *Link) *time.Duration { return &l.MTP2.T2 }).only(mtp2Link),
		declare("t3", timer, func(l *Link) *time.Duration { return &l.MTP2.T3 }).only(mtp2Link),
		declare("t4n", timer, func(l *Link) *time.Duration { return &l.MTP2.T4N }).only(mtp2Link),
		declare("t4e", timer, func(l *Link) *time.Duration { return &l.MTP2.T4E }).only(mtp2Link),
		declare("t5", timer, func(l *Link) *time.Duration { return &l.MTP2.T5 }).only(mtp2Link),
		declare("t6", timer, func(l *Link) *time.Duration { return &l.MTP2.T6 }).only(mtp2Link),
		declare("t7", timer, func(l *Link) *time.Duration { return &l.MTP2.T7 }).only(mtp2Link),
		declare("tin", threshold, func(l *Link) *int { return &l.MTP2.Tin }).only(mtp2Link),
		declare("tie", threshold, func(l *Link) *int { return &l.MTP2.Tie }).only(mtp2Link),
		declare("m", threshold, func(l *Link) *int { return &l.MTP2.M }).only(mtp2Link),
		declare("t", threshold, func(l *Link) *int { return &l.MTP2.T }).only(mtp2Link),
		declare("d", threshold, func(l *Link) *int { return &l.MTP2.D }).only(mtp2Link),
		declare("n", threshold, func(l *Link) *int { return &l.MTP2.N }).only(mtp2Link),
	}, lapdKeys...),
}

// timeslots has each line's highest timeslot, and the one that usually carries signalling.
var timeslots = map[Line]struct{ last, usual int }{LineE1: {31, 16}, LineT1: {24, 24}}

// checkLinks gives each link a timeslot of its own.
func checkLinks(links *section[Link], spans *section[Span]) {
	type slot struct {
		span   string
		number int
	}
	users := map[slot]*node{}
	for _, e := range links.entries {
		if !e.sound("span") {
			continue
		}
		span := spans.find(e.node.at("span"))
		if span == nil || !span.sound("driver", "line") || !e.sound("timeslot") {
			continue
		}
		l, line := &e.value, timeslots[span.value.Line]
		switch {
		case span.value.Driver == DriverSocket:
			l.Timeslot = 0
		case !e.given("timeslot"):
			l.Timeslot = line.usual
		case l.Timeslot < 1 || l.Timeslot > line.last:
			e.fail("timeslot", "the %s span %s has no timeslot %d; set it to a whole number from 1 to %d",
				strings.ToUpper(string(span.value.Line)), quote(l.Span), l.Timeslot, line.last)
			continue
		}
		switch other := users[slot{l.Span, l.Timeslot}]; {
		case other == nil:
			users[slot{l.Span, l.Timeslot}] = e.node
		case l.Timeslot == 0:
			e.fail("span", "the socket span %s takes one link, and has %s; give each link its own span", quote(l.Span), other.cited())
		default:
			e.fail("timeslot", "timeslot %d of span %s is already used by %s; choose a free one", l.Timeslot, quote(l.Span), other.cited())
		}
	}
}
