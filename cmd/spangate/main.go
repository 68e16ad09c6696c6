// Command spangate runs and manages a signalling gateway. docs/commands.md is its manual.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/spangate/spangate/cmd/spangate/internal/appliance"
	"github.com/spangate/spangate/cmd/spangate/internal/decode"
	"github.com/spangate/spangate/cmd/spangate/internal/rundir"
	"github.com/spangate/spangate/cmd/spangate/internal/supervisor"
	"github.com/spangate/spangate/cmd/spangate/internal/usage"
	"github.com/spangate/spangate/control/config"
)

const (
	exitFailure = 1
	exitUsage   = 2
)

func main() {
	if err := appliance.LockMemory(); err != nil {
		fmt.Fprintln(os.Stderr, "spangate:", err) // it runs all the same
	}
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
	root.AddCommand(runCommand(&runDir), demoCommand(&runDir), checkCommand(), statusCommand(&runDir), initCommand(), decode.Command(),
		reloadCommand(&runDir), rollbackCommand(&runDir), restartCommand(&runDir), clearAllCommand(&runDir), doctorCommand(&runDir), traceCommand(&runDir))
	root.AddCommand(alarmsCommand(&runDir), eventsCommand(&runDir))
	root.AddCommand(versionCommand(), manualCommand())
	root.AddCommand(upgradeCommand(), applianceCommand())
	for _, t := range tables {
		root.AddCommand(t.command(&runDir))
	}
	root.SetFlagErrorFunc(suggestFlag)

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

// suggestFlag adds "did you mean" to the error for an unknown flag.
func suggestFlag(c *cobra.Command, err error) error {
	if typed, ok := strings.CutPrefix(err.Error(), "unknown flag: --"); ok {
		var known []string
		for _, word := range strings.Fields(c.Flags().FlagUsages()) {
			if name, isFlag := strings.CutPrefix(word, "--"); isFlag {
				known = append(known, name)
			}
		}
		if meant, ok := config.Nearest(typed, known); ok {
			return fmt.Errorf("%w; did you mean --%s?", err, meant)
		}
	}
	return err
}

// parentCommand does nothing but hold others.
func parentCommand(use, short string, children ...*cobra.Command) *cobra.Command {
	c := &cobra.Command{Use: use, Short: short, Args: cobra.ArbitraryArgs, RunE: func(c *cobra.Command, args []string) error {
		var verbs []string
		for _, child := range c.Commands() {
			if !child.Hidden {
				verbs = append(verbs, child.Name())
			}
		}
		if len(args) == 0 {
			return usage.Errorf("say what to do after '%s': %s", use, strings.Join(verbs, ", "))
		}
		if meant, ok := config.Nearest(args[0], verbs); ok {
			return usage.Errorf("%s has no command %q; did you mean %q?", use, args[0], meant)
		}
		return usage.Errorf("%s has no command %q; it has %s", use, args[0], strings.Join(verbs, ", "))
	}}
	var examples []string
	for _, child := range children {
		first, _, _ := strings.Cut(child.Example, "\n")
		examples = append(examples, first)
	}
	c.Example = strings.Join(examples, "\n")
	c.AddCommand(children...)
	return c
}

// untilStopped returns a context that ends at SIGTERM or SIGINT.
func untilStopped(ctx context.Context) (context.Context, context.CancelFunc) {
	return signal.NotifyContext(ctx, syscall.SIGTERM, syscall.SIGINT)
}
