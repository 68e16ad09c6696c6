// Command changespeed times commands, changes and restarts on a gateway under load, and fails if a message is lost, repeated or reordered.
package main

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spangate/spangate/bench/internal/load"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/control/xua"
)

func main() {
	gateway := flag.String("gateway", ".build/spangate", "the built gateway")
	rate := flag.Float64("rate", 35, "MSUs a second, each way on each link")
	rounds := flag.Int("rounds", 5, "how often each thing is timed")
	flag.Parse()
	for _, links := range []int{200, 2000} {
		fmt.Printf("\n%-34s %12s %28s\n", fmt.Sprint(links, " links"), "median time", "pause: median, and longest")
		if err := run(*gateway, links, *rate, max(*rounds, 1)); err != nil {
			fmt.Fprintln(os.Stderr, "changespeed:", err)
			os.Exit(1)
		}
	}
}

// extra has a span for the link that is added, a network for the translations, and an endpoint for the probe.
const extra = `
span.spare.driver = "sim"
network.n.point_code = 1
endpoint.probe = {protocol = "m3ua", transport = "tcp", addresses = ["127.0.0.1"], port = %d}
asp.probe = {endpoint = "probe", addresses = ["127.0.0.1"]}
as.probe = {asps = ["probe"], key = {dpc = 2}}
`

type bench struct {
	gateway, dir, probe string
	rounds              int
}

func run(gateway string, links int, rate float64, rounds int) (err error) {
	free, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return err
	}
	b := &bench{gateway: gateway, probe: free.Addr().String(), rounds: rounds}
	_ = free.Close()
	plan := load.Plan{SS7: links, Rate: rate, Extra: fmt.Sprintf(extra, free.Addr().(*net.TCPAddr).Port)}
	return load.Against(gateway, plan, 5*time.Minute, func(ctx context.Context, traffic *load.Run) error {
		b.dir = filepath.Dir(traffic.ConfigPath)
		if err := b.underLoad(traffic.ConfigPath); err != nil {
			return err
		}
		if err := traffic.Finish(ctx); err != nil {
			return err
		}
		return b.crash(ctx)
	})
}

func (b *bench) command(line string) error {
	if out, err := exec.Command(b.gateway, append(strings.Fields(line), "--run-dir", b.dir)...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w: %s", line, err, out)
	}
	return nil
}

func (b *bench) underLoad(config string) error {
	var rows bytes.Buffer
	rows.WriteString("prefix,dpc\n")
	for i := range 1_000_000 {
		fmt.Fprintf(&rows, "%d,2\n", 100_000_000+i*797)
	}
	if err := os.WriteFile(filepath.Join(b.dir, "titles.csv"), rows.Bytes(), 0o600); err != nil {
		return err
	}
	for _, step := range []struct{ name, line, undo string }{
		{"help, for comparison", "help", ""},
		{"check", "check -c " + config, ""},
		{"status", "status", ""},
		{"link add", "link add spare span=spare protocol=mtp2 interface_id=99999 --as m2ua", "link remove spare"},
		{"restart control", "restart control", ""},
		{"gtt add, of a million prefixes", "gtt add file=titles.csv", "gtt remove 1 --force"},
	} {
		var took, paused []time.Duration
		for range b.rounds {
			began := time.Now()
			pause, err := longestWait(b.probe, func() error { return b.command(step.line) })
			if took, paused = append(took, time.Since(began)), append(paused, pause); err == nil && step.undo != "" {
				err = b.command(step.undo)
			}
			if err != nil {
				return err
			}
		}
		fmt.Printf("%-34s %9.0f ms %15.1f ms %6.1f ms\n", step.name, milliseconds(median(took)), milliseconds(median(paused)), milliseconds(slices.Max(paused)))
	}
	return nil
}

// crash waits between kills, so that the supervisor does not back off.
func (b *bench) crash(ctx context.Context) error {
	var took []time.Duration
	for range min(b.rounds, 3) {
		time.Sleep(5500 * time.Millisecond)
		status, err := manage.NewClient(b.dir).Status(ctx)
		if err != nil {
			return err
		}
		began := time.Now()
		if err := syscall.Kill(status.Processes.Control, syscall.SIGKILL); err != nil {
			return err
		}
		for { // the first may be accepted by the process that is ending
			if err := askOnce(b.probe, xua.ASPUp); err == nil {
				break
			} else if time.Since(began) > time.Minute {
				return err
			}
		}
		took = append(took, time.Since(began))
	}
	fmt.Printf("%-34s %9.0f ms\n", "SIGKILL, until ASP Up Ack", milliseconds(median(took)))
	return nil
}

func median(all []time.Duration) time.Duration { return slices.Sorted(slices.Values(all))[len(all)/2] }
func milliseconds(d time.Duration) float64     { return d.Seconds() * 1000 }
