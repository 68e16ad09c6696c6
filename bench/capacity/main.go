// Command capacity measures what SS7 links cost on one worker. It is the scenario links of spangate-bench, run once.
package main

import (
	"flag"
	"os"
	"time"

	"github.com/spangate/spangate/bench/internal/scenario"
)

func main() {
	gateway := flag.String("gateway", ".build/spangate", "the built gateway")
	links := flag.Int("links", 1953, "how many links")
	duration := flag.Duration("duration", 10*time.Second, "how long to measure")
	trace := flag.Bool("trace", false, "trace one link meanwhile")
	scrape := flag.Bool("scrape", false, "fetch /metrics each second meanwhile")
	flag.Parse()
	on := map[bool]float64{true: 1}
	os.Exit(scenario.Main(scenario.Setup{Gateway: *gateway, Settings: scenario.Settings{
		"links": float64(*links), "seconds": duration.Seconds(), "trace": on[*trace], "scrape": on[*scrape], "repeats": 1}}, "links"))
}
