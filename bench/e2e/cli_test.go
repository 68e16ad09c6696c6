package e2e

import (
	"encoding/json"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/manage"
)

func TestExitStatus(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	good := testbed.Path("docs/examples/m2ua.toml")
	edited := func(name string, edits ...string) string { return writeConfig(t, example(t, name, edits...)) }
	misspelt := edited("m2ua.toml", "interface_id", "interface_di")
	for _, tc := range []struct {
		args   []string
		status int
		says   string
	}{
		{[]string{"check", "-c", good}, 0, "ok:"},
		{[]string{"--help"}, 0, "decode"},
		{[]string{"decode", "--summary", testbed.Path("bench/captures/tdmoe-e1.pcap")}, 0, "frames: 182 good, 0 bad\n"},
		{[]string{"stats"}, 2, "Did you mean this?"},
		{[]string{"run"}, 2, `"config" not set`},
		{[]string{"status", "--jsno"}, 2, "unknown flag"},
		{[]string{"demo", "--duration", "-1s"}, 2, "above zero"},
		{[]string{"check", "-c", "absent.toml"}, 2, "absent.toml"},
		{[]string{"run", "-c", "absent.toml"}, 2, "absent.toml"},
		{[]string{"check", "-c", misspelt}, 2, misspelt + ":11: link.pstn-0.interface_di"},
		{[]string{"run", "-c", misspelt}, 2, "interface_id"},
		{[]string{"status"}, 1, "no gateway is running"},
		{[]string{"run", "-c", edited("tdmoe.toml", overTCP...)}, 1, "tdm0"},
		{[]string{"run", "-c", edited("iua.toml", "127.0.0.1", "192.0.2.1")}, 1, "must be on an interface of this machine"},
		{[]string{"run", "-c", edited("iua.toml", "pri.sock", "spangate.toml")}, 1, "a file that is not a socket has that name"},
		{[]string{"run", "-c", edited("iua.toml", "[span", "[dataplane]\ncpus = [1000]\n[span")}, 1, "cannot pin a worker to CPU 1000"},
	} {
		p := start(t, spangate(), append(tc.args, "--run-dir", scratch(t))...)
		status, said, other := p.wait(), &p.stderr, &p.stdout
		if tc.status == 0 {
			said, other = other, said
		}
		if status != tc.status || !strings.Contains(said.String(), tc.says) || other.String() != "" {
			t.Errorf("%v: exit status %d, want %d and only %q", tc.args, status, tc.status, tc.says)
		}
	}
}

func TestLogsAreJSONOffATerminal(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, looped(t))
	establish(t, activeASP(t, 1))
	table, err := exec.Command(spangate(), "status", "--run-dir", g.dir).Output()
	if must(t, err); !strings.Contains(strings.Join(strings.Fields(string(table)), " "), "pstn-0 up mtp2 lab") {
		t.Errorf("status printed:\n%s", table)
	}
	g.stop()
	g.says(`"link":"pstn-0"`)
	for line := range strings.Lines(g.stderr.String()) {
		var entry struct{ Level, Time, Message string }
		if err := json.Unmarshal([]byte(line), &entry); err != nil || entry.Level == "" || entry.Time == "" || entry.Message == "" {
			t.Errorf("%q is not a log entry: %v", line, err)
		}
	}
}

func TestDemoRunsAsAnybody(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	c := exec.Command(spangate(), "demo", "--duration", "1s")
	c.Dir, c.Env = "/proc", []string{"TMPDIR=/proc"} // no home, and nowhere to write
	if uids, _ := os.ReadFile("/proc/self/uid_map"); strings.Contains(string(uids), "4294967295") {
		c.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
	}
	p := startCommand(t, c)
	if status := p.wait(); status != 0 || p.stderr.String() != "" {
		t.Fatalf("exit status %d, or something on standard error", status)
	}
	for _, want := range []string{"mtp2 up", "lapd up", "line to ASP", "none lost"} {
		p.says(want)
	}
}

func TestDemoFailsWhenTrafficIsLost(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	dir := scratch(t)
	g := &gateway{process: start(t, spangate(), "demo", "--run-dir", dir), dir: dir}
	g.says("mtp2 up")
	s := g.until("traffic flows", func(s manage.Status) bool { return s.Links[0].TxPDUs > 0 && s.Links[1].TxPDUs > 0 })
	must(t, syscall.Kill(s.Processes.Dataplane, syscall.SIGSTOP))
	said := len(g.stdout.String())
	eventually(t, "the demo shows that nothing arrives", func() bool { return strings.Contains(g.stdout.String()[said:], "  0/s") })
	if status := g.stop(); status != 1 {
		t.Errorf("exit status %d, want 1", status)
	}
}
