package hdlc

import (
	"bytes"
	goflag "flag"
	"fmt"
	"math/rand/v2"
	"os"
	"testing"

	"pgregory.net/rapid"
)

// TestMain makes the properties repeatable; -rapid.seed still overrides it.
func TestMain(m *testing.M) {
	if err := goflag.Set("rapid.seed", "703"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

func must[T *Decoder | *Encoder](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// matches feeds line in pieces of the sizes that size gives, and compares each event with want.
func matches(c Config, line []byte, want []finding, size func() int) error {
	d := must(NewDecoder(c))
	for end := 0; end < len(line); {
		start := end
		end = min(end+size(), len(line))
		d.Feed(line[start:end:end])
		for ev := d.Next(); ev != None; ev = d.Next() {
			got, count := finding{event: ev, at: end - 1 - d.Rest()}, 1
			if ev == Frame || ev == Repeat {
				got.frame = string(d.Frame())
			}
			if ev == Repeat {
				count = d.Count()
			}
			if count < 1 || count > len(want) {
				return fmt.Errorf("got %d of %v with %d events to come", count, got, len(want))
			}
			for i, w := range want[:count] {
				if w.event != ev || w.frame != got.frame || i == count-1 && w.at != got.at {
					return fmt.Errorf("got %d of %v; want %v", count, got, want[:count])
				}
			}
			want = want[count:]
		}
		if d.line != nil {
			return fmt.Errorf("the piece that ends at %d is still held", end)
		}
		if len(want) > 0 && want[0].at < end {
			return fmt.Errorf("missed %v", want[0])
		}
	}
	return nil
}

// sizes returns the given sizes in turn, and then the last for ever.
func sizes(list ...int) func() int {
	return func() int {
		n := list[0]
		if len(list) > 1 {
			list = list[1:]
		}
		return n
	}
}

// checkDecoder compares every path with the reference: in pieces of several
// sizes, and cut in two at every stride'th byte.
func checkDecoder(c Config, line []byte, stride int) (err error) {
	want := refDecode(c, line)
	eachPath(func(path string) {
		try := func(list ...int) {
			if e := matches(c, line, want, sizes(list...)); e != nil && err == nil {
				err = fmt.Errorf("%s, pieces of %v: %w", path, list, e)
			}
		}
		for _, n := range []int{1, 2, 3, 5, 7, 8, 9, 16, 31, 32, 128, 300, 1000} {
			try(n)
		}
		for cut := 0; cut < len(line); cut += stride {
			try(cut, len(line))
		}
	})
	return err
}

func drawConfig(t *rapid.T) Config {
	return Config{
		Rate:     rapid.SampledFrom([]Rate{Rate64, Rate56, Rate48}).Draw(t, "rate"),
		MinFrame: rapid.IntRange(0, 3).Draw(t, "min"),
		MaxFrame: rapid.SampledFrom([]int{276, 40, 3, 5, 6, 13, 14}).Draw(t, "max"),
	}
}

// randomFrame favours ones to a varying degree, since they are what is hard.
func randomFrame(r *rand.Rand, size int) []byte {
	frame, density := make([]byte, size), r.IntN(6)
	for i := range frame {
		for range 1 + density*density/3 {
			frame[i] |= byte(r.Uint32())
		}
	}
	return frame
}

func randomSize(r *rand.Rand, c Config) int {
	switch r.IntN(4) {
	case 0:
		return r.IntN(7)
	case 1:
		return c.MaxFrame - 2 + r.IntN(5)
	case 2:
		return r.IntN(40)
	}
	return r.IntN(c.MaxFrame + 1)
}

// randomLine strings together good and damaged traffic, with runs of up to copies frames or flags.
func randomLine(r *rand.Rand, c Config, parts, copies int) []byte {
	var s bitString
	gap := func(flags int, shared bool) {
		for range flags {
			if shared && len(s) > 0 {
				s = s[:len(s)-1]
			}
			s = s.flag()
		}
	}
	short := randomFrame(r, 3)
	for range parts {
		switch r.IntN(10) {
		case 0:
			gap(1+r.IntN(3*copies), r.IntN(4) == 0)
		case 1, 2:
			s = s.frame(randomFrame(r, randomSize(r, c)))
		case 3:
			short = randomFrame(r, 1+r.IntN(6))
			fallthrough
		case 4, 5:
			flags, shared, even := r.IntN(3)*r.IntN(3)*r.IntN(7), r.IntN(4) == 0, r.IntN(4) != 0
			for range 1 + r.IntN(copies) {
				s = s.frame(short)
				if gap(flags, shared); !even {
					flags = r.IntN(3)
				}
			}
		case 6:
			s = append(s, bytes.Repeat([]byte{1}, r.IntN(12)*r.IntN(12))...)
		case 7:
			for range r.IntN(8) * r.IntN(20) {
				s = append(s, byte(r.IntN(2)))
			}
			gap(r.IntN(2), false)
		case 8:
			s = s[:max(0, len(s)-r.IntN(70))]
		case 9:
			if len(s) > 0 {
				s[len(s)-1-r.IntN(min(len(s), 40*copies))] ^= 1
			}
		}
	}
	line := s.flag().line(c.Rate)
	if c.Rate != Rate64 && r.IntN(3) == 0 {
		for i := range line {
			line[i] ^= byte(r.IntN(2)) // robbed-bit signalling
		}
	}
	return line
}

func drawRand(t *rapid.T) *rand.Rand {
	return rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
}

func TestDecoderEqualsReferenceAtEverySplit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c := drawConfig(t)
		line := randomLine(drawRand(t), c, rapid.IntRange(1, 30).Draw(t, "parts"), 8)
		if err := checkDecoder(c, line, 1); err != nil {
			t.Fatalf("%v\nline %x", err, line)
		}
	})
}

func TestDecoderEqualsReferenceOnLongRuns(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c := drawConfig(t)
		line := randomLine(drawRand(t), c, rapid.IntRange(5, 30).Draw(t, "parts"), 200)
		if err := checkDecoder(c, line, 499); err != nil {
			t.Fatal(err)
		}
	})
}

// checkEncoder makes random calls, and compares each result with a queue of single bits.
func checkEncoder(c Config, r *rand.Rand, calls int) error {
	e, queue, width := must(NewEncoder(c)), bitString{}.flag(), refWidth(c.Rate)
	backlog := c.Backlog
	if backlog == 0 {
		backlog = 256
	}
	add := func(frame []byte) bool {
		ok := len(frame) >= max(c.MinFrame, 1) && len(frame) <= c.MaxFrame && len(queue)/width < backlog
		if ok {
			queue = queue.frame(frame)
		}
		return ok
	}
	short := randomFrame(r, 3)
	for call := range calls {
		room := []int{8, 8, r.IntN(9), r.IntN(130), r.IntN(600)}[r.IntN(5)]
		switch r.IntN(6) {
		case 0, 1:
			frame := randomFrame(r, randomSize(r, c))
			if got, want := e.Append(frame), add(frame); got != want {
				return fmt.Errorf("call %d: Append(%x) = %v", call, frame, got)
			}
		case 2:
			short = randomFrame(r, r.IntN(maxPattern+3))
			fallthrough
		case 3:
			want := 0
			for len(queue)/width < room && add(short) {
				want++
			}
			if got := e.Repeat(short, room); got != want {
				return fmt.Errorf("call %d: Repeat(%x, %d) = %d; want %d", call, short, room, got, want)
			}
		default:
			for len(queue) < room*width {
				queue = queue.flag()
			}
			got, want := make([]byte, room), queue[:room*width].line(c.Rate)
			queue = queue[room*width:]
			if e.Drain(got); !bytes.Equal(got, want) {
				return fmt.Errorf("call %d: drained %x; want %x", call, got, want)
			}
		}
		if got, want := e.Pending(), len(queue)/width; got != want {
			return fmt.Errorf("call %d: Pending() = %d; want %d", call, got, want)
		}
	}
	return nil
}

func TestEncoderEqualsReference(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c, seed := drawConfig(t), rapid.Uint64().Draw(t, "seed")
		c.Backlog = rapid.SampledFrom([]int{0, 1, 8, 100, 1000}).Draw(t, "backlog")
		eachPath(func(path string) {
			if err := checkEncoder(c, rand.New(rand.NewPCG(seed, 0)), 300); err != nil {
				t.Fatalf("%s: %v", path, err)
			}
		})
	})
}

// FuzzCodec decodes its input as a line, and sends it as a frame.
func FuzzCodec(f *testing.F) {
	for seed := range uint64(8) {
		c := Config{Rate: Rate(seed % 3), MaxFrame: 40}
		f.Add(randomLine(rand.New(rand.NewPCG(seed, 0)), c, 8, 4+int(seed)*10), uint8(c.Rate), uint8(39))
	}
	f.Fuzz(func(t *testing.T, data []byte, rate, longest uint8) {
		c := Config{Rate: Rate(rate % 3), MaxFrame: int(longest) + 1}
		if err := checkDecoder(c, data, 1+len(data)/128); err != nil {
			t.Fatal(err)
		}
		frame := data[:min(len(data), c.MaxFrame)]
		if len(frame) == 0 {
			return
		}
		want := bitString{}.flag().frame(frame).flag().line(c.Rate)
		eachPath(func(path string) {
			e, got := must(NewEncoder(c)), make([]byte, len(want))
			e.Append(frame)
			if e.Drain(got); !bytes.Equal(got, want) {
				t.Fatalf("%s: frame %x gave %x; want %x", path, frame, got, want)
			}
		})
	})
}
