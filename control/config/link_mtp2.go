package config

import (
	"math"
	"slices"
	"time"

	"github.com/spangate/spangate/mtp2"
)

// variants gives each variant's defaults, for one timeslot and, if it has such links, for a whole span.
var variants = map[Variant]struct {
	ordinary  func() mtp2.Config
	highSpeed func(timeslots int) mtp2.Config
}{
	ITU:   {mtp2.ITU, mtp2.ITUHighSpeed},
	ANSI:  {mtp2.ANSI, mtp2.ANSIHighSpeed},
	China: {mtp2.ITU, mtp2.ITUHighSpeed},
	TTC:   {ordinary: mtp2.TTC},
}

// The most MSUs that each header's sequence numbers leave unacknowledged.
const basicWindow, extendedWindow = 127, 4095

var (
	mtp2Link = forLayer2(MTP2)
	ss7Link  = scope[Link]{mtp2Link.by, mtp2Link.of, []string{string(MTP2), string(peerProtocol)}}
	pcrLink  = mtp2With("pcr", func(c *mtp2.Config) bool { return c.PCR })
	eimLink  = mtp2With("t8", func(c *mtp2.Config) bool { return c.T8 != 0 })

	threshold     = integer(1, math.MaxUint16)
	largeCount    = integer(1, 1<<24)
	optionalTimer = duration(0, time.Hour)
)

// mtp2With is the scope of the keys that mean something only along with another.
func mtp2With(key string, has func(*mtp2.Config) bool) scope[Link] {
	with := string(MTP2) + " with " + key
	return scope[Link]{"protocol", func(l *Link) string {
		if has(&l.MTP2) {
			return with
		}
		return string(l.Protocol)
	}, []string{with}}
}

var mtp2Keys = []key[Link]{
	declare("variant", choice([]Variant{ITU, ANSI, China, TTC}), func(l *Link) *Variant { return &l.Variant }).
		or(ITU).only(ss7Link).then(func(l *Link) { l.MTP2 = variants[l.Variant].ordinary() }),
	declare("high_speed", boolean, func(l *Link) *bool { return &l.HighSpeed }).only(mtp2Link).then(func(l *Link) {
		if defaults := variants[l.Variant].highSpeed; l.HighSpeed && defaults != nil {
			l.MTP2 = defaults(timeslots[LineE1].last) // the span is not known yet; checkMTP2 corrects this for a T1
		}
	}),
	declare("extended", boolean, func(l *Link) *bool { return &l.MTP2.Extended }).only(mtp2Link).then(func(l *Link) {
		if l.MTP2.N1 = min(l.MTP2.N1, basicWindow); l.MTP2.Extended {
			l.MTP2.N1 = extendedWindow
		}
	}),
	declare("pcr", boolean, func(l *Link) *bool { return &l.MTP2.PCR }).only(mtp2Link),
	declare("n1", integer(1, extendedWindow), func(l *Link) *int { return &l.MTP2.N1 }).only(mtp2Link),
	declare("n2", largeCount, func(l *Link) *int { return &l.MTP2.N2 }).only(pcrLink),

	declare("t1", timer, func(l *Link) *time.Duration { return &l.MTP2.T1 }).only(ss7Link),
	declare("t2", timer, func(l *Link) *time.Duration { return &l.MTP2.T2 }).only(ss7Link),
	declare("t3", timer, func(l *Link) *time.Duration { return &l.MTP2.T3 }).only(ss7Link),
	declare("t4n", timer, func(l *Link) *time.Duration { return &l.MTP2.T4N }).only(ss7Link),
	declare("t4e", timer, func(l *Link) *time.Duration { return &l.MTP2.T4E }).only(ss7Link),
	declare("t5", timer, func(l *Link) *time.Duration { return &l.MTP2.T5 }).only(mtp2Link),
	declare("t6", timer, func(l *Link) *time.Duration { return &l.MTP2.T6 }).only(ss7Link),
	declare("t7", timer, func(l *Link) *time.Duration { return &l.MTP2.T7 }).only(ss7Link),
	declare("t8", optionalTimer, func(l *Link) *time.Duration { return &l.MTP2.T8 }).only(mtp2Link),
	declare("t_continue", optionalTimer, func(l *Link) *time.Duration { return &l.MTP2.TContinue }).only(mtp2Link),
	declare("fill_interval", duration(0, time.Second), func(l *Link) *time.Duration { return &l.MTP2.FillInterval }).only(mtp2Link),

	declare("tin", threshold, func(l *Link) *int { return &l.MTP2.Tin }).only(mtp2Link),
	declare("tie", threshold, func(l *Link) *int { return &l.MTP2.Tie }).only(mtp2Link),
	declare("m", threshold, func(l *Link) *int { return &l.MTP2.M }).only(mtp2Link),
	declare("t", threshold, func(l *Link) *int { return &l.MTP2.T }).only(mtp2Link),
	declare("d", threshold, func(l *Link) *int { return &l.MTP2.D }).only(mtp2Link),
	declare("n", threshold, func(l *Link) *int { return &l.MTP2.N }).only(mtp2Link),
	declare("te", largeCount, func(l *Link) *int { return &l.MTP2.TE }).only(eimLink),
	declare("ue", largeCount, func(l *Link) *int { return &l.MTP2.UE }).only(eimLink),
	declare("de", largeCount, func(l *Link) *int { return &l.MTP2.DE }).only(eimLink),

	declare("congestion_onset", levels, func(l *Link) *mtp2.Thresholds { return &l.MTP2.Congestion.Onset }).only(ss7Link),
	declare("congestion_abatement", levels, func(l *Link) *mtp2.Thresholds { return &l.MTP2.Congestion.Abatement }).only(ss7Link),
	declare("congestion_discard", levels, func(l *Link) *mtp2.Thresholds { return &l.MTP2.Congestion.Discard }).only(ss7Link),
}

var percentages = list("a list of one or three percentages, such as [50] or [40, 55, 70], or [] for none", integer(1, 99), 0, 3)

// levels takes a threshold for each of three levels, or one alone, which is for the highest.
var levels = codec[mtp2.Thresholds]{percentages.wants, percentages.kinds,
	func(n *node, found *problems) (t mtp2.Thresholds, _ verdict) {
		values, result := percentages.parse(n, found)
		if result == good && len(values) == 2 {
			found.add(n, "the list has 2 items; set it to %s", percentages.wants)
			return t, wrong
		}
		copy(t[len(t)-len(values):], values)
		return t, result
	},
	func(t mtp2.Thresholds) []byte {
		return percentages.json(slices.DeleteFunc(t[:], func(percent int) bool { return percent == 0 }))
	}, percentages.parts}

// checkMTP2 settles what depends on the span, and finds keys that do not go together.
func checkMTP2(e *entry[Link]) {
	l, c := &e.value, &e.value.MTP2
	if !e.sound("variant", "high_speed", "extended", "pcr", "t8") {
		return
	}
	switch defaults := variants[l.Variant].highSpeed; {
	case defaults == nil && l.HighSpeed:
		e.fail("high_speed", "the variant %q has no high-speed links; remove this key", l.Variant)
	case defaults == nil && c.Extended:
		e.fail("extended", "the variant %q has no extended header; remove this key", l.Variant)
	case l.Timeslots != 0:
		d := defaults(l.Timeslots)
		unlessGiven(e, "n2", &c.N2, d.N2)
		unlessGiven(e, "te", &c.TE, d.TE)
		unlessGiven(e, "ue", &c.UE, d.UE)
		unlessGiven(e, "de", &c.DE, d.DE)
	}
	if !c.Extended && c.N1 > basicWindow {
		e.fail("n1", "%d is more than 7-bit sequence numbers allow; set it to at most %d, or set extended = true", c.N1, basicWindow)
	}
	checkIntervalMonitor(e)
	checkCongestion(e)
}

func unlessGiven(e *entry[Link], key string, place *int, value int) {
	if !e.given(key) {
		*place = value
	}
}

func checkIntervalMonitor(e *entry[Link]) {
	c := &e.value.MTP2
	for i, value := range []int{c.TE, c.UE, c.DE} {
		if key := []string{"te", "ue", "de"}[i]; c.T8 != 0 && value == 0 && e.sound(key) {
			e.fail(key, "missing, and t8 chooses the errored interval monitor; set it to %s", largeCount.wants)
		}
	}
}

func checkCongestion(e *entry[Link]) {
	keys := []string{"congestion_discard", "congestion_abatement", "congestion_onset"}
	if err := e.value.MTP2.Congestion.Check(); err != nil && e.sound(keys...) {
		// The defaults are in order, so one of these was given.
		blamed := keys[max(slices.IndexFunc(keys, e.given), 0)]
		e.fail(blamed, "%v; give lists of one length, rising, with abatement below onset and discard above it", err)
	}
}
