package load

import (
	"context"
	"errors"
	"time"

	"github.com/spangate/spangate/dataplane"
	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/driver/sim"
	"github.com/spangate/spangate/lapd"
	"github.com/spangate/spangate/mtp2"
)

// farEnd is the equipment at the other end of the lines: a worker of its own, with the traffic where a control plane would be.
type farEnd struct {
	run    *Run
	port   *port.Port
	ends   []*sim.End
	worker *dataplane.Worker
	rings  []port.ControlSide // as run.Links
}

func newFarEnd(r *Run) (f *farEnd, err error) {
	f = &farEnd{run: r}
	if f.port, err = port.Create(port.Layout{Workers: 1, Spans: r.spans(), Links: make([]port.LinkLayout, len(r.Links))}); err != nil {
		return nil, err
	}
	cfg := dataplane.Config{Port: f.port}
	ss7, isdn := mtp2.ITU(), lapd.PrimaryRate(lapd.User)
	for number := range r.spans() {
		end, err := sim.Open(sim.Config{}, r.linePath(number), sim.Far)
		if err != nil {
			return nil, errors.Join(err, f.close())
		}
		f.ends = append(f.ends, end)
		cfg.Devices = append(cfg.Devices, dataplane.Device{Device: end, Spans: []dataplane.Span{{Number: number, Span: end}}})
	}
	for i, l := range r.Links {
		link := dataplane.Link{Number: i, Name: l.Name, Timeslot: l.Timeslot, MTP2: &ss7}
		if l.ISDN {
			link.MTP2, link.LAPD = nil, &isdn
		}
		span := &cfg.Devices[i/linksPerSpan].Spans[0]
		span.Links = append(span.Links, link)
		f.rings = append(f.rings, f.port.ControlSide(i))
	}
	if f.worker, err = dataplane.NewWorker(cfg); err != nil {
		return nil, errors.Join(err, f.close())
	}
	return f, nil
}

func (f *farEnd) close() error {
	errs := []error{f.port.Close()}
	for _, end := range f.ends {
		errs = append(errs, end.Close())
	}
	return errors.Join(errs...)
}

// exchange sends and checks the far end's traffic until ctx ends.
func (f *farEnd) exchange(ctx context.Context) error {
	for i := range f.rings {
		f.establish(i)
	}
	bell := f.port.ControlBell()
	rung := make([]int, 0, bell.Size())
	var pdu [PDUSize]byte
	return f.run.everyTick(ctx, func(now time.Duration, sending bool) error {
		for _, i := range bell.Take(rung) {
			f.receive(i)
		}
		for i, l := range f.run.Links {
			for sending && l.due(&l.ToASP, now) && f.rings[i].Send(port.Record{Kind: port.Data, Payload: l.pdu(&pdu, l.ToASP.Sent.Load())}) {
				l.sent(&l.ToASP)
			}
		}
		f.port.WakeWorkers()
		return nil
	})
}

func (f *farEnd) establish(i int) {
	if !f.run.Links[i].ISDN { // a D channel comes up by itself
		f.rings[i].Command(port.Record{Kind: port.Emergency, Arg: port.On})
		f.rings[i].Command(port.Record{Kind: port.Establish})
	}
}

func (f *farEnd) receive(i int) {
	l, up := f.run.Links[i], &f.rings[i].Up
	at := up.Tail()
	for head := up.Head(); at != head; {
		var r port.Record
		switch r, at = up.Read(at, head); r.Kind {
		case port.Data:
			l.check(&l.ToLine, r.Payload)
		case port.EstablishConfirm, port.EstablishIndication:
			l.ToASP.up.Store(true)
		case port.ReleaseIndication:
			l.ToASP.up.Store(false)
			f.establish(i)
		default:
		}
	}
	up.Release(at)
}
