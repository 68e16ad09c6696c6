package dataplane

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/driver"
)

// AnyCPU makes [Worker.Run] leave the choice of CPU to the kernel.
const AnyCPU = -1

// Run serves the devices on a thread that is pinned to a CPU, until ctx ends. It may be called once.
func (w *Worker) Run(ctx context.Context, cpu int) error {
	w.outside.Lock()
	wait, err := newWaiter(w)
	w.waiter, w.byFD = wait, byFD(w.devices)
	w.outside.Unlock()
	if err != nil {
		return fmt.Errorf("watching the devices: %w", err)
	}
	var stop atomic.Bool
	ended := make(chan error, 1)
	go func() {
		// The thread is never unlocked, so its affinity ends with it.
		runtime.LockOSThread()
		err := w.loop(wait, cpu, &stop)
		wait.ended.Store(true)
		ended <- err
	}()
	select {
	case err = <-ended:
	case <-ctx.Done():
		stop.Store(true)
		w.bell.Interrupt()
		err = <-ended
	}
	w.outside.Lock()
	defer w.outside.Unlock()
	w.waiter = nil
	return errors.Join(err, unix.Close(wait.epoll))
}

func (w *Worker) loop(wait *waiter, cpu int, stop *atomic.Bool) error {
	if err := pin(cpu); err != nil {
		return err
	}
	w.status.SetPlace(cpu, unix.Gettid())
	w.origin = port.Clock()
	var pace pace
	for !stop.Load() {
		next := w.turn(port.Clock() - w.origin)
		ended := port.Clock() - w.origin
		var pause time.Duration
		if w.worked {
			w.status.AddBusy(ended - w.now)
			pause = pace.after(ended - w.now)
		}
		switch {
		case w.runErrand() || w.busy:
			next = 0
		case pause > 0 && next < ended+pause:
			_, _ = wait.sleep(pause, false) // a signal only makes it shorter
			next = 0
		case next != driver.Never:
			next = max(next-ended, 0)
		}
		if err := wait.upTo(next); err != nil {
			return fmt.Errorf("waiting for the devices: %w", err)
		}
	}
	return nil
}

// CheckCPU reports whether a worker could be pinned to a CPU.
func CheckCPU(cpu int) error {
	ended := make(chan error)
	go func() {
		runtime.LockOSThread() // for good, as in Run
		ended <- pin(cpu)
	}()
	return <-ended
}

func pin(cpu int) error {
	if cpu == AnyCPU {
		return nil
	}
	var set unix.CPUSet
	set.Set(cpu)
	if err := unix.SchedSetaffinity(0, &set); err != nil {
		return fmt.Errorf("cannot pin a worker to CPU %d: %w; choose one that this process may use", cpu, err)
	}
	return nil
}
