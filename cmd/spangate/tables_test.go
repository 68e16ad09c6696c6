package main

import (
	"slices"
	"strings"
	"testing"

	"github.com/spangate/spangate/cmd/spangate/internal/rundir"
	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
)

func TestEveryCommandHasJSONAndAnExampleWithRealKeys(t *testing.T) {
	for _, table := range tables {
		for _, c := range table.command(new(rundir.Choice)).Commands() {
			if c.Flags().Lookup("json") == nil || !strings.HasPrefix(c.Example, "  spangate "+c.CommandPath()) {
				t.Errorf("%s lacks --json or an example", c.CommandPath())
			}
			for word := range strings.FieldsSeq(c.Example) {
				key, _, isKey := strings.Cut(word, "=")
				if path := strings.Split(key, "."); isKey && !slices.Contains(config.Keys(table.name, path[:len(path)-1]...), path[len(path)-1]) {
					t.Errorf("%s: there is no key %s", c.CommandPath(), key)
				}
			}
		}
		for _, column := range table.columns {
			if column[0] != '.' && !slices.Contains(config.Keys(table.name), column) {
				t.Errorf("%s has no key for the column %s", table.name, column)
			}
		}
	}
}

func TestStatusShowsFaults(t *testing.T) {
	var out strings.Builder
	faults := manage.Faults{ControlRestarts: 2, LastFault: "it hung"}
	if err := printStatus(&out, manage.Status{Processes: manage.Processes{Faults: faults}}); err != nil || !strings.Contains(out.String(), "control 2; the last: it hung") {
		t.Errorf("%v: %s", err, &out)
	}
}
