//go:build lab

package e2e

import (
	"bytes"
	"errors"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/bench/internal/testbed"
)

// The far side of a DAHDI span, in the guest. It shares no code with the driver.

const (
	dahdiCreate, dahdiDestroy     = 0xc048da50, 0x4048da51
	dahdiChanConfig, dahdiStartup = 0x404cda13, 0x4004da63
	dahdiSpecify, dahdiSetBufInfo = 0x4004da26, 0x4018da1b
	dahdiGetEvent, dahdiHDLCRate  = 0x8004da08, 0x4004da65
	dahdiHDLCFCS, dahdiEventWaits = 0x380, unix.Errno(500)
)

func needGuest(t *testing.T) {
	if os.Getenv("LAB_GUEST") == "" {
		t.Skip("bench/lab runs this test in its guest")
	}
}

func dahdiIoctl(fd int, request uintptr, arg unsafe.Pointer) error {
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), request, uintptr(arg)); errno != 0 {
		return errno
	}
	return nil
}

func dahdiControl(t *testing.T, request uintptr, arg unsafe.Pointer) {
	t.Helper()
	fd, err := unix.Open("/dev/dahdi/ctl", unix.O_RDWR|unix.O_CLOEXEC, 0)
	must(t, err)
	must(t, errors.Join(dahdiIoctl(fd, request, arg), unix.Close(fd)))
}

type dynamicSpan struct {
	driver                   [20]byte
	address                  [40]byte
	channels, timing, number int32
}

// createSpan makes a span that is not configured, with the lowest number that is free.
func createSpan(t *testing.T, driver, address string, channels, timing int32) *dynamicSpan {
	t.Helper()
	s := &dynamicSpan{channels: channels, timing: timing}
	copy(s.driver[:], driver)
	copy(s.address[:], address)
	dahdiControl(t, dahdiCreate, unsafe.Pointer(s))
	return s
}

func (s *dynamicSpan) destroy(t *testing.T) {
	t.Helper()
	dahdiControl(t, dahdiDestroy, unsafe.Pointer(s))
}

// open starts the span, and opens a timeslot with HDLC in the kernel.
func (s *dynamicSpan) open(t *testing.T, timeslot int, rate int32) *os.File {
	t.Helper()
	text, err := os.ReadFile("/sys/bus/dahdi_spans/devices/span-" + strconv.Itoa(int(s.number)) + "/basechan")
	must(t, err)
	first, err := strconv.Atoi(string(bytes.TrimSpace(text)))
	must(t, err)
	channel := int32(first + timeslot - 1)
	dahdiControl(t, dahdiChanConfig, unsafe.Pointer(&[19]int32{0: channel, 11: dahdiHDLCFCS}))
	dahdiControl(t, dahdiStartup, unsafe.Pointer(&s.number))
	fd, err := unix.Open("/dev/dahdi/channel", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	must(t, err)
	must(t, dahdiIoctl(fd, dahdiSpecify, unsafe.Pointer(&channel)))
	must(t, dahdiIoctl(fd, dahdiHDLCRate, unsafe.Pointer(&rate)))
	must(t, dahdiIoctl(fd, dahdiSetBufInfo, unsafe.Pointer(&[6]int32{2: 32, 3: 512})))
	return os.NewFile(uintptr(fd), "channel")
}

// pastEvents repeats a read or write of a channel until no event stands in its way.
func pastEvents(channel *os.File, transfer func([]byte) (int, error), b []byte) (int, error) {
	for {
		n, err := transfer(b)
		if !errors.Is(err, dahdiEventWaits) {
			return n, err
		}
		raw, err := channel.SyscallConn()
		if err != nil {
			return 0, err
		}
		var event int32
		if err := raw.Control(func(fd uintptr) { _ = dahdiIoctl(int(fd), dahdiGetEvent, unsafe.Pointer(&event)) }); err != nil {
			return 0, err
		}
	}
}

// callsThrough joins a peer to a channel, has it make calls, and closes the channel.
// The peer's arguments are those before its socket, and those between "connect" and "call".
func callsThrough(t *testing.T, channel *os.File, n int, peer string, options []string, role ...string) {
	t.Helper()
	var pumps sync.WaitGroup
	defer pumps.Wait()
	defer channel.Close() //nolint:errcheck // it only ends the pumps
	path := filepath.Join(scratch(t), "far.sock")
	listener, err := net.ListenUnix("unixpacket", &net.UnixAddr{Name: path})
	must(t, err)
	defer listener.Close() //nolint:errcheck // nothing is written to it
	must(t, listener.SetDeadline(time.Now().Add(patience)))
	args := append(append(append(options, "-t", "80", path, "connect"), role...), "call", strconv.Itoa(n))
	caller := start(t, testbed.Peer(t, peer), args...)
	socket, err := listener.Accept()
	must(t, err)
	defer socket.Close() //nolint:errcheck // it only ends the pumps

	pumps.Go(func() {
		for frame := make([]byte, 512); ; {
			n, err := socket.Read(frame)
			if err == nil {
				_, err = pastEvents(channel, channel.Write, frame[:n])
			}
			if err != nil {
				return
			}
		}
	})
	pumps.Go(func() {
		// The emulated processor is spared most repeats of fill.
		var last []byte
		var lastAt time.Time
		for frame := make([]byte, 512); ; {
			n, err := pastEvents(channel, channel.Read, frame)
			if err == nil && (!bytes.Equal(frame[:n], last) || time.Since(lastAt) > 20*time.Millisecond) {
				last, lastAt = append(last[:0], frame[:n]...), time.Now()
				_, err = socket.Write(last)
			}
			if err != nil {
				return
			}
		}
	})
	completes(t, caller, n)
}

const fewCalls = 5

func ansiCallsThrough(t *testing.T, channel *os.File) {
	t.Helper()
	callsThrough(t, channel, fewCalls, "ss7_peer", []string{"-g", "10000"}, "ansi", "1", "2")
}

func isdnCallsThrough(t *testing.T, channel *os.File) {
	t.Helper()
	callsThrough(t, channel, fewCalls, "pri_peer", nil, "cpe", "euro")
}
