package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/spangate/spangate/bench/internal/testbed"
)

// The Examples need a gateway, so go test only compiles them. Here each is a program of
// another module, and runs as its comment says, with libss7 or libpri on the line.
func TestTheExamplesRun(t *testing.T) {
	for layer, tc := range map[string]struct {
		peer, socket string
		args         []string
		prints       string
	}{
		"m2ua": {"ss7_peer", "ss7.sock", []string{"connect", "itu", "1", "2", "answer"}, "link 1 is in service\nMSU 81"},
		"iua":  {"pri_peer", "pri.sock", []string{"connect", "cpe", "euro", "call", "1"}, "a call on interface 1\n"},
	} {
		t.Run(layer, func(t *testing.T) {
			if t.Parallel(); !testbed.Isolate(t) {
				return
			}
			g := runGateway(t, example(t, layer+".toml"))
			program := start(t, buildExample(t, layer))
			g.says("AS active")
			peer := start(t, testbed.Peer(t, tc.peer), append([]string{filepath.Join(g.dir, tc.socket)}, tc.args...)...)
			if program.says(tc.prints); program.wait() != 0 {
				t.Error("the example failed")
			}
			if layer == "iua" {
				peer.says("calls failed: 1")
			}
		})
	}
}

func buildExample(t *testing.T, layer string) string {
	source, err := os.ReadFile(testbed.Path("control/" + layer + "/example_test.go"))
	must(t, err)
	source = regexp.MustCompile(`(?m)^package .*`).ReplaceAll(source, []byte("package main"))
	// With the project's own requirements, Go needs no more of the module cache than these tests did. A workspace would need the whole graph.
	requirements, err := os.ReadFile(testbed.Path("go.mod"))
	must(t, err)
	sums, err := os.ReadFile(testbed.Path("go.sum"))
	must(t, err)
	const project = "github.com/spangate/spangate"
	dir := t.TempDir()
	for name, content := range map[string]string{
		"main.go": string(source) + "\nfunc main() { Example() }\n",
		"go.mod": strings.Replace(string(requirements), project, "example", 1) +
			fmt.Sprintf("\nrequire %s v0.0.0\nreplace %[1]s => %q\n", project, testbed.Path("")),
		"go.sum": string(sums),
	} {
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
	build := exec.Command("go", "build", "-o", "example", ".")
	build.Dir, build.Env = dir, append(os.Environ(), "CGO_ENABLED=0", "GOPROXY=off")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return filepath.Join(dir, "example")
}
