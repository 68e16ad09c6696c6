package scenario

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"syscall"
	"time"

	"github.com/spangate/spangate/bench/internal/report"
)

var decodeScenario = Scenario{
	Name: "decode", About: "spangate decode beside tshark, each printing a line for every message of a capture into a pipe",
	Settings: Settings{"megabytes": 40},
	run:      runDecode,
}

func runDecode(t *trial) (err error) {
	if _, err := exec.LookPath("tshark"); err != nil {
		return skip("tshark is not installed; run make deps")
	}
	paths, messages := slices.Clone(t.setup.Files), map[string]int{}
	if len(paths) == 0 {
		for _, c := range captures {
			path := filepath.Join(t.dir, c.name)
			if messages[path], err = c.write(path, max(int(t.number("megabytes")*1e6), 1)); err != nil {
				return err
			}
			paths = append(paths, path)
		}
	}
	return t.repeat(func() error {
		for _, path := range paths {
			if err := t.decodeCapture(path, messages[path]); err != nil {
				return err
			}
		}
		return nil
	})
}

// decodeCapture is told how many messages a capture has if it was made here, with one in each packet.
func (t *trial) decodeCapture(path string, messages int) error {
	var tshark listing
	for i, program := range [][]string{{"tshark", "-n", "-r"}, {t.setup.Gateway, "decode"}, {t.setup.Gateway, "decode", "--json"}} {
		l, err := list(exec.CommandContext(t.ctx, program[0], append(program[1:], path)...))
		if err != nil {
			return err
		}
		if messages != 0 && l.lines != messages {
			return fmt.Errorf("%v printed %d lines for %d messages", program, l.lines, messages)
		}
		if i == 0 {
			tshark = l
			continue
		}
		name := filepath.Base(path) + []string{1: ": ", 2: ", --json: "}[i]
		t.Measure(name+"lines", perCPUSecond).Add(float64(l.lines)/l.cpu.Seconds()).Beside("tshark", float64(tshark.lines)/tshark.cpu.Seconds())
		t.Measure(name+"elapsed", report.Unit{Name: "s", Better: report.Lower}).Add(l.elapsed.Seconds()).Beside("tshark", tshark.elapsed.Seconds())
		t.Measure(name+"peak memory", megabytes).Add(l.peak).Beside("tshark", tshark.peak)
	}
	return nil
}

// listing is what a whole process printed and used.
type listing struct {
	lines        int
	cpu, elapsed time.Duration
	peak         float64 // MB
}

func (l *listing) Write(b []byte) (int, error) {
	l.lines += bytes.Count(b, []byte{'\n'})
	return len(b), nil
}

func list(cmd *exec.Cmd) (l listing, err error) {
	var complaints bytes.Buffer
	// A child inherits this process's peak of memory as its own, so what earlier scenarios used is given back and forgotten.
	debug.FreeOSMemory()
	_ = os.WriteFile("/proc/self/clear_refs", []byte("5"), 0)
	cmd.Stdout, cmd.Stderr = &l, &complaints
	start := time.Now()
	if err := cmd.Run(); err != nil {
		return l, fmt.Errorf("%v: %w: %s", cmd, err, &complaints)
	}
	l.elapsed, l.cpu, l.peak = time.Since(start), spent(cmd), float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss<<10)/1e6
	return l, nil
}
