// Package doctor finds the lowest layer that is wrong with a span, a link or a peer, and says what it saw and what to do.
package doctor

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/dataplane/port"
)

// Lines examines spans, and links up to layer 2. Any goroutine may call its methods.
type Lines struct {
	probes chan int // the numbers of those that are free

	mu sync.Mutex
	// These are by the span's slot.
	listenings map[int]*listening
	tested     map[int]port.Timeslots
}

// NewLines returns one that is listening to nothing.
func NewLines() *Lines {
	l := &Lines{probes: make(chan int, port.Probes), listenings: map[int]*listening{}, tested: map[int]port.Timeslots{}}
	for number := range port.Probes {
		l.probes <- number
	}
	return l
}

// Span returns what is wrong with a line, or nil. It may listen for a second and a half.
func (l *Lines) Span(ctx context.Context, cfg *config.Config, shared *port.Port, span int) *manage.Finding {
	f, _ := l.examineSpan(ctx, newLine(cfg, shared, span))
	return f
}

// Link returns what is wrong with a link or its span, or nil. It may listen for a second and a half.
func (l *Lines) Link(ctx context.Context, cfg *config.Config, shared *port.Port, link int) *manage.Finding {
	c := &cfg.Links[link]
	on := newLine(cfg, shared, slices.IndexFunc(cfg.Spans, func(s config.Span) bool { return s.Name == c.Span }))
	if c.Stopped && !on.Stopped {
		return linkFinding(c, manage.Layer2, "stopped", "the operator has stopped it", "run: spangate link start "+c.Name)
	}
	below, heard := l.examineSpan(ctx, on)
	if heard == nil || below != nil && !below.Warning {
		return below
	}
	f := (&linkCase{Link: c, line: on, status: shared.Link(link), id: shared.LinkID(link), heard: heard}).examine()
	if f == nil || f.Warning && below != nil {
		return below
	}
	return f
}

// examineSpan returns no hearing if it had no need of one, or if ctx has ended.
func (l *Lines) examineSpan(ctx context.Context, on *line) (*manage.Finding, *hearing) {
	if f := on.standingFault(); f != nil {
		return f, nil
	}
	heard := l.hear(ctx, on)
	if f := on.standingFault(); f != nil || heard == nil {
		return f, nil
	}
	return heard.fault, heard
}

// line is a span and its links.
type line struct {
	*config.Span
	cfg    *config.Config
	shared *port.Port
	status *port.Span
	slot   int
	links  []int
}

func newLine(cfg *config.Config, shared *port.Port, span int) *line {
	on := &line{Span: &cfg.Spans[span], cfg: cfg, shared: shared, status: shared.Span(span), slot: shared.SpanSlot(span)}
	for i := range cfg.Links {
		if cfg.Links[i].Span == on.Name {
			on.links = append(on.links, i)
		}
	}
	return on
}

func (on *line) anyLink(is func(*config.Link, port.LinkStatus) bool) bool {
	return slices.ContainsFunc(on.links, func(i int) bool { return is(&on.cfg.Links[i], on.shared.Link(i)) })
}

// isTap is true of a span on which nothing may be sent, as it may be somebody else's line.
func (on *line) isTap() bool {
	return on.anyLink(func(c *config.Link, _ port.LinkStatus) bool { return c.Monitor })
}

// ownsAll is true if the driver has every timeslot to itself. Those of a card may be another program's.
func (on *line) ownsAll() bool {
	return on.Driver == config.DriverSim || on.Driver == config.DriverTDMoE
}

func (on *line) allTimeslots() port.Timeslots {
	return 1<<map[config.Line]int{config.LineE1: 31, config.LineT1: 24}[on.Line]<<1 - 2
}

func (on *line) freeTimeslots() port.Timeslots {
	free := on.allTimeslots()
	for _, i := range on.links {
		free &^= timeslotsOfLink(&on.cfg.Links[i])
	}
	return free
}

func timeslotsOfLink(c *config.Link) port.Timeslots {
	return (1<<max(c.Timeslots, 1) - 1) << c.Timeslot
}

func (on *line) finding(fault manage.Fault, saw, cure string) *manage.Finding {
	return &manage.Finding{Kind: "span", Name: on.Name, Passed: []manage.Layer{}, Layer: manage.LineLayer, Fault: fault, Saw: saw, Cure: cure}
}

func linkFinding(c *config.Link, layer manage.Layer, fault manage.Fault, saw, cure string) *manage.Finding {
	f := &manage.Finding{Kind: "link", Name: c.Name, Passed: []manage.Layer{}, Layer: layer, Fault: fault, Saw: saw, Cure: cure}
	if layers := []manage.Layer{manage.LineLayer, manage.FramingLayer, manage.Layer2}; fault != "stopped" && fault != "not_examined" {
		f.Passed = layers[:slices.Index(layers, layer)]
	}
	return f
}

func counted(n uint64, thing string) string {
	if n == 1 {
		return "1 " + thing
	}
	return fmt.Sprintf("%d %ss", n, thing)
}
