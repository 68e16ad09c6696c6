//go:build lab

package lab

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/spangate/spangate/bench/internal/testbed"
)

func TestDAHDI(t *testing.T) {
	inGuest(t, "bench/e2e", "^TestDAHDI")
}

func TestChangesOnDAHDI(t *testing.T) {
	inGuest(t, "cmd/spangate/internal/lines", "^TestDAHDI")
}

// This one runs the gateway on the host, and starts its own guests.
func TestTDMoEAgainstDAHDI(t *testing.T) {
	host := exec.Command("go", "test", "-count=1", "-tags", "lab", "-v", "-run", "^TestTDMoEAgainstDAHDI$", testbed.Path("bench/e2e"))
	host.Env = append(os.Environ(), "LAB_HOST=true")
	out, err := host.CombinedOutput()
	if err != nil || !strings.Contains(string(out), "--- PASS") {
		t.Fatalf("%v\n%s", err, out)
	}
	if strings.Contains(string(out), "--- SKIP") {
		testbed.Missing(t, string(out))
	}
	t.Logf("%s", out)
}
