//go:build image

package image

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/asp"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/control/mtp3"
)

const iam, acm, anm, rel, rlc = 0x01, 0x06, 0x09, 0x0c, 0x10

var overTCP = asp.Gateway{Transport: asp.TCP, Addresses: []netip.Addr{netip.MustParseAddr("127.0.0.1")}}

// dialM3UA goes active as the ASP of that number, in the routing context of the same.
func dialM3UA(t *testing.T, at asp.Gateway, number uint32) *m3ua.ASP {
	a, err := m3ua.Dial(patient(t), asp.Config{ID: &number, Gateways: []asp.Gateway{at}})
	must(t, err)
	t.Cleanup(func() { _ = a.Close() })
	must(t, a.Activate(patient(t), m3ua.RoutingContext(number)))
	return a
}

// answerCalls is as much of a softswitch as a call needs.
func answerCalls(t *testing.T, a *m3ua.ASP) {
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	running.Go(func() {
		for m, err := a.Receive(t.Context()); err == nil; m, err = a.Receive(t.Context()) {
			if m.Type != m3ua.Data {
				continue
			}
			call := m.MSU.Data
			m.MSU.OPC, m.MSU.DPC = m.MSU.DPC, m.MSU.OPC
			for _, answer := range map[byte][][]byte{iam: {{acm, 0x16, 0x14, 0}, {anm, 0}}, rel: {{rlc, 0}}}[call[2]] {
				m.MSU.Data = append([]byte{call[0], call[1]}, answer...)
				_ = a.Send(t.Context(), m) // the caller misses it
			}
		}
	})
}

func callOverM3UA(t *testing.T, a *m3ua.ASP) {
	ctx := patient(t)
	exchange := func(send []byte, want ...byte) {
		must(t, a.Send(ctx, m3ua.Message{Type: m3ua.Data, Context: 1, HasContext: true,
			MSU: mtp3.MSU{OPC: 1, DPC: 2, SI: mtp3.ISUP, NI: 2, Data: append([]byte{1, 0}, send...)}}))
		for len(want) > 0 {
			m, err := a.Receive(ctx)
			if must(t, err); m.Type == m3ua.Data && m.MSU.Data[2] == want[0] {
				want = want[1:]
			}
		}
	}
	exchange([]byte{iam, 0, 0x20, 0x01, 0x0a, 0, 2, 0, 4, 0x03, 0x10, 0x21, 0x43}, acm, anm)
	exchange([]byte{rel, 2, 0, 2, 0x80, 0x90}, rlc)
}

func ready(url string) bool {
	response, err := http.Get(url)
	return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
}

const guestMAC, tapMAC = "02:00:00:00:00:01", "02:00:00:00:00:02"

// libss7 calls a softswitch through the appliance: by the gateway's own TDMoE, and then by a dynamic span of DAHDI.
// The softswitch is reached by the guest kernel's SCTP. This test runs in real time, and so by itself.
func TestCallsThroughTheImage(t *testing.T) {
	if !testbed.Isolate(t) {
		return
	}
	g := readyGuest(t)
	for i, tap := range []string{"tap0", "tap1"} {
		tool(t, "ip", "tuntap", "add", tap, "mode", "tap")
		tool(t, "ip", "link", "set", tap, "address", tapMAC, "up")
		g.hardware = append(g.hardware, "-netdev", fmt.Sprintf("tap,id=%s,ifname=%[1]s,script=no,downscript=no", tap),
			"-device", fmt.Sprintf("virtio-net-pci,netdev=%s,mac=02:00:00:00:0%d:01,addr=%x,romfile=", tap, i, 16+i))
	}
	tool(t, "ip", "address", "add", "192.0.2.2/24", "dev", "tap0")
	clock, err := net.ListenPacket("udp", "192.0.2.2:123")
	must(t, err)
	defer func() { _ = clock.Close() }()
	g.place("appliance.toml", `
ntp = ["192.0.2.2"]
[interface."52:54:00:12:34:56"]
dhcp = true
[interface.ens16]
addresses = ["192.0.2.1/24"]
routes = [{ to = "198.51.100.0/24", via = "192.0.2.2" }]
`)
	g.place("dahdi.conf", "dynamic=eth,ens17/"+tapMAC+"/0,31,1\n")
	g.place("spangate.toml", `
span.bank = { driver = "tdmoe", interface = "ens16", peer = "`+tapMAC+`" }
span.card = { driver = "dahdi", number = 1 }
link.bank = { span = "bank", timeslot = 16, protocol = "mtp2" }
link.card = { span = "card", timeslot = 16, protocol = "mtp2" }
network.home = { point_code = 2 }
linkset.bank = { adjacent = 1, links = ["bank"] }
linkset.card = { adjacent = 3, links = ["card"] }
endpoint.core = { protocol = "m3ua", stack = "kernel", addresses = ["192.0.2.1"] }
asp.mgc = { endpoint = "core", addresses = ["192.0.2.2"] }
as.isup = { asps = ["mgc"], routing_context = 1, key = { dpc = 2 } }
`)
	g.boot()
	if s := g.state(); len(s.Problems) > 0 {
		t.Fatal(s.Problems)
	}
	has(t, g.sh("ip route"), "198.51.100.0/24 via 192.0.2.2 dev ens16")
	answerCalls(t, dialM3UA(t, asp.Gateway{Addresses: []netip.Addr{netip.MustParseAddr("192.0.2.1")}}, 1))
	has(t, g.sh("cat /proc/net/sctp/assocs"), "2905", "192.0.2.2")

	const calls = 20
	for i, far := range []struct{ tap, mac, pointCode string }{{"tap0", guestMAC, "1"}, {"tap1", "02:00:00:00:01:01", "3"}} {
		eventually(t, "the span is down with no far end", func() bool { return g.status().Spans[i].State == manage.Down })
		socket := g.path(far.tap)
		bank := start(t, exec.Command(testbed.Peer(t, "tdmoe_peer"), "-t", "0", far.tap, far.mac, "e1", "0", "16", socket))
		eventually(t, "the span is up", func() bool { return g.status().Spans[i].State == manage.Up })
		caller := start(t, exec.Command(testbed.Peer(t, "ss7_peer"), "-t", "120", "-g", "10000", socket, "connect", "itu", far.pointCode, "2", "call", fmt.Sprint(calls)))
		if <-caller.ended; !caller.cmd.ProcessState.Success() || !strings.Contains(caller.String(), fmt.Sprint("calls completed: ", calls)) {
			t.Errorf("libss7 said %q\n%s", caller, g.sh("spangate status; journalctl -u spangate -n 30 -o cat"))
		}
		status := g.status()
		if span, link := status.Spans[i], status.Links[i]; span.IO != []string{"af_xdp", "dahdi"}[i] || link.RxPDUs < 2*calls || link.TxPDUs < 3*calls {
			t.Errorf("after the calls the span is %+v, and its link %+v", span, link)
		}
		bank.kill()
	}
	must(t, clock.SetDeadline(time.Now().Add(patience)))
	if n, _, err := clock.ReadFrom(make([]byte, 100)); err != nil || n != 48 {
		t.Errorf("the time server got %d bytes: %v", n, err)
	}
}
