// Package socket carries one link's frames on a Unix SOCK_SEQPACKET socket, for
// a far end that is a program. Each datagram is a frame and two octets in the
// place of the FCS, which nobody checks, as on a DAHDI channel.
//
// The gateway listens and serves one far end at a time. The span is in red alarm while there is none.
package socket

import (
	"errors"
	"os"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/driver"
)

// retry is the pause before sending again to a far end whose queue was full.
const retry = time.Millisecond

// Device is a listening socket: a [driver.Device] and its only [driver.Span].
type Device struct {
	path     string
	epoll    int // watches conn, or the listener while there is none
	listener int
	conn     int
	claimed  bool
	looped   atomic.Bool
	due      time.Duration
	status   driver.Status
	rx, tx   batch
}

// Listen creates the socket. Close removes it.
func Listen(path string) (*Device, error) {
	d := &Device{path: path, conn: -1, due: driver.Never, status: driver.Status{IO: "socket", Alarms: driver.Red}}
	d.rx.init()
	d.tx.init()
	var err error
	if d.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return nil, err
	}
	if d.listener, err = listen(path); err != nil {
		return nil, errors.Join(err, unix.Close(d.epoll))
	}
	if err := d.watch(unix.EPOLL_CTL_ADD, d.listener, unix.EPOLLIN); err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

func (d *Device) watch(op, fd int, events uint32) error {
	return unix.EpollCtl(d.epoll, op, fd, &unix.EpollEvent{Events: events})
}

// Open implements [driver.Span].
func (d *Device) Open(driver.ChannelConfig) (driver.Channel, error) {
	if d.claimed {
		return driver.Channel{}, errors.New("a socket span carries only one link")
	}
	d.claimed = true
	return driver.Channel{Frames: (*channel)(d)}, nil
}

// Reserve implements [driver.Changeable].
func (d *Device) Reserve(cfg driver.ChannelConfig) (driver.Channel, error) { return d.Open(cfg) }

// Attach implements [driver.Changeable]. The far end stays connected while links come and go.
func (d *Device) Attach(driver.Channel) {}

// Detach implements [driver.Changeable].
func (d *Device) Detach(driver.Channel) {}

// Release implements [driver.Changeable].
func (d *Device) Release(driver.Channel) { d.claimed = false }

// Loop implements [driver.Looper].
func (d *Device) Loop(on bool) error {
	d.looped.Store(on)
	return nil
}

// Status implements [driver.Span].
func (d *Device) Status() *driver.Status { return &d.status }

// Poll implements [driver.Device].
func (d *Device) Poll(time.Duration) {
	d.rx.first, d.rx.end = 0, 0
	if d.conn < 0 {
		d.accept()
		return
	}
	n, errno := d.rx.transfer(unix.SYS_RECVMMSG, d.conn, 0, batchSize)
	// ECONNRESET says only that the far end left some of our frames unread. Its own still follow.
	if errno != 0 && errno != unix.EAGAIN && errno != unix.EINTR && errno != unix.ECONNRESET {
		d.hangUp()
		return
	}
	// The end of the stream reads as empty datagrams. It takes effect in a turn
	// of its own, so that the alarm comes after the last frames.
	if n > 0 && d.rx.messages[n-1].length == 0 && d.farEndClosed() {
		for n > 0 && d.rx.messages[n-1].length == 0 {
			n--
		}
		if n == 0 {
			d.hangUp()
		}
	}
	d.rx.end = n
	d.status.RxFrames += uint64(n)
	if d.looped.Load() {
		d.reflect()
	}
}

// reflect sends back the datagrams of this turn as they came, and leaves the channel none.
func (d *Device) reflect() {
	for ; d.rx.first < d.rx.end; d.rx.first++ {
		if d.tx.end == batchSize {
			d.status.UnsentFrames++
			continue
		}
		datagram := d.rx.data[d.rx.first][:min(d.rx.messages[d.rx.first].length, maxDatagram)]
		d.tx.vectors[d.tx.end].SetLen(copy(d.tx.data[d.tx.end][:], datagram))
		d.tx.end++
	}
}

func (d *Device) accept() {
	fd, _, errno := unix.RawSyscall6(unix.SYS_ACCEPT4, uintptr(d.listener), 0, 0, unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0, 0)
	if errno != 0 {
		return
	}
	d.conn, d.status.Alarms = int(fd), 0
	if d.watch(unix.EPOLL_CTL_ADD, d.conn, unix.EPOLLIN) != nil || d.watch(unix.EPOLL_CTL_MOD, d.listener, 0) != nil {
		d.hangUp()
	}
}

func (d *Device) farEndClosed() bool {
	fds := [1]unix.PollFd{{Fd: int32(d.conn), Events: unix.POLLRDHUP}}
	n, err := unix.Poll(fds[:], 0)
	return err == nil && n > 0
}

func (d *Device) hangUp() {
	// None of these can fail on descriptors that are open and watched.
	_ = d.watch(unix.EPOLL_CTL_DEL, d.conn, 0)
	_ = unix.Close(d.conn)
	_ = d.watch(unix.EPOLL_CTL_MOD, d.listener, unix.EPOLLIN)
	d.conn, d.status.Alarms = -1, driver.Red
	d.dropUnsent()
}

func (d *Device) dropUnsent() {
	d.status.UnsentFrames += uint64(d.tx.end - d.tx.first)
	d.tx.first, d.tx.end = 0, 0
}

// Flush implements [driver.Device].
func (d *Device) Flush(now time.Duration) {
	d.due = driver.Never
	if d.tx.end == 0 {
		return
	}
	n, errno := d.tx.transfer(unix.SYS_SENDMMSG, d.conn, d.tx.first, d.tx.end)
	d.tx.first += n
	d.status.TxFrames += uint64(n)
	switch {
	case errno != 0 && errno != unix.EAGAIN && errno != unix.EINTR:
		d.dropUnsent() // the far end is gone, as Poll will find
	case d.tx.first < d.tx.end:
		d.due = now + retry
	default:
		if d.tx.end == batchSize {
			d.due = now // the link may have more
		}
		d.tx.first, d.tx.end = 0, 0
	}
}

// Deadline implements [driver.Device].
func (d *Device) Deadline() time.Duration { return d.due }

// FD implements [driver.Device].
func (d *Device) FD() int { return d.epoll }

// Close implements [driver.Device].
func (d *Device) Close() error {
	if d.conn >= 0 {
		d.hangUp()
	}
	return errors.Join(os.Remove(d.path), unix.Close(d.listener), unix.Close(d.epoll))
}

// channel is the device as [driver.Frames].
type channel Device

func (c *channel) Receive() (frame []byte, ok bool) {
	if c.rx.first == c.rx.end {
		return nil, false
	}
	i := c.rx.first
	c.rx.first++
	m := &c.rx.messages[i]
	if m.length <= fcsSize || m.header.Flags&unix.MSG_TRUNC != 0 {
		c.status.DamagedFrames++
		return nil, true
	}
	return c.rx.data[i][:m.length-fcsSize], true
}

func (c *channel) Ready() bool { return c.conn >= 0 && c.tx.end < batchSize && !c.looped.Load() }

func (c *channel) Send(frame []byte) {
	if !c.Ready() || len(frame) > maxDatagram-fcsSize {
		c.status.UnsentFrames++
		return
	}
	data := &c.tx.data[c.tx.end]
	n := copy(data[:], frame)
	data[n], data[n+1] = 0, 0
	c.tx.vectors[c.tx.end].SetLen(n + fcsSize)
	c.tx.end++
}

func (c *channel) Idle() bool {
	if c.conn < 0 || c.tx.end > 0 {
		return false
	}
	var unread int32
	_, _, errno := unix.RawSyscall(unix.SYS_IOCTL, uintptr(c.conn), unix.SIOCOUTQ, uintptr(unsafe.Pointer(&unread)))
	return errno != 0 || unread == 0
}
