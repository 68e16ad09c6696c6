package supervisor

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/cmd/spangate/internal/lines"
	"github.com/spangate/spangate/cmd/spangate/internal/logging"
)

const (
	startLimit = 60 * time.Second
	stopLimit  = 5 * time.Second
	nobody     = 65534
)

// handoff is what a child reads from its standard input. That pipe then stays
// open, and its end tells the child to stop, however the supervisor has ended.
// The child's files are the port's, then for the control plane the management
// socket, each endpoint's sockets, and the tables of translations.
type handoff struct {
	Path    string
	Text    []byte
	Plan    lines.Plan
	Sockets []int // how many each endpoint has
	Level   logging.Level
}

// verdict is what a child writes to its standard output, once it is ready or has failed.
type verdict struct{ Error string }

// child is the recipe for a process.
type child struct {
	role    role
	handoff handoff
	files   []*os.File
}

type process struct {
	cmd      *exec.Cmd
	lifeline io.WriteCloser
	verdicts io.Reader
	ended    chan struct{}
}

// start returns when the child is ready.
func (c *child) start() (*process, error) {
	p, err := c.spawn()
	if err != nil {
		return nil, fmt.Errorf("starting the %s process: %w", c.role, err)
	}
	watchdog := time.AfterFunc(startLimit, func() { _ = p.cmd.Process.Kill() })
	defer watchdog.Stop()
	var v verdict
	if err = json.NewEncoder(p.lifeline).Encode(c.handoff); err == nil {
		err = json.NewDecoder(p.verdicts).Decode(&v)
	}
	go func() {
		_ = p.cmd.Wait() // the outcome is in ProcessState
		close(p.ended)
	}()
	switch {
	case err != nil:
		return nil, fmt.Errorf("the %s process ended as it started: %w", c.role, errors.Join(err, p.stop()))
	case v.Error != "":
		_ = p.stop()
		return nil, errors.New(v.Error)
	}
	return p, nil
}

// spawn starts the control plane without privilege, as it parses what strangers send: as nobody if we are root
// and that user can run the binary, and otherwise as ourselves without capabilities.
func (c *child) spawn() (*process, error) {
	if c.role != controlRole {
		return c.exec(nil)
	}
	type result struct {
		p   *process
		err error
	}
	done := make(chan result)
	go func() {
		// What this thread gives up its child inherits. It is never unlocked, and so ends with the goroutine.
		runtime.LockOSThread()
		p, err := c.execConfined()
		done <- result{p, err}
	}()
	r := <-done
	return r.p, r.err
}

func (c *child) execConfined() (*process, error) {
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return nil, fmt.Errorf("setting no_new_privs: %w", err)
	}
	if os.Geteuid() == 0 {
		if p, err := c.exec(&syscall.Credential{Uid: nobody, Gid: nobody}); err == nil {
			return p, nil
		}
	}
	var none [2]unix.CapUserData
	if err := unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &none[0]); err != nil {
		return nil, fmt.Errorf("dropping capabilities: %w", err)
	}
	return c.exec(nil)
}

// exec runs the binary that we run, even if the one on disk has been replaced.
func (c *child) exec(as *syscall.Credential) (p *process, err error) {
	p = &process{ended: make(chan struct{}), cmd: &exec.Cmd{
		Path: "/proc/self/exe", Args: []string{os.Args[0], childFlag + string(c.role)},
		Stderr: os.Stderr, ExtraFiles: c.files, SysProcAttr: &syscall.SysProcAttr{Credential: as},
	}}
	if p.lifeline, err = p.cmd.StdinPipe(); err != nil {
		return nil, err
	}
	if p.verdicts, err = p.cmd.StdoutPipe(); err != nil {
		return nil, err
	}
	return p, p.cmd.Start()
}

// stop asks the process to end, and kills it if it takes too long.
func (p *process) stop() error {
	_ = p.lifeline.Close() // closed already if the process has ended
	select {
	case <-p.ended:
	case <-time.After(stopLimit):
		_ = p.cmd.Process.Kill()
		<-p.ended
	}
	if !p.cmd.ProcessState.Success() {
		return errors.New(p.cmd.ProcessState.String())
	}
	return nil
}
