// Package tdmoe drives E1 and T1 spans that are carried over Ethernet in the
// formats of DAHDI's dynamic spans: eth, and ethmf with up to four spans in a frame.
package tdmoe

import (
	"cmp"
	"encoding/binary"
	"time"

	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/driver/internal/tdm"
)

// readPerSpan bounds one Poll, so that a flood cannot hold up the worker's other devices.
const readPerSpan = crowd

// halfBatch is how many frames of each span a port is sure to take at once. Only a turn that catches up has more.
const halfBatch = tdm.MaxBatch / 2

// port moves Ethernet frames, with the meanings that [bpf.Port] gives its methods.
type port interface {
	Receive() []byte
	Send(frame []byte) bool
	Flush() (dropped int)
	Close() error
}

// Device is all the spans of one network interface. It implements [driver.Device].
type Device struct {
	port port
	arrangement
	clock  tdm.Clock
	due    int           // the most frames that a trunk sends in this turn
	polled time.Duration // when the last Poll was
	again  time.Duration // the same, if it left work undone

	local            [6]byte
	name, io, detail string
}

// arrangement is all that depends on which spans a device has.
type arrangement struct {
	spans    []*span
	trunks   []*trunk
	byRoute  map[route]*trunk
	expected int      // the place of the trunk whose frame is likely to be next
	queued   []*trunk // the owner of each frame that the port took in this turn
}

// newDevice takes spans that have passed [Config.check].
func newDevice(p port, local [6]byte, configs []SpanConfig) *Device {
	var spans []*span
	for _, cfg := range configs {
		spans = append(spans, newSpan(cfg))
	}
	d := &Device{port: p, arrangement: arrange(spans, local, nil), again: driver.Never, local: local}
	d.bind()
	return d
}

// arrange changes no span, as some may be running. A trunk that was there before keeps its clock.
func arrange(spans []*span, local [6]byte, before []*trunk) arrangement {
	a := arrangement{spans: spans, byRoute: make(map[route]*trunk), queued: make([]*trunk, 0, len(spans)*tdm.MaxBatch)}
	configs, followers := make([]SpanConfig, len(spans)), map[*span]*follower{}
	for i, s := range spans {
		configs[i] = s.cfg
	}
	for _, t := range before {
		for _, s := range t.spans {
			followers[s] = t.follower
		}
	}
	for i, cfg := range configs {
		members := []*span{spans[i]}
		if cfg.Multi {
			if cfg.Subaddress != 0 {
				continue
			}
			members = nil
			for _, member := range group(configs, cfg) {
				members = append(members, spans[member])
			}
		}
		t := newTrunk(members, cfg, local)
		for _, s := range members {
			t.follower = cmp.Or(followers[s], t.follower)
		}
		t.place, a.trunks = len(a.trunks), append(a.trunks, t)
		for _, peer := range cfg.peers() {
			a.byRoute[route{newAddress(local, peer.MAC, peer.Subaddress), peer.VLAN}] = t
			a.byRoute[route{newAddress(broadcast, peer.MAC, peer.Subaddress), peer.VLAN}] = t
		}
	}
	return a
}

// bind points each span at its part of its trunk's frame.
func (a *arrangement) bind() {
	for _, t := range a.trunks {
		for i, s := range t.spans {
			s.part = t.parts[i]
		}
	}
}

var broadcast = [6]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}

// Span returns the span of Config.Spans[i], or spans[i] of the last [Change].
func (d *Device) Span(i int) driver.Span { return d.spans[i] }

// Poll implements [driver.Device]. It makes no system call.
func (d *Device) Poll(now time.Duration) {
	more := d.read(now)
	due, skipped := d.clock.Due(now)
	d.due, d.polled = 0, now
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
		if t := d.find(from); t != nil && t.receive(now, payload) {
			break
		}
	}
	return true
}

// find first tries the trunk after the last, since a far end sends its spans in the same order each millisecond.
func (a *arrangement) find(from route) *trunk {
	if a.expected >= len(a.trunks) {
		a.expected = 0
	}
	t := a.trunks[a.expected]
	if t.route != from {
		if t = a.byRoute[from]; t == nil {
			return nil
		}
		t.route = from
	}
	a.expected = t.place + 1
	return t
}

// Flush implements [driver.Device]. One system call sends the frames of all spans.
func (d *Device) Flush(time.Duration) {
	if d.due == 0 {
		return
	}
	d.queued = d.queued[:0]
	dropped := 0
	for i := range d.due {
		if i == halfBatch { // the ring may have been made for fewer spans
			dropped = d.port.Flush()
		}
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
	sent := len(d.queued) - dropped - d.port.Flush()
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
