//go:build lab

package e2e

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/google/gopacket/layers"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/asp"
)

func TestCallsOverKernelSCTP(t *testing.T) {
	if os.Getenv("LAB_GUEST") == "" {
		t.Skip("bench/lab runs this test in its guest")
	}
	const n = 20
	kernel := []string{`transport = "tcp"`, `stack = "kernel"`, `addresses = ["127.0.0.1"]`, `addresses = ["127.0.0.1", "127.0.0.3"]`}
	cfg := aspConfig(t, 0, "127.0.0.1")
	cfg.Gateways[0].Transport = asp.SCTP
	frames := sniff(t)

	g := runGateway(t, example(t, "m2ua.toml", kernel...))
	runSS7Switch(t, cfg, false)
	ss7Calls(t, filepath.Join(g.dir, "ss7.sock"), "itu", n)
	g = runGateway(t, example(t, "iua.toml", kernel...))
	runISDNSwitch(t, cfg)
	completes(t, start(t, testbed.Peer(t, "pri_peer"), "-t", "80", filepath.Join(g.dir, "pri.sock"), "connect", "cpe", "euro", "call", strconv.Itoa(n)), n)

	// tshark knows each layer only by a PPID in the right byte order.
	streams := map[string]int{}
	for fields, packets := range dissect(t, layers.LinkTypeEthernet, frames(), []string{"-E", "occurrence=f", "-o", "iua.use_gsm_sapi_values:FALSE"},
		"sctp.srcport", "sctp.data_payload_proto_id", "sctp.data_sid", "m2ua.message_class", "iua.message_class") {
		if strings.HasPrefix(fields, "2904 ") || strings.HasPrefix(fields, "9900 ") {
			streams[fields] = packets
		}
	}
	for _, want := range []string{"2904 2 0x0000 3", "2904 2 0x0001 6", "9900 1 0x0000 3", "9900 1 0x0001 5"} {
		if streams[want] == 0 {
			t.Errorf("no packet has port, PPID, stream and class %q: %v", want, streams)
		}
	}
}

func TestAnUpgradeOnKernelSCTP(t *testing.T) {
	if os.Getenv("LAB_GUEST") == "" {
		t.Skip("bench/lab runs this test in its guest")
	}
	cfg := aspConfig(t, 0, "127.0.0.1")
	cfg.Gateways[0].Transport = asp.SCTP
	g := runGateway(t, example(t, "m2ua.toml", `transport = "tcp"`, `stack = "kernel"`))
	runSS7Switch(t, cfg, false)
	callsThroughChanges(t, g, 100)
}
