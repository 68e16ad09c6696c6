//go:build lab

// Package lab runs tests that need kernel SCTP or DAHDI, in the virtual machine.
package lab

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spangate/spangate/bench/internal/testbed"
)

// inGuest compiles a package's tests on the host, and runs those that match in the guest.
func inGuest(t *testing.T, pkg, pattern string) {
	t.Helper()
	dir := t.TempDir()
	tests, gateway, script := filepath.Join(dir, "tests"), filepath.Join(dir, "spangate"), filepath.Join(dir, "script")
	for _, args := range [][]string{
		{"test", "-c", "-tags", "lab", "-o", tests, testbed.Path(pkg)},
		{"build", "-o", gateway, testbed.Path("cmd/spangate")},
	} {
		build := exec.Command("go", args...)
		build.Env = append(os.Environ(), "CGO_ENABLED=0")
		if out, err := build.CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
	}
	text := "#!/bin/sh -e\nmodprobe sctp\nCI=true LAB_GUEST=true SPANGATE_BINARY=" + gateway + " " + tests + " -test.v -test.parallel 1 -test.run '" + pattern + "'\n"
	if err := os.WriteFile(script, []byte(text), 0o700); err != nil {
		t.Fatal(err)
	}
	vm := exec.Command(testbed.Path("bench/lab/vm"), "run", script)
	vm.Env = append(os.Environ(), "LAB_TIMEOUT=900")
	out, err := vm.CombinedOutput()
	if err != nil || !strings.Contains(string(out), "--- PASS") || strings.Contains(string(out), "--- SKIP") {
		t.Fatalf("in the guest: %v\n%s", err, out)
	}
	t.Logf("%s", out)
}

func TestKernelSCTPTransport(t *testing.T) {
	inGuest(t, "control/transport", ".")
}

func TestCallsOverKernelSCTP(t *testing.T) {
	inGuest(t, "bench/e2e", "KernelSCTP")
}

func TestM3UAWithOsmoSTP(t *testing.T) {
	inGuest(t, "bench/e2e", "OsmoSTP")
}

func TestSCCPWithOsmocom(t *testing.T) {
	inGuest(t, "bench/e2e", "^TestOsmoSCCP")
}

func TestTheLoadToolWithOsmoSTP(t *testing.T) {
	inGuest(t, "bench/spangate-bench", "OsmoSTP")
}
