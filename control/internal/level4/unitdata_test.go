package level4

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
)

func TestFormForTheNextHop(t *testing.T) {
	important := fromUser(udt(title("30"), 9))
	important.HasImportance = true
	for i, tc := range []struct {
		from string
		m    sccp.Message
		want string
	}{
		{"hlr", fromUser(udt(title("30"), 200)), "UDT>3"},
		{"hlr", important, "XUDT>3"},
		{"hlr", fromUser(udt(title("30"), 300)), "XUDT>3 XUDT>3"},
		{"hlr", fromUser(udt(title("5"), 3952)), "LUDT>5"},
		{"hlr", fromUser(udt(title("5"), 9)), "UDT>5"},
		{"hlr", fromUser(as(sccp.UDT, 9, udt(title("6"), 9))), "UDT>6"},
		{"hlr", fromUser(as(sccp.UDTS, 0, udt(title("30"), 900))), "UDTS>3"},
		{"hlr", fromUser(udt(ssn(vlrSSN), 9000)), "UDT>vlr"},
		{"1", udt(title("30"), 252), "XUDT>3 XUDT>3"}, // the calling point code makes it too long
		{"1", as(sccp.XUDT, 9, udt(title("6"), 9)), "UDT>6"},
		{"1", as(sccp.XUDTS, 9, udt(title("6"), 9)), "UDTS>6"},
		{"1", as(sccp.LUDT, 9, udt(title("30"), 9)), "XUDT>3"},
		{"1", as(sccp.LUDT, 9, udt(title("30"), 600)), "XUDT>3 XUDT>3 XUDT>3"},
		{"1", as(sccp.LUDT, 9, udt(title("5"), 600)), "LUDT>5"},
		{"1", as(sccp.LUDTS, 9, udt(title("30"), 600)), "XUDTS>3"},
		{"1", as(sccp.LUDT, 9, udt(ssn(hlrSSN), 600)), "UDT>hlr"},
		{"1", piece(title("30"), 1, true, 3), "XUDT>3"},
		{"1", piece(title("30"), 1, false, 2), "XUDT>3"},
	} {
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			r := newRig(t)
			r.give(tc.from, tc.m).expect(strings.Fields(tc.want)...)
			r.empty()
		})
	}
}

func TestLongMessageMeetsANarrowLink(t *testing.T) {
	r := newRig(t)
	r.longest = 268
	r.give("hlr", fromUser(udt(title("5"), 400))).expect("XUDT>5", "XUDT>5")
}

func TestReassemblyForTheNextHop(t *testing.T) {
	r := newRig(t)
	got := r.give("1", piece(title("6"), 1, true, 1)).give("1", piece(title("6"), 1, false, 0)).expect("UDT>6")[0]
	equal(t, "class and length", []int{int(got.Class), len(got.Data)}, []int{0, 200})
	for remaining := 2; remaining >= 0; remaining-- {
		r.give("hlr", fromUser(as(sccp.UDT, 0, piece(title("5"), 1, remaining == 2, uint8(remaining)))))
	}
	equal(t, "length", len(r.expect("LUDT>5")[0].Data), 300)

	// A first segment that is full cannot take the calling point code as well.
	full := piece(title("30"), 2, true, 1)
	full.Data = payload(242)
	parts := r.give("1", full).give("1", piece(title("30"), 2, false, 0)).expect("XUDT>3", "XUDT>3")
	equal(t, "lengths and hops", []int{len(parts[0].Data), len(parts[1].Data), int(parts[1].Hops)}, []int{171, 171, 8})
	r.empty()
}

func TestBadSegments(t *testing.T) {
	r, to := newRig(t), ssn(hlrSSN)
	returned := func(cause sccp.Cause) {
		t.Helper()
		got := r.expect("XUDTS>1")[0]
		equal(t, "cause", got.Cause, cause)
		equal(t, "it is the first segment", got.Segment.First && len(got.Data) == 100, true)
	}
	r.give("1", piece(to, 1, false, 0)).give("1", piece(to, 1, true, 1)).give("3", piece(to, 1, false, 0)).expect()
	r.counted("stray_segment", 2)
	r.wait(10*time.Second - 1).expect()
	r.wait(1)
	returned(sccp.ReturnTransport)
	r.counted("reassembly_timeout", 1)

	// Segments that never count down.
	r.give("1", piece(to, 2, true, 15))
	for range 1000 {
		r.give("1", piece(to, 2, false, 14))
	}
	returned(sccp.ReturnTransport)
	r.give("1", piece(to, 3, true, 1)).give("1", piece(to, 3, true, 1))
	returned(sccp.ReturnTransport)
	r.counted("segment_order", 2)

	huge := as(sccp.LUDT, 9, piece(to, 4, false, 1))
	huge.Data = payload(3000)
	r.give("1", piece(to, 3, false, 0)).expect("UDT>hlr")
	r.give("1", piece(to, 4, true, 2)).give("1", huge)
	huge.Segment.Remaining = 0
	r.give("1", huge)
	returned(sccp.ReturnNoReassembly)
	r.empty()
}

func TestReassemblyLimits(t *testing.T) {
	r, to := newRig(t, func(c *Config) { c.Settings.MaxPeerReassemblies, c.Settings.MaxReassemblies = 2, 3 }), ssn(hlrSSN)
	r.give("1", piece(to, 1, true, 1)).give("1", piece(to, 2, true, 1)).expect()
	equal(t, "cause", r.give("1", piece(to, 3, true, 1)).expect("XUDTS>1")[0].Cause, sccp.ReturnNoReassembly)
	r.give("3", piece(to, 1, true, 1)).expect()
	r.give("4", piece(to, 1, true, 1)).expect("XUDTS>4")
	r.give("3", piece(to, 1, false, 0)).expect("UDT>hlr")
	r.counted("reassembly_limit", 2)
	r.wait(time.Minute).empty()
}

// Whatever one node segments, another puts together, though either is held up or replaced on the way.
func TestSegmentationProperty(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		variant := rapid.SampledFrom([]mtp3.Variant{mtp3.ITU, mtp3.ANSI, mtp3.Japan}).Draw(t, "variant")
		a, b := newRig(t, func(c *Config) { c.Variant = variant }), newRig(t, func(c *Config) { c.Variant = variant })
		called := at(east, hlrSSN)
		called.Title = sccp.Title{Form: sccp.WithPlan, Digits: digits(rapid.StringMatching(`[0-9]{1,40}`).Draw(t, "digits"))}
		persist := func(r *rig, from string, m sccp.Message) {
			if rapid.IntRange(0, 40).Draw(t, "replace") == 20 {
				r.succeed("hlr", "vlr")
			}
			for r.budget = rapid.IntRange(0, 3).Draw(t, "room"); !r.try(from, m); r.budget++ {
				r.wait(retryInterval)
			}
		}
		var want []sccp.Message
		for _, size := range rapid.SliceOfN(rapid.OneOf(rapid.IntRange(200, 270), rapid.IntRange(1, 3400)), 1, 4).Draw(t, "sizes") {
			m := fromUser(udt(called, size))
			m.Class, m.HasImportance = sccp.Class(size%2), size%3 == 0
			persist(a, "vlr", m)
			want = append(want, m)
		}
		a.budget = -1
		first := 0
		for _, s := range a.wait(time.Second).take() {
			if s.Segment.First {
				first = len(s.Data)
			}
			if s.HasSegment && (s.Class != 1 || len(s.Data) > first || s.ReturnOnError != s.Segment.First) || s.msu.SLS != 9 {
				t.Fatalf("after a first segment of %d: %+v", first, s)
			}
			persist(b, "1", s.Message)
		}
		got := b.take()
		equal(t, "messages", len(got), len(want))
		for i, m := range want {
			equal(t, "data", got[i].Data, m.Data)
			equal(t, "class", got[i].Class, m.Class)
			equal(t, "options", []bool{got[i].ReturnOnError, got[i].HasImportance, got[i].HasSegment}, []bool{true, m.HasImportance, false})
			equal(t, "addresses", []sccp.Address{got[i].Called, got[i].Calling}, []sccp.Address{called, at(home, vlrSSN)})
		}
		a.empty()
		b.empty()
	})
}
