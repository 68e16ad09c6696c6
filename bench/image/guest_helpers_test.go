//go:build image

package image

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/manage"
)

// patience bounds every wait. It is generous, as only a test that fails spends it.
const patience = 5 * time.Minute

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func isolate(t *testing.T) bool {
	t.Parallel()
	return testbed.Isolate(t)
}

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func read(t *testing.T, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	must(t, err)
	return content
}

func write(t *testing.T, path, content string) {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(path), 0o755))
	must(t, os.WriteFile(path, []byte(content), 0o644))
}

func finish(t *testing.T, c *exec.Cmd) string {
	t.Helper()
	out, err := c.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %v\n%s", c.Args, err, out)
	}
	return string(out)
}

func tool(t *testing.T, name string, args ...string) string {
	t.Helper()
	return finish(t, exec.Command(testbed.Tool(t, name), args...))
}

func has(t *testing.T, text string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			t.Errorf("there is no %q in:\n%.3000s", want, text)
		}
	}
}

// process runs beside a test, and no longer than it.
type process struct {
	t     *testing.T
	cmd   *exec.Cmd
	input io.Writer
	ended chan struct{}

	mu   sync.Mutex
	said bytes.Buffer
	seen int
}

func start(t *testing.T, c *exec.Cmd) *process {
	t.Helper()
	p := &process{t: t, cmd: c, ended: make(chan struct{})}
	var err error
	p.input, err = c.StdinPipe()
	must(t, err)
	c.Stdout, c.Stderr, c.SysProcAttr, c.WaitDelay = p, p, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}, 5*time.Second
	must(t, c.Start())
	go func() {
		_ = c.Wait() // the outcome is in ProcessState
		close(p.ended)
	}()
	t.Cleanup(func() {
		if p.kill(); t.Failed() {
			text := p.String()
			t.Logf("%s said:\n%s", filepath.Base(c.Path), strings.ReplaceAll(text[max(len(text)-6000, 0):], "\x1b", "^"))
		}
	})
	return p
}

func (p *process) Write(b []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.said.Write(b)
}

func (p *process) String() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.said.String()
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill() // fails only if it has ended
	<-p.ended
}

// says waits for text that comes after the last that was waited for, and returns all up to there.
func (p *process) says(text string) (since string) {
	p.t.Helper()
	eventually(p.t, fmt.Sprintf("%s says %q", filepath.Base(p.cmd.Path), text), func() (found bool) {
		ended := false
		select {
		case <-p.ended:
			ended = true
		default:
		}
		if since, _, found = strings.Cut(p.String()[p.seen:], text); !found && ended {
			p.t.Fatalf("%s ended without saying %q", filepath.Base(p.cmd.Path), text)
		}
		return found
	})
	p.seen += len(since) + len(text)
	return since + text
}

func (p *process) types(text string) {
	p.t.Helper()
	_, err := io.WriteString(p.input, text)
	must(p.t, err)
}

// guest is a machine with a copy of the image. Its process is QEMU, whose input and output are the serial port.
type guest struct {
	*process
	t   *testing.T
	dir string
	// hardware has its disk and its first network card; network is the rest of the options of QEMU's own network.
	hardware []string
	network  string
}

const diskSize = 1 << 30

// Where the partitions begin, as sfdisk lists them.
const setupAt, slotAAt, slotBAt, slotSize = 1 << 20, 9 << 20, 69 << 20, 60 << 20

func newGuest(t *testing.T) *guest {
	dir, err := os.MkdirTemp("", "sg") // short, for sockets
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	g := &guest{t: t, dir: dir, hardware: []string{"-device", "virtio-blk-pci,drive=disk", "-device", "virtio-net-pci,netdev=user,romfile="}}
	tool(t, "cp", "--sparse=always", built("out/spangate.img"), g.path("disk"))
	tool(t, "ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", g.path("key"))
	return g
}

// readyGuest has a larger disk than the image, and the test's SSH key.
func readyGuest(t *testing.T) *guest {
	g := newGuest(t)
	must(t, os.Truncate(g.path("disk"), diskSize))
	g.place("authorized_keys", string(read(t, g.path("key.pub"))))
	return g
}

func (g *guest) path(name string) string { return filepath.Join(g.dir, name) }

// place puts a file on the setup partition.
func (g *guest) place(name, content string) {
	g.t.Helper()
	top, _, _ := strings.Cut(name, "/")
	write(g.t, g.path("setup/"+name), content)
	tool(g.t, "mcopy", "-s", "-o", "-i", fmt.Sprint(g.path("disk"), "@@", setupAt), g.path("setup/"+top), "::")
}

func (g *guest) powerOn() {
	g.process = start(g.t, exec.Command(testbed.Tool(g.t, "qemu-system-x86_64"), slices.Concat([]string{
		"-accel", "tcg", "-cpu", "qemu64", "-smp", "2", "-m", "512", "-nodefaults", "-display", "none", "-device", "VGA", "-device", "virtio-rng-pci",
		"-serial", "stdio", "-monitor", "unix:" + g.path("monitor") + ",server=on,wait=off", "-drive", "id=disk,if=none,format=raw,file=" + g.path("disk"),
		"-netdev", "user,id=user,restrict=on,ipv6=off,hostfwd=tcp:127.0.0.1:2222-:22" + g.network}, g.hardware)...))
}

// up waits until the console shows that the gateway runs, and SSH answers.
func (g *guest) up() {
	g.t.Helper()
	began := time.Now()
	g.says("gateway   running")
	g.t.Logf("the gateway runs after %.0f s", time.Since(began).Seconds())
	g.reachable()
}

func (g *guest) reachable() {
	g.t.Helper()
	_ = exec.Command("ssh", "-F", "/dev/null", "-S", g.path("ssh"), "-O", "exit", "guest").Run() // that of the last boot, if any
	eventually(g.t, "SSH answers", func() bool { return g.command("true").Run() == nil })
	g.t.Cleanup(func() { _ = exec.Command("ssh", "-F", "/dev/null", "-S", g.path("ssh"), "-O", "exit", "guest").Run() })
}

func (g *guest) boot() {
	g.t.Helper()
	g.powerOn()
	g.up()
}

func (g *guest) reboot() {
	g.t.Helper()
	_ = g.command("reboot").Run() // it may be cut off
	g.says("spangate: starting slot")
	g.up()
}

// command fails if the host key has changed. Commands share a connection, as a handshake is slow under emulation.
func (g *guest) command(script string, options ...string) *exec.Cmd {
	c := exec.CommandContext(patient(g.t), "ssh", slices.Concat(options, []string{"-F", "/dev/null", "-p", "2222", "-o", "IdentityFile=" + g.path("key"),
		"-o", "IdentitiesOnly=yes", "-o", "BatchMode=yes", "-o", "LogLevel=error", "-o", "ConnectTimeout=20", "-o", "StrictHostKeyChecking=accept-new",
		"-o", "UserKnownHostsFile=" + g.path("hosts"), "-o", "ControlMaster=auto", "-o", "ControlPersist=300", "-o", "ControlPath=" + g.path("ssh"),
		"-o", "KexAlgorithms=curve25519-sha256", "root@127.0.0.1", script})...)
	c.WaitDelay = time.Second
	return c
}

func (g *guest) sh(script string) string {
	g.t.Helper()
	return strings.TrimSpace(finish(g.t, g.command("set -e; "+script)))
}

// refuses runs a command that must fail, and say why.
func (g *guest) refuses(script, why string) {
	g.t.Helper()
	if out, err := g.command(script).CombinedOutput(); err == nil || !strings.Contains(string(out), why) {
		g.t.Errorf("%s: got %v and %q; want a failure with %q", script, err, out, why)
	}
}

// state is what `appliance status --json` prints, in part.
type state struct {
	Hostname, Version, Slot, Upgrade, CPUs, Watchdog string
	Detail                                           string `json:"upgrade_detail"`
	HostKey                                          string `json:"host_key"`
	DataKept                                         bool   `json:"data_kept"`
	Isolated, Running                                bool
	Problems                                         []string
}

func (g *guest) state() (s state) {
	g.t.Helper()
	must(g.t, json.Unmarshal([]byte(g.sh("spangate appliance status --json")), &s))
	return s
}

func (g *guest) status() (s manage.Status) {
	g.t.Helper()
	must(g.t, json.Unmarshal([]byte(g.sh("spangate status --json")), &s))
	return s
}

// awaitWrite waits until the disk has a text at an offset.
func (g *guest) awaitWrite(offset int64, text string) {
	g.t.Helper()
	disk, err := os.Open(g.path("disk"))
	must(g.t, err)
	defer func() { _ = disk.Close() }()
	found := make([]byte, len(text))
	eventually(g.t, "the disk has "+text, func() bool {
		_, err := disk.ReadAt(found, offset)
		return err == nil && string(found) == text
	})
}

// monitor gives QEMU a command, and waits until it is done.
func (g *guest) monitor(command string) {
	g.t.Helper()
	conn, err := net.Dial("unix", g.path("monitor"))
	must(g.t, err)
	defer func() { _ = conn.Close() }()
	must(g.t, conn.SetDeadline(time.Now().Add(patience)))
	_, err = fmt.Fprintln(conn, command)
	for said, piece := "", make([]byte, 4096); err == nil && strings.Count(said, "(qemu)") < 2; {
		var n int
		n, err = conn.Read(piece)
		said += string(piece[:n])
	}
	must(g.t, err)
}
