package scenario

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"time"

	"github.com/spangate/spangate/bench/internal/rig"
	"github.com/spangate/spangate/bench/internal/traffic"
	"github.com/spangate/spangate/control/transport"
)

// patience bounds a wait for links or ASPs to come up.
const patience = 90 * time.Second

// silence is how long nothing must arrive before what is missing counts as lost. Tests shorten it.
var silence = 10 * time.Second

// stand is something to measure, with the generator around it.
type stand struct {
	*trial
	*rig.Generator
	dir     string
	gateway *rig.Gateway // nil if a peer stands in its place
	process *rig.Process
	pids    []int // whose CPU time counts; for a gateway, by plane
	config  string
	joins   []rig.ASPConfig
	asps    []*rig.ASP

	lines    rig.Lines
	far      *rig.FarEnds
	up, down *traffic.Ledger // line to ASP, and back
	relayed  *traffic.Ledger // ASP to ASP
}

// The planes, as places in pids.
const (
	dataplane = iota
	control
	supervisor
)

var planeNames = []string{dataplane: "dataplane", control: "control", supervisor: "supervisor"}

// withStand gives use an empty stand, and clears it away afterwards.
func (t *trial) withStand(use func(*stand) error) (err error) {
	s := &stand{trial: t}
	if s.dir, err = os.MkdirTemp(t.dir, ""); err != nil {
		return err
	}
	if s.Generator, err = rig.NewGenerator(true); err != nil {
		return err
	}
	if err = use(s); err != nil && s.process != nil && s.process.Said() != "" {
		err = fmt.Errorf("%w\nIts last words:\n%s", err, s.process.Said())
	}
	if err = errors.Join(err, s.Close()); s.process != nil {
		s.process.Stop()
	}
	return errors.Join(err, os.RemoveAll(s.dir))
}

// endpoint adds one that is named after its protocol, and returns how an ASP reaches it.
func (s *stand) endpoint(protocol string, over transport.Protocol) (rig.ASPConfig, error) {
	port, err := rig.FreePort()
	s.config += fmt.Sprintf("[endpoint.%s]\nprotocol = %[1]q\ntransport = %q\naddresses = [\"%v\"]\nport = %d\n", protocol, over, rig.Loopback, port)
	if over == transport.SCTPInUDP {
		s.config += fmt.Sprintf("udp_port = %d\n", port)
	}
	return reach(over, port), err
}

func reach(over transport.Protocol, port uint16) rig.ASPConfig {
	return rig.ASPConfig{Local: transport.Options{Protocol: over}, Grain: time.Millisecond,
		Gateway: transport.Peer{Addresses: []netip.Addr{rig.Loopback}, Port: port, UDPPort: port}}
}

func (s *stand) admit(name, endpoint, more string) {
	s.config += fmt.Sprintf("[asp.%s]\nendpoint = %q\naddresses = [\"%v\"]\n%s\n", name, endpoint, rig.Loopback, more)
}

// addLines adds SS7 links, their far ends, and one M2UA ASP for them all.
func (s *stand) addLines(links int, highSpeed bool) error {
	return s.add(rig.Lines{Links: links, HighSpeed: highSpeed})
}

// add is addLines for any lines. What looped ones send is that which they receive.
func (s *stand) add(lines rig.Lines) error {
	if lines.Links > traffic.MaxFlows {
		return fmt.Errorf("there can be %d links", traffic.MaxFlows)
	}
	lines.Dir = s.dir
	if s.lines, s.up, s.down = lines, lines.Ledger(), lines.Ledger(); lines.Looped {
		s.up = s.down
	}
	asp, err := s.endpoint("m2ua", transport.SCTPInUDP)
	s.admit("m2ua", "m2ua", "")
	s.config += s.lines.Config()
	asp.Layer, asp.Out, asp.In = rig.M2UA(s.lines.Interfaces(), rig.LineLabel, true), s.down, s.up
	asp.Expects = func(flow, lane int) bool { return flow == lane }
	s.joins = append(s.joins, asp)
	return err
}

// launch starts the gateway with all that was added, and returns when everything is in service.
func (s *stand) launch() (err error) {
	if s.gateway, err = rig.Launch(s.ctx, s.setup.Gateway, s.dir, s.config); err != nil {
		return err
	}
	p := s.gateway.Processes
	s.process, s.pids = s.gateway.Process, []int{dataplane: p.Dataplane, control: p.Control, supervisor: p.Supervisor}
	return s.join()
}

// launchPeer starts another program in the gateway's place.
func (s *stand) launchPeer(cmd *exec.Cmd) (err error) {
	if s.process, err = rig.Start(cmd, s.dir); err == nil {
		s.pids = []int{s.process.PID()}
	}
	return err
}

func (s *stand) join() (err error) {
	if s.up != nil && !s.lines.Looped {
		if s.far, err = s.FarEnds(s.lines, s.up, s.down); err != nil {
			return err
		}
	}
	for _, cfg := range s.joins {
		a, err := s.ASP(cfg)
		if err != nil {
			return err
		}
		s.asps = append(s.asps, a)
	}
	return s.Until(s.ctx, patience, "every link and ASP is in service", func() bool {
		return (s.far == nil || s.far.Ready()) && !slices.ContainsFunc(s.asps, func(a *rig.ASP) bool { return !a.Ready() })
	})
}

// withLines runs the gateway with SS7 links, and checks afterwards that none of them failed.
func (t *trial) withLines(links int, highSpeed bool, use func(*stand) error) error {
	return t.withAnyLines(rig.Lines{Links: links, HighSpeed: highSpeed}, use)
}

func (t *trial) withAnyLines(lines rig.Lines, use func(*stand) error) error {
	return t.withStand(func(s *stand) error {
		return inTurn(func() error { return s.add(lines) }, s.launch, func() error { return use(s) }, s.sound)
	})
}

// inTurn takes steps until one fails.
func inTurn(steps ...func() error) error {
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

type bareRelay struct {
	Lines rig.Lines
	Port  uint16
}

var bareRelayCommand = helper("relay", func(r bareRelay) error { return rig.BareRelay(r.Lines, r.Port) })

// withBareRelay is withLines with a [rig.BareRelay] for a gateway.
func (t *trial) withBareRelay(links int, highSpeed bool, use func(*stand) error) error {
	return t.withStand(func(s *stand) error {
		s.lines = rig.Lines{Dir: s.dir, Links: links, HighSpeed: highSpeed}
		s.up = s.lines.Ledger()
		sink, err := s.Sink(s.lines, s.up)
		if err != nil {
			return err
		}
		return inTurn(func() error { return s.launchPeer(bareRelayCommand(bareRelay{s.lines, sink.Port})) }, s.join,
			func() error { return s.Until(s.ctx, patience, "the relay sends", func() bool { return sink.Heard }) },
			func() error { return use(s) })
	})
}

// sound returns an error if the gateway says that a link or a process failed, or that it discarded a message.
func (s *stand) sound() error {
	status, err := s.gateway.Status(s.ctx)
	if err != nil {
		return err
	}
	if fault := status.Processes.LastFault; fault != "" {
		return errors.New("a process of the gateway failed: " + fault)
	}
	for _, l := range status.Links {
		if l.Failures != 0 || l.Discards.Total() != 0 {
			return fmt.Errorf("link %s failed %d times (%v), and discarded %+v", l.Name, l.Failures, l.FailureCauses, l.Discards)
		}
	}
	return nil
}
