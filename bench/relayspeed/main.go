// Command relayspeed measures relaying between two M3UA ASPs. It is three scenarios of spangate-bench.
//
//	go run ./bench/relayspeed        # m3ua: on the built-in SCTP, in UDP over loopback
//	go run ./bench/relayspeed -lab   # m3ua-vm: beside osmo-stp, on the kernel's SCTP in bench/lab's guest
//	go run ./bench/relayspeed -gtt   # gtt: global title translation with ten prefixes and a million
package main

import (
	"errors"
	"flag"
	"os"
	"time"

	"github.com/spangate/spangate/bench/internal/scenario"
)

func main() {
	scenario.Assist()
	lab := flag.Bool("lab", false, "run in the virtual machine, beside osmo-stp")
	gtt := flag.Bool("gtt", false, "compare translation with plain relaying, on the host")
	guest := flag.Bool("guest", false, "the same as -lab, which uses this machine if it has osmo-stp and the kernel's SCTP")
	gateway := flag.String("spangate", "", "the gateway to run; it is built if this is empty")
	length := flag.Duration("time", 5*time.Second, "of each round")
	rounds := flag.Int("rounds", 3, "for each relay")
	window := flag.Int("window", 2000, "messages on their way at once")
	flag.Parse()
	name := "m3ua"
	switch {
	case *gtt && *lab:
		os.Exit(scenario.Status(errors.New("-gtt runs on the host; leave out -lab")))
	case *gtt:
		name = "gtt"
	case *lab, *guest:
		name = "m3ua-vm"
	}
	os.Exit(scenario.Main(scenario.Setup{Gateway: *gateway, Peers: ".build/peers", NoSkips: true,
		Settings: scenario.Settings{"seconds": length.Seconds(), "repeats": float64(*rounds), "window": float64(*window)}}, name))
}
