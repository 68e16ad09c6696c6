package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/spangate/spangate/cmd/spangate/internal/rundir"
	"github.com/spangate/spangate/cmd/spangate/internal/usage"
	"github.com/spangate/spangate/control/manage"
)

func spanTestCommand(runDir *rundir.Choice) *cobra.Command {
	c := &cobra.Command{
		Use:   "test NAME",
		Short: "Run a bit error test on free timeslots",
		Long: "Send the PRBS 2^15-1 of O.151 on each of some free timeslots, and count the errors in what arrives there. The far end\n" +
			"must loop them, or send the same pattern. Links are not disturbed. An interrupt ends the test, and gives the\n" +
			"result so far. The exit status is 1 if there was an error, a loss of sync, or no sync.",
		Example: "  spangate span test east\n  spangate span test east --timeslots 1-15 --duration 15m",
		Args:    cobra.ExactArgs(1),
	}
	at := newTarget(c, runDir)
	c.ValidArgsFunction = at.completeNames("span")
	list := c.Flags().String("timeslots", "", "such as 1-15,17; all that are free if left out")
	duration := c.Flags().Duration("duration", 10*time.Second, "how long to test, up to 24h")
	c.RunE = func(c *cobra.Command, args []string) error {
		timeslots, err := parseTimeslots(*list)
		if err != nil {
			return usage.Error{Err: err}
		}
		ctx, stop := untilStopped(c.Context())
		defer stop()
		var result manage.SpanTest
		live := term.IsTerminal(int(os.Stderr.Fd()))
		err = at.client().TestSpan(ctx, args[0], timeslots, *duration, func(t manage.SpanTest) {
			if result = t; live {
				fmt.Fprintf(os.Stderr, "\r%.0f s: %d bits, %d errors", t.Seconds, t.Bits, t.Errors)
			}
		})
		if result.Span == "" {
			return at.explain(err)
		}
		if live {
			fmt.Fprintln(os.Stderr)
		}
		result.Interrupted = result.Interrupted || err != nil && ctx.Err() == nil
		if at.asJSON {
			return errors.Join(printJSON(c.OutOrStdout(), result), verdictOfTest(result))
		}
		return errors.Join(printSpanTest(c.OutOrStdout(), result), verdictOfTest(result))
	}
	return c
}

func parseTimeslots(list string) (timeslots []int, err error) {
	for part := range strings.FieldsFuncSeq(list, func(r rune) bool { return r == ',' }) {
		ends := strings.SplitN(part, "-", 2)
		first, err1 := strconv.Atoi(ends[0])
		last, err2 := strconv.Atoi(ends[len(ends)-1])
		if err1 != nil || err2 != nil || first < 1 || first > last || last > 31 {
			return nil, fmt.Errorf("--timeslots: %q is not a timeslot from 1 to 31, or a range such as 1-15", part)
		}
		for ; first <= last; first++ {
			timeslots = append(timeslots, first)
		}
	}
	return timeslots, nil
}

func printSpanTest(out io.Writer, t manage.SpanTest) error {
	w := newColumns(out)
	line := func(name string, e manage.BitErrors, note string) {
		fmt.Fprintf(w, "%s\t%d\t%d\t%.1e\t%d\t%s%s\n", name, e.Bits, e.Errors, e.Rate, e.SyncLosses, map[bool]string{true: "yes", false: "no"}[e.InSync], note)
	}
	fmt.Fprintln(w, "TIMESLOT\tBITS\tERRORS\tRATE\tSYNC LOSSES\tIN SYNC")
	for _, s := range t.Timeslots {
		line(strconv.Itoa(s.Timeslot), s.BitErrors, map[bool]string{true: ", inverted"}[s.Inverted])
	}
	line(fmt.Sprintf("all, in %.1f s", t.Seconds), t.BitErrors, "")
	if t.Gaps > 0 {
		fmt.Fprintf(w, "The control plane fell behind, and left %d stretches unchecked.\n", t.Gaps)
	}
	return w.Flush()
}

func verdictOfTest(t manage.SpanTest) error {
	switch {
	case t.Interrupted:
		return errors.New("a change of the span, or a restart, ended the test early")
	case t.Bits == 0 && t.SyncLosses == 0:
		return errors.New("the pattern did not arrive; have the far end loop the timeslots, or send PRBS 2^15-1 on each")
	case t.Errors > 0 || t.SyncLosses > 0:
		return fmt.Errorf("the line has errors: %d bits were wrong, and sync was lost %d times", t.Errors, t.SyncLosses)
	case !t.InSync:
		return errors.New("the pattern did not arrive on every timeslot")
	case slices.ContainsFunc(t.Timeslots, func(s manage.TimeslotTest) bool { return s.Inverted }):
		return errors.New("the pattern arrives inverted: by the line, or by the far end's tester")
	}
	return nil
}
