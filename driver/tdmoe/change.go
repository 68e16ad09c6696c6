package tdmoe

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spangate/spangate/bpf"
	"github.com/spangate/spangate/driver"
)

// Change is another set of spans for a running device. Whichever way it goes, it ends with Finish.
type Change struct {
	device *Device
	next   arrangement
	port   port // a packet socket that takes over from the device's, or after Swap the old one
}

// Prepare gets ready to carry spans, while the device runs on another goroutine. Where kept[i]
// is not nil, it is the device's span that carries on as spans[i], whose settings it must have.
// The frames of such a span go on without a gap. One change is under way at a time.
func (d *Device) Prepare(spans []SpanConfig, kept []driver.Span) (*Change, error) {
	c, err := d.prepare(spans, kept)
	if err != nil {
		return nil, fmt.Errorf("TDMoE on interface %q: %w", d.name, err)
	}
	return c, nil
}

func (d *Device) prepare(configs []SpanConfig, kept []driver.Span) (*Change, error) {
	if err := (Config{Spans: configs}).check(); err != nil {
		return nil, err
	}
	spans := make([]*span, len(configs))
	for i, cfg := range configs {
		if i >= len(kept) || kept[i] == nil {
			spans[i] = newSpan(cfg)
			spans[i].status.IO, spans[i].status.Detail = d.io, d.detail
			continue
		}
		if spans[i], _ = kept[i].(*span); !slices.Contains(d.spans, spans[i]) || spans[i].cfg != cfg {
			return nil, errors.New("a span that is kept must be the device's, with the settings that it has")
		}
	}
	c := &Change{device: d, next: arrange(spans, d.local, d.trunks)}
	var err error
	switch p := d.port.(type) {
	case *bpf.Port:
		err = p.Admit(peersOf(spans))
	case *packetPort:
		if need := shapeOf(configs); !p.shape.covers(need) {
			c.port, err = openPacket(p.ifindex, p.shape.grownTo(need))
		}
	}
	if err != nil {
		return nil, errors.Join(err, c.Finish())
	}
	return c, nil
}

// Span returns the span of spans[i].
func (c *Change) Span(i int) driver.Span { return c.next.spans[i] }

// Swap makes the change, on the device's goroutine and between two turns. It neither allocates nor blocks.
func (c *Change) Swap() {
	d := c.device
	if fresh, ok := c.port.(*packetPort); ok {
		// Both sockets have had every frame for a while. The new one keeps its last few, which the
		// kernel may not have given to the old one yet. Those that come twice are dropped as late.
		fresh.keepLast(2 * len(c.next.spans))
		d.read(d.polled)
		d.port, c.port = c.port, d.port
	}
	d.arrangement = c.next
	d.bind()
}

// Finish lets go of what the device no longer needs, or without Swap of what it would have needed.
func (c *Change) Finish() error {
	if xdp, ok := c.device.port.(*bpf.Port); ok {
		return xdp.Retain(peersOf(c.device.spans))
	}
	if c.port == nil {
		return nil
	}
	return c.port.Close()
}

func peersOf(spans []*span) (peers []bpf.Peer) {
	for _, s := range spans {
		peers = append(peers, s.cfg.peers()...)
	}
	return peers
}
