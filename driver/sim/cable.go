// Package sim is an E1 or T1 in memory. Its two ends exchange real bit streams,
// at line rate or as fast as they can, and each can be given bit errors, slips and cuts.
package sim

import (
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/driver/internal/tdm"
)

// Config describes one end of a line.
type Config struct {
	Line driver.Line
	// Unpaced sends as fast as the far end takes it, instead of a frame each millisecond.
	Unpaced bool
	// RedAfter is how long a silence or a cut lasts before the red alarm. Zero means one second.
	RedAfter time.Duration
	// Seed makes the bit errors repeatable.
	Seed uint64
}

// depth is how many frames a receiver may fall behind. Then the sender waits,
// so a stalled process delays the stream but never damages it.
const depth = tdm.Buffers

// pair carries one direction: a single-producer, single-consumer ring of frames.
type pair struct {
	head   atomic.Uint32
	yellow atomic.Bool   // the sender is in red alarm
	offset atomic.Uint32 // of the sender's clock, in parts per million
	_      [52]byte
	tail   atomic.Uint32
	_      [60]byte
	frames [depth][256]byte
}

// New returns the two ends of a line. Each may belong to another goroutine.
func New(cfg Config) (near, far *End) {
	cable := new([2]pair)
	near = newEnd(cfg, &cable[0], &cable[1])
	cfg.Seed = ^cfg.Seed
	return near, newEnd(cfg, &cable[1], &cable[0])
}

// Opposite returns a new end for the other side of a line from [New], in place of
// the one that was there, which nobody may use any more. This end may be running.
func (e *End) Opposite(cfg Config) *End { return newEnd(cfg, e.in, e.out) }

// Loopback returns an end that receives what it sends.
func Loopback(cfg Config) *End {
	loop := new(pair)
	return newEnd(cfg, loop, loop)
}

// Side tells apart the ends of a line that lies in a file.
type Side uint8

// The sides. A gateway takes the near one.
const (
	Near Side = iota
	Far
)

// lineFile is the content of the file of [Open].
type lineFile struct {
	signature atomic.Uint64
	_         [56]byte
	cable     [2]pair
}

const signature = 0x31_6d69732d_746773 // "sgt-sim1"

// Open returns one end of a line that lies in a file, so that the other can be
// in another process. It creates the file if there is none.
func Open(cfg Config, path string, side Side) (*End, error) {
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	memory, err := mapLine(f, side)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("simulated line %s: %w", path, err), f.Close())
	}
	cable := &(*lineFile)(unsafe.Pointer(&memory[0])).cable
	e := newEnd(cfg, &cable[side&1], &cable[^side&1])
	e.release = func() error { return errors.Join(unix.Munmap(memory), f.Close()) }
	return e, nil
}

func mapLine(f *os.File, side Side) ([]byte, error) {
	const size = int(unsafe.Sizeof(lineFile{}))
	lock := func(command int, kind int16, octet int64) error {
		return unix.FcntlFlock(f.Fd(), command, &unix.Flock_t{Type: kind, Start: octet, Len: 1})
	}
	if err := lock(unix.F_OFD_SETLK, unix.F_WRLCK, int64(side&1)); err != nil {
		return nil, fmt.Errorf("this end is in use by another program: %w", err)
	}
	const setup = 2 // the octet whose lock keeps the two ends from creating the file at once
	if err := lock(unix.F_OFD_SETLKW, unix.F_WRLCK, setup); err != nil {
		return nil, err
	}
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	errForeign := errors.New("the file holds something else; choose another path")
	fresh := info.Size() == 0
	if fresh {
		err = f.Truncate(int64(size))
	} else if info.Size() != int64(size) {
		err = errForeign
	}
	if err != nil {
		return nil, err
	}
	memory, err := unix.Mmap(int(f.Fd()), 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, err
	}
	mark := &(*lineFile)(unsafe.Pointer(&memory[0])).signature
	if fresh {
		mark.Store(signature)
	}
	if err = lock(unix.F_OFD_SETLK, unix.F_UNLCK, setup); err == nil && mark.Load() != signature {
		err = errForeign
	}
	if err != nil {
		return nil, errors.Join(err, unix.Munmap(memory))
	}
	return memory, nil
}

func newEnd(cfg Config, out, in *pair) *End {
	if cfg.RedAfter == 0 {
		cfg.RedAfter = time.Second
	}
	e := &End{cfg: cfg, out: out, in: in, batch: tdm.NewBatch(cfg.Line)}
	e.status = driver.Status{IO: "sim", Alarms: driver.Red}
	e.noise.random.Seed(cfg.Seed, 0)
	e.batch.Wipe()
	return e
}
