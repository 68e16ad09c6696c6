package rig

import (
	"errors"
	"fmt"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/bench/internal/traffic"
	"github.com/spangate/spangate/mtp2"
)

// SocketEnd is the far end of one SS7 link whose signal units are datagrams, as on a span of the socket driver.
type SocketEnd struct {
	g       *Generator
	fd      int
	link    *mtp2.Link
	out, in *traffic.Ledger
	window  uint64
	now     time.Duration
	refill  time.Duration
	rested  time.Duration
	rx, tx  datagrams
	unsent  int    // of tx
	last    []byte // of rx
	msus    [128][]byte
}

// datagrams is the arguments of recvmmsg or sendmmsg.
type datagrams struct {
	headers [128]struct {
		unix.Msghdr
		length uint32
	}
	vectors [128]unix.Iovec
	data    [128][mtp2.MaxMSU + 8]byte
	used    int
}

const fcsRoom = 2 // at the end of each datagram

func (d *datagrams) init() {
	for i := range d.headers {
		d.vectors[i] = unix.Iovec{Base: &d.data[i][0], Len: uint64(len(d.data[i]))}
		d.headers[i].Iov, d.headers[i].Iovlen = &d.vectors[i], 1
	}
}

func (d *datagrams) transfer(call uintptr, fd, from, to int) (int, error) {
	n, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(&d.headers[from])), uintptr(to-from), unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL, 0, 0)
	switch errno {
	case 0:
		return int(n), nil
	case unix.EAGAIN:
		return 0, nil
	default:
		return 0, fmt.Errorf("the link's socket: %w", errno)
	}
}

// SocketEnd connects one. It sends flow 0 of out, with at most a window of messages on their way.
func (g *Generator) SocketEnd(path string, out, in *traffic.Ledger, window uint64) (e *SocketEnd, err error) {
	e = &SocketEnd{g: g, out: out, in: in, window: window}
	e.rx.init()
	e.tx.init()
	if e.link, err = mtp2.New(itu, e); err != nil {
		return nil, err
	}
	if e.fd, err = unix.Socket(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0); err != nil {
		return nil, err
	}
	if err = unix.Connect(e.fd, &unix.SockaddrUnix{Name: path}); err == nil {
		err = g.hub.WakeOn(e.fd)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("connecting to %s: %w", path, err), e.close())
	}
	g.Do(func() {
		e.link.SetEmergency(Now(), true)
		e.link.Start(Now())
		g.parts = append(g.parts, e)
	})
	return e, nil
}

// Ready reports whether the link is in service.
func (e *SocketEnd) Ready() bool { return e.link.State() == mtp2.InService }

// Deliver implements [mtp2.Level3].
func (e *SocketEnd) Deliver(msu []byte, _ mtp2.Priority) bool {
	arriveFromLine(e.in, 0, msu, e.now)
	return true
}

// Indicate implements [mtp2.Level3].
func (e *SocketEnd) Indicate(event mtp2.Event, cause mtp2.Cause) {
	if event == mtp2.LinkOutOfService {
		e.g.fail(fmt.Errorf("the far end left service: %v", cause))
	}
}

func (e *SocketEnd) close() error { return unix.Close(e.fd) }

func (e *SocketEnd) turn(now time.Duration) time.Duration {
	e.now = now
	n, err := e.rx.transfer(unix.SYS_RECVMMSG, e.fd, 0, len(e.rx.headers))
	e.g.fail(err)
	for i := range n {
		e.last = e.rx.data[i][:max(int(e.rx.headers[i].length)-fcsRoom, 0)]
		e.link.Receive(now, e.last)
	}
	if !e.Ready() && n == 0 && e.last != nil { // libss7 sends each LSSU once, and leaves it to a card to repeat
		e.link.Receive(now, e.last)
	}
	e.link.Tick(now)
	if now >= e.rested {
		e.offer(now)
	}
	if e.send(now); n == len(e.rx.headers) && e.g.err == nil {
		return now
	}
	return min(e.link.Deadline(), now.Truncate(time.Millisecond)+time.Millisecond)
}

// offer gives MTP2 what is due. Unless it is behind, it does so once a millisecond, as a line would.
func (e *SocketEnd) offer(now time.Duration) {
	for e.Ready() && e.out.Next()[0] <= e.out.Position(now) {
		if e.link.Held() == len(e.msus)-1 || e.out.Missing() >= e.window {
			return
		}
		n := e.out.Take(0)
		msu := &e.msus[n%uint64(len(e.msus))]
		*msu = e.out.Append(append((*msu)[:0], LineLabel...), 0, n)
		e.g.fail(e.link.Send(*msu, 0))
	}
	e.rested = now.Truncate(time.Millisecond) + time.Millisecond
}

// send repeats fill only until the link is in service.
func (e *SocketEnd) send(now time.Duration) {
	tx := &e.tx
	if e.unsent == 0 {
		again := !e.Ready() && now >= e.refill
		for tx.used = 0; tx.used < len(tx.headers) && (again || e.link.Pending()); tx.used, again = tx.used+1, false {
			su, _ := e.link.Transmit(now, tx.data[tx.used][:0])
			tx.vectors[tx.used].SetLen(len(su) + fcsRoom)
			e.refill = now + 5*time.Millisecond
		}
		e.unsent = tx.used
	}
	if e.unsent > 0 {
		n, err := tx.transfer(unix.SYS_SENDMMSG, e.fd, tx.used-e.unsent, tx.used)
		e.unsent -= n
		e.g.fail(err)
	}
}
