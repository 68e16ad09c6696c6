// Command relayspeed measures relaying between two M3UA ASPs, with one load generator for every relay.
//
//	go run ./bench/relayspeed        # spangate on its built-in SCTP, in UDP over loopback
//	go run ./bench/relayspeed -lab   # spangate and osmo-stp in turn, on the kernel's SCTP in bench/lab's guest
//	go run ./bench/relayspeed -gtt   # plain relaying, and global title translation with ten prefixes and a million, in turn
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/asp"
)

var (
	lab     = flag.Bool("lab", false, "run in the virtual machine, beside osmo-stp")
	gtt     = flag.Bool("gtt", false, "compare translation with plain relaying, on the host")
	guest   = flag.Bool("guest", false, "what -lab runs there")
	gateway = flag.String("spangate", "", "the gateway to run; it is built if this is empty")
	length  = flag.Duration("time", 5*time.Second, "of each round")
	rounds  = flag.Int("rounds", 3, "for each relay")
	window  = flag.Int("window", 2000, "messages on their way at once")
)

func main() {
	flag.Parse()
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	if *rounds < 1 || *window < batch || *length <= 0 {
		return fmt.Errorf("-rounds and -time must be above 0, and -window at least %d", batch)
	}
	dir, err := os.MkdirTemp("", "relay")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	if *gateway == "" {
		*gateway = filepath.Join(dir, "spangate")
		if err := build(*gateway, "cmd/spangate"); err != nil {
			return err
		}
	}
	switch {
	case *gtt && *lab:
		return errors.New("-gtt runs on the host; leave out -lab")
	case *gtt:
		few, err := translating(dir, fewRules)
		many, manyErr := translating(dir, manyRules)
		if err := errors.Join(err, manyErr); err != nil {
			return err
		}
		return compare(dir, spangate(asp.SCTPInUDP), untranslated(), few, many)
	case *lab:
		return inLab(dir)
	case *guest:
		return compare(dir, osmoSTP(), spangate(asp.SCTP))
	}
	return compare(dir, spangate(asp.SCTPInUDP))
}

func build(to, pkg string) error {
	return show(exec.Command("go", "build", "-o", to, testbed.Path(pkg)), "CGO_ENABLED=0")
}

func show(cmd *exec.Cmd, variable string) error {
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), variable), os.Stdout, os.Stderr
	return cmd.Run()
}

func inLab(dir string) error {
	self, script := filepath.Join(dir, "relayspeed"), filepath.Join(dir, "script")
	text := fmt.Sprintf("#!/bin/sh -e\nmodprobe sctp\n'%s' -guest -spangate '%s' -time %v -rounds %d -window %d\n", self, *gateway, *length, *rounds, *window)
	if err := errors.Join(build(self, "bench/relayspeed"), os.WriteFile(script, []byte(text), 0o700)); err != nil {
		return err
	}
	return show(exec.Command(testbed.Path("bench/lab/vm"), "run", script), "LAB_TIMEOUT=900")
}

// compare takes the relays in turn within each round, so that a change in the machine's load falls on all.
func compare(dir string, relays ...relay) error {
	rates := make([][]float64, len(relays))
	for round := range *rounds {
		for i, r := range relays {
			got, err := r.measure(dir)
			if err != nil {
				return fmt.Errorf("%s: %w", r.name, err)
			}
			rates[i] = append(rates[i], got.rate)
			fmt.Printf("round %d  %-11s %9.0f messages/s  %7.2f µs of the relay's CPU each\n", round+1, r.name, got.rate, got.cpuMicros)
		}
	}
	median := func(i int) float64 { return slices.Sorted(slices.Values(rates[i]))[*rounds/2] }
	for i, r := range relays {
		fmt.Printf("median   %-11s %9.0f messages/s", r.name, median(i))
		for j := range i {
			fmt.Printf("  %.2f times %s", median(i)/median(j), relays[j].name)
		}
		fmt.Println()
	}
	return nil
}
