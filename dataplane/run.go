package dataplane

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/driver"
)

// AnyCPU makes [Worker.Run] leave the choice of CPU to the kernel.
const AnyCPU = -1

// doze is the longest sleep that the control plane does not interrupt. A line
// that takes a turn this often sends no sooner for being woken.
const doze = time.Millisecond

// Run serves the devices on a thread that is pinned to a CPU, until ctx ends. It may be called once.
func (w *Worker) Run(ctx context.Context, cpu int) error {
	wait, err := newWaiter(w)
	if err != nil {
		return fmt.Errorf("watching the devices: %w", err)
	}
	var stop atomic.Bool
	result := make(chan error, 1)
	go func() {
		// The thread is never unlocked, so its affinity ends with it.
		runtime.LockOSThread()
		result <- w.loop(wait, cpu, &stop)
	}()
	select {
	case err = <-result:
	case <-ctx.Done():
		stop.Store(true)
		w.bell.Interrupt()
		err = <-result
	}
	return errors.Join(err, unix.Close(wait.epoll))
}

func (w *Worker) loop(wait *waiter, cpu int, stop *atomic.Bool) error {
	if err := pin(cpu); err != nil {
		return err
	}
	start := time.Now()
	for !stop.Load() {
		next := w.turn(time.Since(start))
		if w.busy {
			next = 0
		} else if next != driver.Never {
			next = max(next-time.Since(start), 0)
		}
		if err := wait.upTo(next); err != nil {
			return fmt.Errorf("waiting for the devices: %w", err)
		}
	}
	return nil
}

// CheckCPU reports whether a worker could be pinned to a CPU.
func CheckCPU(cpu int) error {
	result := make(chan error)
	go func() {
		runtime.LockOSThread() // for good, as in Run
		result <- pin(cpu)
	}()
	return <-result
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

// waiter sleeps until a device or the bell needs the worker. It polls an epoll
// descriptor rather than waiting in epoll_wait, whose time-out is in whole milliseconds.
type waiter struct {
	*Worker
	epoll   int
	watched bool // some device has a descriptor
	fds     [1]unix.PollFd
	timeout unix.Timespec
	events  [64]unix.EpollEvent
}

// theBell stands in an epoll event where a device's index would.
const theBell = -1

func newWaiter(w *Worker) (*waiter, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	wait := &waiter{Worker: w, epoll: epoll, fds: [1]unix.PollFd{{Fd: int32(epoll), Events: unix.POLLIN}}}
	err = unix.EpollCtl(epoll, unix.EPOLL_CTL_ADD, w.bell.FD(), &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLET, Fd: theBell})
	for i, d := range w.devices {
		if d.FD() >= 0 && err == nil {
			wait.watched = true
			err = unix.EpollCtl(epoll, unix.EPOLL_CTL_ADD, d.FD(), &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(i)})
		}
	}
	if err != nil {
		return nil, errors.Join(err, unix.Close(epoll))
	}
	return wait, nil
}

// upTo waits at most d, and makes due the devices whose descriptors are readable.
func (w *waiter) upTo(d time.Duration) error {
	armed := d > doze || d > 0 && w.watched
	if d == 0 || armed && !w.bell.Arm() {
		if !w.watched {
			return nil
		}
		return w.collect()
	}
	w.timeout = unix.NsecToTimespec(int64(min(d, time.Hour)))
	n, err := unix.Ppoll(w.fds[:], &w.timeout, nil)
	if armed {
		w.bell.Disarm()
	}
	if n > 0 {
		return w.collect()
	}
	return unlessInterrupted(err)
}

func (w *waiter) collect() error {
	n, err := unix.EpollWait(w.epoll, w.events[:], 0)
	for _, e := range w.events[:max(n, 0)] {
		if e.Fd != theBell {
			d := w.devices[e.Fd]
			d.due = 0
			if d.signalled != nil {
				d.signalled.Readable()
			}
		}
	}
	return unlessInterrupted(err)
}

func unlessInterrupted(err error) error {
	if errors.Is(err, unix.EINTR) {
		return nil
	}
	return err
}
