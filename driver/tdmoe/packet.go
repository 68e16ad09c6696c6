package tdmoe

import (
	"errors"
	"fmt"
	"math/bits"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/driver/internal/tdm"
)

const (
	// slotSize holds the kernel's header and an E1 frame. A longer frame is cut, and so found damaged.
	slotSize  = 512
	blockSize = 64 << 10 // a multiple of every page size
	// slotHeader is where the kernel puts the link address of a received frame,
	// and where it looks for a frame to send.
	slotHeader = unix.SizeofTpacket2Hdr

	rxSlotsPerSpan, minRxSlots = 256, 1024
	txSlotsPerSpan             = 2 * tdm.MaxBatch
)

// packetPort is an AF_PACKET socket with rings. They are of version 2, since
// version 3 holds frames back until a block fills or a timer fires.
type packetPort struct {
	fd      int
	memory  []byte
	rx, tx  packetRing
	lent    *packetSlot // holds the frame that Receive last returned
	newest  *packetSlot // the last that Send filled, until the kernel has taken it
	stalled bool        // the last Flush could not pass its frames on
}

type packetRing struct {
	slots []packetSlot
	head  int
}

func (r *packetRing) current() *packetSlot { return &r.slots[r.head] }

func (r *packetRing) advance() {
	if r.head++; r.head == len(r.slots) {
		r.head = 0
	}
}

type packetSlot [slotSize]byte

func (s *packetSlot) header() *unix.Tpacket2Hdr { return (*unix.Tpacket2Hdr)(unsafe.Pointer(s)) }

// status says whether the kernel or we own the slot.
func (s *packetSlot) status() *atomic.Uint32 { return (*atomic.Uint32)(unsafe.Pointer(s)) }

func (s *packetSlot) link() *unix.RawSockaddrLinklayer {
	return (*unix.RawSockaddrLinklayer)(unsafe.Pointer(&s[slotHeader]))
}

func openPacket(ifindex, spans int) (port, error) {
	// Protocol 0 receives nothing until the rings exist and the socket is bound.
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if errors.Is(err, unix.EPERM) {
		return nil, fmt.Errorf("cannot open a packet socket: %w; run as root, or give the process CAP_NET_RAW "+
			"(and for AF_XDP also CAP_BPF, CAP_NET_ADMIN and CAP_IPC_LOCK)", err)
	} else if err != nil {
		return nil, fmt.Errorf("cannot open a packet socket: %w; the kernel and the sandbox must allow AF_PACKET", err)
	}
	p := &packetPort{fd: fd}
	if err := p.setUp(ifindex, spans); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot set up AF_PACKET rings: %w", err), p.Close())
	}
	return p, nil
}

func (p *packetPort) setUp(ifindex, spans int) (err error) {
	rx, tx := ringRequest(max(spans*rxSlotsPerSpan, minRxSlots)), ringRequest(spans*txSlotsPerSpan)
	if err := errors.Join(
		unix.SetsockoptInt(p.fd, unix.SOL_PACKET, unix.PACKET_VERSION, unix.TPACKET_V2),
		unix.SetsockoptTpacketReq(p.fd, unix.SOL_PACKET, unix.PACKET_RX_RING, rx),
		unix.SetsockoptTpacketReq(p.fd, unix.SOL_PACKET, unix.PACKET_TX_RING, tx),
	); err != nil {
		return err
	}
	count := int(rx.Frame_nr + tx.Frame_nr)
	if p.memory, err = unix.Mmap(p.fd, 0, count*slotSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED); err != nil {
		return err
	}
	slots := unsafe.Slice((*packetSlot)(p.memory), count)
	p.rx.slots, p.tx.slots = slots[:rx.Frame_nr], slots[rx.Frame_nr:]
	// The protocol is in network byte order, and our processors are little-endian.
	return unix.Bind(p.fd, &unix.SockaddrLinklayer{Protocol: bits.ReverseBytes16(EtherType), Ifindex: ifindex})
}

func ringRequest(slots int) *unix.TpacketReq {
	const perBlock = blockSize / slotSize
	blocks := uint32((slots + perBlock - 1) / perBlock)
	return &unix.TpacketReq{Block_size: blockSize, Block_nr: blocks, Frame_size: slotSize, Frame_nr: blocks * perBlock}
}

func (p *packetPort) Receive() []byte {
	if p.lent != nil {
		p.lent.status().Store(unix.TP_STATUS_KERNEL)
		p.lent = nil
	}
	s := p.rx.current()
	if s.status().Load()&unix.TP_STATUS_USER == 0 {
		return nil
	}
	p.rx.advance()
	p.lent = s
	if s.link().Pkttype == unix.PACKET_OTHERHOST {
		return s[:0] // a frame of another VLAN looks like ours, since its tag is gone
	}
	return s[s.header().Mac:][:s.header().Snaplen]
}

func (p *packetPort) Send(frame []byte) bool {
	s := p.tx.current()
	if p.stalled || s.status().Load() != unix.TP_STATUS_AVAILABLE {
		return false
	}
	s.header().Len = uint32(copy(s[slotHeader:], frame))
	s.status().Store(unix.TP_STATUS_SEND_REQUEST)
	p.tx.advance()
	p.newest = s
	return true
}

// Flush drops nothing: a frame that the kernel refuses stays in the ring.
func (p *packetPort) Flush() (dropped int) {
	if p.newest == nil {
		return 0
	}
	// The call cannot block, so Go's scheduler is not told.
	_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(p.fd), 0, 0, unix.MSG_DONTWAIT, 0, 0)
	p.stalled = errno != 0 && errno != unix.EAGAIN
	if !p.stalled && p.newest.status().Load() != unix.TP_STATUS_SEND_REQUEST {
		p.newest = nil
	}
	return 0
}

func (p *packetPort) Close() (err error) {
	if p.fd < 0 {
		return nil
	}
	if p.memory != nil {
		err = unix.Munmap(p.memory)
	}
	err = errors.Join(err, unix.Close(p.fd))
	*p = packetPort{fd: -1}
	return err
}
