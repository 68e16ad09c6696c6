package dahdi

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// channel is a link's descriptor. It deals with the events that interrupt reads and writes.
type channel struct {
	carrier
	device *Device
	fd     int
	claim  *claim
}

// interruptions is how often one read or write is tried again after events.
// Under a storm of them the rest waits for the next turn.
const interruptions = 4

// read returns the next buffer's length, or 0 if there is none.
func (c *channel) read(b []byte) int {
	d := c.device
	for try := 0; try < interruptions && !d.gone; try++ {
		switch n, errno := d.sys.read(c.fd, b); errno {
		case 0:
			d.status.RxFrames++
			return n
		case unix.EAGAIN, unix.EINTR:
			return 0
		case errEvent:
			c.drainEvents()
		default:
			d.gone = true
		}
	}
	return 0
}

// write reports whether the kernel took b.
func (c *channel) write(b []byte) bool {
	d := c.device
	for try := 0; try < interruptions && !d.gone; try++ {
		switch errno := d.sys.write(c.fd, b); errno {
		case 0:
			d.status.TxFrames++
			return true
		case unix.EAGAIN, unix.EINTR:
			return false
		case errEvent:
			c.drainEvents()
		default:
			d.gone = true
		}
	}
	return false
}

func (c *channel) drainEvents() {
	d := c.device
	for range maxEvents {
		if d.sys.ioctl(c.fd, reqGetEvent, unsafe.Pointer(&d.number)) != 0 || d.number == eventRemoved {
			d.gone = true
			return
		}
		switch d.number {
		case eventNone:
			return
		case eventAlarm, eventNoAlarm:
			d.inspectAt = d.now
		case eventReadOverrun:
			d.status.Overruns++
		}
		c.event(d.number)
	}
}

func (c *channel) flush(what int32) {
	d := c.device
	if d.number = what; !d.gone && d.sys.ioctl(c.fd, reqFlush, unsafe.Pointer(&d.number)) != 0 {
		d.gone = true
	}
}
