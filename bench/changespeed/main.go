// Command changespeed times commands, changes and restarts on a gateway under load. It is the scenario change of spangate-bench.
package main

import (
	"flag"
	"os"

	"github.com/spangate/spangate/bench/internal/scenario"
)

func main() {
	gateway := flag.String("gateway", ".build/spangate", "the built gateway")
	rate := flag.Float64("rate", 35, "MSUs a second, each way on each link")
	rounds := flag.Int("rounds", 5, "how often each thing is timed")
	flag.Parse()
	os.Exit(scenario.Main(scenario.Setup{Gateway: *gateway, Settings: scenario.Settings{"rate": *rate, "repeats": float64(max(*rounds, 1))}}, "change"))
}
