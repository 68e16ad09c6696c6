// Package bpf takes TDMoE frames off a network interface before the kernel's
// stack sees them, with an XDP program and an AF_XDP socket on each receive queue.
//
// The program is attached through a bpf_link that is never pinned, so the
// kernel detaches it when the process ends, however it ends. That needs Linux 5.9.
package bpf

// Debian keeps <asm/types.h> in a folder for each architecture; either will do.
//go:generate go tool bpf2go -target bpfel -tags linux redirect redirect.c -- -Wall -Werror -fdebug-compilation-dir=. -I/usr/include/x86_64-linux-gnu -I/usr/include/aarch64-linux-gnu

import (
	"errors"
	"fmt"
	"math/bits"
	"net"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

const (
	maxQueues = 1024
	// Each peer sends and is sent a frame a millisecond, so these are milliseconds of backlog.
	rxPerPeer, minRx, maxRx = 256, 1024, 16384
	txPerPeer, minTx, maxTx = 32, 512, 4096
	// A socket's rings cannot grow, so peers that come later share them, down to this backlog in sending.
	leastPerPeer = 8
	// maxPeers is room in the program for as many as the largest rings take, beside as many that they replace.
	maxPeers = 2 * maxTx / leastPerPeer

	// The kernel frees what an ended process held in the background, so a restart
	// often finds it still taken. These are how long each is waited for.
	queueWait  = 5 * time.Second
	hookWait   = time.Second
	memoryWait = time.Second
)

// Peer selects the frames of one span.
type Peer struct {
	MAC        [6]byte
	VLAN       uint16 // 0 for none
	Subaddress uint16
}

// Port is the AF_XDP sockets of one interface. It belongs to one goroutine.
// Receive, Send and Flush neither allocate nor block. One other goroutine may call Admit and Retain.
type Port struct {
	program *program
	name    string    // of the interface
	room    int       // for peers
	sockets []*socket // one for each queue; the first also transmits
	turn    int       // the socket that Receive tries first
	lent    *socket   // owns the frame that Receive last returned
}

// Open claims the frames that peers send to iface or broadcast, in the best mode
// that the interface has. Its error says what was refused, and the cure if there is one.
func Open(iface *net.Interface, peers []Peer) (*Port, error) {
	if len(iface.HardwareAddr) != 6 || len(peers) == 0 {
		return nil, errors.New("an Ethernet interface and at least one peer are needed")
	}
	if err := checkTags(iface.Name, peers); err != nil {
		return nil, err
	}
	// The program comes first: attaching it may change the number of queues.
	prog, err := attach(iface, peers)
	if err != nil {
		return nil, err
	}
	p := &Port{program: prog, name: iface.Name}
	if err := p.bindQueues(iface.Index, len(peers)); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

func checkTags(name string, peers []Peer) error {
	if slices.ContainsFunc(peers, func(p Peer) bool { return p.VLAN != 0 }) && stripsTags(name) {
		return fmt.Errorf("the interface removes VLAN tags before XDP sees them; run ethtool -K %s rxvlan off", name)
	}
	return nil
}

// Admit claims the frames of peers, who are all that the port is to have. Those
// of its earlier peers keep coming until [Port.Retain], which also undoes a failure.
func (p *Port) Admit(peers []Peer) error {
	if len(peers) > p.room {
		return fmt.Errorf("its AF_XDP rings were made for at most %d spans, and cannot grow while it runs; restart the gateway, or use another interface", p.room)
	}
	if err := checkTags(p.name, peers); err != nil {
		return err
	}
	return p.program.admit(peers)
}

// Retain gives back to the kernel the frames of all but peers.
func (p *Port) Retain(peers []Peer) error { return p.program.retain(peers) }

// bindQueues counts queues by binding until the kernel knows no more, which,
// unlike ethtool's channel count, works with every driver.
func (p *Port) bindQueues(ifindex, peers int) error {
	cfg := socketConfig{
		ifindex:  ifindex,
		copyOnly: p.program.generic,
		rx:       ringSize(peers*rxPerPeer, minRx, maxRx),
		tx:       ringSize(peers*txPerPeer, minTx, maxTx),
	}
	p.room = max(int(cfg.tx)/leastPerPeer, peers)
	for ; cfg.queue < maxQueues; cfg.queue, cfg.tx = cfg.queue+1, 0 {
		s, err := openSocket(cfg)
		if errors.Is(err, errNoQueue) && cfg.queue > 0 {
			break
		}
		if err != nil {
			return fmt.Errorf("queue %d: %w", cfg.queue, err)
		}
		p.sockets = append(p.sockets, s)
		if err := p.program.Sockets.Put(cfg.queue, uint32(s.fd)); err != nil {
			return refusal("give a socket to the XDP program", err)
		}
	}
	return nil
}

// ringSize is n within its limits, rounded up to a power of two.
func ringSize(n, least, most int) uint32 {
	return 1 << bits.Len(uint(min(max(n, least), most)-1))
}

// String describes the mode for an operator, such as "native mode, 4 queues".
func (p *Port) String() string {
	mode := "native"
	if p.program.generic {
		mode = "generic"
	} else if p.sockets[0].zeroCopy {
		mode = "zero-copy"
	}
	if len(p.sockets) == 1 {
		return mode + " mode, 1 queue"
	}
	return fmt.Sprintf("%s mode, %d queues", mode, len(p.sockets))
}

// Receive returns the next Ethernet frame, valid until the next call, or nil.
// Queues take turns, so frames that arrived on different ones may be out of order.
func (p *Port) Receive() []byte {
	if p.lent != nil {
		p.lent.release()
		p.lent = nil
	}
	for range p.sockets {
		s := p.sockets[p.turn]
		if p.turn++; p.turn == len(p.sockets) {
			p.turn = 0
		}
		if frame := s.peek(); frame != nil {
			p.lent = s
			return frame
		}
	}
	return nil
}

// Send copies an Ethernet frame for Flush. It returns false if there is no
// room, or while the interface is down, so that stale frames do not pile up.
func (p *Port) Send(frame []byte) bool { return p.sockets[0].send(frame) }

// Flush transmits what Send accepted, and returns how many frames the interface
// dropped. Call it regularly even with nothing to send: in zero-copy mode it
// also wakes a receive queue that ran out of buffers.
func (p *Port) Flush() (dropped int) {
	for _, s := range p.sockets {
		s.refill()
		s.wakeReceiver()
	}
	return p.sockets[0].flush()
}

// Close detaches the program and closes the sockets. Only Close may follow it.
func (p *Port) Close() error {
	if p.program == nil {
		return nil
	}
	err := p.program.close()
	for _, s := range p.sockets {
		err = errors.Join(err, s.close())
	}
	*p = Port{}
	return err
}

// retry repeats try while it fails with transient, for at most limit.
func retry(transient unix.Errno, limit time.Duration, try func() error) error {
	for deadline := time.Now().Add(limit); ; time.Sleep(5 * time.Millisecond) {
		if err := try(); !errors.Is(err, transient) || time.Now().After(deadline) {
			return err
		}
	}
}

// refusal describes a failed step, with the cure for the errors that have one.
func refusal(step string, err error) error {
	var errno unix.Errno
	errors.As(err, &errno)
	var cure string
	switch errno {
	case unix.EPERM:
		cure = "AF_XDP needs CAP_BPF, CAP_NET_ADMIN and CAP_NET_RAW"
	case unix.ENOBUFS:
		cure = "give the process CAP_IPC_LOCK, or raise its limit of locked memory"
	case unix.EAFNOSUPPORT, unix.ENOSYS:
		cure = "the kernel or the sandbox does not offer AF_XDP"
	case unix.EBUSY, unix.EEXIST:
		cure = "another program uses XDP on this interface; stop it, or use another interface"
	default:
		return fmt.Errorf("cannot %s: %w", step, err)
	}
	// The bare errno, since the library adds guesses of its own.
	return fmt.Errorf("cannot %s: %w; %s", step, errno, cure)
}
