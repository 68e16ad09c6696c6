// Package decode is the command that lists the frames and messages in a capture or in a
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
)

// Command returns the decode command.
func Command() *cobra.Command {
	var opts options
	cmd := &cobra.Command{
		Use:   "decode [--json] [--summary] [--raw] FILE",
		Short: "List the signalling in a capture or a timeslot recording",
		Long: `List the signalling in a capture or a timeslot recording.

FILE is a pcap or pcapng capture, gzipped or not, or - for standard input. It
may hold IUA, M2UA, M2PA, M3UA and SUA on SCTP, SCTP in UDP or TCP; MTP2, MTP3
or LAPD; and TDMoE, whose every timeslot is searched for HDLC frames. Messages
are printed in the order in which they end; bad frames are only counted.

The variant of MTP3, the header of MTP2 and the presence of an FCS are told from
each link's traffic, unless a flag gives them.`,
		Example: `  spangate decode sigtran.pcapng.gz
  spangate decode --variant ansi --port 5000=m3ua --json stp.pcap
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
	flags.StringVar(&opts.variant, "variant", auto, "`variant` of MTP3: auto, itu, ansi, china or japan")
	flags.StringVar(&opts.fcs, "fcs", auto, "`whether` captured MTP2 and LAPD frames end in an FCS: auto, yes, no, or unchecked to drop it unread")
	flags.StringVar(&opts.header, "mtp2", auto, "`header` of MTP2: auto, basic, or extended as in Q.703 annex A")
	flags.StringSliceVar(&opts.ports, "port", nil, "`PORT=PROTOCOL` for a port that is not the usual: iua, m2ua, m2pa, m3ua, sua, or sctp for SCTP in UDP")
	flags.BoolVar(&opts.retransmissions, "retransmissions", false, "list an SCTP message each time that it was sent")
	return cmd
}

func run(cmd *cobra.Command, opts options, name string) error {
	set, err := opts.settle()
	if err != nil {
		return err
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
	if opts.raw {
		err = decodeRaw(in, set.rate, out)
	} else {
		var packets *capture.Reader
		if packets, err = capture.Open(in); errors.Is(err, capture.ErrFormat) {
			return fmt.Errorf("%s: %w; if it is a recording of one timeslot's bytes, add --raw", name, err)
		} else if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		notes, err = decodeCapture(packets, set, out)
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
