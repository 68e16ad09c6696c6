// Command hdlcspeed measures package hdlc beside DAHDI's fasthdlc. It is the scenario hdlc of spangate-bench, run once.
//
//	go run ./bench/hdlcspeed -baseline .build/peers/hdlc_baseline [-gateway spangate]
package main

import (
	"flag"
	"os"
	"time"

	"github.com/spangate/spangate/bench/internal/scenario"
)

func main() {
	scenario.Assist()
	var job scenario.HDLCRates
	flag.StringVar(&job.Baseline, "baseline", ".build/peers/hdlc_baseline", "`path` of the built C baseline")
	gateway := flag.String("gateway", "", "`path` of spangate, to time its decode command too")
	flag.IntVar(&job.CPU, "cpu", -1, "the core to use (default: the last one allowed)")
	flag.DurationVar(&job.Spend, "time", 500*time.Millisecond, "CPU time to spend on each figure of ours")
	ratesOnly := flag.Bool("rates", false, "print only our rates, in the baseline's format")
	flag.Parse()
	if *ratesOnly {
		os.Exit(scenario.Status(job.Print()))
	}
	setup := scenario.Setup{Gateway: *gateway, Programs: map[string]string{"hdlc_baseline": job.Baseline}, NoSkips: true, Settings: scenario.Settings{
		"cpu": float64(max(job.CPU, -1)), "seconds": max(job.Spend, time.Millisecond).Seconds(), "megabytes": 100, "repeats": 1}}
	if *gateway == "" {
		setup.Gateway, setup.Settings["megabytes"] = os.Args[0], 0 // it is only asked how it was built
	}
	os.Exit(scenario.Main(setup, "hdlc"))
}
