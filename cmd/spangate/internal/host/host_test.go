package host

import (
	"fmt"
	"math"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/control/config"
)

func TestWhatAMachineLacksIsNamed(t *testing.T) {
	const (
		sctp  = `endpoint.e = {protocol = "m3ua", addresses = ["192.0.2.1"]`
		tdmoe = `span.s = {driver = "tdmoe", interface = "eth1", peer = "02:00:00:00:00:01"`
		raw   = 1 << unix.CAP_NET_RAW
		every = math.MaxUint64
	)
	for _, c := range []struct {
		text    string
		machine Machine
		want    string
	}{
		{sctp + "}", Machine{SCTP: true}, ""},
		{sctp + "}", Machine{Capabilities: raw}, "no_sctp true"},
		{sctp + "}", Machine{}, "missing_capability false"},
		{sctp + `, stack = "kernel"}`, Machine{Capabilities: every}, "no_sctp false"},
		{sctp + `, transport = "sctp-udp"}`, Machine{}, ""},
		{sctp + `, transport = "tcp", port = 905}`, Machine{}, "missing_capability false"},
		{tdmoe + "}", Machine{XDP: true, Capabilities: every}, ""},
		{tdmoe + "}", Machine{XDP: true}, "missing_capability false"},
		{tdmoe + "}", Machine{XDP: true, Capabilities: raw}, "missing_capability true"},
		{tdmoe + "}", Machine{Capabilities: every}, "no_af_xdp true"},
		{tdmoe + `, io = "af_xdp"}`, Machine{Capabilities: every}, "no_af_xdp false"},
		{`span.s = {driver = "dahdi", number = 1}`, Machine{}, "no_dahdi false"},
	} {
		cfg, err := config.Parse([]byte(c.text), "test.toml")
		if err != nil {
			t.Fatal(err)
		}
		var got string
		for _, f := range c.machine.Suits(cfg) {
			got += fmt.Sprint(f.Fault, " ", f.Warning)
		}
		if got != c.want {
			t.Errorf("%s on %+v: got %q, want %q", c.text, c.machine, got, c.want)
		}
	}
}
