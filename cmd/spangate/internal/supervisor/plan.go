package supervisor

import (
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/dataplane/port"
)

// plan says where the workers run, and which of them has each span.
type plan struct {
	CPUs  []int // by worker
	Spans []int // the worker of each span
}

// makePlan gives each device to the worker with the fewest links so far. The
// spans of one network interface are one device, since they share its queues.
func makePlan(cfg *config.Config) (plan, error) {
	cpus, err := workerCPUs(cfg.Dataplane.CPUs)
	if err != nil {
		return plan{}, err
	}
	p := plan{CPUs: cpus}
	links := map[string]int{}
	for _, l := range cfg.Links {
		links[l.Span]++
	}
	load, byInterface := make([]int, len(cpus)), map[string]int{}
	for _, s := range cfg.Spans {
		worker, placed := byInterface[s.TDMoE.Interface]
		if !placed {
			worker = slices.Index(load, slices.Min(load))
		}
		if s.Driver == config.DriverTDMoE {
			byInterface[s.TDMoE.Interface] = worker
		}
		load[worker] += links[s.Name]
		p.Spans = append(p.Spans, worker)
	}
	return p, nil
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

func (p plan) layout(cfg *config.Config) port.Layout {
	layout := port.Layout{Workers: len(p.CPUs), Spans: len(cfg.Spans)}
	workers := map[string]int{}
	for i, s := range cfg.Spans {
		workers[s.Name] = p.Spans[i]
	}
	for _, l := range cfg.Links {
		layout.Links = append(layout.Links, port.LinkLayout{Worker: workers[l.Span], Timeslots: l.Timeslots, LongDelay: l.MTP2.PCR,
			Burst: min(burstMemory/len(cfg.Links), longestBurst)})
	}
	return layout
}
