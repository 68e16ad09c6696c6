package level4

import (
	"bytes"
	"flag"
	"os"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
)

// TestMain fixes the seed, unless the command line gives another.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "714"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// talker is a far end that keeps the rules, and checks that the node does.
type talker struct {
	end
	class                     sccp.Class
	next, lower, credit       uint8 // sending
	expected, acked, granted  uint8 // receiving
	written, read             []byte
	writtenBreaks, readBreaks []int // where each whole message ends
}

func (k *talker) try(m sccp.Message) bool {
	m.Source, m.Destination = k.own, k.node
	return k.r.try(k.name, m)
}

func (k *talker) write(size int, more bool) {
	m := sccp.Message{Type: sccp.DT1, Sent: k.next, Received: k.acked, More: more}
	if k.r.users[k.name] == nil {
		m.Type, size = dataType(k.class), min(size, 255)
	}
	m.Data = payload(size + len(k.written)%7)[len(k.written)%7:]
	if k.class == 3 && distance(k.lower, k.next) >= k.credit || !k.try(m) {
		return
	}
	if k.next, k.written = (k.next+1)%128, append(k.written, m.Data...); !more {
		k.writtenBreaks = append(k.writtenBreaks, len(k.written))
	}
}

func (k *talker) ack() {
	if k.class == 3 && k.try(sccp.Message{Type: sccp.AK, Received: k.expected, Credit: k.granted}) {
		k.acked = k.expected
	}
}

func (k *talker) hear(m *sent) {
	switch m.Type {
	case sccp.AK:
		k.lower, k.credit = m.Received, m.Credit
	case sccp.DT1, sccp.DT2:
		if k.class == 3 && (m.Sent != k.expected || distance(k.acked, m.Sent) >= k.granted) {
			k.r.t.Fatalf("%s got P(S) %d; it expects %d, in a window from %d", k.name, m.Sent, k.expected, k.acked)
		}
		if k.expected, k.read = (k.expected+1)%128, append(k.read, m.Data...); !m.More {
			k.readBreaks = append(k.readBreaks, len(k.read))
		}
	default:
		k.r.t.Fatalf("%s got %v (%v)", k.name, m.Type, m.Cause)
	}
}

// Data arrives whole and in order, within each window, however the ends are held up and whenever the node is replaced.
func TestConnectionProperty(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r, class := newRig(t), sccp.Class(rapid.IntRange(2, 3).Draw(t, "class"))
		var a, b end
		switch rapid.IntRange(0, 2).Draw(t, "ends") {
		case 0:
			a, b = r.connect("1", title("99901"), class)
		case 1:
			a, b = r.connect("hlr", title("15"), class)
		default:
			a, b = r.connect("hlr", ssn(vlrSSN), class)
		}
		ends := [2]*talker{{end: a, class: class, credit: 2, granted: 2}, {end: b, class: class, credit: 2, granted: 2}}
		listen := func() {
			for _, m := range r.take() {
				if m.to() == a.name {
					ends[0].hear(&m)
				} else {
					ends[1].hear(&m)
				}
			}
		}
		for range rapid.SampledFrom([]int{30, 1200}).Draw(t, "steps") { // enough for the numbers to wrap
			switch k, action := ends[rapid.IntRange(0, 1).Draw(t, "end")], rapid.IntRange(0, 300).Draw(t, "action"); {
			case action == 150:
				r.succeed("hlr", "vlr")
			case action%8 < 4:
				k.write(rapid.IntRange(1, 900).Draw(t, "size"), action%8 == 0)
			case action%8 < 7:
				k.ack()
			default:
				r.budget = rapid.IntRange(-3, 3).Draw(t, "room")
				r.wait(retryInterval)
			}
			listen()
		}
		r.budget = -1
		for range 12 {
			r.wait(retryInterval)
			for _, k := range ends {
				listen()
				k.ack()
			}
		}
		for i, k := range ends {
			equal(t, "the data is whole", bytes.Equal(ends[1-i].read, k.written), true)
			equal(t, "message boundaries", ends[1-i].readBreaks, k.writtenBreaks)
		}
		a.say(sccp.RLSD).expect("RLC>"+a.name, "RLSD>"+b.name)
		b.say(sccp.RLC).empty()
	})
}

// Whatever the peers send, and whatever fails, the timers leave nothing behind.
func TestNothingLeaksProperty(t *testing.T) {
	peers := []string{"1", "3", "hlr", "vlr"}
	types := []sccp.Type{sccp.CC, sccp.CC, sccp.DT1, sccp.DT2, sccp.AK, sccp.ED, sccp.EA, sccp.RSR, sccp.RSC, sccp.IT, sccp.RLSD, sccp.RLC, sccp.CREF, sccp.ERR}
	rapid.Check(t, func(t *rapid.T) {
		r := newRig(t)
		ends := []end{{r, "1", 1, 1}}
		for range 150 {
			class, small := sccp.Class(rapid.IntRange(2, 3).Draw(t, "class")), uint8(rapid.IntRange(0, 2).Draw(t, "number"))
			data := payload(rapid.SampledFrom([]int{1, 200}).Draw(t, "size"))
			switch rapid.IntRange(0, 19).Draw(t, "action") {
			case 5, 6, 7:
				m := cr(rapid.SampledFrom([]sccp.Address{ssn(hlrSSN), ssn(vlrSSN), title("15"), title("30")}).Draw(t, "called"), class)
				m.Data = data
				r.try(rapid.SampledFrom(peers).Draw(t, "caller"), m)
			case 8:
				r.budget = int(small) - 1
			case 9:
				r.users["hlr"].SetAvailable(r.time, small > 0)
				r.down[east] = class == 3
			case 10:
				r.budget = -1
				r.wait(rapid.SampledFrom([]time.Duration{0, 11 * time.Second, 8 * time.Minute}).Draw(t, "wait"))
			case 11:
				r.succeed("hlr", "vlr")
			default:
				e := ends[len(ends)-1-rapid.IntRange(0, min(len(ends)-1, 4)).Draw(t, "end")]
				r.try(e.name, sccp.Message{Type: rapid.SampledFrom(types).Draw(t, "type"), Source: e.own, Destination: e.node,
					Class: class, Sent: small, Credit: small, Data: data})
			}
			for _, m := range r.take() {
				if m.Type == sccp.CR || m.Type == sccp.CC {
					ends = append(ends, end{r, m.to(), callerRef, m.Source})
				}
			}
		}
		r.budget = -1
		r.wait(time.Hour).empty()
		equal(t, "deadline", r.Deadline(), level3.Never)
	})
}

// FuzzReceive sends a node two messages, with a connection of each class open for them to name.
func FuzzReceive(f *testing.F) {
	prepare := func(t tester, v mtp3.Variant) (*rig, end) {
		r := newRig(t, func(c *Config) { c.Variant = v })
		r.connect("1", ssn(hlrSSN), 2)
		r.call("vlr", cr(at(msc, mscSSN), 3))
		far, _ := r.connect("1", ssn(hlrSSN), 3)
		return r, far
	}
	r, far := prepare(f, mtp3.ITU)
	last := r.wire(piece(title("99901"), 1, false, 0))
	for _, m := range []sccp.Message{udt(title("30"), 9), udt(title("8"), 9), piece(title("99901"), 1, true, 1), as(sccp.LUDT, 9, udt(title("30"), 600)),
		cr(title("99901"), 3), r.management(sccp.SSC, west, 6, 3), r.management(sccp.SSP, west, 6, 0)} {
		f.Add(false, r.wire(m), last)
	}
	for t := sccp.CC; t <= sccp.IT; t++ {
		f.Add(t == sccp.UDT, r.wire(sccp.Message{Type: t, Source: far.own, Destination: far.node, Class: 3, Data: payload(1)}), last)
	}
	f.Fuzz(func(t *testing.T, ansi bool, first, second []byte) {
		v := mtp3.ITU
		if ansi {
			v = mtp3.ANSI
		}
		r, _ := prepare(t, v)
		equal(t, "verdicts", []level3.Verdict{r.raw(msc, 0, first), r.raw(msc, 0, second)}, []level3.Verdict{level3.Taken, level3.Taken})
		r.wait(17 * time.Minute)
		for id := range r.remotes { // a prohibited subsystem is tested for ever
			r.give("1", r.management(sccp.SSA, id.pc, id.ssn, 0))
		}
		r.empty()
	})
}
