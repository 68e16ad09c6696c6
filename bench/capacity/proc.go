package main

import (
	"fmt"
	"os"
	"strconv"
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

// leaveLastCPU keeps this process off the CPU that the gateway's worker takes.
func leaveLastCPU() error {
	var set unix.CPUSet
	if err := unix.SchedGetaffinity(0, &set); err != nil || set.Count() < 2 {
		return err
	}
	last := 1023
	for !set.IsSet(last) {
		last--
	}
	set.Clear(last)
	threads, err := os.ReadDir("/proc/self/task")
	for _, thread := range threads {
		if id, _ := strconv.Atoi(thread.Name()); err == nil {
			err = unix.SchedSetaffinity(id, &set)
		}
	}
	return err
}
