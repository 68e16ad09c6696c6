// Package dataplane runs lines: it polls the drivers, does HDLC and layer 2, and
// exchanges PDUs with the control plane through a [port.Port].
//
// A [Worker] is given its devices, spans and links, and is then run on a CPU of
// its own. From then on it allocates nothing, takes no lock and never waits for
// the control plane.
package dataplane

import (
	"errors"
	"fmt"
	"time"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/hdlc"
	"github.com/spangate/spangate/lapd"
	"github.com/spangate/spangate/mtp2"
)

// Config describes a worker.
type Config struct {
	Port   *port.Port
	Number int // the worker's, in the port's layout
	// Busy makes the worker spin when there is no work, instead of sleeping.
	Busy bool
	// Hold is how long PDUs may wait with none of them confirmed before an SS7
	// link signals processor outage. Zero means five seconds.
	Hold    time.Duration
	Devices []Device
}

// Device is something to poll, and the spans on it.
type Device struct {
	Device driver.Device
	Spans  []Span
}

// Span is a line, and the links on it.
type Span struct {
	Number int // in the port's layout
	Span   driver.Span
	Links  []Link
}

// Link describes a link. Exactly one of MTP2 and LAPD is set.
type Link struct {
	Number    int    // in the port's layout
	Name      string // for errors
	Timeslot  int
	Timeslots int  // how many, from Timeslot on; zero means one
	Monitor   bool // it only listens, and counts
	Rate      hdlc.Rate
	MTP2      *mtp2.Config
	LAPD      *lapd.Config
}

// Worker serves a set of devices from one goroutine.
type Worker struct {
	devices []*device
	links   []*link // by number; nil for those of other workers
	bell    *port.Bell
	control *port.Bell
	rung    []int
	wake    bool // the control plane has something new
	busy    bool
	hold    time.Duration
	report  report                // of the link being published
	scratch [port.MaxPayload]byte // the frame being sent
}

type device struct {
	driver.Device
	signalled driver.Signalled // the same, if it is one
	due       time.Duration
	spans     []span
}

// NewWorker opens the links' channels. The devices stay the caller's to close.
func NewWorker(cfg Config) (*Worker, error) {
	w := &Worker{bell: cfg.Port.WorkerBell(cfg.Number), control: cfg.Port.ControlBell(), busy: cfg.Busy, hold: cfg.Hold}
	if w.hold == 0 {
		w.hold = 5 * time.Second
	}
	w.links, w.rung = make([]*link, w.bell.Size()), make([]int, 0, w.bell.Size())
	for _, deviceCfg := range cfg.Devices {
		d := &device{Device: deviceCfg.Device}
		d.signalled, _ = d.Device.(driver.Signalled)
		for _, spanCfg := range deviceCfg.Spans {
			s, err := w.newSpan(cfg.Port, d, spanCfg)
			if err != nil {
				return nil, err
			}
			d.spans = append(d.spans, s)
		}
		w.devices = append(w.devices, d)
	}
	return w, nil
}

func (w *Worker) newSpan(p *port.Port, d *device, cfg Span) (span, error) {
	s := span{status: cfg.Span.Status(), shared: p.Span(cfg.Number)}
	s.published.Alarms = driver.Red // as layer 2 starts
	s.shared.SetAlarms(port.Red)
	s.shared.SetIO(s.status.IO)
	s.shared.SetRemark([]byte(s.status.Detail), false)
	for _, linkCfg := range cfg.Links {
		if (linkCfg.MTP2 == nil) == (linkCfg.LAPD == nil) {
			return s, errors.New("link " + linkCfg.Name + ": exactly one of MTP2 and LAPD must be set")
		}
		l, err := newLink(w, d, p.LineSide(linkCfg.Number), cfg.Span, linkCfg)
		if err != nil {
			return s, fmt.Errorf("link %s: %w", linkCfg.Name, err)
		}
		s.links = append(s.links, l)
		w.links[linkCfg.Number] = l
	}
	return s, nil
}

// turn serves every device that is due, to completion, and returns when the next is.
func (w *Worker) turn(now time.Duration) time.Duration {
	for _, number := range w.bell.Take(w.rung) {
		if l := w.links[number]; l != nil {
			l.called = true
			l.device.due = 0
		}
	}
	next := driver.Never
	for _, d := range w.devices {
		if d.due <= now {
			d.turn(now)
		}
		next = min(next, d.due)
	}
	if w.wake {
		w.wake = false
		w.control.Wake()
	}
	return next
}

func (d *device) turn(now time.Duration) {
	d.Poll(now)
	due := driver.Never
	for i := range d.spans {
		s := &d.spans[i]
		if s.status.Alarms != s.published.Alarms {
			s.alarmsChanged(now)
		}
		for _, l := range s.links {
			due = min(due, l.serve(now))
		}
	}
	d.Flush(now)
	for i := range d.spans {
		d.spans[i].publish()
	}
	d.due = min(due, d.Deadline())
}
