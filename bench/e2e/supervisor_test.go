package e2e

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/spangate/spangate/bench/internal/load"
	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/asp"
	"github.com/spangate/spangate/control/m2ua"
	"github.com/spangate/spangate/control/manage"
)

func procStatus(t *testing.T, pattern string) (all string) {
	paths, err := filepath.Glob(pattern)
	must(t, err)
	for _, path := range paths {
		text, _ := os.ReadFile(path) // a thread may end meanwhile
		all += string(text)
	}
	return all
}

func TestProcesses(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, "[dataplane]\ncpus = [0]\n"+example(t, "m2ua.toml"))
	pids := g.status().Processes
	if pids.Supervisor != g.cmd.Process.Pid || pids.Control == pids.Dataplane || pids.Control == pids.Supervisor {
		t.Fatalf("the processes are %+v", pids)
	}
	eventually(t, "a worker is pinned", func() bool {
		return strings.Contains(procStatus(t, fmt.Sprintf("/proc/%d/task/*/status", pids.Dataplane)), "Cpus_allowed_list:\t0\n")
	})
	control := procStatus(t, fmt.Sprintf("/proc/%d/status", pids.Control))
	for _, want := range []string{"NoNewPrivs:\t1", "CapPrm:\t0000000000000000", "CapEff:\t0000000000000000"} {
		if !strings.Contains(control, want) {
			t.Errorf("the control plane lacks %q:\n%s", want, control)
		}
	}

	second := start(t, spangate(), "run", "-c", filepath.Join(g.dir, "spangate.toml"), "--run-dir", g.dir)
	if second.says("another gateway is running there"); second.wait() != 1 {
		t.Error("a second gateway in the same folder did not exit with 1")
	}
	if status := g.stop(); status != 0 {
		t.Errorf("SIGTERM gave exit status %d", status)
	}
	if left, _ := filepath.Glob(filepath.Join(g.dir, "*.sock")); len(left) > 0 {
		t.Errorf("the gateway left %v", left)
	}
}

func activeASP(t *testing.T, id uint32) *m2ua.ASP {
	t.Helper()
	cfg := aspConfig(t, 0, "127.0.0.1")
	cfg.ID = &id
	a, err := m2ua.Dial(patient(t), cfg)
	must(t, err)
	t.Cleanup(func() { _ = a.Close() })
	must(t, a.Activate(patient(t)))
	return a
}

func next(t *testing.T, a *m2ua.ASP, want m2ua.Type) m2ua.Message {
	t.Helper()
	m, err := a.Receive(patient(t))
	must(t, err)
	if m.Type != want {
		t.Fatalf("got %+v, want type %d", m, want)
	}
	return m
}

func establish(t *testing.T, a *m2ua.ASP) {
	t.Helper()
	must(t, a.Send(patient(t), m2ua.Message{Type: m2ua.EstablishRequest, Interface: 1}))
	next(t, a, m2ua.EstablishConfirm)
}

func sendNumbered(t *testing.T, a *m2ua.ASP, n uint32) {
	ctx := patient(t)
	for i := range n {
		must(t, a.Send(ctx, m2ua.Message{Type: m2ua.Data, Interface: 1, Data: binary.BigEndian.AppendUint32(make([]byte, 16), i)}))
	}
}

func number(m m2ua.Message) uint32 { return binary.BigEndian.Uint32(m.Data[16:]) }

func TestLinesOutliveTheControlPlane(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, "[dataplane]\nhold = \"60s\"\n"+looped(t, "mode =", "data_ack = true\nmode ="))
	const total, before = 240, 20
	a := activeASP(t, 1)
	establish(t, a)
	sendNumbered(t, a, total)
	marker := m2ua.Message{Type: m2ua.StateRequest, Interface: 1, State: m2ua.Continue}
	must(t, a.Send(patient(t), marker)) // its confirmation shows that every MSU has reached the ring
	var got uint32
	for confirmed := false; got < before || !confirmed; {
		m, err := a.Receive(patient(t))
		must(t, err)
		if confirmed = confirmed || m.Type == m2ua.StateConfirm; m.Type == m2ua.Data {
			got++
		}
	}
	pids := g.status().Processes
	must(t, syscall.Kill(pids.Control, syscall.SIGKILL))
	g.says("process ended; starting another")

	// The ASP dials again and goes active by itself.
	for want := got; want < total; {
		m, err := a.Receive(patient(t))
		must(t, err)
		switch {
		case m.Type != m2ua.Data:
		case number(m) > want:
			t.Fatalf("got MSU %d, want %d", number(m), want)
		case number(m) == want: // an earlier one was not acknowledged in time, and is repeated
			want++
		}
	}
	s := g.status()
	if l := s.Links[0]; s.Processes.Dataplane != pids.Dataplane || l.State != manage.Up || l.Failures != 0 || l.RxPDUs != total {
		t.Errorf("status is %+v", s)
	}
}

func TestTheDataplaneIsRestarted(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, looped(t))
	a := activeASP(t, 1)
	establish(t, a)
	must(t, syscall.Kill(g.status().Processes.Dataplane, syscall.SIGKILL))
	next(t, a, m2ua.ReleaseIndication)
	g.says("the dataplane was restarted")
	next(t, a, m2ua.EstablishConfirm) // unasked
	sendNumbered(t, a, 1)
	next(t, a, m2ua.Data)
	if l := g.status().Links[0]; l.Failures != 1 {
		t.Errorf("the link is %+v", l)
	}
}

// More than the rings hold is offered at once. The gateway must push back rather than drop.
func TestABurstWaitsForTheLine(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	runGateway(t, looped(t))
	a := activeASP(t, 1)
	establish(t, a)
	const total = 1200
	sendNumbered(t, a, total)
	for want := range uint32(total) {
		if m, err := nextData(patient(t), a); err != nil || number(m) != want {
			t.Fatalf("got %x, %v; want MSU %d", m.Data, err, want)
		}
	}
}

func TestTrafficWithoutAnASPIsHeldThenCounted(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, looped(t, "mode =", "t_r = \"200ms\"\nmode ="))
	a := activeASP(t, 1)
	establish(t, a)
	sendNumbered(t, a, 240)
	must(t, a.Deactivate(patient(t)))
	g.until("the line is told, and PDUs are discarded", func(s manage.Status) bool { return s.Links[0].Outage && s.Links[0].Discards.NoASP > 0 })
	g.says("no ASP became active within T(r)")
	activeASP(t, 2)
	g.until("the outage ends", func(s manage.Status) bool { return s.Links[0].State == manage.Up && !s.Links[0].Outage })
}

func TestTheASPIsToldThatTheGatewayStops(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, looped(t))
	a := activeASP(t, 1)
	g.stop()
	eventually(t, "the ASP is down", func() bool { return a.State(0) == asp.Down })
}

func TestManyLinksOnTwoWorkers(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	cpus := "[0, 1]"
	if strings.Contains(procStatus(t, "/proc/self/status"), "Cpus_allowed_list:\t0\n") {
		cpus = "[0]"
	}
	run, err := load.Prepare(load.Plan{Dir: scratch(t), SS7: 62, ISDN: 31, Rate: 70, Extra: "[dataplane]\ncpus = " + cpus})
	must(t, err)
	g := runGatewayFile(t, run.ConfigPath)
	ctx, stop := context.WithCancel(t.Context())
	driven := make(chan error)
	go func() { driven <- run.Drive(ctx) }()
	eventually(t, "every link has carried 50 PDUs", func() bool {
		return run.Flowing() && run.Links[0].ToLine.Received.Load() >= 50
	})
	err = run.Finish(patient(t))
	s := g.status()
	stop()
	must(t, errors.Join(err, <-driven))
	for _, l := range s.Links {
		if l.State != manage.Up || l.Failures+l.BadFrames != 0 {
			t.Errorf("%+v", l)
		}
	}
}
