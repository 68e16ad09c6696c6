package main

import (
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/spangate/spangate/cmd/spangate/internal/logging"
	"github.com/spangate/spangate/cmd/spangate/internal/provision"
	"github.com/spangate/spangate/cmd/spangate/internal/rundir"
	"github.com/spangate/spangate/cmd/spangate/internal/supervisor"
	"github.com/spangate/spangate/cmd/spangate/internal/usage"
)

func runCommand(runDir *rundir.Choice) *cobra.Command {
	var path string
	level := logging.Info
	c := &cobra.Command{
		Use:     "run -c FILE",
		Short:   "Run the gateway until SIGTERM or SIGINT",
		Example: "  spangate run -c docs/examples/m2ua.toml",
		Args:    cobra.NoArgs,
		RunE: func(c *cobra.Command, _ []string) error {
			// Else a panic, or a watchdog's SIGABRT, exits with 2, which tells a service manager not to start it again.
			debug.SetTraceback("crash")
			ctx, stop := untilStopped(c.Context())
			defer stop()
			signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP) // it reloads, once the gateway runs, and never ends it
			source, err := provision.ReadSource(path)
			if err != nil {
				return usage.Error{Err: err}
			}
			dir, err := rundir.Claim(runDir.Own())
			if err != nil {
				return err
			}
			defer dir.Release()
			return supervisor.Run(ctx, source, dir, level)
		},
	}
	configFlag(c, &path)
	c.Flags().Var(&level, "log-level", "the least that is logged: debug, info, warn or error")
	return c
}

func configFlag(c *cobra.Command, path *string) {
	c.Flags().StringVarP(path, "config", "c", "", "the configuration file")
	_ = c.MarkFlagRequired("config") // fails only for a flag that does not exist
}
