package supervisor

import (
	"context"
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"

	"github.com/spangate/spangate/cmd/spangate/internal/lines"
	"github.com/spangate/spangate/cmd/spangate/internal/provision"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/dataplane/port"
)

// withdrawLimit is longer than a changeover, and than T(r) by default.
const withdrawLimit = 3 * time.Second

// Running implements [provision.Gateway].
func (s *supervisor) Running() *provision.Source { return s.source.Load() }

// Status implements [provision.Gateway].
func (s *supervisor) Status(ctx context.Context) (manage.Status, error) {
	return manage.NewClient(s.dir.Path).Status(ctx)
}

// Apply implements [provision.Gateway].
func (s *supervisor) Apply(ctx context.Context, next *provision.Source, disturbed []string) error {
	unused := next
	defer func() { unused.Close() }()
	return s.do(ctx, func() error {
		defer s.reloading("Changing the configuration")()
		old := s.Running()
		begun, err := s.change(next, disturbed)
		if err == nil {
			unused = old
			return nil
		}
		if begun {
			s.undo(old, disturbed)
		}
		s.sockets.Keep(old.Config)
		return err
	})
}

// undo starts the children afresh, if they cannot be taken back.
func (s *supervisor) undo(old *provision.Source, disturbed []string) {
	_, err := s.change(old, disturbed)
	if err == nil {
		return
	}
	s.log.Error().Err(err).Msg("a change could not be undone in service")
	for _, p := range s.posts() {
		if p.process != nil {
			p.kill("a change could not be undone")
		}
	}
	if now := s.Running(); now != old {
		if plan, view, err := s.replan(now, old, nil); err == nil {
			s.plan, s.shared = plan, view
			s.source.Store(old)
		}
	}
}

func (s *supervisor) replan(old, next *provision.Source, renew []string) (lines.Plan, *port.Port, error) {
	plan, err := s.plan.Next(old.Config, next.Config, renew)
	if err != nil {
		return plan, nil, err
	}
	view, err := plan.Prepare(s.shared, s.plan)
	return plan, view, err
}

// change does first all that can fail and disturbs nothing. begun says whether it got further.
func (s *supervisor) change(next *provision.Source, disturbed []string) (begun bool, err error) {
	old := s.Running()
	plan, view, err := s.replan(old, next, disturbed)
	if err != nil {
		return false, err
	}
	stale := s.sockets.Stale(next.Config)
	if _, err := s.sockets.Open(next.Config); err != nil && (len(stale) == 0 || !errors.Is(err, syscall.EADDRINUSE)) {
		return false, err // otherwise the address may be ours, until the withdrawal
	}
	if err := s.control.order(&message{Verb: prepare, Path: next.Path, body: next.Text, Plan: &plan, files: next.Files}, slowLimit); err != nil {
		return false, err
	}

	if len(disturbed) > 0 {
		if err := s.dataplane.order(&message{Verb: halt, Links: disturbed}, quickLimit); err != nil {
			return true, err
		}
	}
	if err := s.control.order(&message{Verb: withdraw, Links: disturbed, Endpoints: stale, Patience: withdrawLimit}, quickLimit); err != nil {
		return true, err
	}
	s.sockets.Keep(next.Config)
	endpoints, err := s.sockets.Open(next.Config)
	if err != nil {
		return true, err
	}
	if err := s.dataplane.order(&message{Verb: apply, Path: next.Path, body: next.Text, Plan: &plan}, slowLimit); err != nil {
		return true, err
	}
	s.plan, s.shared = plan, view
	s.source.Store(next)
	return true, s.control.order((&message{Verb: commit, Links: disturbed}).addSockets(endpoints), quickLimit)
}

// takeOverLimit bounds the pause in traffic if a new control plane hangs as it takes over.
const takeOverLimit = 2 * time.Second

// restartControl replaces the control process with one of the binary that is now on disk.
// The old one waits with its state untouched until the new one has accepted it.
func (s *supervisor) restartControl() (done manage.Restart, err error) {
	defer s.reloading("Replacing the control process")()
	old := s.control.process
	program, err := os.Open(s.installed)
	if err != nil {
		return done, err
	}
	defer func() { _ = program.Close() }()
	next, err := s.launch(controlRole, program, old != nil)
	if err != nil {
		return done, fmt.Errorf("%s: %w", s.installed, err)
	}
	if done.New = next.cmd.Process.Pid; old != nil {
		pause, err := succeed(old, next)
		if err != nil {
			next.kill("it did not take over")
			return done, err
		}
		done.Old, done.Pause = old.cmd.Process.Pid, float64(pause.Microseconds())/1000
	}
	program, s.control = s.control.program, post{process: next, role: controlRole, program: program}
	s.report()
	return done, nil
}

func succeed(old, next *process) (pause time.Duration, err error) {
	state, err := old.ask(&message{Verb: handOver}, quickLimit)
	if err != nil {
		return 0, err
	}
	defer closeAll(state.files)
	if err := next.order(&message{Verb: takeOver, body: state.body, files: state.files}, takeOverLimit); err != nil {
		next.kill("") // before the old one touches a socket again
		return 0, errors.Join(err, old.order(&message{Verb: proceed}, quickLimit))
	}
	defer old.kill("it was replaced")
	err = next.order(&message{Verb: proceed}, quickLimit)
	return time.Since(state.Stopped), err
}
