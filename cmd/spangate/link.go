package main

import (
	"context"
	"errors"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/spangate/spangate/cmd/spangate/internal/rundir"
	"github.com/spangate/spangate/cmd/spangate/internal/usage"
	"github.com/spangate/spangate/control/manage"
)

func linkCommand(runDir *rundir.Choice) *cobra.Command {
	c := &cobra.Command{Use: "link", Short: "Operate a link of the running gateway", Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return usage.Errorf("say what to do: 'link inhibit NAME' or 'link uninhibit NAME'")
		}}
	c.AddCommand(inhibitCommand(runDir, "inhibit", "Move the traffic off a link of a link set, and keep the link in service", true),
		inhibitCommand(runDir, "uninhibit", "Put an inhibited link back into use", false))
	return c
}

func inhibitCommand(runDir *rundir.Choice, verb, short string, on bool) *cobra.Command {
	return &cobra.Command{
		Use:     verb + " NAME",
		Short:   short,
		Long:    short + ".\nIt returns when the far end has been asked; 'spangate status' shows the outcome.",
		Example: "  spangate link " + verb + " pstn-0",
		Args:    cobra.ExactArgs(1),
		RunE: func(c *cobra.Command, args []string) error {
			ctx, cancel := context.WithTimeout(c.Context(), statusTimeout)
			defer cancel()
			err := manage.NewClient(runDir.Path()).Inhibit(ctx, args[0], on)
			if _, unanswered := errors.AsType[*url.Error](err); unanswered {
				return unreachable(runDir.Path(), err)
			}
			if errors.Is(err, manage.ErrUnknown) {
				return usage.Error{Err: err}
			}
			return err
		},
	}
}
