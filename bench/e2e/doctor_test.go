package e2e

import (
	"encoding/json"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/m2ua"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/control/xua"
)

// diagnosed waits until `spangate doctor` names a fault first, and checks that it says some things.
func (g *gateway) diagnosed(name string, fault manage.Fault, words ...string) {
	g.t.Helper()
	var last []byte
	defer func() {
		if g.t.Failed() {
			g.t.Logf("the doctor said %s", last)
		}
	}()
	var d manage.Diagnosis
	eventually(g.t, "the doctor finds "+string(fault), func() bool {
		last, _ = exec.Command(spangate(), append([]string{"doctor", "--json", "--run-dir", g.dir}, strings.Fields(name)...)...).Output()
		d = manage.Diagnosis{}
		return json.Unmarshal(last, &d) == nil && slices.ContainsFunc(d.Findings, func(f manage.Finding) bool { return f.Fault == fault })
	})
	f := d.Findings[slices.IndexFunc(d.Findings, func(f manage.Finding) bool { return f.Fault == fault })]
	for _, word := range words {
		if !strings.Contains(f.Saw+f.Cure, word) {
			g.t.Errorf("it does not say %q", word)
		}
	}
}

func TestTheDoctorReadsLibss7sLinkTest(t *testing.T) {
	for fault, c := range map[manage.Fault]struct {
		edits, options []string
		identity, says string
	}{
		"wrong_point_code":        {nil, nil, "itu 7 2", "adjacent = 7"},
		"wrong_slc":               {[]string{`protocol = "mtp2"`, "protocol = \"mtp2\"\nslc = 3"}, nil, "itu 1 2", "slc = 0"},
		"wrong_network_indicator": {nil, []string{"-n", "0"}, "itu 1 2", `indicator = "international"`},
		"wrong_variant":           {nil, nil, "ansi 1 2", `variant = "ansi"`},
	} {
		t.Run(string(fault), func(t *testing.T) {
			if t.Parallel(); !testbed.Isolate(t) {
				return
			}
			g := runGateway(t, example(t, "m3ua.toml", c.edits...))
			start(t, testbed.Peer(t, "ss7_peer"), slices.Concat(c.options, []string{"-t", "80", filepath.Join(g.dir, "ss7.sock"), "connect"}, strings.Fields(c.identity), []string{"answer"})...)
			g.diagnosed("pstn-0", fault, c.says)
			if said := g.command(1, "doctor pstn"); !strings.Contains(said, c.says) {
				t.Errorf("of the link set it said %q", said)
			}
		})
	}
}

func TestTheDoctorNamesWhatAnASPHasWrong(t *testing.T) {
	up := func(id uint32) []byte { return xua.Begin(nil, xua.ASPUp).Uint32(xua.TagASPIdentifier, id).End() }
	active := func(tag xua.Tag, value uint32) []byte {
		return xua.Begin(up(1), xua.ASPActive).Uint32(tag, value).End()
	}
	data := func(before []byte) []byte {
		return (&m2ua.Message{Type: m2ua.Data, Interface: 9, Data: make([]byte, 8)}).Append(before)
	}
	for name, c := range map[string]struct {
		file, from string
		sends      []byte
		fault      manage.Fault
		says       string
	}{
		"nothing":         {"m2ua", "", nil, "asp_absent", "127.0.0.1:2904 over tcp"},
		"address":         {"m2ua", "127.0.0.7", up(1), "unlisted_address", "127.0.0.7"},
		"M3UA for M2UA":   {"m2ua", "127.0.0.1", active(xua.TagRoutingContext, 1), "wrong_protocol", "M3UA or SUA"},
		"M2UA for M3UA":   {"m3ua", "127.0.0.1", data(xua.Begin(up(1), xua.ASPActive).End()), "wrong_protocol", "of M2UA"},
		"HTTP":            {"m3ua", "127.0.0.1", []byte("GET / HTTP/1.0\r\n\r\n"), "wrong_protocol", "not SIGTRAN"},
		"mode":            {"m2ua", "127.0.0.1", active(xua.TagTrafficMode, 2), "wrong_traffic_mode", `loadshare, and [as.softswitch] has mode = "override"`},
		"interface":       {"m2ua", "127.0.0.1", active(xua.TagInterfaceID, 9), "wrong_interface_id", "Identifier 9, and those of its links are 1"},
		"that of Data":    {"m2ua", "127.0.0.1", data(xua.Begin(up(1), xua.ASPActive).End()), "wrong_interface_id", "Identifier 9"},
		"routing context": {"m3ua", "127.0.0.1", active(xua.TagRoutingContext, 9), "wrong_routing_context", "Context 9, and those of its ASes are 1"},
		"identifier":      {"m2ua", "127.0.0.1", up(5), "wrong_asp_id", "Identifier 5"},
	} {
		t.Run(name, func(t *testing.T) {
			if t.Parallel(); !testbed.Isolate(t) {
				return
			}
			g := runGateway(t, example(t, c.file+".toml"))
			if c.from != "" {
				dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(c.from)}}
				if conn, err := dialer.Dial("tcp", map[string]string{"m2ua": "127.0.0.1:2904", "m3ua": "127.0.0.1:2905"}[c.file]); err == nil {
					defer func() { _ = conn.Close() }()
					_, _ = conn.Write(c.sends) // it may have been refused already
				}
			}
			g.diagnosed(map[string]string{"m2ua": "mgc-a", "m3ua": "mgc"}[c.file], c.fault, c.says)
			g.diagnosed("", c.fault, c.says)
		})
	}
}

func TestTheDoctorFindsNothingWrongWithAGatewayThatWorks(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, example(t, "m3ua.toml"))
	runISUPSwitch(t, 0, false, sameSLS)
	start(t, testbed.Peer(t, "ss7_peer"), "-t", "80", filepath.Join(g.dir, "ss7.sock"), "connect", "itu", "1", "2", "answer")
	g.until("the link is available", func(s manage.Status) bool { return s.LinkSets[0].State == manage.Available })
	if said := g.command(0, "doctor pstn-0"); !strings.Contains(said, "Nothing is wrong") {
		t.Errorf("it said %q", said)
	}
	g.command(0, "doctor")
	g.command(2, "doctor nonesuch")
}

func TestTheDoctorExaminesTheHost(t *testing.T) {
	needRoot(t, "dropping capabilities")
	if !testbed.Isolate(t) { // not beside other tests, as it keeps a CPU busy
		return
	}
	testbed.Veth(t, "tdm0", gatewayMAC, "tdm1", bankMAC)
	path := writeConfig(t, "[dataplane]\ncpus = [0]\n"+example(t, "tdmoe.toml", overTCP...))
	without := func(capabilities string, args ...string) *process {
		return start(t, testbed.Tool(t, "setpriv"), append([]string{"--bounding-set", capabilities, spangate()}, args...)...)
	}
	if p := without("-net_raw", "doctor", "-c", path); p.wait() != 1 || !strings.Contains(p.stdout.String(), "TDMoE needs CAP_NET_RAW") {
		t.Errorf("without CAP_NET_RAW it said %q", p.stdout.String())
	}
	g := &gateway{process: without("-bpf,-sys_admin", "run", "-c", path, "--run-dir", filepath.Dir(path)), dir: filepath.Dir(path)}
	g.says("gateway running")
	channelBank(t, "e1")
	g.diagnosed("", "no_af_xdp", "CAP_BPF")
	start(t, testbed.Tool(t, "taskset"), "-c", "0", "sha1sum", "/dev/zero")
	g.diagnosed("", "shared_cpu", "isolcpus=0")

	if _, err := os.Stat("/proc/net/sctp"); err != nil {
		kernel := writeConfig(t, example(t, "m3ua.toml", `transport = "tcp"`, `stack = "kernel"`))
		if said := g.command(1, "doctor -c "+kernel); !strings.Contains(said, "this kernel has no SCTP") {
			t.Errorf("it said %q", said)
		}
	}
}
