package rig

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"runtime"
	"slices"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/bpf"
)

// The places in a TDMoE frame of an E1, with its Ethernet header.
const subaddressAt, counterAt, e1FrameSize = 14, 18, 286

// xdpEnd is one interface of a [BareXDP] loop.
type xdpEnd struct {
	port     *bpf.Port
	frame    []byte
	expected []uint16 // the next counter of each span
}

func openXDPEnd(local, peer *net.Interface, spans int) (e xdpEnd, err error) {
	var peers []bpf.Peer
	for span := range spans {
		peers = append(peers, bpf.Peer{MAC: [6]byte(peer.HardwareAddr), Subaddress: uint16(span)})
	}
	e.frame, e.expected = make([]byte, e1FrameSize), make([]uint16, spans)
	copy(e.frame, slices.Concat(peer.HardwareAddr, local.HardwareAddr, []byte{0xd0, 0x0d, 0, 0, samples, 2, 0, 0, 0, timeslots}))
	e.port, err = bpf.Open(local, peers)
	return e, err
}

// exchange is a millisecond's work. It returns how many frames came.
func (e *xdpEnd) exchange(counter uint16) (received int, err error) {
	for frame := e.port.Receive(); frame != nil; frame, received = e.port.Receive(), received+1 {
		span := binary.BigEndian.Uint16(frame[subaddressAt:])
		if binary.BigEndian.Uint16(frame[counterAt:]) != e.expected[span] {
			return 0, fmt.Errorf("span %d lost, repeated or reordered a frame", span)
		}
		e.expected[span]++
	}
	binary.BigEndian.PutUint16(e.frame[counterAt:], counter)
	for span := range e.expected {
		if binary.BigEndian.PutUint16(e.frame[subaddressAt:], uint16(span)); !e.port.Send(e.frame) {
			return 0, errors.New("there was no room to send a frame")
		}
	}
	if e.port.Flush() != 0 {
		return 0, errors.New("the interface dropped a frame")
	}
	return received, nil
}

// BareXDP does the least that TDMoE needs, at both ends of a pair of interfaces, on a worker's CPU: each millisecond it sends
// a frame for every span, and reads the counters of those that have come. It returns its process's CPU time for each frame received.
func BareXDP(ends [2]*net.Interface, spans int, length time.Duration) (each time.Duration, err error) {
	runtime.LockOSThread()
	if err := Pin(-1); err != nil {
		return 0, err
	}
	var open [2]xdpEnd
	for i := range open {
		if open[i], err = openXDPEnd(ends[i], ends[1-i], spans); err != nil {
			return 0, err
		}
		defer func() { err = errors.Join(err, open[i].port.Close()) }()
	}
	const warmUp = 500 // milliseconds, in which every buffer is used
	var began time.Duration
	frames, origin := 0, Now()
	for ms := range warmUp + int(length/time.Millisecond) {
		if ms == warmUp {
			frames = 0
			began, _ = CPU(unix.Getpid())
		}
		for i := range open {
			n, err := open[i].exchange(uint16(ms))
			if frames += n; err != nil {
				return 0, err
			}
		}
		// Go's scheduler is not told of the sleep, which would cost more than a few spans do.
		due := unix.NsecToTimespec(int64(origin + time.Duration(ms+1)*time.Millisecond))
		_, _, _ = unix.RawSyscall6(unix.SYS_CLOCK_NANOSLEEP, unix.CLOCK_MONOTONIC, unix.TIMER_ABSTIME, uintptr(unsafe.Pointer(&due)), 0, 0, 0)
	}
	if frames == 0 {
		return 0, errors.New("no frame came")
	}
	ended, err := CPU(unix.Getpid())
	return (ended - began) / time.Duration(frames), err
}
