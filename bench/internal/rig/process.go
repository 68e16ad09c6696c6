package rig

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/control/manage"
)

// Loopback is where everything that a scenario starts listens.
var Loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})

// FreePort returns a port of [Loopback] that was free for both TCP and UDP a moment ago.
func FreePort() (port uint16, err error) {
	for range 10 {
		var tcp *net.TCPListener
		if tcp, err = net.ListenTCP("tcp", &net.TCPAddr{IP: Loopback.AsSlice()}); err != nil {
			break
		}
		at := netip.MustParseAddrPort(tcp.Addr().String())
		var udp *net.UDPConn
		udp, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(at))
		if _ = tcp.Close(); err == nil {
			return at.Port(), udp.Close()
		}
	}
	return 0, fmt.Errorf("finding a free port on loopback: %w", err)
}

// Process is a program that runs beside a scenario.
type Process struct {
	cmd   *exec.Cmd
	log   string
	ended chan struct{}
}

// Start runs a program, with its output in a file of a folder. It is killed if the calling thread ends first.
func Start(cmd *exec.Cmd, dir string) (*Process, error) {
	log, err := os.CreateTemp(dir, "log")
	if err != nil {
		return nil, err
	}
	defer func() { _ = log.Close() }()
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = log, log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &Process{cmd: cmd, log: log.Name(), ended: make(chan struct{})}
	go func() {
		_ = cmd.Wait() // the outcome is in ProcessState
		close(p.ended)
	}()
	return p, nil
}

// PID is its id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Said is the end of its output.
func (p *Process) Said() string {
	text, _ := os.ReadFile(p.log)
	return strings.TrimSpace(string(text[max(len(text)-1500, 0):]))
}

// Await returns when something holds that the process is to bring about.
func (p *Process) Await(ctx context.Context, holds func() bool) error {
	for patience := time.After(2 * time.Minute); !holds(); {
		select {
		case <-p.ended:
			return fmt.Errorf("%s ended with %v: %s", p.cmd.Path, p.cmd.ProcessState, p.Said())
		case <-patience:
			return fmt.Errorf("%s did not get ready: %s", p.cmd.Path, p.Said())
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(10 * time.Millisecond):
		}
	}
	return nil
}

// AwaitWord returns when it has printed a word.
func (p *Process) AwaitWord(ctx context.Context, word string) error {
	return p.Await(ctx, func() bool { return strings.Contains(p.Said(), word) })
}

// Stop asks it to end, and kills it if it does not.
func (p *Process) Stop() {
	_ = p.cmd.Process.Signal(syscall.SIGTERM) // fails only if it has ended
	select {
	case <-p.ended:
	case <-time.After(20 * time.Second):
		_ = p.cmd.Process.Kill()
		<-p.ended
	}
}

// Gateway is a running spangate.
type Gateway struct {
	*Process
	*manage.Client
	Processes  manage.Processes // as they were at the start
	ConfigPath string
}

// Launch runs a built gateway with a configuration, in a folder that is its run folder too, and returns when it answers.
func Launch(ctx context.Context, binary, dir, config string) (g *Gateway, err error) {
	g = &Gateway{Client: manage.NewClient(dir), ConfigPath: filepath.Join(dir, "spangate.toml")}
	if err := os.WriteFile(g.ConfigPath, []byte(config), 0o600); err != nil {
		return nil, err
	}
	if g.Process, err = Start(exec.Command(binary, "run", "-c", g.ConfigPath, "--run-dir", dir, "--log-level", "warn"), dir); err != nil {
		return nil, err
	}
	if err := g.Await(ctx, func() bool {
		status, err := g.Status(ctx)
		g.Processes = status.Processes
		return err == nil && g.Processes.Control != 0 && g.Processes.Dataplane != 0
	}); err != nil {
		g.Stop()
		return nil, err
	}
	return g, nil
}

// CPU is the time of all threads of a process, user and system.
func CPU(pid int) (time.Duration, error) {
	const processClock = 2 // as clock_getcpuclockid(3) builds it
	var t unix.Timespec
	if err := unix.ClockGettime(int32(^pid<<3|processClock), &t); err != nil {
		return 0, fmt.Errorf("process %d has ended: %w", pid, err)
	}
	return time.Duration(t.Nano()), nil
}

// Memory is a field of a process's status, such as VmRSS, in bytes.
func Memory(pid int, field string) (bytes int, err error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(status), field+":")
	if _, err := fmt.Sscan(rest, &bytes); err != nil {
		return 0, fmt.Errorf("reading %s of process %d: %w", field, pid, err)
	}
	return bytes << 10, nil
}

func allowedCPUs() (set unix.CPUSet, last int, err error) {
	if err := unix.SchedGetaffinity(0, &set); err != nil {
		return set, 0, fmt.Errorf("reading the CPU affinity: %w", err)
	}
	for last = 1023; !set.IsSet(last); {
		last--
	}
	return set, last, nil
}

func leaveLastCPU() error {
	set, last, err := allowedCPUs()
	if err != nil || set.Count() < 2 {
		return err
	}
	set.Clear(last)
	return unix.SchedSetaffinity(0, &set)
}

// Pin binds the calling thread, and so the programs that it starts, to a CPU. Below zero means the last one allowed.
func Pin(cpu int) error {
	set, last, err := allowedCPUs()
	if cpu < 0 {
		cpu = last
	}
	set.Zero()
	set.Set(cpu)
	if err = errors.Join(err, unix.SchedSetaffinity(0, &set)); err != nil {
		return fmt.Errorf("pinning to CPU %d: %w", cpu, err)
	}
	return nil
}
