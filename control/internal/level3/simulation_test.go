package level3

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/spangate/spangate/control/mtp3"
)

var variants = []mtp3.Variant{mtp3.ITU, mtp3.ANSI, mtp3.China, mtp3.Japan}

// trial is a network under load between two of its points. Everything in it follows from one seed.
type trial struct {
	*network
	*rand.Rand
	a, b       mtp3.PointCode
	leastDelay time.Duration // of a link; the most is 30 ms
}

func newTrial(t *rapid.T, a, b mtp3.PointCode, transfer ...bool) *trial {
	v := rapid.SampledFrom(variants).Draw(t, "variant")
	return &trial{newNetwork(v, transfer...), rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0)), a, b, 0}
}

func (x *trial) upTo(d time.Duration) time.Duration { return ms + time.Duration(x.Int64N(int64(d))) }

func (x *trial) joinAtRandom(a, b mtp3.PointCode, links int) []*wire {
	delays := make([]time.Duration, links)
	for i := range delays {
		delays[i] = x.leastDelay + x.upTo(30*ms-x.leastDelay)
	}
	return x.join(a, b, []int{7, 12, 24}[x.IntN(3)], delays...)
}

func (x *trial) load() {
	// Few SLSs, so that each is busy enough to show disorder, and far apart, to use all eight bits.
	if sls := uint8(x.IntN(16) * 17); x.IntN(4) == 0 {
		x.send(flow{x.a, x.b, sls})
	} else if x.IntN(4) == 0 {
		x.send(flow{x.b, x.a, sls})
	}
}

func (x *trial) cutAtRandom(w *wire) { w.cut(x.upTo(200*ms), x.upTo(200*ms)) }

// mend restores every link, and checks that the network comes to rest, with all its routes.
func (x *trial) mend(t *rapid.T) {
	for _, w := range x.wires {
		w.broken = false
	}
	x.run(6*time.Second, x.load)
	x.run(2*time.Second, nil)
	whole := func() bool {
		return !slices.ContainsFunc(x.points, func(p *point) bool {
			return slices.ContainsFunc(slices.Collect(p.Destinations()), func(d Destination) bool { return d.State != Allowed })
		})
	}
	if !whole() { // a TFA that was lost with its link is made good by the route-set test
		x.run(DefaultTimers().T10+2*time.Second, nil)
	}
	for _, p := range x.points {
		if p.heldOctets != 0 || len(p.changebacks)+len(p.reroutings) != 0 || !whole() {
			t.Fatalf("point %d holds %d octets, in %d changebacks and %d reroutings, and has %v", p.cfg.PointCode, p.heldOctets, len(p.changebacks), len(p.reroutings), slices.Collect(p.Destinations()))
		}
	}
	if slices.ContainsFunc(x.wires, func(w *wire) bool { return !w.available() }) {
		t.Fatalf("a link was not restored:\n%s", strings.Join(x.warnings, "\n"))
	}
}

func TestChangeoverWithRetrievalLosesAndRepeatsNothing(t *testing.T) {
	retrieved := 0
	rapid.Check(t, func(t *rapid.T) {
		x := newTrial(t, 1, 4, false, true, true, false)
		sets := [][]*wire{x.joinAtRandom(1, 2, 2+x.IntN(3)), x.joinAtRandom(2, 3, 2+x.IntN(3)), x.joinAtRandom(3, 4, 2+x.IntN(3))}
		x.route(1, 4, 0, 2)
		x.route(2, 4, 0, 3)
		x.route(3, 1, 0, 2)
		x.route(4, 1, 0, 3)
		x.start()
		x.run(time.Second, nil)
		for range 30 {
			x.run(x.upTo(400*ms), x.load)
			set := sets[x.IntN(len(sets))]
			w := set[x.IntN(len(set))]
			if w.broken {
				w.broken = false
			} else if slices.ContainsFunc(set, func(o *wire) bool { return o != w && o.available() && o.ends[0].notices+o.ends[1].notices == 0 }) {
				x.cutAtRandom(w)
			}
		}
		x.mend(t)
		if lost, repeated, overtaken := x.audit(); lost+repeated+overtaken != 0 || x.mostSeen != 1 {
			t.Fatalf("%d lost, %d repeated, %d overtaken; one came to a node %d times\n%s", lost, repeated, overtaken, x.mostSeen, strings.Join(x.warnings, "\n"))
		}
		retrieved += x.retrieved
	})
	if retrieved == 0 {
		t.Error("nothing was retrieved, so nothing was proved")
	}
}

// mesh is the basic network of Q.705: 1 and 6 each have a mated pair of transfer points, 2-3 and 4-5.
func mesh(t *rapid.T, leastDelay time.Duration) *trial {
	return newTrial(t, 1, 6, meshTransfers...).mesh(leastDelay)
}

var meshTransfers = []bool{false, true, true, true, true, false}

func (x *trial) mesh(leastDelay time.Duration) *trial {
	x.leastDelay = leastDelay
	for _, ends := range [][2]mtp3.PointCode{{1, 2}, {1, 3}, {2, 3}, {2, 4}, {2, 5}, {3, 4}, {3, 5}, {4, 5}, {4, 6}, {5, 6}} {
		x.joinAtRandom(ends[0], ends[1], 1+x.IntN(2))
	}
	for _, side := range [][6]mtp3.PointCode{{1, 2, 3, 4, 5, 6}, {6, 5, 4, 3, 2, 1}} {
		home, away := side[0], side[5]
		x.route(home, away, 0, side[1], side[2])
		for _, pair := range [][2]mtp3.PointCode{{side[1], side[2]}, {side[2], side[1]}} {
			stp, mate := pair[0], pair[1]
			x.route(home, stp, 1, mate)
			x.route(stp, home, 1, mate)
			x.route(stp, away, 0, side[3], side[4])
			x.route(stp, away, 1, mate)
			x.route(stp, side[3], 1, mate)
			x.route(stp, side[4], 1, mate)
		}
	}
	x.start()
	x.run(2*time.Second, nil)
	return x
}

// Between link sets order rests on timers, so here one link is down at a time. Changeover
// does not wait for what the far end has accepted to go further, so here no link is much slower than another.
func TestReroutingInAMeshKeepsEachSLSInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		x := mesh(t, 25*ms)
		for range 4 {
			w := x.wires[x.IntN(len(x.wires))]
			x.cutAtRandom(w)
			x.run(2500*ms, x.load)
			w.broken = false
			x.run(2500*ms, x.load)
		}
		x.run(time.Second, nil)
		if lost, repeated, overtaken := x.audit(); lost+repeated+overtaken != 0 || len(x.arrived) == 0 {
			t.Fatalf("%d lost, %d repeated, %d overtaken\n%s", lost, repeated, overtaken, strings.Join(x.warnings, "\n"))
		}
	})
}

func TestNoMessageLoopsWhateverFails(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		x := mesh(t, 0)
		for range 40 {
			x.run(x.upTo(400*ms), x.load)
			if w := x.wires[x.IntN(len(x.wires))]; w.broken {
				w.broken = false
			} else {
				x.cutAtRandom(w)
			}
		}
		x.mend(t)
		// A retrieved message may have to go back the way that it came, once.
		if _, repeated, _ := x.audit(); repeated != 0 || x.mostSeen > 2 {
			t.Fatalf("%d repeated; one came to a node %d times", repeated, x.mostSeen)
		}
		clear(x.sent)
		clear(x.arrived)
		x.run(time.Second, x.load)
		x.run(time.Second, nil)
		if lost, _, overtaken := x.audit(); lost+overtaken != 0 || len(x.sent) == 0 {
			t.Fatalf("once mended, %d flows lost %d and had %d overtaken", len(x.sent), lost, overtaken)
		}
	})
}

func TestTwoNodesRestartingAtOnceDoNotWaitForEachOther(t *testing.T) {
	for _, v := range variants {
		w := newNetwork(v, true, true)
		w.join(1, 2, 7, 5*ms)
		for _, p := range w.points {
			p.cfg.Timers.T18, p.cfg.Timers.T21 = 30*time.Second, 64*time.Second
		}
		w.start()
		w.run(150*ms, nil)
		if there, back := w.send(flow{1, 2, 0}), w.send(flow{2, 1, 0}); there != Taken || back != Taken {
			t.Errorf("%v: 50 ms after alignment, got %v and %v", v, there, back)
		}
	}
}

func TestInhibitingUnderLoadLosesNothing(t *testing.T) {
	w := newNetwork(mtp3.ITU, false, false)
	wires := w.join(1, 2, 7, 30*ms, ms)
	w.start()
	w.run(time.Second, nil)
	load := func() { w.send(flow{1, 2, uint8(w.now / ms % 16)}); w.send(flow{2, 1, uint8(w.now / ms % 16)}) }
	near, far := wires[0].ends[0].link(), wires[0].ends[1].link()
	w.run(100*ms, load)
	equal(t, near.Inhibit(w.now), nil)
	w.run(2*time.Second, load)
	equal(t, near.Status(), LinkStatus{LocallyInhibited: true, Changeovers: 1})
	equal(t, far.Status(), LinkStatus{RemotelyInhibited: true, Changeovers: 1})
	equal(t, near.Uninhibit(w.now), nil)
	w.run(time.Second, load)
	w.run(time.Second, nil)
	equal(t, far.Status(), LinkStatus{Available: true, Changeovers: 1, Changebacks: 1})
	lost, repeated, overtaken := w.audit()
	equal(t, [3]int{lost, repeated, overtaken}, [3]int{})
}
