package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/spangate/spangate/cmd/spangate/internal/rundir"
	"github.com/spangate/spangate/cmd/spangate/internal/usage"
	"github.com/spangate/spangate/cmd/spangate/internal/visible"
	"github.com/spangate/spangate/cmd/spangate/internal/watch"
	"github.com/spangate/spangate/control/manage"
)

const (
	statusTimeout = 10 * time.Second
	leastInterval = 100 * time.Millisecond
)

func statusCommand(runDir *rundir.Choice) *cobra.Command {
	var asJSON, watching bool
	var interval time.Duration
	c := &cobra.Command{
		Use:     "status",
		Short:   "Show the state of the running gateway",
		Example: "  spangate status --watch\n  spangate status --json | jq '.links[] | select(.state != \"up\")'",
		Args:    cobra.NoArgs,
		RunE: func(c *cobra.Command, _ []string) error {
			if c.Flags().Changed("interval") && (!watching || interval < leastInterval) {
				return usage.Errorf("--interval goes with --watch, and is at least %v", leastInterval)
			}
			ctx, cancel := context.WithTimeout(c.Context(), statusTimeout)
			defer cancel()
			client := manage.NewClient(runDir.Path())
			status, err := client.Status(ctx)
			switch {
			case err != nil:
				return unreachable(runDir.Path(), err)
			case watching:
				ctx, stop := untilStopped(c.Context())
				defer stop()
				w := watch.Watch{Gateway: client, Interval: interval, Explain: func(err error) error { return unreachable(runDir.Path(), err) }}
				if asJSON {
					return w.JSON(ctx, os.Stdout, os.Stderr)
				}
				return w.Show(ctx, os.Stdin, os.Stdout)
			case asJSON:
				return printJSON(c.OutOrStdout(), status)
			}
			return printStatus(c.OutOrStdout(), status)
		},
	}
	c.Flags().BoolVar(&asJSON, "json", false, "print JSON, with every counter")
	c.Flags().BoolVar(&watching, "watch", false, "keep showing timeslots, paths, rates, alarms and the diagnosis; with --json, a status on each line")
	c.Flags().DurationVar(&interval, "interval", time.Second, "with --watch, the time between updates")
	return c
}

func unreachable(dir string, err error) error {
	switch _, system := os.Stat(manage.SocketPath(rundir.System)); {
	case errors.Is(err, fs.ErrNotExist) && dir == rundir.Default() && errors.Is(system, fs.ErrPermission):
		return fmt.Errorf("no gateway is running in %s, and that in %s is only for root and its group; join the group spangate", dir, rundir.System)
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return fmt.Errorf("no gateway is running in %s; start one with 'spangate run', or name its folder with --run-dir", dir)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%s is only for the user and group that run the gateway", manage.SocketPath(dir))
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("the gateway in %s did not answer within %v; see its log", dir, statusTimeout)
	}
	return fmt.Errorf("asking the gateway in %s: %w", dir, err)
}

func printStatus(out io.Writer, s manage.Status) error {
	w := newColumns(out)
	fmt.Fprintf(w, "supervisor %d, dataplane %d, control %d\n", s.Processes.Supervisor, s.Processes.Dataplane, s.Processes.Control)
	if v := s.Processes.Versions; v.Dataplane != v.Control {
		fmt.Fprintf(w, "version %s in control; the supervisor and the dataplane run %s until a full restart\n", v.Control, cmp.Or(v.Dataplane, "an older release"))
	} else if v.Control != "" {
		fmt.Fprintln(w, "version", v.Control)
	}
	if f := s.Processes.Faults; f.LastFault != "" {
		fmt.Fprintf(w, "restarts after a fault: dataplane %d, control %d; the last: %s\n", f.DataplaneRestarts, f.ControlRestarts, visible.Text(f.LastFault))
	}
	fmt.Fprintln(w, "\nSPAN\tSTATE\tALARMS\tLOST\tIO")
	for _, span := range s.Spans {
		mechanism := span.IO
		if span.IODetail != "" {
			mechanism += " (" + span.IODetail + ")"
		}
		if span.Fault != "" {
			mechanism += ": " + span.Fault
		}
		fmt.Fprintf(w, "%s\t%s\t%s\t%d\t%s\n", span.Name, span.State, orDash(span.Alarms...), span.LostFrames, visible.Text(mechanism))
	}
	fmt.Fprintln(w, "\nLINK\tSTATE\tPROTOCOL\tSPAN\tRX PDUS\tTX PDUS\tFAILURES\tBAD FRAMES\tDISCARDS")
	for _, l := range s.Links {
		state := string(l.State)
		if l.Outage {
			state += " (outage)"
		}
		if l.Congestion > 0 {
			state += " (congested)"
		}
		if l.Monitor {
			state += fmt.Sprintf(" (monitor, %d frames)", l.RxFrames)
		}
		fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%d\t%d\t%d\t%d\t%d\n", l.Name, state, l.Protocol, orDash(l.Span), l.RxPDUs, l.TxPDUs,
			l.Failures, l.BadFrames, l.Discards.Total())
	}
	fmt.Fprintln(w, "\nAS\tSTATE\tACTIVE ASPS")
	for _, as := range s.ASes {
		fmt.Fprintf(w, "%s\t%s\t%s\n", as.Name, as.State, orDash(as.Active...))
	}
	fmt.Fprintln(w, "\nASP\tSTATE\tFROM\tSTACK\tSTREAMS\tRTT\tRETRANSMISSIONS\tPATHS")
	for _, asp := range s.ASPs {
		fmt.Fprintf(w, "%s\t%s\t%s\t%s\n", asp.Name, asp.State, orDash(asp.Remote), associationColumns(asp.Association))
	}
	printRouting(w, s)
	return w.Flush()
}

// printRouting prints the tables that only a gateway with MTP3 has.
func printRouting(w io.Writer, s manage.Status) {
	if len(s.Gateways) > 0 {
		fmt.Fprintln(w, "\nGATEWAY\tSTATE\tAT\tSTACK\tSTREAMS\tRTT\tRETRANSMISSIONS\tPATHS")
	}
	for _, g := range s.Gateways {
		fmt.Fprintf(w, "%s\t%s\t%s\t%s\n", g.Name, g.State, orDash(g.Remote), associationColumns(g.Association))
	}
	if len(s.LinkSets) > 0 {
		fmt.Fprintln(w, "\nLINK SET\tSTATE\tADJACENT\tLINKS")
	}
	for _, set := range s.LinkSets {
		var links []string
		for _, l := range set.Links {
			state := string(l.State)
			if l.LocallyInhibited || l.RemotelyInhibited {
				state = "inhibited"
			}
			links = append(links, l.Name+" "+state)
		}
		fmt.Fprintf(w, "%s\t%s\t%s\t%s\n", set.Name, set.State, set.Adjacent, orDash(links...))
	}
	if len(s.Networks) > 0 {
		fmt.Fprintln(w, "\nNETWORK\tPOINT CODE\tDESTINATIONS\tUNAVAILABLE\tDISCARDS")
	}
	for _, n := range s.Networks {
		fmt.Fprintf(w, "%s\t%s\t%d\t%d\t%s\n", n.Name, n.PointCode, n.DestinationCount, n.UnavailableCount, byCause(n.Discards))
	}
	heading := "\nSCCP\tRULES\tTRANSLATED\tRETURNED\tCONNECTIONS\tPROHIBITED\tDISCARDS\n"
	for _, n := range s.Networks {
		if c := n.SCCP; c != nil {
			fmt.Fprintf(w, "%s%s\t%d\t%d\t%d\t%d\t%d\t%s\n", heading, n.Name, c.Rules, c.Translated, c.Returned, c.Connections, len(c.Prohibited), byCause(c.Discards))
			heading = ""
		}
	}
}

func byCause(counts map[string]uint64) string {
	var some []string
	for _, cause := range slices.Sorted(maps.Keys(counts)) {
		if count := counts[cause]; count > 0 {
			some = append(some, fmt.Sprint(count, " ", cause))
		}
	}
	return orDash(some...)
}

func associationColumns(a *manage.Association) string {
	if a == nil {
		return "-\t-\t-\t-\t-"
	}
	var paths []string
	for _, p := range a.Paths {
		text := p.Remote + " " + string(p.State)
		if p.Current && len(a.Paths) > 1 {
			text += " (in use)"
		}
		paths = append(paths, text)
	}
	return fmt.Sprintf("%s\t%d out, %d in\t%.2f ms\t%d\t%s", a.Stack, a.StreamsOut, a.StreamsIn, a.RTT, a.Retransmissions, orDash(paths...))
}

func orDash(words ...string) string {
	if joined := strings.Join(words, ", "); joined != "" {
		return joined
	}
	return "-"
}
