// Package testbed gives tests what they need from the machine: the built
// gateway, the third-party peers, and network namespaces of their own.
package testbed

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"
)

// Missing ends a test that lacks something. It skips on a developer's machine,
// and fails in CI, where a skip would hide that nothing was proved.
func Missing(t testing.TB, why string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatal(why)
	}
	t.Skip(why)
}

// Path returns the place of a file, given its name from the top of the repository.
func Path(name string) string {
	_, here, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(here), "../../..", name)
}

// Peer returns the path of a program of bench/peers.
func Peer(t testing.TB, name string) string {
	t.Helper()
	path := Path(".build/peers/" + name)
	if _, err := os.Stat(path); err != nil {
		Missing(t, name+" is not built; run make peers")
	}
	return path
}

// Tool returns the path of an installed program.
func Tool(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Missing(t, name+" is not installed; run make deps")
	}
	return path
}
