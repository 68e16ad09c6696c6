package supervisor

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"math"
	"net"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/cmd/spangate/internal/lines"
	"github.com/spangate/spangate/cmd/spangate/internal/logging"
	"github.com/spangate/spangate/cmd/spangate/internal/version"
	"github.com/spangate/spangate/control"
	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/dataplane/port"
)

// role is which plane a child is.
type role string

const (
	dataplaneRole role = "dataplane"
	controlRole   role = "control"

	childFlag = "--internal-role="
	// The files that a child starts with.
	channelFD, programFD = 3, 4
)

// A locked goroutine that ends takes its thread along, except the main thread. Keeping that one for
// the main goroutine makes sure that no pinned or disarmed thread is ever used again.
func init() { runtime.LockOSThread() }

// IsChild reports whether a command line is that of a process which a supervisor started.
func IsChild(args []string) bool { return len(args) == 2 && strings.HasPrefix(args[1], childFlag) }

// servant is a child process, as it sees itself.
type servant struct {
	channel
	role   role
	log    zerolog.Logger
	shared *port.Port
	run    func(context.Context) error // from when it is ready until it runs

	lines *lines.Lines

	plane  *control.Plane
	change *control.Change
}

// ChildMain is the main function of such a process. It returns the exit status.
func ChildMain(args []string) int {
	s := &servant{role: role(strings.TrimPrefix(args[1], childFlag))}
	var err error
	if s.channel, err = openChannel(channelFD); err != nil {
		fmt.Fprintln(os.Stderr, "spangate: this command is for the supervisor alone:", err)
		return 1
	}
	_ = unix.Close(programFD)
	// A terminal or a service manager signals the whole group. The supervisor alone decides the order of stopping.
	signal.Ignore(syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	_ = os.WriteFile("/proc/self/comm", []byte(fmt.Sprintf("spangate-%.4s", s.role)), 0) // only for ps

	done := make(chan error, 2)
	go s.obey(done) // off the locked main thread, where each wake-up would cost a thread switch
	if err := <-done; err != nil {
		s.log.Error().Err(err).Msg("failed")
		return 1
	}
	return 0
}

// obey carries out orders until there are no more. done is told when the process is to end.
func (s *servant) obey(done chan<- error) {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	for running := false; ; {
		order, err := s.receive()
		if err != nil {
			if !running {
				done <- nil
			}
			return
		}
		answer := new(message)
		if order.Verb == start {
			answer.Version = version.Own().Version
		}
		if err = s.carryOut(ctx, order); err != nil {
			answer.Error = err.Error()
		}
		if run := s.run; run != nil && err == nil && (order.Verb == proceed || order.Verb == start && !order.Waiting) {
			s.run, running = nil, true
			go func() { done <- run(ctx) }()
		}
		_ = s.send(answer) // if that fails, so does the next receive
		closeAll(order.files)
	}
}

func (s *servant) carryOut(ctx context.Context, order *message) (err error) {
	switch order.Verb {
	case start:
		return s.start(order)
	case halt:
		return s.lines.Halt(order.Links)
	case apply:
		cfg, err := config.Parse(order.body, order.Path)
		if err != nil {
			return err
		}
		return s.lines.Apply(cfg, *order.Plan)
	case prepare:
		return s.prepare(order)
	case withdraw:
		return s.plane.Withdraw(ctx, order.Links, order.Endpoints, order.Patience)
	case commit:
		err, s.change = s.plane.Commit(ctx, s.change, order.sockets(), order.Links), nil
		return err
	case handOver:
		return s.plane.HandOver(ctx, func(stopped time.Time, state []byte, files []*os.File) {
			if s.send(&message{Stopped: stopped, body: state, files: files}) == nil {
				_, _ = s.receive() // proceed, which the answer to this order then answers; or the supervisor's end
			}
		})
	case takeOver:
		defer debug.SetGCPercent(debug.SetGCPercent(-1)) // nearly all that it allocates is kept
		return s.plane.TakeOver(order.body, order.files)
	case note:
		return s.plane.SetFaults(ctx, order.Faults)
	case proceed:
		return nil
	}
	return fmt.Errorf("this release does not know the order %q", order.Verb)
}

// start has the port's files, and for the control plane then its management socket, the configuration's files, and the endpoints' sockets.
func (s *servant) start(order *message) error {
	s.log = logging.New(string(s.role), order.Level)
	cfg, err := config.Parse(order.body, order.Path)
	if err != nil {
		return err
	}
	if s.shared, err = port.Open(order.Plan.Layout(), order.take(order.PortFiles)); err != nil {
		return err
	}
	if s.role == dataplaneRole {
		if s.lines, err = lines.Open(cfg, *order.Plan, s.shared); err == nil {
			s.run = s.lines.Run
		}
		return err
	}
	setup := control.Setup{Config: cfg, Port: s.shared, Log: s.log, Open: opener(cfg, order.files[1:]), Endpoints: order.sockets()}
	// The dataplane is always started from the supervisor's own binary.
	setup.Versions = manage.Versions{Supervisor: order.Version, Dataplane: order.Version, Control: version.Own().Version}
	if setup.Management, err = net.FileListener(order.files[0]); err != nil {
		return err
	}
	if s.plane, err = control.New(setup); err == nil {
		s.run = s.plane.Run
		warm(order.Memory)
	}
	return err
}

// warm has the kernel map memory for the heap now, since its page faults would be most of the pause of a take-over.
func warm(size int) {
	const most = 256 << 20
	if size <= 0 {
		return
	}
	pages := make([]byte, min(size, most))
	for i := 0; i < len(pages); i += os.Getpagesize() {
		pages[i] = 1
	}
	runtime.GC()
}

func (s *servant) prepare(order *message) error {
	cfg, err := config.Parse(order.body, order.Path)
	if err != nil {
		return err
	}
	view, err := s.shared.With(order.Plan.Layout())
	if err != nil {
		return err
	}
	s.change, err = s.plane.Prepare(cfg, view, opener(cfg, order.files))
	return err
}

// opener reads the supervisor's copies of a configuration's files, and leaves alone their offsets, which every process shares.
func opener(cfg *config.Config, copies []*os.File) func(string) (io.ReadCloser, error) {
	return func(path string) (io.ReadCloser, error) {
		at := slices.Index(cfg.Files(), path)
		if at < 0 || at >= len(copies) {
			return nil, fs.ErrNotExist
		}
		return io.NopCloser(io.NewSectionReader(copies[at], 0, math.MaxInt64)), nil
	}
}
