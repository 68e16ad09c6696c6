// Command capacity measures what SS7 links cost on one worker.
//
// It runs the built gateway in real time on simulated E1s, with far ends and an
// M2UA ASP in this process, and sends numbered 40-octet MSUs both ways on every
// link. It reports the CPU time and memory of the gateway's processes alone. A
// run in which a link fails, or an MSU is lost, repeated or reordered, has failed.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/spangate/spangate/bench/internal/load"
	"github.com/spangate/spangate/control/manage"
)

// erlang04 is the MSUs a second that occupy 0.4 of a 64 kbit/s link: each has 3
// octets of header, 2 of FCS and a flag around it.
const erlang04 = 0.4 * 8000 / (load.PDUSize + 6)

func main() {
	gateway := flag.String("gateway", ".build/spangate", "the built gateway")
	links := flag.Int("links", 1953, "how many links")
	duration := flag.Duration("duration", 10*time.Second, "how long to measure")
	var w watchers
	flag.BoolVar(&w.trace, "trace", false, "trace one link meanwhile")
	flag.BoolVar(&w.scrape, "scrape", false, "fetch /metrics each second meanwhile")
	flag.Parse()
	if err := run(*gateway, *links, *duration, &w); err != nil {
		fmt.Fprintln(os.Stderr, "capacity:", err)
		os.Exit(1)
	}
}

func run(gateway string, links int, duration time.Duration, w *watchers) error {
	if links < 1 || duration <= 0 {
		return errors.New("-links and -duration must be above zero")
	}
	return load.Against(gateway, load.Plan{SS7: links, Rate: erlang04}, duration+time.Minute, func(ctx context.Context, traffic *load.Run) error {
		return measure(ctx, traffic, duration, w)
	})
}

type sample struct {
	at                             time.Time
	status                         manage.Status
	dataplane, control, supervisor time.Duration
}

func takeSample(ctx context.Context, client *manage.Client) (s sample, err error) {
	if s.status, err = client.Status(ctx); err != nil {
		return s, err
	}
	s.at = time.Now()
	if s.dataplane, err = cpuTime(s.status.Processes.Dataplane); err != nil {
		return s, err
	}
	if s.supervisor, err = cpuTime(s.status.Processes.Supervisor); err != nil {
		return s, err
	}
	s.control, err = cpuTime(s.status.Processes.Control)
	return s, err
}

func measure(ctx context.Context, traffic *load.Run, duration time.Duration, w *watchers) error {
	runDir := filepath.Dir(traffic.ConfigPath)
	client := manage.NewClient(runDir)
	before, err := takeSample(ctx, client)
	if err != nil {
		return err
	}
	if err := w.alternate(ctx, runDir, traffic.Links[0].Name, duration, before.status.Processes); err != nil {
		return err
	}
	after, err := takeSample(ctx, client)
	if err != nil {
		return err
	}
	if err := traffic.Finish(ctx); err != nil {
		return err
	}
	defer w.report()
	return report(before, after)
}

func report(before, after sample) error {
	var msus, frames uint64
	for i, l := range after.status.Links {
		if l.Failures != 0 {
			return fmt.Errorf("link %s failed", l.Name)
		}
		msus += l.RxPDUs + l.TxPDUs - before.status.Links[i].RxPDUs - before.status.Links[i].TxPDUs
	}
	for i, s := range after.status.Spans {
		frames += s.RxFrames + s.TxFrames - before.status.Spans[i].RxFrames - before.status.Spans[i].TxFrames
	}
	memory, err := peakMemory(after.status.Processes.Dataplane)
	if err != nil {
		return err
	}
	links, wall := float64(len(after.status.Links)), after.at.Sub(before.at).Seconds()
	line := float64(frames) / 2 / float64(len(after.status.Spans)) / 1000 // seconds of line, counted from its frames
	worker := (after.dataplane - before.dataplane).Seconds() / line
	fmt.Printf("links on one worker:   %.0f, for %.2f s of line in %.2f s\n", links, line, wall)
	fmt.Printf("MSUs:                  %.1f a second each way on each link; none lost, repeated or reordered\n", float64(msus)/2/links/line)
	fmt.Printf("dataplane CPU:         %.3f s for each second of line (%.0f ns for a link's millisecond)\n", worker, worker/links*1e6)
	fmt.Printf("dataplane peak memory: %.1f MB, shared rings and lines included\n", float64(memory)/1e6)
	fmt.Printf("control plane CPU:     %.3f s for each second of line\n", (after.control-before.control).Seconds()/line)
	fmt.Printf("supervisor CPU:        %.3f s for each second of line\n", (after.supervisor-before.supervisor).Seconds()/line)
	return nil
}
