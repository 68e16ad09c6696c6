package socket

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	batchSize = 32
	// maxDatagram is above any frame of MTP2 or LAPD, so that layer 2 judges one that is a little too long.
	maxDatagram = 320
	fcsSize     = 2
)

// mmsghdr is struct mmsghdr of recvmmsg(2).
type mmsghdr struct {
	header unix.Msghdr
	length uint32
}

// batch is the datagrams of one system call. It must not move once init has run.
type batch struct {
	first, end int // the datagrams still to be handed on
	messages   [batchSize]mmsghdr
	vectors    [batchSize]unix.Iovec
	data       [batchSize][maxDatagram]byte
}

func (b *batch) init() {
	for i := range batchSize {
		b.vectors[i] = unix.Iovec{Base: &b.data[i][0], Len: maxDatagram}
		b.messages[i].header = unix.Msghdr{Iov: &b.vectors[i], Iovlen: 1}
	}
}

// transfer makes the call recvmmsg or sendmmsg for the datagrams from first to end. It never blocks.
func (b *batch) transfer(call uintptr, fd, first, end int) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(&b.messages[first])),
		uintptr(end-first), unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}
