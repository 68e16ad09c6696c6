package level3

import (
	"bytes"
	"encoding/gob"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/spangate/spangate/control/mtp3"
)

// courier takes saved state through gob.
type courier struct {
	*gob.Encoder
	*gob.Decoder
}

func newCourier() courier {
	var b bytes.Buffer
	return courier{gob.NewEncoder(&b), gob.NewDecoder(&b)}
}

func (c courier) carry(in Saved) (out Saved) {
	if err := c.Encode(in); err != nil {
		panic(err)
	}
	if err := c.Decode(&out); err != nil {
		panic(err)
	}
	return out
}

func noneFresh(string) bool { return false }

func (p *point) replace(c courier) {
	saved := c.carry(p.Save())
	p.Node = New(p.cfg)
	p.Restore(p.net.now, saved, noneFresh)
	p.Start(p.net.now)
}

// Two networks meet the same traffic and faults, and in one the nodes are replaced again and again. They must send
// the same octets on the same links at the same times, tell their users the same, and end with the same counts.
func TestReplacingASettledNodeChangesNothing(t *testing.T) {
	c, replaced := newCourier(), 0
	rapid.Check(t, func(t *rapid.T) {
		v, seed := rapid.SampledFrom(variants).Draw(t, "variant"), rapid.Uint64().Draw(t, "seed")
		var traces [2][]string
		for twin := range traces {
			x := &trial{network: newNetwork(v, meshTransfers...), Rand: rand.New(rand.NewPCG(seed, 0)), a: 1, b: 6}
			x.trace = func(_ mtp3.PointCode, what string) { traces[twin] = append(traces[twin], what+x.now.String()) }
			for _, p := range x.points {
				p.cfg.Timers.T10, p.cfg.Timers.T11, p.cfg.Timers.T22, p.cfg.Timers.TestT2 = 2*time.Second, time.Second, time.Second, 3*time.Second
			}
			x.mesh(0)
			for range 20 {
				x.run(x.upTo(500*ms), x.load)
				x.disturb()
				x.run(x.upTo(20*ms), nil)
				for _, p := range x.points {
					if x.IntN(3) == 0 && twin == 1 && p.Settled() {
						p.replace(c)
						replaced++
					}
				}
			}
			x.run(time.Second, x.load)
			for _, p := range x.points {
				x.trace(0, fmt.Sprint(p.Discards(), p.heldOctets, slices.Collect(p.Destinations())))
				for _, l := range p.links {
					x.trace(0, fmt.Sprint(l.Status()))
				}
			}
			traces[twin] = append(traces[twin], x.warnings...)
		}
		for i, want := range traces[0] {
			if i >= len(traces[1]) || traces[1][i] != want {
				t.Fatalf("got %q; want %q", traces[1][min(i, len(traces[1])-1):][:1], want)
			}
		}
		if len(traces[1]) > len(traces[0]) {
			t.Fatalf("it went on to %q", traces[1][len(traces[0]):])
		}
	})
	if t.Logf("%d replacements", replaced); replaced == 0 {
		t.Error("no node was ever settled")
	}
}

func (x *trial) disturb() {
	w := x.wires[x.IntN(len(x.wires))]
	switch l := w.ends[x.IntN(2)].link(); x.IntN(8) {
	case 0:
		if l.Uninhibit(x.now) != nil {
			_ = l.Inhibit(x.now) // it may well be refused
		}
	case 1:
		l.Congestion(x.now, uint8(x.IntN(4)), 0)
	case 2:
		for range 300 { // more than level 2 takes
			x.send(flow{x.a, x.b, uint8(x.IntN(16))})
		}
	case 3, 4:
		x.cutAtRandom(w)
	default:
		for _, w := range x.wires {
			w.broken = false
		}
	}
}

// The ways from 1 to 4 differ in delay, so that traffic which moved at once would overtake. It does not wait to be settled.
func TestChangingRoutesUnderLoadKeepsEachSLSInOrder(t *testing.T) {
	c := newCourier()
	rapid.Check(t, func(t *rapid.T) {
		x := newTrial(t, 1, 4, false, true, true, false)
		first := x.joinAtRandom(1, 2, 2)
		for _, ends := range [][2]mtp3.PointCode{{1, 3}, {2, 4}, {3, 4}} {
			x.joinAtRandom(ends[0], ends[1], 1+x.IntN(2))
		}
		x.route(4, 1, 0, 2, 3)
		x.route(1, 4, 0, 2)
		x.start()
		x.run(time.Second, nil)
		for p := x.at(1); x.now < 10*time.Second; p.replace(c) {
			x.run(x.upTo(1500*ms), x.load)
			if first[0].broken = false; x.IntN(4) == 0 && first[0].available() {
				first[0].cut(ms, ms)
				x.run(x.upTo(50*ms), x.load)
			}
			p.cfg.Routes = nil
			for range 1 + x.IntN(3) {
				p.cfg.Routes = append(p.cfg.Routes, to(4, []uint8{0, 1, 8}[x.IntN(3)], x.IntN(2), x.IntN(2)))
			}
		}
		x.mend(t)
		if lost, repeated, overtaken := x.audit(); lost+repeated+overtaken != 0 || x.at(1).Discards() != [Verdicts]uint64{} {
			t.Fatalf("%d lost, %d repeated, %d overtaken; %v\n%s", lost, repeated, overtaken, x.at(1).Discards(), strings.Join(x.warnings, "\n"))
		}
	})
}

// become replaces the node with one of another configuration.
func (r *rig) become(cfg Config, fresh string, sizes ...int) {
	r.t.Helper()
	saved := newCourier().carry(r.Save())
	next := coldRig(r.t, cfg, 7, sizes...)
	r.Node, r.ports = next.Node, next.ports
	r.cfg.Users, r.outlets[0].path.carrier = r, &port{rig: r, name: "out"}
	for _, p := range r.ports {
		p.rig = r
	}
	r.Restore(r.clock, saved, func(link string) bool { return link == fresh })
	r.expect()
	r.expectTold()
	r.Start(r.clock)
}

func relaying(routes ...RouteConfig) Config { return Config{Transfer: true, Routes: routes} }

func TestOnlyTheRoutesThatChangeAreTold(t *testing.T) {
	r := newRig(t, relaying(to(100, 0, 0, 0), to(101, 0, 0, 0)), 7, 1, 1)
	r.become(relaying(to(101, 0, 0, 0), to(102, 0, 0, 1)), "", 1, 1)
	r.expect("b0 TFP 100", "a0 TFA 102")
	r.expectTold(changed(100, 0, Prohibited), changed(102, 0, Allowed))
	equal(t, [2]Verdict{r.send(100, 0), r.send(102, 0)}, [2]Verdict{NoRoute, Taken})
}

func TestABetterRouteWaitsForT6(t *testing.T) {
	r := newRig(t, relaying(to(100, 0, 0, 0), to(100, 0, 1, 1)), 7, 1, 1)
	r.send(100, 0)
	r.expect("a0 #1")
	r.become(relaying(to(100, 0, 2, 0), to(100, 0, 1, 1)), "", 1, 1)
	r.expect("a0 TFA 100", "b0 TFP 100")
	r.send(100, 0)
	equal(t, r.Settled(), false)
	r.after(std.T6, "b0 #2")
	equal(t, r.Settled(), true)
	r.expectTold()
}

func TestWhatIsKnownOfARangeOutlivesAChange(t *testing.T) {
	r := newRig(t, Config{Routes: []RouteConfig{to(0x100, 8, 0, 0), to(0x101, 0, 0, 1)}}, 7, 1, 1)
	r.hear("a0", message{heading: tfp, affected: 0x123})
	r.hear("a0", message{heading: tfp, affected: 0x124})
	r.told = nil
	r.become(Config{Routes: []RouteConfig{to(0x100, 8, 0, 0), to(0x101, 0, 0, 1), to(0x123, 0, 0, 0), to(0x125, 0, 0, 0)}}, "", 1, 1)
	r.expectTold()
	equal(t, [3]RouteState{r.state(0x123), r.state(0x124), r.state(0x125)}, [3]RouteState{Prohibited, Prohibited, Allowed})
	r.become(Config{Routes: []RouteConfig{to(0x101, 0, 0, 1)}}, "", 1, 1)
	r.expectTold(changed(0x100, 8, Prohibited), changed(0x125, 0, Prohibited), changed(0x101, 0, Allowed))
	r.expect()
}

func TestALinkJoinsAndLeavesItsSet(t *testing.T) {
	r := newRig(t, Config{}, 7, 1)
	r.send(10, 1)
	r.expect("a0 #1")
	r.become(Config{}, "", 2)
	r.expect("a1 start")
	r.align("a1")
	r.expect("a0 CBD slc1 1")
	r.hear("a0", message{heading: cba, slc: 1, number: 1})
	r.send(10, 1)
	r.expect("a1 #2")

	l := r.ports["a1"]
	l.OutOfService(r.clock)
	l.BSN(r.clock, 5, true)
	equal(t, l.Quiet() || r.Settled(), false)
	r.hear("a0", message{heading: coa, slc: 1})
	l.RetrievalComplete(r.clock, true)
	equal(t, l.Quiet() && r.Settled(), true)
	r.lines = nil
	r.become(Config{}, "", 1)
	r.send(10, 1)
	r.expect("a0 #3")
	r.expectTold()
}

func TestLinkSetsComeAndGo(t *testing.T) {
	r := newRig(t, relaying(to(100, 0, 0, 1), to(100, 0, 1, 0)), 7, 1, 1)
	r.become(relaying(to(100, 0, 1, 0)), "", 1)
	r.expect("a0 TFP 11", "a0 TFP 100")
	r.expectTold(changed(11, 0, Prohibited))
	r.send(100, 0)
	r.expect("a0 #1")
	r.become(relaying(to(100, 0, 1, 0)), "", 1, 1)
	r.expect("b0 emergency")
	equal(t, len(r.Save().Vias), 3) // nothing is left of the first b
}

func TestAFreshLinkStartsIdle(t *testing.T) {
	r := newRig(t, Config{}, 7, 2)
	r.send(10, 1)
	r.expect("a1 #1")
	r.become(Config{}, "a1", 2)
	r.send(10, 1)
	r.expect("a1 start", "a0 #2")
	r.expectTold()
}

func TestAnOutletIsKnownByItsName(t *testing.T) {
	named := func(name string) Config {
		return Config{OutletNames: []string{name}, Routes: []RouteConfig{{To: mtp3.Range{PointCode: 100}, Outlet: true}}}
	}
	r := newRig(t, named("x"), 7, 1)
	r.Outlet(0).SetAvailable(0, true)
	r.lines, r.told = nil, nil
	r.become(named("x"), "", 1)
	r.send(100, 0)
	r.expect("out #1")
	r.become(named("y"), "", 1)
	r.expect("a0 TFP 100")
	r.expectTold(changed(100, 0, Prohibited))
	r.Outlet(0).SetAvailable(0, true)
	r.expect("a0 TFA 100")
	r.told = nil
	r.become(Config{Routes: []RouteConfig{to(100, 0, 0, 0)}}, "", 1)
	r.expect("a0 TFP 100")
}

func TestNeighboursHearOfWhatTheNodeHasBecome(t *testing.T) {
	r := newRig(t, Config{}, 7, 1, 1)
	r.Serve(0, 50, true)
	r.lines = nil
	r.become(Config{Transfer: true, Aliases: []mtp3.PointCode{2}}, "", 1, 1)
	r.Serve(0, 50, true)
	r.expect("a0 TFA 2", "b0 TFA 2", "b0 TFA 10", "a0 TFA 11")
	r.become(Config{}, "", 1, 1)
	r.expect("a0 TFP 2", "b0 TFP 2", "b0 TFP 10", "a0 TFP 11")
}

func TestAScreenKeepsItsCountsWithItsRules(t *testing.T) {
	screened := func(opc mtp3.PointCode) Config {
		return Config{LinkSets: []LinkSetConfig{{Screen: []Rule{{OPC: []mtp3.Range{{PointCode: opc}}}}}}}
	}
	r := newRig(t, screened(7), 7, 1)
	r.relay("a0", 7, 1)
	r.become(screened(7), "", 1)
	equal(t, r.ScreenOf(0).Counts()[0], 1)
	r.become(screened(8), "", 1)
	equal(t, [2]uint64{r.ScreenOf(0).Counts()[0], r.Discards()[Screened]}, [2]uint64{0, 1})
}

func TestTheChangeoverOfALinkWithoutTrafficLeavesTheNodeSettled(t *testing.T) {
	r := coldRig(t, Config{}, 7, 1)
	r.Start(0)
	r.ports["a0"].InService(0)
	r.ports["a0"].OutOfService(0)
	r.ports["a0"].BSN(0, 0, true)
	equal(t, r.Settled(), true)
	r.lines = nil
	r.become(Config{}, "", 1)
	r.after(std.T1, "a0 retrieve unsent")
}

// BenchmarkHandover is the pause when a node with 100,000 routes is replaced. New is not part of it.
func BenchmarkHandover(b *testing.B) {
	old, _, dpcs := largeNode(100_000)
	cfg := old.cfg
	for d := range old.all() {
		cfg.Routes = append(cfg.Routes, to(d.key.span().PointCode, 0, 0, d.routes[0].via.id))
	}
	for b.Loop() {
		b.StopTimer()
		n := New(cfg)
		runtime.GC()
		b.StartTimer()
		n.Restore(0, newCourier().carry(old.Save()), noneFresh)
		n.Start(0)
		if s, _, _ := n.State(dpcs[0]); s != Allowed {
			b.Fatal(s)
		}
	}
}
