package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/spangate/spangate/cmd/spangate/internal/rundir"
	"github.com/spangate/spangate/control/manage"
)

func alarmsCommand(runDir *rundir.Choice) *cobra.Command {
	var asJSON bool
	c := &cobra.Command{
		Use:     "alarms",
		Short:   "List the alarms that stand, the most severe first",
		Example: "  spangate alarms\n  spangate alarms --json | jq '.[] | select(.severity == \"critical\")'",
		Args:    cobra.NoArgs,
		RunE: func(c *cobra.Command, _ []string) error {
			ctx, cancel := context.WithTimeout(c.Context(), statusTimeout)
			defer cancel()
			alarms, err := manage.NewClient(runDir.Path()).Alarms(ctx)
			switch {
			case err != nil:
				return unreachable(runDir.Path(), err)
			case asJSON:
				return printJSON(c.OutOrStdout(), alarms)
			case len(alarms) == 0:
				fmt.Fprintln(c.OutOrStdout(), "No alarms.")
				return nil
			}
			w := newColumns(c.OutOrStdout())
			fmt.Fprintln(w, "SEVERITY\tSINCE\tKIND\tNAME\tCONDITION\tCAUSE")
			for _, a := range alarms {
				fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%s\t%s\n", a.Severity, a.Since.Local().Format(time.DateTime), a.Kind, a.Name, a.Condition, a.Cause)
			}
			return w.Flush()
		},
	}
	c.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return c
}

func eventsCommand(runDir *rundir.Choice) *cobra.Command {
	var follow bool
	var p eventPrinter
	c := &cobra.Command{
		Use:     "events",
		Short:   "Show when alarms were raised and cleared",
		Example: "  spangate events\n  spangate events -f --json",
		Args:    cobra.NoArgs,
		RunE: func(c *cobra.Command, _ []string) error {
			client := manage.NewClient(runDir.Path())
			if p.out, p.notes = c.OutOrStdout(), c.ErrOrStderr(); follow {
				ctx, stop := untilStopped(c.Context())
				defer stop()
				if err := client.FollowEvents(ctx, p.print); ctx.Err() == nil && p.err == nil {
					return unreachable(runDir.Path(), err)
				}
				return p.err
			}
			ctx, cancel := context.WithTimeout(c.Context(), statusTimeout)
			defer cancel()
			events, err := client.Events(ctx)
			if err != nil {
				return unreachable(runDir.Path(), err)
			}
			for i := 0; i < len(events) && err == nil; i++ {
				err = p.print(events[i])
			}
			return err
		},
	}
	c.Flags().BoolVarP(&follow, "follow", "f", false, "go on with each new event, until interrupted")
	c.Flags().BoolVar(&p.json, "json", false, "print one JSON object a line")
	return c
}

type eventPrinter struct {
	out, notes io.Writer
	json       bool
	last       uint64
	err        error
}

func (p *eventPrinter) print(e manage.Event) error {
	switch {
	case e.Sequence <= p.last:
		fmt.Fprintln(p.notes, "spangate: the control process has begun afresh; the alarms that still stand are raised again")
	case e.Sequence > p.last+1 && p.last > 0:
		fmt.Fprintf(p.notes, "spangate: %d events were missed\n", e.Sequence-p.last-1)
	}
	if p.last = e.Sequence; p.json {
		p.err = json.NewEncoder(p.out).Encode(e)
	} else {
		_, p.err = fmt.Fprintf(p.out, "%s  %-8s  %s %s %s: %s\n", e.Time.Local().Format(time.DateTime), e.Severity, e.Kind, e.Name, e.Condition, e.Cause)
	}
	return p.err
}
