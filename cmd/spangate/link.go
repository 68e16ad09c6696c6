package main

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/spangate/spangate/cmd/spangate/internal/provision"
	"github.com/spangate/spangate/cmd/spangate/internal/rundir"
	"github.com/spangate/spangate/cmd/spangate/internal/trace"
	"github.com/spangate/spangate/cmd/spangate/internal/usage"
	"github.com/spangate/spangate/control/manage"
)

const historyTime = "2006-01-02 15:04:05.000"

// withHistory adds a running link's to what show gives. A control plane of an earlier release has none.
func (t table) withHistory(ctx context.Context, at *target, r row) (row, error) {
	if t.name != "link" || at.path != "" {
		return r, nil
	}
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	h, err := at.client().LinkHistory(ctx, plain(r.get("name"), 0))
	if errors.Is(err, manage.ErrUnknown) {
		return r, nil
	}
	value, _ := json.Marshal(h) // it has just been read from JSON
	return append(r, provision.Member{Key: "history", Value: value}), at.explain(err)
}

func printLinkHistory(w io.Writer, value json.RawMessage) {
	var h manage.LinkHistory
	_ = json.Unmarshal(value, &h) // withHistory wrote it
	fmt.Fprintln(w, "\nHISTORY")
	if f := h.LastFailure; f != nil {
		fmt.Fprintf(w, "last failure\t%s, %v ago: %s\n", f.Time.Format(historyTime), time.Since(f.Time).Round(time.Second), f.Detail)
	} else {
		fmt.Fprintln(w, "last failure\tnone")
	}
	for _, c := range h.Changes {
		state := string(c.State)
		if c.Outage {
			state += ", in processor outage"
		}
		fmt.Fprintf(w, "%s\t%s\n", c.Time.Format(historyTime), strings.TrimSuffix(state+": "+c.Detail, ": "))
	}
}

func linkCaptureCommand(runDir *rundir.Choice) *cobra.Command {
	c := &cobra.Command{
		Use:   "capture NAME",
		Short: "Show or save the frames that came before its last failures",
		Long: "Show the frames that a link on a span sent and received before each of its last three failures, or save them\n" +
			"for Wireshark. They are always kept: no trace need have been running.",
		Example: "  spangate link capture pstn-0\n  spangate link capture pstn-0 -w failures.pcapng",
		Args:    cobra.ExactArgs(1),
	}
	at := newTarget(c, runDir)
	c.ValidArgsFunction = at.completeNames("link")
	file := c.Flags().StringP("write", "w", "", "write pcapng to a file, or with - to standard output")
	c.RunE = func(c *cobra.Command, args []string) error {
		if *file != "" && at.asJSON || *file == "-" && term.IsTerminal(int(os.Stdout.Fd())) {
			return usage.Error{Err: errors.New("-w writes pcapng, which is neither JSON nor for a terminal")}
		}
		ctx, cancel := context.WithTimeout(c.Context(), statusTimeout)
		defer cancel()
		failures, err := at.client().LinkFailures(ctx, args[0])
		switch {
		case err != nil:
			return at.explain(err)
		case at.asJSON:
			return printJSON(c.OutOrStdout(), failures)
		case len(failures) == 0:
			return fmt.Errorf("no frames are kept of link %s: it has not failed, or is not on a span; 'spangate trace' shows what passes now", args[0])
		case *file == "":
			return printFailures(c.OutOrStdout(), failures)
		case *file == "-":
			return writeFailures(trace.NewCapture(c.OutOrStdout()), failures)
		}
		files, err := trace.Create(*file, 0, 1)
		if err != nil {
			return err
		}
		return writeFailures(files, failures)
	}
	return c
}

func printFailures(out io.Writer, failures []manage.LinkFailure) error {
	w := bufio.NewWriter(out)
	for i, f := range failures {
		if err := writeFailures(trace.NewText(w, false), failures[i:i+1]); err != nil {
			return err
		}
		fmt.Fprintf(w, "%s failed at %s: %s\n\n", f.Source.Name, f.Time.Format(historyTime), f.Detail)
	}
	return w.Flush()
}

// writeFailures gives a frame once, though failures in quick succession share some. It closes w.
func writeFailures(w traceWriter, failures []manage.LinkFailure) (err error) {
	var written time.Time
	for _, f := range failures {
		before := written
		for _, frame := range f.Frames {
			if t := (manage.Traced{Time: frame.Time, Source: &f.Source, Sent: frame.Sent, Damaged: frame.Damaged, Copies: frame.Copies, Data: frame.Data}); err == nil && t.Time.After(before) {
				err, written = w.Write(&t, new(trace.Summarise(&t))), t.Time
			}
		}
	}
	return cmp.Or(err, w.Close())
}
