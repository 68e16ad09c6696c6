package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
)

func (g *gateway) trace(args ...string) *process {
	p := start(g.t, spangate(), append([]string{"trace", "--run-dir", g.dir}, args...)...)
	p.says("tracing")
	return p
}

// ended stops a trace, and returns what it printed.
func ended(t *testing.T, p *process) string {
	t.Helper()
	if status := p.stop(); status != 0 {
		t.Fatalf("the trace exited with %d", status)
	}
	return p.stdout.String()
}

func TestATraceOfSS7Calls(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	const n = 20
	g := runGateway(t, example(t, "m3ua.toml"))
	file := filepath.Join(g.dir, "all.pcapng")
	all, link := g.trace(), g.trace("pstn")
	saved := g.trace("-w", file, "--service", "isup", "--count", fmt.Sprint(2*5*n))
	rotated := g.trace("-w", filepath.Join(g.dir, "part.pcapng"), "--file-size", "0.001", "--files", "2", "--service", "isup", "--count", fmt.Sprint(2*5*n))
	chosen := g.trace("mgc", "--pc", "0-0-1", "--service", "isup", "--json", "--count", fmt.Sprint(5*n))
	other := g.trace("--pc", "3")
	runISUPSwitch(t, 0, false, sameSLS)
	ss7Calls(t, filepath.Join(g.dir, "ss7.sock"), "itu", n)
	for _, p := range []*process{saved, rotated, chosen} {
		if status := p.wait(); status != 0 {
			t.Fatalf("%v exited with %d", p.cmd.Args, status)
		}
	}
	count := func(text, pattern string) int {
		return len(regexp.MustCompile(`(?m)^[\d:.]+ `+pattern).FindAllString(text, -1))
	}
	eventually(t, "the last call is shown", func() bool {
		return count(all.stdout.String(), `pstn-0 +out .*\bRLC\b`) == n && count(link.stdout.String(), `pstn-0 +out .*\bRLC\b`) == n
	})
	text := ended(t, all)
	for pattern, want := range map[string]int{`pstn-0 +in .*ISUP IAM`: n, `mgc +out .*ISUP IAM`: n, `mgc +in .*ISUP ANM`: n, `mgc +in .*ASPUP`: 1} {
		if got := count(text, pattern); got != want {
			t.Errorf("%d lines match %q, want %d", got, pattern, want)
		}
	}
	if folded := count(text, `pstn-0 +in .*(FISU|SI[NE]).*, \d+ more times`); folded == 0 || count(text, `.*FISU`) > 40*n {
		t.Errorf("%d lines stand for repeats, of %d about FISUs", folded, count(text, `.*FISU`))
	}
	if count(ended(t, link), "mgc") != 0 || ended(t, other) != "" || strings.Count(chosen.stdout.String(), `"name":"mgc"`) != 5*n {
		t.Errorf("the filters let through %q and %q", other.stdout.String(), chosen.stdout.String())
	}

	// No setting is changed.
	fields, _ := dissectFile(t, file, nil, "frame.interface_name", "frame.p2p_dir", "sctp.srcport", "isup.message_type")
	wantCounts(t, "the capture", fields, map[string]int{"pstn-0 1 1": n, "pstn-0 0 6": n, "mgc 2905 1": n})
	parts, err := filepath.Glob(filepath.Join(g.dir, "part-*.pcapng"))
	if must(t, err); len(parts) != 2 || strings.HasSuffix(parts[0], "00001.pcapng") {
		t.Fatalf("the files are %v", parts)
	}
	if _, packets := dissectFile(t, parts[0], nil, "isup.message_type"); packets == 0 {
		t.Errorf("%s is empty", parts[0])
	}
	g.command(2, "trace nonesuch")
	g.command(2, "trace --service nonesuch")
}

func TestATraceOfISDNCallsOutlastsARestart(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	const n = 5
	g := runGateway(t, example(t, "iua.toml"))
	text, piped := g.trace("--service", "q931"), g.trace("-w", "-")
	g.command(0, "restart control")
	text.says("was restarted")
	piped.says("was restarted")
	runISDNSwitch(t, aspConfig(t, 0, "127.0.0.1"))
	completes(t, start(t, testbed.Peer(t, "pri_peer"), "-t", "80", filepath.Join(g.dir, "pri.sock"), "connect", "cpe", "euro", "call", fmt.Sprint(n)), n)
	eventually(t, "each SETUP is shown on the line and toward the ASP", func() bool { return strings.Count(text.stdout.String(), "Q.931 SETUP ") == 2*n })
	eventually(t, "each is piped", func() bool {
		return strings.Count(piped.stdout.String(), "\x05\x04\x03\x80\x90")+strings.Count(piped.stdout.String(), "\x05\xa1\x04\x03\x80\x90") >= 2*n
	})
	file := filepath.Join(g.dir, "piped.pcapng")
	must(t, os.WriteFile(file, []byte(ended(t, piped)), 0o600))
	// A command from the user has C/R 0, and Wireshark reads Q.931 only if the header has the side right.
	fields, _ := dissectFile(t, file, []string{"-Y", "lapd"}, "lapd.direction", "q931.message_type")
	wantCounts(t, "the capture", fields, map[string]int{"0 0x05": n})
}

func TestASlowReaderLosesRecordsAndNotTraffic(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, example(t, "sua.toml"))
	runHLR(t, 0)
	s := dialMSC(t, 0, mtp3.ITU)
	g.until("both are active", allActive)
	slow := g.trace("-w", os.DevNull)
	must(t, slow.cmd.Process.Signal(syscall.SIGSTOP))
	own := sccp.Address{Routing: sccp.OnSSN, HasSSN: true, SSN: 8}
	for range 100 { // four records each, and together more than every buffer holds
		for range 200 {
			s.send(sccp.Message{Type: sccp.UDT, HasCalled: true, HasCalling: true, Called: title(t, "99901"), Calling: own, Data: make([]byte, 200)})
		}
		for range 200 {
			s.expect(sccp.UDT)
		}
	}
	must(t, slow.cmd.Process.Signal(syscall.SIGCONT))
	slow.says("records were lost")
}
