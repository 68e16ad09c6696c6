// Package backhaul is the gateway's side of IUA and M2UA: it relays between the
// links' shared rings and the associations of their ASPs.
//
// A PDU from a line is read from its ring and sent, but is released only when it
// is confirmed. If its association fails first, it is read again for the next ASP.
package backhaul

import (
	"time"

	"github.com/rs/zerolog"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
	"github.com/spangate/spangate/dataplane/port"
)

// Relay holds the routing state. One goroutine owns it, the one that runs the hub.
type Relay struct {
	core      *sgp.Core
	log       zerolog.Logger
	clock     func() time.Duration
	links     []*link // in the order of the configuration, and so of the port
	servers   map[*sgp.AS]*server
	reach     map[*sgp.ASP]*reach
	keys      map[linkKey]*link
	endpoints []*sgp.Endpoint
	asps      []*sgp.ASP
	ases      []*sgp.AS
	dialers   []*dialer
	dialAt    time.Duration
	refusals  map[*sgp.Endpoint]uint64

	ready, spare []*link // links that may have something to send
	deadline     time.Duration
	out          []byte // the message being built
	strangers    zerolog.Logger
}

// server is an AS and its links.
type server struct {
	*sgp.AS
	links       []*link
	dataAck     bool
	log         zerolog.Logger
	roll        uint64 // counts the changes among the active ASPs of a broadcast
	correlation uint32 // the last Correlation Id used
}

// New returns a relay for the links of a configuration, which are those of p in the same order.
func New(cfg *config.Config, p *port.Port, clock func() time.Duration, log zerolog.Logger) *Relay {
	r := &Relay{log: log, clock: clock, deadline: sgp.Never, strangers: throttled(log),
		refusals: map[*sgp.Endpoint]uint64{}, servers: map[*sgp.AS]*server{}, reach: map[*sgp.ASP]*reach{}, keys: map[linkKey]*link{}}
	links := map[string]*link{}
	for i, c := range cfg.Links {
		l := newLink(c, p.ControlSide(i), log)
		links[c.Name], r.links = l, append(r.links, l)
		if c.SDT != nil {
			r.keys[linkKey{*c.SDT, *c.SDL}] = l
		}
	}
	asps := r.addEndpoints(cfg)
	for _, c := range cfg.ASes {
		r.addServer(c, asps, links)
	}
	r.core = sgp.New(r.endpoints, r.ases, (*observer)(r))
	// What an earlier control plane left in the rings waits for the ASPs to return.
	for _, l := range r.links {
		l.discardAt = clock() + max(cfg.Dataplane.Hold, l.patience())
		r.wakeAt(l.discardAt)
		r.schedule(l)
	}
	return r
}

func (r *Relay) addEndpoints(cfg *config.Config) map[string]*sgp.ASP {
	endpoints, asps := map[string]*sgp.Endpoint{}, map[string]*sgp.ASP{}
	for _, c := range cfg.Endpoints {
		e := &sgp.Endpoint{Name: c.Name, TBeat: c.TBeat, Service: m2uaService{r}}
		if c.Protocol == config.IUA {
			e.IUA, e.Service = true, iuaService{r}
		}
		endpoints[c.Name], r.endpoints = e, append(r.endpoints, e)
	}
	for _, c := range cfg.ASPs {
		asp := &sgp.ASP{Name: c.Name, ID: c.ID, Addresses: c.Addresses, Blocked: c.Blocked, RFC3057: c.RFC3057}
		e := endpoints[c.Endpoint]
		e.ASPs = append(e.ASPs, asp)
		asps[c.Name], r.asps = asp, append(r.asps, asp)
		r.reach[asp] = &reach{byNumber: map[xua.InterfaceID]*link{}, byText: map[string]*link{}, registered: map[*link]bool{}, log: throttled(r.log)}
		if c.Dial {
			r.dialers = append(r.dialers, &dialer{asp: asp, endpoint: e, log: throttled(r.log.With().Str("asp", c.Name).Logger()),
				to: transport.Peer{Addresses: c.Addresses, Port: c.Port, UDPPort: c.UDPPort}})
		}
	}
	return asps
}

func (r *Relay) addServer(c config.AS, asps map[string]*sgp.ASP, links map[string]*link) {
	modes := map[config.Mode]xua.TrafficMode{config.Override: xua.Override, config.Loadshare: xua.Loadshare, config.Broadcast: xua.Broadcast}
	s := &server{dataAck: c.DataAck, log: throttled(r.log),
		AS: &sgp.AS{Name: c.Name, Mode: modes[c.Mode], TR: c.TR, MinActive: c.MinActive, SmoothStart: c.SmoothStart, Blocked: c.Blocked}}
	for _, name := range c.ASPs {
		s.ASPs = append(s.ASPs, asps[name])
	}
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
	r.servers[s.AS], r.ases = s, append(r.ases, s.AS)
}

// ASPs lists the ASPs in the order of the configuration.
func (r *Relay) ASPs() []*sgp.ASP { return r.asps }

// ASes lists the application servers in the order of the configuration.
func (r *Relay) ASes() []*sgp.AS { return r.ases }

// Refusals is how many messages and associations an endpoint has refused.
func (r *Relay) Refusals(endpoint int) uint64 { return r.refusals[r.endpoints[endpoint]] }

// Handler takes the associations of an endpoint, given by its place in the configuration.
func (r *Relay) Handler(endpoint int) transport.Handler {
	return func(conn transport.Conn) transport.Session { return r.admit(r.endpoints[endpoint], conn, nil) }
}

func (r *Relay) admit(e *sgp.Endpoint, conn transport.Conn, by *dialer) transport.Session {
	a := &association{relay: r, conn: conn, dialer: by, log: throttled(r.log)}
	if a.peer = r.core.Admit(e, conn.Remote(), a); a.peer == nil {
		r.refusals[e]++
		r.strangers.Warn().Str("endpoint", e.Name).Stringer("from", conn.Remote()).
			Msg("association refused: no [asp] of this endpoint lists that address")
		return nil
	}
	if by != nil {
		a.peer.Dialled = by.asp
	}
	return a
}

// Rung takes the numbers of links that the dataplane has marked.
func (r *Relay) Rung(numbers []int) {
	for _, n := range numbers {
		if n < len(r.links) {
			r.schedule(r.links[n])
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
	r.core.Tick(now)
	r.dial(now)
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
	batch := r.ready
	r.ready = r.spare[:0]
	for _, l := range batch {
		l.scheduled = false
		r.serve(now, l)
	}
	r.spare = batch
}

// Deadline is when Turn is next needed.
func (r *Relay) Deadline() time.Duration {
	if len(r.ready) > 0 {
		return 0
	}
	return min(r.deadline, r.dialAt, r.core.Deadline())
}

// wakeAt rounds up, so that thousands of links' timers cost one pass over them.
func (r *Relay) wakeAt(t time.Duration) {
	const grain = 20 * time.Millisecond
	if t != sgp.Never {
		r.deadline = min(r.deadline, t.Truncate(grain)+grain)
	}
}
