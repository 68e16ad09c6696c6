package bpf

import (
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// ring is a single-producer, single-consumer queue shared with the kernel.
// Its indices run freely and wrap.
type ring[T uint64 | unix.XDPDesc] struct {
	memory                    []byte
	producer, consumer, flags *atomic.Uint32
	entries                   []T
}

// mmap maps the ring of a socket at page, which has size entries, a power of two.
func (r *ring[T]) mmap(fd int, page int64, at unix.XDPRingOffset, size uint32) (err error) {
	length := int(at.Desc) + int(size)*int(unsafe.Sizeof(r.entries[0]))
	r.memory, err = unix.Mmap(fd, page, length, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_POPULATE)
	if err != nil {
		return err
	}
	word := func(offset uint64) *atomic.Uint32 { return (*atomic.Uint32)(unsafe.Pointer(&r.memory[offset])) }
	r.producer, r.consumer, r.flags = word(at.Producer), word(at.Consumer), word(at.Flags)
	r.entries = unsafe.Slice((*T)(unsafe.Pointer(&r.memory[at.Desc])), size)
	return nil
}

func (r *ring[T]) at(index uint32) *T { return &r.entries[index&uint32(len(r.entries)-1)] }

func (r *ring[T]) needsWakeup() bool { return r.flags.Load()&unix.XDP_RING_NEED_WAKEUP != 0 }
