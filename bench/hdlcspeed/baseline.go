package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

// baseline is the path of bench/peers/hdlc_baseline.
type baseline string

// A job names one figure. Its variant is a C library, or our size of piece.
type job struct{ variant, workload, direction string }

// rates holds line Mbit/s.
type rates map[job]float64

// output runs cmd, and puts what it complained of into any error.
func output(cmd *exec.Cmd) (string, error) {
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%v: %w %s", cmd, err, bytes.TrimSpace(stderr.Bytes()))
	}
	return string(out), nil
}

// ratesOf runs a program that prints lines of VARIANT WORKLOAD DIRECTION MBITS.
func ratesOf(cmd *exec.Cmd) (rates, error) {
	out, err := output(cmd)
	if err != nil {
		return nil, err
	}
	all := rates{}
	for line := range strings.Lines(out) {
		var j job
		var rate float64
		if _, err := fmt.Sscan(line, &j.variant, &j.workload, &j.direction, &rate); err != nil {
			return nil, fmt.Errorf("%v printed %q: %w", cmd, line, err)
		}
		all[j] = rate
	}
	return all, nil
}

// write makes a recording in dir, and returns its path and how many frames it holds.
func (b baseline) write(dir, workload string, megabytes float64) (path string, frames int, err error) {
	path = filepath.Join(dir, workload)
	out, err := output(exec.Command(string(b), "write", path, workload, fmt.Sprint(megabytes)))
	if err != nil {
		return "", 0, err
	}
	if _, err := fmt.Sscanf(out, "frames %d", &frames); err != nil {
		return "", 0, fmt.Errorf("%s write printed %q: %w", b, out, err)
	}
	return path, frames, nil
}

// compareProcesses times the gateway's decode command and the baseline's on 100 MB.
func compareProcesses(b baseline, gateway, dir string) error {
	fmt.Println("Whole processes on 100 MB, best of 5: CPU time (elapsed time).")
	for _, workload := range []string{"random", "fisu"} {
		path, frames, err := b.write(dir, workload, 100)
		if err != nil {
			return err
		}
		theirs, err := timeProcess(fmt.Sprintf("good %d bad 0", frames), string(b), "read", path, "fasthdlc")
		if err != nil {
			return err
		}
		ours, err := timeProcess(fmt.Sprintf("frames: %d good, 0 bad", frames), gateway, "decode", "--raw", "--summary", path)
		if err != nil {
			return err
		}
		fmt.Printf("%8s  fasthdlc %v  spangate %v  %.1fx (%.1fx)\n", workload, theirs, ours,
			theirs.cpu.Seconds()/ours.cpu.Seconds(), theirs.elapsed.Seconds()/ours.elapsed.Seconds())
		if err := os.Remove(path); err != nil {
			return err
		}
	}
	return nil
}

type processTime struct{ cpu, elapsed time.Duration }

func (t processTime) String() string {
	return fmt.Sprintf("%.0f ms (%.0f ms)", t.cpu.Seconds()*1e3, t.elapsed.Seconds()*1e3)
}

// timeProcess returns the best times of a program whose output must contain want.
func timeProcess(want, program string, args ...string) (processTime, error) {
	best := processTime{time.Hour, time.Hour}
	for range 5 {
		cmd, start := exec.Command(program, args...), time.Now()
		out, err := output(cmd)
		if err != nil {
			return best, err
		}
		best.elapsed = min(best.elapsed, time.Since(start))
		best.cpu = min(best.cpu, cmd.ProcessState.UserTime()+cmd.ProcessState.SystemTime())
		if !strings.Contains(out, want) {
			return best, fmt.Errorf("%v printed %q; want %q", cmd, out, want)
		}
	}
	return best, nil
}
