// Package tdmoe drives E1 and T1 spans that are carried over Ethernet in the
// formats of DAHDI's dynamic spans: eth, and ethmf with up to four spans in a frame.
package tdmoe

import (
	"encoding/binary"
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
	port    port
	spans   []*span
	trunks  []*trunk
	byRoute map[route]*trunk
	clock   tdm.Clock
	due     int           // the most frames that a trunk sends in this turn
	again   time.Duration // when the last Poll was, if it left work undone
	queued  []*trunk      // the owner of each frame that the port took in this turn
}

// newDevice takes spans that have passed [Config.check].
func newDevice(p port, local [6]byte, spans []SpanConfig) *Device {
	d := &Device{
		port:    p,
		byRoute: make(map[route]*trunk),
		again:   driver.Never,
		queued:  make([]*trunk, 0, len(spans)*tdm.MaxBatch),
	}
	for _, cfg := range spans {
		d.spans = append(d.spans, newSpan(cfg))
	}
	for i, cfg := range spans {
		members := []*span{d.spans[i]}
		if cfg.Multi {
			if cfg.Subaddress != 0 {
				continue
			}
			members = nil
			for _, member := range group(spans, cfg) {
				members = append(members, d.spans[member])
			}
		}
		t := newTrunk(members, cfg, local)
		d.trunks = append(d.trunks, t)
		for _, peer := range cfg.peers() {
			d.byRoute[route{newAddress(local, peer.MAC, peer.Subaddress), peer.VLAN}] = t
			d.byRoute[route{newAddress(broadcast, peer.MAC, peer.Subaddress), peer.VLAN}] = t
		}
	}
	return d
}

var broadcast = [6]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}

// Span returns the span of Config.Spans[i].
func (d *Device) Span(i int) driver.Span { return d.spans[i] }

// Poll implements [driver.Device]. It makes no system call.
func (d *Device) Poll(now time.Duration) {
	more := d.read(now)
	due, skipped := d.clock.Due(now)
	d.due = 0
	for _, t := range d.trunks {
		more = t.begin(now, due, skipped) || more
		d.due = max(d.due, t.due)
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
		payload, vlan, ok := Payload(frame)
		if !ok || len(payload) < subaddressSize {
			continue
		}
		from := route{newAddress([6]byte(frame), [6]byte(frame[6:]), binary.BigEndian.Uint16(payload)), vlan}
		// A frame of no span is someone else's; the kernel has it too.
		if t := d.byRoute[from]; t != nil && t.receive(now, payload) {
			break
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
		for _, t := range d.trunks {
			switch {
			case i >= t.due:
			case d.port.Send(t.frame(i)):
				d.queued = append(d.queued, t)
			default:
				t.count(false)
			}
		}
	}
	d.due = 0
	// The port does not say which frames it dropped. The cause is nearly always
	// a lost carrier or a full queue, so they are the last.
	sent := len(d.queued) - d.port.Flush()
	for i, t := range d.queued {
		t.count(i < sent)
	}
}

// Deadline implements [driver.Device]. It is at most a millisecond after the last Poll.
func (d *Device) Deadline() time.Duration { return min(d.again, d.clock.Deadline()) }

// FD returns -1: the clock already asks for a turn as often as frames arrive.
func (d *Device) FD() int { return -1 }

// Close implements [driver.Device].
func (d *Device) Close() error { return d.port.Close() }
