//go:build dist

package dist

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/manage"
)

// tree is a clean Debian, which is made once and kept. No test writes to it.
func tree(t *testing.T) string {
	if os.Geteuid() != 0 || runtime.GOARCH != "amd64" {
		t.Fatal("these tests need root, on amd64")
	}
	cache, err := os.UserCacheDir()
	must(t, err)
	dir := filepath.Join(cache, "spangate-dist", "bookworm")
	if _, err := os.Stat(dir); err != nil {
		sh(t, "/", `mkdir -p %[1]s.new
			debootstrap --variant=minbase --include=systemd,dbus,udev,kmod,man-db,iproute2,rpm,bash-completion,zsh bookworm %[1]s.new $MIRROR
			mv %[1]s.new %[1]s`, dir)
	}
	return dir
}

// machine is a copy of the tree that runs in namespaces of its own, until the test ends.
type machine struct {
	t   *testing.T
	pid int
}

func startMachine(t *testing.T, init ...string) *machine {
	c := exec.Command(testbed.Path("bench/dist/testdata/boot"), append([]string{tree(t), t.TempDir(), share}, init...)...)
	var log bytes.Buffer
	c.Stdout, c.Stderr = &log, &log
	c.SysProcAttr = &syscall.SysProcAttr{UseCgroupFD: true, CgroupFD: cgroup(t), Pdeathsig: syscall.SIGKILL,
		Cloneflags: syscall.CLONE_NEWNS | syscall.CLONE_NEWPID | syscall.CLONE_NEWNET | syscall.CLONE_NEWUTS | syscall.CLONE_NEWIPC | syscall.CLONE_NEWCGROUP}
	must(t, c.Start())
	m := &machine{t, c.Process.Pid}
	t.Cleanup(func() {
		if t.Failed() && m.entered() {
			journal, _ := m.try("journalctl -n 60 -u spangate")
			t.Log(journal)
		}
		_ = c.Process.Kill() // and with it every process of its namespace
		if _ = c.Wait(); t.Failed() {
			t.Log(&log)
		}
	})
	eventually(t, "the machine started", m.entered)
	return m
}

// entered says that the first process has left the host's files, and so that a command which joins it cannot reach them.
func (m *machine) entered() bool {
	environment, _ := os.ReadFile(fmt.Sprintf("/proc/%d/environ", m.pid))
	return bytes.HasPrefix(environment, []byte("container=test\x00"))
}

// cgroup makes one for a machine's systemd, under the test's own in the unified hierarchy.
func cgroup(t *testing.T) int {
	own := sh(t, "/", `echo "$(findmnt -nft cgroup2 -o TARGET)$(sed -n 's/^0:://p' /proc/self/cgroup)"`)
	dir, err := os.MkdirTemp(own, "spangate-test-")
	must(t, err)
	f, err := os.Open(dir)
	must(t, err)
	t.Cleanup(func() {
		_ = f.Close()
		eventually(t, "the cgroup was empty", func() bool { return exec.Command("find", dir, "-depth", "-type", "d", "-delete").Run() == nil })
	})
	return int(f.Fd())
}

// boot starts a machine whose first process is systemd.
func boot(t *testing.T) *machine {
	m := startMachine(t, "/lib/systemd/systemd")
	m.until("systemctl is-active multi-user.target", "active")
	return m
}

func (m *machine) command(script string) *exec.Cmd {
	c := exec.Command("nsenter", "-t", fmt.Sprint(m.pid), "-m", "-p", "-n", "-u", "-i", "-C", "-r", "-w", "bash", "-ec", script)
	c.Env = []string{"PATH=/usr/sbin:/usr/bin", "LANG=C.UTF-8"}
	return c
}

func (m *machine) try(script string) (string, error) {
	out, err := m.command(script).CombinedOutput()
	return strings.TrimSpace(string(out)), err
}

func (m *machine) run(script string) string {
	m.t.Helper()
	return succeed(m.t, m.command(script))
}

func (m *machine) gives(script, want string) {
	m.t.Helper()
	if got, _ := m.try(script); got != want {
		m.t.Errorf("%s gave %q, not %q", script, got, want)
	}
}

func (m *machine) until(script, want string) {
	m.t.Helper()
	eventually(m.t, script+" gave "+want, func() bool { got, _ := m.try(script); return got == want })
}

func (m *machine) status() (s manage.Status) {
	m.t.Helper()
	must(m.t, json.Unmarshal([]byte(m.run("spangate status --json")), &s))
	return s
}

// carryTraffic puts two links into service, by AF_XDP and SCTP, and keeps MSUs passing. finish fails the test if one was lost.
func (m *machine) carryTraffic() (finish func()) {
	t := m.t
	softswitch(t)
	m.run(`ip link add tdm0 address 02:00:00:00:00:01 type veth peer tdm1 address 02:00:00:00:00:02
		ip link set tdm0 up; ip link set tdm1 up
		cp /mnt/asp/tdmoe.toml /etc/spangate/spangate.toml
		systemctl reload spangate`)
	c := m.command("exec /mnt/asp/softswitch")
	var out bytes.Buffer
	c.Stdout, c.Stderr = &out, &out
	input, err := c.StdinPipe()
	must(t, err)
	must(t, c.Start())
	go func() { <-t.Context().Done(); _ = input.Close() }()
	passing := func() {
		from := m.status().Links[1].RxPDUs
		eventually(t, "MSUs passed", func() bool { return m.status().Links[1].RxPDUs > from+20 })
	}
	passing()
	return func() {
		passing()
		_ = input.Close()
		if err := c.Wait(); err != nil {
			t.Errorf("the softswitch: %v", err)
		}
		t.Log(&out)
	}
}
