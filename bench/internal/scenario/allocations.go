package scenario

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/bench/internal/report"
	"github.com/spangate/spangate/bench/internal/rig"
	"github.com/spangate/spangate/bench/internal/traffic"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
	"github.com/spangate/spangate/lapd"
)

var allocationsScenario = Scenario{
	Name: "allocations", About: "what the running gateway allocates for a message, on the paths of M2UA, IUA, M3UA and SUA",
	Settings: Settings{"seconds": 1.5, "links": 496, "rate": 300000},
	run:      runAllocations,
}

func runAllocations(t *trial) error {
	t.Note("The control plane's count is that of its metrics, less that of as long without traffic. That difference has a noise of a few thousand, which the target allows for.")
	t.Note("The dataplane has no such count. Its collector is off, so whatever it allocates adds to its anonymous memory.")
	// The gateway inherits this. With huge pages that memory would grow in steps of 2 MiB, and also with no cause.
	if err := unix.Prctl(unix.PR_SET_THP_DISABLE, 1, 0, 0, 0); err != nil {
		return fmt.Errorf("turning off huge pages: %w", err)
	}
	defer func() { _ = unix.Prctl(unix.PR_SET_THP_DISABLE, 0, 0, 0, 0) }()
	rate := t.number("rate")
	return inTurn(func() error {
		return t.withLines(t.count("links"), false, func(s *stand) error { return s.allocations("M2UA", s.bothWays(0.8)...) })
	}, func() error {
		return t.withStand(func(s *stand) error {
			return inTurn(s.addDChannels, s.launch, func() error { return s.allocations("IUA", offer{s.relayed, 100 * float64(s.lines.Links)}) }, s.sound)
		})
	}, func() error {
		return t.withRelay(transport.SCTPInUDP, func(s *stand) error { return s.allocations("M3UA", offer{s.relayed, rate}) })
	}, func() error {
		return t.withStand(func(s *stand) error {
			return inTurn(s.addSubsystems, s.launch, func() error { return s.allocations("SUA", offer{s.relayed, rate}) }, s.sound)
		})
	})
}

// addDChannels adds pairs of E1s that face each other, so that what the ASP sends on a D channel comes back on another.
func (s *stand) addDChannels() error {
	const perPair = 62
	var names []string
	s.lines.Links = (s.count("links") + perPair - 1) / perPair * perPair
	if s.lines.Links > traffic.MaxFlows {
		return fmt.Errorf("there can be %d links", traffic.MaxFlows)
	}
	for span := range 2 * s.lines.Links / perPair {
		s.config += fmt.Sprintf("[span.e%d]\ndriver = \"sim\"\npeer = \"e%d\"\n[link.e%[1]d]\nspan = \"e%[1]d\"\ntimeslots = \"1-31\"\nprotocol = \"lapd\"\nside = %[3]q\ninterface_id = %[4]d\n",
			span, span^1, []string{"network", "user"}[span%2], span*perPair/2)
		names = append(names, fmt.Sprintf(`"e%d"`, span))
	}
	asp, err := s.endpoint("iua", transport.SCTPInUDP)
	s.admit("iua", "iua", fmt.Sprintf("[as.iua]\nasps = [\"iua\"]\nlinks = [%s]", strings.Join(names, ", ")))
	s.relayed = traffic.NewLedger(s.lines.Links, rig.LongestIUA)
	asp.Layer, asp.Out, asp.In = rig.IUA(s.lines.Interfaces(), lapd.DLCI{}), s.relayed, s.relayed
	s.joins = append(s.joins, asp)
	return err
}

// addSubsystems adds two SUA ASPs, of which the first sends to the second.
func (s *stand) addSubsystems() error {
	asp, err := s.endpoint("sua", transport.SCTPInUDP)
	s.config, s.relayed = s.config+network, traffic.NewLedger(rig.RoutedLanes, rig.LongestSCCP)
	address := func(pc mtp3.PointCode) sccp.Address {
		return sccp.Address{Routing: sccp.OnSSN, HasPointCode: true, PointCode: pc, HasSSN: true, SSN: 6}
	}
	for _, own := range []mtp3.PointCode{source, sink} {
		s.admit(fmt.Sprint("a", own), "sua", fmt.Sprintf("id = %d\n[as.a%[1]d]\nasps = [\"a%[1]d\"]\nrouting_context = %[1]d\nkey = {dpc = %[1]d, ssn = 6}", own))
		asp.ID, asp.Layer = new(uint32(own)), &rig.SUA{Key: rig.Key{Context: new(xua.RoutingContext(own))}, Calling: address(own), Called: address(sink)}
		if asp.Out, asp.In = s.relayed, nil; own == sink {
			asp.Out, asp.In = nil, s.relayed
		}
		s.joins = append(s.joins, asp)
	}
	return err
}

// heaps is the control plane's count of allocations, and the dataplane's anonymous memory in bytes.
func (s *stand) heaps() (objects, bytes float64, err error) {
	text, err := s.scrape()
	if err != nil {
		return 0, 0, err
	}
	_, rest, _ := strings.Cut(string(text), "\ngo_memstats_mallocs_total ")
	if _, err := fmt.Sscan(rest, &objects); err != nil {
		return 0, 0, fmt.Errorf("the metrics have no go_memstats_mallocs_total: %w", err)
	}
	size, err := s.memory("RssAnon", dataplane)
	return objects, size * 1e6, err
}

// growth is what the heaps gain over a time of some traffic, with one scrape.
func (s *stand) growth(protocol string, d time.Duration, offers ...offer) (objects, bytes, messages float64, err error) {
	// The alarms are looked for each second, which allocates, so every such time is as many whole seconds.
	end := time.Now().Add((d*5/4 + 100*time.Millisecond).Round(time.Second))
	hadObjects, hadBytes, err := s.heaps()
	if err != nil {
		return 0, 0, 0, err
	}
	r, err := s.during(offers, func() error {
		_, err := s.measure(protocol, d, offers...)
		return errors.Join(err, s.sleep(time.Until(end)))
	})
	objects, bytes, failure := s.heaps()
	return objects - hadObjects, bytes - hadBytes, r.arrived, errors.Join(err, failure)
}

func (s *stand) allocations(protocol string, offers ...offer) error {
	s.progress(protocol)
	if _, _, _, err := s.growth(protocol, s.time("seconds")/2, offers...); err != nil { // pools and queues reach their size
		return err
	}
	for range s.count("repeats") {
		quiet, _, _, err := s.growth(protocol, s.time("seconds"))
		if err != nil {
			return err
		}
		objects, bytes, messages, err := s.growth(protocol, s.time("seconds"), offers...)
		if err != nil {
			return err
		}
		s.Measure(protocol+": control plane", report.Unit{Name: "objects a message", Better: report.Lower}).Add((objects - quiet) / messages).Want(report.Under(0.05))
		s.Measure(protocol+": dataplane", report.Unit{Name: "bytes a message", Better: report.Lower}).Add(bytes / messages).Want(report.Under(0.5))
		s.Measure(protocol+": messages", report.Unit{Name: "in a repeat"}).Add(messages)
	}
	return nil
}
