package port

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/spangate/spangate/lapd"
	"github.com/spangate/spangate/mtp2"
)

func TestATapeGivesBackItsLastFramesInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		tape, sizes := NewTape(), rapid.SliceOfN(rapid.IntRange(1, 300), 0, 100).Draw(t, "sizes")
		for i, size := range sizes {
			tape.Add(time.Duration(i), Passage(i%2), bytes.Repeat([]byte{byte(i)}, size))
		}
		var kept keptTape
		kept.keep(&tape, 7, 0)
		r, _ := kept.read(7)
		used, first := 0, len(sizes)-len(r.Frames)
		for i, f := range r.Frames {
			if i += first; !bytes.Equal(f.Frame, bytes.Repeat([]byte{byte(i)}, sizes[i])) || f.Sent != (i%2 == 1) {
				t.Fatalf("frame %d is %+v", i, f)
			}
			used += len(f.Frame) + trailerSize
		}
		if _, others := kept.read(8); others || first > 0 && used < 8*tapeWords-2*(300+trailerSize) {
			t.Fatalf("it kept only %d octets, or gave them to another link", used)
		}
	})
}

func FuzzKeptTape(f *testing.F) {
	f.Add(make([]byte, 40), uint32(40<<16|20))
	f.Fuzz(func(t *testing.T, data []byte, ends uint32) {
		var kept keptTape
		copy(kept.data[:], data)
		kept.ends.Store(ends)
		if r, _ := kept.read(0); len(r.Frames) > len(kept.data)/trailerSize {
			t.Errorf("%d frames", len(r.Frames))
		}
	})
}

func TestAFullTraceRingCountsWhatItLoses(t *testing.T) {
	p, err := Create(Layout{Workers: 1})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = p.Close() }()
	w := p.TraceWriter(0)
	w.Write(1, 0, FrameSent, 1, []byte("before the reader"))
	r := p.TraceReader(0)
	const written = 20_000
	for i := range written {
		w.Write(uint64(i), Clock(), FrameSent, 2, make([]byte, 272))
	}
	var read uint64
	for got, found := r.Next(); found; got, found = r.Next() {
		if got.LinkID != read || !got.Sent || got.Copies != 2 || len(got.Frame) != 272 || time.Since(got.Time).Abs() > time.Minute {
			t.Fatalf("record %d is %+v", read, got)
		}
		read++
	}
	if r.Lost() == 0 || read+r.Lost() != written {
		t.Errorf("read %d and lost %d of %d", read, r.Lost(), written)
	}
}

func TestEveryCauseHasItsName(t *testing.T) {
	for cause, name := range map[Cause]string{MTP2Cause(mtp2.CauseAERM): "proving", MTP2Cause(mtp2.CauseLineDown): "line_down", MTP2Cause(mtp2.CauseStopped): "stopped",
		LAPDCause(lapd.CauseLineDown): "line_down", LAPDCause(lapd.CauseStalled): "stalled", LAPDCause(lapd.CauseStopped): "stopped", 200: "unknown"} {
		if cause.Name() != name || name == "stopped" && !strings.Contains(cause.String(), "operator") {
			t.Errorf("%d is %s: %v", cause, cause.Name(), cause)
		}
	}
}
