package control

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"syscall"
	"time"

	"github.com/spangate/spangate/control/internal/monitor"
	"github.com/spangate/spangate/control/internal/monitor/alarm"
	"github.com/spangate/spangate/control/internal/monitor/metrics"
	"github.com/spangate/spangate/control/internal/monitor/trap"
	"github.com/spangate/spangate/control/manage"
)

// Alarms are looked for each lookPeriod. Where a look is dear, as with a million routes, it is put off until it
// takes a lookShare of the time, but no longer than longestLookPeriod.
const (
	lookPeriod        = time.Second
	longestLookPeriod = 5 * time.Second
	lookShare         = 200
)

// healthLimit is how long the loop may take to answer a probe.
const healthLimit = 2 * time.Second

// watchFrom begins the alarms and the traps, from what an earlier process knew, if anything.
func (p *Plane) watchFrom(alarms alarm.State, traps trap.State) {
	p.watch = alarm.NewWatch(alarms)
	p.traps = trap.NewSender(p.watch, traps, p.log)
	p.traps.Configure(p.setup.Config.SNMP, p.secrets.SNMP)
}

// admit puts a change's [monitor] into effect. It has one socket, or none.
func (p *Plane) admit(c *Change, sockets []*os.File) error {
	if len(sockets) == 0 {
		p.gate.Shut()
		return nil
	}
	return p.gate.Open(sockets[0], monitor.Access{Address: c.setup.Config.Monitor.Listen, Token: c.secrets.Token, Certificate: c.secrets.Certificate})
}

// keepWatch raises and clears alarms until ctx ends. It does so on the loop, so that a hand-over finds no look half done.
func (p *Plane) keepWatch(ctx context.Context) {
	for timer := time.NewTimer(lookPeriod); ; {
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
		}
		took, _ := ask(ctx, p, func() time.Duration { // an error is the end of ctx
			began := time.Now()
			alarm.Log(p.log, p.watch.Look(p.hub.Now(), began, p.setup.Config, new(p.rawStatus())))
			return time.Since(began)
		})
		timer.Reset(min(max(lookShare*took, lookPeriod), longestLookPeriod))
	}
}

func (p *Plane) monitorRoutes(mux *http.ServeMux) {
	mux.HandleFunc("GET "+manage.AlarmsRoute, p.watch.ServeAlarms)
	mux.HandleFunc("GET "+manage.EventsRoute, p.watch.ServeEvents)
	mux.Handle("GET "+monitor.MetricsRoute, metrics.Handler(p.snapshot))
	mux.Handle("GET "+monitor.HealthRoute, p.probe(func() error { return nil }))
	mux.Handle("GET "+monitor.ReadyRoute, p.probe(p.readiness))
}

func (p *Plane) snapshot(ctx context.Context) (*metrics.Snapshot, error) {
	status, err := ask(ctx, p, p.rawStatus)
	s := &metrics.Snapshot{Status: status, Traps: p.traps.Counts()}
	s.Alarms, s.Events = p.watch.Standing()
	return s, err
}

// probe answers 200 if the loop turns, and finds nothing wrong.
func (p *Plane) probe(check func() error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), healthLimit)
		defer cancel()
		switch wrong, err := ask(ctx, p, check); {
		case err != nil:
			http.Error(w, fmt.Sprint("the control plane did not answer within ", healthLimit), http.StatusServiceUnavailable)
		case wrong != nil:
			http.Error(w, wrong.Error(), http.StatusServiceUnavailable)
		default:
			fmt.Fprintln(w, "ok")
		}
	}
}

// readiness asks nothing of links or ASes: they need an ASP, which a balancer would keep from a gateway that is not ready.
func (p *Plane) readiness() error {
	shared := p.setup.Port
	if pid := shared.DataplanePID(); pid <= 0 || errors.Is(syscall.Kill(pid, 0), syscall.ESRCH) {
		return errors.New("the dataplane process is not running")
	}
	var err error
	for i, span := range p.setup.Config.Spans {
		if span.Stopped {
			continue
		}
		if shared.Span(i).Alarms() == 0 {
			return nil
		}
		err = errors.New("no span is up")
	}
	return err
}
