//go:build lab

package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spangate/spangate/bench/internal/testbed"
)

// The guest's interface, and the tap on the host.
const guestMAC, tapMAC = "02:00:00:00:00:01", "02:00:00:00:00:02"

// tdmoeFormats has two spans of each format, an E1 and a T1: the gateway's keys, and DAHDI's address.
var tdmoeFormats = map[string][2]struct{ keys, address string }{
	"eth": {
		{"io = 'af_packet'\nsubaddress = 300", "eth0/" + tapMAC + "/300"},
		{"io = 'af_packet'\nvlan = 7\nclock = 'line'", "v7/" + tapMAC + "/0"},
	},
	"ethmf": {
		{"io = 'af_xdp'", "eth0/" + tapMAC + "/0"},
		{"io = 'af_xdp'\nsubaddress = 1", "eth0/" + tapMAC + "/1"},
	},
}

// The gateway runs on the host, and libpri calls it from the guest through DAHDI's TDMoE.
func TestTDMoEAgainstDAHDI(t *testing.T) {
	if os.Getenv("LAB_HOST") == "" {
		t.Skip("bench/lab runs this test")
	}
	needRoot(t, "a tap")
	for format, spans := range tdmoeFormats {
		t.Run(format, func(t *testing.T) {
			if !testbed.Isolate(t) {
				return
			}
			runTool(t, testbed.Tool(t, "ip"), "tuntap", "add", "tap0", "mode", "tap")
			runTool(t, "ip", "link", "set", "tap0", "address", tapMAC, "up")
			config := "[endpoint.e]\nprotocol = 'iua'\ntransport = 'tcp'\naddresses = ['127.0.0.1']\n" +
				"[asp.a]\nendpoint = 'e'\naddresses = ['127.0.0.1']\n[as.a]\nasps = ['a']\nlinks = ['e1', 't1']\n"
			for i, line := range []string{"e1", "t1"} {
				config += fmt.Sprintf("[span.%s]\ndriver = 'tdmoe'\nline = '%[1]s'\ninterface = 'tap0'\npeer = '%s'\nformat = '%s'\n%s\n"+
					"[link.%[1]s]\nspan = '%[1]s'\nprotocol = 'lapd'\ninterface_id = %[5]d\n", line, guestMAC, format, spans[i].keys, i+1)
			}
			g := runGateway(t, config)
			runISDNSwitch(t, aspConfig(t, 0, "127.0.0.1"))

			self, err := os.Executable()
			must(t, err)
			script := filepath.Join(scratch(t), "script")
			must(t, os.WriteFile(script, fmt.Appendf(nil, "#!/bin/sh\nCI=true LAB_GUEST=%s %s=unused exec %s -test.v -test.run TDMoEFarEnd\n",
				format, binaryVariable, self), 0o700))
			vm := exec.Command(testbed.Path("bench/lab/vm"), "run", "--tap", "tap0", script)
			vm.Env = append(os.Environ(), "LAB_TIMEOUT=300")
			if out, err := vm.CombinedOutput(); err != nil || !strings.Contains(string(out), "--- PASS") {
				t.Errorf("in the guest: %v\n%s", err, out)
			}
			status := g.status()
			for i, span := range status.Spans {
				if link := status.Links[i]; span.DamagedFrames != 0 || link.RxPDUs < 2*fewCalls || link.TxPDUs < 3*fewCalls {
					t.Errorf("after the calls the span is %+v, and its link %+v", span, link)
				}
			}
			t.Logf("%+v", status.Spans)
		})
	}
}

func TestTDMoEFarEnd(t *testing.T) {
	format := os.Getenv("LAB_GUEST")
	spans, known := tdmoeFormats[format]
	if !known {
		t.Skip("TestTDMoEAgainstDAHDI runs this test in its guest")
	}
	runTool(t, "modprobe", "-a", "8021q", "dahdi_dynamic_"+format)
	runTool(t, "ip", "link", "add", "link", "eth0", "name", "v7", "up", "type", "vlan", "id", "7")
	e1, t1 := createSpan(t, format, spans[0].address, 31, 1), createSpan(t, format, spans[1].address, 24, 0)
	channels := []*os.File{e1.open(t, 16, 64), t1.open(t, 24, 64)}
	for _, channel := range channels {
		isdnCallsThrough(t, channel)
	}
}
