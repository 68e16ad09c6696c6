package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/spangate/spangate/cmd/spangate/internal/provision"
	"github.com/spangate/spangate/cmd/spangate/internal/rundir"
	"github.com/spangate/spangate/cmd/spangate/internal/usage"
	"github.com/spangate/spangate/control/manage"
)

// changeTimeout leaves room for changes that are ahead in the queue.
const changeTimeout = 5 * time.Minute

// target is the running gateway, or with -c a file. It holds the flags that the commands of provisioning share.
type target struct {
	runDir        *rundir.Choice
	path          string
	asJSON        bool
	dryRun, force bool
}

func newTarget(c *cobra.Command, runDir *rundir.Choice) *target {
	t := &target{runDir: runDir}
	c.Flags().BoolVar(&t.asJSON, "json", false, "print JSON")
	return t
}

func (t *target) orFile(c *cobra.Command) *target {
	c.Flags().StringVarP(&t.path, "config", "c", "", "a configuration file, instead of the running gateway")
	c.PreRunE = func(c *cobra.Command, _ []string) error {
		if c.Flags().Changed("config") && t.path == "" { // as from a variable that is not set
			return errors.New("-c has an empty path")
		}
		return nil
	}
	return t
}

func (t *target) changing(c *cobra.Command) *target {
	c.Flags().BoolVar(&t.dryRun, "dry-run", false, "show the difference and the links that it would disturb, and change nothing")
	c.Flags().BoolVar(&t.force, "force", false, "go on even if that cuts a last path")
	return t
}

func (t *target) client() *manage.Client { return manage.NewClient(t.runDir.Path()) }

func (t *target) desk() manage.Provisioner {
	if t.path != "" {
		return provision.NewFileDesk(t.path)
	}
	return t.client()
}

// explain gives an error its cure and its exit status.
func (t *target) explain(err error) error {
	if _, unanswered := errors.AsType[*url.Error](err); unanswered {
		return unreachable(t.runDir.Path(), err)
	}
	if _, callers := errors.AsType[manage.ChangeError](err); callers || errors.Is(err, manage.ErrUnknown) {
		return usage.Error{Err: err}
	}
	return err
}

func (t *target) change(c *cobra.Command, change manage.Change) error {
	ctx, cancel := context.WithTimeout(c.Context(), changeTimeout)
	defer cancel()
	change.DryRun, change.Force = t.dryRun, t.force
	report, err := t.desk().Change(ctx, change)
	switch {
	case errors.Is(err, manage.ErrNeedsForce):
		if t.asJSON {
			_ = printJSON(c.OutOrStdout(), report) // the refusal matters more
		}
		return fmt.Errorf("nothing is changed, since %w: %s; give --force to go on", err, provision.Some(report.Cuts))
	case errors.Is(err, context.DeadlineExceeded), errors.Is(err, io.EOF):
		return errors.New("the gateway gave no answer, and may yet have made the change; see its log")
	case err != nil:
		return t.explain(err)
	case t.asJSON:
		return printJSON(c.OutOrStdout(), report)
	}
	_, err = io.WriteString(c.OutOrStdout(), t.reportText(report))
	return err
}

func (t *target) reportText(r manage.Report) string {
	var b strings.Builder
	b.WriteString(r.Diff)
	for _, note := range r.Notes {
		fmt.Fprintln(&b, "note:", note)
	}
	switch {
	case !r.Changed:
		return b.String() + "nothing to change\n"
	case t.dryRun:
		fmt.Fprintln(&b, "would disturb:", orNone(strings.Join(r.Disturbed, ", ")))
		for _, cut := range r.Cuts {
			fmt.Fprintln(&b, "needs --force:", cut)
		}
		return b.String() + "dry run: nothing is changed\n"
	case r.Applied:
		fmt.Fprintln(&b, "disturbed:", orNone(provision.Some(r.Disturbed)))
		if len(r.Cuts) > 0 {
			fmt.Fprintln(&b, "forced, though", provision.Some(r.Cuts))
		}
		if b.WriteString("applied"); r.Saved {
			b.WriteString(", and saved to " + r.Path)
		}
	default:
		b.WriteString("saved to " + r.Path + ", for the next start or reload")
	}
	if r.Kept > 0 {
		fmt.Fprintf(&b, "; 'spangate rollback %d' goes back", r.Kept)
	}
	return b.String() + "\n"
}

func orNone(links string) string {
	if links == "" {
		return "no link"
	}
	return links
}

func reloadCommand(runDir *rundir.Choice) *cobra.Command {
	c := &cobra.Command{
		Use:     "reload",
		Short:   "Apply the edited configuration file, and the files that it names",
		Long:    "Apply the edited configuration file, and the files that it names. What did not change is not disturbed,\nand a file with a mistake changes nothing.",
		Example: "  spangate reload --dry-run\n  spangate reload",
		Args:    cobra.NoArgs,
	}
	t := newTarget(c, runDir).changing(c)
	c.RunE = func(c *cobra.Command, _ []string) error { return t.change(c, manage.Change{}) }
	return c
}

func rollbackCommand(runDir *rundir.Choice) *cobra.Command {
	c := &cobra.Command{
		Use:     "rollback [NUMBER]",
		Short:   "Return to an earlier configuration; by default, to that before the last change",
		Example: "  spangate rollback --list\n  spangate rollback 12 --dry-run\n  spangate rollback",
		Args:    cobra.MaximumNArgs(1),
	}
	t := newTarget(c, runDir).orFile(c).changing(c)
	list := c.Flags().Bool("list", false, "show what is kept, and change nothing")
	c.RunE = func(c *cobra.Command, args []string) (err error) {
		number := 0
		if *list || len(args) > 0 && args[0] == "list" {
			return t.printHistory(c)
		} else if len(args) > 0 {
			if number, err = strconv.Atoi(args[0]); err != nil || number < 1 {
				return usage.Errorf("%q is not a number that 'spangate rollback --list' shows", args[0])
			}
		}
		return t.change(c, manage.Change{Rollback: &number})
	}
	c.ValidArgsFunction = func(c *cobra.Command, _ []string, _ string) (words []string, _ cobra.ShellCompDirective) {
		ctx, cancel := context.WithTimeout(c.Context(), completionTimeout)
		defer cancel()
		kept, _ := t.desk().History(ctx)
		for _, k := range kept {
			words = append(words, fmt.Sprint(k.Number, "\tbefore ", k.Change))
		}
		return words, cobra.ShellCompDirectiveNoFileComp
	}
	return c
}

func (t *target) printHistory(c *cobra.Command) error {
	ctx, cancel := context.WithTimeout(c.Context(), statusTimeout)
	defer cancel()
	kept, err := t.desk().History(ctx)
	if err != nil {
		return t.explain(err)
	} else if t.asJSON {
		return printJSON(c.OutOrStdout(), kept)
	}
	w := newColumns(c.OutOrStdout())
	fmt.Fprintln(w, "NUMBER\tUNTIL\tUSER\tREPLACED BY")
	for _, k := range kept {
		fmt.Fprintf(w, "%d\t%s\t%s\t%s\n", k.Number, k.Time.Local().Format(time.DateTime), orDash(k.User), orDash(k.Change))
	}
	return w.Flush()
}

func newColumns(out io.Writer) *tabwriter.Writer { return tabwriter.NewWriter(out, 0, 0, 2, ' ', 0) }
