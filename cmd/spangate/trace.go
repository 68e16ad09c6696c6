package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/spangate/spangate/cmd/spangate/internal/describe"
	"github.com/spangate/spangate/cmd/spangate/internal/rundir"
	"github.com/spangate/spangate/cmd/spangate/internal/trace"
	"github.com/spangate/spangate/cmd/spangate/internal/usage"
	"github.com/spangate/spangate/control/manage"
)

type traceOptions struct {
	file                 string
	pointCodes, services []string
	count, files         int
	size                 float64
	duration             time.Duration
	json                 bool
}

// traceWriter is text or a capture.
type traceWriter interface {
	Write(*manage.Traced, *describe.Summary) error
	Close() error
}

func traceCommand(runDir *rundir.Choice) *cobra.Command {
	var o traceOptions
	c := &cobra.Command{
		Use:   "trace [LINK|ASP...]",
		Short: "Show the messages that pass, or save them for Wireshark",
		Long: "Show a line for each frame or message of the named links and peers, or of all of them, until interrupted.\n" +
			"A span, link set, AS or endpoint stands for its members. Traffic never waits for a trace: if the\n" +
			"reader is too slow it misses some, and standard error says how many.",
		Example: "  spangate trace pstn-0\n  spangate trace --service isup --pc 2-100-3\n  spangate trace mgc -w - | wireshark -k -i -\n" +
			"  spangate trace -w ss7.pcapng --file-size 100 --files 10",
		RunE: func(c *cobra.Command, names []string) error {
			filter, err := trace.NewFilter(o.pointCodes, o.services)
			if err = cmp.Or(err, o.check()); err != nil {
				return usage.Error{Err: err}
			}
			ctx, stop := untilStopped(c.Context())
			defer stop()
			if o.duration > 0 {
				ctx, stop = context.WithTimeout(ctx, o.duration)
				defer stop()
			}
			return (&target{runDir: runDir}).explain(o.run(ctx, manage.NewClient(runDir.Path()), names, filter))
		},
	}
	f := c.Flags()
	f.StringVarP(&o.file, "write", "w", "", "write pcapng to a file, or with - to standard output")
	f.StringSliceVar(&o.pointCodes, "pc", nil, "only messages from or to these point codes")
	f.StringSliceVar(&o.services, "service", nil, "only these: snm, test, sccp, tup, isup, bicc, q931, or a service indicator")
	f.IntVar(&o.count, "count", 0, "end after this many messages")
	f.DurationVar(&o.duration, "duration", 0, "end after this long")
	f.Float64Var(&o.size, "file-size", 0, "with -w, begin a new file after this many megabytes")
	f.IntVar(&o.files, "files", 10, "with --file-size, keep this many")
	f.BoolVar(&o.json, "json", false, "print one JSON object a line")
	return c
}

func (o *traceOptions) check() error {
	switch {
	case o.count < 0 || o.duration < 0 || o.files < 1 || !(o.size >= 0 && o.size < 1e9):
		return errors.New("--count, --duration, --file-size and --files must be above zero")
	case o.size > 0 && (o.file == "" || o.file == "-"):
		return errors.New("--file-size needs -w with the name of a file")
	case o.json && o.file != "":
		return errors.New("give --json or -w, not both")
	case o.file == "-" && term.IsTerminal(int(os.Stdout.Fd())):
		return errors.New("-w - writes pcapng, which is not for a terminal; pipe it to wireshark -k -i -")
	}
	return nil
}

// open also returns what makes a record seen at once.
func (o *traceOptions) open() (w traceWriter, flush func() error, err error) {
	switch o.file {
	case "":
		out := bufio.NewWriter(os.Stdout)
		return trace.NewText(out, o.json), out.Flush, nil
	case "-":
		capture := trace.NewCapture(os.Stdout)
		return capture, capture.Flush, nil
	}
	files, err := trace.Create(o.file, int64(math.Ceil(o.size*1e6)), o.files)
	return files, func() error { return files.Flush() }, err
}

var errEnough = errors.New("enough")

// run goes on through a restart of the control plane.
func (o *traceOptions) run(ctx context.Context, client *manage.Client, names []string, filter *trace.Filter) (err error) {
	var w traceWriter
	var flush func() error
	taken := 0
	handle := manage.TraceHandler{
		Began: func() (err error) {
			if w != nil {
				fmt.Fprintln(os.Stderr, "spangate: the control plane was restarted; what passed meanwhile is missing")
			} else if w, flush, err = o.open(); err != nil {
				w = nil
			} else {
				fmt.Fprintln(os.Stderr, "spangate: tracing")
			}
			return err
		},
		Idle: func() error { return flush() },
		Got: func(t *manage.Traced) error {
			if t.Lost > 0 {
				fmt.Fprintf(os.Stderr, "spangate: %d records were lost, as this reader was too slow\n", t.Lost)
				return nil
			}
			if summary := trace.Summarise(t); filter.Takes(&summary) {
				if err := w.Write(t, &summary); err != nil {
					return err
				}
				taken++
			}
			if o.count > 0 && taken >= o.count {
				return errEnough
			}
			return nil
		},
	}
	for err = io.EOF; errors.Is(err, io.EOF); {
		err = client.Trace(ctx, names, handle)
	}
	if errors.Is(err, errEnough) || ctx.Err() != nil && w != nil {
		err = nil
	}
	if w != nil {
		err = cmp.Or(err, w.Close())
		if o.file == "" {
			err = cmp.Or(err, flush())
		}
	}
	return err
}
