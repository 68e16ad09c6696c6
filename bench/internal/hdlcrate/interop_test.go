package hdlcrate

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/hdlc"
)

// eachCase runs f on a small recording of each workload, for each size of piece.
func eachCase(t *testing.T, f func(t *testing.T, b Baseline, r *recording, piece int)) {
	b := Baseline(testbed.Peer(t, "hdlc_baseline"))
	for _, workload := range workloads {
		r, err := record(b, t.TempDir(), workload, 0.2)
		if err != nil {
			t.Fatal(err)
		}
		for _, p := range pieces {
			t.Run(workload+"/"+p.name, func(t *testing.T) { f(t, b, r, p.size) })
		}
	}
}

func TestWeReadTheBaselinesFiles(t *testing.T) {
	eachCase(t, func(t *testing.T, _ Baseline, r *recording, piece int) {
		if err := r.verify(r.line, piece); err != nil {
			t.Error(err)
		}
	})
}

func TestOtherLibrariesReadOurLine(t *testing.T) {
	eachCase(t, func(t *testing.T, b Baseline, r *recording, piece int) {
		e, err := hdlc.NewEncoder(config)
		if err != nil {
			t.Fatal(err)
		}
		// The baseline's files, too, open with four flags.
		line, path := make([]byte, len(r.line)), filepath.Join(t.TempDir(), "line")
		e.Drain(line[:4])
		r.encode(e, line[4:], piece)
		if string(line) != string(r.line) {
			t.Error("our line differs from the baseline's")
		}
		if err := os.WriteFile(path, line, 0o600); err != nil {
			t.Fatal(err)
		}
		want := fmt.Sprintf("good %d bad 0\n", len(r.frames))
		for _, library := range []string{"spandsp", "libosmocore", "fasthdlc"} {
			if got, err := output(exec.Command(string(b), "read", path, library)); err != nil || got != want {
				t.Errorf("%s: got %q, %v; want %q", library, got, err, want)
			}
		}
	})
}
