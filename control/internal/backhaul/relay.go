// Package backhaul is the gateway's side of IUA and M2UA: it relays between the
// links' shared rings and the associations of their ASPs.
//
// A PDU from a line is read from its ring and sent, but is released only when it
// is confirmed. If its association fails first, it is read again for the next ASP.
package backhaul

import (
	"math"
	"time"

	"github.com/rs/zerolog"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/xua"
	"github.com/spangate/spangate/dataplane/port"
)

// Relay holds the routing state. One goroutine owns it, the one that runs the hub.
type Relay struct {
	*peers.Host
	links    []*link
	byNumber []*link // in the order of the port; nil for a link of a link set
	servers  map[*sgp.AS]*server
	reach    map[*sgp.ASP]*reach
	keys     map[linkKey]*link

	ready, spare []*link // links that may have something to send
	fed          []*link // those that have been given PDUs, and not rung
	turnstiles   map[*peers.Association]*turnstile
	turning      []*turnstile // those that may have room
	deadline     time.Duration
	out          []byte // the message being built
}

// server is an AS and its links.
type server struct {
	*sgp.AS
	links       []*link
	dataAck     bool
	roll        uint64 // counts the changes among the active ASPs of a broadcast
	correlation uint32 // the last Correlation Id used
}

// New returns a relay for the links of a configuration that are in no link set. p has all of them, in the same order.
func New(cfg *config.Config, p *port.Port, clock func() time.Duration, log zerolog.Logger) *Relay {
	r := &Relay{deadline: sgp.Never, byNumber: make([]*link, len(cfg.Links)),
		servers: map[*sgp.AS]*server{}, reach: map[*sgp.ASP]*reach{}, keys: map[linkKey]*link{},
		fed: make([]*link, 0, 256), turnstiles: map[*peers.Association]*turnstile{}}
	r.Host = peers.New(cfg, (*owner)(r), clock, log)
	links, routed := map[string]*link{}, map[string]bool{}
	for _, set := range cfg.LinkSets {
		for _, name := range set.Links {
			routed[name] = true
		}
	}
	for i, c := range cfg.Links {
		if routed[c.Name] {
			continue
		}
		l := newLink(c, p.ControlSide(i), log)
		l.serial, l.waiter.Wake = p.LinkID(i), func() { r.schedule(l) }
		l.waiter.Confirmed = func() { r.confirmed(l) }
		links[c.Name], r.links, r.byNumber[i] = l, append(r.links, l), l
		if c.SDT != nil {
			r.keys[linkKey{*c.SDT, *c.SDL}] = l
		}
	}
	for _, asp := range r.ASPs() {
		r.reach[asp] = &reach{byNumber: map[xua.InterfaceID]*link{}, byText: map[string]*link{}, registered: map[*link]bool{}}
	}
	for _, c := range cfg.ASes {
		if as := r.Describe(c); as != nil {
			r.addServer(c, as, links)
		}
	}
	for _, own := range r.reach {
		own.index()
	}
	// What an earlier control plane left in the rings waits for the ASPs to return.
	for _, l := range r.links {
		l.discardAt = clock() + max(cfg.Dataplane.Hold, l.patience())
		r.wakeAt(l.discardAt)
		r.schedule(l)
	}
	return r
}

func (r *Relay) addServer(c config.AS, as *sgp.AS, links map[string]*link) {
	s := &server{AS: as, dataAck: c.DataAck}
	for _, name := range c.Links {
		l := links[name]
		l.server = s
		if s.links = append(s.links, l); l.text != nil {
			s.Texts = append(s.Texts, string(l.text))
		} else {
			s.Interfaces = append(s.Interfaces, l.id)
		}
		for _, asp := range s.ASPs {
			own := r.reach[asp]
			if l.streamKey = max(l.streamKey, uint32(len(own.byNumber)+len(own.byText))); l.text != nil {
				own.byText[string(l.text)] = l
			} else {
				own.byNumber[l.id] = l
			}
		}
	}
	r.servers[as] = s
	r.Add(as)
}

// owner is the relay as [peers.Owner].
type owner Relay

func (o *owner) Service(p config.Protocol) sgp.Service {
	return map[config.Protocol]sgp.Service{config.M2UA: m2uaService{(*Relay)(o)}, config.IUA: iuaService{(*Relay)(o)}}[p]
}

func (o *owner) ASPChanged(asp *sgp.ASP) {
	if asp.Peer() == nil {
		clear(o.reach[asp].registered) // RFC 3331 §4.3.4.2
		(*Relay)(o).dropTurnstiles()
	}
}

func (o *owner) ASChanged(now time.Duration, as *sgp.AS, was sgp.ASState) {
	(*Relay)(o).follow(now, o.servers[as], was)
}

// Rung takes the numbers of links that the dataplane has marked.
func (r *Relay) Rung(numbers []int) {
	for _, n := range numbers {
		if n < len(r.byNumber) && r.byNumber[n] != nil {
			r.schedule(r.byNumber[n])
		}
	}
}

func (r *Relay) schedule(l *link) {
	if !l.scheduled {
		l.scheduled, r.ready = true, append(r.ready, l)
	}
}

// Turn runs the timers and sends what the links have.
func (r *Relay) Turn(now time.Duration) {
	r.Ring()
	r.Tick(now)
	if now >= r.deadline {
		r.deadline = sgp.Never
		for _, l := range r.links {
			if at := min(l.discardAt, l.drainBy); at <= now {
				r.schedule(l)
			} else {
				r.wakeAt(at)
			}
		}
	}
	r.admit(now)
	batch := r.ready
	r.ready = r.spare[:0]
	for i := range batch {
		l := next(batch[i:])
		l.scheduled = false
		r.serve(now, l, math.MaxInt)
	}
	r.spare = batch
}

// next returns the first of the links to be served, and begins to fetch the ring of a later one from the dataplane's CPU.
func next(links []*link) *link {
	const ahead = 6
	if len(links) > ahead {
		links[ahead].rings.Up.Prefetch(links[ahead].cursor)
	}
	return links[0]
}

// Deadline is when Turn is next needed.
func (r *Relay) Deadline() time.Duration {
	if len(r.ready)+len(r.turning) > 0 {
		return 0
	}
	return min(r.deadline, r.Host.Deadline())
}

// wakeAt rounds up, so that thousands of links' timers cost one pass over them.
func (r *Relay) wakeAt(t time.Duration) {
	const grain = 20 * time.Millisecond
	if t != sgp.Never {
		r.deadline = min(r.deadline, t.Truncate(grain)+grain)
	}
}
