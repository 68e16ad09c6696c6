package traffic

import (
	"math"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func send(l *Ledger, flow, count int) (bodies [][]byte) {
	for range count {
		bodies = append(bodies, l.Append(nil, flow, l.Take(flow)))
	}
	return bodies
}

func TestTheLedgerCatchesEachFault(t *testing.T) {
	for name, tc := range map[string]struct {
		order []int
		want  Counts
	}{
		"none":          {[]int{0, 1, 2, 3}, Counts{Sent: 4, Arrived: 4}},
		"a loss":        {[]int{0, 2, 3}, Counts{Sent: 4, Arrived: 3}},
		"the last lost": {[]int{0, 1, 2}, Counts{Sent: 4, Arrived: 3}},
		"a repeat":      {[]int{0, 1, 1, 2, 3}, Counts{Sent: 4, Arrived: 4, Repeated: 1}},
		"a reordering":  {[]int{0, 2, 1, 3}, Counts{Sent: 4, Arrived: 4, Reordered: 1}},
		"a substitute":  {[]int{0, 1, 1, 3}, Counts{Sent: 4, Arrived: 3, Repeated: 1}},
	} {
		l := NewLedger(3, MaxBody)
		bodies := send(l, 2, 4)
		for _, i := range tc.order {
			l.Arrive(bodies[i], 0)
		}
		if l.Counts != tc.want || (l.Check() == nil) != (name == "none") {
			t.Errorf("%s: got %+v, %v; want %+v", name, l.Counts, l.Check(), tc.want)
		}
	}
}

func TestAnyChangedOctetIsCaught(t *testing.T) {
	for at := range 20 {
		l := NewLedger(1, MaxBody)
		for _, body := range send(l, 0, 50) {
			if at < len(body) {
				body[at] ^= 0x40
			}
			l.Arrive(body, 0)
		}
		if l.Damaged == 0 {
			t.Errorf("a change of octet %d gave %+v", at, l.Counts)
		}
	}
}

func TestTheLedgerAgreesWithAList(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l := NewLedger(1, MaxBody)
		// The numbers may straddle the most that a tag holds.
		start := rapid.SampledFrom([]uint64{0, numberMask - 5}).Draw(t, "start")
		l.flows[0].sent, l.flows[0].expected = start, start
		bodies, want := send(l, 0, 12), Counts{Sent: 12}
		var seen []int
		for _, i := range rapid.SliceOf(rapid.IntRange(0, 11)).Draw(t, "order") {
			switch l.Arrive(bodies[i], 0); {
			case slices.Contains(seen, i):
				want.Repeated++
				continue
			case len(seen) > 0 && i < slices.Max(seen):
				want.Reordered++
			}
			seen, want.Arrived = append(seen, i), want.Arrived+1
		}
		if l.Counts != want {
			t.Fatalf("got %+v; want %+v", l.Counts, want)
		}
	})
}

func FuzzArrive(f *testing.F) {
	f.Add(send(NewLedger(2, MaxBody), 1, 1)[0])
	f.Add([]byte{0, 3, 0xff, 0xff})
	f.Fuzz(func(t *testing.T, body []byte) {
		l := NewLedger(2, MaxBody)
		sent := slices.Concat(send(l, 0, 3), send(l, 1, 3))
		l.Arrive(body, 0)
		if genuine := slices.ContainsFunc(sent, func(b []byte) bool { return slices.Equal(b, body) }); genuine != (l.Arrived == 1) || genuine == (l.Damaged == 1) {
			t.Errorf("% x gave %+v", body, l.Counts)
		}
	})
}

// carry has every message that is due arrive at once, except during a stall, when not even the sender runs.
func carry(l *Ledger, until, stallFrom, stallTo time.Duration) {
	for now := time.Duration(0); now <= until; now += time.Millisecond {
		for flow := range l.Next() {
			for (now < stallFrom || now >= stallTo) && l.Next()[flow] <= l.Position(now) {
				l.Arrive(send(l, flow, 1)[0], now)
			}
		}
	}
}

func TestAStallDelaysEveryMessageThatWasDueInIt(t *testing.T) {
	l := NewLedger(4, MaxBody)
	l.Begin(0, 10000)
	carry(l, time.Second, 400*time.Millisecond, 600*time.Millisecond)
	if l.Sent < 9996 || l.Sent > 10004 || l.Check() != nil {
		t.Errorf("got %+v; want 10,000", l.Counts)
	}
	// A fifth were due in the stall, and half of those waited over 100 ms. A closed loop would have had four that waited.
	for share, want := range map[float64]time.Duration{0.5: 0, 0.9: 100 * time.Millisecond, 1: 200 * time.Millisecond} {
		if got := l.Latency.Quantile(share); (got - want).Abs() > 4*time.Millisecond {
			t.Errorf("at %v: got %v; want %v", share, got, want)
		}
	}
}

func TestAChangeOfRateKeepsWhatWasOverdue(t *testing.T) {
	l := NewLedger(1, MaxBody)
	l.Begin(0, 1000)
	l.Change(time.Second, 100)
	l.Change(2*time.Second, 0)
	if behind := l.Behind(3 * time.Second); behind < 2998*time.Millisecond {
		t.Errorf("it is %v behind; want 3s", behind)
	}
	carry(l, 4*time.Second, 0, 3*time.Second)
	if l.Arrived != 1100 || l.Behind(time.Hour) != 0 {
		t.Errorf("%d arrived, and it is %v behind; want 1,100 and none", l.Arrived, l.Behind(time.Hour))
	}
}

func TestTransitIsCountedFromTheStamp(t *testing.T) {
	l := NewLedger(1, MaxBody)
	l.KeepStamps()
	l.Begin(0, 1000)
	body := send(l, 0, 1)[0]
	l.Stamp(0, 0, 40*time.Millisecond)
	l.Arrive(body, 50*time.Millisecond)
	if transit, latency := l.Transit.Quantile(1), l.Latency.Quantile(1); transit != 10*time.Millisecond || latency < 49*time.Millisecond {
		t.Errorf("transit %v and latency %v; want 10ms and 49ms or more", transit, latency)
	}
}

func TestQuantilesErrUpwardByUnderTwoPerCent(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		all, share := rapid.SliceOfN(rapid.Int64Range(0, math.MaxInt64), 1, 50).Draw(t, "all"), rapid.Float64Range(0.01, 1).Draw(t, "share")
		var h Histogram
		for _, d := range all {
			h.Add(time.Duration(d))
		}
		slices.Sort(all)
		if want, got := all[int(math.Ceil(share*float64(len(all))))-1], int64(h.Quantile(share)); got < want || got-want > want/50 {
			t.Fatalf("got %d; want %d", got, want)
		}
	})
}

func TestLinksDifferInSizesAndContent(t *testing.T) {
	l, seen := NewLedger(mixes, MaxBody), map[string]bool{}
	var means []float64
	for flow := range mixes {
		total := 0
		for _, body := range send(l, flow, 2000) {
			if total += len(body); seen[string(body)] || len(body) < len(Samples[2].Data) || len(body) > MaxBody {
				t.Fatalf("% x came twice, or has no real size", body)
			}
			seen[string(body)] = true
		}
		if means = append(means, float64(total)/2000); math.Abs(means[flow]/l.mixes[kindOf(flow)].mean-1) > 0.1 {
			t.Errorf("flow %d has a mean of %v, and is paced for %v", flow, means[flow], l.mixes[kindOf(flow)].mean)
		}
	}
	if slices.Max(means) < 2*slices.Min(means) {
		t.Errorf("the means are alike: %v", means)
	}
}

func TestTheLedgerAllocatesNothing(t *testing.T) {
	l, body := NewLedger(2, MaxBody), make([]byte, MaxBody)
	l.Begin(0, 1000)
	if n := testing.AllocsPerRun(1000, func() { l.Arrive(l.Append(body[:0], 1, l.Take(1)), 0) }); n != 0 || l.Check() != nil {
		t.Errorf("%v allocations; %v", n, l.Check())
	}
}
