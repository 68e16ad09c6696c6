package main

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/spangate/spangate/bench/demo"
	"github.com/spangate/spangate/cmd/spangate/internal/logging"
	"github.com/spangate/spangate/cmd/spangate/internal/provision"
	"github.com/spangate/spangate/cmd/spangate/internal/rundir"
	"github.com/spangate/spangate/cmd/spangate/internal/supervisor"
	"github.com/spangate/spangate/cmd/spangate/internal/usage"
)

func demoCommand(runDir *rundir.Choice) *cobra.Command {
	var duration time.Duration
	var port uint16
	c := &cobra.Command{
		Use:   "demo",
		Short: "Run the gateway on a simulated line, with built-in far ends and ASPs",
		Long: "Run the gateway on a simulated E1 with one SS7 link and one D channel, and send numbered\n" +
			"traffic through it both ways. It serves the live page on loopback, and prints its address.\n" +
			"The exit status is 0 only if traffic flowed and none was lost.",
		Example: "  spangate demo --duration 10s",
		Args:    cobra.NoArgs,
		RunE: func(c *cobra.Command, _ []string) error {
			if c.Flags().Changed("duration") && duration <= 0 {
				return usage.Errorf("--duration %v: it must be above zero, such as 10s", duration)
			}
			ctx, stop := untilStopped(c.Context())
			defer stop()
			return runDemo(ctx, *runDir, duration, port)
		},
	}
	c.Flags().DurationVar(&duration, "duration", 0, "end after traffic has flowed this long (default: run until interrupted)")
	c.Flags().Uint16Var(&port, "port", 0, "serve the page on this port, if it is free (default: any that is)")
	return c
}

func runDemo(ctx context.Context, runDir rundir.Choice, duration time.Duration, port uint16) error {
	scratch, err := rundir.Scratch()
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	dir, err := rundir.Claim(runDir.Own())
	if err != nil && !runDir.Given() { // the demo runs anywhere, and beside a real gateway
		dir, err = rundir.Claim(scratch)
	}
	if err != nil {
		return err
	}
	defer dir.Release()
	fmt.Printf("In another terminal: %s status --watch --run-dir %s\n", os.Args[0], dir.Path)
	return demo.Run(ctx, demo.Options{Duration: duration, Dir: scratch, RunDir: dir.Path, Out: os.Stdout, PagePort: port,
		Gateway: func(ctx context.Context, configPath string) error {
			source, err := provision.ReadSource(configPath)
			if err != nil {
				return err
			}
			return supervisor.Run(ctx, source, dir, logging.Warn)
		}})
}
