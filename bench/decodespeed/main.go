// Command decodespeed times `spangate decode` against tshark on the same captures.
//
//	go run ./bench/decodespeed -gateway PATH [-size MB] [-runs N] [CAPTURE...]
//
// Without a capture it makes two. Each program prints one line a packet or message into a pipe.
package main

import (
	"bytes"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"
)

func main() {
	gateway := flag.String("gateway", "spangate", "the binary to time")
	size := flag.Int("size", 100, "MB of each capture that is made")
	runs := flag.Int("runs", 3, "of each program, of which the best counts")
	flag.Parse()
	if err := run(*gateway, *size*1e6, max(*runs, 1), flag.Args()); err != nil {
		log.Fatal(err)
	}
}

func run(gateway string, size, runs int, paths []string) error {
	dir, err := os.MkdirTemp("", "decodespeed-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir) //nolint:errcheck // it is scratch
	made := map[string]int{}
	if len(paths) == 0 {
		for _, kind := range kinds {
			path := filepath.Join(dir, kind.name)
			if made[path], err = kind.write(path, size); err != nil {
				return err
			}
			paths = append(paths, path)
		}
	}
	fmt.Println("| Capture | Program | Lines | CPU | Elapsed | Peak memory | tshark's CPU ÷ this |\n|---|---|---|---|---|---|---|")
	for _, path := range paths {
		var tshark result
		for i, program := range [][]string{{"tshark", "-n", "-r"}, {gateway, "decode"}, {gateway, "decode", "--json"}} {
			r, err := best(runs, program[0], append(program[1:], path)...)
			if err != nil {
				return err
			}
			if i == 0 {
				tshark = r
			}
			// A made capture has one message in each packet, so every program must print as many lines.
			if want, known := made[path]; known && r.lines != want {
				return fmt.Errorf("%v printed %d lines for %d messages", program, r.lines, want)
			}
			fmt.Printf("| %s | %s | %d | %.2f s | %.2f s | %d MB | %.1f |\n", filepath.Base(path), []string{"tshark", "decode", "decode --json"}[i],
				r.lines, r.cpu.Seconds(), r.elapsed.Seconds(), r.peak/1e6, tshark.cpu.Seconds()/r.cpu.Seconds())
		}
	}
	return nil
}

type result struct {
	lines        int
	cpu, elapsed time.Duration
	peak         int64
}

func (r *result) Write(b []byte) (int, error) {
	r.lines += bytes.Count(b, []byte{'\n'})
	return len(b), nil
}

// best returns the run of a whole process that took the least CPU time.
func best(runs int, name string, args ...string) (least result, _ error) {
	for i := range runs {
		var r result
		var complaints bytes.Buffer
		cmd := exec.Command(name, args...)
		cmd.Stdout, cmd.Stderr = &r, &complaints
		start := time.Now()
		if err := cmd.Run(); err != nil {
			return r, fmt.Errorf("%s: %w: %s", name, err, &complaints)
		}
		r.elapsed, r.cpu = time.Since(start), cmd.ProcessState.UserTime()+cmd.ProcessState.SystemTime()
		if r.peak = cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss << 10; i == 0 || r.cpu < least.cpu {
			least = r
		}
	}
	return least, nil
}
