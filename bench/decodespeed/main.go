// Command decodespeed times `spangate decode` against tshark. It is the scenario decode of spangate-bench.
//
//	go run ./bench/decodespeed -gateway PATH [-size MB] [-runs N] [CAPTURE...]
//
// Without a capture it makes two.
package main

import (
	"flag"
	"os"

	"github.com/spangate/spangate/bench/internal/scenario"
)

func main() {
	gateway := flag.String("gateway", "spangate", "the binary to time")
	size := flag.Int("size", 100, "MB of each capture that is made")
	runs := flag.Int("runs", 3, "of each program")
	flag.Parse()
	os.Exit(scenario.Main(scenario.Setup{Gateway: *gateway, Files: flag.Args(), NoSkips: true,
		Settings: scenario.Settings{"megabytes": float64(*size), "repeats": float64(max(*runs, 1))}}, "decode"))
}
