// Command sctpspeed measures the built-in SCTP beside usrsctp. It is the scenario sctp of spangate-bench.
package main

import (
	"flag"
	"os"

	"github.com/spangate/spangate/bench/internal/scenario"
)

func main() {
	scenario.Assist()
	var end scenario.SCTPEnd
	peer := flag.String("peer", ".build/peers/sctp_peer", "the built sctp_peer")
	flag.IntVar(&end.Count, "n", 1000000, "messages in each run")
	rounds := flag.Int("rounds", 5, "runs of each kind, taken in turn; the median is reported")
	flag.StringVar(&end.Role, "role", "", "be only one end of a run: server, client or idle")
	flag.BoolVar(&end.InUDP, "udp", false, "with -role: SCTP in UDP")
	flag.Parse()
	if end.Role != "" {
		os.Exit(scenario.Status(end.Run()))
	}
	// No gateway is run, so this program stands in where the report asks how one was built.
	os.Exit(scenario.Main(scenario.Setup{Gateway: os.Args[0], Programs: map[string]string{"sctp_peer": *peer}, NoSkips: true,
		Settings: scenario.Settings{"messages": float64(end.Count), "repeats": float64(*rounds)}}, "sctp"))
}
