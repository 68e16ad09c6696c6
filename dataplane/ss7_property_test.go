package dataplane

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/mtp2"
)

type outcome uint8

const (
	either outcome = iota
	holds
	fails
)

// fault is something that happens to one direction of the line, and what the error monitor must make of it.
type fault struct {
	errorRate float64
	slips     int
	cut       time.Duration

	bySUERM, byEIM, byTTC outcome
}

// The SUERM tolerates about 8e-5 on a link of FISUs and fails after a cut of
// 128 ms. The EIM, at 2 Mbit/s, tolerates about 3e-7 and 300 to 400 ms; TTC's, 430 ms.
var faults = []fault{
	{bySUERM: holds, byEIM: holds, byTTC: holds},
	{errorRate: 1e-7, bySUERM: holds, byEIM: holds, byTTC: holds},
	{errorRate: 1e-6, slips: 1, bySUERM: holds, byTTC: holds},
	{errorRate: 1e-5, slips: 3, bySUERM: holds, byEIM: fails, byTTC: holds},
	{errorRate: 1e-4, byEIM: fails},
	{errorRate: 1e-3, bySUERM: fails, byEIM: fails, byTTC: fails},
	{slips: 3, bySUERM: holds, byEIM: holds, byTTC: holds},
	{cut: 80 * time.Millisecond, bySUERM: holds, byEIM: holds, byTTC: holds},
	{cut: 250 * time.Millisecond, bySUERM: fails, byEIM: holds, byTTC: holds},
	{cut: 600 * time.Millisecond, bySUERM: fails, byEIM: fails, byTTC: fails},
}

func (f fault) expected(p protocol) (outcome, mtp2.Cause) {
	switch {
	case p.timeslots > 0:
		return f.byEIM, mtp2.CauseEIM
	case p.ss7 != nil && p.ss7.T8 > 0:
		return f.byTTC, mtp2.CauseEIM
	}
	return f.bySUERM, mtp2.CauseSUERM
}

// load runs with MSUs of random lengths both ways, on about a third of the line.
func (r *rig) load(d time.Duration, timeslots int, random *rand.Rand) {
	for range d / time.Millisecond {
		for _, e := range []*terminal{r.a, r.b} {
			for range max(timeslots, 1) {
				if random.IntN(20) == 0 && e.State() == port.LinkUp {
					e.offer(5 + random.IntN(1+random.IntN(mtp2.MaxMSU/2)))
				}
			}
		}
		r.run(time.Millisecond, 0)
	}
}

// The rig checks each PDU as it arrives, so in service every one comes once and in order.
func TestEveryMSUIsDeliveredOrRetrievedOnce(t *testing.T) {
	const seeds = 3
	eachSS7Kind(t, func(t *testing.T, p protocol) {
		for _, f := range faults {
			for seed := range uint64(seeds) {
				t.Run(fmt.Sprintf("errors %g slips %d cut %v seed %d", f.errorRate, f.slips, f.cut, seed), func(t *testing.T) {
					suffer(t, p, f, seed)
				})
			}
		}
	})
}

func suffer(t *testing.T, p protocol, f fault, seed uint64) {
	r, random := newRig(t, p, seed), rand.New(rand.NewPCG(seed, 1))
	r.load(time.Duration(100+random.IntN(200))*time.Millisecond, p.timeslots, random)
	line := r.a.line
	line.SetErrorRate(f.errorRate)
	line.SetCut(f.cut > 0)
	r.load(f.cut, p.timeslots, random)
	line.SetCut(false)
	spell := time.Second
	if p.timeslots > 0 {
		spell /= 4
	}
	for i := range 4 {
		if i < f.slips {
			line.Slip()
		}
		r.load(spell, p.timeslots, random)
	}
	line.SetErrorRate(0)
	r.run(2*time.Second, 0) // for T7, or for what is left to arrive

	want, monitor := f.expected(p)
	if r.a.State() == port.LinkUp {
		if want == fails || r.a.received != r.b.sent || r.b.received != r.a.sent {
			t.Fatalf("the link is up, after %d bad frames; %d of %d and %d of %d MSUs arrived",
				r.a.Count(port.BadFrames), r.a.received, r.b.sent, r.b.received, r.a.sent)
		}
		return
	}
	// On a very bad line, the far end may give up waiting for an acknowledgement first.
	causes := []mtp2.Cause{mtp2.Cause(r.a.events[0].Arg), mtp2.Cause(r.b.events[0].Arg)}
	if want == holds || causes[0] != monitor && (f.errorRate < 1e-4 || !slices.Contains(causes, mtp2.CauseT7)) {
		t.Fatalf("the link failed, after %d bad frames: %q", r.a.Count(port.BadFrames), causes)
	}
	r.changesOver()
}
