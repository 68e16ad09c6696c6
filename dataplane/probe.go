package dataplane

import (
	"slices"
	"time"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/driver"
)

// Probe is a [port.Probe] at work on a span. The worker only copies octets; the control plane makes sense of them.
type Probe struct {
	worker  *Worker
	span    *span
	out     port.ProbeWriter
	pattern []byte
	lanes   []lane
	links   bool
}

// lane is a free timeslot that a probe has opened.
type lane struct {
	driver.Channel
	timeslot int
	sends    bool
	at       int // in the pattern
}

// StartProbe carries out an order on one of the worker's spans, and says which of the free timeslots it could open.
// It returns nil if the worker has no such span. The probe must be stopped before a [Worker.Prepare] that changes the span or its links.
func (w *Worker) StartProbe(source driver.Span, order port.ProbeOrder, out port.ProbeWriter) (p *Probe, opened port.Timeslots) {
	w.outside.Lock()
	defer w.outside.Unlock()
	for _, d := range w.devices {
		if at := slices.IndexFunc(d.spans, func(s *span) bool { return s.status == source.Status() }); at >= 0 {
			p = &Probe{worker: w, span: d.spans[at], out: out, pattern: order.Pattern, links: order.Links}
		}
	}
	if p == nil {
		return nil, 0
	}
	for _, timeslot := range order.Free.List() {
		if p.open(timeslot, order.Sending.Has(timeslot) && len(order.Pattern) > 0) {
			opened |= 1 << timeslot
		}
	}
	probes := append(slices.Clone(p.span.probes), p)
	w.between(func(time.Duration) {
		p.span.probes = probes
		for _, l := range p.lanes {
			p.span.changeable.Attach(l.Channel)
		}
		for _, l := range p.span.links {
			if p.links {
				l.observe(l.traced, &p.out)
			}
		}
	})
	return p, opened
}

func (p *Probe) open(timeslot int, sends bool) bool {
	if p.span.changeable == nil {
		return false
	}
	channel, err := p.span.changeable.Reserve(driver.ChannelConfig{Timeslot: timeslot, Content: driver.SpacedUnits, ReceiveOnly: !sends})
	if err != nil {
		return false
	}
	if channel.Octets == nil {
		p.span.changeable.Release(channel)
		return false
	}
	p.lanes = append(p.lanes, lane{Channel: channel, timeslot: timeslot, sends: sends})
	return true
}

// Stop ends the probe, and frees its timeslots.
func (p *Probe) Stop() {
	p.worker.outside.Lock()
	defer p.worker.outside.Unlock()
	probes := slices.DeleteFunc(slices.Clone(p.span.probes), func(other *Probe) bool { return other == p })
	p.worker.between(func(time.Duration) {
		p.span.probes = probes
		for _, l := range p.lanes {
			p.span.changeable.Detach(l.Channel)
		}
		for _, l := range p.span.links {
			if l.probe == &p.out {
				l.rings.KeepRecent(&l.tape)
				l.observe(l.traced, nil)
			}
		}
	})
	for _, l := range p.lanes {
		p.span.changeable.Release(l.Channel)
	}
}

// serve is the probe's turn, after those of the span's links.
func (p *Probe) serve() {
	for i := range p.lanes {
		l := &p.lanes[i]
		received, room := l.Octets.Exchange()
		p.out.Write(l.timeslot, received)
		for l.sends && len(room) > 0 {
			n := copy(room, p.pattern[l.at:])
			room, l.at = room[n:], (l.at+n)%len(p.pattern)
		}
	}
	p.out.Publish()
}
