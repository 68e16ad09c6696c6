package scenario

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spangate/spangate/bench/internal/testbed"
)

// A capture that tshark found fault with, or could not follow to MAP, would not be a fair one to time.
func TestTsharkReadsTheCapturesInFull(t *testing.T) {
	for _, k := range captures {
		path := filepath.Join(t.TempDir(), k.name)
		n, err := k.write(path, 5000)
		if err != nil {
			t.Fatal(err)
		}
		out, err := exec.Command(testbed.Tool(t, "tshark"), "-n", "-r", path, "-Y", "(isup or gsm_map) and not _ws.expert").Output()
		if got := strings.Count(string(out), "\n"); err != nil || got != n {
			t.Errorf("%s: %d of %d packets are sound: %v\n%s", k.name, got, n, err, out)
		}
	}
}
