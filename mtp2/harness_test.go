package mtp2

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

type indication struct {
	event Event
	cause Cause
}

var (
	inService  = indication{LinkInService, CauseNone}
	remoteOut  = indication{RemoteProcessorOutage, CauseNone}
	remoteBack = indication{RemoteProcessorRecovered, CauseNone}
)

// user records what a link tells level 3.
type user struct {
	full        bool
	msus        [][]byte
	priorities  []Priority
	indications []indication
}

func (u *user) Deliver(msu []byte, p Priority) bool {
	if !u.full {
		u.msus, u.priorities = append(u.msus, slices.Clone(msu)), append(u.priorities, p)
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
	wireMSU  = "ff8003 850102"
)

// script drives one link by hand, on a clock that is only a number.
type script struct {
	*Link
	user
	t       *testing.T
	now     time.Duration
	literal bool  // units are written as they are on the wire, whatever the header
	line    *line // nil until a case needs bits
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

// The steps of a normal alignment. Each takes the link on from the state before it.

func (s *script) start() {
	s.t.Helper()
	s.Start(s.now)
	s.out(wireSIO)
}

func (s *script) align() {
	s.t.Helper()
	s.start()
	s.in(wireSIO)
	s.out(wireSIN)
}

func (s *script) beginProving() {
	s.t.Helper()
	s.align()
	s.in(wireSIN)
}

func (s *script) ready() {
	s.t.Helper()
	s.beginProving()
	s.provesFor(s.cfg.T4N)
	s.out(wireFISU)
}

func (s *script) notReady() {
	s.t.Helper()
	s.SetOutage(s.now, true)
	s.beginProving()
	s.provesFor(s.cfg.T4N)
	s.out(wireSIPO)
}

// enterService ends an alignment with the far end's FISU.
func (s *script) enterService() {
	s.t.Helper()
	s.in(wireFISU)
	s.told(inService)
	s.is(InService)
}

func (s *script) up() {
	s.t.Helper()
	s.ready()
	s.enterService()
}

func (s *script) upAndOut() {
	s.t.Helper()
	s.up()
	s.SetOutage(s.now, true)
	s.out(wireSIPO)
}

// wire reads a unit that is written with the basic header. For a link with the
// extended one it widens the fields, so that 7f stands for the highest number.
func (s *script) wire(text string) []byte {
	s.t.Helper()
	b := unhex(s.t, text)
	if s.format == basic || s.literal || len(b) < 3 {
		return b
	}
	var wide []byte
	for _, field := range b[:2] {
		if field&0x7f == 0x7f {
			wide = append(wide, 0xff, field&0x80|0x0f)
		} else {
			wide = append(wide, field&0x7f, field&0x80)
		}
	}
	return append(append(wide, b[2], 0), b[3:]...)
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
		s.Receive(s.now, s.wire(u))
	}
}

func (s *script) out(units ...string) {
	s.t.Helper()
	for _, want := range units {
		if got, _ := s.Transmit(s.now, nil); !slices.Equal(got, s.wire(want)) {
			s.t.Fatalf("at %v the link sent %x, want %s", s.now, got, want)
		}
	}
}

func (s *script) send(msus ...string) {
	s.t.Helper()
	for _, msu := range msus {
		if err := s.Send(unhex(s.t, msu), 0); err != nil {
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
	s.sendsSIOS()
}

func (s *script) sendsSIOS() {
	s.t.Helper()
	s.is(OutOfService)
	if su, _ := s.Transmit(s.now+s.cfg.FillInterval, nil); len(su) != s.format.size()+1 || su[len(su)-1] != 3 {
		s.t.Fatalf("a link out of service sent %x, want SIOS", su)
	}
}

// stops checks that level 3's order takes the link out of service for good, with no indication.
func (s *script) stops() {
	s.t.Helper()
	s.Stop()
	s.wait(time.Hour)
	s.sendsSIOS()
	s.told()
}

// stays checks that no timer is left to disturb the link.
func (s *script) stays(want State) {
	s.t.Helper()
	s.wait(10 * time.Minute)
	s.is(want)
	s.told()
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
	if s.localOutage {
		s.is(AlignedNotReady)
	} else {
		s.is(AlignedReady)
	}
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

type cases map[string]func(*script)

// run gives each case a new link.
func (c cases) run(t *testing.T, cfg Config) {
	for name, play := range c {
		t.Run(name, func(t *testing.T) { play(newScript(t, cfg)) })
	}
}

// numbered returns an MSU that shows which one it is.
func numbered(n int) string { return fmt.Sprintf("85%04x", n) }

// sendMany queues MSUs 0 to n-1.
func (s *script) sendMany(n int) {
	s.t.Helper()
	for i := range n {
		s.send(numbered(i))
	}
}

// outMSUs checks that the link sends the numbered MSUs from first to last, under their own FSNs and a FIB.
func (s *script) outMSUs(fib byte, first, last int) {
	s.t.Helper()
	for i := first; i <= last; i++ {
		s.out(fmt.Sprintf("ff%02x03 %s", fib|byte(i), numbered(i)))
	}
}

func (s *script) holds(want int) {
	s.t.Helper()
	if s.Held() != want {
		s.t.Fatalf("the link holds %d MSUs, want %d", s.Held(), want)
	}
}
