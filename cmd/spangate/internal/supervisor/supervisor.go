// Package supervisor runs a gateway's two planes as child processes. It owns the shared memory and the
// listening sockets, so that they outlive either child; it starts again a child that ends or hangs; and it
// carries out changes of configuration and upgrades.
package supervisor

import (
	"context"
	"errors"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/rs/zerolog"

	"github.com/spangate/spangate/cmd/spangate/internal/lines"
	"github.com/spangate/spangate/cmd/spangate/internal/logging"
	"github.com/spangate/spangate/cmd/spangate/internal/provision"
	"github.com/spangate/spangate/cmd/spangate/internal/rundir"
	"github.com/spangate/spangate/cmd/spangate/internal/version"
	"github.com/spangate/spangate/control"
	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/dataplane/port"
)

// supervisor is owned by the goroutine of [Run]. Others give it jobs.
type supervisor struct {
	log       zerolog.Logger
	level     logging.Level
	dir       *rundir.Dir
	installed string // the binary's path

	source  atomic.Pointer[provision.Source]
	plan    lines.Plan
	shared  *port.Port // the view of that plan
	sockets control.Sockets

	dataplane, control post
	faults             manage.Faults

	manager *manager
	serving bool // the manager has been told so

	jobs    chan func()
	stopped chan struct{}
}

// Run runs the gateway until ctx ends. It fails only if the gateway cannot start.
func Run(ctx context.Context, source *provision.Source, dir *rundir.Dir, level logging.Level) (err error) {
	s := &supervisor{log: logging.New("supervisor", level), level: level, dir: dir, jobs: make(chan func()), stopped: make(chan struct{}),
		dataplane: post{role: dataplaneRole}, control: post{role: controlRole}, manager: newManager()}
	defer s.manager.close()
	s.source.Store(source)
	defer func() { s.Running().Close() }()
	if s.installed, err = installedPath(); err != nil {
		return err
	}
	if s.plan, err = lines.NewPlan(source.Config); err != nil {
		return err
	}
	defer s.sockets.Keep(new(config.Config))
	if _, err = s.sockets.Open(source.Config); err != nil {
		return err
	}
	memory, err := port.Create(s.plan.Layout())
	if err != nil {
		return err
	}
	defer func() { _ = memory.Close() }()
	s.shared = memory

	for _, p := range s.posts() {
		defer s.dismiss(p) // the control plane first, so that it closes its associations while the lines still run
		if p.program, err = os.Open(ownProgram); err != nil {
			return err
		}
		if p.process, err = s.launch(p.role, p.program, false); err != nil {
			return err
		}
	}
	stopServing, err := s.serve(ctx)
	if err != nil {
		return err
	}
	s.log.Info().Int("spans", len(source.Config.Spans)).Int("links", len(source.Config.Links)).Ints("cpus", s.plan.CPUs()).Msg("gateway running")
	s.watch(ctx)
	s.manager.expect(jobLimit)
	s.manager.tell(daemon.SdNotifyStopping, "Taking the links out of service")
	close(s.stopped)
	stopServing()
	s.log.Info().Msg("gateway stopping")
	s.windDown()
	return nil
}

func (s *supervisor) posts() []*post { return []*post{&s.dataplane, &s.control} }

// launch starts a child with what is in force.
func (s *supervisor) launch(r role, program *os.File, waiting bool) (*process, error) {
	source := s.Running()
	order := &message{Verb: start, Path: source.Path, body: source.Text, Plan: &s.plan, Level: s.level, Waiting: waiting, files: s.shared.Files(),
		Version: version.Own().Version}
	if waiting {
		order.Memory = s.control.memory()
	}
	if order.PortFiles = len(order.files); r == controlRole {
		endpoints, err := s.sockets.Open(source.Config)
		if err != nil {
			return nil, err
		}
		order.files = slices.Concat(order.files, []*os.File{s.dir.Control}, source.Files)
		order.addSockets(endpoints)
	}
	return launch(r, program, order)
}

// windDown takes the links out of service, and gives the ASPs a moment to get the last from them.
func (s *supervisor) windDown() {
	const patience = 300 * time.Millisecond
	var all []string
	for _, l := range s.Running().Config.Links {
		all = append(all, l.Name)
	}
	for _, l := range s.Running().Config.PeerLinks {
		all = append(all, l.Name)
	}
	if err := errors.Join(s.dataplane.order(&message{Verb: halt}, stopLimit),
		s.control.order(&message{Verb: withdraw, Links: all, Patience: patience}, stopLimit)); err != nil {
		s.log.Warn().Err(err).Msg("the links did not leave service in good order")
	}
}

func (s *supervisor) dismiss(p *post) {
	if p.process != nil {
		if err := p.stop(); err != nil {
			s.log.Warn().Str("child", string(p.role)).Err(err).Msg("it did not end in good order")
		}
	}
	_ = p.program.Close()
}

var errStopping = errors.New("the gateway is stopping")

// do has the supervisor's goroutine do a job. One that has begun is finished, whatever becomes of ctx.
func (s *supervisor) do(ctx context.Context, job func() error) error {
	done := make(chan error, 1)
	select {
	case s.jobs <- func() { done <- job() }:
		return <-done
	case <-s.stopped:
		return errStopping
	case <-ctx.Done():
		return ctx.Err()
	}
}
