// Package lines is the dataplane process.
package lines

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/dataplane"
	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/hdlc"
)

// Lines is a configuration's spans and links, and the workers that run them.
type Lines struct {
	config *config.Config
	Plan   Plan
	port   *port.Port
	run    func(context.Context) error
}

// Open opens the lines and builds the workers. It also sets the process's id in the
// shared memory, turns its collector off, and sets its GOMAXPROCS.
func Open(cfg *config.Config, plan Plan, shared *port.Port) (l *Lines, err error) {
	l = &Lines{config: cfg, Plan: plan, port: shared}
	l.run, err = l.prepare()
	return l, err
}

// Run runs the workers until ctx ends, and then closes the lines.
func (l *Lines) Run(ctx context.Context) error { return l.run(ctx) }

// Halt takes links out of service in good order.
func (l *Lines) Halt(links []string) error { return errors.ErrUnsupported }

// Apply changes the running lines.
func (l *Lines) Apply(cfg *config.Config, plan Plan) error { return errors.ErrUnsupported }

func (in *Lines) prepare() (func(context.Context) error, error) {
	lines, err := openLines(in.config)
	if err != nil {
		return nil, errors.Join(err, lines.close())
	}
	workers, err := in.buildWorkers(lines)
	if err != nil {
		return nil, errors.Join(err, lines.close())
	}
	lines.start()
	in.port.SetDataplanePID(os.Getpid())
	cpus := in.Plan.CPUs()
	in.config = nil
	// From here on nothing is allocated, so the collector's periodic run could only interrupt a line.
	debug.FreeOSMemory()
	debug.SetGCPercent(-1)
	runtime.GOMAXPROCS(len(workers) + 1)

	return func(ctx context.Context) error {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		results := make(chan error)
		for i, w := range workers {
			go func() { results <- w.Run(ctx, cpus[i]) }()
		}
		var err error
		for range workers {
			err = errors.Join(err, <-results)
			cancel()
		}
		return errors.Join(err, lines.close())
	}, nil
}

func (in *Lines) buildWorkers(lines *opened) ([]*dataplane.Worker, error) {
	links := map[string][]dataplane.Link{}
	for i, l := range in.config.Links {
		links[l.Span] = append(links[l.Span], describeLink(i, l))
	}
	var workers []*dataplane.Worker
	for number, cpu := range in.Plan.CPUs() {
		if err := dataplane.CheckCPU(cpu); err != nil {
			return nil, fmt.Errorf("dataplane.cpus: %w", err)
		}
		cfg := dataplane.Config{Port: in.port, Number: number,
			Busy: in.config.Dataplane.Poll == config.PollBusy, Hold: in.config.Dataplane.Hold}
		for _, d := range lines.devices {
			if in.Plan.Spans[d.spans[0]].Worker != number {
				continue
			}
			device := dataplane.Device{Device: d.Device}
			for _, i := range d.spans {
				device.Spans = append(device.Spans, dataplane.Span{Number: i, Span: lines.spans[i], Links: links[in.config.Spans[i].Name]})
			}
			cfg.Devices = append(cfg.Devices, device)
		}
		w, err := dataplane.NewWorker(cfg)
		if err != nil {
			return nil, err
		}
		workers = append(workers, w)
	}
	return workers, nil
}

func describeLink(number int, c config.Link) dataplane.Link {
	l := dataplane.Link{Number: number, Name: c.Name, Timeslot: c.Timeslot, Timeslots: c.Timeslots, Monitor: c.Monitor}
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
