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

// doze is the longest sleep that the control plane does not interrupt. A line
// that takes a turn this often sends no sooner for being woken.
const doze = time.Millisecond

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
	result := make(chan error, 1)
	go func() {
		// The thread is never unlocked, so its affinity ends with it.
		runtime.LockOSThread()
		err := w.loop(wait, cpu, &stop)
		wait.ended.Store(true)
		result <- err
	}()
	select {
	case err = <-result:
	case <-ctx.Done():
		stop.Store(true)
		w.bell.Interrupt()
		err = <-result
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
		if w.runErrand() || w.busy {
			next = 0
		} else if pause > 0 && next < ended+pause {
			wait.rest(pause)
			next = 0
		} else if next != driver.Never {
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
	ended   atomic.Bool // the loop has
	fds     [1]unix.PollFd
	timeout unix.Timespec
	events  [64]unix.EpollEvent
}

// theBell stands in an epoll event where a device's descriptor would.
const theBell = -1

func newWaiter(w *Worker) (*waiter, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	wait := &waiter{Worker: w, epoll: epoll, fds: [1]unix.PollFd{{Fd: int32(epoll), Events: unix.POLLIN}}}
	err = unix.EpollCtl(epoll, unix.EPOLL_CTL_ADD, w.bell.FD(), &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLET, Fd: theBell})
	if err == nil {
		err = wait.watch(w.devices, nil)
	}
	if err != nil {
		return nil, errors.Join(err, unix.Close(epoll))
	}
	return wait, nil
}

// byFD is a table of the devices that have a descriptor.
func byFD(devices []*device) (table []*device) {
	for _, d := range devices {
		if fd := d.FD(); fd >= 0 {
			table = append(table, make([]*device, max(fd+1-len(table), 0))...)
			table[fd] = d
		}
	}
	return table
}

// watch may be called from any goroutine.
func (w *waiter) watch(added, removed []*device) (err error) {
	for _, d := range removed {
		if d.FD() >= 0 {
			_ = unix.EpollCtl(w.epoll, unix.EPOLL_CTL_DEL, d.FD(), nil) // it fails only if it was never added
		}
	}
	for _, d := range added {
		if d.FD() >= 0 && err == nil {
			err = unix.EpollCtl(w.epoll, unix.EPOLL_CTL_ADD, d.FD(), &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(d.FD())})
		}
	}
	return err
}

// upTo waits at most d, and makes due the devices whose descriptors are readable.
func (w *waiter) upTo(d time.Duration) error {
	watched := len(w.byFD) > 0
	armed := d > doze || d > 0 && watched
	if d == 0 || armed && !w.bell.Arm() {
		if !watched {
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

// rest sleeps for d, whatever happens meanwhile.
func (w *waiter) rest(d time.Duration) {
	w.timeout = unix.NsecToTimespec(int64(d))
	_ = unix.Nanosleep(&w.timeout, nil) // a signal only makes it shorter
}

func (w *waiter) collect() error {
	n, err := unix.EpollWait(w.epoll, w.events[:], 0)
	for _, e := range w.events[:max(n, 0)] {
		// A device that has just left may still be watched.
		if e.Fd != theBell && int(e.Fd) < len(w.byFD) && w.byFD[e.Fd] != nil {
			d := w.byFD[e.Fd]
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
