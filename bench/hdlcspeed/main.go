// Command hdlcspeed measures package hdlc beside DAHDI's fasthdlc, on one core
// and on the same data.
//
//	go run ./bench/hdlcspeed -baseline .build/peers/hdlc_baseline [-gateway spangate]
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"text/tabwriter"
	"time"

	"golang.org/x/sys/unix"
)

type options struct {
	baseline  baseline
	gateway   string
	cpu       int
	spend     time.Duration
	ratesOnly bool
}

func main() {
	var o options
	flag.StringVar((*string)(&o.baseline), "baseline", ".build/peers/hdlc_baseline", "`path` of the built C baseline")
	flag.StringVar(&o.gateway, "gateway", "", "`path` of spangate, to time its decode command too")
	flag.IntVar(&o.cpu, "cpu", -1, "the core to use (default: the last one allowed)")
	flag.DurationVar(&o.spend, "time", 500*time.Millisecond, "CPU time to spend on each figure of ours")
	flag.BoolVar(&o.ratesOnly, "rates", false, "print only our rates, in the baseline's format")
	flag.Parse()
	if err := run(o); err != nil {
		fmt.Fprintln(os.Stderr, "hdlcspeed:", err)
		os.Exit(1)
	}
}

func run(o options) error {
	cpu, err := pin(o.cpu)
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "hdlcspeed")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir) //nolint:errcheck // only scratch files are left behind

	ours, err := measureAll(o.baseline, dir, o.spend)
	if err != nil {
		return err
	}
	if o.ratesOnly {
		for job, rate := range ours {
			fmt.Printf("%s %s %s %.0f\n", job.variant, job.workload, job.direction, rate)
		}
		return nil
	}
	theirs, err := ratesOf(exec.Command(string(o.baseline)))
	if err != nil {
		return err
	}
	portable, err := portableRates(o)
	if err != nil {
		return err
	}
	fmt.Printf("Line Mbit/s on CPU %d, FCS included, best pass by CPU time.\n", cpu)
	fmt.Print("Each ratio is to fasthdlc working on the whole buffer.\n\n")
	if err := errors.Join(printRates("this CPU", ours, theirs), printRates("portable", portable, theirs)); err != nil {
		return err
	}
	if o.gateway == "" {
		return nil
	}
	return compareProcesses(o.baseline, o.gateway, dir)
}

// pin binds the calling goroutine, and so the programs that it starts, to one core.
func pin(cpu int) (int, error) {
	runtime.LockOSThread()
	var set unix.CPUSet
	if err := unix.SchedGetaffinity(0, &set); err != nil {
		return 0, fmt.Errorf("reading the CPU affinity: %w", err)
	}
	if cpu < 0 {
		for seen := 0; seen < set.Count(); {
			if cpu++; set.IsSet(cpu) {
				seen++
			}
		}
	}
	set.Zero()
	set.Set(cpu)
	if err := unix.SchedSetaffinity(0, &set); err != nil {
		return 0, fmt.Errorf("pinning to CPU %d: %w", cpu, err)
	}
	return cpu, nil
}

// portableRates runs this program again, hiding the feature that all of hdlc's assembly needs.
func portableRates(o options) (rates, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	cmd := exec.Command(self, "-rates", "-baseline", string(o.baseline), "-time", o.spend.String())
	if runtime.GOARCH == "amd64" {
		cmd.Env = append(os.Environ(), "GODEBUG=cpu.avx2=off")
	}
	return ratesOf(cmd)
}

func printRates(title string, ours, theirs rates) error {
	w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintf(w, "%s\tfasthdlc\t", title)
	for _, p := range pieces {
		fmt.Fprintf(w, "%s\t\t", p.name)
	}
	fmt.Fprintln(w)
	for _, direction := range []string{"decode", "encode"} {
		for _, workload := range workloads {
			base := theirs[job{"fasthdlc", workload, direction}]
			fmt.Fprintf(w, "%s %s\t%.0f\t", direction, workload, base)
			for _, p := range pieces {
				rate := ours[job{p.name, workload, direction}]
				fmt.Fprintf(w, "%.0f\t%.1fx\t", rate, rate/base)
			}
			fmt.Fprintln(w)
		}
	}
	fmt.Fprintln(w)
	return w.Flush()
}
