package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/bits"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/driver/tdmoe"
)

// The driver is on near, and its peers on far.
const (
	near, nearText = "near", "02:00:00:00:00:01"
	far, farText   = "far", "02:00:00:00:00:02"
)

var (
	nearMAC = [6]byte{2, 0, 0, 0, 0, 1}
	farMAC  = [6]byte{2, 0, 0, 0, 0, 2}
	oneE1   = []tdmoe.SpanConfig{{Line: driver.E1, Peer: farMAC}}
	ioNames = map[tdmoe.IO]string{tdmoe.XDP: "af_xdp", tdmoe.Packet: "af_packet"}
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// isolate is testbed.Isolate, with the veth pair made.
func isolate(t *testing.T, queues int) bool {
	t.Helper()
	t.Parallel()
	if !testbed.Isolate(t) {
		return false
	}
	testbed.VethQueues(t, near, nearText, far, farText, queues)
	return true
}

// onEachIO runs a test once for each way of I/O.
func onEachIO(t *testing.T, queues int, test func(*testing.T, tdmoe.IO)) {
	t.Parallel()
	for io, name := range ioNames {
		t.Run(name, func(t *testing.T) {
			if isolate(t, queues) {
				test(t, io)
			}
		})
	}
}

// needXDP ends a test on a machine, or for a user, that has no AF_XDP at all.
func needXDP(t *testing.T, err error) {
	t.Helper()
	if errors.Is(err, unix.EPERM) || errors.Is(err, unix.EAFNOSUPPORT) || errors.Is(err, unix.ENOSYS) {
		testbed.Missing(t, err.Error())
	}
	must(t, err)
}

func open(t *testing.T, io tdmoe.IO, spans []tdmoe.SpanConfig) *tdmoe.Device {
	t.Helper()
	d, err := tdmoe.Open(tdmoe.Config{Interface: near, IO: io, Spans: spans})
	if io == tdmoe.XDP {
		needXDP(t, err)
	}
	must(t, err)
	t.Cleanup(func() { must(t, d.Close()) })
	if got := d.Span(0).Status().IO; io != tdmoe.Auto && got != ioNames[io] {
		t.Fatalf("IO is %q, want %q", got, ioNames[io])
	}
	return d
}

func iface(t *testing.T, name string) netlink.Link {
	t.Helper()
	link, err := netlink.LinkByName(name)
	must(t, err)
	return link
}

// until repeats step until it is true. The limit only ends a test that hangs.
func until(t *testing.T, what string, step func() bool) {
	t.Helper()
	for limit := time.Now().Add(time.Minute); !step(); time.Sleep(200 * time.Microsecond) {
		if time.Now().After(limit) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// tap is a plain packet socket, which shares no code with the driver.
type tap struct {
	t      *testing.T
	fd     int
	buffer [2048]byte
}

func newTap(t *testing.T, name string, etherType uint16) *tap {
	t.Helper()
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	must(t, err)
	t.Cleanup(func() { must(t, unix.Close(fd)) })
	must(t, unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: bits.ReverseBytes16(etherType), Ifindex: iface(t, name).Attrs().Index}))
	return &tap{t: t, fd: fd}
}

func (p *tap) send(frame []byte) {
	p.t.Helper()
	_, err := unix.Write(p.fd, frame)
	must(p.t, err)
}

// next returns a frame that has arrived, or nil.
func (p *tap) next() []byte {
	n, _, err := unix.Recvfrom(p.fd, p.buffer[:], unix.MSG_DONTWAIT)
	if err != nil {
		return nil
	}
	return bytes.Clone(p.buffer[:n])
}

func (p *tap) wait() (frame []byte) {
	p.t.Helper()
	until(p.t, "a frame arrives", func() bool { frame = p.next(); return frame != nil })
	return frame
}

// Offsets in an Ethernet frame of an E1.
const (
	sourceAt, etherTypeAt, subaddressAt = 6, 12, 14
	flagsAt, counterAt, timeslot16At    = 17, 18, 38 + 15*8
)

// e1Frame is from far to near, with the counter in timeslot 16 as well.
func e1Frame(counter int) []byte {
	frame := append(append(nearMAC[:], farMAC[:]...), 0xd0, 0x0d, 0, 0, 8, 2, byte(counter>>8), byte(counter), 0, 31)
	frame = append(append(frame, make([]byte, 16)...), bytes.Repeat([]byte{0xff}, 31*8)...)
	binary.BigEndian.PutUint64(frame[timeslot16At:], uint64(counter))
	return frame
}

// rig drives timeslot 16 of one E1 on a clock that moves only when told, so
// that no stall of the machine changes the outcome.
type rig struct {
	t      *testing.T
	device *tdmoe.Device
	status *driver.Status
	octets driver.Octets
	now    time.Duration
	heard  []uint64 // each frame's octets, except all ones
}

func newRig(t *testing.T, io tdmoe.IO) *rig {
	t.Helper()
	d := open(t, io, oneE1)
	channel, err := d.Span(0).Open(driver.ChannelConfig{Timeslot: 16})
	must(t, err)
	return &rig{t: t, device: d, status: d.Span(0).Status(), octets: channel.Octets, heard: make([]uint64, 0, 4096)}
}

func (r *rig) turn(elapsed time.Duration) {
	r.now += elapsed
	r.device.Poll(r.now)
	received, transmit := r.octets.Exchange()
	for ; len(received) > 0; received = received[8:] {
		if v := binary.BigEndian.Uint64(received); v != 1<<64-1 {
			r.heard = append(r.heard, v)
		}
	}
	for i := range transmit {
		transmit[i] = 0x5a
	}
	r.device.Flush(r.now)
}

// hear waits for the frames with counters 0 to n-1, and for nothing else.
func (r *rig) hear(n int) {
	r.t.Helper()
	until(r.t, "the frames are played", func() bool { r.turn(0); return len(r.heard) >= n })
	for i, v := range r.heard {
		if v != uint64(i) || i >= n {
			r.t.Fatalf("frame %d was played in place %d of %d; status %+v", v, i, n, *r.status)
		}
	}
}

// exchange proves that frames pass both ways, as the first that the rig hears.
func (r *rig) exchange(peer *tap) {
	r.t.Helper()
	peer.send(e1Frame(0))
	r.hear(1)
	r.turn(time.Millisecond)
	if frame := peer.wait(); len(frame) != 286 || frame[timeslot16At] != 0x5a {
		r.t.Fatalf("the far end received %x", frame)
	}
}
