package e2e

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/google/gopacket/layers"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/asp"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/xua"
)

// office is a signalling point behind M3UA. It sends numbered MSUs on every SLS, and checks those that it receives.
type office struct {
	code mtp3.PointCode
	asps []*m3ua.ASP

	mu   sync.Mutex
	gone []bool // by gateway
	next [16]uint32
	last [16]time.Time
	tally
}

type tally struct {
	received        [16]int
	lost, misplaced int
	gap             time.Duration // the longest silence of one SLS
}

// newOffice has an active ASP at each gateway.
func newOffice(t *testing.T, code mtp3.PointCode, mode xua.TrafficMode, gateways ...string) *office {
	o := &office{code: code, gone: make([]bool, len(gateways))}
	for i, address := range gateways {
		cfg := aspConfig(t, 0, "127.0.0.1")
		cfg.Mode, cfg.Gateways[0].Addresses = mode, addresses(address)
		cfg.OnEvent = func(e asp.Event) {
			o.mu.Lock()
			defer o.mu.Unlock()
			o.gone[i] = o.gone[i] || e.Kind == asp.StateChanged && e.Err != nil
		}
		a, err := m3ua.Dial(patient(t), cfg)
		must(t, err)
		o.asps = append(o.asps, a)
		serve(t, a.Conn, func(ctx context.Context) error {
			m, err := a.Receive(ctx)
			if err == nil && m.Type == m3ua.Data {
				o.note(m.MSU.SLS, binary.BigEndian.Uint32(m.MSU.Data))
			}
			return err
		})
	}
	return o
}

func (o *office) note(sls uint8, n uint32) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if n < o.next[sls] {
		o.misplaced++
		return
	}
	if o.received[sls] > 0 {
		o.gap = max(o.gap, time.Since(o.last[sls]))
	}
	o.lost += int(n - o.next[sls])
	o.next[sls], o.last[sls] = n+1, time.Now()
	o.received[sls]++
}

// sendTo offers a burst every 5 ms until the test ends. It shares the load by SLS between the gateways that are left.
func (o *office) sendTo(t *testing.T, far *office, burst uint32) {
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	running.Go(func() {
		tick := time.Tick(5 * time.Millisecond)
		for n := uint32(0); t.Context().Err() == nil; n++ {
			if n%burst == 0 {
				<-tick
			}
			via := int(n) % len(o.asps)
			if o.mu.Lock(); o.gone[via] {
				via = (via + 1) % len(o.asps)
			}
			o.mu.Unlock()
			ctx, cancel := context.WithTimeout(t.Context(), time.Second) // one that has just gone would keep it waiting
			_ = o.asps[via].Send(ctx, m3ua.Message{Type: m3ua.Data, MSU: mtp3.MSU{OPC: o.code, DPC: far.code,
				SI: 10, NI: mtp3.National, SLS: uint8(n % 16), Data: binary.BigEndian.AppendUint32(nil, n/16)}})
			cancel()
		}
	})
}

// hears waits for n more MSUs on every SLS, and returns all that has happened since the last time.
func (o *office) hears(t *testing.T, n int) (since tally) {
	t.Helper()
	o.mu.Lock()
	before := o.received
	o.mu.Unlock()
	eventually(t, fmt.Sprint("every SLS reaches point code ", o.code), func() bool {
		o.mu.Lock()
		defer o.mu.Unlock()
		for sls := range before {
			if o.received[sls] < before[sls]+n {
				return false
			}
		}
		since, o.tally = o.tally, tally{}
		return true
	})
	return since
}

func hearAll(t *testing.T, n int, offices ...*office) {
	t.Helper()
	for _, o := range offices {
		if got := o.hears(t, n); got.lost+got.misplaced > 0 {
			t.Fatalf("point code %d missed %d MSUs, and got %d late or twice", o.code, got.lost, got.misplaced)
		}
	}
}

func allAvailable(s manage.Status) bool {
	for _, set := range s.LinkSets {
		if slices.ContainsFunc(set.Links, func(l manage.SignallingLink) bool { return l.State != manage.Available }) {
			return false
		}
	}
	return !slices.ContainsFunc(s.Networks[0].Destinations, func(d manage.Destination) bool { return d.State != manage.Available })
}

// peerGateway is point code 1 or 2, with two M2PA links to the other. Both ends dial the first, and only one the second.
func peerGateway(code int, variant, transport string) string {
	text := fmt.Sprintf(`network.n = {variant = %[3]q, point_code = %[1]d}
linkset.far = {adjacent = %[2]d, links = ["ip-0", "ip-1"]}
endpoint.core = {protocol = "m3ua", transport = "tcp", addresses = ["127.0.9.%[1]d"]}
asp.a = {endpoint = "core", addresses = ["127.0.0.1"]}
as.a = {asps = ["a"], key = {dpc = %[1]d}}
`, code, 3-code, variant)
	for slc := range 2 {
		text += fmt.Sprintf(`endpoint.ip-%[3]d = {protocol = "m2pa", transport = %[4]q, addresses = ["127.1.%[3]d.%[1]d"]}
link.ip-%[3]d = {protocol = "m2pa", endpoint = "ip-%[3]d", addresses = ["127.1.%[3]d.%[2]d"], dial = %[5]t, t4n = "500ms"}
`, code, 3-code, slc, transport, slc == 0 || code == 1)
	}
	return text
}

func TestTwoGatewaysRelayAndChangeOverOnM2PA(t *testing.T) {
	for variant, transport := range map[string]string{"itu": "sctp", "ansi": "sctp-udp", "japan": "sctp-udp"} {
		t.Run(variant, func(t *testing.T) {
			if t.Parallel(); !testbed.Isolate(t) {
				return
			}
			frames := sniff(t)
			gateways := []*gateway{runGateway(t, peerGateway(1, variant, transport)), runGateway(t, peerGateway(2, variant, transport))}
			west, east := newOffice(t, 1, xua.Override, "127.0.9.1"), newOffice(t, 2, xua.Override, "127.0.9.2")
			for _, g := range gateways {
				g.until("both links are available", allAvailable)
			}
			west.sendTo(t, east, 5)
			east.sendTo(t, west, 5)
			hearAll(t, 20, west, east)

			// One direction of one link goes silent, so that the ends differ in what they have had acknowledged.
			nft(t, "add table ip t; add chain ip t in { type filter hook input priority 0; }; add rule ip t in ip daddr 127.1.0.2 drop")
			gateways[0].until("the link has changed over", func(s manage.Status) bool { return s.LinkSets[0].Links[0].Changeovers > 0 })
			hearAll(t, 20, west, east)
			nft(t, "flush ruleset")
			for _, g := range gateways {
				g.until("the link has returned", allAvailable)
			}
			hearAll(t, 20, west, east)
			for _, g := range gateways {
				s := g.status()
				if wantNoDiscards(t, s); s.Links[0].RetrievedPDUs == 0 && g == gateways[0] || s.Links[1].Failures > 0 {
					t.Errorf("the links are %+v", s.Links)
				}
			}
			checkM2PA(t, frames(), variant)
		})
	}
}

// checkM2PA has tshark read every message between two gateways.
func checkM2PA(t *testing.T, frames [][]byte, variant string) {
	frames = slices.DeleteFunc(frames, func(f []byte) bool { return f[14+13] != 1 }) // not from 127.1/16
	options := []string{"-o", "mtp3.standard:" + strings.ToUpper(variant), "-o", "sctp.tsn_analysis:FALSE"}
	seen := map[string]int{}
	for _, field := range []string{"sctp.data_payload_proto_id", "sctp.data_sid", "m2pa.status", "mtp3.service_indicator"} {
		for values, n := range dissect(t, layers.LinkTypeEthernet, frames, options, field) {
			for value := range strings.SplitSeq(values, ",") {
				if value != "" {
					seen[field+"="+value] += n
					seen[field] += n
				}
			}
		}
	}
	atLeast(t, "M2PA", seen, map[string]int{"m2pa.status=1": 6, "m2pa.status=4": 6, "m2pa.status=9": 4,
		"mtp3.service_indicator=0x0a": 2 * 3 * 20 * 16, "mtp3.service_indicator=0x00": 2})
	wantCounts(t, "M2PA", seen, map[string]int{"sctp.data_payload_proto_id=5": seen["sctp.data_sid"],
		"sctp.data_sid=0x0000": seen["m2pa.status"], "sctp.data_sid=0x0001": seen["sctp.data_sid"] - seen["m2pa.status"]})
	if proving := seen["m2pa.status=2"] + seen["m2pa.status=3"]; proving < 6*3 {
		t.Errorf("three alignments had only %d Proving messages", proving)
	}
}

// matedPair runs the three examples, with their lines on two Ethernets.
func matedPair(t *testing.T) (pair [2]*gateway, farSwitch *gateway) {
	testbed.Veth(t, "tdm-a", "02:00:00:00:01:01", "switch-a", "02:00:00:00:01:02")
	testbed.Veth(t, "tdm-b", "02:00:00:00:02:01", "switch-b", "02:00:00:00:02:02")
	run := func(name string) *gateway { // all three share a CPU, so frames may be late
		return runGateway(t, strings.ReplaceAll(example(t, name), `"tdmoe"`, "\"tdmoe\"\nio = \"af_packet\"\njitter = \"50ms\""))
	}
	return [2]*gateway{run("pair-a.toml"), run("pair-b.toml")}, run("pair-switch.toml")
}

func TestAMatedPairSurvivesEitherGateway(t *testing.T) {
	for victim, name := range []string{"a", "b"} {
		t.Run(name, func(t *testing.T) {
			if !testbed.Isolate(t) {
				return
			}
			pair, farSwitch := matedPair(t)
			calls, softswitch := newOffice(t, 1, xua.Override, "127.0.0.4"), newOffice(t, 4, xua.Loadshare, "127.0.0.2", "127.0.0.3")
			for _, g := range append(pair[:], farSwitch) {
				g.until("every link and destination is available", allAvailable)
			}
			calls.sendTo(t, softswitch, 1)
			softswitch.sendTo(t, calls, 1)
			calls.hears(t, 20)
			softswitch.hears(t, 1)
			hearAll(t, 10, calls, softswitch)

			s := pair[victim].status()
			if s.Links[1].RxPDUs < 100 || s.Links[1].TxPDUs < 100 {
				t.Fatalf("the gateway has no share of the load: %+v", s.Links[1])
			}
			for _, pid := range []int{s.Processes.Supervisor, s.Processes.Dataplane, s.Processes.Control} {
				_ = syscall.Kill(pid, syscall.SIGKILL) // a child may have gone with its parent
			}
			for _, o := range []*office{softswitch, calls} {
				got := o.hears(t, 20)
				t.Logf("toward point code %d: a gap of %v, and %d MSUs lost", o.code, got.gap.Round(time.Millisecond), got.lost)
				if got.misplaced > 0 || got.gap > 10*time.Second {
					t.Errorf("%d MSUs came late or twice, and the gap was %v", got.misplaced, got.gap)
				}
			}
			hearAll(t, 20, calls, softswitch)
		})
	}
}

// A gateway that has lost its ASP relays to its mate.
func TestAMatedPairRelaysAroundALostASP(t *testing.T) {
	if !testbed.Isolate(t) {
		return
	}
	pair, farSwitch := matedPair(t)
	calls, softswitch := newOffice(t, 1, xua.Override, "127.0.0.4"), newOffice(t, 4, xua.Loadshare, "127.0.0.2", "127.0.0.3")
	for _, g := range append(pair[:], farSwitch) {
		g.until("every link and destination is available", allAvailable)
	}
	calls.sendTo(t, softswitch, 1)
	softswitch.hears(t, 20)
	before := pair[0].status().Links[0].TxPDUs
	must(t, softswitch.asps[0].Deactivate(patient(t)))
	got := softswitch.hears(t, 40)
	t.Logf("a gap of %v", got.gap.Round(time.Millisecond))
	hearAll(t, 20, softswitch)
	if link := pair[0].status().Links[0]; link.TxPDUs < before+100 || got.misplaced > 0 || got.lost > 0 {
		t.Errorf("%d MSUs were lost and %d came late or twice, and the link to the mate is %+v", got.lost, got.misplaced, link)
	}
}
