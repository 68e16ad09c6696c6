// Package supervisor runs a gateway's two planes as child processes of the same
// binary. It owns the shared memory and the listening sockets, so that they
// outlive either child, and starts again a child that ends.
package supervisor

import (
	"context"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/spangate/spangate/cmd/spangate/internal/lines"
	"github.com/spangate/spangate/cmd/spangate/internal/logging"
	"github.com/spangate/spangate/cmd/spangate/internal/provision"
	"github.com/spangate/spangate/control"
	"github.com/spangate/spangate/dataplane/port"
)

// Run runs the gateway until ctx ends. It fails only if the gateway cannot start.
func Run(ctx context.Context, source *provision.Source, management *os.File, level logging.Level) error {
	log := logging.New("supervisor", level)
	plan, err := lines.NewPlan(source.Config)
	if err != nil {
		return err
	}
	h := handoff{Path: source.Path, Text: source.Text, Plan: plan, Level: level}
	endpoints, err := control.OpenEndpoints(source.Config)
	if err != nil {
		return err
	}
	sockets := []*os.File{management}
	for _, opened := range endpoints {
		sockets, h.Sockets = append(sockets, opened...), append(h.Sockets, len(opened))
	}
	defer func() {
		for _, f := range sockets[1:] {
			_ = f.Close()
		}
	}()
	shared, err := port.Create(plan.Layout())
	if err != nil {
		return err
	}
	defer func() { _ = shared.Close() }()

	for _, c := range []*child{
		{role: dataplaneRole, handoff: h, files: shared.Files()},
		{role: controlRole, handoff: h, files: slices.Concat(shared.Files(), sockets, source.Files[:len(source.Config.TitleFiles())])},
	} {
		stop, err := supervise(c, log)
		if err != nil {
			return err
		}
		defer stop() // the control plane first, so that it closes its associations while the lines still run
	}
	log.Info().Int("spans", len(source.Config.Spans)).Int("links", len(source.Config.Links)).
		Ints("cpus", plan.CPUs()).Msg("gateway running")
	<-ctx.Done()
	log.Info().Msg("gateway stopping")
	return nil
}

// A child that ends is started again at once. If it keeps ending, the pause doubles from firstPause to longestPause.
const (
	firstPause   = 100 * time.Millisecond
	longestPause = 10 * time.Second
	steadyAfter  = 5 * time.Second
)

// supervise starts a child, and keeps it running until stop is called.
func supervise(c *child, log zerolog.Logger) (stop func(), err error) {
	p, err := c.start()
	if err != nil {
		return nil, err
	}
	log = log.With().Str("child", string(c.role)).Logger()
	ctx, cancel := context.WithCancel(context.Background())
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		var pause time.Duration
		for p != nil {
			began := time.Now()
			select {
			case <-ctx.Done():
				if err := p.stop(); err != nil {
					log.Warn().Err(err).Msg("it did not end in good order")
				}
				return
			case <-p.ended:
			}
			if time.Since(began) > steadyAfter {
				pause = 0
			}
			log.Error().Stringer("how", p.cmd.ProcessState).Msg("process ended; starting another")
			p = c.restart(ctx, &pause, log)
		}
	}()
	return func() { cancel(); <-stopped }, nil
}

// restart tries until the child runs, or returns nil when ctx ends.
func (c *child) restart(ctx context.Context, pause *time.Duration, log zerolog.Logger) *process {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(*pause):
		}
		*pause = min(max(2**pause, firstPause), longestPause)
		p, err := c.start()
		if err == nil {
			return p
		}
		log.Error().Err(err).Msg(fmt.Sprint("it did not start; trying again in ", *pause))
	}
}
