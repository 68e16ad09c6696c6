package hdlc

import (
	"bytes"
	"math/rand/v2"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// A fence is a page of memory between two that fault when touched.
type fence []byte

func newFence(t *testing.T) fence {
	page := os.Getpagesize()
	all, err := unix.Mmap(-1, 0, 3*page, unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = unix.Munmap(all) })
	if err := unix.Mprotect(all[page:2*page], unix.PROT_READ|unix.PROT_WRITE); err != nil {
		t.Fatal(err)
	}
	return all[page : 2*page]
}

// hold returns a copy of p that touches the guard after the page, or the one before.
func (f fence) hold(p []byte, atEnd bool) []byte {
	start := 0
	if atEnd {
		start = len(f) - len(p)
	}
	copy(f[start:], p)
	return f[start:][:len(p):len(p)]
}

// eachEdge runs f on every path, for both rates, against each guard.
func eachEdge(f func(path string, c Config, atEnd bool)) {
	eachPath(func(path string) {
		for _, longest := range []int{5, 29, 30, 31, 32, 33, 34, 35, 36, 276} {
			for i := range 4 {
				f(path, Config{Rate: Rate(i % 2), MaxFrame: longest, Backlog: 40}, i >= 2)
			}
		}
	})
}

func TestDecoderStaysInsideItsSlices(t *testing.T) {
	input, state := newFence(t), newFence(t)
	eachEdge(func(path string, c Config, atEnd bool) {
		r := rand.New(rand.NewPCG(uint64(c.MaxFrame), 0))
		var s bitString
		for extra := range 100 { // frames that pass the limit at every offset
			s = s.flag().frame(make([]byte, c.MaxFrame-4+extra))
		}
		line := append(s.line(c.Rate), randomLine(r, c, 600, 8)...)
		d, events := must(NewDecoder(c)), 0
		d.buf = state.hold(d.buf, atEnd)
		for rest := line; len(rest) > 0; {
			n := min(len(rest), []int{8, r.IntN(80), r.IntN(600)}[r.IntN(3)])
			d.Feed(input.hold(rest[:n], atEnd))
			for ev := d.Next(); ev != None; ev = d.Next() {
				if events++; ev == Repeat {
					events += d.Count() - 1
				}
			}
			rest = rest[n:]
		}
		if want := len(refDecode(c, line)); events != want {
			t.Errorf("%s, %+v: %d events; want %d", path, c, events, want)
		}
	})
}

func TestEncoderStaysInsideItsSlices(t *testing.T) {
	input, state, output := newFence(t), newFence(t), newFence(t)
	eachEdge(func(path string, c Config, atEnd bool) {
		r := rand.New(rand.NewPCG(uint64(c.MaxFrame), 0))
		e, free := must(NewEncoder(c)), must(NewEncoder(c))
		e.queue = state.hold(e.queue, atEnd)
		for range 1000 {
			frame := randomFrame(r, 1+r.IntN(c.MaxFrame))
			if r.IntN(3) == 0 { // the frame that grows the most
				frame = bytes.Repeat([]byte{0xff}, c.MaxFrame)
			}
			e.Append(input.hold(frame, atEnd))
			free.Append(frame)
			want := make([]byte, r.IntN(c.MaxFrame+9))
			got := output.hold(want, atEnd)
			free.Drain(want)
			if e.Drain(got); !bytes.Equal(got, want) {
				t.Fatalf("%s, %+v: drained %x; want %x", path, c, got, want)
			}
		}
	})
}
