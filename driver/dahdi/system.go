package dahdi

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// path ends in a NUL, so that opening it allocates nothing.
type path string

const (
	controlPath path = "/dev/dahdi/ctl\x00"
	channelPath path = "/dev/dahdi/channel\x00"
)

// system is every call that a device makes. None allocates, and an Errno of 0 is success.
type system interface {
	// These may sleep, and are the keeper's.
	open(p path, flags int) (fd int, _ unix.Errno)
	close(fd int)
	configure(fd int, r request, arg unsafe.Pointer) unix.Errno

	// These return at once.
	ioctl(fd int, r request, arg unsafe.Pointer) unix.Errno
	read(fd int, b []byte) (int, unix.Errno)
	write(fd int, b []byte) unix.Errno
	watch(epoll, op, fd int, event *unix.EpollEvent) unix.Errno
	ready(epoll int, events []unix.EpollEvent) int
}

// linux is the real system.
type linux struct{}

func (linux) open(p path, flags int) (int, unix.Errno) {
	here := unix.AT_FDCWD
	fd, _, errno := unix.Syscall(unix.SYS_OPENAT, uintptr(here), uintptr(unsafe.Pointer(unsafe.StringData(string(p)))),
		uintptr(flags|unix.O_NONBLOCK|unix.O_CLOEXEC))
	return int(fd), errno
}

// close has nothing to report: the descriptor is gone whatever the result.
func (linux) close(fd int) { _, _, _ = unix.Syscall(unix.SYS_CLOSE, uintptr(fd), 0, 0) }

func (linux) configure(fd int, r request, arg unsafe.Pointer) unix.Errno {
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), uintptr(r), uintptr(arg))
	return errno
}

func (linux) ioctl(fd int, r request, arg unsafe.Pointer) unix.Errno {
	_, _, errno := unix.RawSyscall(unix.SYS_IOCTL, uintptr(fd), uintptr(r), uintptr(arg))
	return errno
}

func (linux) read(fd int, b []byte) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall(unix.SYS_READ, uintptr(fd), uintptr(unsafe.Pointer(&b[0])), uintptr(len(b)))
	return int(n), errno
}

func (linux) write(fd int, b []byte) unix.Errno {
	_, _, errno := unix.RawSyscall(unix.SYS_WRITE, uintptr(fd), uintptr(unsafe.Pointer(&b[0])), uintptr(len(b)))
	return errno
}

func (linux) watch(epoll, op, fd int, event *unix.EpollEvent) unix.Errno {
	_, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_CTL, uintptr(epoll), uintptr(op), uintptr(fd), uintptr(unsafe.Pointer(event)), 0, 0)
	return errno
}

func (linux) ready(epoll int, events []unix.EpollEvent) int {
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(epoll), uintptr(unsafe.Pointer(&events[0])), uintptr(len(events)), 0, 0, 0)
	if errno != 0 {
		return 0 // interrupted; what is ready stays so
	}
	return int(n)
}
