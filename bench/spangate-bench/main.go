// Command spangate-bench measures the built gateway beside its peers, and loads any SIGTRAN gateway. docs/benchmarks.md is its manual.
package main

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/spangate/spangate/bench/internal/report"
	"github.com/spangate/spangate/bench/internal/scenario"
)

// status is the exit status of a command that has been understood: 1 if it failed.
var status int

func main() {
	scenario.Assist()
	root := &cobra.Command{Use: "spangate-bench", Short: "Measure spangate beside its peers, or load any SIGTRAN gateway", SilenceUsage: true, SilenceErrors: true}
	root.CompletionOptions.DisableDefaultCmd = true
	root.AddCommand(runCommand(), listCommand(), compareCommand(), loadCommand())
	if err := root.Execute(); err != nil {
		status = 1 + scenario.Status(err)
	}
	os.Exit(status)
}

func runCommand() *cobra.Command {
	setup := scenario.Setup{Settings: scenario.Settings{}}
	var settings map[string]string
	c := &cobra.Command{Use: "run [SCENARIO...]", Short: "Run scenarios; with none, all but those that are only run on request",
		Example: "  spangate-bench run links --set links=1953,repeats=1 --profile /tmp/profiles",
		RunE: func(_ *cobra.Command, names []string) (err error) {
			for name, text := range settings {
				if setup.Settings[name], err = strconv.ParseFloat(text, 64); err != nil {
					return fmt.Errorf("--set %s: %q is not a number", name, text)
				}
			}
			status = scenario.Main(setup, names...)
			return nil
		}}
	f := c.Flags()
	f.StringVar(&setup.Gateway, "gateway", ".build/spangate", "the built gateway")
	f.StringVar(&setup.Peers, "peers", ".build/peers", "the folder of the built peers")
	f.StringVar(&setup.Out, "out", ".build/bench", "the folder for the JSON, the table and the plots")
	f.StringVar(&setup.Profile, "profile", "", "a folder for CPU profiles of the gateway, which perf takes")
	f.StringToStringVar(&settings, "set", nil, "settings, as NAME=NUMBER,...; list shows them")
	return c
}

func listCommand() *cobra.Command {
	return &cobra.Command{Use: "list", Short: "Name the scenarios, with their settings", Args: cobra.NoArgs, Run: func(*cobra.Command, []string) {
		for _, s := range scenario.All {
			fmt.Printf("%-12s %s\n%12s", s.Name, s.About, "")
			defaults := s.Defaults()
			for _, name := range slices.Sorted(maps.Keys(defaults)) {
				fmt.Printf(" %s=%s", name, strconv.FormatFloat(defaults[name], 'f', -1, 64))
			}
			if s.OnRequest {
				fmt.Print(" (only on request)")
			}
			fmt.Println()
		}
	}}
}

func compareCommand() *cobra.Command {
	return &cobra.Command{Use: "compare OLD.json NEW.json", Short: "Set two results side by side", Args: cobra.ExactArgs(2), Run: func(_ *cobra.Command, paths []string) {
		before, err := report.Read(paths[0])
		after, failure := report.Read(paths[1])
		if status = scenario.Status(errors.Join(err, failure)); status == 0 {
			fmt.Print(report.Compare(before, after))
		}
	}}
}
