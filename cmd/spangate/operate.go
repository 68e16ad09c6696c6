package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/spangate/spangate/cmd/spangate/internal/rundir"
	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
)

// operation is what --json prints for a command that leaves the configuration alone, and has no other result.
type operation struct {
	Done  string `json:"done"`
	Table string `json:"table,omitempty"`
	Name  string `json:"name,omitempty"`
}

func (t *target) operate(c *cobra.Command, o operation, do func(context.Context, *manage.Client) error) error {
	ctx, cancel := context.WithTimeout(c.Context(), statusTimeout)
	defer cancel()
	err := do(ctx, t.client())
	if errors.Is(err, manage.ErrUnknown) {
		if meant, ok := config.Nearest(o.Name, t.names(ctx, o.Table)); ok && meant != o.Name {
			err = fmt.Errorf("%w; did you mean %q?", err, meant)
		}
	}
	if err != nil || !t.asJSON {
		return t.explain(err)
	}
	return printJSON(c.OutOrStdout(), o)
}

func (t table) inhibitCommand(runDir *rundir.Choice, verb, short string, on bool) *cobra.Command {
	c := &cobra.Command{
		Use:     verb + " NAME",
		Short:   short,
		Long:    short + ".\nIt returns when the far end has been asked; 'spangate status' shows the outcome.",
		Example: t.example(verb + " " + t.sample),
		Args:    cobra.ExactArgs(1),
	}
	at := newTarget(c, runDir)
	c.ValidArgsFunction = at.completeNames(t.name)
	c.RunE = func(c *cobra.Command, args []string) error {
		return at.operate(c, operation{verb, t.name, args[0]}, func(ctx context.Context, g *manage.Client) error { return g.Inhibit(ctx, args[0], on) })
	}
	return c
}

func (t table) clearCommand(runDir *rundir.Choice) *cobra.Command {
	c := &cobra.Command{Use: "clear [NAME]", Short: "Clear the counters of one, or of all", Example: t.example("clear " + t.sample), Args: cobra.MaximumNArgs(1)}
	at := newTarget(c, runDir)
	c.ValidArgsFunction = at.completeNames(t.name)
	c.RunE = func(c *cobra.Command, args []string) error {
		o := operation{"clear", t.name, append(args, "")[0]}
		return at.operate(c, o, func(ctx context.Context, g *manage.Client) error {
			err := g.ClearCounters(ctx, t.name, o.Name)
			if !errors.Is(err, manage.ErrUnknown) || t.name != "link" {
				return err
			}
			running, _ := g.Running(ctx) // it may be a range
			for _, link := range running.Ranges[o.Name] {
				if err = g.ClearCounters(ctx, t.name, link); err != nil {
					break
				}
			}
			return err
		})
	}
	return c
}

func clearAllCommand(runDir *rundir.Choice) *cobra.Command {
	c := &cobra.Command{Use: "clear", Short: "Clear every counter", Example: "  spangate clear\n  spangate link clear pstn-0", Args: cobra.NoArgs}
	at := newTarget(c, runDir)
	c.RunE = func(c *cobra.Command, _ []string) error {
		return at.operate(c, operation{Done: "clear"}, func(ctx context.Context, g *manage.Client) (err error) {
			for _, t := range tables {
				if t.status != "" && err == nil {
					err = g.ClearCounters(ctx, t.name, "")
				}
			}
			return err
		})
	}
	return c
}

func restartCommand(runDir *rundir.Choice) *cobra.Command {
	c := &cobra.Command{
		Use:   "control",
		Short: "Replace the control process with one of the binary that is now on disk",
		Long: "Replace the control process with one of the binary that is now on disk. Links stay in service, and ASPs active.\n" +
			"If the new one cannot take over, the old one carries on.",
		Example: "  spangate restart control",
		Args:    cobra.NoArgs,
	}
	at := newTarget(c, runDir)
	c.RunE = func(c *cobra.Command, _ []string) error {
		ctx, cancel := context.WithTimeout(c.Context(), changeTimeout)
		defer cancel()
		done, err := at.client().RestartControl(ctx)
		switch {
		case err != nil:
			return fmt.Errorf("the control process is not replaced: %w", at.explain(err))
		case at.asJSON:
			return printJSON(c.OutOrStdout(), done)
		case done.Old == 0:
			_, err = fmt.Fprintf(c.OutOrStdout(), "control process %d is started; none was running\n", done.New)
		default:
			_, err = fmt.Fprintf(c.OutOrStdout(), "control process %d has taken over from %d; traffic paused for %.1f ms\n", done.New, done.Old, done.Pause)
		}
		return err
	}
	return parentCommand("restart", "Upgrade in service", c)
}
