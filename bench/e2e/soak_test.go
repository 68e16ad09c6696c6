package e2e

import (
	"cmp"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/asp"
	"github.com/spangate/spangate/control/m2ua"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/xua"
)

var (
	soakSteps = flag.Int("soak.steps", 0, "how many changes and faults TestSoak makes (default: each kind twice)")
	soakSeed  = flag.Uint64("soak.seed", 1, "the seed of TestSoak")
	soakLinks = flag.Int("soak.links", 16, "how many M2UA links TestSoak has")
)

// soakConfig is one of two gateways. They are joined by M2UA's links, and by a link set of two more and an M2PA link.
func soakConfig(side int) string {
	var text strings.Builder
	var backhauled []string
	link := func(name, more string) {
		fmt.Fprintf(&text, `
[span.%[1]s]
driver = "socket"
path = "%[1]s.sock"
[link.%[1]s]
span = "%[1]s"
protocol = "mtp2"
t4n = "100ms"
t4e = "100ms"
t6 = "1m"
t7 = "1m"
%[2]s
`, name, more)
	}
	for i := range *soakLinks {
		link(fmt.Sprint("u", i), fmt.Sprint("interface_id = ", i))
		backhauled = append(backhauled, fmt.Sprintf(`"u%d"`, i))
	}
	link("s0", "slc = 0")
	link("s1", "slc = 1")
	fmt.Fprintf(&text, `
[dataplane]
hold = "1m"
[link.peer]
protocol = "m2pa"
endpoint = "m2pa"
addresses = ["127.0.0.%[2]d"]
slc = 2
t4n = "100ms"
t4e = "100ms"
t7 = "1m"
dial = %[4]t
[network.n]
point_code = %[1]d
t2 = "1m"
t4 = "1m"
t17 = "100ms"
[linkset.far]
adjacent = %[2]d
links = ["s0", "s1", "peer"]
[endpoint]
m2pa = {protocol = "m2pa", transport = "sctp-udp", addresses = ["127.0.0.%[1]d"], association_max_retrans = 100}
m2ua = {protocol = "m2ua", transport = "sctp-udp", addresses = ["127.0.0.%[1]d"], association_max_retrans = 100}
m3ua = {protocol = "m3ua", transport = "tcp", addresses = ["127.0.0.%[1]d"]}
[asp]
mgc = {endpoint = "m2ua", addresses = ["127.0.0.9"]}
msc = {endpoint = "m3ua", addresses = ["127.0.0.9"]}
[as.mgc]
asps = ["mgc"]
links = [%[3]s]
data_ack = true
t_r = "1m"
[as.msc]
asps = ["msc"]
key = {dpc = %[1]d}
t_r = "1m"
`, side+1, 2-side, strings.Join(backhauled, ", "), side == 0)
	return text.String()
}

// soak changes, upgrades and kills the gateway near, under traffic to and from far.
type soak struct {
	*ledger
	near, far *gateway
	drops     atomic.Int32 // of the ASPs' associations
	longest   float64      // pause of a restart
	starts    []func()     // each begins some traffic
	spare     bool         // a span, a link, an ASP and a route have been added
}

// cable joins a socket span of each gateway, and again whenever either end has returned.
func (s *soak) cable(name string) {
	s.running.Go(func() {
		for ; s.ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
			var ends []net.Conn
			for _, g := range []*gateway{s.near, s.far} {
				if end, err := net.Dial("unixpacket", filepath.Join(g.dir, name+".sock")); err == nil {
					ends = append(ends, end)
				}
			}
			ctx, unplug := context.WithCancel(s.ctx)
			if len(ends) < 2 {
				unplug()
			}
			for i, from := range ends {
				context.AfterFunc(ctx, func() { _ = from.Close() })
				s.running.Go(func() {
					defer unplug()
					for frame := make([]byte, 512); ; {
						n, err := from.Read(frame)
						if err != nil {
							return
						}
						_, _ = ends[len(ends)-1-i].Write(frame[:n])
					}
				})
			}
			<-ctx.Done()
			unplug()
		}
	})
}

func (s *soak) aspOf(side int, over asp.Transport) asp.Config {
	return asp.Config{Gateways: []asp.Gateway{{Transport: over, Addresses: addresses(fmt.Sprint("127.0.0.", side+1)), Local: addresses("127.0.0.9")}},
		OnEvent: func(e asp.Event) {
			if e.Kind == asp.StateChanged && e.State != asp.Active {
				s.drops.Add(1)
			}
		}}
}

func (s *soak) runM2UA(side int, out, in []*account) {
	a, err := m2ua.Dial(patient(s.t), s.aspOf(side, asp.SCTPInUDP))
	must(s.t, err)
	s.t.Cleanup(func() { _ = a.Close() })
	must(s.t, a.Activate(patient(s.t)))
	establish := func(id xua.InterfaceID) { _ = a.Send(s.ctx, m2ua.Message{Type: m2ua.EstablishRequest, Interface: id}) }
	for i := range out {
		establish(xua.InterfaceID(i))
	}
	s.running.Go(func() {
		for m, err := a.Receive(s.ctx); err == nil; m, err = a.Receive(s.ctx) {
			if m.Type == m2ua.Data {
				in[m.Interface].got(s.t, m.Data)
			} else if m.Type == m2ua.ReleaseIndication && int(m.Interface) < len(in) {
				establish(m.Interface)
			}
		}
	})
	s.starts = append(s.starts, func() {
		s.pace(out, func(i int, payload []byte) {
			_ = a.Send(s.ctx, m2ua.Message{Type: m2ua.Data, Interface: xua.InterfaceID(i), Data: payload})
		})
	})
}

func (s *soak) runM3UA(side int, out, in []*account) {
	a, err := m3ua.Dial(patient(s.t), s.aspOf(side, asp.TCP))
	must(s.t, err)
	s.t.Cleanup(func() { _ = a.Close() })
	must(s.t, a.Activate(patient(s.t)))
	s.running.Go(func() {
		for m, err := a.Receive(s.ctx); err == nil; m, err = a.Receive(s.ctx) {
			if m.Type == m3ua.Data {
				in[m.MSU.SLS].got(s.t, m.MSU.Data)
			}
		}
	})
	s.starts = append(s.starts, func() {
		s.pace(out, func(i int, payload []byte) {
			_ = a.Send(s.ctx, m3ua.Message{Type: m3ua.Data, MSU: mtp3.MSU{OPC: mtp3.PointCode(side + 1), DPC: mtp3.PointCode(2 - side),
				SI: 10, NI: mtp3.National, SLS: uint8(i), Data: payload}})
		})
	})
}

// whole waits until every lasting link and AS of both gateways is in use.
func (s *soak) whole() {
	s.t.Helper()
	for _, g := range []*gateway{s.near, s.far} {
		g.until("all is in service", func(status manage.Status) bool {
			return allActive(status) && status.Networks[0].Destinations[0].State == manage.Available &&
				!slices.ContainsFunc(status.Links, func(l manage.Link) bool { return l.State != manage.Up && l.Name != "spare" }) &&
				!slices.ContainsFunc(status.LinkSets[0].Links, func(l manage.SignallingLink) bool { return l.State != manage.Available })
		})
	}
}

// command returns what it printed.
func (g *gateway) command(want int, line string) string {
	g.t.Helper()
	p := start(g.t, spangate(), append(strings.Fields(line), "--run-dir", g.dir)...)
	if got := p.wait(); got != want {
		g.t.Fatalf("%q exited with %d, want %d: %s", line, got, want, p.stderr.String())
	}
	return p.stdout.String() + p.stderr.String()
}

func (g *gateway) rewrite(edit func(string) string) {
	path := filepath.Join(g.dir, "spangate.toml")
	text, err := os.ReadFile(path)
	must(g.t, err)
	must(g.t, os.WriteFile(path, []byte(edit(string(text))), 0o600))
}

func (s *soak) restart() {
	var done manage.Restart
	must(s.t, json.Unmarshal([]byte(s.near.command(0, "restart control --json")), &done))
	if now := s.near.status().Processes.Control; now != done.New || done.Old == done.New {
		s.t.Errorf("after %+v the control process is %d", done, now)
	}
	s.longest = max(s.longest, done.Pause)
}

func (s *soak) provision() {
	lines := []string{"span add spare driver=socket path=spare.sock", "link add spare span=spare protocol=mtp2 interface_id=9999 --as mgc",
		"endpoint add spare protocol=m3ua transport=tcp addresses=127.0.0.1 port=2906", "asp add spare endpoint=spare addresses=127.0.0.8", "route add dpc=77 linkset=far"}
	if s.spare {
		lines = []string{"route remove 1 --force", "asp remove spare", "endpoint remove spare", "link remove spare", "span remove spare"}
	}
	for _, line := range lines {
		s.near.command(0, line)
	}
	s.spare = !s.spare
}

// moveLink takes a busy link out of the link set, and puts it back.
func (s *soak) moveLink() {
	s.near.command(0, "linkset set far links=s0,peer")
	s.goesOn()
	s.near.command(0, "linkset set far links=s0,s1,peer")
}

func (s *soak) reload() {
	s.near.rewrite(func(text string) string { return text + "[nonsense" })
	s.near.command(2, "reload")
	s.near.rewrite(func(text string) string {
		return strings.NewReplacer("[nonsense", "", `hold = "1m"`, `hold = "2m"`, `hold = "2m"`, `hold = "1m"`).Replace(text)
	})
	s.near.command(0, "reload")
}

func (s *soak) kill(pid func(manage.Processes) int, mayLose func(*account) bool) {
	s.excuse(mayLose, func() {
		was := pid(s.near.status().Processes)
		must(s.t, syscall.Kill(was, syscall.SIGKILL))
		s.near.until("it has a successor", func(status manage.Status) bool { return pid(status.Processes) != was })
		s.goesOn()
		s.whole()
	})
}

func TestSoak(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	s := &soak{near: runGateway(t, soakConfig(0)), far: runGateway(t, soakConfig(1))}
	s.ledger = newLedger(t)
	s.cable("s0")
	s.cable("s1")
	for i := range *soakLinks {
		s.cable(fmt.Sprint("u", i))
	}
	toLine, acknowledged := s.open("M2UA toward the line", *soakLinks), s.open("M2UA from the line", *soakLinks)
	outward, inward := s.open("M3UA outward, SLS", 16), s.open("M3UA inward, SLS", 16)
	s.runM2UA(0, toLine, acknowledged)
	s.runM2UA(1, acknowledged, toLine)
	s.runM3UA(0, outward, inward)
	s.runM3UA(1, inward, outward)
	s.whole()
	for _, begin := range s.starts {
		begin()
	}

	steps := []struct {
		name   string
		do     func()
		drops  bool                   // the ASPs' associations
		spares func(link string) bool // whose far end must notice nothing
	}{
		{"restart control", s.restart, false, nil},
		{"provision", s.provision, false, nil},
		{"reload", s.reload, false, nil},
		{"move a link", s.moveLink, false, func(link string) bool { return link != "s1" }},
		{"kill the control plane", func() {
			s.kill(func(p manage.Processes) int { return p.Control }, func(a *account) bool { return !slices.Contains(acknowledged, a) })
		}, true, func(link string) bool { return link != "peer" }},
		{"kill the dataplane", func() {
			s.kill(func(p manage.Processes) int { return p.Dataplane }, func(*account) bool { return true })
		}, false, func(link string) bool { return link == "peer" }},
	}
	random := rand.New(rand.NewPCG(*soakSeed, 0))
	var order []int
	for i := 0; i < cmp.Or(*soakSteps, 2*len(steps)) && !t.Failed(); i++ {
		if len(order) == 0 {
			order = random.Perm(len(steps))
		}
		step := steps[order[0]]
		order = order[1:]
		t.Log(step.name)
		s.goesOn()
		before, drops := s.far.status(), s.drops.Load()
		step.do()
		s.whole()
		s.goesOn()
		for i, l := range s.far.status().Links {
			if was := before.Links[i]; (step.spares == nil || step.spares(l.Name)) && l.Failures != was.Failures {
				t.Errorf("%s: the far end saw link %s fail", step.name, l.Name)
			}
		}
		if !step.drops && s.drops.Load() != drops {
			t.Errorf("%s: an ASP lost its association", step.name)
		}
	}
	s.settle()
	t.Logf("the longest pause of a restart was %.1f ms", s.longest)
}
