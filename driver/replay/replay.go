// Package replay plays a capture, or a recording of a timeslot, into a span's
// links at the pace at which it was made. What the links send goes nowhere.
package replay

import (
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/driver/internal/tdm"
)

// Config describes what to play.
type Config struct {
	Path string
	// Raw says that the file is a link's octets, with the first line bit in the
	// MSB. Otherwise it is a pcap or pcapng capture of MTP2, LAPD or TDMoE.
	Raw  bool
	Line driver.Line
	// Stream chooses one direction of one link or span of a capture. They count from
	// 1 in the order in which they first appear, and zero means the first.
	Stream int
	Delay  time.Duration // before the start, in red alarm
	Repeat bool
}

// player gives a tape to the channels.
type player interface {
	driver.Changeable
	// play starts a turn at a time on the tape. It returns the time of the next, and whether there is one.
	play(at time.Duration) (next time.Duration, more bool)
	// rest starts a turn in which nothing arrives.
	rest()
	rewind()
}

// Device is a replayed span. It implements [driver.Device], [driver.Span] and [driver.Changeable].
type Device struct {
	player
	status   driver.Status
	remark   driver.Remark
	finished []byte // the remark at the end

	delay   time.Duration
	repeat  bool
	started bool
	ended   bool
	origin  time.Duration // when this pass over the tape begins
	due     time.Duration
}

// Open reads all that will be played.
func Open(cfg Config) (*Device, error) {
	t, err := read(cfg)
	if err != nil {
		return nil, fmt.Errorf("cannot replay %s: %w", cfg.Path, err)
	}
	return newDevice(t, cfg), nil
}

func read(cfg Config) (*tape, error) {
	if cfg.Stream < 0 || cfg.Delay < 0 {
		return nil, errors.New("stream and delay cannot be negative")
	}
	file, err := os.OpenFile(cfg.Path, os.O_RDONLY|unix.O_NONBLOCK, 0) // a FIFO would otherwise wait for its writer
	if err != nil {
		return nil, errors.Unwrap(err) // without the path
	}
	defer file.Close() //nolint:errcheck // it was only read
	if info, err := file.Stat(); err != nil {
		return nil, err
	} else if !info.Mode().IsRegular() {
		return nil, errors.New("it is not a regular file")
	}
	return load(file, cfg)
}

func newDevice(t *tape, cfg Config) *Device {
	d := &Device{delay: cfg.Delay, repeat: cfg.Repeat, finished: []byte("finished " + t.label)}
	d.remark = driver.Remark{Serial: 1, Text: []byte("playing " + t.label)}
	d.status = driver.Status{IO: "replay", Alarms: driver.Red, Remark: &d.remark}
	switch t.kind {
	case rawOctets:
		d.player = &rawPlayer{data: t.data, status: &d.status, line: cfg.Line}
	case hdlcFrames:
		d.player = &framePlayer{reel: reel{tape: t, status: &d.status}}
	case tdmFrames:
		d.player = &spanPlayer{reel: reel{tape: t, status: &d.status}, Batch: tdm.NewBatch(cfg.Line)}
	}
	return d
}

// Open implements [driver.Span].
func (d *Device) Open(cfg driver.ChannelConfig) (driver.Channel, error) {
	c, err := d.Reserve(cfg)
	if err == nil {
		d.Attach(c)
	}
	return c, err
}

// Status implements [driver.Span].
func (d *Device) Status() *driver.Status { return &d.status }

// Poll implements [driver.Device].
func (d *Device) Poll(now time.Duration) {
	if !d.started {
		d.started, d.origin = true, now+d.delay
	}
	switch {
	case d.ended: // a turn after the last frames, so that layer 2 has had them before the alarm
		d.rest()
		d.due, d.status.Alarms = driver.Never, driver.Red
		d.remark.Serial, d.remark.Text = 2, d.finished
	case now < d.origin:
		d.rest()
		d.due = d.origin
	default:
		if d.status.Alarms == driver.Red {
			d.status.Alarms = 0
		}
		next, more := d.play(now - d.origin)
		if d.due = d.origin + next; more {
			return
		}
		if d.ended = !d.repeat; d.repeat {
			d.origin = d.due
			d.rewind()
		}
	}
}

// Flush implements [driver.Device].
func (d *Device) Flush(time.Duration) {}

// Deadline implements [driver.Device].
func (d *Device) Deadline() time.Duration { return d.due }

// FD implements [driver.Device]. A replay runs on its clock alone.
func (d *Device) FD() int { return -1 }

// Close implements [driver.Device]. The file is closed already.
func (d *Device) Close() error { return nil }
