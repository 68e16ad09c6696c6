package lines

import (
	"context"
	"slices"
	"time"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/dataplane"
	"github.com/spangate/spangate/dataplane/port"
)

// The control plane's orders are looked at every probePoll, or every idlePoll once there has been no probe for that long.
const probePoll, idlePoll = 50 * time.Millisecond, 400 * time.Millisecond

// probing is what has become of a probe's last order.
type probing struct {
	serial  uint32
	running *dataplane.Probe // nil once it has ended
	span    string
}

// serveProbes starts and stops probes. Opening a timeslot may allocate and block, so a worker cannot.
func (l *Lines) serveProbes(ctx context.Context) {
	l.mu.Lock()
	for number := range l.probes { // what a dataplane that died was doing has ended
		l.probes[number].serial, _ = l.view.Probe(number).Wanted()
		if state, _ := l.view.Probe(number).State(); state == port.ProbeRunning {
			l.view.Probe(number).Answer(l.probes[number].serial, port.ProbeEnded, 0)
		} else if state == port.ProbeWaiting && l.probes[number].serial != 0 {
			l.probes[number].serial--
		}
	}
	l.mu.Unlock()
	tick := time.NewTicker(probePoll)
	defer tick.Stop()
	for last := time.Now(); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
			if l.followOrders() {
				last = time.Now()
				tick.Reset(probePoll)
			} else if time.Since(last) > idlePoll {
				tick.Reset(idlePoll)
			}
		}
	}
}

// followOrders reports whether any probe runs.
func (l *Lines) followOrders() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	for number := range l.probes {
		if serial, wanted := l.view.Probe(number).Wanted(); !wanted || serial != l.probes[number].serial {
			l.stopProbe(number)
		}
	}
	for number := range l.probes { // after all that end, whose timeslots these may want
		if serial, wanted := l.view.Probe(number).Wanted(); serial != l.probes[number].serial && l.probes[number].running == nil {
			l.startProbe(number, serial, wanted)
			l.heap.tidy()
		}
	}
	return slices.ContainsFunc(l.probes[:], func(p probing) bool { return p.running != nil })
}

func (l *Lines) startProbe(number int, serial uint32, wanted bool) {
	p, shared := &l.probes[number], l.view.Probe(number)
	*p = probing{serial: serial}
	order, state, opened := shared.Ordered(), port.ProbeEnded, port.Timeslots(0)
	for i, c := range l.config.Spans {
		if s := l.spans[c.Name]; wanted && s != nil && l.view.SpanSlot(i) == order.SpanSlot {
			p.span = c.Name
			p.running, opened = l.workers[s.device.worker].StartProbe(s.Span, order, shared.Writer(serial))
		}
	}
	if p.running != nil {
		state = port.ProbeRunning
	}
	shared.Answer(serial, state, opened)
}

func (l *Lines) stopProbe(number int) {
	if p := &l.probes[number]; p.running != nil {
		p.running.Stop()
		p.running = nil
		l.view.Probe(number).Answer(p.serial, port.ProbeEnded, 0)
	}
}

// stopProbesBefore ends those on the spans that a change touches. A long test so outlasts the provisioning of other spans.
func (l *Lines) stopProbesBefore(cfg *config.Config, plan Plan) {
	kept := keptSpans(l.config, cfg)
	for number, p := range l.probes {
		if p.running != nil && (!kept[p.span] || !slices.Equal(footprint(l.config, l.plan, p.span), footprint(cfg, plan, p.span))) {
			l.stopProbe(number)
		}
	}
}

// footprint is the same in two plans if a span has the same links in both, and is looped in both or neither.
func footprint(cfg *config.Config, plan Plan, span string) (ids []uint64) {
	for _, s := range cfg.Spans {
		if s.Name == span {
			ids = append(ids, uint64(port.Switch(s.Loopback)))
		}
	}
	for i, link := range cfg.Links {
		if link.Span == span {
			ids = append(ids, plan.Links[i].Place.ID)
		}
	}
	return ids
}
