package tdmoe

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/driver/internal/tdm"
)

const (
	// A slot holds the kernel's header and an E1 frame, or a full ethmf one. A longer frame is cut, and so found damaged.
	plainSlot, multiSlot = 512, 2048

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
	ifindex int
	shape   shape
	memory  []byte
	rx, tx  packetRing
	lent    packetSlot // holds the frame that Receive last returned
	newest  packetSlot // the last that Send filled, until the kernel has taken it
	stalled bool       // the last Flush could not pass its frames on
}

// shape is what a socket is made for. None of it can change on a socket that runs.
type shape struct {
	spans         int
	multi, tagged bool
}

func shapeOf(spans []SpanConfig) shape {
	need := shape{spans: max(len(spans), minRxSlots/rxSlotsPerSpan)}
	for _, s := range spans {
		need.multi, need.tagged = need.multi || s.Multi, need.tagged || s.VLAN != 0
	}
	return need
}

func (s shape) covers(need shape) bool {
	return s.spans >= need.spans && (s.multi || !need.multi) && (s.tagged || !need.tagged)
}

// grownTo doubles the rings, so that spans which come one by one seldom need a new socket.
func (s shape) grownTo(need shape) shape {
	for s.spans < need.spans {
		s.spans *= 2
	}
	return shape{s.spans, s.multi || need.multi, s.tagged || need.tagged}
}

type packetRing struct {
	slots []byte
	size  int // of a slot
	head  int // an offset
}

func (r *packetRing) current() packetSlot { return r.slots[r.head:][:r.size] }

func (r *packetRing) advance() {
	if r.head += r.size; r.head == len(r.slots) {
		r.head = 0
	}
}

type packetSlot []byte

func (s packetSlot) header() *unix.Tpacket2Hdr { return (*unix.Tpacket2Hdr)(unsafe.Pointer(&s[0])) }

// status says whether the kernel or we own the slot.
func (s packetSlot) status() *atomic.Uint32 { return (*atomic.Uint32)(unsafe.Pointer(&s[0])) }

func (s packetSlot) link() *unix.RawSockaddrLinklayer {
	return (*unix.RawSockaddrLinklayer)(unsafe.Pointer(&s[slotHeader]))
}

func openPacket(ifindex int, s shape) (port, error) {
	// Protocol 0 receives nothing until the rings exist and the socket is bound.
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if errors.Is(err, unix.EPERM) {
		return nil, fmt.Errorf("cannot open a packet socket: %w; run as root, or give the process CAP_NET_RAW "+
			"(and for AF_XDP also CAP_BPF, CAP_NET_ADMIN and CAP_IPC_LOCK)", err)
	} else if err != nil {
		return nil, fmt.Errorf("cannot open a packet socket: %w; the kernel and the sandbox must allow AF_PACKET", err)
	}
	p := &packetPort{fd: fd, ifindex: ifindex, shape: s}
	if err := p.setUp(); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot set up AF_PACKET rings: %w", err), p.Close())
	}
	return p, nil
}

func (p *packetPort) setUp() (err error) {
	size, protocol := plainSlot, uint16(EtherType)
	if p.shape.multi {
		size = multiSlot
	}
	if p.shape.tagged {
		protocol = unix.ETH_P_ALL // only such a socket is told of the tags that the kernel removes
	}
	rx, tx := ringRequest(p.shape.spans*rxSlotsPerSpan, size), ringRequest(p.shape.spans*txSlotsPerSpan, size)
	if err := errors.Join(
		unix.SetsockoptInt(p.fd, unix.SOL_PACKET, unix.PACKET_VERSION, unix.TPACKET_V2),
		unix.SetsockoptTpacketReq(p.fd, unix.SOL_PACKET, unix.PACKET_RX_RING, rx),
		unix.SetsockoptTpacketReq(p.fd, unix.SOL_PACKET, unix.PACKET_TX_RING, tx),
		unix.SetsockoptSockFprog(p.fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(onlyTDMoE)), Filter: &onlyTDMoE[0]}),
	); err != nil {
		return err
	}
	count := int(rx.Frame_nr + tx.Frame_nr)
	if p.memory, err = unix.Mmap(p.fd, 0, count*size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED); err != nil {
		return err
	}
	split := int(rx.Frame_nr) * size
	p.rx, p.tx = packetRing{slots: p.memory[:split], size: size}, packetRing{slots: p.memory[split:], size: size}
	// The protocol is in network byte order, and our processors are little-endian.
	return unix.Bind(p.fd, &unix.SockaddrLinklayer{Protocol: bits.ReverseBytes16(protocol), Ifindex: p.ifindex})
}

// onlyTDMoE keeps other traffic out of the ring. It sees a frame once its tag is removed.
var onlyTDMoE = [...]unix.SockFilter{
	{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_ABS, K: tagAt},
	{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: EtherType, Jf: 1},
	{Code: unix.BPF_RET | unix.BPF_K, K: multiSlot},
	{Code: unix.BPF_RET | unix.BPF_K, K: 0},
}

func ringRequest(slots, size int) *unix.TpacketReq {
	perBlock := blockSize / size
	blocks := uint32((slots + perBlock - 1) / perBlock)
	return &unix.TpacketReq{Block_size: blockSize, Block_nr: blocks, Frame_size: uint32(size), Frame_nr: blocks * uint32(perBlock)}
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
	h := s.header()
	if h.Status&unix.TP_STATUS_VLAN_VALID == 0 {
		return s[h.Mac:][:h.Snaplen]
	}
	// The tag is put back, in the padding that the kernel leaves before the frame.
	frame := s[h.Mac-tagSize:][:h.Snaplen+tagSize]
	copy(frame, frame[tagSize:][:tagAt])
	binary.BigEndian.PutUint32(frame[tagAt:], uint32(h.Vlan_tpid)<<16|uint32(h.Vlan_tci))
	return frame
}

// keepLast discards all but the newest n of the frames that wait.
func (p *packetPort) keepLast(n int) {
	waiting := 0
	for r := p.rx; waiting < len(r.slots)/r.size && r.current().status().Load()&unix.TP_STATUS_USER != 0; r.advance() {
		waiting++
	}
	for ; waiting > n; waiting-- {
		p.Receive()
	}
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
