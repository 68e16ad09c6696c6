package lapd

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// bench drives one network-side link from a script, on a virtual clock. A line is one of:
//
//	< FRAME             the peer sends a frame
//	> FRAME             the link must send it next
//	^ EVENT CAUSE       layer 3 must get this next; also "^ data PDU" and "^ unit PDU"
//	after DURATION      time passes; nothing may happen before its end
//	state N, errors LETTERS, queued N, discarded N     checks
//	up, down, establish, release, refuse, send PDU..., busy, ready, full
//
// Any other line first checks that the link has nothing more to say, unless it
// starts with "+". A frame is its name, "c" or "r", then any of "pf", "s=N",
// "r=N" and a PDU.
type bench struct {
	t     *testing.T
	link  *Link
	now   time.Duration
	heard []string
	full  bool
	line  string
}

var (
	eventWords = []string{"est-cnf", "est-ind", "rel-cnf", "rel-ind"}
	causeWords = []string{"asked", "line-up", "line-down", "sabme", "disc", "dm", "no-answer", "no-status", "sequence", "frmr", "bad-frame"}

	// From Q.921 table 5, and on purpose not from the package's constants.
	controls = map[string]byte{
		"I": 0x00, "RR": 0x01, "RNR": 0x05, "REJ": 0x09, "SABME": 0x6f, "DM": 0x0f,
		"UI": 0x03, "DISC": 0x43, "UA": 0x63, "FRMR": 0x87, "XID": 0xaf, "SABM": 0x2f, "SREJ": 0x0d,
	}
)

func (b *bench) Data(_ DLCI, pdu []byte) bool     { return b.take("data", pdu) }
func (b *bench) UnitData(_ DLCI, pdu []byte) bool { return b.take("unit", pdu) }
func (b *bench) Indicate(_ DLCI, e Event, c Cause) {
	b.heard = append(b.heard, eventWords[e]+" "+causeWords[c])
}

func (b *bench) take(what string, pdu []byte) bool {
	if !b.full {
		b.heard = append(b.heard, what+" "+string(pdu))
	}
	return !b.full
}

func newBench(t *testing.T, cfg Config) *bench {
	t.Helper()
	b := &bench{t: t}
	var err error
	if b.link, err = New(cfg, b); err != nil {
		t.Fatal(err)
	}
	return b
}

func (b *bench) failf(format string, args ...any) {
	b.t.Helper()
	b.t.Fatalf("at %v, %q: %s", b.now, b.line, fmt.Sprintf(format, args...))
}

func wire(words []string, fromNetwork bool) []byte {
	f := []byte{0x00, 0x01, controls[words[0]]}
	if (words[1] == "c") == fromNetwork {
		f[0] = 0x02
	}
	if f[2]&3 != 3 {
		f = append(f, 0)
	}
	header := len(f)
	for _, w := range words[2:] {
		n, _ := strconv.Atoi(w[min(2, len(w)):])
		switch {
		case w == "pf" && header == 4:
			f[3] |= 1
		case w == "pf":
			f[2] |= 0x10
		case strings.HasPrefix(w, "s="):
			f[2] |= byte(n) << 1
		case strings.HasPrefix(w, "r="):
			f[3] |= byte(n) << 1
		default:
			f = append(f, w...)
		}
	}
	return f
}

func (b *bench) quiet() {
	b.t.Helper()
	if f := b.link.Transmit(b.now, nil); f != nil {
		b.failf("unexpected frame % x", f)
	}
	if len(b.heard) > 0 {
		b.failf("layer 3 unexpectedly got %q", b.heard)
	}
}

func (b *bench) run(script string) *bench {
	b.t.Helper()
	for line := range strings.FieldsFuncSeq(script, func(r rune) bool { return r == '\n' || r == ';' }) {
		b.line = strings.TrimSpace(line)
		words := strings.Fields(strings.TrimPrefix(b.line, "+"))
		if len(words) == 0 {
			continue
		}
		if !strings.ContainsAny(b.line[:1], ">^+") {
			b.quiet()
		}
		b.step(words[0], words[1:])
	}
	b.quiet()
	return b
}

func (b *bench) step(verb string, args []string) {
	b.t.Helper()
	l, rest := b.link, strings.Join(args, " ")
	var err error
	switch verb {
	case "<":
		l.Receive(b.now, wire(args, false))
	case ">":
		if got, want := l.Transmit(b.now, nil), wire(args, true); !slices.Equal(got, want) {
			b.failf("sent [% x], want [% x]", got, want)
		}
	case "^":
		if len(b.heard) == 0 || b.heard[0] != rest {
			b.failf("layer 3 got %q", b.heard)
		}
		b.heard = b.heard[1:]
	case "after":
		var d time.Duration
		d, err = time.ParseDuration(rest)
		b.now += d
		if l.Deadline() < b.now {
			b.failf("a timer is due early, at %v", l.Deadline())
		}
		l.Tick(b.now)
	case "up":
		l.LineUp(b.now)
	case "down":
		l.LineDown(b.now)
	case "establish":
		err = l.Establish(b.now, DLCI{})
	case "release", "refuse":
		err = l.Release(b.now, DLCI{}, verb == "refuse")
	case "send":
		for i := 0; i < len(args) && err == nil; i++ {
			err = l.Send(b.now, DLCI{}, []byte(args[i]))
		}
	case "busy", "ready":
		b.full = false
		l.SetBusy(b.now, verb == "busy")
	case "full":
		b.full = true
	default:
		if got := b.observe(verb); got != rest {
			b.failf("it is %q", got)
		}
	}
	if err != nil {
		b.failf("%v", err)
	}
}

func (b *bench) observe(what string) string {
	c := b.link.Counters()
	var letters string
	for i, n := range c.Errors {
		letters += strings.Repeat(string(rune('A'+i)), int(n))
	}
	got, ok := map[string]string{
		"errors":    letters,
		"state":     strconv.Itoa(int(b.link.State(DLCI{}))),
		"queued":    strconv.Itoa(b.link.Queued(DLCI{})),
		"discarded": strconv.FormatUint(c.Discarded, 10),
		"resent":    strconv.FormatUint(c.Retransmissions, 10),
		"resets":    strconv.FormatUint(c.Resets, 10),
		"failures":  strconv.FormatUint(c.Failures, 10),
		"tries":     strconv.FormatUint(c.FailedTries, 10),
	}[what]
	if !ok {
		b.failf("unknown verb")
	}
	return got
}
