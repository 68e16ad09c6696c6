package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/iua"
	"github.com/spangate/spangate/control/m2ua"
	"github.com/spangate/spangate/control/manage"
)

const calls = 200

func completes(t *testing.T, peer *process, n int) {
	t.Helper()
	if status := peer.wait(); status != 0 || !strings.HasSuffix(peer.stdout.String(), fmt.Sprintf("calls completed: %d\n", n)) {
		t.Fatalf("the peer exited with %d, and did not complete %d calls", status, n)
	}
}

func ss7Calls(t *testing.T, path, variant string, n int, options ...string) {
	t.Helper()
	args := append(options, "-t", "80", path, "connect", variant, "1", "2", "call", strconv.Itoa(n)) //nolint:gocritic // options is not used again
	completes(t, start(t, testbed.Peer(t, "ss7_peer"), args...), n)
}

// checkSS7 has tshark read both sides of n calls. Retransmissions on the line, which a loaded machine can cause, count once.
func checkSS7(t *testing.T, variant string, n int, toLine, toASP *recording) {
	t.Helper()
	standard := []string{"-o", "mtp3.standard:" + strings.ToUpper(variant)}
	line := dissect(t, linkMTP2, toLine.all(), standard, "mtp2.sf", "isup.message_type")
	if line["1"] == 0 || line["6"] < n || line["9"] < n || line["16"] < n {
		t.Errorf("toward the line, want SIN and %d each of ACM (6), ANM (9) and RLC (16); tshark read %v", n, line)
	}
	wantCounts(t, "toward the ASP",
		dissect(t, linkSCTP, inSCTP(toASP.all(), m2ua.PPID), standard,
			"m2ua.message_class", "m2ua.message_type", "m2ua.interface_identifier_int", "isup.message_type"),
		map[string]int{"3 4": 1, "4 3": 1, "6 3 1": 1, "6 1 1 1": n, "6 1 1 12": n})
}

func TestLibss7CompletesCallsOverM2UA(t *testing.T) {
	for name, tc := range map[string]struct {
		variant string
		edits   []string
		options []string
	}{
		"itu":                 {variant: "itu"},
		"ansi":                {variant: "ansi", edits: []string{`"itu"`, `"ansi"`}},
		"data-ack":            {variant: "itu", edits: []string{`mode =`, "data_ack = true\nmode ="}},
		"fill-only-on-change": {variant: "itu", options: []string{"-q"}},
	} {
		t.Run(name, func(t *testing.T) {
			if t.Parallel(); !testbed.Isolate(t) {
				return
			}
			g := runGateway(t, example(t, "m2ua.toml", tc.edits...))
			port, toASP := tapMessages(t, "127.0.0.1:2904")
			path, toLine := tapFrames(t, filepath.Join(g.dir, "ss7.sock"))
			runSS7Switch(t, aspConfig(t, port, "127.0.0.1"), tc.variant == "ansi")
			ss7Calls(t, path, tc.variant, calls, tc.options...)
			checkSS7(t, tc.variant, calls, toLine, toASP)

			// The far end has left, and may return.
			link := g.until("the link has failed", func(s manage.Status) bool { return s.Links[0].Failures > 0 }).Links[0]
			if link.Failures != 1 || link.RxPDUs < 2*calls || link.TxPDUs < 3*calls || link.BadFrames != 0 {
				t.Errorf("after the calls the link is %+v", link)
			}
			ss7Calls(t, filepath.Join(g.dir, "ss7.sock"), tc.variant, 3, tc.options...)
		})
	}
}

func TestLibpriCompletesCallsOverIUA(t *testing.T) {
	for _, tc := range []struct{ ours, theirs, switchType string }{
		{"network", "cpe", "euro"}, {"network", "cpe", "ni2"}, {"user", "network", "euro"}, {"user", "network", "ni2"},
	} {
		t.Run(tc.ours+"-"+tc.switchType, func(t *testing.T) {
			if t.Parallel(); !testbed.Isolate(t) {
				return
			}
			g := runGateway(t, example(t, "iua.toml", `side = "network"`, `side = "`+tc.ours+`"`))
			port, toASP := tapMessages(t, "127.0.0.1:9900")
			path, toLine := tapFrames(t, filepath.Join(g.dir, "pri.sock"))
			runISDNSwitch(t, aspConfig(t, port, "127.0.0.1"))
			completes(t, start(t, testbed.Peer(t, "pri_peer"), "-t", "80", path, "connect", tc.theirs, tc.switchType, "call", strconv.Itoa(calls)), calls)
			g.untilLink(manage.Down)
			g.says("link down")

			line := dissect(t, linkLAPD, toLine.all(), nil, "q931.message_type")
			for _, message := range []string{"0x02", "0x01", "0x07", "0x4d"} {
				if line[message] < calls {
					t.Errorf("toward the line, want %d of Q.931 message %s; tshark read %v", calls, message, line)
				}
			}
			eventually(t, "the ASP hears of the release", func() bool { all := toASP.all(); return all[len(all)-1][3] == byte(iua.ReleaseIndication&0xff) })
			wantCounts(t, "toward the ASP",
				dissect(t, linkSCTP, inSCTP(toASP.all(), iua.PPID), []string{"-o", "iua.use_gsm_sapi_values:FALSE", "-o", "iua.support_ig:TRUE"},
					"iua.message_class", "iua.message_type", "iua.dlci_sapi", "iua.dlci_tei", "q931.message_type", "iua.release_reason"),
				map[string]int{"3 4": 1, "4 3": 1, "5 7 0x00 0x00": 1, "5 2 0x00 0x00 0x05": calls, "5 2 0x00 0x00 0x45": calls,
					"5 10 0x00 0x00 0x00000001": 1})
		})
	}
}

const gatewayMAC, bankMAC = "02:00:00:00:00:01", "02:00:00:00:00:02"

// channelBank starts tdmoe_peer at the far end of tdm0, and returns it with the frame socket of timeslot 16.
func channelBank(t *testing.T, line string) (*process, string) {
	path := filepath.Join(scratch(t), "bank.sock")
	bank := start(t, testbed.Peer(t, "tdmoe_peer"), "tdm1", gatewayMAC, line, "0", "16", path)
	eventually(t, "the channel bank listens", func() bool { _, err := os.Stat(path); return err == nil })
	return bank, path
}

func needRoot(t *testing.T, why string) {
	if os.Geteuid() != 0 {
		testbed.Missing(t, why+" needs root")
	}
}

var overTCP = []string{`protocol = "m2ua"`, "protocol = \"m2ua\"\ntransport = \"tcp\""}

func TestLibss7CompletesCallsOverTDMoE(t *testing.T) {
	for name, tc := range map[string]struct {
		line, io string
		edits    []string
	}{
		"e1-af_xdp":    {"e1", "af_xdp", nil},
		"t1-af_packet": {"t1", "af_packet", []string{`line = "e1"`, "line = \"t1\"\nio = \"af_packet\""}},
	} {
		t.Run(name, func(t *testing.T) {
			needRoot(t, "AF_XDP")
			if t.Parallel(); !testbed.Isolate(t) {
				return
			}
			testbed.Veth(t, "tdm0", gatewayMAC, "tdm1", bankMAC)
			g := runGateway(t, example(t, "tdmoe.toml", append(tc.edits, overTCP...)...))
			if span := g.status().Spans[0]; span.IO != tc.io || span.State != manage.Down || span.Alarms[0] != "red" {
				t.Fatalf("with no far end the span is %+v; want it red, on %s", span, tc.io)
			}
			bank, socket := channelBank(t, tc.line)
			port, toASP := tapMessages(t, "127.0.0.1:2904")
			path, toLine := tapFrames(t, socket)
			runSS7Switch(t, aspConfig(t, port, "127.0.0.2"), false)
			ss7Calls(t, path, "itu", calls)
			if span := g.status().Spans[0]; span.State != manage.Up || span.LostFrames+span.DamagedFrames != 0 {
				t.Errorf("after the calls the span is %+v", span)
			}
			// spandsp may join the line within a frame, so one can be bad.
			if bank.stop(); !strings.HasSuffix(bank.stdout.String(), " good, 0 bad\n") && !strings.HasSuffix(bank.stdout.String(), " good, 1 bad\n") {
				t.Error("spandsp found bad frames")
			}
			checkSS7(t, "itu", calls, toLine, toASP)
			g.until("the span is red", func(s manage.Status) bool { return s.Spans[0].State == manage.Down && s.Links[0].Failures > 0 })
		})
	}
}

func TestLibpriCompletesCallsOverTDMoE(t *testing.T) {
	needRoot(t, "AF_XDP")
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	testbed.Veth(t, "tdm0", gatewayMAC, "tdm1", bankMAC)
	runGateway(t, example(t, "iua.toml", `driver = "socket"`, `driver = "tdmoe"`, `path = "pri.sock"`, "interface = \"tdm0\"\npeer = \""+bankMAC+`"`))
	_, socket := channelBank(t, "e1")
	runISDNSwitch(t, aspConfig(t, 0, "127.0.0.1"))
	completes(t, start(t, testbed.Peer(t, "pri_peer"), "-t", "80", socket, "connect", "cpe", "euro", "call", "50"), 50)
}

func TestNothingStaysAttachedAfterSIGKILL(t *testing.T) {
	needRoot(t, "AF_XDP")
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	testbed.Veth(t, "tdm0", gatewayMAC, "tdm1", bankMAC)
	attached := func() bool {
		link, err := netlink.LinkByName("tdm0")
		must(t, err)
		return link.Attrs().Xdp != nil && link.Attrs().Xdp.Attached
	}
	g := runGateway(t, example(t, "tdmoe.toml", overTCP...))
	if !attached() {
		t.Fatal("the running gateway has no XDP program on its interface")
	}
	must(t, g.cmd.Process.Kill())
	g.wait()
	eventually(t, "the program is detached", func() bool { return !attached() })
}
