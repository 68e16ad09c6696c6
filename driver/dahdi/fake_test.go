package dahdi

import (
	"bytes"
	"encoding/binary"
	"strconv"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/driver/internal/tdm"
)

const (
	ms       = time.Millisecond
	fakeSpan = 3
	fakeBase = 700 // the channel numbers before the span's belong to nobody

	controlFD, procFD, firstFD = 1, 2, 3
)

// card stands in for DAHDI with one span. Like the real calls it allocates nothing, once the line has been set up.
type card struct {
	openError unix.Errno
	present   bool
	info      spanInfo
	slips     int
	lines     []lineConfig // that were set
	running   bool
	channels  [32]fakeChannel // by timeslot
	files     [80]file        // by descriptor
	calls     int

	maintenance   int32
	noMaintenance bool
}

type file struct {
	open, removed, watched bool
	channel                *fakeChannel
	tag                    int32
}

type fakeChannel struct {
	capable, refuses, signalling int32
	master                       int32 // a timeslot, or 0
	configured                   int   // times
	busy                         bool  // with anybody
	rate                         int32
	buffers                      bufferInfo
	bufferEvents                 bool

	events   []int32
	in, out  [][]byte
	previous []byte // what the mtp2 mode compares with
	cut      bool   // a flush has taken the start of the next frame
	full     bool
	discard  bool // what is written
}

func newCard(line driver.Line, capable int32) *card {
	c := &card{present: true, info: spanInfo{span: fakeSpan, channels: int32(line.Timeslots())}, lines: make([]lineConfig, 0, 1024)}
	copy(c.info.kind[:], line.String())
	copy(c.info.description[:], "a card")
	for i := range c.channels {
		c.channels[i].capable = capable | sigHDLCFCS
	}
	return c
}

// pull removes the card under its open channels.
func (c *card) pull() {
	c.present, c.running = false, false
	for i := range c.files {
		if f := &c.files[i]; f.channel != nil {
			f.removed, f.channel.busy, f.channel.signalling = true, false, 0
		}
	}
}

func (c *card) openFiles() (n int) {
	for _, f := range c.files {
		if f.open {
			n++
		}
	}
	return n
}

func (c *card) alarm(bits int32) {
	was := c.info.alarms
	c.info.alarms = bits
	for i := range c.channels {
		if was == 0 && bits != 0 {
			c.channels[i].event(eventAlarm)
		} else if was != 0 && bits == 0 {
			c.channels[i].event(eventNoAlarm)
		}
	}
}

func (ch *fakeChannel) event(number int32) { ch.events = append(ch.events, number) }

// arrive is a frame from the line.
func (ch *fakeChannel) arrive(frame []byte) {
	frame = binary.LittleEndian.AppendUint16(bytes.Clone(frame), tdm.FCS(frame))
	if ch.cut {
		frame, ch.cut = frame[1:], false
	}
	if ch.signalling != sigMTP2 || !bytes.Equal(frame, ch.previous) {
		ch.in, ch.previous = append(ch.in, frame), frame
	}
}

func (c *card) open(p path, _ int) (int, unix.Errno) {
	c.calls++
	fd := procFD
	switch {
	case c.openError != 0:
		return -1, c.openError
	case p == controlPath:
		fd = controlFD
	case p == channelPath:
		for fd = firstFD; c.files[fd].open; {
			fd++
		}
	case p != "/proc/dahdi/3\x00" || !c.present:
		return -1, unix.ENOENT
	}
	c.files[fd] = file{open: true}
	return fd, 0
}

func (c *card) close(fd int) {
	if f := c.files[fd]; f.channel != nil && !f.removed {
		f.channel.busy = false
	}
	c.files[fd] = file{}
}

func (c *card) timeslot(channel int32) *fakeChannel {
	if n := channel - fakeBase; c.present && n >= 1 && n <= c.info.channels {
		return &c.channels[n]
	}
	return nil
}

func (c *card) configure(fd int, r request, arg unsafe.Pointer) unix.Errno {
	return c.ioctl(fd, r, arg)
}

func (c *card) ioctl(fd int, r request, arg unsafe.Pointer) unix.Errno {
	c.calls++
	switch f := &c.files[fd]; {
	case !f.open:
		return unix.EBADF
	case f.removed:
		return unix.ENODEV
	case fd == controlFD:
		return c.control(r, arg)
	case f.channel != nil:
		return f.channel.ioctl(r, arg)
	case r != reqSpecify:
		return unix.ENOSYS
	}
	switch ch := c.timeslot(*(*int32)(arg)); {
	case ch == nil:
		return unix.EINVAL
	case ch.signalling == 0:
		return unix.ENXIO
	case ch.busy || ch.master != 0:
		return unix.EBUSY
	default:
		c.files[fd].channel, ch.busy = ch, true
		return 0
	}
}

func (c *card) control(r request, arg unsafe.Pointer) unix.Errno {
	switch r {
	case reqSpanStat:
		if !c.present || (*spanInfo)(arg).span != fakeSpan {
			return unix.EINVAL
		}
		*(*spanInfo)(arg) = c.info
	case reqGetParams:
		p := (*params)(arg)
		number := p.channel &^ returnMaster
		ch := c.timeslot(number)
		if ch == nil {
			return unix.EINVAL
		}
		*p = params{channel: number | number<<16, span: fakeSpan, position: number - fakeBase}
		if ch.master != 0 {
			p.channel = number | (fakeBase+ch.master)<<16
		}
	case reqSpanConfig:
		if (*lineConfig)(arg).sync > 4 {
			return unix.EINVAL
		}
		c.lines = append(c.lines, *(*lineConfig)(arg))
	case reqChanConfig:
		return c.chanConfig((*chanConfig)(arg))
	case reqMaint:
		if c.noMaintenance {
			return unix.ENOSYS
		}
		c.maintenance = (*maintenance)(arg).command
	case reqStartup:
		c.running = true
	default:
		return unix.ENOTTY
	}
	return 0
}

func (c *card) chanConfig(cfg *chanConfig) unix.Errno {
	ch, signalling, master := c.timeslot(cfg.channel), cfg.signalling, int32(0)
	if signalling == sigSlave {
		signalling, master = c.timeslot(cfg.master).signalling, cfg.master-fakeBase
	}
	switch {
	case ch == nil || ch.capable&signalling != signalling:
		return unix.EINVAL
	case ch.refuses == signalling:
		return unix.EBUSY
	}
	ch.signalling, ch.master = signalling, master
	ch.configured++
	return 0
}

func (ch *fakeChannel) ioctl(r request, arg unsafe.Pointer) unix.Errno {
	switch number := (*int32)(arg); r {
	case reqHDLCRate:
		ch.rate = *number
	case reqBufferEvents:
		ch.bufferEvents = *number != 0
	case reqSetBufInfo:
		if ch.buffers = *(*bufferInfo)(arg); ch.buffers.size < 16 || ch.buffers.size*ch.buffers.count > bufferSpace {
			return unix.EINVAL
		}
	case reqGetEvent:
		if *number = eventNone; len(ch.events) > 0 {
			*number, ch.events = ch.events[0], ch.events[1:]
		}
	case reqFlush:
		ch.in, ch.previous, ch.cut = nil, nil, *number == flushRead
		if *number&flushEvents != 0 {
			ch.events = nil
		}
	default:
		return unix.ENOTTY
	}
	return 0
}

func (c *card) obstacle(fd int) unix.Errno {
	switch f := c.files[fd]; {
	case f.removed:
		return unix.ENODEV
	case len(f.channel.events) > 0:
		return errEvent
	}
	return 0
}

func (c *card) read(fd int, b []byte) (int, unix.Errno) {
	c.calls++
	if fd == procFD {
		return len(append(strconv.AppendInt(append(b[:0], "Span 3: a card\n\tTiming slips: "...), int64(c.slips), 10), "\n\n\t 701 a"...)), 0
	}
	if errno := c.obstacle(fd); errno != 0 {
		return -1, errno
	}
	ch := c.files[fd].channel
	if len(ch.in) == 0 {
		return -1, unix.EAGAIN
	}
	n := copy(b, ch.in[0])
	ch.in = ch.in[1:]
	return n, 0
}

func (c *card) write(fd int, b []byte) unix.Errno {
	c.calls++
	switch errno, ch := c.obstacle(fd), c.files[fd].channel; {
	case errno != 0:
		return errno
	case ch.full:
		return unix.EAGAIN
	case !ch.discard:
		ch.out = append(ch.out, bytes.Clone(b))
	}
	return 0
}

func (c *card) watch(_, op, fd int, event *unix.EpollEvent) unix.Errno {
	c.calls++
	if c.files[fd].watched = op == unix.EPOLL_CTL_ADD; event != nil {
		c.files[fd].tag = event.Fd
	}
	return 0
}

func (c *card) ready(_ int, events []unix.EpollEvent) int {
	c.calls++
	return c.pending(events)
}

func (c *card) pending(events []unix.EpollEvent) (n int) {
	for _, f := range c.files {
		switch {
		case !f.watched:
		case f.removed:
			events[n], n = unix.EpollEvent{Events: unix.EPOLLERR | unix.EPOLLIN, Fd: f.tag}, n+1
		case len(f.channel.in)+len(f.channel.events) > 0:
			events[n], n = unix.EpollEvent{Events: unix.EPOLLIN, Fd: f.tag}, n+1
		}
	}
	return n
}

// rig is a device on a virtual clock, whose keeper runs only when it is told to.
type rig struct {
	*testing.T
	card     *card
	device   *Device
	status   *driver.Status
	channels []driver.Channel
	now      time.Duration
	events   [31]unix.EpollEvent
}

func newRig(t *testing.T, c *card, cfg Config, channels ...driver.ChannelConfig) *rig {
	t.Helper()
	cfg.Number = fakeSpan
	d, err := open(cfg, c)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := d.Close(); err != nil || c.openFiles() != 0 {
			t.Errorf("Close left %d files open: %v", c.openFiles(), err)
		}
	})
	r := &rig{T: t, card: c, device: d, status: d.Status()}
	for _, channel := range channels {
		opened, err := d.Open(channel)
		if err != nil {
			t.Fatal(err)
		}
		r.channels = append(r.channels, opened)
	}
	r.retry()
	return r
}

// retry is a step of the keeper, and the turn that takes up its result.
func (r *rig) retry() {
	r.device.keeper.step()
	r.turn(0, func() {})
}

// turn moves the clock, and does as a worker does.
func (r *rig) turn(elapsed time.Duration, serve func()) {
	if r.now += elapsed; r.card.pending(r.events[:]) > 0 {
		r.device.Readable()
	}
	r.device.Poll(r.now)
	serve()
	r.device.Flush(r.now)
}

func (r *rig) remark() string { return string(r.status.Remark.Text) }

func (r *rig) wantUp(modes string) {
	r.Helper()
	if r.status.Alarms != 0 || r.status.Remark.Fault || r.remark() != modes {
		r.Fatalf("alarms %d, and %q; want none, and %q", r.status.Alarms, r.remark(), modes)
	}
}

func (r *rig) wantFault(text string) {
	r.Helper()
	if r.status.Alarms != driver.Red || !r.status.Remark.Fault || !bytes.Contains(r.status.Remark.Text, []byte(text)) {
		r.Fatalf("alarms %d, and %q; want red, and %q", r.status.Alarms, r.remark(), text)
	}
}
