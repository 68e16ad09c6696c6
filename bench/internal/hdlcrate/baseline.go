// Package hdlcrate times package hdlc and DAHDI's fasthdlc on the same data.
package hdlcrate

import (
	"bytes"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
)

// Baseline is the path of bench/peers/hdlc_baseline.
type Baseline string

// Job names one figure.
type Job struct{ Piece, Workload, Direction string }

// Rates holds line Mbit/s.
type Rates map[Job]float64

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

// RatesOf runs a program that prints lines of PIECE WORKLOAD DIRECTION MBITS.
func RatesOf(cmd *exec.Cmd) (Rates, error) {
	out, err := output(cmd)
	if err != nil {
		return nil, err
	}
	all := Rates{}
	for line := range strings.Lines(out) {
		var j Job
		var rate float64
		if _, err := fmt.Sscan(line, &j.Piece, &j.Workload, &j.Direction, &rate); err != nil {
			return nil, fmt.Errorf("%v printed %q: %w", cmd, line, err)
		}
		all[j] = rate
	}
	return all, nil
}

// Write makes a recording in dir, and returns its path and how many frames it holds.
func (b Baseline) Write(dir, workload string, megabytes float64) (path string, frames int, err error) {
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

// String is what [RatesOf] reads.
func (r Rates) String() string {
	var text strings.Builder
	for j, rate := range r {
		fmt.Fprintf(&text, "%s %s %s %.0f\n", j.Piece, j.Workload, j.Direction, rate)
	}
	return text.String()
}
