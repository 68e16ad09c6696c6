package transport

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// mmsghdr is struct mmsghdr of recvmmsg(2).
type mmsghdr struct {
	header unix.Msghdr
	length uint32
}

// transfer makes the call recvmmsg or sendmmsg. It never blocks: with nothing to do it returns 0 and no error.
func transfer(call uintptr, fd int, messages []mmsghdr) (int, error) {
	return transferWith(call, fd, messages, 0)
}

func transferWith(call uintptr, fd int, messages []mmsghdr, flags int) (int, error) {
	n, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(&messages[0])), uintptr(len(messages)),
		uintptr(flags|unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL), 0, 0)
	switch errno {
	case 0:
		return int(n), nil
	case unix.EAGAIN:
		return 0, nil
	default:
		return 0, errno
	}
}

// getOption reads a socket option into value, which may hold its argument, and reports success.
func getOption(fd, level, name int, value []byte) bool {
	size := uint32(len(value))
	_, _, errno := unix.RawSyscall6(unix.SYS_GETSOCKOPT, uintptr(fd), uintptr(level), uintptr(name),
		uintptr(unsafe.Pointer(&value[0])), uintptr(unsafe.Pointer(&size)), 0)
	return errno == 0
}
