// Package tdmoe drives E1 and T1 spans that are carried over Ethernet in the
// format of DAHDI's dynamic spans. This end supplies the clock.
package tdmoe

import (
	"time"

	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/driver/internal/tdm"
)

// readPerSpan bounds one Poll, so that a flood cannot hold up the worker's other devices.
const readPerSpan = crowd

// port moves Ethernet frames, with the meanings that [bpf.Port] gives its methods.
type port interface {
	Receive() []byte
	Send(frame []byte) bool
	Flush() (dropped int)
	Close() error
}

// Device is all the spans of one network interface. It implements [driver.Device].
type Device struct {
	port      port
	spans     []*span
	byAddress map[address]*span
	clock     tdm.Clock
	due       int           // frames that each span sends in this turn
	again     time.Duration // when the last Poll was, if it left work undone
	queued    []*span       // the owner of each frame that the port took in this turn
}

func newDevice(p port, local [6]byte, spans []SpanConfig) *Device {
	d := &Device{
		port:      p,
		byAddress: make(map[address]*span),
		again:     driver.Never,
		queued:    make([]*span, 0, len(spans)*tdm.MaxBatch),
	}
	for _, cfg := range spans {
		s := newSpan(cfg, local)
		d.spans = append(d.spans, s)
		d.byAddress[newAddress(local, cfg.Peer, cfg.Subaddress)] = s
		d.byAddress[newAddress(broadcast, cfg.Peer, cfg.Subaddress)] = s
	}
	return d
}

var broadcast = [6]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}

// Span returns the span of Config.Spans[i].
func (d *Device) Span(i int) driver.Span { return d.spans[i] }

// Poll implements [driver.Device]. It makes no system call.
func (d *Device) Poll(now time.Duration) {
	more := d.read(now)
	var skipped int
	d.due, skipped = d.clock.Due(now)
	for _, s := range d.spans {
		s.status.UnsentFrames += uint64(skipped)
		more = s.begin(now, d.due) || more
	}
	if d.again = driver.Never; more {
		d.again = now
	}
}

// read hands arrivals to their spans, and reports whether it may have left some.
func (d *Device) read(now time.Duration) (more bool) {
	for range len(d.spans) * readPerSpan {
		frame := d.port.Receive()
		if frame == nil {
			return false
		}
		if len(frame) < len(address{}) {
			continue
		}
		// A frame of no span is someone else's; the kernel has it too.
		if s := d.byAddress[address(frame)]; s != nil {
			if s.receive(now, frame[ethernetHeader:]); s.jitter.crowded() {
				break
			}
		}
	}
	return true
}

// Flush implements [driver.Device]. One system call sends the frames of all spans.
func (d *Device) Flush(time.Duration) {
	if d.due == 0 {
		return
	}
	d.queued = d.queued[:0]
	for i := range d.due {
		for _, s := range d.spans {
			if d.port.Send(s.frame(i)) {
				d.queued = append(d.queued, s)
			} else {
				s.status.UnsentFrames++
			}
		}
	}
	d.due = 0
	// The port does not say which frames it dropped. The cause is nearly always
	// a lost carrier or a full queue, so they are the last.
	sent := len(d.queued) - d.port.Flush()
	for i, s := range d.queued {
		if i < sent {
			s.status.TxFrames++
		} else {
			s.status.UnsentFrames++
		}
	}
}

// Deadline implements [driver.Device]. It is at most a millisecond after the last Poll.
func (d *Device) Deadline() time.Duration { return min(d.again, d.clock.Deadline()) }

// FD returns -1: the clock already asks for a turn as often as frames arrive.
func (d *Device) FD() int { return -1 }

// Close implements [driver.Device].
func (d *Device) Close() error { return d.port.Close() }
