package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/spangate/spangate/cmd/spangate/internal/host"
	"github.com/spangate/spangate/cmd/spangate/internal/rundir"
	"github.com/spangate/spangate/cmd/spangate/internal/usage"
	"github.com/spangate/spangate/cmd/spangate/internal/visible"
	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
)

// doctorTimeout leaves time to listen to many lines.
const doctorTimeout = time.Minute

func doctorCommand(runDir *rundir.Choice) *cobra.Command {
	var path string
	var asJSON bool
	c := &cobra.Command{
		Use:   "doctor [NAME]",
		Short: "Say why something is down, and what to do",
		Long: "Walk the layers of a span, link, link set, endpoint, ASP, AS or gateway from the bottom, and stop at the\n" +
			"first that is wrong. With no name, examine them all, and the machine. With -c, no gateway need run:\n" +
			"it checks that this machine and this user can run the file. The exit status is 1 if a fault is found.",
		Example: "  spangate doctor\n  spangate doctor pstn-0\n  spangate doctor -c spangate.toml",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(c *cobra.Command, args []string) error {
			ctx, cancel := context.WithTimeout(c.Context(), doctorTimeout)
			defer cancel()
			d, err := diagnose(ctx, runDir, path, strings.Join(args, ""))
			if err != nil {
				return err
			}
			if asJSON {
				err = printJSON(c.OutOrStdout(), d)
			} else {
				printDiagnosis(c.OutOrStdout(), d)
			}
			if slices.ContainsFunc(d.Findings, func(f manage.Finding) bool { return !f.Warning }) {
				return cmp.Or(err, errors.New("something is wrong"))
			}
			return err
		},
	}
	c.Flags().StringVarP(&path, "config", "c", "", "check this machine against a configuration file, with no gateway")
	c.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return c
}

func diagnose(ctx context.Context, runDir *rundir.Choice, path, name string) (d manage.Diagnosis, err error) {
	if path != "" {
		cfg, err := config.Load(path)
		if err != nil || name != "" {
			return d, usage.Error{Err: cmp.Or(err, errors.New("-c checks the whole machine; leave out the name"))}
		}
		return manage.Diagnosis{Findings: append([]manage.Finding{}, host.Probe().Suits(cfg)...), Examined: len(cfg.Spans) + len(cfg.Endpoints)}, nil
	}
	client := manage.NewClient(runDir.Path())
	if d, err = client.Diagnose(ctx, name); err != nil || name != "" {
		return d, (&target{runDir: runDir}).explain(err)
	}
	status, err := client.Status(ctx)
	if len(status.Spans) > 0 {
		d.Findings = append(d.Findings, host.SharedCPUs(status.Workers)...)
	}
	return d, (&target{runDir: runDir}).explain(err)
}

func printDiagnosis(w io.Writer, d manage.Diagnosis) {
	for _, f := range d.Findings {
		verdict := "is wrong"
		if f.Warning {
			verdict = "has a warning"
		}
		fmt.Fprintf(w, "%s %s: %s %s (%s)\n", f.Kind, f.Name, f.Layer, verdict, f.Fault)
		if len(f.Passed) > 0 {
			fmt.Fprintf(w, "  right: %s\n", strings.Trim(fmt.Sprint(f.Passed), "[]"))
		}
		fmt.Fprintf(w, "  saw:   %s\n  do:    %s\n\n", visible.Text(f.Saw), visible.Text(f.Cure))
	}
	if d.Omitted > 0 {
		fmt.Fprintf(w, "%d more links are down, and were not examined; name one.\n", d.Omitted)
	}
	if len(d.Findings) == 0 {
		fmt.Fprintf(w, "Nothing is wrong, of %d examined.\n", d.Examined)
	}
}
