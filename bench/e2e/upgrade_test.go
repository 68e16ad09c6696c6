package e2e

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/m2ua"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
	"github.com/spangate/spangate/control/sua"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
)

// installed runs a gateway from a copy of the binary, which replace puts another in the place of, as a package manager does.
func installed(t *testing.T, config string) (g *gateway, replace func(content []byte)) {
	path := writeConfig(t, config)
	dir := filepath.Dir(path)
	program := filepath.Join(dir, "spangate")
	replace = func(content []byte) {
		must(t, os.WriteFile(program+".new", content, 0o755))
		must(t, os.Rename(program+".new", program))
	}
	replace(builtBinary(t))
	g = &gateway{process: start(t, program, "run", "-c", path, "--run-dir", dir), dir: dir}
	g.says("gateway running")
	return g, replace
}

func builtBinary(t *testing.T) []byte {
	content, err := os.ReadFile(spangate())
	must(t, err)
	return content
}

func TestAnUpgradeRunsTheBinaryOnDiskOrLeavesTheOldOne(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g, replace := installed(t, looped(t))
	a := activeASP(t, 1)
	establish(t, a)
	before := g.status()
	failing, err := os.ReadFile(testbed.Tool(t, "false"))
	must(t, err)
	// The version is in the low half of the shared memory's signature, after which comes "spgt".
	signature := regexp.MustCompile(`(?s).\x00\x00\x00tgps`)
	for cause, content := range map[string][]byte{
		"exec format error":         []byte("not a program"),
		"exit status 1":             failing,
		"shared memory has version": signature.ReplaceAllLiteral(builtBinary(t), []byte("\x7f\x00\x00\x00tgps")),
	} {
		replace(content)
		if said := g.command(1, "restart control"); !strings.Contains(said, cause) {
			t.Errorf("the command said %q, want %q", said, cause)
		}
	}
	if now := g.status().Processes; now != before.Processes {
		t.Fatalf("the processes went from %+v to %+v", before.Processes, now)
	}

	replace(builtBinary(t))
	g.command(0, "restart control")
	after := g.status()
	must(t, syscall.Kill(after.Processes.Control, 0))
	sendNumbered(t, a, 1)
	next(t, a, m2ua.Data)
	if after.ASPs[0].Remote != before.ASPs[0].Remote || after.Processes.Dataplane != before.Processes.Dataplane {
		t.Errorf("the status went from %+v to %+v", before, after)
	}

	// After a crash it is still that binary that runs.
	replace(failing)
	must(t, syscall.Kill(after.Processes.Control, syscall.SIGKILL))
	g.until("the crash is reported", func(s manage.Status) bool { return s.Processes.ControlRestarts == 1 })
}

// The ASP has registered, and has a connection open to an M3UA peer.
func TestRegistrationsAndConnectionsOutliveAnUpgradeAndAReload(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, example(t, "sua.toml", "[asp.hlr]", "[asp.hlr]\nregister_titles = [\"44\"]"))
	hlr, err := sua.Dial(patient(t), aspConfig(t, 0, "127.0.0.1"))
	must(t, err)
	t.Cleanup(func() { _ = hlr.Close() })
	context, err := hlr.Register(patient(t), sua.Registration{Destinations: []sccp.Address{title(t, "4470")}})
	must(t, err)
	must(t, hlr.Activate(patient(t)))
	hears := func(want sua.Type) (m sua.Message) {
		for m.Type != want {
			m, err = hlr.Receive(patient(t))
			must(t, err)
		}
		return m
	}
	s := dialMSC(t, 0, mtp3.ITU)
	s.send(sccp.Message{Type: sccp.CR, Class: 2, Source: 42, HasCalled: true, Called: title(t, "447012")})
	request := hears(sua.CORE).SCCP
	must(t, hlr.Send(patient(t), sua.Message{Context: context, HasContext: true, SCCP: sccp.Message{Type: sccp.CC, Class: 2, Source: 7, Destination: request.Source}}))
	far := s.expect(sccp.CC).Source

	for _, line := range []string{"restart control", "gtt add prefix=5 to.dpc=1", "restart control"} {
		g.command(0, line)
		s.send(sccp.Message{Type: sccp.DT1, Destination: far, Data: []byte(line)})
		if m := hears(sua.CODT); m.Context != context || m.SCCP.Destination != 7 || string(m.SCCP.Data) != line {
			t.Fatalf("after %q the ASP got %+v", line, m)
		}
	}
	g.command(0, "asp set hlr register_titles=45 --force")
	s.expect(sccp.RLSD)
}

func TestTheWatchdogKillsAProcessThatHangs(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, example(t, "m2ua.toml"))
	was := g.status().Processes
	must(t, errors.Join(syscall.Kill(was.Control, syscall.SIGSTOP), syscall.Kill(was.Dataplane, syscall.SIGSTOP)))
	eventually(t, "both are killed", func() bool { return strings.Count(g.stderr.String(), "the watchdog killed it") == 2 })
	g.until("both are replaced", func(s manage.Status) bool {
		p := s.Processes
		return p.Control != was.Control && p.Dataplane != was.Dataplane && p.ControlRestarts == 1 && p.DataplaneRestarts == 1 && strings.Contains(p.LastFault, "hung")
	})
}

func TestRepeatedCrashesBackOff(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, example(t, "m2ua.toml"))
	for crashes := 1; !strings.Contains(g.stderr.String(), `"pause":"400ms"`); crashes++ {
		must(t, syscall.Kill(g.status().Processes.Control, syscall.SIGKILL))
		if g.until("it is reported", func(s manage.Status) bool { return s.Processes.ControlRestarts == crashes }); crashes == 20 {
			t.Fatal("the pause does not grow")
		}
	}
}

func TestSIGTERMTakesLinksOutOfServiceFirst(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, looped(t))
	a := activeASP(t, 1)
	establish(t, a)
	if status := g.stop(); status != 0 {
		t.Errorf("the exit status is %d", status)
	}
	next(t, a, m2ua.ReleaseIndication)
}

func TestAChangeThatCannotBeAppliedLeavesAllAsItWas(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, looped(t))
	a := activeASP(t, 1)
	establish(t, a)
	taken, err := net.Listen("tcp", "127.0.0.1:2999")
	must(t, err)
	defer func() { _ = taken.Close() }()
	file := func() string {
		text, err := os.ReadFile(filepath.Join(g.dir, "spangate.toml"))
		must(t, err)
		return string(text)
	}
	text, before := file(), g.status()
	for line, cause := range map[string]string{
		"endpoint add x protocol=m2ua transport=tcp addresses=127.0.0.1 port=2999": "address already in use",
		"span add x driver=socket path=no/such/folder/x.sock":                      "span x",
	} {
		if said := g.command(1, line); !strings.Contains(said, cause) {
			t.Errorf("%q said %q", line, said)
		}
	}
	sendNumbered(t, a, 1)
	next(t, a, m2ua.Data)
	if s := g.status(); file() != text || len(s.Spans) != len(before.Spans) || s.Links[0].Failures != 0 || s.Processes != before.Processes {
		t.Errorf("the status is %+v", s)
	}
}

func TestAnAssociationWithoutASPUpIsEnded(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, example(t, "m2ua.toml", `protocol = "m2ua"`, "protocol = \"m2ua\"\nt_up = \"100ms\""))
	idle, err := net.Dial("tcp", "127.0.0.1:2904")
	if err == nil {
		defer func() { _ = idle.Close() }()
	}
	g.says("no ASP Up within t_up")
}

// OpenSSL makes the keys, and is the peer.
func TestMutualTLS(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	path := writeConfig(t, looped(t, `protocol = "m2ua"`, `protocol = "m2ua"`+"\ntls = {certificate = \"own.crt\", key = \"own.key\", ca = \"asp.crt\"}"))
	in := func(name string) string { return filepath.Join(filepath.Dir(path), name) }
	openssl := testbed.Tool(t, "openssl")
	for _, name := range []string{"own", "asp", "stranger"} {
		runTool(t, openssl, "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN="+name, "-addext", "subjectAltName=IP:127.0.0.1",
			"-keyout", in(name+".key"), "-out", in(name+".crt"))
	}
	g := runGatewayFile(t, path)
	sayUp := func(name string) *process {
		cmd := exec.Command(openssl, "s_client", "-quiet", "-verify_return_error", "-connect", "127.0.0.1:2904", "-CAfile", in("own.crt"), "-cert", in(name+".crt"), "-key", in(name+".key"))
		cmd.Stdin = bytes.NewReader(xua.Begin(nil, xua.ASPUp).Uint32(xua.TagASPIdentifier, 1).End())
		return startCommand(t, cmd)
	}
	sayUp("stranger")
	g.says("the TLS handshake failed")
	sayUp("asp").says(string(xua.Begin(nil, xua.ASPUpAck).End()))

	own, err := tls.LoadX509KeyPair(in("asp.crt"), in("asp.key"))
	must(t, err)
	trusted, err := os.ReadFile(in("own.crt"))
	must(t, err)
	cfg := aspConfig(t, 0, "127.0.0.1")
	cfg.Gateways[0].TLS = &tls.Config{Certificates: []tls.Certificate{own}, RootCAs: x509.NewCertPool()}
	cfg.Gateways[0].TLS.RootCAs.AppendCertsFromPEM(trusted)
	a, err := m2ua.Dial(patient(t), cfg)
	must(t, err)
	t.Cleanup(func() { _ = a.Close() })
	must(t, a.Activate(patient(t)))
	establish(t, a)
	was := g.status().ASPs[0].Remote
	g.command(0, "restart control")
	g.until("the ASP has dialled again", func(s manage.Status) bool { return s.ASPs[0].State == manage.Active && s.ASPs[0].Remote != was })
	sendNumbered(t, a, 1)
	next(t, a, m2ua.Data)
}

// callsThroughChanges has libss7 make calls while the control plane is replaced and reconfigured, over and over.
func callsThroughChanges(t *testing.T, g *gateway, n int) {
	before := g.status()
	peer := start(t, testbed.Peer(t, "ss7_peer"), "-t", "80", "-r", "50", filepath.Join(g.dir, "ss7.sock"), "connect", "itu", "1", "2", "call", strconv.Itoa(n))
	g.until("the calls have begun", func(s manage.Status) bool { return s.Links[0].RxPDUs > 6 })
	for i := 0; i == 0 || !strings.Contains(peer.stdout.String(), "calls completed") && i < 50; i++ {
		g.command(0, "restart control")
		g.command(0, fmt.Sprintf("span add spare-%d driver=sim", i))
	}
	if completes(t, peer, n); g.status().ASPs[0].Remote != before.ASPs[0].Remote || strings.Count(g.stderr.String(), "ASP active") != 1 {
		t.Error("the ASP lost its association")
	}
}

func TestLibss7AndUsrsctpNoticeNoUpgrade(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	theirs := usrsctpAddress(t, transport.SCTP)
	g := runGateway(t, example(t, "m3ua.toml", `transport = "tcp"`, "", "core\"\naddresses = [", "core\"\naddresses = [\""+theirs+"\", "))
	runISUPSwitch(t, behindBridge(t, usrsctpBridge(t, nil, "connect", theirs, "127.0.0.1", "2905"), m3ua.PPID), false, sameSLS)
	callsThroughChanges(t, g, 100)
}
