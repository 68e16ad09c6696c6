package tdm

import (
	"bytes"
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/spangate/spangate/driver"
)

// Whatever the mix of channels, each hears its own timeslots in line order, and writes no others.
func TestChannelsOfAnyWidthShareASpan(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var configs []driver.ChannelConfig
		for next := 1; next <= 31; {
			width := rapid.OneOf(rapid.Just(1), rapid.IntRange(1, 32-next)).Draw(t, "width")
			configs = append(configs, driver.ChannelConfig{Timeslot: next, Timeslots: width, ReceiveOnly: rapid.Bool().Draw(t, "tap")})
			next += width
		}
		configs = rapid.Permutation(configs).Draw(t, "order")
		b, frames := NewBatch(driver.E1), rapid.IntRange(1, MaxBatch).Draw(t, "frames")
		var channels []driver.Octets
		for _, cfg := range configs {
			c, err := b.Open(cfg)
			if err != nil {
				t.Fatal(err)
			}
			channels = append(channels, c.Octets)
		}
		in := rapid.SliceOfN(rapid.Byte(), frames*MaxFrame, frames*MaxFrame).Draw(t, "line")
		b.Begin(frames, frames)
		for i := range frames {
			b.Put(i, in[i*MaxFrame:])
		}
		want := bytes.Repeat(Ones[:], frames)
		for n, cfg := range configs {
			var stream []byte
			for sample := range frames * Samples {
				for ts := range cfg.Timeslots {
					at := sample/Samples*MaxFrame + (cfg.Timeslot-1+ts)*Samples + sample%Samples
					if stream = append(stream, in[at]); !cfg.ReceiveOnly {
						want[at] = in[at]
					}
				}
			}
			received, room := channels[n].Exchange()
			if !bytes.Equal(received, stream) || cfg.ReceiveOnly != (len(room) == 0) {
				t.Fatalf("%+v received %x, with room for %d; want %x", cfg, received, len(room), stream)
			}
			copy(room, received)
		}
		out := bytes.Repeat(Ones[:], frames)
		for i := range frames {
			b.Get(i, out[i*MaxFrame:])
		}
		if !bytes.Equal(out, want) {
			t.Fatalf("sent %x, want %x", out, want)
		}
	})
}

func TestClaimsRefuseOverlapAndOverhang(t *testing.T) {
	var c Claims
	for _, step := range []struct {
		first, width int
		refusal      string
	}{
		{5, 4, ""},
		{1, 6, "timeslot 5 is already in use"},
		{8, 0, "timeslot 8 is already in use"},
		{9, 17, "17 timeslots from 9 on are not on the line: T1 has 1 to 24"},
		{9, math.MaxInt, "9223372036854775807 timeslots from 9 on are not on the line: T1 has 1 to 24"},
		{9, 16, ""},
	} {
		_, err := c.Add(driver.T1, driver.ChannelConfig{Timeslot: step.first, Timeslots: step.width})
		if (err == nil) != (step.refusal == "") || err != nil && err.Error() != step.refusal {
			t.Errorf("%+v: %v", step, err)
		}
	}
}

func BenchmarkMillisecondOfAWholeE1(b *testing.B) {
	batch, frame := NewBatch(driver.E1), Ones
	if _, err := batch.Open(driver.ChannelConfig{Timeslot: 1, Timeslots: 31}); err != nil {
		b.Fatal(err)
	}
	batch.Begin(1, 1)
	for b.Loop() {
		batch.Put(0, frame[:])
		batch.Get(0, frame[:])
	}
}
