package report

import (
	"debug/buildinfo"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"
)

// Machine says where a run was made, and of what.
type Machine struct {
	CPU    string `json:"cpu"`
	Cores  int    `json:"cores"`
	Kernel string `json:"kernel"`
	// Go and Commit are those of the gateway's binary, or of the tree that it lies in. A commit ends in "+" if the tree had changes.
	Go     string `json:"go"`
	Commit string `json:"commit"`
	// Load is the load average of the minute before the run.
	Load float64 `json:"load"`
}

func describe(gateway string) Machine {
	m := Machine{CPU: runtime.GOARCH, Cores: runtime.NumCPU(), Go: runtime.Version(), Commit: "unknown"}
	cpus, _ := os.ReadFile("/proc/cpuinfo")
	for line := range strings.Lines(string(cpus)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == "model name" {
			m.CPU = strings.TrimSpace(value)
		}
	}
	var name unix.Utsname
	if unix.Uname(&name) == nil {
		m.Kernel = "Linux " + unix.ByteSliceToString(name.Release[:])
	}
	load, _ := os.ReadFile("/proc/loadavg")
	_, _ = fmt.Sscan(string(load), &m.Load)
	if path, err := exec.LookPath(gateway); err == nil {
		m.readBuild(path)
	}
	if m.Commit == "unknown" { // Go was told not to stamp it
		if out, err := exec.Command("git", "-C", filepath.Dir(gateway), "describe", "--always", "--abbrev=12", "--exclude=*", "--dirty=+").Output(); err == nil {
			m.Commit = strings.TrimSpace(string(out))
		}
	}
	return m
}

func (m *Machine) readBuild(path string) {
	info, err := buildinfo.ReadFile(path)
	if err != nil {
		return
	}
	m.Go = info.GoVersion
	changed := ""
	for _, s := range info.Settings {
		switch {
		case s.Key == "vcs.revision":
			m.Commit = fmt.Sprintf("%.12s", s.Value)
		case s.Key == "vcs.modified" && s.Value == "true":
			changed = "+"
		}
	}
	m.Commit += changed
}

func (m Machine) String() string {
	return fmt.Sprintf("%s, %d cores; %s; %s; commit %s; load average %.2f at the start", m.CPU, m.Cores, m.Kernel, m.Go, m.Commit, m.Load)
}
