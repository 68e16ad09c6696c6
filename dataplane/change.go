package dataplane

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/driver"
)

const defaultHold = 5 * time.Second

// Change is all that a worker needs to take up another [Config], made while it runs.
// It ends with Commit or Abandon, and a worker has one under way at a time.
type Change struct {
	worker *Worker
	cfg    Config

	devices []*device
	byFD    []*device
	spans   [][]*span // of each device
	edits   []spanEdit
	modes   []modeEdit
	added   []*link
	removed []*link
	links   int // once it is made

	addedDevices, removedDevices []*device
}

type spanEdit struct {
	span       *span
	links      []*link
	footprints []footprint
	forced     driver.Alarms
}

type modeEdit struct {
	link *link
	mode Mode
}

// Prepare opens the channels and builds the links that cfg has and the worker has not. It disturbs nothing.
//
// A device or a span that the worker has goes on as it is, and so does a link that has the same
// [port.Port.LinkID] on the same span: of its settings only the [Mode] is looked at. Links come and go on such a
// span only if it is a [driver.Changeable]. A timeslot is free once an earlier change has removed its link.
func (w *Worker) Prepare(cfg Config) (*Change, error) {
	c := &Change{worker: w, cfg: cfg}
	before := make(map[driver.Device]*device, len(w.devices))
	for _, d := range w.devices {
		before[d.Device] = d
	}
	for _, deviceCfg := range cfg.Devices {
		var d *device
		if len(before) > 0 { // a worker that never changes may have devices which cannot be compared
			d = before[deviceCfg.Device]
			delete(before, deviceCfg.Device)
		}
		if err := c.planDevice(d, deviceCfg); err != nil {
			c.Abandon()
			return nil, err
		}
	}
	for _, d := range before {
		c.removedDevices = append(c.removedDevices, d)
		for _, s := range d.spans {
			c.removed = append(c.removed, s.links...)
		}
	}
	return c, nil
}

func (c *Change) planDevice(d *device, cfg Device) error {
	if d == nil {
		d = &device{Device: cfg.Device}
		d.signalled, _ = d.Device.(driver.Signalled)
		if elastic, is := d.Device.(driver.Elastic); is {
			d.slack = elastic.Slack()
		}
		c.addedDevices = append(c.addedDevices, d)
	}
	before := make(map[*driver.Status]*span, len(d.spans))
	for _, s := range d.spans {
		before[s.status] = s
	}
	spans := make([]*span, len(cfg.Spans))
	for i, spanCfg := range cfg.Spans {
		status := spanCfg.Span.Status()
		s, running := before[status]
		if delete(before, status); !running {
			s = newSpan(spanCfg.Span, c.cfg.Port.Span(spanCfg.Number))
		}
		if err := c.planSpan(d, s, spanCfg, running); err != nil {
			return err
		}
		spans[i] = s
	}
	for _, s := range before {
		c.removed = append(c.removed, s.links...)
	}
	c.devices, c.spans = append(c.devices, d), append(c.spans, spans)
	return nil
}

func (c *Change) planSpan(d *device, s *span, cfg Span, running bool) error {
	before := make(map[uint64]*link, len(s.links))
	for _, l := range s.links {
		before[l.id] = l
	}
	edit := spanEdit{span: s, links: make([]*link, len(cfg.Links))}
	if cfg.Loopback {
		edit.forced = driver.Loopback
	}
	changed := edit.forced != s.forced
	for i, linkCfg := range cfg.Links {
		id := c.cfg.Port.LinkID(linkCfg.Number)
		l, kept := before[id]
		if delete(before, id); !kept {
			var err error
			if l, err = c.addLink(d, s, cfg.Span, linkCfg, running); err != nil {
				return fmt.Errorf("link %s: %w", linkCfg.Name, err)
			}
		}
		mode := linkCfg.Mode
		if mode.Stopped = mode.Stopped || cfg.Loopback; mode != l.mode || !kept {
			c.modes = append(c.modes, modeEdit{l, mode})
		}
		edit.links[i], changed = l, changed || !kept
		edit.footprints = append(edit.footprints, l.footprint())
	}
	c.links += len(cfg.Links)
	for _, l := range before {
		if s.changeable == nil {
			return fmt.Errorf("link %s: %w", l.name, errFixedSpan)
		}
		c.removed, changed = append(c.removed, l), true
	}
	if changed {
		c.edits = append(c.edits, edit)
	}
	return nil
}

var errFixedSpan = errors.New("the driver of its span cannot add or remove links while it runs")

func (c *Change) addLink(d *device, s *span, source driver.Span, cfg Link, running bool) (*link, error) {
	open := source.Open
	switch {
	case (cfg.MTP2 == nil) == (cfg.LAPD == nil):
		return nil, errors.New("exactly one of MTP2 and LAPD must be set")
	case running && s.changeable == nil:
		return nil, errFixedSpan
	case running:
		open = s.changeable.Reserve
	}
	channel, err := open(cfg.channel())
	if err != nil {
		return nil, err
	}
	l := &link{worker: c.worker, device: d, rings: c.cfg.Port.LineSide(cfg.Number), called: true,
		aside: &aside{tenure: tenure{id: c.cfg.Port.LinkID(cfg.Number), name: cfg.Name, timeslot: cfg.Timeslot & 31, span: s, opened: channel, reserved: running}}}
	c.added = append(c.added, l)
	return l, l.build(cfg)
}

// Abandon gives back the timeslots that the change has taken on running spans. The new spans are only fit to be closed.
func (c *Change) Abandon() {
	for _, l := range c.added {
		if l.reserved {
			l.span.changeable.Release(l.opened)
		}
	}
}

// Commit has the worker make the change between two turns, after calling each of swaps, which must neither allocate nor
// block. It ends a [Worker.Halt]. The devices that are left out may then be closed. The change is made even if there is
// an error, which says that a new device cannot wake the worker.
func (c *Change) Commit(swaps ...func()) error {
	w := c.worker
	w.outside.Lock()
	defer w.outside.Unlock()
	if w.waiter != nil {
		c.byFD = byFD(c.devices)
	}
	w.between(func(now time.Duration) {
		for _, swap := range swaps {
			swap()
		}
		c.swap(now)
	})
	for _, l := range c.removed {
		if l.span.changeable != nil {
			l.span.changeable.Release(l.opened)
		}
	}
	if w.waiter == nil {
		return nil
	}
	if err := w.waiter.watch(c.addedDevices, c.removedDevices); err != nil {
		return fmt.Errorf("watching the devices: %w", err)
	}
	return nil
}

// swap takes a time that grows with the devices and with what changes, not with the links.
func (c *Change) swap(now time.Duration) {
	w := c.worker
	w.port, w.busy, w.hold = c.cfg.Port, c.cfg.Busy, cmp.Or(c.cfg.Hold, defaultHold)
	w.dedicated = c.cfg.Dedicated
	w.devices, w.byFD, w.crowded = c.devices, c.byFD, c.links >= crowd
	for i, d := range c.devices {
		d.spans, d.due = c.spans[i], 0
	}
	for _, l := range c.removed {
		w.links[l.rings.Slot] = nil
		if l.span.changeable != nil {
			l.span.changeable.Detach(l.opened)
		}
	}
	for _, e := range c.edits {
		e.span.links, e.span.footprints, e.span.forced = e.links, e.footprints, e.forced
		e.span.shared.SetAlarms(port.Alarms(e.span.published.Alarms | e.forced))
	}
	for _, e := range c.modes {
		e.link.setMode(now, e.mode)
	}
	for _, l := range c.added {
		w.links[l.rings.Slot], l.moved = l, now
		if l.reserved {
			l.span.changeable.Attach(l.opened)
		}
		if l.span.published.Alarms == 0 {
			l.setLine(now, true)
		}
		l.publishUpward(now) // so that the control plane, when it takes the link up, finds all that predates it
	}
}
