// Package dahdi drives the E1 and T1 ports of line cards through Linux's DAHDI
// driver. It configures only the timeslots that have links.
//
// A span that cannot be used is in red alarm, with the cause and the cure in its
// [driver.Remark], and is tried again each second on a goroutine of its own.
package dahdi

import (
	"errors"
	"fmt"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/driver/internal/tdm"
)

const (
	// inspectEvery is how often the counters are read. It also finds one alarm
	// giving way to another, of which DAHDI sends no event.
	inspectEvery = time.Second
	// awaitEvery is how often a span that is not attached looks for the keeper's offer.
	awaitEvery = 250 * time.Millisecond
)

// carrier is a channel of either kind.
type carrier interface {
	// start begins on a newly opened descriptor, and stop forgets what was under way.
	start(mode HDLC)
	stop()
	// take reads what has arrived.
	take()
	// event handles one that concerns the channel's data.
	event(number int32)
	// begin and end bracket a turn. end returns when the channel next needs one.
	begin()
	end() time.Duration
}

// Device is one span. It implements [driver.Device], [driver.Signalled], [driver.Span], [driver.Changeable] and [driver.Looper].
type Device struct {
	sys      system
	epoll    int
	channels []*channel
	status   driver.Status
	remark   driver.Remark

	now       time.Duration
	due       time.Duration
	inspectAt time.Duration
	attached  bool
	readable  bool
	gone      bool // a call has shown that the card is
	counted   cardCounts

	// The arguments of calls, which would be allocated if they were on the stack.
	events [31]unix.EpollEvent
	info   spanInfo
	number int32
	text   [remarkRoom]byte

	byTimeslot [32]*channel // by its first
	timeslots  tdm.Claims
	keeper     keeper
}

type cardCounts struct{ crc, alignment, framing, bipolar, coding uint32 }

// Open prepares a span, and touches no card. Open its channels, then call [Device.Start].
func Open(cfg Config) (*Device, error) { return open(cfg, linux{}) }

func open(cfg Config, sys system) (*Device, error) {
	if err := cfg.check(); err != nil {
		return nil, fmt.Errorf("DAHDI span %d: %w", cfg.Number, err)
	}
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("DAHDI span %d: creating an epoll descriptor: %w", cfg.Number, err)
	}
	d := &Device{sys: sys, epoll: epoll, channels: make([]*channel, 0, cfg.Line.Timeslots()), remark: driver.Remark{Text: make([]byte, 0, remarkRoom)}}
	d.status = driver.Status{IO: "dahdi", Alarms: driver.Red, Remark: &d.remark}
	d.keeper.session = session{sys: sys, cfg: cfg, control: closed, remark: make([]byte, 0, remarkRoom)}
	d.keeper.procPath = path(fmt.Sprintf("/proc/dahdi/%d\x00", cfg.Number))
	return d, nil
}

// Open implements [driver.Span].
func (d *Device) Open(cfg driver.ChannelConfig) (driver.Channel, error) {
	if d.keeper.stop != nil {
		return driver.Channel{}, errors.New("the span has been started")
	}
	c, err := d.Reserve(cfg)
	if err == nil {
		d.Attach(c)
	}
	return c, err
}

// Status implements [driver.Span].
func (d *Device) Status() *driver.Status { return &d.status }

// Start makes the first attempt on the card, and goes on trying in the background.
// It is called once, before the first turn.
func (d *Device) Start() {
	k := &d.keeper
	k.stop, k.stopped = make(chan struct{}), make(chan struct{})
	k.step()
	go k.run()
}

// Readable implements [driver.Signalled].
func (d *Device) Readable() { d.readable = true }

// Poll implements [driver.Device].
func (d *Device) Poll(now time.Duration) {
	d.now = now
	if !d.attached && !d.adopt() {
		return
	}
	if d.readable {
		d.readable = false
		for _, e := range d.events[:d.sys.ready(d.epoll, d.events[:])] {
			// Each call on a removed channel sleeps, so one is enough.
			if d.gone = d.gone || e.Events&(unix.EPOLLERR|unix.EPOLLHUP) != 0; !d.gone {
				d.byTimeslot[e.Fd].take()
			}
		}
	}
	if now >= d.inspectAt && !d.gone {
		d.inspect()
	}
	if d.gone {
		d.surrender(fault{message: vanished})
		return
	}
	for _, c := range d.channels {
		c.begin()
	}
}

// Flush implements [driver.Device].
func (d *Device) Flush(now time.Duration) {
	if !d.attached {
		d.due = now + awaitEvery
		return
	}
	d.due = driver.Never
	for _, c := range d.channels {
		d.due = min(d.due, c.end())
	}
	// A write may have met an alarm, or the end of the card.
	if d.due = min(d.due, d.inspectAt); d.gone {
		d.due = now
	}
}

// adopt takes what the keeper offers, and reports whether that is a working span.
func (d *Device) adopt() bool {
	k := &d.keeper
	if k.holder.Load() != offered {
		return false
	}
	if k.fault.failed() {
		setRemark(&d.remark, k.remark, true)
		k.holder.Store(withKeeper)
		return false
	}
	k.holder.Store(withWorker)
	d.attached, d.gone, d.inspectAt, d.counted = true, false, d.now, k.info.counts()
	for _, c := range d.channels {
		if !d.start(c) {
			return false
		}
	}
	d.remarkModes()
	return true
}

// surrender gives the descriptors to the keeper to close, and to try again.
func (d *Device) surrender(why fault) {
	for _, c := range d.channels {
		d.stop(c)
	}
	d.attached, d.status.Alarms = false, driver.Red
	setRemark(&d.remark, appendFault(d.text[:0], why, &d.keeper.cfg, &d.info), true)
	d.keeper.holder.Store(withKeeper)
}

// inspect reads the span's alarms and counters.
func (d *Device) inspect() {
	d.inspectAt, d.info.span = d.now+inspectEvery, int32(d.keeper.cfg.Number)
	if d.sys.ioctl(d.keeper.control, reqSpanStat, unsafe.Pointer(&d.info)) != 0 {
		d.gone = true
		return
	}
	s, was, is := &d.status, &d.counted, d.info.counts()
	s.Alarms = alarmsOf(d.info.alarms)
	s.CRCErrors += growth(&was.crc, is.crc)
	// Cards differ in which of each pair they count.
	s.FramingErrors += growth(&was.alignment, is.alignment) + growth(&was.framing, is.framing)
	s.CodeViolations += growth(&was.bipolar, is.bipolar) + growth(&was.coding, is.coding)
	s.Slips = d.keeper.slips.Load()
}

func (i *spanInfo) counts() cardCounts {
	return cardCounts{i.crc, i.alignment, i.framing, i.bipolar, i.coding}
}

// alarmsOf takes for red whatever has no name of its own, such as lost alignment or recovering.
func alarmsOf(bits int32) (alarms driver.Alarms) {
	for _, a := range [...]struct {
		bit   int32
		alarm driver.Alarms
	}{
		{alarmRed, driver.Red}, {alarmYellow, driver.Yellow}, {alarmBlue, driver.Blue},
		{alarmLOS, driver.LossOfSignal}, {alarmLoopback, driver.Loopback},
	} {
		if bits&a.bit != 0 {
			alarms, bits = alarms|a.alarm, bits&^a.bit
		}
	}
	if bits != 0 {
		alarms |= driver.Red
	}
	return alarms
}

// Deadline implements [driver.Device].
func (d *Device) Deadline() time.Duration { return d.due }

// FD implements [driver.Device]. It gathers the channels, which come and go with the card.
func (d *Device) FD() int { return d.epoll }

// Close implements [driver.Device]. The span stays configured and running, but not looped.
func (d *Device) Close() error {
	if d.epoll == closed {
		return nil
	}
	if k := &d.keeper; k.stop != nil {
		close(k.stop)
		<-k.stopped
	}
	err := d.Loop(false)
	d.keeper.detach()
	err = errors.Join(err, unix.Close(d.epoll))
	d.epoll = closed
	return err
}
