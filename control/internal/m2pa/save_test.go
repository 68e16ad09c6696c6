package m2pa

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"pgregory.net/rapid"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/savetest"
	"github.com/spangate/spangate/control/transport"
)

// replace gives the end a new machine, restored from the old.
func (e *end) replace(edit func(*config.PeerLink)) {
	saved, cfg, w := savetest.Carry(Saved{Links: map[string]savedLink{"": e.save()}}).Links[""], e.cfg, e.wire
	cfg.Blocked = e.local
	edit(&cfg)
	e.machine = newMachine(cfg, e, e)
	e.restore(&saved)
	e.wire = w
	e.obey(e.now)
}

// Two links meet the same messages and requests, sound or not, and one is replaced now and then.
func TestReplacingALinkChangesNothing(t *testing.T) {
	requests := []string{"send()a", "send()b", "hurry", "start", "stop", "1ms", "300ms", "1s", "lpo", "refuses", "retrieve", "retrieve(1,0)", "flushes", "full", "bsn"}
	rapid.Check(t, func(rt *rapid.T) {
		twins := [2]*end{newEnd(), newEnd()}
		for _, e := range twins {
			e.play(t, aligns)
		}
		for _, step := range rapid.SliceOfN(rapid.Uint16(), 30, 100).Draw(rt, "steps") {
			step *= 40503 // rapid favours small numbers
			for _, e := range twins {
				if kind := int(step>>8) % (2*len(statusNames) + len(requests)); kind < len(requests) {
					e.do(requests[kind])
				} else {
					m := message{status: status(max(kind-len(requests)-len(statusNames), 0)), fsn: e.received.plus(1), bsn: e.acked.plus(int(step & 1)), msu: []byte{'x'}}
					e.receive(e.now, step>>1&1, m.append(nil))
				}
			}
			if step>>2&3 == 0 {
				twins[1].replace(func(*config.PeerLink) {})
			}
		}
		var seen [2]string
		for i, e := range twins {
			e.wait(time.Minute)
			seen[i] = fmt.Sprint(e.trace, e.streams, e.got, e.back, e.counters)
		}
		if seen[0] != seen[1] {
			rt.Fatalf("got  %s\nwant %s", seen[1], seen[0])
		}
	})
}

func (e *end) change(t *testing.T, edit func(*config.PeerLink), want ...string) {
	t.Helper()
	e.trace = nil
	e.replace(edit)
	if e.wait(0); !slices.Equal(e.trace, want) {
		t.Fatalf("got %s; want %s", e.trace, want)
	}
}

func TestAStoppedLinkAlignsWhenItIsStarted(t *testing.T) {
	e := newEnd()
	e.play(t, aligns+"send()a > data(0,-1)a")
	e.change(t, func(c *config.PeerLink) { c.Stopped = true }, "oos", "OUT")
	e.play(t, "retrieve(-1,0) > COMPLETE=true; start alignment 60s >")
	e.change(t, func(*config.PeerLink) {})
	e.change(t, func(c *config.PeerLink) { c.Stopped, c.Emergency = false, true }, "alignment")
	e.play(t, "alignment > emergency")
	if e.failures != 0 || !slices.Equal(e.back, []string{"a"}) {
		t.Errorf("%d failures, and %s retrieved", e.failures, e.back)
	}
}

func TestALinkIsUnblockedWhileOutOfService(t *testing.T) {
	e := newEnd()
	e.play(t, aligns)
	e.change(t, func(c *config.PeerLink) { c.Blocked = true }, "outage(-1,-1)", "LPO=true")
	e.play(t, "lose > OUT")
	e.change(t, func(c *config.PeerLink) { c.Blocked = false })
	e.play(t, "connect hurry > oos alignment; emergency > emergency; ready 250ms > emergency emergency ready LPO=false IN")
}

// directory has one association, unless it is nil.
type directory struct {
	conn    transport.Conn
	claimed transport.Session
}

func (d *directory) ID(transport.Conn) transport.ConnID { return 1 }

func (d *directory) Claim(_ transport.ConnID, s transport.Session) transport.Conn {
	d.claimed = s
	return d.conn
}

func TestAServiceIsRestored(t *testing.T) {
	for name, tc := range map[string]struct {
		halted, fresh, ended bool
		state, told          string
		sent                 int
	}{
		"unchanged": {state: "aligning", told: "[]"},
		"halted":    {halted: true, state: "aligning", told: "[]", sent: 1},
		"fresh":     {fresh: true, state: "down", told: "[]"},
		"ended":     {ended: true, state: "down", told: "[OUT]"},
	} {
		t.Run(name, func(t *testing.T) {
			build := func() (*Service, *end) {
				s, above := NewService([]config.PeerLink{peer("l", "192.0.2.1", 0, false)}, func() time.Duration { return 0 }, zerolog.Nop()), newEnd()
				s.Link("l").Attach(above)
				return s, above
			}
			old, _ := build()
			c := &conn{from: "192.0.2.1:1", streams: 2}
			d := &directory{conn: c}
			old.Handler("e")(c)
			if tc.halted {
				old.Halt([]string{"l", "on a span"})
			}
			old.Link("l").Start(false)
			old.Link("l").Send([]byte{1}, 0)
			saved := savetest.Carry(old.Save(d))
			if c.sent = 0; tc.ended {
				d.conn = nil
			}
			s, above := build()
			s.Restore(0, saved, d, func(string) bool { return tc.fresh })
			s.Turn(0)
			if got := s.Link("l").Status(); got.State != tc.state || fmt.Sprint(above.trace) != tc.told || c.sent != tc.sent ||
				(d.claimed == nil) != tc.fresh || (got.Discarded == 1) != tc.fresh || saved.Messages() != 1 {
				t.Errorf("the link is %+v, has sent %d, and has told level 3 %s", got, c.sent, above.trace)
			}
		})
	}
}
