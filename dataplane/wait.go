package dataplane

import (
	"errors"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// doze is the longest sleep that the control plane does not interrupt. A line
// that takes a turn this often sends no sooner for being woken.
const doze = time.Millisecond

// nap is the longest sleep that a dedicated worker hides from Go's scheduler. Telling it
// wakes its monitor thread twice, which costs more than the sleep itself.
const nap = 10 * time.Millisecond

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
	n, err := w.sleep(d, armed)
	if armed {
		w.bell.Disarm()
	}
	if n > 0 {
		return w.collect()
	}
	return unlessInterrupted(err)
}

// sleep ends early only at a signal, or if it is watchful and a descriptor is readable. It returns how many are.
func (w *waiter) sleep(d time.Duration, watchful bool) (int, error) {
	var fds uintptr
	if watchful {
		fds = 1
	}
	w.timeout = unix.NsecToTimespec(int64(min(d, time.Hour)))
	if !w.dedicated || d > nap {
		return unix.Ppoll(w.fds[:fds], &w.timeout, nil)
	}
	return result(unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&w.fds)), fds, uintptr(unsafe.Pointer(&w.timeout)), 0, 0, 0))
}

func result(n, _ uintptr, errno unix.Errno) (int, error) {
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

func (w *waiter) collect() error {
	n, err := result(unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(w.epoll), uintptr(unsafe.Pointer(&w.events)), uintptr(len(w.events)), 0, 0, 0))
	for _, e := range w.events[:n] {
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
