// Package control is the control plane: it joins the transports, the adaptation
// layers and the management API to the shared memory, and runs them.
package control

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"runtime"
	"time"

	"github.com/rs/zerolog"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/backhaul"
	"github.com/spangate/spangate/control/internal/doctor"
	"github.com/spangate/spangate/control/internal/monitor"
	"github.com/spangate/spangate/control/internal/monitor/alarm"
	"github.com/spangate/spangate/control/internal/monitor/trap"
	"github.com/spangate/spangate/control/internal/stp"
	"github.com/spangate/spangate/control/internal/tracer"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/dataplane/port"
)

// Setup is what a control plane is made from.
type Setup struct {
	Config *config.Config
	// Port holds the configuration's spans and links, in its order.
	Port *port.Port
	// Endpoints holds what [Sockets.Open] gave. They stay the caller's.
	Endpoints [][]*os.File
	// Management is the listener of the management API. Run closes it.
	Management net.Listener
	Log        zerolog.Logger
	// Open opens the files that the configuration names. If it is nil, [os.Open] does.
	Open func(path string) (io.ReadCloser, error)
	// Versions is for the status.
	Versions manage.Versions
}

// Plane is a control plane. Its methods, but TakeOver and Run, are for while Run runs, on other goroutines.
type Plane struct {
	setup     Setup
	hub       *transport.Hub
	relay     *backhaul.Relay // nil until it has started
	point     *stp.Point
	endpoints map[string]*transport.Endpoint
	bell      *port.Bell
	rung      []int
	spans     spanLog
	transit   transit
	cleared   manage.Status // what the counters stood at when they were cleared
	faults    manage.Faults
	log       zerolog.Logger
	tracer    *tracer.Tracer
	listener  *doctor.Lines
	gate      monitor.Gate
	secrets   config.Secrets // as the process began
	watch     *alarm.Watch
	traps     *trap.Sender
	asking    chan func() // for the goroutine that owns the state to run
}

// New prepares a control plane. [Plane.Run] must follow.
func New(s Setup) (*Plane, error) {
	hub, err := transport.NewHub()
	if err != nil {
		return nil, err
	}
	if runtime.GOMAXPROCS(0) > 1 {
		hub.Dedicate()
	}
	p := &Plane{setup: s, hub: hub, bell: s.Port.ControlBell(), spans: newSpanLog(s, nil), log: s.Log,
		endpoints: map[string]*transport.Endpoint{}, asking: make(chan func(), 1)}
	p.rung = make([]int, 0, p.bell.Size())
	c, err := p.Prepare(s.Config, s.Port, s.Open)
	if err == nil {
		p.point, err = c.point, errors.Join(hub.WakeOn(p.bell.FD()), p.listen(c, s.Endpoints))
	}
	if err != nil {
		return nil, errors.Join(err, hub.Close())
	}
	p.secrets = c.secrets
	p.watchFrom(alarm.State{}, trap.State{})
	return p, nil
}

// Run serves until ctx ends, and then closes the associations gracefully.
func (p *Plane) Run(ctx context.Context) error {
	if p.relay == nil {
		p.relay = backhaul.New(p.setup.Config, p.setup.Port, p.hub.Now, p.setup.Log)
		p.point.Start(p.hub.Now())
		p.join()
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	p.listener, p.tracer = doctor.NewLines(), tracer.New(func() {
		_, _ = ask(ctx, p, func() bool { p.hub.SetTap(p.tracer.Tap()); return true })
	})
	p.tracer.Follow(p.setup.Config, p.setup.Port, p.endpoints)
	routes := p.routes()
	p.gate.Start(ctx, routes, p.log)
	defer p.gate.Shut()
	go p.keepWatch(ctx)
	go p.traps.Run(ctx)
	server := &http.Server{
		Handler:           routes,
		ReadHeaderTimeout: 10 * time.Second, WriteTimeout: 30 * time.Second, IdleTimeout: time.Minute,
		BaseContext: func(net.Listener) context.Context { return ctx },
	}
	served := make(chan error, 1)
	go func() {
		served <- server.Serve(p.setup.Management)
		cancel()
	}()
	defer context.AfterFunc(ctx, p.bell.Interrupt)()

	var err error
	for ctx.Err() == nil && err == nil {
		err = p.turn()
	}
	cancel()
	err = errors.Join(err, server.Close(), p.hub.Shutdown())
	if ended := <-served; !errors.Is(ended, http.ErrServerClosed) {
		err = errors.Join(err, fmt.Errorf("the management socket: %w", ended))
	}
	return err
}

func (p *Plane) routes() *http.ServeMux {
	mux := http.NewServeMux()
	mux.Handle("/", manage.Handler(manage.Gateway{Status: p.askStatus, Inhibit: p.inhibit, Translate: p.translate, ClearCounters: p.clearCounters}))
	mux.HandleFunc("GET "+manage.TraceRoute, p.serveTrace)
	mux.HandleFunc("GET "+manage.DoctorRoute, p.serveDiagnosis)
	mux.HandleFunc("GET "+manage.LinkHistoryRoute, p.serveLinkHistory)
	mux.HandleFunc("GET "+manage.LinkFailuresRoute, p.serveLinkFailures)
	mux.HandleFunc("POST "+manage.SpanTestRoute, p.serveSpanTest)
	p.monitorRoutes(mux)
	return mux
}

// turn waits for work, and does one batch of it.
func (p *Plane) turn() error {
	deadline := min(p.relay.Deadline(), p.point.Deadline(), p.spans.due)
	if !p.bell.Arm() {
		deadline = 0
	}
	err := p.hub.Poll(deadline)
	p.bell.Disarm()
	p.wakeWorkers()

	now := p.hub.Now()
	p.spans.check(now)
	p.bell.Beat()
	rung := p.setup.Port.Positions(p.bell.Take(p.rung))
	stamp := p.bell.TakeStamp()
	p.relay.Rung(rung)
	p.point.Rung(rung)
	p.relay.Turn(now)
	p.point.Turn(now)
	if len(p.asking) > 0 {
		(<-p.asking)()
	}
	p.hub.Flush()
	p.wakeWorkers()
	if len(rung) > 0 {
		p.transit.observe(stamp)
	}
	return err
}

func (p *Plane) wakeWorkers() {
	p.relay.Ring()
	p.setup.Port.WakeWorkers()
}

// ask has the goroutine that owns the state work out an answer.
func ask[T any](ctx context.Context, p *Plane, work func() T) (answer T, err error) {
	reply := make(chan T, 1)
	for asking := p.asking; ; asking = nil {
		select {
		case asking <- func() { reply <- work() }:
			p.bell.Interrupt()
		case answer = <-reply:
			return answer, nil
		case <-ctx.Done():
			return answer, ctx.Err()
		}
	}
}

func (p *Plane) askStatus(ctx context.Context) (manage.Status, error) { return ask(ctx, p, p.status) }

func (p *Plane) inhibit(ctx context.Context, link string, on bool) error {
	refusal, err := ask(ctx, p, func() error { return p.point.Inhibit(p.hub.Now(), link, on) })
	return errors.Join(refusal, err)
}

// SetFaults has the status show what the supervisor knows of crashes.
func (p *Plane) SetFaults(ctx context.Context, faults manage.Faults) error {
	_, err := ask(ctx, p, func() bool { p.faults = faults; return true })
	return err
}
