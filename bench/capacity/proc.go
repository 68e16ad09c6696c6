package main

import (
	"fmt"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// cpuTime is the CPU time of all threads of a process, user and system.
func cpuTime(pid int) (time.Duration, error) {
	const processClock = 2 // as clock_getcpuclockid(3) builds it
	var t unix.Timespec
	err := unix.ClockGettime(int32(^pid<<3|processClock), &t)
	return time.Duration(t.Nano()), err
}

// peakMemory is the most that a process has had resident, in bytes.
func peakMemory(pid int) (bytes int, err error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	_, err = fmt.Sscan(rest, &bytes)
	return bytes << 10, err
}
