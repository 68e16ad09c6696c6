package e2e

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/asp"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/xua"
)

// runISUPSwitch answers every call over M3UA. sls chooses that of an answer.
func runISUPSwitch(t *testing.T, port uint16, ansi bool, sls func(uint8) uint8) {
	cfg := aspConfig(t, port, "127.0.0.1")
	cfg.Mode = xua.Loadshare
	a, err := m3ua.Dial(patient(t), cfg)
	must(t, err)
	serve(t, a.Conn, func(ctx context.Context) error {
		m, err := a.Receive(ctx)
		if err != nil || m.Type != m3ua.Data {
			return err
		}
		answers := map[byte][][]byte{isupIAM: {{isupACM, 0x16, 0x14, 0}, {isupANM, 0}}, isupREL: {{isupRLC, 0}}}[m.MSU.Data[2]]
		if ansi && m.MSU.Data[2] == isupREL { // its RLC has no optional part
			answers[0] = answers[0][:1]
		}
		for _, body := range answers {
			answer := m
			answer.MSU.OPC, answer.MSU.DPC, answer.MSU.SLS = m.MSU.DPC, m.MSU.OPC, sls(m.MSU.SLS)
			answer.MSU.Data = append([]byte{m.MSU.Data[0], m.MSU.Data[1]}, body...)
			if err := a.Send(ctx, answer); err != nil {
				return err
			}
		}
		return nil
	})
}

func sameSLS(sls uint8) uint8 { return sls }

func wantNoDiscards(t *testing.T, s manage.Status) {
	t.Helper()
	for _, n := range s.Networks {
		for cause, count := range n.Discards {
			if count != 0 {
				t.Errorf("network %s discarded %d as %s", n.Name, count, cause)
			}
		}
	}
}

func TestLibss7CompletesCallsOverM3UA(t *testing.T) {
	for _, variant := range []string{"itu", "ansi"} {
		t.Run(variant, func(t *testing.T) {
			if t.Parallel(); !testbed.Isolate(t) {
				return
			}
			g := runGateway(t, strings.ReplaceAll(example(t, "m3ua.toml"), `"itu"`, strconv.Quote(variant)))
			port, toASP := tapMessages(t, "127.0.0.1:2905")
			path, toLine := tapFrames(t, filepath.Join(g.dir, "ss7.sock"))
			runISUPSwitch(t, port, variant == "ansi", sameSLS)
			ss7Calls(t, path, variant, calls)
			wantNoDiscards(t, g.until("the link set has failed", func(s manage.Status) bool { return s.Networks[0].UnavailableCount == 1 }))

			standard := []string{"-o", "mtp3.standard:" + strings.ToUpper(variant)}
			atLeast(t, "toward the line", dissect(t, linkMTP2, toLine.all(), standard, "mtp3mg.test.h1", "isup.message_type"),
				map[string]int{"0x01": 1, "0x02": 1, "6": calls, "9": calls, "16": calls})
			eventually(t, "the ASP hears of the failure", func() bool { all := toASP.all(); return all[len(all)-1][2] == 2 })
			wantCounts(t, "toward the ASP", dissect(t, linkSCTP, inSCTP(toASP.all(), m3ua.PPID), standard, "m3ua.message_class", "m3ua.message_type",
				"m3ua.routing_context", "m3ua.affected_point_code_pc", "m3ua.protocol_data_opc", "m3ua.protocol_data_dpc", "isup.message_type"),
				map[string]int{"3 4": 1, "4 3": 1, "2 1 1 1": 2, "2 2 1 1": 1, "1 1 1 1 2 1": calls, "1 1 1 1 2 12": calls})
			ss7Calls(t, filepath.Join(g.dir, "ss7.sock"), variant, 3) // the far end may return
		})
	}
}

// As in TestChangeoverWithLibss7LosesAndRepeatsNothing, but the gateway's own MTP3 changes over.
func TestMTP3ChangesOverWithLibss7(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, example(t, "m3ua.toml", `["pstn-0"]`, `["pstn-0", "second"]`)+`
[span.second]
driver = "socket"
path = "second.sock"
[link.second]
span = "second"
protocol = "mtp2"
`)
	runISUPSwitch(t, 0, false, func(sls uint8) uint8 { return sls >> 1 }) // its calls have odd ones
	far := &farSide{isup: map[byte]int{}}
	first, second := far.line(t, filepath.Join(g.dir, "ss7.sock"), calls/4), far.line(t, filepath.Join(g.dir, "second.sock"), 0)
	completes(t, start(t, testbed.Peer(t, "ss7_peer"), "-t", "80", "-r", "150", "-2", second,
		first, "connect", "itu", "1", "2", "call", strconv.Itoa(calls)), calls)

	far.mu.Lock()
	defer far.mu.Unlock()
	if far.isup[isupACM] != calls || far.isup[isupANM] != calls || far.isup[isupRLC] != calls {
		t.Errorf("for %d calls libss7 got %v", calls, far.isup)
	}
	if s := g.status(); s.Links[0].RetrievedPDUs == 0 || s.LinkSets[0].Links[0].Changeovers == 0 {
		t.Errorf("the link is %+v, and %+v", s.Links[0], s.LinkSets[0].Links[0])
	}
}

// twoPoints is one gateway that is both ends of a link set: point code 1 in the network west, and 2 in east.
func twoPoints(variant string) (text string) {
	for i, side := range []string{"west", "east"} {
		text += fmt.Sprintf(`
network.%[1]s = {variant = %[4]q, point_code = %[2]d}
linkset.%[1]s = {network = "%[1]s", adjacent = %[3]d, links = ["%[1]s-0", "%[1]s-1"]}
asp.%[1]s = {endpoint = "e", addresses = ["127.0.0.%[2]d"]}
as.%[1]s = {network = "%[1]s", asps = ["%[1]s"], key = {dpc = %[2]d}, t_r = "30s"}
`, side, i+1, 2-i, variant)
		for slc := range 2 {
			text += fmt.Sprintf(`span.%[1]s-%[2]d = {driver = "socket", path = "%[1]s-%[2]d.sock"}
link.%[1]s-%[2]d = {span = "%[1]s-%[2]d", protocol = "mtp2", t4n = "100ms", t4e = "100ms", t7 = "1m", t6 = "1m"}
`, side, slc)
		}
	}
	return text + `endpoint.e = {protocol = "m3ua", transport = "tcp", addresses = ["127.0.0.1"]}`
}

// patch joins the two ends of a link of twoPoints.
func patch(t *testing.T, g *gateway, slc int) (cut func()) {
	return joinSockets(t, filepath.Join(g.dir, fmt.Sprintf("west-%d.sock", slc)), filepath.Join(g.dir, fmt.Sprintf("east-%d.sock", slc)))
}

// joinSockets relays frames. cut loses all from the first, until three MSUs are among them, and then breaks the line.
func joinSockets(t *testing.T, first, second string) (cut func()) {
	var ends [2]net.Conn
	for i, path := range []string{first, second} {
		var err error
		ends[i], err = net.Dial("unixpacket", path)
		must(t, err)
	}
	var cutting atomic.Bool
	var relays sync.WaitGroup
	unplug := func() { _, _ = ends[0].Close(), ends[1].Close() }
	for i, from := range ends {
		relays.Go(func() {
			defer unplug()
			for frame, lost := make([]byte, 512), 0; lost < 3; {
				n, err := from.Read(frame)
				switch {
				case err != nil:
					return
				case !cutting.Load() || i == 1:
					_, _ = ends[1-i].Write(frame[:n])
				case n > 7:
					lost++
				}
			}
		})
	}
	t.Cleanup(func() { unplug(); relays.Wait() })
	return func() { cutting.Store(true); relays.Wait() }
}

// flow is numbered traffic between the ASPs of twoPoints, both ways and on every SLS, for as long as the test runs.
type flow struct {
	t        *testing.T
	received [2]atomic.Uint32
}

func startFlow(t *testing.T) *flow {
	f := &flow{t: t}
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	var ends [2]*m3ua.ASP
	for i := range ends {
		cfg := aspConfig(t, 0, fmt.Sprint("127.0.0.", i+1))
		a, err := m3ua.Dial(patient(t), cfg)
		must(t, err)
		must(t, a.Activate(patient(t)))
		ends[i] = a
		t.Cleanup(func() { _ = a.Close() })
	}
	const window = 64
	credit := [2]chan struct{}{make(chan struct{}, window), make(chan struct{}, window)}
	for i, a := range ends {
		running.Go(func() {
			for n := uint32(0); ctx.Err() == nil; n++ {
				select {
				case credit[i] <- struct{}{}:
				case <-ctx.Done():
				}
				_ = a.Send(ctx, m3ua.Message{Type: m3ua.Data, MSU: mtp3.MSU{OPC: mtp3.PointCode(i + 1), DPC: mtp3.PointCode(2 - i),
					SI: 10, NI: mtp3.National, SLS: uint8(n % 16), Data: binary.BigEndian.AppendUint32(nil, n/16)}})
			}
		})
		running.Go(func() { f.receive(ctx, a, &f.received[i], credit[1-i]) })
	}
	t.Cleanup(func() { cancel(); running.Wait() })
	return f
}

func (f *flow) receive(ctx context.Context, a *m3ua.ASP, count *atomic.Uint32, credit <-chan struct{}) {
	var next [16]uint32
	for m, err := a.Receive(ctx); err == nil; m, err = a.Receive(ctx) {
		if m.Type != m3ua.Data {
			continue
		}
		if n, want := binary.BigEndian.Uint32(m.MSU.Data), next[m.MSU.SLS]; n != want {
			f.t.Errorf("from %d on SLS %d came MSU %d, want %d", m.MSU.OPC, m.MSU.SLS, n, want)
			return
		}
		next[m.MSU.SLS]++
		count.Add(1)
		<-credit
	}
}

// goesOn waits for so much more traffic that a loss on any SLS would have shown.
func (f *flow) goesOn() {
	f.t.Helper()
	west, east := f.received[0].Load()+500, f.received[1].Load()+500
	eventually(f.t, "traffic flows", func() bool { return f.t.Failed() || f.received[0].Load() > west && f.received[1].Load() > east })
}

func linksAre(first, second manage.State) func(manage.Status) bool {
	return func(s manage.Status) bool {
		for i, set := range s.LinkSets {
			if set.Links[0].State != first || set.Links[1].State != second || s.Networks[i].UnavailableCount != 0 {
				return false
			}
		}
		return true
	}
}

func TestALinkIsCutUnderLoadAndReturns(t *testing.T) {
	for _, variant := range []string{"itu", "ansi", "china", "japan"} {
		t.Run(variant, func(t *testing.T) {
			if t.Parallel(); !testbed.Isolate(t) {
				return
			}
			g := runGateway(t, twoPoints(variant))
			cut := patch(t, g, 0)
			patch(t, g, 1)
			g.until("both links are available", linksAre(manage.Available, manage.Available))
			f := startFlow(t)
			f.goesOn()
			cut()
			f.goesOn()
			patch(t, g, 0)
			g.until("the link has returned", linksAre(manage.Available, manage.Available))
			f.goesOn()
			s := g.status()
			if wantNoDiscards(t, s); s.Links[2].RetrievedPDUs < 3 || s.LinkSets[1].Links[0].Changeovers != 1 {
				t.Errorf("the link is %+v, and %+v", s.Links[2], s.LinkSets[1].Links[0])
			}
		})
	}
}

func TestALinkIsInhibitedUnderLoad(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, twoPoints("itu"))
	patch(t, g, 0)
	patch(t, g, 1)
	g.until("both links are available", linksAre(manage.Available, manage.Available))
	f := startFlow(t)
	command := func(want int, args ...string) {
		t.Helper()
		if got := start(t, spangate(), append(args, "--run-dir", g.dir)...).wait(); got != want {
			t.Fatalf("%v exited with %d, want %d", args, got, want)
		}
	}
	command(0, "link", "inhibit", "west-0")
	s := g.until("the link is inhibited", linksAre(manage.Unavailable, manage.Available))
	if !s.LinkSets[0].Links[0].RemotelyInhibited || !s.LinkSets[1].Links[0].LocallyInhibited {
		t.Errorf("the link sets are %+v", s.LinkSets)
	}
	f.goesOn()
	command(1, "link", "inhibit", "west-1") // it is the last
	command(2, "link", "inhibit", "../x")
	command(0, "link", "uninhibit", "west-0")
	g.until("the link is in use", linksAre(manage.Available, manage.Available))
	f.goesOn()
	if s = g.status(); s.Links[0].Failures != 0 {
		t.Errorf("the link is %+v", s.Links[0])
	}
}

func TestLinkSetsOutliveTheControlPlane(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, example(t, "m3ua.toml"))
	a, err := m3ua.Dial(patient(t), asp.Config{Mode: xua.Loadshare, Gateways: aspConfig(t, 0, "127.0.0.1").Gateways})
	must(t, err)
	defer func() { _ = a.Close() }()
	must(t, a.Activate(patient(t)))
	far := start(t, testbed.Peer(t, "ss7_peer"), "-t", "80", filepath.Join(g.dir, "ss7.sock"), "connect", "itu", "1", "2", "answer")
	call := func(cic byte) {
		t.Helper()
		must(t, a.Send(patient(t), m3ua.Message{Type: m3ua.Data, MSU: mtp3.MSU{OPC: 2, DPC: 1, SI: mtp3.ISUP, NI: mtp3.National,
			Data: []byte{cic, 0, isupIAM, 0, 0x60, 1, 0x0a, 0, 2, 0, 4, 3, 0x10, 0x21, 0x43}}}))
		for answered := false; !answered; {
			m, err := a.Receive(patient(t))
			must(t, err)
			answered = m.Type == m3ua.Data && m.MSU.Data[0] == cic && m.MSU.Data[2] == isupANM
		}
	}
	far.says("link up")
	before := g.until("the far end is available", func(s manage.Status) bool { return s.Networks[0].UnavailableCount == 0 })
	call(1)
	must(t, syscall.Kill(before.Processes.Control, syscall.SIGKILL))
	g.says("process ended; starting another")
	g.until("the ASP is back", func(s manage.Status) bool {
		return s.Processes.Control != before.Processes.Control && s.ASes[0].State == manage.Active
	})
	call(2)
	if s := g.status(); s.Links[0].Failures != 0 || strings.Contains(far.stdout.String(), "link down") {
		t.Errorf("the link is %+v, and the far end said %q", s.Links[0], far.stdout.String())
	}
}
