package level3

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/spangate/spangate/control/mtp3"
)

func TestTheLongestAvailableMatchWins(t *testing.T) {
	r := newRig(t, Config{Routes: []RouteConfig{to(0, 14, 0, 0), to(0x100, 8, 5, 1), to(0x123, 0, 9, 2)}}, 7, 1, 1, 1)
	r.hear("c0", message{heading: tfr, affected: 0x123})
	r.send(0x123, 0)
	r.send(0x124, 0)
	r.send(0x223, 0)
	r.hear("c0", message{heading: tfp, affected: 0x123})
	r.send(0x123, 0)
	r.hear("b0", message{heading: tfp, affected: 0x123})
	r.send(0x123, 0)
	r.send(0x124, 0)
	r.expect("c0 #1", "b0 #2", "a0 #3", "b0 #4", "a0 #5", "b0 #6")
}

func TestTheIndexAgreesWithASearch(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var x index
		groups := map[key]uint32{}
		codes := rapid.Map(rapid.Uint32Range(0, 1023), func(n uint32) mtp3.PointCode { return mtp3.PointCode(n * 16381) })
		for i, pc := range rapid.SliceOfN(codes, 100, 400).Draw(t, "routes") {
			k := keyOf(pc, []uint8{0, 0, 0, 0, 8, 17}[i%6])
			groups[k] = uint32(i)
			x.set(k, uint32(i))
		}
		for n := range mtp3.PointCode(1024) {
			var want entry
			for _, mask := range []uint8{17, 8, 0} {
				if group, found := groups[keyOf(n*16381, mask)]; found {
					want = entry{keyOf(n*16381, mask), group}
				}
			}
			if got := x.find(n*16381, 0); got != want {
				t.Fatalf("%d: got %x; want %x", n*16381, got, want)
			}
		}
	})
}

func TestLoadSharingIsEvenAndMovesLittle(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g := &group{lanes: make([]lane, rapid.SampledFrom([]int{16, 256}).Draw(t, "SLSs"))}
		for range rapid.IntRange(1, 16).Draw(t, "links") {
			g.paths = append(g.paths, &path{usable: true})
		}
		g.share()
		for _, i := range rapid.SliceOfN(rapid.IntRange(0, len(g.paths)-1), 1, 20).Draw(t, "changes") {
			before, changed := slices.Clone(g.lanes), g.paths[i]
			changed.usable = !changed.usable
			g.share()
			for first := 0; first < len(g.lanes); first += shareBlock {
				block, needless := g.lanes[first:min(first+shareBlock, len(g.lanes))], 0
				var loads []int
				for _, p := range g.paths {
					if load := len(slices.DeleteFunc(slices.Clone(block), func(l lane) bool { return l.want != p })); p.usable {
						loads = append(loads, load)
					} else if load > 0 {
						t.Fatalf("%d SLSs want an unusable link", load)
					}
				}
				for j, l := range block {
					if was := before[first+j].want; l.want != was && l.want != changed && was != changed {
						needless++
					}
				}
				if len(loads) > 0 && slices.Max(loads)-slices.Min(loads) > 1 || !changed.usable && needless > 0 || needless > len(block)/2 {
					t.Fatalf("the loads are %v, and %d SLSs moved between links that did not change", loads, needless)
				}
			}
		}
	})
}

func TestACombinedLinkSetSharesEvenOddSLSs(t *testing.T) {
	r := newRig(t, Config{Routes: []RouteConfig{to(20, 0, 0, 0), to(20, 0, 0, 1)}}, 7, 2, 2)
	for sls := 1; sls < 256; sls += 2 {
		r.send(20, uint8(sls))
	}
	load := map[string]int{}
	for _, line := range r.lines {
		load[line[:2]]++
	}
	equal(t, [4]int{load["a0"], load["a1"], load["b0"], load["b1"]}, [4]int{32, 32, 32, 32})
}

// transferPoint reaches 20 by a, or else by b.
func transferPoint(t testing.TB, v mtp3.Variant) *rig {
	return newRig(t, Config{Variant: v, Transfer: true, Aliases: []mtp3.PointCode{2}, Timers: withoutLinkTests(), Routes: []RouteConfig{to(20, 0, 0, 0), to(20, 0, 1, 1)}}, 7, 1, 1, 1)
}

func TestForcedAndControlledRerouting(t *testing.T) {
	r := transferPoint(t, mtp3.ITU)
	r.send(20, 0)
	r.hear("a0", message{heading: tfp, affected: 20})
	r.send(20, 0)
	r.expect("a0 #1", "a0 TFA 20", "b0 TFP 20", "b0 #2") // the preventive TFP goes first
	r.hear("a0", message{heading: tfa, affected: 20})
	r.send(20, 0)
	r.send(10, 0)
	r.expect("a0 TFP 20", "b0 TFA 20", "a0 #4")
	r.after(std.T6, "a0 #3")
	r.expectTold()
}

func TestBroadcastAndResponse(t *testing.T) {
	r := transferPoint(t, mtp3.ITU)
	r.hear("b0", message{heading: tfp, affected: 20})
	r.hear("a0", message{heading: tfp, affected: 20})
	r.expect("b0 TFP 20", "c0 TFP 20")
	r.expectTold(changed(20, 0, Prohibited))
	for range 2 {
		r.wait(std.T8 - 1)
		r.relay("c0", 12, 20)
		r.expect()
		r.wait(1)
		r.relay("c0", 12, 20)
		r.expect("c0 TFP 20")
	}
	r.hear("a0", message{heading: tfr, affected: 20})
	r.expect("b0 TFR 20", "c0 TFR 20")
	r.hear("a0", message{heading: tfa, affected: 20})
	r.expect("b0 TFA 20", "c0 TFA 20")
	r.expectTold(changed(20, 0, Restricted), changed(20, 0, Allowed))
}

func TestRouteSetTestsAndALongDetour(t *testing.T) {
	r := transferPoint(t, mtp3.ITU)
	r.hear("a0", message{heading: tfp, affected: 20})
	r.lines = nil
	r.after(std.T10, "a0 RST 20")
	r.after(std.T11-std.T10, "a0 TFR 20", "c0 TFR 20")
	r.hear("c0", message{heading: rsr, affected: 20})
	r.hear("b0", message{heading: rst, affected: 20})
	r.hear("c0", message{heading: rst, affected: 99})
	r.expect()
	r.hear("c0", message{heading: rst, affected: 20})
	r.hear("c0", message{heading: rst, affected: 2})
	r.hear("c0", message{heading: rsr, affected: 99})
	r.expect("c0 TFR 20", "c0 TFA 2", "c0 TFP 99")
	r.hear("a0", message{heading: tfr, affected: 20})
	r.after(2*std.T10-std.T11, "a0 RSR 20")
	r.hear("a0", message{heading: tfa, affected: 20})
	r.lines = nil
	r.after(3 * std.T10)
}

func TestClustersAndTheirMembers(t *testing.T) {
	r := newRig(t, Config{Variant: mtp3.ANSI, Transfer: true, Routes: []RouteConfig{to(0x100, 8, 0, 0), to(0x105, 0, 0, 1)}}, 7, 1, 1)
	r.hear("a0", message{heading: tfp, affected: 0x107})
	r.expect("b0 TFP 263")
	equal(t, [2]RouteState{r.state(0x107), r.state(0x108)}, [2]RouteState{Prohibited, Allowed})
	r.hear("a0", message{heading: tfa, affected: 0x107})
	r.lines, r.told = nil, nil
	r.hear("a0", message{heading: tcp, affected: 0x100})
	r.expectTold(changed(0x100, 8, Prohibited), changed(0x105, 0, Allowed))
	r.expect("b0 TCP 256", "b0 TFP 263")
	r.after(std.T10, "a0 RCP 256", "a0 RST 261", "a0 RST 263")
	equal(t, len(slices.Collect(r.Destinations())), 4)
}

func TestJapanListsDestinations(t *testing.T) {
	r := newRig(t, Config{Variant: mtp3.Japan, Routes: []RouteConfig{to(20, 0, 0, 0), to(21, 0, 0, 0)}}, 7, 1)
	r.ports["a0"].Receive(0, octets("80 0100 0a00 00  00 14 02 14000000 15000000"), 3)
	r.expectTold(changed(20, 0, Prohibited), changed(21, 0, Prohibited))
}

func TestLearntDestinationsAreBoundedAndReclaimed(t *testing.T) {
	r := newRig(t, Config{Variant: mtp3.ANSI, Routes: []RouteConfig{to(0, 24, 0, 0)}}, 7, 1)
	const first, last = 100, 100 + maxLearnt
	for pc := mtp3.PointCode(first); pc <= last; pc++ {
		r.hear("a0", message{heading: tfp, affected: pc})
	}
	equal(t, [2]RouteState{r.state(last - 1), r.state(last)}, [2]RouteState{Prohibited, Allowed})
	r.hear("a0", message{heading: tfa, affected: first})
	r.wait(time.Second)
	r.hear("a0", message{heading: tfp, affected: last})
	equal(t, [3]RouteState{r.state(first), r.state(first + 1), r.state(last)}, [3]RouteState{Allowed, Prohibited, Prohibited})
	equal(t, r.learnt, maxLearnt)
}

func TestAServedPointCode(t *testing.T) {
	r := newRig(t, Config{}, 7, 1)
	r.Serve(0, 30, true)
	r.Serve(0, 30, true)
	r.hearFrom("a0", 10, 30, message{heading: rst, affected: 30})
	r.expect("a0 TFA 30", "a0 TFA 30")
	r.hearFrom("a0", 20, 30, message{heading: tfc, affected: 21, number: 2})
	r.hearFrom("a0", 20, 30, message{heading: upu, affected: 20, user: mtp3.ISUP, cause: mtp3.Unequipped})
	r.expectTold(Indication{Kind: Congestion, Affected: mtp3.Range{PointCode: 21}, Level: 2, For: 30},
		Indication{Kind: UserUnavailable, Affected: mtp3.Range{PointCode: 20}, User: mtp3.ISUP, Cause: mtp3.Unequipped, For: 30})
	r.Serve(0, 30, false)
	r.verdict[30] = Inaccessible
	r.wait(std.T8)
	r.relay("a0", 10, 30)
	r.hear("a0", message{heading: rst, affected: 30})
	r.expect("a0 TFP 30", "a0 TFP 30")
}

func TestAServedPointCodeFallsBackOnItsOwnRoute(t *testing.T) {
	r := transferPoint(t, mtp3.ITU)
	r.verdict[20] = Inaccessible
	r.Serve(0, 20, false)
	r.relay("c0", 12, 20)
	r.expect("a0 TFP 20", "b0 TFA 20", "c0 TFA 20", "a0 #1")
}

func TestUPU(t *testing.T) {
	r := transferPoint(t, mtp3.ITU)
	r.verdict[30], r.verdict[31], r.verdict[1] = Unequipped, UserDown, Inaccessible
	for dpc, want := range map[mtp3.PointCode]string{30: "1a 1e00 15", 31: "1a 1f00 25", 1: "1a 0100 25", 2: "1a 0200 15"} {
		r.relay("a0", 20, dpc)
		equal(t, string(r.ports["a0"].last), string(octets("80 14400000"+want)))
	}
	r.SendUPU(0, 20, 33, 5, 1)
	equal(t, string(r.ports["a0"].last), string(octets("80 14400000 1a 2100 15")))
}

func TestManagementForOthersIsRelayed(t *testing.T) {
	r := transferPoint(t, mtp3.ITU)
	r.hearFrom("c0", 12, 10, message{heading: coo, slc: 3, number: 7})
	r.expect("a0 COO slc3 7")
	r.hearFrom("c0", 10, 1, message{heading: tfp, affected: 20})
	r.hearFrom("c0", 99, 1, message{heading: coo})
	r.expect()
	equal(t, r.Discards(), [Verdicts]uint64{Screened: 2})
}

func TestACongestedLinkWithoutLevels(t *testing.T) {
	r := transferPoint(t, mtp3.ITU)
	r.ports["a0"].Congestion(0, 1, 0)
	for range reportEvery {
		r.relay("c0", 12, 20)
	}
	equal(t, len(r.lines), reportEvery+1)
	equal(t, r.lines[1], "c0 TFC 20 level 0 to 12")
	r.send(20, 0)
	r.expectTold(Indication{Kind: Congestion, Affected: mtp3.Range{PointCode: 20}, For: 1})
}

func TestACongestedLinkWithLevels(t *testing.T) {
	r := transferPoint(t, mtp3.ANSI)
	r.ports["a0"].Congestion(0, 2, 1)
	r.relay("c0", 12, 20)
	r.expect("c0 TFC 20 level 2 to 12")
	equal(t, r.Discards(), [Verdicts]uint64{Congested: 1})
	r.ports["c0"].Receive(0, octets("90 140000 0c0000 00 13"), 0)
	r.ports["c0"].Receive(0, octets("a0 140000 0c0000 00 13"), 0)
	r.expect("a0 RCT priority 1 to 20", "c0 TFC 20 level 2 to 12", "a0 RCT priority 2 to 20")
}

func TestTheRouteSetCongestionTest(t *testing.T) {
	r := transferPoint(t, mtp3.ANSI)
	at := func(level uint8) Indication {
		return Indication{Kind: Congestion, Affected: mtp3.Range{PointCode: 20}, Level: level, For: 1}
	}
	for range 2 {
		r.hear("a0", message{heading: tfc, affected: 20, number: 2})
		r.after(std.T15, "a0 RCT priority 1 to 20")
	}
	_, level, _ := r.State(20)
	equal(t, level, 2)
	r.after(std.T16, "a0 RCT priority 0 to 20")
	r.after(std.T16)
	r.expectTold(at(2), at(2), at(1), at(0))
}

func TestAnOutlet(t *testing.T) {
	r := newRig(t, Config{Routes: []RouteConfig{{To: mtp3.Range{PointCode: 40}, Outlet: true}, {To: mtp3.Range{PointCode: 64, Mask: 4}, Outlet: true}}}, 7, 1)
	o := r.Outlet(0)
	equal(t, r.send(40, 0), Inaccessible)
	o.SetAvailable(0, true)
	r.relay("a0", 10, 40)
	equal(t, r.Transfer(0, r.next(40, 10, 0), o), Taken)
	equal(t, r.Transfer(0, r.next(41, 40, 0), o), Looped)
	o.Congested(0, mtp3.Range{PointCode: 40}, 1, 10)
	o.SetState(0, mtp3.Range{PointCode: 68, Mask: 1}, Prohibited)
	o.SetState(0, mtp3.Range{PointCode: 32, Mask: 4}, Prohibited)
	r.expect("a0 TFA 40", "out #2", "a0 #3", "a0 TFC 40 level 1 to 10", "a0 TFP 40")
	equal(t, [2]RouteState{r.state(69), r.state(70)}, [2]RouteState{Prohibited, Allowed})
	equal(t, [2]mtp3.Range(slices.Collect(o.Unavailable())), [2]mtp3.Range{{PointCode: 68, Mask: 1}, {PointCode: 40}})
	o.SetAvailable(0, false)
	o.SetAvailable(0, true)
	equal(t, [2]RouteState{r.state(69), r.state(40)}, [2]RouteState{Allowed, Allowed})
}

func TestEachDiscardIsCountedByItsCause(t *testing.T) {
	r := transferPoint(t, mtp3.ITU)
	r.relay("a0", 10, 99)
	r.relay("a0", 10, 20)
	r.relay("a0", 1, 11)
	r.expect("a0 TFP 99", "a0 TFP 20")
	for _, msu := range []string{"85 0b", "05 0b800200 01", "80 01800200", "80 01800200 ff", "80 01800200 14 14"} {
		r.ports["a0"].Receive(0, octets(msu), 0)
	}
	m := r.next(1, 10, 0)
	m.Data = make([]byte, 269)
	equal(t, r.Transfer(0, m, nil), TooLong)
	m.SI = mtp3.Management
	equal(t, r.Transfer(0, m, nil), Screened)
	equal(t, r.send(1<<14, 0), Malformed)
	r.expect()
	equal(t, r.Discards(), [Verdicts]uint64{NoRoute: 1, Looped: 2, Malformed: 5, WrongNetwork: 1, TooLong: 1, Screened: 1})

	r = newRig(t, Config{}, 7, 1, 1)
	r.relay("a0", 10, 11)
	r.expect()
	equal(t, r.Discards(), [Verdicts]uint64{NotTransit: 1})
	equal(t, NotTransit.String(), "not_transit")
}

func TestScreening(t *testing.T) {
	rules := []Rule{{OPC: []mtp3.Range{{PointCode: 33}}}, {Allow: true, OPC: []mtp3.Range{{PointCode: 32, Mask: 3}}, DPC: []mtp3.Range{{PointCode: 11}}, SI: []mtp3.ServiceIndicator{mtp3.ISUP}}}
	r := newRig(t, Config{Transfer: true, LinkSets: []LinkSetConfig{{Screen: rules}}}, 7, 1, 1)
	r.relay("a0", 33, 11)
	r.relay("a0", 40, 11)
	r.hearFrom("a0", 34, 11, message{heading: tfp})
	r.hear("a0", message{heading: sltm})
	r.ports["b0"].full = true
	equal(t, r.relay("a0", 34, 11), false)
	r.ports["b0"].full = false
	equal(t, r.relay("a0", 34, 11), true)
	r.expect("a0 SLTA", "b0 #4")
	equal(t, [3]uint64(r.ScreenOf(0).Counts()), [3]uint64{1, 1, 2})
	equal(t, r.Discards(), [Verdicts]uint64{Screened: 3})
	equal(t, NewScreen(rules[:1]).Admits(r.next(34, 11, 0)), true)
}
