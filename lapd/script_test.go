package lapd

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// bench drives one link from a script, on a virtual clock. A line is one of:
//
//	< FRAME             the peer sends a frame
//	> FRAME             the link must send it next
//	^ EVENT CAUSE       layer 3 must get this next; also "^ data PDU" and "^ unit PDU"
//	after DURATION      time passes; nothing may happen before its end
//	state N, errors LETTERS, queued N, discarded N     checks
//	up, down, establish, release, refuse, send PDU..., unit PDU, busy, ready, full
//
// Any other line first checks that the link has nothing more to say, unless it
// starts with "+". A frame is its name, "c" or "r", then any of "pf", "s=N",
// "r=N" and a PDU; or a TEI management message, as in "id assigned ri=7 ai=64".
// "@SAPI/TEI" anywhere in a line names a data link other than 0/0.
type bench struct {
	t     *testing.T
	link  *Link
	now   time.Duration
	heard []string
	full  bool
	line  string
	ri    string // of the last message that the link sent with "ri=?", for "ri=!" to quote
}

var (
	eventWords = []string{"est-cnf", "est-ind", "rel-cnf", "rel-ind", "assigned", "removed", "no-tei"}
	causeWords = []string{"asked", "line-up", "line-down", "sabme", "disc", "dm", "no-answer", "no-status", "sequence", "frmr", "bad-frame",
		"stalled", "remove", "duplicate", "unused", "unverified", "not-assigned", "no-room"}
	// From table 8.
	identities = []string{1: "request", "assigned", "denied", "check", "response", "remove", "verify"}

	// From Q.921 table 5, and on purpose not from the package's constants.
	controls = map[string]byte{
		"I": 0x00, "RR": 0x01, "RNR": 0x05, "REJ": 0x09, "SABME": 0x6f, "DM": 0x0f,
		"UI": 0x03, "DISC": 0x43, "UA": 0x63, "FRMR": 0x87, "XID": 0xaf, "SABM": 0x2f, "SREJ": 0x0d,
	}
)

func (b *bench) Data(id DLCI, pdu []byte) bool     { return b.take(id, "data", pdu) }
func (b *bench) UnitData(id DLCI, pdu []byte) bool { return b.take(id, "unit", pdu) }
func (b *bench) Indicate(id DLCI, e Event, c Cause) {
	b.heard = append(b.heard, fmt.Sprint(eventWords[e], " ", causeWords[c], id))
}

func (b *bench) take(id DLCI, what string, pdu []byte) bool {
	if !b.full {
		b.heard = append(b.heard, fmt.Sprint(what, " ", string(pdu), id))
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

// identityWire builds a TEI management message, and takes Ri from sent where the script leaves it open.
func (b *bench) identityWire(words []string, fromNetwork bool, sent []byte) []byte {
	f := []byte{0xfc, 0xff, 0x03, 0x0f, 0, 0, byte(slices.Index(identities, words[0]))}
	if fromNetwork {
		f[0] = 0xfe
	}
	for _, w := range words[1:] {
		n, _ := strconv.Atoi(w[3:])
		switch {
		case w == "ri=?" && len(sent) >= 6:
			b.ri = string(sent[4:6])
			fallthrough
		case w == "ri=!":
			copy(f[4:], b.ri)
		case strings.HasPrefix(w, "ri="):
			f[4], f[5] = byte(n>>8), byte(n)
		default:
			f = append(f, byte(n)<<1)
		}
	}
	f[len(f)-1] |= 1
	return f
}

func (b *bench) wire(id DLCI, words []string, fromNetwork bool, sent []byte) []byte {
	if words[0] == "id" {
		return b.identityWire(words[1:], fromNetwork, sent)
	}
	f := []byte{byte(id.SAPI) << 2, byte(id.TEI)<<1 | 1, controls[words[0]]}
	if (words[1] == "c") == fromNetwork {
		f[0] |= 0x02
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
	var id DLCI
	args = slices.DeleteFunc(args, func(w string) bool {
		n, _ := fmt.Sscanf(w, "@%d/%d", &id.SAPI, &id.TEI)
		return n == 2
	})
	l, rest, network := b.link, strings.Join(args, " "), b.link.cfg.Side == Network
	var err error
	switch verb {
	case "<":
		l.Receive(b.now, b.wire(id, args, !network, nil))
	case ">":
		got := l.Transmit(b.now, nil)
		if want := b.wire(id, args, network, got); !slices.Equal(got, want) {
			b.failf("sent [% x], want [% x]", got, want)
		}
	case "^":
		if len(b.heard) == 0 || b.heard[0] != fmt.Sprint(rest, id) {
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
		err = l.Establish(b.now, id)
	case "release", "refuse":
		err = l.Release(b.now, id, verb == "refuse")
	case "send":
		for i := 0; i < len(args) && err == nil; i++ {
			err = l.Send(b.now, id, []byte(args[i]))
		}
	case "unit":
		err = l.SendUnit(id, []byte(rest))
	case "busy", "ready":
		b.full = false
		l.SetBusy(b.now, verb == "busy")
	case "full":
		b.full = true
	default:
		if got := b.observe(id, verb); got != rest {
			b.failf("it is %q", got)
		}
	}
	if err != nil {
		b.failf("%v", err)
	}
}

func (b *bench) observe(id DLCI, what string) string {
	c := b.link.Counters()
	var letters string
	for i, n := range c.Errors {
		letters += strings.Repeat(string(rune('A'+i)), int(n))
	}
	got, ok := map[string]string{
		"errors":    letters,
		"state":     strconv.Itoa(int(b.link.State(id))),
		"queued":    strconv.Itoa(b.link.Queued(id)),
		"discarded": strconv.FormatUint(c.Discarded, 10),
		"resent":    strconv.FormatUint(c.Retransmissions, 10),
		"resets":    strconv.FormatUint(c.Resets, 10),
		"failures":  strconv.FormatUint(c.Failures, 10),
		"ignored":   strconv.FormatUint(c.IgnoredFrames, 10),
		"tries":     strconv.FormatUint(c.FailedTries, 10),
	}[what]
	if !ok {
		b.failf("unknown verb")
	}
	return got
}
