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
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/backhaul"
	"github.com/spangate/spangate/control/internal/m2pa"
	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/internal/stp"
	"github.com/spangate/spangate/control/iua"
	"github.com/spangate/spangate/control/m2ua"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/control/sua"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/dataplane/port"
)

// OpenEndpoints opens the sockets of each endpoint. That may need privilege, so it is the supervisor's work.
func OpenEndpoints(cfg *config.Config) ([][]*os.File, error) {
	var opener transport.Opener
	var opened [][]*os.File
	for _, e := range cfg.Endpoints {
		sockets, err := opener.Open(options(e))
		if err != nil {
			for _, f := range slices.Concat(opened...) {
				_ = f.Close()
			}
			return nil, fmt.Errorf("endpoint %s: %w", e.Name, err)
		}
		opened = append(opened, sockets)
	}
	return opened, nil
}

func options(e config.Endpoint) transport.Options {
	ppids := map[config.Protocol]uint32{config.IUA: iua.PPID, config.M2UA: m2ua.PPID, config.M3UA: m3ua.PPID, config.M2PA: m2pa.PPID, config.SUA: sua.PPID}
	return transport.Options{Protocol: transport.Protocol(e.Transport), Stack: transport.Stack(e.Stack), Addresses: e.Addresses,
		Port: e.Port, UDPPort: e.UDPPort, PPID: ppids[e.Protocol], DSCP: e.DSCP, MTU: e.MTU, SCTP: e.SCTP}
}

// Setup is what a control plane is made from.
type Setup struct {
	Config *config.Config
	// Port holds the configuration's spans and links, in its order.
	Port *port.Port
	// Endpoints holds what [OpenEndpoints] gave. They stay the caller's.
	Endpoints [][]*os.File
	// Management is the listener of the management API. Run closes it.
	Management net.Listener
	Log        zerolog.Logger
	// Open opens the files of translations that the configuration names. If it is nil, [os.Open] does.
	Open func(path string) (io.ReadCloser, error)
}

// Plane is a control plane.
type Plane struct {
	setup     Setup
	hub       *transport.Hub
	relay     *backhaul.Relay
	point     *stp.Point
	endpoints []*transport.Endpoint // in the order of the configuration
	bell      *port.Bell
	rung      []int
	spans     spanLog
	asking    chan func() // for the goroutine that owns the state to run
}

// New prepares a control plane. [Plane.Run] must follow.
func New(s Setup) (*Plane, error) {
	if len(s.Endpoints) != len(s.Config.Endpoints) {
		return nil, fmt.Errorf("there are %d endpoints, but sockets for %d", len(s.Config.Endpoints), len(s.Endpoints))
	}
	titles, err := s.Config.Titles(s.Open)
	if err != nil {
		return nil, err
	}
	hub, err := transport.NewHub()
	if err != nil {
		return nil, err
	}
	p := &Plane{setup: s, hub: hub, bell: s.Port.ControlBell(), spans: newSpanLog(s), asking: make(chan func(), 1)}
	p.rung = make([]int, 0, p.bell.Size())
	p.relay = backhaul.New(s.Config, s.Port, hub.Now, s.Log)
	p.point = stp.New(s.Config, titles, s.Port, hub.Now, s.Log)
	err = hub.WakeOn(p.bell.FD())
	if err != nil {
		return nil, errors.Join(err, hub.Close())
	}
	for i, e := range s.Config.Endpoints {
		served, err := hub.Serve(options(e), s.Endpoints[i], p.layer(e).Handler(e.Name))
		if err != nil {
			return nil, errors.Join(fmt.Errorf("endpoint %s: %w", e.Name, err), hub.Close())
		}
		p.endpoints = append(p.endpoints, served)
		p.layer(e).DialWith(e.Name, served.Dial)
		s.Log.Info().Str("endpoint", e.Name).Str("transport", string(e.Transport)).Str("stack", string(served.Stack())).
			Uint16("port", e.Port).Msg("listening")
	}
	return p, nil
}

// layer is what serves the endpoints of a protocol.
type layer interface {
	Handler(endpoint string) transport.Handler
	DialWith(endpoint string, dial peers.Dial)
	Refusals(endpoint string) uint64
}

func (p *Plane) layer(e config.Endpoint) layer {
	switch e.Protocol {
	case config.M3UA, config.SUA:
		return p.point
	case config.M2PA:
		return p.point.M2PA
	default:
		return p.relay
	}
}

// Run serves until ctx ends, and then closes the associations gracefully.
func (p *Plane) Run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	server := &http.Server{
		Handler:           manage.Handler(manage.Gateway{Status: p.askStatus, Inhibit: p.inhibit, Translate: p.translate}),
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

// turn waits for work, and does one batch of it.
func (p *Plane) turn() error {
	deadline := min(p.relay.Deadline(), p.point.Deadline(), p.spans.due)
	if !p.bell.Arm() {
		deadline = 0
	}
	err := p.hub.Poll(deadline)
	p.bell.Disarm()
	p.setup.Port.WakeWorkers()

	now := p.hub.Now()
	p.spans.check(now)
	rung := p.bell.Take(p.rung)
	p.relay.Rung(rung)
	p.point.Rung(rung)
	p.relay.Turn(now)
	p.point.Turn(now)
	if len(p.asking) > 0 {
		(<-p.asking)()
	}
	p.hub.Flush()
	p.setup.Port.WakeWorkers()
	return err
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
