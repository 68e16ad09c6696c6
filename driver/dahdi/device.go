// Package dahdi drives the E1 and T1 ports of line cards through Linux's DAHDI
// driver. It configures only the timeslots that have links.
//
// A span that cannot be used is in red alarm, with the cause and the cure in its
// [driver.Remark], and is tried again each second on a goroutine of its own.
package dahdi

import (
	"cmp"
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

// Device is one span. It implements [driver.Device], [driver.Signalled] and [driver.Span].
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

	timeslots tdm.Claims
	keeper    keeper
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
	d := &Device{sys: sys, epoll: epoll, remark: driver.Remark{Text: make([]byte, 0, remarkRoom)}}
	d.status = driver.Status{IO: "dahdi", Alarms: driver.Red, Remark: &d.remark}
	d.keeper.session = session{sys: sys, cfg: cfg, control: closed, remark: make([]byte, 0, remarkRoom)}
	d.keeper.procPath = path(fmt.Sprintf("/proc/dahdi/%d\x00", cfg.Number))
	return d, nil
}

// Open implements [driver.Span].
func (d *Device) Open(cfg driver.ChannelConfig) (driver.Channel, error) {
	k := &d.keeper
	if k.stop != nil {
		return driver.Channel{}, errors.New("the span has been started")
	}
	tries, err := candidates(k.cfg.HDLC, cfg)
	if err != nil {
		return driver.Channel{}, err
	}
	width, err := d.timeslots.Add(k.cfg.Line, cfg)
	if err != nil {
		return driver.Channel{}, err
	}
	c := &channel{device: d, fd: closed}
	wanted := claim{first: cfg.Timeslot, width: width, candidates: tries, rate: 64, fd: closed}
	var opened driver.Channel
	if tries[0] == Clear {
		octets := newClearChannel(c, width, cmp.Or(k.cfg.Buffer, defaultBuffer), cfg.ReceiveOnly)
		c.carrier, opened.Octets, wanted.bufferSize = octets, octets, int32(octets.block)
	} else {
		if cfg.Bits == 7 {
			wanted.rate = 56
		}
		frames := newFrameChannel(c, int(wanted.rate), cfg.Content == driver.SignalUnits)
		c.carrier, opened.Frames, wanted.bufferSize = frames, frames, frameBuffer
	}
	d.channels, k.claims = append(d.channels, c), append(k.claims, wanted)
	return opened, nil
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
				d.channels[e.Fd].take()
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
	setRemark(&d.remark, k.remark, k.fault.failed())
	if k.fault.failed() {
		k.holder.Store(withKeeper)
		return false
	}
	k.holder.Store(withWorker)
	d.attached, d.gone, d.inspectAt, d.counted = true, false, d.now, k.info.counts()
	for i, c := range d.channels {
		c.fd = k.claims[i].fd
		d.events[0] = unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLPRI, Fd: int32(i)}
		if errno := d.sys.watch(d.epoll, unix.EPOLL_CTL_ADD, c.fd, &d.events[0]); errno != 0 {
			d.surrender(fault{notOpened, errno, k.claims[i].first})
			return false
		}
		c.flush(flushRead | flushEvents) // what came while nobody read is stale
		c.start(k.claims[i].mode)
	}
	return true
}

// surrender gives the descriptors to the keeper to close, and to try again.
func (d *Device) surrender(why fault) {
	for _, c := range d.channels {
		if c.fd != closed {
			_ = d.sys.watch(d.epoll, unix.EPOLL_CTL_DEL, c.fd, nil) // it fails only if it was never added
		}
		c.fd = closed
		c.stop()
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

// Close implements [driver.Device]. The span stays configured and running.
func (d *Device) Close() error {
	if d.epoll == closed {
		return nil
	}
	if k := &d.keeper; k.stop != nil {
		close(k.stop)
		<-k.stopped
	}
	d.keeper.detach()
	err := unix.Close(d.epoll)
	d.epoll = closed
	return err
}
