// Command spangate runs and manages a signalling gateway. docs/commands.md is its manual.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/spangate/spangate/cmd/spangate/internal/decode"
	"github.com/spangate/spangate/cmd/spangate/internal/rundir"
	"github.com/spangate/spangate/cmd/spangate/internal/supervisor"
	"github.com/spangate/spangate/cmd/spangate/internal/usage"
)

const (
	exitFailure = 1
	exitUsage   = 2
)

func main() {
	if supervisor.IsChild(os.Args) {
		os.Exit(supervisor.ChildMain(os.Args))
	}
	os.Exit(execute())
}

func execute() int {
	var runDir rundir.Choice
	root := &cobra.Command{
		Use:           "spangate",
		Short:         "A signalling gateway: SS7 links and ISDN lines on E1 and T1, to SIGTRAN",
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.PersistentFlags().StringVar((*string)(&runDir), "run-dir", "",
		"the folder of the management socket (default $"+rundir.Variable+", else "+rundir.Default()+")")
	root.InitDefaultHelpFlag() // or --help would seem to take the next word as its value
	root.AddCommand(runCommand(&runDir), demoCommand(&runDir), checkCommand(), statusCommand(&runDir), linkCommand(&runDir), decode.Command())

	// Whatever goes wrong before a command begins is a fault of the command line.
	began := false
	onBeginning(root, func() { began = true })
	command, err := root.ExecuteC()
	switch {
	case err == nil:
		return 0
	case !began:
		fmt.Fprintf(os.Stderr, "spangate: %v\nSee '%s --help'.\n", err, command.CommandPath())
		return exitUsage
	}
	fmt.Fprintln(os.Stderr, "spangate:", err)
	if _, callers := errors.AsType[usage.Error](err); callers {
		return exitUsage
	}
	return exitFailure
}

func onBeginning(parent *cobra.Command, note func()) {
	for _, c := range parent.Commands() {
		run := c.RunE
		c.RunE = func(c *cobra.Command, args []string) error {
			note()
			return run(c, args)
		}
		onBeginning(c, note)
	}
}

// untilStopped returns a context that ends at SIGTERM or SIGINT.
func untilStopped(ctx context.Context) (context.Context, context.CancelFunc) {
	return signal.NotifyContext(ctx, syscall.SIGTERM, syscall.SIGINT)
}
