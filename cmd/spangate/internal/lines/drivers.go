package lines

import (
	"errors"
	"fmt"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/driver/dahdi"
	"github.com/spangate/spangate/driver/replay"
	"github.com/spangate/spangate/driver/sim"
	"github.com/spangate/spangate/driver/socket"
	"github.com/spangate/spangate/driver/tdmoe"
)

// lines is the configuration's spans, opened with their drivers.
type opened struct {
	config  *config.Config
	spans   []driver.Span // in the order of the configuration
	devices []device
	cards   []*dahdi.Device
	farEnds map[string]*sim.End // made along with their peers, by span name
}

type device struct {
	driver.Device
	spans []int
}

// openLines returns what it has opened even on error, for the caller to close.
func openLines(cfg *config.Config) (*opened, error) {
	l := &opened{config: cfg, spans: make([]driver.Span, len(cfg.Spans)), farEnds: map[string]*sim.End{}}
	defer func() { l.config = nil }()
	for i, s := range cfg.Spans {
		var err error
		switch {
		case l.spans[i] != nil: // it shares its interface with an earlier one
		case s.Driver == config.DriverSocket:
			err = l.openSocket(i)
		case s.Driver == config.DriverSim:
			err = l.openSim(i)
		case s.Driver == config.DriverDAHDI:
			err = l.openDAHDI(i)
		case s.Driver == config.DriverReplay:
			err = l.openReplay(i)
		default:
			err = l.openTDMoE(s.TDMoE)
		}
		if err != nil {
			return l, fmt.Errorf("span %s: %w", s.Name, err)
		}
	}
	return l, nil
}

func (l *opened) openSocket(i int) error {
	d, err := socket.Listen(l.config.Resolve(l.config.Spans[i].Path))
	if err == nil {
		l.spans[i], l.devices = d, append(l.devices, device{d, []int{i}})
	}
	return err
}

func (l *opened) openSim(i int) (err error) {
	s := l.config.Spans[i]
	cfg := sim.Config{Line: lineOf(s), Seed: uint64(i)}
	end := l.farEnds[s.Name]
	switch {
	case end != nil:
	case s.Path != "":
		if end, err = sim.Open(cfg, l.config.Resolve(s.Path), sim.Near); err != nil {
			return err
		}
	case s.Sim.Peer == s.Name:
		end = sim.Loopback(cfg)
	default: // with no peer, the cable's other end stays unplugged
		end, l.farEnds[s.Sim.Peer] = sim.New(cfg)
	}
	end.SetErrorRate(s.Sim.BitErrorRate)
	l.spans[i], l.devices = end, append(l.devices, device{end, []int{i}})
	return nil
}

func (l *opened) openDAHDI(i int) error {
	modes := map[config.HDLC]dahdi.HDLC{config.HDLCAuto: dahdi.Auto, config.HDLCMTP2: dahdi.MTP2,
		config.HDLCHard: dahdi.HardHDLC, config.HDLCFCS: dahdi.HDLCFCS, config.HDLCClear: dahdi.Clear}
	s := l.config.Spans[i].DAHDI
	cfg := dahdi.Config{Number: s.Number, Line: lineOf(l.config.Spans[i]), HDLC: modes[s.HDLC], Buffer: s.Buffer}
	if s.Framing != "" {
		cfg.Port = &dahdi.Port{NoCRC: s.Framing == config.FramingNoCRC4 || s.Framing == config.FramingD4, AMI: s.Coding == config.CodingAMI,
			Internal: s.Clock == config.ClockInternal, Priority: s.ClockPriority, BuildOut: *s.LBO}
	}
	d, err := dahdi.Open(cfg)
	if err == nil {
		l.spans[i], l.devices, l.cards = d, append(l.devices, device{d, []int{i}}), append(l.cards, d)
	}
	return err
}

// start turns to the line cards, which are configured for the links that have been opened on them.
func (l *opened) start() {
	for _, card := range l.cards {
		card.Start()
	}
}

func (l *opened) openReplay(i int) error {
	s := l.config.Spans[i]
	d, err := replay.Open(replay.Config{Path: l.config.Resolve(s.Path), Raw: s.Format == config.FormatRaw, Line: lineOf(s),
		Stream: s.Replay.Stream, Delay: s.Replay.Delay, Repeat: s.Replay.Repeat})
	if err == nil {
		l.spans[i], l.devices = d, append(l.devices, device{d, []int{i}})
	}
	return err
}

// openTDMoE opens every span of one interface.
func (l *opened) openTDMoE(first config.TDMoE) error {
	ways := map[config.IO]tdmoe.IO{config.IOAuto: tdmoe.Auto, config.IOXDP: tdmoe.XDP, config.IOPacket: tdmoe.Packet}
	cfg := tdmoe.Config{Interface: first.Interface, IO: ways[first.IO]}
	var spans []int
	for i, s := range l.config.Spans {
		if t := s.TDMoE; s.Driver == config.DriverTDMoE && t.Interface == first.Interface {
			spans = append(spans, i)
			cfg.Spans = append(cfg.Spans, tdmoe.SpanConfig{Line: lineOf(s), Peer: t.Peer, Subaddress: t.Subaddress,
				Multi: s.Format == config.FormatEthMF, VLAN: t.VLAN, Priority: uint8(t.VLANPriority),
				FollowClock: t.Clock == config.ClockLine, Jitter: t.Jitter, RedAfter: t.RedAfter})
		}
	}
	d, err := tdmoe.Open(cfg)
	if err != nil {
		return err
	}
	for n, i := range spans {
		l.spans[i] = d.Span(n)
	}
	l.devices = append(l.devices, device{d, spans})
	return nil
}

func lineOf(s config.Span) driver.Line {
	if s.Line == config.LineT1 {
		return driver.T1
	}
	return driver.E1
}

func (l *opened) close() error {
	var errs []error
	for _, d := range l.devices {
		errs = append(errs, d.Close())
	}
	return errors.Join(errs...)
}
