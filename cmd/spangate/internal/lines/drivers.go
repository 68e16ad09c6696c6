package lines

import (
	"cmp"
	"errors"
	"maps"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/driver/dahdi"
	"github.com/spangate/spangate/driver/replay"
	"github.com/spangate/spangate/driver/sim"
	"github.com/spangate/spangate/driver/socket"
	"github.com/spangate/spangate/driver/tdmoe"
)

// span is one that is open.
type span struct {
	driver.Span
	device *device
	place  SpanPlace
}

// device has one span, or all those of a network interface.
type device struct {
	driver.Device
	worker   int
	ethernet *tdmoe.Device // the same, if it is an interface
	io       config.IO
	carries  int // spans, of which some may have left the worker since
}

// opening opens, with their drivers, the spans that a setting has and the workers have not.
type opening struct {
	setting
	spans      map[string]*span // the old and the new
	interfaces map[string]*device

	opened     []*device
	rearranged []*tdmoe.Change
	swaps      map[int][]func() // of those, by worker
	carried    map[*device]int
}

func newOpening(to setting, spans map[string]*span, interfaces map[string]*device) *opening {
	o := &opening{setting: to, spans: map[string]*span{}, interfaces: map[string]*device{}, swaps: map[int][]func(){}, carried: map[*device]int{}}
	maps.Copy(o.spans, spans)
	maps.Copy(o.interfaces, interfaces)
	return o
}

func (o *opening) open() error {
	members := map[string][]int{}
	for i, s := range o.config.Spans {
		if s.Driver == config.DriverTDMoE {
			members[s.TDMoE.Interface] = append(members[s.TDMoE.Interface], i)
		}
	}
	for i, s := range o.config.Spans {
		if s.Driver == config.DriverTDMoE {
			if all := members[s.TDMoE.Interface]; all[0] == i {
				if err := o.openInterface(all); err != nil {
					return err
				}
			}
		} else if o.spans[s.Name] == nil {
			d, err := o.openAlone(i)
			if err != nil {
				return about("span", s.Name, err)
			}
			o.opened = append(o.opened, &device{Device: d, worker: o.plan.Spans[i].Worker})
			o.spans[s.Name] = &span{d, o.opened[len(o.opened)-1], o.plan.Spans[i]}
		}
	}
	return nil
}

// alone is a device that is its own only span.
type alone interface {
	driver.Device
	driver.Span
}

func (o *opening) openAlone(i int) (alone, error) {
	switch s := o.config.Spans[i]; s.Driver {
	case config.DriverSocket:
		return socket.Listen(o.config.Resolve(s.Path))
	case config.DriverSim:
		return o.openSim(s, sim.Config{Line: lineOf(s), Seed: uint64(i)})
	case config.DriverDAHDI:
		return dahdi.Open(describeCard(s))
	default:
		return replay.Open(replay.Config{Path: o.config.Resolve(s.Path), Raw: s.Format == config.FormatRaw, Line: lineOf(s),
			Stream: s.Replay.Stream, Delay: s.Replay.Delay, Repeat: s.Replay.Repeat})
	}
}

func (o *opening) openSim(s config.Span, cfg sim.Config) (*sim.End, error) {
	switch peer := o.spans[s.Sim.Peer]; {
	case s.Path != "":
		return sim.Open(cfg, o.config.Resolve(s.Path), sim.Near)
	case s.Sim.Peer == s.Name:
		return sim.Loopback(cfg), nil
	case peer != nil:
		return peer.Span.(*sim.End).Opposite(cfg), nil
	}
	near, _ := sim.New(cfg) // the cable's other end stays unplugged until a peer comes
	return near, nil
}

func describeCard(span config.Span) dahdi.Config {
	modes := map[config.HDLC]dahdi.HDLC{config.HDLCAuto: dahdi.Auto, config.HDLCMTP2: dahdi.MTP2,
		config.HDLCHard: dahdi.HardHDLC, config.HDLCFCS: dahdi.HDLCFCS, config.HDLCClear: dahdi.Clear}
	s := span.DAHDI
	cfg := dahdi.Config{Number: s.Number, Line: lineOf(span), HDLC: modes[s.HDLC], Buffer: s.Buffer}
	if s.Framing != "" {
		cfg.Port = &dahdi.Port{NoCRC: s.Framing == config.FramingNoCRC4 || s.Framing == config.FramingD4, AMI: s.Coding == config.CodingAMI,
			Internal: s.Clock == config.ClockInternal, Priority: s.ClockPriority, BuildOut: *s.LBO}
	}
	return cfg
}

// openInterface opens a network interface for its spans, or rearranges one that is open.
func (o *opening) openInterface(members []int) error {
	first := o.config.Spans[members[0]]
	configs, kept, fresh := make([]tdmoe.SpanConfig, len(members)), make([]driver.Span, len(members)), ""
	for n, i := range members {
		s := o.config.Spans[i]
		if configs[n] = describeTDMoE(s); o.spans[s.Name] != nil {
			kept[n] = o.spans[s.Name].Span
		} else if fresh == "" {
			fresh = s.Name
		}
	}
	var spanAt func(int) driver.Span
	d := o.interfaces[first.TDMoE.Interface]
	switch {
	case d == nil:
		ways := map[config.IO]tdmoe.IO{config.IOAuto: tdmoe.Auto, config.IOXDP: tdmoe.XDP, config.IOPacket: tdmoe.Packet}
		ethernet, err := tdmoe.Open(tdmoe.Config{Interface: first.TDMoE.Interface, IO: ways[first.TDMoE.IO], Spans: configs})
		if err != nil {
			return about("span", first.Name, err)
		}
		d = &device{Device: ethernet, worker: o.plan.Spans[members[0]].Worker, ethernet: ethernet, io: first.TDMoE.IO}
		o.interfaces[first.TDMoE.Interface], o.opened, spanAt = d, append(o.opened, d), ethernet.Span
	case fresh == "" && d.carries == len(members):
		return nil
	default:
		c, err := d.ethernet.Prepare(configs, kept)
		if err != nil {
			return about("span", cmp.Or(fresh, first.Name), err)
		}
		o.rearranged, o.swaps[d.worker], spanAt = append(o.rearranged, c), append(o.swaps[d.worker], c.Swap), c.Span
	}
	o.carried[d] = len(members)
	for n, i := range members {
		o.spans[o.config.Spans[i].Name] = &span{spanAt(n), d, o.plan.Spans[i]}
	}
	return nil
}

func describeTDMoE(s config.Span) tdmoe.SpanConfig {
	t := s.TDMoE
	return tdmoe.SpanConfig{Line: lineOf(s), Peer: t.Peer, Subaddress: t.Subaddress,
		Multi: s.Format == config.FormatEthMF, VLAN: t.VLAN, Priority: uint8(t.VLANPriority),
		FollowClock: t.Clock == config.ClockLine, Jitter: t.Jitter, RedAfter: t.RedAfter}
}

func lineOf(s config.Span) driver.Line {
	if s.Line == config.LineT1 {
		return driver.T1
	}
	return driver.E1
}

// adjust sets, on every span, what can change while it runs. A replay sends nothing, and so has nothing to loop.
func (o *opening) adjust() error {
	for _, s := range o.config.Spans {
		open := o.spans[s.Name].Span
		if looper, ok := open.(driver.Looper); ok {
			if err := looper.Loop(s.Loopback); err != nil {
				return about("span", s.Name, err)
			}
		}
		if end, ok := open.(*sim.End); ok {
			end.SetErrorRate(s.Sim.BitErrorRate)
		}
	}
	return nil
}

// start is past the last refusal. It turns to the new line cards, which are configured for the links that have been opened on them.
func (o *opening) start() {
	for _, d := range o.opened {
		if card, ok := d.Device.(*dahdi.Device); ok {
			card.Start()
		}
	}
	for d, spans := range o.carried {
		d.carries = spans
	}
}

func (o *opening) finish() (err error) {
	for _, c := range o.rearranged {
		err = errors.Join(err, c.Finish())
	}
	return err
}

func (o *opening) abandon() error {
	err := o.finish()
	for _, d := range o.opened {
		err = errors.Join(err, d.Close())
	}
	return err
}
