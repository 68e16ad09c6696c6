// Package stp is the gateway as a signalling point: it joins each network's MTP3 and SCCP to its links, to the
// gateways that it is an ASP of, and to its own application servers, of M3UA (RFC 4666) and SUA (RFC 3868).
//
// A message for an AS is copied into that AS's queue, and stays there until a transport
// confirms it. If it came from a line, its slot in the shared ring is held until then too.
package stp

import (
	"time"

	"github.com/rs/zerolog"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/gtt"
	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/internal/level4"
	"github.com/spangate/spangate/control/internal/m2pa"
	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/sua"
	"github.com/spangate/spangate/dataplane/port"
)

// Point holds the routing state of every network. The goroutine that runs the hub owns it.
type Point struct {
	*peers.Host
	M2PA *m2pa.Service

	log      zerolog.Logger
	clock    func() time.Duration
	networks []*network
	gateways []*gateway
	lines    []*line // in the order of the port; nil for a link that is in no link set
	servers  map[*sgp.AS]*server
	members  map[*sgp.ASP]*member
	numbered map[level4.Member]*member
	shared   *port.Port
	hold     time.Duration
	contexts map[m3ua.RoutingContext]int // how many ASes have each
	assigned m3ua.RoutingContext         // the last that a registration was given

	// source is the line whose message is being routed, if any.
	source *line

	// What has work to do at the next Turn.
	readyLines   agenda[*line]
	readyServers agenda[*server]
	readyViews   agenda[*view]
	changed      agenda[*server] // their availability is yet to be told to MTP3
	departed     agenda[*member] // down, and yet to leave the ASes that they registered in
	deadline     time.Duration

	// The messages being dealt with, which would otherwise escape to the heap.
	in            m3ua.Message
	suaIn, suaOut sua.Message
	out           []byte // the message being built
}

// agenda is a list on which each item stands once.
type agenda[T interface{ listed(list) *bool }] struct {
	which        list
	items, spare []T
}

// list tells apart the agendas of one kind of item.
type list uint8

const (
	toServe list = iota
	toAnnounce
)

func (a *agenda[T]) add(item T) {
	if on := item.listed(a.which); !*on {
		*on, a.items = true, append(a.items, item)
	}
}

// each empties the list. What do adds to it is left for the next call.
func (a *agenda[T]) each(now time.Duration, do func(T, time.Duration)) {
	batch := a.items
	a.items = a.spare[:0]
	for _, item := range batch {
		*item.listed(a.which) = false
		do(item, now)
	}
	a.spare = batch
}

// New returns the signalling point of a configuration. shared has its links, in the same order. titles is by network.
// It touches neither the clock nor the rings, so it can run beside another point. [Point.Start] must follow.
func New(cfg *config.Config, titles map[string]*gtt.Table, shared *port.Port, clock func() time.Duration, log zerolog.Logger) *Point {
	p := &Point{log: log, clock: clock, deadline: level3.Never, lines: make([]*line, len(cfg.Links)), M2PA: m2pa.NewService(cfg.PeerLinks, clock, log),
		servers: map[*sgp.AS]*server{}, members: map[*sgp.ASP]*member{}, contexts: map[m3ua.RoutingContext]int{},
		numbered: map[level4.Member]*member{}, shared: shared, hold: cfg.Dataplane.Hold}
	p.changed.which = toAnnounce
	p.Host = peers.New(cfg, (*owner)(p), clock, log)
	for _, c := range cfg.Networks {
		p.networks = append(p.networks, newNetwork(p, c, titles[c.Name]))
	}
	for _, c := range cfg.ASPs {
		if asp := p.ASP(c.Name); asp != nil {
			m := &member{ASP: asp, point: p, number: level4.Member(len(p.numbered) + 1), may: c.Register, byContext: map[m3ua.RoutingContext]*server{}}
			p.members[asp], p.numbered[m.number] = m, m
		}
	}
	for _, c := range cfg.ASes {
		if as := p.Describe(c); as != nil {
			p.addServer(as, p.network(c.Routing.Network), c.Routing) // its key overlaps none, as the configuration is valid
		}
	}
	for _, n := range p.networks {
		n.build(cfg, clock)
	}
	return p
}

// Start takes up the links, with nothing known of what went before.
func (p *Point) Start(now time.Duration) {
	p.openLines()
	for _, n := range p.networks {
		n.start(now)
	}
}

func (p *Point) openLines() {
	for i, l := range p.lines {
		if l != nil {
			l.open(p.shared, i)
		}
	}
}

func (p *Point) network(name string) *network {
	for _, n := range p.networks {
		if n.Name == name {
			return n
		}
	}
	return nil
}

// DialWith gives an endpoint the means to dial its ASPs and its gateways.
func (p *Point) DialWith(endpoint string, dial peers.Dial) {
	p.Host.DialWith(endpoint, dial)
	for _, g := range p.gateways {
		if g.config.Endpoint == endpoint {
			g.dial = dial
		}
	}
}

// Rung takes the numbers of links that the dataplane has marked.
func (p *Point) Rung(numbers []int) {
	for _, n := range numbers {
		if n < len(p.lines) && p.lines[n] != nil {
			p.readyLines.add(p.lines[n])
		}
	}
}

// Turn runs the timers, and moves what waits.
func (p *Point) Turn(now time.Duration) {
	p.Tick(now)
	if now >= p.deadline {
		p.runTimers(now)
	}
	p.catchUp(now)
	p.M2PA.Turn(now)
	for _, g := range p.gateways {
		g.Turn(now)
	}
	p.readyLines.each(now, (*line).serve)
	p.readyServers.each(now, (*server).serve)
	for _, n := range p.networks {
		if now >= n.sccp.Deadline() {
			n.sccp.Tick(now)
		}
		if n.sendWarnings(now); now >= n.node.Deadline() {
			n.node.Tick(now)
		}
		n.informSCCP(now)
	}
	p.readyViews.each(now, (*view).serve)
}

// catchUp does what follows from changes of state, but could not be done from within the core that made them.
func (p *Point) catchUp(now time.Duration) {
	p.departed.each(now, (*member).depart)
	p.changed.each(now, (*server).announce)
}

func (p *Point) runTimers(now time.Duration) {
	p.deadline = level3.Never
	for _, l := range p.lines {
		if l != nil && p.due(now, l.wake) {
			p.readyLines.add(l)
		}
	}
	for _, s := range p.servers {
		if p.due(now, s.drainBy) || s.user != nil && p.due(now, s.user.recheck) {
			p.readyServers.add(s)
		}
		if p.due(now, s.awaited) {
			s.awaited = level3.Never
			p.changed.add(s)
		}
	}
}

func (p *Point) due(now, at time.Duration) bool {
	if at > now {
		p.wakeAt(at)
	}
	return at <= now
}

func (p *Point) wakeAt(t time.Duration) { p.deadline = min(p.deadline, t) }

// Deadline is when Turn is next needed.
func (p *Point) Deadline() time.Duration {
	if len(p.readyLines.items)+len(p.readyServers.items)+len(p.readyViews.items)+len(p.changed.items)+len(p.departed.items) > 0 {
		return 0
	}
	deadline := min(p.deadline, p.Host.Deadline(), p.M2PA.Deadline())
	for _, g := range p.gateways {
		deadline = min(deadline, g.Deadline())
	}
	for _, n := range p.networks {
		if !n.indications.Empty() {
			return 0
		}
		deadline = min(deadline, n.node.Deadline(), n.sccp.Deadline())
	}
	return deadline
}

// owner is the point as [peers.Owner].
type owner Point

func (o *owner) Service(protocol config.Protocol) sgp.Service {
	switch protocol {
	case config.M3UA:
		return m3uaService{(*Point)(o)}
	case config.SUA:
		return suaService{(*Point)(o)}
	default:
		return nil
	}
}

func (o *owner) ASPChanged(asp *sgp.ASP) {
	if m := o.members[asp]; asp.Peer() == nil {
		for _, v := range m.views {
			v.forget()
		}
		m.classes = 0
		o.departed.add(m)
	}
}

func (o *owner) ASChanged(_ time.Duration, as *sgp.AS, _ sgp.ASState) { o.servers[as].follow() }
