package supervisor

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/cmd/spangate/internal/lines"
)

const (
	// slowLimit is for an order that reads a configuration, and quickLimit for any other.
	slowLimit  = 60 * time.Second
	quickLimit = 10 * time.Second
	stopLimit  = 5 * time.Second
	nobody     = 65534
)

// process is a child, as the supervisor sees it. Orders to a nil one do nothing: it starts with what is then in force.
type process struct {
	channel
	role    role
	cmd     *exec.Cmd
	ended   chan struct{}
	killed  string // why the supervisor did, if it did
	started time.Time
	version string
}

// launch returns when the child has carried out its first order.
func launch(r role, program *os.File, order *message) (*process, error) {
	p, err := spawn(r, program)
	if err != nil {
		return nil, fmt.Errorf("starting the %s process: %w", r, err)
	}
	answer, err := p.ask(order, slowLimit)
	if err != nil {
		p.kill("it did not start")
		return nil, err
	}
	closeAll(answer.files)
	p.version = answer.Version
	return p, nil
}

func (p *process) order(m *message, limit time.Duration) error {
	if p == nil {
		return nil
	}
	_, err := p.ask(m, limit)
	return err
}

// ask kills a process that does not answer, since nothing is then known of its state.
func (p *process) ask(m *message, limit time.Duration) (answer *message, err error) {
	if err = p.conn.SetDeadline(time.Now().Add(limit)); err == nil {
		err = p.send(m)
	}
	if err == nil {
		answer, err = p.receive()
	}
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		p.kill(fmt.Sprintf("it did not answer %q within %v", m.Verb, limit))
	case err != nil:
		p.kill("")
	case answer.Error != "":
		closeAll(answer.files)
		return nil, errors.New(answer.Error)
	default:
		return answer, nil
	}
	return nil, fmt.Errorf("the %s process ended: %s", p.role, p.fate())
}

// memory is what the process has of its own, or 0 if that cannot be read.
func (p *process) memory() int {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/statm", p.cmd.Process.Pid))
	var size, resident, shared int
	_, _ = fmt.Sscan(string(text), &size, &resident, &shared)
	return (resident - shared) * os.Getpagesize()
}

// fate is for a process that has ended.
func (p *process) fate() string { return cmp.Or(p.killed, p.cmd.ProcessState.String()) }

func (p *process) kill(why string) {
	p.killed = cmp.Or(p.killed, why)
	_ = p.cmd.Process.Kill() // fails only if it has ended
	<-p.ended
	_ = p.conn.Close()
}

// stop asks the process to end, and kills it if it takes too long.
func (p *process) stop() error {
	_ = p.conn.Close()
	select {
	case <-p.ended:
	case <-time.After(stopLimit):
		p.kill(fmt.Sprint("it did not end within ", stopLimit))
	}
	if !p.cmd.ProcessState.Success() {
		return errors.New(p.fate())
	}
	return nil
}

func spawn(r role, program *os.File) (p *process, err error) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		// What this thread gives up its child inherits. It is never unlocked, and so ends with the goroutine.
		runtime.LockOSThread()
		if r == controlRole {
			p, err = execUnprivileged(program)
		} else if err = lines.Confine(); err == nil {
			p, err = execute(r, program, nil)
		}
	}()
	<-done
	return p, err
}

// execUnprivileged is for the control plane, as it parses what strangers send. It runs as nobody if we may
// change users and that user can run the binary, and otherwise as ourselves without capabilities.
func execUnprivileged(program *os.File) (*process, error) {
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return nil, fmt.Errorf("setting no_new_privs: %w", err)
	}
	if mayChangeUser() {
		if p, err := execute(controlRole, program, &syscall.Credential{Uid: nobody, Gid: nobody}); err == nil {
			return p, nil
		}
	}
	var none [2]unix.CapUserData
	if err := unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &none[0]); err != nil {
		return nil, fmt.Errorf("dropping capabilities: %w", err)
	}
	return execute(controlRole, program, nil)
}

// mayChangeUser reports whether a child of this thread can be another user with no capabilities, and still be killed.
func mayChangeUser() bool {
	if os.Geteuid() == 0 {
		return true
	}
	const needed = 1<<unix.CAP_SETUID | 1<<unix.CAP_SETGID | 1<<unix.CAP_KILL
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var sets [2]unix.CapUserData
	if unix.Capget(&header, &sets[0]) != nil || sets[0].Effective&needed != needed {
		return false
	}
	// Only root loses its capabilities by a change of user. Ambient ones go with the inheritable ones (capabilities(7)).
	sets[0].Inheritable, sets[1].Inheritable = 0, 0
	return unix.Capset(&header, &sets[0]) == nil
}

// execute runs an open binary, which is so the same even if the one on disk has been replaced.
func execute(r role, program *os.File, as *syscall.Credential) (*process, error) {
	own, childs, err := newChannel()
	if err != nil {
		return nil, err
	}
	defer func() { _ = childs.Close() }()
	p := &process{channel: own, role: r, ended: make(chan struct{}), started: time.Now(), cmd: &exec.Cmd{
		Path: fmt.Sprint("/proc/self/fd/", programFD), Args: []string{os.Args[0], childFlag + string(r)},
		Env: childEnvironment(), Stderr: os.Stderr, ExtraFiles: []*os.File{childs, program}, SysProcAttr: &syscall.SysProcAttr{Credential: as},
	}}
	if err := p.cmd.Start(); err != nil {
		if inner, is := errors.AsType[*fs.PathError](err); is {
			err = inner.Err
		}
		return nil, errors.Join(err, own.conn.Close())
	}
	go func() {
		_ = p.cmd.Wait() // the outcome is in ProcessState
		close(p.ended)
	}()
	return p, nil
}

// installedPath is where the binary was started from, through any symbolic link that an upgrade may move.
func installedPath() (string, error) {
	if path, err := exec.LookPath(os.Args[0]); err == nil {
		named, _ := os.Stat(path)
		if own, _ := os.Stat(ownProgram); os.SameFile(named, own) {
			return filepath.Abs(path)
		}
	}
	return os.Executable()
}

const ownProgram = "/proc/self/exe"
