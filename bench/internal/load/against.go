package load

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Against runs a built gateway with a plan's traffic, for at most a limit, and calls measure once every link carries some.
// It makes the plan's folder, which is the run folder too, and keeps this process off the worker's CPU.
func Against(gateway string, plan Plan, limit time.Duration, measure func(context.Context, *Run) error) (err error) {
	if plan.Dir, err = os.MkdirTemp("/dev/shm", "spangate-"); err != nil { // so that no disk is behind the lines
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(plan.Dir)) }()
	traffic, err := Prepare(plan)
	if err != nil {
		return err
	}
	c := exec.Command(gateway, "run", "-c", traffic.ConfigPath, "--run-dir", plan.Dir, "--log-level", "warn")
	c.Stderr = os.Stderr
	if err := c.Start(); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, c.Process.Signal(syscall.SIGTERM), c.Wait()) }()
	restore, err := leaveLastCPU()
	if err != nil {
		return err
	}
	defer restore()

	ctx, stop := context.WithTimeout(context.Background(), limit)
	driven := make(chan error)
	go func() {
		err := traffic.Drive(ctx)
		stop()
		driven <- err
	}()
	defer func() { stop(); err = errors.Join(<-driven, err) }()
	for !traffic.Flowing() {
		if ctx.Err() != nil {
			return errors.New("not every link came up")
		}
		time.Sleep(100 * time.Millisecond)
	}
	return measure(ctx, traffic)
}

// leaveLastCPU keeps this process off the CPU that the gateway's worker takes.
func leaveLastCPU() (restore func(), err error) {
	var all unix.CPUSet
	if err := unix.SchedGetaffinity(0, &all); err != nil || all.Count() < 2 {
		return func() {}, err
	}
	others, last := all, 1023
	for !all.IsSet(last) {
		last--
	}
	others.Clear(last)
	return func() { _ = confine(&all) }, confine(&others)
}

func confine(to *unix.CPUSet) error {
	threads, err := os.ReadDir("/proc/self/task")
	for _, thread := range threads {
		if id, _ := strconv.Atoi(thread.Name()); err == nil {
			err = unix.SchedSetaffinity(id, to)
		}
	}
	return err
}
