package e2e

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/manage"
)

// binaryVariable names the built gateway, so that the isolated children need not build it again.
const binaryVariable = "SPANGATE_BINARY"

// patience bounds every wait. It is generous, as only a test that fails spends it.
const patience = 90 * time.Second

func TestMain(m *testing.M) {
	if os.Getenv(binaryVariable) != "" {
		m.Run()
		return
	}
	dir, err := os.MkdirTemp("", "spangate-e2e-")
	if err == nil {
		defer func() { _ = os.RemoveAll(dir) }()
		err = build(dir)
	}
	if err != nil {
		panic(err)
	}
	m.Run()
}

func build(dir string) error {
	path := filepath.Join(dir, "spangate")
	c := exec.Command("go", "build", "-o", path, testbed.Path("cmd/spangate"))
	c.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := c.CombinedOutput(); err != nil {
		return fmt.Errorf("building the gateway: %w\n%s", err, out)
	}
	if err := os.Chmod(dir, 0o755); err != nil { // some tests run it as nobody
		return err
	}
	return os.Setenv(binaryVariable, path)
}

func spangate() string { return os.Getenv(binaryVariable) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// scratch is t.TempDir with a path short enough for a Unix socket.
func scratch(t *testing.T) string {
	dir, err := os.MkdirTemp("", "sg")
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

type output struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *output) Write(b []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(b)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// process is a program that runs beside a test, and no longer than it.
type process struct {
	t              *testing.T
	cmd            *exec.Cmd
	stdout, stderr output
	ended          chan struct{}
}

func start(t *testing.T, path string, args ...string) *process {
	t.Helper()
	return startCommand(t, exec.Command(path, args...))
}

func startCommand(t *testing.T, cmd *exec.Cmd) *process {
	t.Helper()
	p := &process{t: t, cmd: cmd, ended: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = &p.stdout, &p.stderr
	must(t, cmd.Start())
	go func() {
		_ = cmd.Wait()
		close(p.ended)
	}()
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		<-p.ended
		if t.Failed() {
			t.Logf("%s\n%s%s", strings.Join(cmd.Args, " "), &p.stdout, &p.stderr)
		}
	})
	return p
}

// wait returns the exit status, once the process and every child that shares its output have ended.
func (p *process) wait() int {
	p.t.Helper()
	select {
	case <-p.ended:
	case <-time.After(patience):
		p.t.Fatalf("%s did not end", p.cmd.Args[0])
	}
	return p.cmd.ProcessState.ExitCode()
}

func (p *process) stop() int {
	p.t.Helper()
	_ = p.cmd.Process.Signal(syscall.SIGTERM)
	return p.wait()
}

func (p *process) says(text string) {
	p.t.Helper()
	eventually(p.t, fmt.Sprintf("%s says %q", filepath.Base(p.cmd.Args[0]), text), func() bool {
		gone := false
		select {
		case <-p.ended:
			gone = true
		default:
		}
		said := strings.Contains(p.stdout.String()+p.stderr.String(), text)
		if gone && !said {
			p.t.Fatalf("%s ended without saying %q", p.cmd.Args[0], text)
		}
		return said
	})
}

// gateway is a running `spangate run`.
type gateway struct {
	*process
	dir string // of the configuration, and the run folder
}

// example returns a file of docs/examples, with each pair of edits made: old, new.
func example(t *testing.T, name string, edits ...string) string {
	t.Helper()
	raw, err := os.ReadFile(testbed.Path("docs/examples/" + name))
	must(t, err)
	text := string(raw)
	for ; len(edits) > 0; edits = edits[2:] {
		if !strings.Contains(text, edits[0]) {
			t.Fatalf("%s does not hold %q", name, edits[0])
		}
		text = strings.Replace(text, edits[0], edits[1], 1)
	}
	return text
}

func writeConfig(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(scratch(t), "spangate.toml")
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func runGateway(t *testing.T, config string) *gateway {
	t.Helper()
	return runGatewayFile(t, writeConfig(t, config))
}

func runGatewayFile(t *testing.T, path string) *gateway {
	t.Helper()
	dir := filepath.Dir(path)
	g := &gateway{process: start(t, spangate(), "run", "-c", path, "--run-dir", dir), dir: dir}
	g.says("gateway running")
	return g
}

func (g *gateway) status() (s manage.Status) {
	g.t.Helper()
	out, err := exec.Command(spangate(), "--run-dir", g.dir, "status", "--json").Output()
	must(g.t, err)
	must(g.t, json.Unmarshal(out, &s))
	return s
}

func (g *gateway) until(what string, holds func(manage.Status) bool) (s manage.Status) {
	g.t.Helper()
	eventually(g.t, what, func() bool {
		s = g.status()
		return holds(s)
	})
	return s
}

func (g *gateway) untilLink(state manage.State) manage.Link {
	g.t.Helper()
	return g.until("the link is "+string(state), func(s manage.Status) bool { return s.Links[0].State == state }).Links[0]
}

func runTool(t *testing.T, name string, args ...string) {
	t.Helper()
	if out, err := exec.Command(name, args...).CombinedOutput(); err != nil {
		t.Fatalf("%s %v: %v\n%s", name, args, err, out)
	}
}
