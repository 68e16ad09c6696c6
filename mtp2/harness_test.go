package mtp2

import (
	"encoding/hex"
	"slices"
	"strings"
	"testing"
	"time"
)

type indication struct {
	event Event
	cause Cause
}

// user records what a link tells level 3.
type user struct {
	full        bool
	msus        [][]byte
	indications []indication
}

func (u *user) Deliver(msu []byte) bool {
	if !u.full {
		u.msus = append(u.msus, slices.Clone(msu))
	}
	return !u.full
}

func (u *user) Indicate(e Event, c Cause) { u.indications = append(u.indications, indication{e, c}) }

// The units of a link that has carried no MSU, as they are on the wire.
const (
	wireFISU = "ffff00"
	wireSIO  = "ffff0100"
	wireSIN  = "ffff0101"
	wireSIE  = "ffff0102"
	wireSIOS = "ffff0103"
	wireSIPO = "ffff0104"
	wireSIB  = "ffff0105"
)

// script drives one link by hand, on a clock that is only a number.
type script struct {
	*Link
	user
	t   *testing.T
	now time.Duration
}

func newScript(t *testing.T, cfg Config) *script {
	t.Helper()
	s := &script{t: t}
	var err error
	if s.Link, err = New(cfg, &s.user); err != nil {
		t.Fatal(err)
	}
	return s
}

func provingScript(t *testing.T) *script {
	t.Helper()
	s := newScript(t, ITU())
	s.Start(s.now)
	s.in(wireSIO, wireSIN)
	return s
}

func inServiceScript(t *testing.T) *script {
	t.Helper()
	s := provingScript(t)
	s.wait(s.cfg.T4N)
	s.in(wireFISU)
	s.told(indication{LinkInService, CauseNone})
	return s
}

func unhex(t testing.TB, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func (s *script) in(units ...string) {
	s.t.Helper()
	for _, u := range units {
		s.Receive(s.now, unhex(s.t, u))
	}
}

func (s *script) out(units ...string) {
	s.t.Helper()
	for _, want := range units {
		if got, _ := s.Transmit(s.now, nil); !slices.Equal(got, unhex(s.t, want)) {
			s.t.Fatalf("at %v the link sent %x, want %s", s.now, got, want)
		}
	}
}

func (s *script) send(msus ...string) {
	s.t.Helper()
	for _, msu := range msus {
		if err := s.Send(unhex(s.t, msu)); err != nil {
			s.t.Fatal(err)
		}
	}
}

// wait moves the clock, and ticks only when the link asks for it.
func (s *script) wait(d time.Duration) {
	end := s.now + d
	for s.Deadline() <= end {
		s.now = s.Deadline()
		s.Tick(s.now)
	}
	s.now = end
}

// told checks every indication since the last call.
func (s *script) told(want ...indication) {
	s.t.Helper()
	if !slices.Equal(s.indications, want) {
		s.t.Fatalf("at %v level 3 was told %v, want %v", s.now, s.indications, want)
	}
	s.indications = nil
}

func (s *script) is(want State) {
	s.t.Helper()
	if s.State() != want {
		s.t.Fatalf("at %v the link is %v, want %v", s.now, s.State(), want)
	}
}

func (s *script) failed(cause Cause) {
	s.t.Helper()
	s.told(indication{LinkOutOfService, cause})
	if su, _ := s.Transmit(s.now, nil); len(su) != 4 || su[3] != 3 {
		s.t.Fatalf("a failed link sent %x, want SIOS", su)
	}
}

// failsAfter checks that the link fails at exactly d from now.
func (s *script) failsAfter(d time.Duration, cause Cause) {
	s.t.Helper()
	s.wait(d - 1)
	s.told()
	s.wait(1)
	s.failed(cause)
}

// provesFor checks that proving ends at exactly d from now.
func (s *script) provesFor(d time.Duration) {
	s.t.Helper()
	s.wait(d - 1)
	s.is(InitialAlignment)
	s.wait(1)
	s.is(AlignedReady)
}

func (s *script) delivered(want ...string) {
	s.t.Helper()
	got := make([]string, len(s.msus))
	for i, msu := range s.msus {
		got[i] = hex.EncodeToString(msu)
	}
	if !slices.Equal(got, want) {
		s.t.Fatalf("delivered %v, want %v", got, want)
	}
}

func times(n int, f func()) {
	for range n {
		f()
	}
}

func runScripts(t *testing.T, from func(*testing.T) *script, cases map[string]func(*script)) {
	for name, run := range cases {
		t.Run(name, func(t *testing.T) { run(from(t)) })
	}
}
