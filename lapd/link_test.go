package lapd

import (
	"bytes"
	"encoding/hex"
	"errors"
	"strings"
	"testing"
	"time"
)

func unhex(t *testing.T, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestWireBytes(t *testing.T) {
	// The first octet of a command and of a response, as each side sends them.
	for side, octets := range map[Side]*strings.Replacer{
		Network: strings.NewReplacer("C", "02", "R", "00"),
		User:    strings.NewReplacer("C", "00", "R", "02"),
	} {
		l := newBench(t, PrimaryRate(side)).link
		sends := func(err error, want string) {
			t.Helper()
			if got := l.Transmit(0, []byte{0x7e}); err != nil || !bytes.Equal(got, unhex(t, "7e"+octets.Replace(want))) {
				t.Fatalf("%v sent % x (%v); want %s after the 7e that was there", side, got, err, want)
			}
		}
		answers := func(frame, want string) {
			t.Helper()
			l.Receive(0, unhex(t, octets.Replace(frame)))
			sends(nil, want)
		}
		l.LineUp(0)
		sends(nil, "C 01 7f")
		answers("R 01 7f", "R 01 73")
		answers("C 01 73", "")
		answers("R 01 00 00 aa", "R 01 01 02")
		sends(l.Send(0, DLCI{}, []byte{0x08}), "C 01 00 02 08")
		sends(l.Send(0, DLCI{}, []byte{0x09}), "C 01 02 02 09")
		answers("R 01 06 05 bb", "R 01 09 03")
		l.SetBusy(0, true)
		sends(nil, "R 01 05 02")
		sends(l.SendUnit(DLCI{TEI: 127}, []byte{0x08}), "C ff 03 08")
		sends(l.Release(0, DLCI{}, true), "C 01 53")
		answers("R 01 7f", "R 01 1f")
	}
}

func TestFramesThatChangeNothing(t *testing.T) {
	b := newBench(t, PrimaryRate(Network)).run(established)
	invalid := []string{"", "00", "00 01", "00 01 00", "00 01 01", "01 01 7f", "00 00 7f"}
	ignored := []string{"00 03 7f", "40 01 7f", "00 ff 7f", "00 ff 00 00 aa", "fc ff 03 0f", "00 81 03 aa"}
	for _, f := range append(invalid, ignored...) {
		b.link.Receive(0, unhex(t, f))
	}
	b.run("state 7; errors")
	if c := b.link.Counters(); c.InvalidFrames != uint64(len(invalid)) || c.IgnoredFrames != uint64(len(ignored)) {
		t.Errorf("%d invalid and %d ignored; want %d and %d", c.InvalidFrames, c.IgnoredFrames, len(invalid), len(ignored))
	}
	b.link.Receive(0, unhex(t, "00 ff 03"+strings.Repeat("78", 261)))
	b.link.Receive(0, unhex(t, "00 ff 03 78"))
	b.run("^ unit x @0/127; state 7; errors O")
}

func TestRefusedRequests(t *testing.T) {
	b := newBench(t, PrimaryRate(Network))
	l, longest, other := b.link, make([]byte, 260), DLCI{SAPI: 16}
	is := func(got, want error) {
		t.Helper()
		if !errors.Is(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	}
	is(l.Send(0, DLCI{}, longest), ErrReleased)
	is(l.SendUnit(DLCI{}, longest), ErrReleased)
	b.run(established)
	is(l.Establish(0, other), ErrUnknownDLCI)
	is(l.Release(0, other, false), ErrUnknownDLCI)
	is(l.Send(0, DLCI{TEI: 127}, longest), ErrUnknownDLCI)
	is(l.SendUnit(other, longest), ErrUnknownDLCI)
	is(l.Send(0, DLCI{}, make([]byte, 261)), ErrTooLong)
	is(l.SendUnit(DLCI{}, make([]byte, 261)), ErrTooLong)
	for range 32 {
		is(l.Send(0, DLCI{}, longest), nil)
	}
	is(l.Send(0, DLCI{}, longest), ErrFull)
	for range 8 {
		is(l.SendUnit(DLCI{}, longest), nil)
	}
	is(l.SendUnit(DLCI{}, longest), ErrFull)
	b.run("+ down; ^ rel-ind line-down; discarded 40")
}

func TestUIAndIFramesTakeTurns(t *testing.T) {
	b := newBench(t, PrimaryRate(Network)).run(established)
	if err := errors.Join(b.link.SendUnit(DLCI{}, []byte("x")), b.link.SendUnit(DLCI{}, []byte("y"))); err != nil {
		t.Fatal(err)
	}
	b.run("+ send a b; > UI c x; > I c s=0 a; > UI c y; > I c s=1 b")
}

func TestFloodOfCommandsIsCounted(t *testing.T) {
	b := newBench(t, PrimaryRate(Network)).run(released + strings.Repeat("+ < DISC c pf;", 10) +
		"+ establish;" + strings.Repeat("> DM r pf;", 7) + "> SABME c pf")
	if got := b.link.Counters().DroppedResponses; got != 3 {
		t.Errorf("%d responses dropped, want 3", got)
	}
}

func TestBadConfig(t *testing.T) {
	for word, spoil := range map[string]func(*Config){
		"side":              func(c *Config) { c.Side = 2 },
		"T200":              func(c *Config) { c.T200 = 0 },
		"T203":              func(c *Config) { c.T203 = Never },
		"N200":              func(c *Config) { c.N200 = 0 },
		"N201":              func(c *Config) { c.N201 = 261 },
		"k is":              func(c *Config) { c.K = 128 },
		"access":            func(c *Config) { c.Access = 3 },
		"SAPIs":             func(c *Config) { c.SAPIs = 0x1f },
		"below 63":          func(c *Config) { c.SAPIs = 1 << 63 },
		"no TEI":            func(c *Config) { c.AutomaticTEIs = 0 },
		"up to 63":          func(c *Config) { c.AutomaticTEIs = 64 },
		"only a multipoint": func(c *Config) { c.Access = Basic },
		"Stall":             func(c *Config) { c.Stall = 0 },
		"T201":              func(c *Config) { c.T201 = 0 },
		"T202":              func(c *Config) { c.T202 = -1 },
		"N202":              func(c *Config) { c.N202 = 0 },
	} {
		cfg := Defaults(BasicMultipoint, User)
		spoil(&cfg)
		if _, err := New(cfg, &bench{}); err == nil || !strings.Contains(err.Error(), word) {
			t.Errorf("got %v; want an error about %s", err, word)
		}
	}
	if _, err := New(PrimaryRate(User), nil); err == nil {
		t.Error("a link was made with no layer 3")
	}
}

func TestNames(t *testing.T) {
	for want, got := range map[string]string{
		"timer recovery": TimerRecovery.String(), "DL-RELEASE confirm": ReleaseConfirm.String(),
		"layer 1 is down": CauseLineDown.String(), "user": User.String(), "0": State(0).String(), "99": Cause(99).String(),
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

// sink is a layer 3 that takes everything.
type sink struct{}

func (sink) Data(DLCI, []byte) bool      { return true }
func (sink) UnitData(DLCI, []byte) bool  { return true }
func (sink) Indicate(DLCI, Event, Cause) {}

func TestNoAllocation(t *testing.T) {
	a, _ := New(PrimaryRate(Network), sink{})
	b, _ := New(PrimaryRate(User), sink{})
	buf, pdu, now := make([]byte, 0, PrimaryRate(User).MaxFrame()), make([]byte, 260), time.Duration(0)
	settle := func() {
		for range 20 {
			b.Receive(now, a.Transmit(now, buf))
			a.Receive(now, b.Transmit(now, buf))
		}
	}
	allocations := testing.AllocsPerRun(50, func() {
		a.LineUp(now)
		b.LineUp(now)
		err := a.Establish(now, DLCI{})
		settle()
		b.SetBusy(now, true)
		err = errors.Join(err, a.Send(now, DLCI{}, pdu), a.SendUnit(DLCI{}, pdu))
		settle()
		now = a.Deadline()
		a.Tick(now)
		b.SetBusy(now, false)
		settle()
		if err = errors.Join(err, a.Release(now, DLCI{}, false)); err != nil {
			t.Fatal(err)
		}
		settle()
		a.LineDown(now)
		b.LineDown(now)
	})
	if got := b.Counters().RxPDUs; allocations != 0 || got != 2*51 {
		t.Errorf("%v allocations a run, and %d PDUs; want 0 and 102", allocations, got)
	}
}

func BenchmarkIdleTransmit(b *testing.B) {
	l, _ := New(PrimaryRate(Network), sink{})
	for b.Loop() {
		l.Transmit(0, nil)
	}
}
