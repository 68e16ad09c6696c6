package dahdi

import (
	"cmp"
	"errors"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/driver"
)

// Reserve implements [driver.Changeable]. On a span that works it configures and opens the
// channel's timeslots, and touches no other. On any other that waits for the next attempt.
func (d *Device) Reserve(cfg driver.ChannelConfig) (driver.Channel, error) {
	k := &d.keeper
	k.busy.Lock()
	defer k.busy.Unlock()
	tries, err := candidates(k.cfg.HDLC, cfg)
	if err != nil {
		return driver.Channel{}, err
	}
	timeslots := d.timeslots
	width, err := timeslots.Add(k.cfg.Line, cfg)
	if err != nil {
		return driver.Channel{}, err
	}
	wanted := &claim{first: cfg.Timeslot, width: width, candidates: tries, rate: 64, fd: closed}
	c := &channel{device: d, fd: closed, claim: wanted}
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
	if k.working() {
		if f := k.extend(wanted); f.failed() {
			return driver.Channel{}, k.asError(f)
		}
	}
	d.timeslots, k.claims = timeslots, append(k.claims, wanted)
	return opened, nil
}

// extend does for one more claim what attach has done for the others.
func (s *session) extend(c *claim) (f fault) {
	others := s.claims
	s.claims = []*claim{c}
	f = s.inTurn((*session).checkFree, (*session).configureChannels, (*session).openChannels)
	if s.claims = others; f.failed() {
		s.release(&c.fd)
	}
	return f
}

func (s *session) asError(f fault) error {
	return errors.New(string(appendFault(nil, f, &s.cfg, &s.info)))
}

func channelOf(c driver.Channel) *channel {
	if octets, ok := c.Octets.(*clearChannel); ok {
		return octets.line
	}
	return c.Frames.(*frameChannel).line
}

// Attach implements [driver.Changeable].
func (d *Device) Attach(opened driver.Channel) {
	c := channelOf(opened)
	d.channels, d.byTimeslot[c.claim.first] = append(d.channels, c), c
	if d.attached && d.start(c) {
		d.remarkModes()
	}
}

// Detach implements [driver.Changeable].
func (d *Device) Detach(opened driver.Channel) {
	c := channelOf(opened)
	d.stop(c)
	d.channels, d.byTimeslot[c.claim.first] = slices.DeleteFunc(d.channels, func(other *channel) bool { return other == c }), nil
	if d.attached {
		d.remarkModes()
	}
}

// Release implements [driver.Changeable]. The timeslots stay configured.
func (d *Device) Release(opened driver.Channel) {
	k, gone := &d.keeper, channelOf(opened).claim
	k.busy.Lock()
	defer k.busy.Unlock()
	k.release(&gone.fd)
	k.claims = slices.DeleteFunc(k.claims, func(c *claim) bool { return c == gone })
	d.timeslots.Remove(gone.first, gone.width)
}

// Loop implements [driver.Looper], with the card's own line loopback. A span that does not work is looped when it does.
func (d *Device) Loop(on bool) error {
	k := &d.keeper
	k.busy.Lock()
	defer k.busy.Unlock()
	if on != k.looped && k.working() {
		if f := k.setLoop(on); f.failed() {
			return k.asError(f)
		}
	}
	k.looped = on
	return nil
}

// restoreLoop leaves alone a span that is not to be looped, as dahdi_maint may have looped it.
func (s *session) restoreLoop() fault {
	if !s.looped {
		return fault{}
	}
	return s.setLoop(true)
}

func (s *session) setLoop(on bool) fault {
	if s.maintenance = (maintenance{int32(s.cfg.Number), maintNone}); on {
		s.maintenance.command = maintLineLoop
	}
	if errno := s.sys.configure(s.control, reqMaint, unsafe.Pointer(&s.maintenance)); errno != 0 {
		return fault{message: notLooped, errno: errno}
	}
	return fault{}
}

// start takes a channel into the turns. If it cannot, it gives up the whole span.
func (d *Device) start(c *channel) bool {
	c.fd = c.claim.fd
	d.events[0] = unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLPRI, Fd: int32(c.claim.first)}
	if errno := d.sys.watch(d.epoll, unix.EPOLL_CTL_ADD, c.fd, &d.events[0]); errno != 0 {
		d.surrender(fault{notOpened, errno, c.claim.first})
		return false
	}
	c.flush(flushRead | flushEvents) // what came while nobody read is stale
	c.start(c.claim.mode)
	return true
}

func (d *Device) stop(c *channel) {
	if c.fd != closed {
		_ = d.sys.watch(d.epoll, unix.EPOLL_CTL_DEL, c.fd, nil) // it fails only if it was never added
	}
	c.fd = closed
	c.stop()
}

func (d *Device) remarkModes() { setRemark(&d.remark, appendModes(d.text[:0], d.channels), false) }
