package scenario

import (
	"errors"
	"fmt"

	"github.com/spangate/spangate/bench/internal/report"
	"github.com/spangate/spangate/bench/internal/rig"
	"github.com/spangate/spangate/bench/internal/traffic"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/transport"
)

var scaleScenario = Scenario{
	Name: "scale", About: "cost against the number of links, and of M3UA associations, which all carry traffic",
	Settings: Settings{"links": 10000, "erlang": 0.1, "associations": 1000, "rate": 50, "seconds": 1},
	run: func(t *trial) error {
		if t.count("associations") > traffic.MaxFlows/rig.RoutedLanes {
			return fmt.Errorf("there can be %d associations", traffic.MaxFlows/rig.RoutedLanes)
		}
		return errors.Join(t.climb("links", t.costOfLinks), t.climb("associations", t.costOfAssociations))
	},
}

// cost is that of one size in one repeat: CPU in cores, for all processes and for the dataplane, and memory in MB.
type cost struct {
	all, dataplane, memory float64
	window                 *window
}

// linear is how much more each link or association may cost at one size than at a tenth of it, for cost to be in line with the work.
const linear = 1.5

// climb goes up by tens to the size of a setting. At each size, run keeps one gateway for all repeats.
func (t *trial) climb(what string, run func(size int, found func(cost)) error) error {
	cpu := t.Plot(report.Plot{Name: what, Title: "CPU against " + what, X: report.Axis{Label: what, Log: true}, Y: report.Axis{Label: "% of a core", Log: true}})
	var before float64
	for size := 1; ; size = min(10*size, t.count(what)) {
		name := what + ", " + report.Number(float64(size)) + ": "
		t.progress(name[:len(name)-2])
		each := t.Measure(name+"CPU for each", report.Unit{Name: "µs a second", Better: report.Lower})
		if err := run(size, func(c cost) {
			if each.Add(1e6 * c.all / float64(size)); before != 0 {
				each.Beside("the size before", before).Want(report.AtMost(linear).Times())
			}
			t.Measure(name+"carried", percent).Add(c.window.carried()).Want(report.AtLeast(98)).Limited(c.window.generatorLimited())
			t.Measure(name+"memory", megabytes).Add(c.memory)
			if cpu.Add("whole gateway", float64(size), 100*c.all); what == "links" {
				cpu.Add("dataplane", float64(size), 100*c.dataplane)
				cpu.Add("control and supervisor", float64(size), 100*(c.all-c.dataplane))
			}
		}); err != nil {
			return fmt.Errorf("%s%w", name, err)
		}
		if before = each.Ours.Median; size == t.count(what) {
			return nil
		}
	}
}

func (s *stand) costs(label string, found func(cost), offers ...offer) error {
	for range s.count("repeats") {
		w, err := s.measure(label, s.time("seconds"), offers...)
		if err != nil {
			return err
		}
		c := cost{all: w.share(w.allCPU()), window: w}
		if s.far != nil {
			c.all, c.dataplane = w.ofLine(dataplane, control, supervisor), w.ofLine(dataplane)
		}
		if c.memory, err = s.resident(); err != nil {
			return err
		}
		found(c)
	}
	return nil
}

// resident is the memory of the whole gateway in MB, with what its processes share counted once.
func (s *stand) resident() (float64, error) {
	first, err := s.memory("VmRSS", dataplane)
	others, failure := s.memory("RssAnon", control, supervisor)
	return first + others, errors.Join(err, failure)
}

func (t *trial) costOfLinks(links int, found func(cost)) error {
	return t.withLines(links, false, func(s *stand) error {
		return s.costs(fmt.Sprint(links, "-links"), found, s.bothWays(s.number("erlang"))...)
	})
}

// costOfAssociations sets them in a ring, in which each ASP has an AS of its own and sends to the next.
func (t *trial) costOfAssociations(count int, found func(cost)) error {
	return t.withStand(func(s *stand) error {
		asp, err := s.endpoint("m3ua", transport.SCTPInUDP)
		if err != nil {
			return err
		}
		s.config, s.relayed = s.config+network, traffic.NewLedger(count*rig.RoutedLanes, traffic.MaxBody)
		for i := range count {
			own, next := mtp3.PointCode(source+i), mtp3.PointCode(source+(i+1)%count)
			s.admit(fmt.Sprint("a", i), "m3ua", fmt.Sprintf("id = %d\n[as.a%[1]d]\nasps = [\"a%[1]d\"]\nkey = {dpc = %d}", i, own))
			asp.ID, asp.Layer = new(uint32(i)), &rig.M3UA{Label: mtp3.MSU{OPC: own, DPC: next, SI: mtp3.ISUP, NI: mtp3.National}}
			asp.Out, asp.In, asp.First = s.relayed, s.relayed, i*rig.RoutedLanes
			asp.Expects = func(flow, lane int) bool { return flow == (i+count-1)%count*rig.RoutedLanes+lane }
			s.joins = append(s.joins, asp)
		}
		return inTurn(s.launch, func() error {
			return s.costs(fmt.Sprint(count, "-associations"), found, offer{s.relayed, s.number("rate") * float64(count)})
		}, s.sound)
	})
}
