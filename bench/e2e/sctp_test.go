package e2e

import (
	"context"
	"encoding/binary"
	"errors"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/spangate/spangate/bench/internal/echo"
	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/m2ua"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/control/transport"
)

func addresses(texts ...string) (list []netip.Addr) {
	for _, text := range texts {
		list = append(list, netip.MustParseAddr(text))
	}
	return list
}

// messageSizes reach from one byte to the limit, with those around a packet's.
var messageSizes = []int{1, 2, 3, 4, 5, 100, 1443, 1444, 1445, 1451, 1452, 1453, 5000, 65535, 65536}

func serveEcho(t *testing.T, o transport.Options) {
	ctx, stop := context.WithCancel(t.Context())
	listening, result := make(chan struct{}), make(chan error, 1)
	go func() { result <- echo.Server{Options: o, Listening: func() { close(listening) }}.Run(ctx) }()
	select {
	case <-listening:
	case err := <-result:
		t.Fatal(err)
	}
	t.Cleanup(func() { stop(); must(t, <-result) })
}

// usrsctpAddress is one of its own on raw IP. In UDP it sends from whatever the kernel chooses, which on loopback is ours.
func usrsctpAddress(t *testing.T, protocol transport.Protocol) string {
	if protocol == transport.SCTPInUDP {
		return "127.0.0.1"
	}
	needBuiltin(t)
	addAddress(t, "lo", "127.0.0.2/8")
	return "127.0.0.2"
}

func TestUsrsctpInBothRoles(t *testing.T) {
	for _, protocol := range []transport.Protocol{transport.SCTP, transport.SCTPInUDP} {
		t.Run(string(protocol), func(t *testing.T) {
			if t.Parallel(); !testbed.Isolate(t) {
				return
			}
			theirs := usrsctpAddress(t, protocol)
			peer := []string{"-S", "16", "-p", "12345", "-t", "80"}
			if protocol == transport.SCTPInUDP {
				peer = append(peer, "-u", "9900")
			}
			frames := sniff(t)
			o := transport.Options{Protocol: protocol, Addresses: addresses("127.0.0.1"), PPID: 12345, DSCP: 40}

			server := start(t, testbed.Peer(t, "sctp_peer"), append(peer, "echo", theirs, "7000")...)
			server.says("listening")
			result, err := echo.Client{Options: o, Server: transport.Peer{Addresses: addresses(theirs), Port: 7000, UDPPort: 9900},
				Count: 16 * len(messageSizes), Sizes: messageSizes}.Run(patient(t))
			if must(t, err); result.OutStreams != 16 || result.InStreams != 16 {
				t.Errorf("%+v", result)
			}
			server.says("association down: " + strconv.Itoa(16*len(messageSizes)))
			server.stop()

			o.Port, o.UDPPort = 7001, transport.UDPPort
			serveEcho(t, o)
			for _, size := range messageSizes {
				client := start(t, testbed.Peer(t, "sctp_peer"), append(peer, "-n", "32", "-s", strconv.Itoa(size), "client", theirs, "127.0.0.1", "7001")...)
				if client.wait() != 0 {
					t.Fatalf("usrsctp's client failed with messages of %d bytes", size)
				}
			}

			sent := slices.DeleteFunc(frames(), func(f []byte) bool { return binary.BigEndian.Uint16(f[14+20:]) == 9900 }) // usrsctp's
			if i := slices.IndexFunc(sent, func(f []byte) bool { return f[14+15] == 1 }); sent[i][14+1] != 40<<2 {
				t.Errorf("the traffic class is %#x", sent[i][14+1])
			}
			types := checkSCTP(t, sent, "127.0.0.1", "-d", "udp.port==9900,sctp")
			for _, chunk := range []string{"0", "1", "2", "3", "4", "7", "8", "10", "11", "14"} {
				if types[chunk] == 0 {
					t.Errorf("no packet began with chunk type %s: %v", chunk, types)
				}
			}
		})
	}
}

func usrsctpBridge(t *testing.T, options []string, args ...string) string {
	path := filepath.Join(scratch(t), "bridge.sock")
	start(t, testbed.Peer(t, "sctp_peer"), slices.Concat(options, []string{"-R", "100", "bridge", path}, args)...)
	return path
}

func TestCallsOverALossyAssociation(t *testing.T) {
	needRoot(t, "AF_XDP")
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	theirs := usrsctpAddress(t, transport.SCTP)
	testbed.Veth(t, "tdm0", gatewayMAC, "tdm1", bankMAC)
	nft(t, "add table ip t; add chain ip t in { type filter hook input priority 0; }; add rule ip t in meta l4proto sctp numgen random mod 100 < 5 drop")
	frames := sniff(t)
	g := runGateway(t, example(t, "tdmoe.toml"))
	_, socket := channelBank(t, "e1")
	port := behindBridge(t, usrsctpBridge(t, nil, "connect", theirs, "127.0.0.1", "2904"), m2ua.PPID)
	runSS7Switch(t, aspConfig(t, port, "127.0.0.1"), false)
	ss7Calls(t, socket, "itu", calls, "-r", "50")

	s := g.status()
	a := s.ASPs[0].Association
	if a == nil || a.Stack != "builtin" || a.StreamsOut != 16 || a.Retransmissions == 0 || a.RTT <= 0 || len(a.Paths) != 1 || s.Endpoints[0].Packets.Received == 0 {
		t.Errorf("the association is %+v", a)
	}
	checkSCTP(t, frames(), "127.0.0.1")
}

func TestTheGatewayDials(t *testing.T) {
	for _, carrier := range []string{"sctp", "sctp-udp"} {
		t.Run(carrier, func(t *testing.T) {
			if t.Parallel(); !testbed.Isolate(t) {
				return
			}
			theirs := usrsctpAddress(t, transport.Protocol(carrier))
			dial, options := "dial = true\nport = 7000\n", []string(nil)
			if carrier == "sctp-udp" {
				dial, options = dial+"udp_port = 9900\n", []string{"-u", "9900"}
			}
			g := runGateway(t, looped(t, `transport = "tcp"`, `transport = "`+carrier+`"`, "[\"127.0.0.1\"]    # an ASP", `["`+theirs+"\"]\n"+dial+"#"))
			for range 2 { // and again, when the ASP has gone and returns
				t.Run("association", func(t *testing.T) {
					cfg := aspConfig(t, behindBridge(t, usrsctpBridge(t, options, "listen", theirs, "7000"), m2ua.PPID), "127.0.0.1")
					cfg.ID = nil
					a, err := m2ua.Dial(patient(t), cfg)
					must(t, err)
					if asp := g.status().ASPs[0]; asp.State != manage.Inactive || asp.Remote != theirs+":7000" {
						t.Errorf("the ASP is %+v", asp)
					}
					must(t, a.Close())
					g.until("the ASP is down", func(s manage.Status) bool { return s.ASPs[0].State == manage.Down })
				})
			}
		})
	}
}

func TestThePrimaryPathIsCutUnderLoad(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	needBuiltin(t)
	testbed.Veth(t, "a0", "02:00:00:00:0a:01", "a1", "02:00:00:00:0a:02")
	testbed.Veth(t, "b0", "02:00:00:00:0b:01", "b1", "02:00:00:00:0b:02")
	within := otherHost(t, "a1", "b1")
	addAddress(t, "a0", "192.0.2.1/24")
	addAddress(t, "b0", "198.51.100.1/24")
	g := runGateway(t, looped(t, `transport = "tcp"`, "", `["127.0.0.1"]`, `["192.0.2.1", "198.51.100.1"]`, `["127.0.0.1"]`, `["192.0.2.2", "198.51.100.2"]`))
	var bridge string
	within(func() {
		addAddress(t, "a1", "192.0.2.2/24")
		addAddress(t, "b1", "198.51.100.2/24")
		// usrsctp sends from the address that it bound last.
		bridge = usrsctpBridge(t, nil, "connect", "198.51.100.2,192.0.2.2", "192.0.2.1", "2904")
	})
	a, err := m2ua.Dial(patient(t), aspConfig(t, behindBridge(t, bridge, m2ua.PPID), "127.0.0.1"))
	must(t, err)
	defer func() { _ = a.Close() }()
	must(t, a.Activate(patient(t)))
	establish(t, a)
	pathIs := func(i int, current bool) {
		g.until("the paths are as they should be", func(s manage.Status) bool {
			p := s.ASPs[0].Association.Paths
			return len(p) == 2 && p[i].State == manage.Active && p[i].Current == current
		})
	}
	pathIs(1, false)

	// A window of MSUs circles through the looped line.
	const window = 20
	var received uint32
	var longest time.Duration
	circle := func(n int) {
		for last := time.Now(); n > 0; n, received, last = n-1, received+1, time.Now() {
			if got := number(next(t, a, m2ua.Data)); got != received {
				t.Fatalf("got MSU %d, want %d", got, received)
			}
			longest = max(longest, time.Since(last))
			must(t, a.Send(patient(t), m2ua.Message{Type: m2ua.Data, Interface: 1, Data: binary.BigEndian.AppendUint32(make([]byte, 16), received+window)}))
		}
	}
	sendNumbered(t, a, window)
	circle(100)
	nft(t, `add table ip t; add chain ip t in { type filter hook input priority 0; }; add rule ip t in iifname "a0" drop; `+
		`add chain ip t out { type filter hook output priority 0; }; add rule ip t out oifname "a0" drop`)
	circle(500)
	pathIs(1, true)
	t.Logf("the longest pause in traffic was %v", longest)
	nft(t, "flush ruleset")
	pathIs(0, true)
	circle(100)
}

func TestSCTPThatCannotWorkSaysWhy(t *testing.T) {
	needRoot(t, "running as another user")
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	needBuiltin(t)
	for transportKey, says := range map[string]string{`stack = "kernel"`: "this kernel has no SCTP", "": "needs CAP_NET_RAW"} {
		path := writeConfig(t, looped(t, `transport = "tcp"`, transportKey))
		dir := filepath.Dir(path)
		must(t, errors.Join(os.Chown(dir, 65534, 65534), os.Chown(path, 65534, 65534)))
		c := exec.Command(spangate(), "run", "--run-dir", dir, "-c", path)
		c.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
		if p := startCommand(t, c); p.wait() != 1 || !strings.Contains(p.stderr.String(), "endpoint backhaul") || !strings.Contains(p.stderr.String(), says) {
			t.Errorf("want exit status 1, and %q", says)
		}
	}
}
