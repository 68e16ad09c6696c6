package tdmoe

import (
	"cmp"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/driver/internal/tdm"
)

// firstCounter is often just before the counter wraps.
var firstCounter = rapid.OneOf(rapid.Uint16(), rapid.Uint16Min(65000))

func sequence(from, to int) (numbers []int) {
	for n := from; n < to; n++ {
		numbers = append(numbers, n)
	}
	return numbers
}

// A network that drops, repeats, and delays by less than Jitter costs exactly the dropped frames.
func TestReorderingIsUndone(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		jitter := rapid.IntRange(1, 40).Draw(t, "jitter")
		first, count := firstCounter.Draw(t, "first"), rapid.IntRange(2, 1200).Draw(t, "count")
		r := newRig(SpanConfig{Line: driver.Line(rapid.IntRange(0, 1).Draw(t, "line")), Jitter: time.Duration(jitter) * ms})

		type arrival struct{ at, number int }
		arrivals, want := []arrival{{0, 0}}, sequence(0, count)
		var lost, repeated uint64
		for n := 1; n < count; n++ {
			fate := rapid.IntRange(0, 9).Draw(t, "fate")
			if fate == 9 && n < count-1 {
				want[n] = ones
				lost++
				continue
			}
			arrivals = append(arrivals, arrival{n + rapid.IntRange(0, jitter).Draw(t, "delay"), n})
			if fate == 8 {
				arrivals = append(arrivals, arrivals[len(arrivals)-1])
				repeated++
			}
		}
		slices.SortStableFunc(arrivals, func(a, b arrival) int { return cmp.Compare(a.at, b.at) })

		for now := range count + 2*jitter + 1 {
			for ; len(arrivals) > 0 && arrivals[0].at == now; arrivals = arrivals[1:] {
				r.port.in = append(r.port.in, r.frame(0, first+uint16(arrivals[0].number), arrivals[0].number))
			}
			r.runAt(time.Duration(now) * ms)
		}
		if s := r.status(0); !slices.Equal(r.played[0], want) || s.LostFrames != lost || s.LateFrames != repeated {
			t.Fatalf("played %v\nwant %v\nstatus %+v; want %d lost and %d late", r.played[0], want, s, lost, repeated)
		}
	})
}

// Pauses and bursts of any size, from either end, lose nothing and add no delay.
func TestBurstsAreAbsorbed(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := newRig(SpanConfig{}, SpanConfig{Line: driver.T1})
		first, sent := firstCounter.Draw(t, "first"), [2]int{}
		for range rapid.IntRange(1, 8).Draw(t, "bursts") {
			for span := range sent {
				for range rapid.IntRange(1, 3*depth).Draw(t, "burst") {
					r.port.in = append(r.port.in, r.frame(span, first+uint16(sent[span]), sent[span]))
					sent[span]++
				}
			}
			r.runAt(r.now + time.Duration(rapid.IntRange(0, 900).Draw(t, "pause"))*ms)
			for span := range sent {
				played := r.played[span]
				for len(played) > 0 && played[0] == ones { // red, until its first frame was read
					played = played[1:]
				}
				if s := r.status(span); !slices.Equal(played, sequence(0, sent[span])) || s.LostFrames+s.LateFrames != 0 {
					t.Fatalf("span %d played %d of %d frames; status %+v", span, len(played), sent[span], s)
				}
			}
		}
	})
}

// Wherever the far end restarts its counter, little is missed and order is kept.
func TestRestartIsFollowed(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := newRig(SpanConfig{})
		before := rapid.IntRange(1, 700).Draw(t, "before")
		pause := rapid.IntRange(0, 1500).Draw(t, "pause")
		jump := uint16(rapid.OneOf(rapid.IntRange(-2*depth, 2*depth), rapid.IntRange(0, 65535)).Draw(t, "jump"))
		counter, total := firstCounter.Draw(t, "first"), before+100
		for n := range total {
			if n == before {
				counter += jump
				r.now += time.Duration(pause) * ms
			}
			r.port.in = append(r.port.in, r.frame(0, counter, n))
			counter++
			r.runAt(r.now + ms)
		}
		played := slices.DeleteFunc(r.played[0], func(n int) bool { return n == ones })
		missed := total - len(played)
		s := r.status(0)
		if missed > int(defaultJitter/ms)+restartRun || s.LateFrames != uint64(missed) || s.Alarms != 0 ||
			!slices.Equal(played, append(sequence(0, before), sequence(before+missed, total)...)) {
			t.Fatalf("played %v; status %+v", played, s)
		}
	})
}

// Whatever comes to one span is accounted for, the span recovers, and its neighbour never notices.
func TestNoiseDisturbsNoOtherSpan(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := newRig(SpanConfig{}, SpanConfig{})
		count := rapid.IntRange(1, 300).Draw(t, "count")
		var noise uint64
		for n := range count + 3*depth {
			r.arrive(n)
			if n >= count {
				r.port.in = append(r.port.in, r.frame(1, uint16(n), n))
			}
			for i := 0; n < count && i < rapid.IntRange(0, 3).Draw(t, "more"); i++ {
				frame := r.frame(1, rapid.OneOf(rapid.Uint16Max(2*depth), rapid.Uint16()).Draw(t, "counter"), 0)
				switch rapid.IntRange(0, 3).Draw(t, "damage") {
				case 1:
					frame = frame[:rapid.IntRange(len(address{}), len(frame)).Draw(t, "length")]
				case 2:
					frame = append(frame, 0)
				case 3:
					frame[rapid.IntRange(16, 21).Draw(t, "at")] = rapid.Byte().Draw(t, "value")
				}
				r.port.in = append(r.port.in, frame)
				noise++
			}
			r.runAt(time.Duration(n) * tdm.Period)
		}
		total := count + 3*depth
		clean := driver.Status{RxFrames: uint64(total), TxFrames: uint64(total)}
		if !slices.Equal(r.played[0], sequence(0, total)) || r.status(0) != clean {
			t.Fatalf("the quiet span played %v; status %+v", r.played[0], r.status(0))
		}
		s, played := r.status(1), r.played[1]
		if s.RxFrames+s.DamagedFrames != noise+3*depth || !slices.Equal(played[len(played)-100:], sequence(total-100, total)) {
			t.Fatalf("the noisy span played %v; status %+v after %d frames of noise", played, s, noise)
		}
	})
}
