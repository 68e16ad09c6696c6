package sim

import (
	"bytes"
	"math/bits"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/spangate/spangate/driver"
)

// station sends a count on timeslot 1, or zeros, and keeps what it receives.
type station struct {
	*End
	octets     driver.Octets
	next, step byte
	got        []byte
}

func attach(t *testing.T, e *End, step byte) *station {
	t.Helper()
	c, err := e.Open(driver.ChannelConfig{Timeslot: 1})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = e.Close() })
	return &station{End: e, octets: c.Octets, step: step}
}

func run(from, to int, stations ...*station) {
	for ms := from; ms < to; ms++ {
		for _, s := range stations {
			s.turn(time.Duration(ms) * time.Millisecond)
		}
	}
}

func (s *station) turn(now time.Duration) {
	s.Poll(now)
	received, room := s.octets.Exchange()
	s.got = append(s.got, received...)
	for i := range room {
		room[i], s.next = s.next, s.next+s.step
	}
	s.Flush(now)
}

func (s *station) gotCount(t *testing.T, n int) {
	t.Helper()
	for i, octet := range s.got {
		if octet != byte(i) {
			t.Fatalf("octet %d is %d", i, octet)
		}
	}
	if len(s.got) != n {
		t.Errorf("got %d octets, want %d", len(s.got), n)
	}
}

func TestPacedAndUnpaced(t *testing.T) {
	for unpaced, octets := range map[bool]int{false: 8 * 100, true: 128 * 100} {
		near, far := New(Config{Line: driver.T1, Unpaced: unpaced})
		a, b := attach(t, near, 1), attach(t, far, 1)
		run(0, 100, a, b)
		b.gotCount(t, octets)
	}
}

func TestAStalledReceiverDelaysTheStreamButDoesNotDamageIt(t *testing.T) {
	near, far := New(Config{})
	a, b := attach(t, near, 1), attach(t, far, 1)
	run(0, 500, a)
	run(500, 600, b, a)
	b.gotCount(t, 8*(depth+99))
	if unsent := a.Status().UnsentFrames; unsent != 500-depth {
		t.Errorf("%d frames are counted as unsent", unsent)
	}
}

func TestBitErrorRate(t *testing.T) {
	s := attach(t, Loopback(Config{Seed: 7}), 0)
	s.SetErrorRate(1e-2)
	run(0, 10001, s)
	errors := 0
	for _, octet := range s.got {
		errors += bits.OnesCount8(octet)
	}
	if errors < 6000 || errors > 6800 { // five deviations either side of 6400
		t.Errorf("%d errors in %d bits", errors, 8*len(s.got))
	}
}

func TestSlipAndCut(t *testing.T) {
	near, far := New(Config{RedAfter: 10 * time.Millisecond})
	a, b := attach(t, near, 1), attach(t, far, 1)
	b.Slip()
	run(0, 2, a, b)
	b.SetCut(true)
	run(2, 11, a, b)
	if want := append([]byte{0, 0, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}, bytes.Repeat([]byte{0xff}, 72)...); !bytes.Equal(b.got, want) {
		t.Errorf("got %v", b.got)
	}
	alarms := func(wantA, wantB driver.Alarms) {
		t.Helper()
		if a.Status().Alarms != wantA || b.Status().Alarms != wantB {
			t.Errorf("the alarms are %d and %d, want %d and %d", a.Status().Alarms, b.Status().Alarms, wantA, wantB)
		}
	}
	alarms(0, 0)
	run(11, 13, a, b)
	alarms(driver.Yellow, driver.Red)
	b.SetCut(false)
	run(13, 15, a, b)
	alarms(0, 0)
}

func TestALineInAFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "line")
	open := func(side Side) *station {
		e, err := Open(Config{}, path, side)
		if err != nil {
			t.Fatal(err)
		}
		return attach(t, e, 1)
	}
	a, b := open(Near), open(Far)
	run(0, 50, a, b)
	b.gotCount(t, 400)
	if _, err := Open(Config{}, path, Far); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("a second far end got %v", err)
	}

	other := filepath.Join(t.TempDir(), "notes")
	if err := os.WriteFile(other, []byte("keep me"), 0o600); err != nil {
		t.Fatal(err)
	}
	_, err := Open(Config{}, other, Near)
	if kept, _ := os.ReadFile(other); err == nil || string(kept) != "keep me" {
		t.Errorf("a foreign file gave %v, and now holds %q", err, kept)
	}
}
