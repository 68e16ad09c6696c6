// Package decode is the command that lists the frames in a capture or in a
// recording of one timeslot.
package decode

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/spangate/spangate/cmd/spangate/internal/usage"
	"github.com/spangate/spangate/driver/capture"
	"github.com/spangate/spangate/hdlc"
)

type options struct {
	json, summary, raw bool
	rate               int
}

// Command returns the decode command.
func Command() *cobra.Command {
	var opts options
	cmd := &cobra.Command{
		Use:   "decode [--json] [--summary] [--raw] FILE",
		Short: "List the HDLC frames in a TDMoE capture or a timeslot recording",
		Long: `List the HDLC frames in a TDMoE capture or a timeslot recording.

FILE is a pcap or pcapng capture of Ethernet, or - for standard input. Every
timeslot of every span is searched. Good frames are printed without their FCS,
in the order in which they end; bad frames are only counted.`,
		Example: `  spangate decode tdm0.pcap
  tcpdump -U -w - -i tdm0 ether proto 0xd00d | spangate decode --json -
  spangate decode --raw --summary timeslot16.bin`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return usage.Errorf("decode takes one FILE, or - for standard input, but was given %d", len(args))
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error { return run(cmd, opts, args[0]) },
	}
	flags := cmd.Flags()
	flags.BoolVar(&opts.json, "json", false, "print one JSON object a line")
	flags.BoolVar(&opts.summary, "summary", false, "print only the numbers of good and bad frames")
	flags.BoolVar(&opts.raw, "raw", false, "FILE is the bytes of one timeslot, with the first line bit in the MSB")
	flags.IntVar(&opts.rate, "rate", 64, "`kbit/s` of a timeslot: 64, or 56 to ignore the last bit of each byte")
	return cmd
}

func run(cmd *cobra.Command, opts options, name string) error {
	rate, ok := map[int]hdlc.Rate{64: hdlc.Rate64, 56: hdlc.Rate56}[opts.rate]
	if !ok {
		return usage.Errorf("--rate is 64 or 56, not %d", opts.rate)
	}
	in := cmd.InOrStdin()
	if name == "-" {
		name = "standard input"
	} else {
		file, err := os.Open(name)
		if err != nil {
			return err
		}
		defer file.Close() //nolint:errcheck // it was only read
		in = file
	}

	out := &report{w: bufio.NewWriterSize(cmd.OutOrStdout(), readSize), json: opts.json, summary: opts.summary}
	in = flushingReader{in, out.w}
	var notes []string
	var err error
	if opts.raw {
		err = decodeRaw(in, rate, out)
	} else {
		var packets *capture.Reader
		if packets, err = capture.Open(in); errors.Is(err, capture.ErrFormat) {
			return fmt.Errorf("%s: %w; if it is a recording of one timeslot's bytes, add --raw", name, err)
		} else if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		notes, err = decodeCapture(packets, rate, out)
	}
	if err != nil {
		err = fmt.Errorf("%s: %w", name, err)
	}
	// A failed write also ends the reading, so it is the cause to report.
	err = cmp.Or(out.finish(), err)
	for _, note := range notes {
		fmt.Fprintf(cmd.ErrOrStderr(), "%s: %s\n", name, note)
	}
	return err
}

// flushingReader shows what has been found before it waits for more, as a live capture needs.
type flushingReader struct {
	in  io.Reader
	out *bufio.Writer
}

func (r flushingReader) Read(p []byte) (int, error) {
	if err := r.out.Flush(); err != nil {
		return 0, err
	}
	return r.in.Read(p)
}
