package bpf

import (
	"errors"
	"unsafe"

	"golang.org/x/sys/unix"
)

// chunk is the size of a frame's buffer, and the least that the kernel allows.
const chunk = 2048

var errNoQueue = errors.New("the interface has no such queue")

type socketConfig struct {
	ifindex  int
	queue    uint32
	copyOnly bool
	rx, tx   uint32 // buffers; tx is 0 for a socket that only receives
}

// socket is an AF_XDP socket with buffers of its own. Receive buffers go round
// fill and rx; transmit buffers go round free, tx and done. Each ring has room
// for all the buffers of its direction, so none can overflow.
type socket struct {
	fd            int
	zeroCopy      bool
	buffers       []byte
	fill, done    ring[uint64]
	rx, tx        ring[unix.XDPDesc]
	free          []uint64
	taken, filled uint32 // the consumer index of rx and the producer index of fill, which refill publishes
	queued        uint32 // tx's producer index, which flush publishes
	stalled       bool   // the last flush could not pass its frames on
}

func openSocket(cfg socketConfig) (*socket, error) {
	fd, err := unix.Socket(unix.AF_XDP, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, refusal("open an AF_XDP socket", err)
	}
	s := &socket{fd: fd}
	if err := s.setUp(cfg); err != nil {
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

func (s *socket) setUp(cfg socketConfig) error {
	if err := s.register(cfg.rx + cfg.tx); err != nil {
		return refusal("lock AF_XDP buffers in memory", err)
	}
	if err := s.mapRings(cfg); err != nil {
		return refusal("make AF_XDP rings", err)
	}
	for i := range cfg.rx {
		*s.fill.at(i) = uint64(i) * chunk
	}
	s.filled = cfg.rx
	s.fill.producer.Store(s.filled)
	for i := range cfg.tx {
		s.free = append(s.free, uint64(cfg.rx+i)*chunk)
	}

	// Without XDP_COPY the kernel tries zero-copy, and copies if the driver cannot.
	address := &unix.SockaddrXDP{Flags: unix.XDP_USE_NEED_WAKEUP, Ifindex: uint32(cfg.ifindex), QueueID: cfg.queue}
	if cfg.copyOnly {
		address.Flags |= unix.XDP_COPY
	}
	if err := retry(unix.EBUSY, queueWait, func() error { return unix.Bind(s.fd, address) }); errors.Is(err, unix.EINVAL) {
		return errNoQueue
	} else if err != nil {
		return refusal("bind an AF_XDP socket", err)
	}
	// From Linux 6.17, one call may copy out more than 32 frames.
	_ = unix.SetsockoptInt(s.fd, unix.SOL_XDP, unix.XDP_MAX_TX_SKB_BUDGET, int(cfg.tx))
	options, err := unix.GetsockoptInt(s.fd, unix.SOL_XDP, unix.XDP_OPTIONS)
	if err != nil {
		return refusal("read an AF_XDP socket's mode", err)
	}
	s.zeroCopy = options&unix.XDP_OPTIONS_ZEROCOPY != 0
	return nil
}

func (s *socket) register(buffers uint32) (err error) {
	s.buffers, err = unix.Mmap(-1, 0, int(buffers)*chunk, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return err
	}
	_ = unix.Madvise(s.buffers, unix.MADV_HUGEPAGE) // or every second frame is on another page
	reg := unix.XDPUmemReg{Addr: uint64(uintptr(unsafe.Pointer(&s.buffers[0]))), Len: uint64(len(s.buffers)), Size: chunk}
	return retry(unix.ENOBUFS, memoryWait, func() error {
		return unix.SetsockoptString(s.fd, unix.SOL_XDP, unix.XDP_UMEM_REG,
			unsafe.String((*byte)(unsafe.Pointer(&reg)), unsafe.Sizeof(reg)))
	})
}

func (s *socket) mapRings(cfg socketConfig) error {
	tx := max(cfg.tx, 1) // the kernel wants a completion ring even if nothing is sent
	for option, size := range map[int]uint32{
		unix.XDP_UMEM_FILL_RING: cfg.rx, unix.XDP_RX_RING: cfg.rx,
		unix.XDP_UMEM_COMPLETION_RING: tx, unix.XDP_TX_RING: tx,
	} {
		if err := unix.SetsockoptInt(s.fd, unix.SOL_XDP, option, int(size)); err != nil {
			return err
		}
	}
	var at unix.XDPMmapOffsets
	size := uint32(unsafe.Sizeof(at))
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(s.fd), unix.SOL_XDP, unix.XDP_MMAP_OFFSETS,
		uintptr(unsafe.Pointer(&at)), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		return errno
	}
	return errors.Join(
		s.fill.mmap(s.fd, unix.XDP_UMEM_PGOFF_FILL_RING, at.Fr, cfg.rx),
		s.rx.mmap(s.fd, unix.XDP_PGOFF_RX_RING, at.Rx, cfg.rx),
		s.done.mmap(s.fd, unix.XDP_UMEM_PGOFF_COMPLETION_RING, at.Cr, tx),
		s.tx.mmap(s.fd, unix.XDP_PGOFF_TX_RING, at.Tx, tx),
	)
}

// peek returns the oldest received frame, or nil.
func (s *socket) peek() []byte {
	if s.taken == s.rx.producer.Load() {
		return nil
	}
	d := s.rx.at(s.taken)
	end := d.Addr + uint64(d.Len)
	return s.buffers[d.Addr:end:end]
}

// release frees the buffer of the oldest received frame. The kernel has it back after refill.
func (s *socket) release() {
	*s.fill.at(s.filled) = s.rx.at(s.taken).Addr &^ (chunk - 1)
	s.taken++
	if s.filled++; s.taken%refillEvery == 0 {
		s.refill()
	}
}

// refillEvery is the most freed buffers that are kept from the kernel, since each atomic store waits for all before it.
const refillEvery = 64

func (s *socket) refill() {
	if s.rx.consumer.Load() != s.taken {
		s.rx.consumer.Store(s.taken)
		s.fill.producer.Store(s.filled)
	}
}

func (s *socket) wakeReceiver() {
	if s.zeroCopy && s.fill.needsWakeup() {
		_ = s.kick(unix.SYS_RECVFROM) // a failure leaves the flag set, so it is tried again
	}
}

func (s *socket) send(frame []byte) bool {
	if len(s.free) == 0 {
		s.reclaim()
	}
	if s.stalled || len(s.free) == 0 || len(frame) == 0 || len(frame) > chunk {
		return false
	}
	last := len(s.free) - 1
	copy(s.buffers[s.free[last]:], frame)
	*s.tx.at(s.queued) = unix.XDPDesc{Addr: s.free[last], Len: uint32(len(frame))}
	s.free = s.free[:last]
	s.queued++
	return true
}

// reclaim frees the buffers that the interface has finished with.
func (s *socket) reclaim() {
	head, tail := s.done.consumer.Load(), s.done.producer.Load()
	for ; head != tail; head++ {
		s.free = append(s.free, *s.done.at(head))
	}
	s.done.consumer.Store(head)
}

func (s *socket) flush() (dropped int) {
	s.tx.producer.Store(s.queued)
	s.stalled = false
	// In copy mode one call may send only 32 frames, and stops at one that is dropped.
	for taken := s.tx.consumer.Load(); taken != s.queued; {
		if s.zeroCopy && !s.tx.needsWakeup() {
			break
		}
		errno := s.kick(unix.SYS_SENDTO)
		before := taken
		if taken = s.tx.consumer.Load(); taken == before || s.zeroCopy {
			s.stalled = errno == unix.ENETDOWN || errno == unix.ENXIO
			break
		}
		if errno == unix.EBUSY {
			dropped++
		}
	}
	s.reclaim()
	return dropped
}

// kick makes the kernel look at the rings. The call cannot block, so Go's scheduler is not told.
func (s *socket) kick(call uintptr) unix.Errno {
	_, _, errno := unix.RawSyscall6(call, uintptr(s.fd), 0, 0, unix.MSG_DONTWAIT, 0, 0)
	return errno
}

func (s *socket) close() error {
	err := unix.Close(s.fd)
	for _, memory := range [][]byte{s.fill.memory, s.rx.memory, s.done.memory, s.tx.memory, s.buffers} {
		if memory != nil {
			err = errors.Join(err, unix.Munmap(memory))
		}
	}
	return err
}
