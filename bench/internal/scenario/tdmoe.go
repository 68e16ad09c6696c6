package scenario

import (
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/spangate/spangate/bench/internal/report"
	"github.com/spangate/spangate/bench/internal/rig"
	"github.com/spangate/spangate/bpf"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
)

// On a veth pair the kernel receives in the sender's time. So the gateway has both ends, and pays for both.
var tdmoeScenario = Scenario{
	Name: "tdmoe", About: "E1s over a veth pair, each with one busy SS7 link: AF_XDP beside AF_PACKET, and beside a bare AF_XDP loop",
	Settings: Settings{"spans": 63, "seconds": 3},
	run:      runTDMoE,
}

var cable = [2]string{"tdm0", "tdm1"}

func cableEnds() (ends [2]*net.Interface, err error) {
	for i, name := range cable {
		if ends[i], err = net.InterfaceByName(name); err != nil {
			break
		}
	}
	return ends, err
}

type bareLoop struct {
	Spans  int
	Length time.Duration
}

var bareLoopCommand = helper("xdp", func(l bareLoop) error {
	ends, err := cableEnds()
	if err != nil {
		return err
	}
	each, err := rig.BareXDP(ends, l.Spans, l.Length)
	fmt.Println(each)
	return err
})

func runTDMoE(t *trial) (err error) {
	if err := t.needNamespace(); err != nil {
		return err
	}
	pair := netlink.NewVeth(netlink.NewLinkAttrs())
	pair.Name, pair.PeerName = cable[0], cable[1]
	if err := netlink.LinkAdd(pair); err != nil {
		return skip("it needs a veth pair: " + err.Error())
	}
	defer func() { err = errors.Join(err, netlink.LinkDel(pair)) }()
	ends, err := cableEnds()
	if err != nil {
		return err
	}
	for _, end := range ends {
		if err := netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: end.Index}}); err != nil {
			return err
		}
	}
	port, err := bpf.Open(ends[0], []bpf.Peer{{MAC: [6]byte(ends[1].HardwareAddr)}})
	if err != nil {
		return skip(err.Error())
	}
	t.Note("AF_XDP is in " + port.String() + ". A frame is one sent and one received.")
	if err := port.Close(); err != nil {
		return err
	}
	return t.repeat(func() error { return t.compareTDMoE(ends) })
}

func (t *trial) compareTDMoE(ends [2]*net.Interface) error {
	var xdp, packet float64
	through := func(io string, each *float64) func() error {
		return func() error {
			return t.withStand(func(s *stand) (err error) { *each, err = measureTDMoE(s, ends, io); return err })
		}
	}
	if err := inTurn(through("af_xdp", &xdp), through("af_packet", &packet)); err != nil {
		return err
	}
	said, err := bareLoopCommand(bareLoop{t.count("spans"), t.time("seconds")}).CombinedOutput()
	bare, unread := time.ParseDuration(strings.TrimSpace(string(said)))
	if err != nil || unread != nil {
		return fmt.Errorf("the bare loop: %w: %s", errors.Join(err, unread), said)
	}
	t.Measure("dataplane CPU for a frame, through AF_XDP", micros).Add(xdp).Beside("AF_PACKET", packet).Want(report.Under(1).Times())
	t.Measure("the same, with HDLC and MTP2, against the limit", micros).Add(xdp).Beside("bare loop", inMicros(bare)).Want(report.AtMost(1.5).Times())
	return nil
}

// measureTDMoE returns the microseconds for a frame. What the ASP sends on one link of a pair comes back on the other.
func measureTDMoE(s *stand, ends [2]*net.Interface, io string) (each float64, err error) {
	asp, err := s.endpoint("m2ua", transport.SCTPInUDP)
	if err != nil {
		return 0, err
	}
	s.admit("m2ua", "m2ua", "")
	var ids []xua.InterfaceID
	var names []string
	for i := range 2 * s.count("spans") {
		s.config += fmt.Sprintf("[span.e%d]\ndriver = \"tdmoe\"\ninterface = %q\npeer = \"%v\"\nsubaddress = %d\nio = %q\n"+
			"[link.e%[1]d]\nspan = \"e%[1]d\"\ntimeslot = 16\nprotocol = \"mtp2\"\ninterface_id = %[1]d\n", i, ends[i%2].Name, ends[1-i%2].HardwareAddr, i/2, io)
		ids, names = append(ids, xua.InterfaceID(i)), append(names, fmt.Sprintf(`"e%d"`, i))
	}
	s.config += fmt.Sprintf("[dataplane]\ncpus = [%d]\n[as.m2ua]\nasps = [\"m2ua\"]\nlinks = [%s]\n", rig.LastCPU(), strings.Join(names, ", "))
	ledger := rig.Lines{Links: len(ids)}.Ledger()
	asp.Layer, asp.Out, asp.In = rig.M2UA(ids, rig.LineLabel, true), ledger, ledger
	asp.Expects = func(flow, lane int) bool { return flow == lane^1 }
	s.joins = append(s.joins, asp)
	if err := s.launch(); err != nil {
		return 0, err
	}
	stop, err := s.profile(io)
	if err != nil {
		return 0, err
	}
	defer stop()
	load := offer{ledger, 0.4}
	s.begin(load)
	var before, after manage.Status
	var r reading
	err = inTurn(func() error { return s.sleep(s.time("seconds") / 4) }, func() (err error) {
		r, err = s.during(nil, func() (err error) {
			return inTurn(func() error { before, err = s.gateway.Status(s.ctx); return err },
				func() error { return s.sleep(s.time("seconds")) },
				func() error { after, err = s.gateway.Status(s.ctx); return err })
		})
		return err
	}, func() error { return s.finish(load) }, s.sound)
	if err != nil {
		return 0, err
	}
	var frames uint64
	for i, span := range after.Spans {
		if frames += span.RxFrames - before.Spans[i].RxFrames; span.LostFrames != before.Spans[i].LostFrames {
			return 0, fmt.Errorf("span %s lost frames through %s", span.Name, io)
		}
	}
	return inMicros(r.cpu[dataplane]) / float64(frames), nil
}
