package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/spangate/spangate/bench/internal/load"
	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/driver/sim"
	"github.com/spangate/spangate/hdlc"
)

// voice makes what a far end sends on a timeslot, from what it has just received there.
type voice func(received, room []byte)

// farLine is the far end of a simulated line. Its other timeslots carry ones.
type farLine struct {
	voices map[int]voice
	adjust func(*sim.End)
}

func (f farLine) run(t *testing.T, path string) {
	end, err := sim.Open(sim.Config{}, path, sim.Far)
	must(t, err)
	channels := map[int]driver.Octets{}
	for timeslot := range f.voices {
		c, err := end.Open(driver.ChannelConfig{Timeslot: timeslot})
		must(t, err)
		channels[timeslot] = c.Octets
	}
	if f.adjust != nil {
		f.adjust(end)
	}
	var running sync.WaitGroup
	t.Cleanup(func() { running.Wait(); _ = end.Close() })
	running.Go(func() {
		for began := time.Now(); t.Context().Err() == nil; time.Sleep(4 * time.Millisecond) {
			now := time.Since(began)
			for first := true; first || end.Deadline() <= now; first = false {
				end.Poll(now)
				for timeslot, c := range channels {
					f.voices[timeslot](c.Exchange())
				}
				end.Flush(now)
			}
		}
	})
}

// repeating sends a frame after every so many octets of flags.
func repeating(rate hdlc.Rate, gap int, frame ...byte) voice {
	e, _ := hdlc.NewEncoder(hdlc.Config{Rate: rate, MaxFrame: 300})
	since := 0
	return func(_, room []byte) {
		if since += len(room); gap == 0 {
			e.Repeat(frame, len(room))
		} else if since >= gap {
			since = 0
			e.Append(frame)
		}
		e.Drain(room)
	}
}

func lssu(rate hdlc.Rate, status byte) voice { return repeating(rate, 0, 0xff, 0xff, 1, status) }

// spoilt inverts some bits of every nth octet.
func spoilt(v voice, n int, bits byte) voice {
	count := 0
	return func(received, room []byte) {
		v(received, room)
		for i := range room {
			if count++; count%n == 0 {
				room[i] ^= bits
			}
		}
	}
}

// echoing loops one timeslot. It holds enough that it never runs dry.
func echoing() voice {
	held := make([]byte, 2000)
	return func(received, room []byte) {
		held = append(held, received...)
		held = slices.Delete(held, 0, copy(room, held))
	}
}

func on16(v voice) *farLine { return &farLine{voices: map[int]voice{16: v}} }

func (g *gateway) findings(name string) []manage.Finding {
	var d manage.Diagnosis
	out, _ := exec.Command(spangate(), "doctor", name, "--json", "--run-dir", g.dir).Output()
	if err := json.Unmarshal(out, &d); err != nil {
		return []manage.Finding{{Saw: err.Error()}}
	}
	return d.Findings
}

func TestTheDoctorNamesEachFaultOfALine(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	const (
		sio, sin, sios = 0, 1, 3
		ss7            = "protocol = \"mtp2\"\n"
		network, user  = "protocol = \"lapd\"\nside = \"network\"\n", "protocol = \"lapd\"\nside = \"user\"\n"
	)
	r64, r56 := hdlc.Rate64, hdlc.Rate56
	sabme := func(rate hdlc.Rate, first, second byte) voice { return repeating(rate, 8000, first, second, 0x7f) }
	var deaf *sim.End
	cases := []struct {
		fault      manage.Fault
		kind, says string
		link       string
		far        *farLine
	}{
		{"no_signal", "span", "nothing arrives", ss7, nil},
		{"all_ones", "span", "every timeslot", ss7, &farLine{}},
		{"far_end_alarm", "span", "transmit", ss7, &farLine{map[int]voice{16: func(_, _ []byte) { deaf.SetCut(deaf.Status().RxFrames > 0) }}, func(e *sim.End) { deaf = e }}},
		{"slips", "span", "clock", ss7, &farLine{on16(lssu(r64, sio)).voices, func(e *sim.End) { e.SetClockOffset(400) }}},
		{"error_rate", "link", "1e-03", ss7, on16(spoilt(lssu(r64, sin), 125, 0x10))},
		{"error_rate", "link", "damaged", network, on16(spoilt(repeating(r64, 4000, 2, 1, 0x1f), 1000, 0x10))},
		{"looped", "span", "came back", ss7, &farLine{adjust: func(e *sim.End) { _ = e.Loop(true) }}},
		{"looped", "span", "came back", network, &farLine{adjust: func(e *sim.End) { _ = e.Loop(true) }}},
		{"looped", "link", "link test", ss7 + "t4n = \"100ms\"\nt4e = \"100ms\"\n", on16(echoing())},
		{"wrong_timeslot", "link", "timeslot = 1 ", ss7, &farLine{voices: map[int]voice{1: lssu(r64, sio)}}},
		{"wrong_timeslot", "link", "timeslot 24 carries LAPD at 56", network, &farLine{voices: map[int]voice{24: sabme(r56, 0, 1)}}},
		{"wrong_rate", "link", "rate = 56", ss7, on16(lssu(r56, sio))},
		{"wrong_rate", "link", "rate = 64", ss7 + "rate = 56\n", on16(lssu(r64, sio))},
		{"inverted", "link", "MTP2", ss7, on16(spoilt(lssu(r64, sio), 1, 0xff))},
		{"inverted", "link", "LAPD", network, on16(spoilt(sabme(r64, 0, 1), 1, 0xff))},
		{"wrong_protocol", "link", `protocol = "lapd"`, ss7, on16(sabme(r64, 0, 1))},
		{"wrong_protocol", "link", `protocol = "mtp2"`, network, on16(lssu(r64, sios))},
		{"no_frames", "link", "0xd5", ss7, on16(func(_, room []byte) { copy(room, slices.Repeat([]byte{0xd5}, len(room))) })},
		{"far_end_sios", "link", "SIOS", ss7, on16(lssu(r64, sios))},
		{"not_heard", "link", "only SIO", ss7, on16(lssu(r64, sio))},
		{"proving_fails", "link", "damaged", ss7 + "t4n = \"1s\"\nt4e = \"1s\"\nt1 = \"500ms\"\nm = 2\ntin = 1\n", on16(spoilt(lssu(r64, sin), 6700, 0x10))},
		{"proving_fails", "link", "did not finish", ss7 + "t4n = \"100ms\"\nt4e = \"100ms\"\nt1 = \"500ms\"\n", on16(lssu(r64, sin))},
		{"both_network", "link", `side = "user"`, network, on16(sabme(r64, 2, 1))},
		{"both_user", "link", `side = "network"`, user, on16(sabme(r64, 0, 1))},
		{"wrong_tei", "link", "TEI 1,", network, on16(sabme(r64, 0, 3))},
		{"refused", "link", "DM", network, on16(repeating(r64, 4000, 2, 1, 0x1f))},
		{"no_answer", "link", "does not answer", network, on16(repeating(r64, 1<<30))},
		{"stopped", "link", "link start", network + "stopped = true\n", on16(sabme(r64, 0, 1))},
	}
	text := "[network.home]\npoint_code = 100\n"
	for i, c := range cases {
		text += fmt.Sprintf("[span.s%[1]d]\ndriver = \"sim\"\npath = \"%[1]d.line\"\n[link.l%[1]d]\nspan = \"s%[1]d\"\ntimeslot = 16\n%s", i, c.link)
		if strings.HasPrefix(c.link, ss7) {
			text += fmt.Sprintf("[linkset.set%[1]d]\nadjacent = %[2]d\nlinks = [\"l%[1]d\"]\n", i, i+1)
		}
	}
	g := runGateway(t, text)
	var all sync.WaitGroup
	for i, c := range cases {
		if c.far != nil {
			c.far.run(t, filepath.Join(g.dir, fmt.Sprint(i, ".line")))
		}
		all.Go(func() {
			var got []manage.Finding
			for end := time.Now().Add(patience / 6); time.Now().Before(end); time.Sleep(200 * time.Millisecond) {
				if got = g.findings(fmt.Sprint("l", i)); len(got) == 1 && got[0].Fault == c.fault && got[0].Kind == c.kind && got[0].Warning == (c.fault == "stopped") && strings.Contains(got[0].Saw+got[0].Cure, c.says) {
					t.Logf("%s: %s -> %s", c.fault, got[0].Saw, got[0].Cure)
					return
				}
			}
			t.Errorf("link %d: want %s of the %s, saying %q; got %+v", i, c.fault, c.kind, c.says, got)
		})
	}
	all.Wait()
	if got := g.findings("s1"); len(got) != 1 {
		t.Errorf("a span's fault is not given once for it and its link: %+v", got)
	}
}

func TestTheDoctorReadsAChannelOfFrames(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, example(t, "iua.toml"))
	s := g.status()
	g.diagnosed(s.Links[0].Name, "no_signal", "nothing is connected")
	start(t, testbed.Peer(t, "pri_peer"), "-t", "80", filepath.Join(g.dir, "pri.sock"), "connect", "network", "euro", "answer")
	g.diagnosed(s.Links[0].Name, "both_network", `side = "user"`)
}

func TestTheDoctorLeavesSoundLinesAlone(t *testing.T) {
	for name, rate := range map[string]float64{"idle": 0.001, "busy": 100} {
		t.Run(name, func(t *testing.T) {
			if t.Parallel(); !testbed.Isolate(t) {
				return
			}
			traffic, err := load.Prepare(load.Plan{Dir: scratch(t), SS7: 32, ISDN: 1, Rate: rate}) // a full span, and one with room
			must(t, err)
			g := runGatewayFile(t, traffic.ConfigPath)
			ctx, stop := context.WithCancel(patient(t))
			driven := make(chan error, 1)
			go func() { driven <- traffic.Drive(ctx) }()
			defer func() { stop(); must(t, <-driven) }()
			g.until("every link is up", func(s manage.Status) bool {
				return !slices.ContainsFunc(s.Links, func(l manage.Link) bool { return l.State != manage.Up || l.Outage })
			})
			tested := start(t, spangate(), "span", "test", "e1-1", "--timeslots", "20-31", "--duration", "1s", "--run-dir", g.dir)
			for _, f := range g.findings("") {
				if f.Kind != "host" {
					t.Errorf("it found %+v", f)
				}
			}
			if tested.wait() != 1 || !strings.Contains(tested.stderr.String(), "did not arrive") {
				t.Errorf("a test with no loop said %s", &tested.stderr)
			}
			s := g.status()
			for _, l := range s.Links {
				if l.Failures != 0 || l.BadFrames != 0 || l.BitRate != 64000 || l.InService < 1000 || rate > 1 && (l.RxOctets < load.PDUSize || l.TxOctets < load.PDUSize) {
					t.Errorf("afterwards a link is %+v", l)
				}
			}
			if w := s.Workers[0]; w.Thread == 0 || w.Busy == 0 || slices.Max(s.Transit.Counts) == 0 || len(s.Transit.Counts) != len(s.Transit.Bounds)+1 {
				t.Errorf("the workers are %+v, and transit %+v", s.Workers, s.Transit)
			}
		})
	}
}

// facing is two spans on one cable, with a D channel between them.
const facing = `
[span.a]
driver = "sim"
peer = "b"
[span.b]
driver = "sim"
peer = "a"
[link.net]
span = "a"
timeslot = 16
protocol = "lapd"
side = "network"
[link.cpe]
span = "b"
timeslot = 16
protocol = "lapd"
side = "user"
[span.c]
driver = "sim"
path = "c.line"
`

func bothUp(s manage.Status) bool {
	return s.Links[0].State == manage.Up && s.Links[1].State == manage.Up
}

func TestABitErrorTest(t *testing.T) {
	t.Parallel()
	g := runGateway(t, facing)
	g.until("the D channel is up", bothUp)
	test := func(args string) *process {
		return start(t, spangate(), append(strings.Fields("span test --json "+args), "--run-dir", g.dir)...)
	}
	result := func(p *process, status int) (r manage.SpanTest) {
		t.Helper()
		if got := p.wait(); got != status || json.Unmarshal([]byte(p.stdout.String()), &r) != nil {
			t.Fatalf("it ended with %d, want %d", got, status)
		}
		return r
	}
	for args, says := range map[string]string{"a --timeslots 15-17": "in use by link net", "a --duration 25h": "24 hours"} {
		if said := g.command(1, "span test "+args); !strings.Contains(said, says) {
			t.Errorf("%s: %s", args, said)
		}
	}
	g.command(2, "span test a --timeslots 0-40")
	g.command(2, "span test nowhere")

	long := test("b --duration 1h")
	farLine{adjust: func(e *sim.End) { _ = e.Loop(true); e.SetErrorRate(1e-3) }}.run(t, filepath.Join(g.dir, "c.line"))
	noisy, clean := test("c --duration 2s"), test("a --duration 2s --timeslots 1,31")
	if r := result(clean, 0); len(r.Timeslots) != 2 || r.Bits < 64000 || r.Errors != 0 || !r.InSync {
		t.Errorf("against another tester: %+v", r)
	}
	if r := result(noisy, 1); len(r.Timeslots) != 31 || r.Rate < 0.8e-3 || r.Rate > 1.2e-3 {
		t.Errorf("through a loop with one error in a thousand: %+v", r)
	}
	g.command(0, "span remove c")
	if said := g.command(1, "span test b"); !strings.Contains(said, "already") {
		t.Errorf("after a change of another span, a second test said %s", said)
	}
	if s := g.status(); !bothUp(s) || s.Links[0].Failures+s.Links[0].BadFrames+s.Links[1].BadFrames != 0 {
		t.Errorf("the links were disturbed: %+v", s.Links)
	}
	g.command(0, "link add late span=b timeslot=5 protocol=lapd")
	if r := result(long, 1); !r.Interrupted {
		t.Errorf("a new link did not end the test: %+v", r)
	}
}

func TestALinkRemembersItsFailure(t *testing.T) {
	t.Parallel()
	g := runGateway(t, facing)
	g.until("the D channel is up", bothUp)
	g.command(1, "link capture net")
	g.command(0, "link stop cpe")
	s := g.until("the other end has failed", func(s manage.Status) bool { return s.Links[1].Failures == 1 })
	if s.Links[1].FailureCauses["disc"] != 1 || s.Links[0].Failures != 0 {
		t.Errorf("the links are %+v", s.Links)
	}
	g.command(0, "restart control")
	var shown struct{ History manage.LinkHistory }
	must(t, json.Unmarshal([]byte(g.command(0, "link show net --json")), &shown))
	h := shown.History
	if h.LastFailure == nil || h.LastFailure.Cause != "disc" || time.Since(h.LastFailure.Time).Abs() > patience ||
		!slices.ContainsFunc(h.Changes, func(c manage.LinkChange) bool { return c.State == manage.Up }) {
		t.Errorf("its history is %+v", h)
	}
	for command, says := range map[string]string{"link show net": "the peer sent DISC", "link capture net": "SABME"} {
		if said := g.command(0, command); !strings.Contains(said, says) {
			t.Errorf("%s said %s", command, said)
		} else {
			t.Log(said)
		}
	}
	path := filepath.Join(g.dir, "failure.pcapng")
	g.command(0, "link capture net -w "+path)
	tshark := exec.Command(testbed.Tool(t, "tshark"), "-r", path)
	tshark.Env = append(os.Environ(), "HOME="+g.dir)
	out, err := tshark.Output()
	if must(t, err); !strings.Contains(string(out), "func=SABME") || !strings.Contains(string(out), "func=DISC") {
		t.Errorf("tshark read %s", out)
	}
}
