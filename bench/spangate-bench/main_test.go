package main

import (
	"bytes"
	"errors"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/spangate/spangate/bench/internal/report"
	"github.com/spangate/spangate/bench/internal/testbed"
)

// asProgram makes the test binary the program itself, which spares linking it again.
const asProgram = "SPANGATE_BENCH_TEST_MAIN"

var built string

func TestMain(m *testing.M) {
	if os.Getenv(asProgram) != "" {
		main()
	}
	_ = flag.Set("test.parallel", "4") // the tests mostly wait, and the command line may still say otherwise
	m.Run()
	_ = os.RemoveAll(built)
}

var buildGateway = sync.OnceValues(func() (path string, err error) {
	if path = os.Getenv("SPANGATE_BINARY"); path != "" {
		return path, nil
	}
	if built, err = os.MkdirTemp("", "spangate-"); err != nil {
		return "", err
	}
	path = filepath.Join(built, "spangate")
	c := exec.Command("go", "build", "-o", path, testbed.Path("cmd/spangate"))
	c.Env, c.Stderr = append(os.Environ(), "CGO_ENABLED=0"), os.Stderr
	return path, errors.Join(os.Chmod(built, 0o755), c.Run())
})

func gateway(t *testing.T) string {
	path, err := buildGateway()
	must(t, err)
	return path
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// bench runs the program, and returns what it printed, which must come with an exit status.
func bench(t *testing.T, status int, line string) (stdout, stderr string) {
	t.Helper()
	var out, complaints bytes.Buffer
	self, err := os.Executable()
	must(t, err)
	c := exec.CommandContext(t.Context(), self, strings.Fields(line)...)
	c.Env, c.Stdout, c.Stderr = append(os.Environ(), asProgram+"=1"), &out, &complaints
	if err := c.Run(); c.ProcessState.ExitCode() != status {
		t.Fatalf("%s: %v; want status %d\n%s%s", line, err, status, &out, &complaints)
	}
	return out.String(), complaints.String()
}

func contains(t *testing.T, text string, wanted ...string) {
	t.Helper()
	for _, w := range wanted {
		if !strings.Contains(text, w) {
			t.Errorf("%q is not in:\n%s", w, text)
		}
	}
}

func TestATinyRunOfEachScenario(t *testing.T) {
	for name, tc := range map[string]struct{ settings, measure, peer, plot string }{
		"hdlc":        {"seconds=0.001,megabytes=0.1", "decode random, 8-byte", "fasthdlc", ""},
		"links":       {"seconds=0.2,links=33", "dataplane CPU", "", ""},
		"idle":        {"seconds=0.2", "all three processes", "", ""},
		"looped":      {"seconds=0.2,links=33", "dataplane CPU", "", ""},
		"mtp2":        {"seconds=0.1,rate=1000", "MTP2's process, for an MSU at full load", "libss7", ""},
		"line":        {"seconds=0.2,links=2", "CPU for an MSU", "bare relay", ""},
		"transit":     {"seconds=0.1,links=33,high-speed=0", "0.5 erlang: 99th percentile", "bare relay", "latency"},
		"m3ua":        {"seconds=0.15", "most messages", "usrsctp echo", ""},
		"gtt":         {"seconds=0.1,prefixes=100", "100 prefixes: most messages", "untranslated", ""},
		"scale":       {"seconds=0.1,links=2,associations=3", "associations, 3: CPU for each", "the size before", "links"},
		"allocations": {"seconds=0.1,links=2,rate=2000", "IUA: messages", "", ""},
		"change":      {"links=1,prefixes=10", "1 links, restart control: pause", "", ""},
		"decode":      {"megabytes=0.01", "mtp2.pcap: lines", "tshark", ""},
		"soak":        {"seconds=0.2,links=2,rate=1000", "messages", "", "memory"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			out := t.TempDir()
			table, progress := bench(t, 0, "run "+name+" --gateway "+gateway(t)+" --peers "+testbed.Path(".build/peers")+" --out "+out+" --set repeats=1,"+tc.settings)
			all, err := report.Read(filepath.Join(out, "results.json"))
			must(t, err)
			r := all.Scenarios[0]
			if r.Outcome == report.Skipped || strings.Contains(table, "was not run") {
				testbed.Missing(t, table)
			}
			if !slices.ContainsFunc(r.Measures, func(m *report.Measure) bool {
				return m.Name == tc.measure && m.Ours.Median > 0 && m.Peer == tc.peer && (tc.peer == "" || m.Ratio > 0)
			}) {
				t.Errorf("%q was not measured beside %q:\n%s", tc.measure, tc.peer, table)
			}
			if _, err := os.Stat(filepath.Join(out, name+"-"+tc.plot+".svg")); tc.plot != "" && err != nil {
				t.Error(err)
			}
			contains(t, table, "Linux ", "commit ", tc.measure, "1 ran, 0 skipped, 0 failed")
			contains(t, progress, "scenario 1 of 1")
			compared, _ := bench(t, 0, "compare "+out+"/results.json "+out+"/results.json")
			contains(t, compared, tc.measure, "+0.0%")
		})
	}
}

func TestAScenarioThatCannotRunSaysWhy(t *testing.T) {
	t.Setenv("LAB_DIR", t.TempDir())
	table, _ := bench(t, 0, "run hdlc m3ua-vm --peers "+t.TempDir()+" --out "+t.TempDir())
	contains(t, table, "skipped hdlc: ", "run make peers", "skipped m3ua-vm: there is no virtual machine")
}

func TestAGatewayThatDoesNotStartFailsTheRun(t *testing.T) {
	table, _ := bench(t, 1, "run idle --gateway "+testbed.Tool(t, "false")+" --out "+t.TempDir())
	contains(t, table, "FAILED: ", "exit status 1")
}

func TestBadCommandLinesAreRefused(t *testing.T) {
	// None of these names a gateway that could be reached, or gets as far as dialling.
	const m3ua = "load m3ua --opc 1 --dpc 2 "
	const named = " --address 127.0.0.1 --transport tcp --port 1 --rate 1 --time 1s "
	for line, want := range map[string]string{
		"run nothing":                                      "no scenario",
		"run idle --set speed=1":                           "no chosen scenario has the setting",
		"run idle --set links=0":                           "above zero",
		"run idle --set links=1.5":                         "whole number",
		m3ua + "--rate 1 --time 1s":                        "there is no default",
		m3ua + named + "--rate 0":                          "--rate",
		m3ua + named + "--time 0s":                         "--time",
		m3ua + named + "--time 25h":                        "up to 24h",
		m3ua + named + "--local gateway":                   "not the IP address",
		m3ua + named + "--si 0":                            "--si from 3",
		m3ua + named + "--window 5":                        "needs --returns",
		m3ua + named + "--tei 5":                           "not for m3ua",
		m3ua + named + "--tls-ca ca.pem":                   "TLS needs",
		"load m2pa" + named:                                "invalid argument",
		"load iua" + named + "--interfaces 1-4,3":          "twice",
		"load iua" + named + "--interfaces 0-4294967295":   "can name 16384",
		"load sua" + named + "--opc 1 --dpc 99999 --ssn 6": "99999",
	} {
		_, complaint := bench(t, 2, line)
		contains(t, complaint, want)
	}
}

func FuzzParseInterfaces(f *testing.F) {
	f.Add("1-4,7")
	f.Add("4294967295")
	f.Fuzz(func(t *testing.T, text string) {
		if ids, err := parseInterfaces(text); err == nil && (len(ids) == 0 || len(ids) > 16384) {
			t.Errorf("%q gave %d", text, len(ids))
		}
	})
}
