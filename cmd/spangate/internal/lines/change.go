package lines

import (
	"errors"
	"fmt"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/dataplane"
	"github.com/spangate/spangate/hdlc"
)

// reach goes from whatever is open to a configuration. What goes is closed first, since what
// comes may need its timeslot, path or port. After an error, some or all of what comes is missing.
func (l *Lines) reach(cfg *config.Config, plan Plan) error {
	if err := plan.fits(cfg); err != nil {
		return err
	}
	view, err := l.view.With(plan.Layout())
	if err != nil {
		return err
	}
	next := setting{cfg, plan, view}
	if err := l.shed(next); err != nil {
		return err
	}
	return l.grow(next)
}

// shed takes the spans and links that next has not, or has otherwise, from the workers, and closes them.
func (l *Lines) shed(next setting) error {
	same, spans, interfaces := keptSpans(l.config, next.config), map[string]*span{}, map[string]*device{}
	for i, s := range next.config.Spans {
		at := next.plan.Spans[i]
		if open := l.spans[s.Name]; open != nil && same[s.Name] && open.place == at {
			spans[s.Name] = open
		}
		if d := l.interfaces[s.TDMoE.Interface]; d != nil && d.io == s.TDMoE.IO && d.worker == at.Worker {
			interfaces[s.TDMoE.Interface] = d
		}
	}
	links := make(map[uint64]bool, len(l.links))
	for i, link := range next.plan.Links {
		if id := link.Place.ID; l.links[id] && spans[next.config.Links[i].Span] != nil {
			links[id] = true
		}
	}
	if len(spans) == len(l.spans) && len(links) == len(l.links) && len(interfaces) == len(l.interfaces) {
		return nil
	}
	stays := func(link int) bool { return links[l.view.LinkID(link)] }
	l.halt(func(link int) bool { return !stays(link) })
	changes, err := l.prepare(l.setting, spans, stays)
	if err != nil {
		return err
	}
	l.links = links
	return errors.Join(commit(changes, nil), l.closeUnless(spans, interfaces))
}

// grow opens what is missing of next, and gives it to the workers once nothing more can be refused.
func (l *Lines) grow(next setting) error {
	o := newOpening(next, l.spans, l.interfaces)
	if err := o.open(); err != nil {
		return errors.Join(err, o.abandon())
	}
	changes, err := l.prepare(next, o.spans, func(int) bool { return true })
	if err == nil {
		err = o.adjust()
	}
	if err != nil {
		abandon(changes)
		return errors.Join(err, o.abandon())
	}
	o.start()
	l.setting, l.spans, l.interfaces, l.links = next, o.spans, o.interfaces, make(map[uint64]bool, len(next.plan.Links))
	for _, link := range next.plan.Links {
		l.links[link.Place.ID] = true
	}
	return errors.Join(commit(changes, o.swaps), o.finish())
}

// prepare returns each worker's change to those of a setting's spans and links that are chosen.
func (l *Lines) prepare(to setting, spans map[string]*span, chosen func(link int) bool) ([]*dataplane.Change, error) {
	links, was := map[string][]dataplane.Link{}, positions(l.config.Links, linkName)
	for i := range to.config.Links {
		if c := &to.config.Links[i]; chosen(i) {
			described := describeLink(i, c)
			before, known := was[c.Name]
			described.Successor = known && l.view.LinkID(before) != to.view.LinkID(i)
			links[c.Span] = append(links[c.Span], described)
		}
	}
	devices, at := make([][]dataplane.Device, len(l.workers)), map[*device]int{}
	for i, c := range to.config.Spans {
		s := spans[c.Name]
		if s == nil {
			continue
		}
		worker := s.device.worker
		n, listed := at[s.device]
		if !listed {
			n, at[s.device] = len(devices[worker]), len(devices[worker])
			devices[worker] = append(devices[worker], dataplane.Device{Device: s.device.Device})
		}
		described := dataplane.Span{Number: i, Span: s.Span, Links: links[c.Name], Loopback: c.Loopback}
		for j := range described.Links {
			described.Links[j].Mode.Stopped = described.Links[j].Mode.Stopped || c.Stopped
		}
		devices[worker][n].Spans = append(devices[worker][n].Spans, described)
	}
	var changes []*dataplane.Change
	for number, w := range l.workers {
		c, err := w.Prepare(dataplane.Config{Port: to.view, Number: number, Devices: devices[number], Dedicated: l.dedicated,
			Busy: to.config.Dataplane.Poll == config.PollBusy, Hold: to.config.Dataplane.Hold})
		if err != nil {
			abandon(changes)
			return nil, err
		}
		changes = append(changes, c)
	}
	return changes, nil
}

func abandon(changes []*dataplane.Change) {
	for _, c := range changes {
		c.Abandon()
	}
}

func commit(changes []*dataplane.Change, swaps map[int][]func()) (err error) {
	for worker, c := range changes {
		err = errors.Join(err, c.Commit(swaps[worker]...))
	}
	return err
}

// closeUnless closes the devices that the given spans and interfaces do not need. No worker may have them.
func (l *Lines) closeUnless(spans map[string]*span, interfaces map[string]*device) error {
	var errs []error
	for name, s := range l.spans {
		if spans[name] == nil && s.device.ethernet == nil {
			errs = append(errs, about("span", name, s.device.Close()))
		}
	}
	for name, d := range l.interfaces {
		if interfaces[name] == nil {
			errs = append(errs, about("interface", name, d.Close()))
		}
	}
	l.spans, l.interfaces = spans, interfaces
	return errors.Join(errs...)
}

func about(kind, name string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s %s: %w", kind, name, err)
}

func describeLink(number int, c *config.Link) dataplane.Link {
	l := dataplane.Link{Number: number, Name: c.Name, Timeslot: c.Timeslot, Timeslots: c.Timeslots, Monitor: c.Monitor,
		Mode: dataplane.Mode{Stopped: c.Stopped, Blocked: c.Blocked, Emergency: c.Emergency}}
	switch c.Rate {
	case 56:
		l.Rate = hdlc.Rate56
	case 48:
		l.Rate = hdlc.Rate48
	}
	if c.Protocol == config.MTP2 {
		l.MTP2 = &c.MTP2
	} else {
		l.LAPD = &c.LAPD
	}
	return l
}
