package lines

import (
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/dataplane/port"
)

// Plan says where the workers run, and where each span and link lives. It is
// plain data, which the supervisor makes and gives to both its children.
type Plan struct {
	Workers []int       // the CPU of each
	Spans   []SpanPlace // in the order of the configuration, as the links are
	Links   []port.LinkLayout
	LastID  uint64

	// What the plan before had, and this has not. It stays untouched for one change
	// more, as that plan is still in use if this one could not be applied.
	RetiredSpans []int
	RetiredLinks []port.LinkLayout
}

// SpanPlace is a span's worker, and its slot in the shared memory.
type SpanPlace struct{ Worker, Slot int }

// NewPlan is the plan with which a gateway starts.
func NewPlan(cfg *config.Config) (Plan, error) {
	cpus, err := workerCPUs(cfg.Dataplane.CPUs)
	if err != nil {
		return Plan{}, err
	}
	return Plan{Workers: cpus}.Next(new(config.Config), cfg, nil)
}

// CPUs has the CPU of each worker.
func (p Plan) CPUs() []int { return p.Workers }

// Layout is that of the shared memory.
func (p Plan) Layout() port.Layout {
	layout := port.Layout{Workers: len(p.Workers), Spans: len(p.Spans), Links: p.Links}
	for _, s := range p.Spans {
		layout.SpanSlots = append(layout.SpanSlots, s.Slot)
	}
	return layout
}

// Prepare grows the shared memory and clears what previous did not have. It is for the supervisor.
func (p Plan) Prepare(shared *port.Port, previous Plan) (*port.Port, error) {
	before, err := shared.With(previous.Layout())
	if err != nil {
		return nil, err
	}
	return before.Prepare(p.Layout())
}

// Next is the plan for next, where p is that of old. A link keeps its place and its
// LinkID unless it is [Disturbed] or in renew. The workers stay as they are.
func (p Plan) Next(old, next *config.Config, renew []string) (Plan, error) {
	if err := p.fits(old); err != nil {
		return Plan{}, err
	}
	n := Plan{Workers: p.Workers, LastID: p.LastID}
	if err := n.placeSpans(p, old, next); err != nil {
		return Plan{}, err
	}
	if err := n.placeLinks(p, old, next, slices.Concat(renew, Disturbed(old, next))); err != nil {
		return Plan{}, err
	}
	return n, nil
}

func (p Plan) fits(cfg *config.Config) error {
	if len(p.Workers) == 0 || len(p.Spans) != len(cfg.Spans) || len(p.Links) != len(cfg.Links) {
		return fmt.Errorf("the plan has %d workers, %d spans and %d links, and its configuration %d spans and %d links",
			len(p.Workers), len(p.Spans), len(p.Links), len(cfg.Spans), len(cfg.Links))
	}
	return nil
}

// placeSpans gives each new device to the worker with the fewest links so far. The spans of one
// network interface are one device, since they share its queues. A span's counters go with its name.
func (p *Plan) placeSpans(before Plan, old, next *config.Config) error {
	was, kept := positions(old.Spans, spanName), keptSpans(old, next)
	links := map[string]int{}
	for _, l := range next.Links {
		links[l.Span]++
	}
	load, byInterface := make([]int, len(p.Workers)), map[string]int{}
	slots := newSlots(port.SpanSlots)
	for _, slot := range before.RetiredSpans {
		slots.used[slot] = true
	}
	stay := positions(next.Spans, spanName)
	for i, s := range old.Spans {
		at := before.Spans[i]
		slots.used[at.Slot] = true
		if _, stays := stay[s.Name]; !stays {
			p.RetiredSpans = append(p.RetiredSpans, at.Slot)
		}
		if s.Driver == config.DriverTDMoE {
			byInterface[s.TDMoE.Interface] = at.Worker
		}
		if kept[s.Name] {
			load[at.Worker] += links[s.Name]
		}
	}
	for _, s := range next.Spans {
		var at SpanPlace
		i, ok := was[s.Name]
		if ok {
			at = before.Spans[i]
		} else if at.Slot, ok = slots.take(); !ok {
			return fmt.Errorf("span %s: the shared memory has no slot left for it; make the change in smaller steps", s.Name)
		}
		if !kept[s.Name] {
			if at.Worker, ok = byInterface[s.TDMoE.Interface]; !ok {
				at.Worker = slices.Index(load, slices.Min(load))
			}
			if s.Driver == config.DriverTDMoE {
				byInterface[s.TDMoE.Interface] = at.Worker
			}
			load[at.Worker] += links[s.Name]
		}
		p.Spans = append(p.Spans, at)
	}
	return nil
}

func (p *Plan) placeLinks(before Plan, old, next *config.Config, afresh []string) error {
	was, spans := positions(old.Links, linkName), positions(next.Spans, spanName)
	for _, name := range afresh {
		if i, ok := was[name]; ok {
			p.RetiredLinks = append(p.RetiredLinks, before.Links[i])
			delete(was, name)
		}
	}
	free := newSpace(slices.Concat(before.Links, before.RetiredLinks))
	p.Links = make([]port.LinkLayout, len(next.Links))
	for n := range next.Links {
		l := &next.Links[n]
		if i, ok := was[l.Name]; ok {
			p.Links[n] = before.Links[i]
			continue
		}
		p.LastID++
		p.Links[n] = port.LinkLayout{Worker: p.Spans[spans[l.Span]].Worker, Timeslots: l.Timeslots, LongDelay: l.MTP2.PCR,
			Burst: min(burstMemory/len(next.Links), longestBurst), Place: port.Place{ID: p.LastID}}
		if !free.place(&p.Links[n]) {
			return fmt.Errorf("link %s: the shared memory has no room left for it; make the change in smaller steps", l.Name)
		}
	}
	return nil
}

// workerCPUs defaults to the last CPU allowed, as the first tends to take the interrupts.
func workerCPUs(wanted []int) ([]int, error) {
	if len(wanted) > 0 {
		return wanted, nil // they may be isolated, and so outside our own set
	}
	var set unix.CPUSet
	if err := unix.SchedGetaffinity(0, &set); err != nil {
		return nil, fmt.Errorf("finding the CPUs: %w", err)
	}
	last := 0
	for cpu, left := 0, set.Count(); left > 0; cpu++ {
		if set.IsSet(cpu) {
			last, left = cpu, left-1
		}
	}
	return []int{last}, nil
}

// What a slow line has no room for holds up its ASP's whole association, and so the other
// links. The links therefore share some memory for bursts, beyond the second that each always holds.
const (
	burstMemory  = 16 << 20
	longestBurst = 256 << 10
)
