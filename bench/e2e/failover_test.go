package e2e

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/asp"
	"github.com/spangate/spangate/control/m2ua"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/control/xua"
)

// backToBack joins the link of the AS "under-test" to that of an ASP which plays the far switch.
func backToBack(transport, keys string) string {
	return `
span.near = {driver = "sim", peer = "far"}
span.far = {driver = "sim"}
link.near = {span = "near", protocol = "mtp2", interface_id = 1, t4n = "100ms"}
link.other = {span = "far", protocol = "mtp2", interface_id = 1, t4n = "100ms"}
asp.primary = {endpoint = "e", addresses = ["127.0.0.2"]}
asp.standby = {endpoint = "e", addresses = ["127.0.0.3"]}
asp.switch = {endpoint = "e", addresses = ["127.0.0.4"]}
as.switch = {asps = ["switch"], links = ["other"]}
[endpoint.e]
protocol = "m2ua"
addresses = ["127.0.0.1"]
` + transport + `
[as.under-test]
asps = ["primary", "standby"]
links = ["near"]
t_r = "30s"
` + keys
}

func dialFrom(t *testing.T, transport asp.Transport, from string, adjust func(*asp.Config)) *m2ua.ASP {
	t.Helper()
	cfg := aspConfig(t, 0, from)
	if cfg.Gateways[0].Transport = transport; adjust != nil {
		adjust(&cfg)
	}
	a, err := m2ua.Dial(patient(t), cfg)
	must(t, err)
	t.Cleanup(func() { _ = a.Close() })
	return a
}

// nextData passes over the messages about a link's state.
func nextData(ctx context.Context, a *m2ua.ASP) (m m2ua.Message, err error) {
	for m.Type != m2ua.Data && err == nil {
		m, err = a.Receive(ctx)
	}
	return m, err
}

const primaryVariable = "SPANGATE_PRIMARY_ASP"

// primaryASP is a process of its own, so that it can be killed. It prints the number of each MSU, and withdraws when its input ends.
func primaryASP(t *testing.T, transport asp.Transport) {
	a := dialFrom(t, transport, "127.0.0.2", nil)
	must(t, a.Activate(patient(t)))
	must(t, a.Send(patient(t), m2ua.Message{Type: m2ua.EstablishRequest, Interface: 1}))
	ctx, withdrawn := context.WithCancel(patient(t))
	go func() {
		_, _ = os.Stdin.Read(make([]byte, 1))
		_ = a.Deactivate(ctx)
		withdrawn()
	}()
	for m, err := nextData(ctx, a); err == nil; m, err = nextData(ctx, a) {
		fmt.Println("MSU", number(m))
	}
}

func TestTheStandbyCarriesOn(t *testing.T) {
	const total, before = 1500, 300 // about five seconds of a full line
	for name, tc := range map[string]struct {
		transport asp.Transport
		keys      string
	}{
		"withdrawn": {asp.SCTPInUDP, ""}, "withdrawn-tcp": {asp.TCP, ""},
		"killed": {asp.SCTPInUDP, "data_ack = true"}, "killed-tcp": {asp.TCP, "data_ack = true"},
		"cut-off": {asp.SCTPInUDP, "data_ack = true"},
	} {
		t.Run(name, func(t *testing.T) {
			if os.Getenv(primaryVariable) != "" {
				primaryASP(t, tc.transport)
				return
			}
			if t.Parallel(); !testbed.Isolate(t) {
				return
			}
			transport := `transport = "tcp"`
			if tc.transport != asp.TCP {
				transport = "transport = \"sctp-udp\"\nassociation_max_retrans = 3"
			}
			g := runGateway(t, backToBack(transport, tc.keys))
			c := exec.Command(os.Args[0], "-test.run", "^"+strings.ReplaceAll(t.Name(), "/", "$/^")+"$")
			c.Env = append(os.Environ(), primaryVariable+"=true")
			input, err := c.StdinPipe()
			must(t, err)
			primary := startCommand(t, c)
			standby := dialFrom(t, tc.transport, "127.0.0.3", func(c *asp.Config) { c.Standby = true })
			far := dialFrom(t, tc.transport, "127.0.0.4", nil)
			must(t, far.Activate(patient(t)))
			establish(t, far)
			sendNumbered(t, far, total)

			primary.says(fmt.Sprintln("MSU", before))
			switch strings.TrimSuffix(name, "-tcp") {
			case "withdrawn":
				must(t, input.Close())
			case "killed":
				must(t, c.Process.Kill())
			default:
				nft(t, "add table ip t; add chain ip t in { type filter hook input priority 0; }; "+
					"add rule ip t in ip saddr 127.0.0.2 drop; add rule ip t in ip daddr 127.0.0.2 drop")
			}
			m, err := nextData(patient(t), standby)
			must(t, err)
			first := number(m)
			for want := first + 1; want < total; want++ {
				if m, err = nextData(patient(t), standby); err != nil || number(m) != want {
					t.Fatalf("the standby got %x, %v; want MSU %d", m.Data, err, want)
				}
			}

			var dealtWith uint32
			for line := range strings.Lines(primary.stdout.String()) {
				if n, isMSU := strings.CutPrefix(strings.TrimSpace(line), "MSU "); isMSU && n != strconv.Itoa(int(dealtWith)) {
					t.Fatalf("the primary got MSU %s, want %d", n, dealtWith)
				} else if isMSU {
					dealtWith++
				}
			}
			if first > dealtWith || tc.keys == "" && first != dealtWith {
				t.Errorf("the primary dealt with %d MSUs, and the standby began at number %d", dealtWith, first)
			}
			t.Logf("%d MSUs were repeated", dealtWith-first)
			if l := g.status().Links[0]; l.Failures != 0 || l.Discards != (manage.Discards{}) {
				t.Errorf("the link is %+v", l)
			}
		})
	}
}

func TestBroadcastReachesEveryASP(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	runGateway(t, looped(t, `"override"`, "\"broadcast\"\nmin_active = 2"))
	var both []*m2ua.ASP
	for id := range uint32(2) {
		a := dialFrom(t, asp.TCP, "127.0.0.1", func(c *asp.Config) { c.ID, c.Mode = new(id+1), xua.Broadcast })
		must(t, a.Activate(patient(t)))
		both = append(both, a)
	}
	establish(t, both[1])
	sendNumbered(t, both[0], 50)
	for _, a := range both {
		for want := range uint32(50) {
			if m, err := nextData(patient(t), a); err != nil || number(m) != want || m.WantsAck != (want == 0) {
				t.Fatalf("got %+v, %v; want MSU %d", m, err, want)
			}
		}
	}
}

func TestOneASPUsesTwoGateways(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	second := writeConfig(t, looped(t, "2904", "2914"))
	runGateway(t, looped(t))
	g := runGatewayFile(t, second)
	a := dialFrom(t, asp.TCP, "127.0.0.1", func(c *asp.Config) {
		c.Gateways = append(c.Gateways, c.Gateways[0])
		c.Gateways[1].Port = 2914
	})
	must(t, a.Activate(patient(t)))
	use := func(gateway int) {
		t.Helper()
		must(t, a.Send(patient(t), m2ua.Message{Gateway: gateway, Type: m2ua.EstablishRequest, Interface: 1}))
		next(t, a, m2ua.EstablishConfirm)
		must(t, a.Send(patient(t), m2ua.Message{Gateway: gateway, Type: m2ua.Data, Interface: 1, Data: []byte{0x85, 0, byte(gateway)}}))
		if m := next(t, a, m2ua.Data); m.Gateway != gateway || int(m.Data[2]) != gateway {
			t.Fatalf("got %+v from gateway %d", m, gateway)
		}
	}
	use(0)
	use(1)
	g.stop()
	next(t, a, m2ua.ReleaseIndication)
	use(0)
	runGatewayFile(t, second)
	use(1) // once the ASP has returned there by itself
}

// Ten seconds of traffic for one link are sent ahead of a single MSU for another.
func TestASlowLineDoesNotHoldUpAnother(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	runGateway(t, looped(t, `["pstn-0"]`, `["pstn-0", "quiet"]`)+"\n[link.quiet]\nspan = \"lab\"\ntimeslot = 1\nprotocol = \"mtp2\"\nt4n = \"100ms\"\ninterface_id = 2\n")
	a := activeASP(t, 1)
	establish(t, a)
	must(t, a.Send(patient(t), m2ua.Message{Type: m2ua.EstablishRequest, Interface: 2}))
	next(t, a, m2ua.EstablishConfirm)
	const burst = 3000
	var sending sync.WaitGroup
	defer sending.Wait()
	sending.Go(func() {
		var err error
		for i := range uint32(burst) {
			err = errors.Join(err, a.Send(t.Context(), m2ua.Message{Type: m2ua.Data, Interface: 1, Data: binary.BigEndian.AppendUint32(make([]byte, 16), i)}))
		}
		if err = errors.Join(err, a.Send(t.Context(), m2ua.Message{Type: m2ua.Data, Interface: 2, Data: make([]byte, 20)})); err != nil {
			t.Error(err)
		}
	})
	before, warned, passed := 0, false, false
	for !passed || !warned {
		m, err := a.Receive(patient(t))
		must(t, err)
		warned = warned || m.Type == m2ua.CongestionIndication && m.Interface == 1 && m.Congestion > 0
		if passed = passed || m.Interface == 2; m.Type == m2ua.Data && !passed {
			before++
		}
	}
	if before > burst/2 {
		t.Errorf("%d MSUs of the slow link came first", before)
	}
}

func TestASlowASPMakesTheLinkBusy(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	cfg := strings.ReplaceAll(backToBack(`transport = "tcp"`, "data_ack = true"), `t4n = "100ms"`, `t4n = "100ms", t6 = "1h"`)
	g := runGateway(t, `dataplane.hold = "1h"`+cfg)
	slow, far := dialFrom(t, asp.TCP, "127.0.0.2", nil), dialFrom(t, asp.TCP, "127.0.0.4", nil)
	must(t, slow.Activate(patient(t)))
	must(t, slow.Send(patient(t), m2ua.Message{Type: m2ua.EstablishRequest, Interface: 1}))
	must(t, far.Activate(patient(t)))
	establish(t, far)
	const total = 700 // a ring holds 512
	sendNumbered(t, far, total)
	g.until("the link sends SIB", func(s manage.Status) bool { return s.Links[0].BusySpells > 0 })
	for want := range uint32(total) {
		if m, err := nextData(patient(t), slow); err != nil || number(m) != want {
			t.Fatalf("got %x, %v; want MSU %d", m.Data, err, want)
		}
	}
	if l := g.status().Links[0]; l.Failures != 0 || l.Discards != (manage.Discards{}) {
		t.Errorf("the link is %+v", l)
	}
}
