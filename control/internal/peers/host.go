// Package peers joins the ASP and AS states of package sgp to the transport: it admits
// and dials associations, keeps management in order with traffic, and logs what peers do.
package peers

import (
	"encoding/hex"
	"errors"
	"time"

	"github.com/rs/zerolog"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
)

// Owner is the adaptation layers' part. Its methods are called from within the core, and so do not call it.
type Owner interface {
	// Service returns nil for a protocol that is not the owner's.
	Service(config.Protocol) sgp.Service
	ASPChanged(asp *sgp.ASP)
	// ASChanged follows any change of an AS's state or of its active ASPs.
	ASChanged(now time.Duration, as *sgp.AS, was sgp.ASState)
}

// Host is the endpoints and ASPs of one owner. The goroutine that runs the hub owns it.
type Host struct {
	Core *sgp.Core

	owner     Owner
	log       zerolog.Logger
	strangers zerolog.Logger
	clock     func() time.Duration
	endpoints map[string]*sgp.Endpoint
	protocols map[string]config.Protocol // by endpoint
	asps      []*sgp.ASP
	byName    map[string]*sgp.ASP
	aspLogs   map[*sgp.ASP]zerolog.Logger
	asLogs    map[*sgp.AS]zerolog.Logger
	refusals  map[*sgp.Endpoint]uint64
	mishaps   Mishaps
	active    map[*sgp.ASP]bool // as each was last reported
	dialers   []*dialer
	dialAt    time.Duration
}

// New returns a host with the configuration's endpoints and ASPs that are the owner's, and no AS.
func New(cfg *config.Config, owner Owner, clock func() time.Duration, log zerolog.Logger) *Host {
	h := &Host{owner: owner, log: log, strangers: Throttled(log), clock: clock, mishaps: NewMishaps(), active: map[*sgp.ASP]bool{}, protocols: map[string]config.Protocol{},
		endpoints: map[string]*sgp.Endpoint{}, byName: map[string]*sgp.ASP{}, refusals: map[*sgp.Endpoint]uint64{},
		aspLogs: map[*sgp.ASP]zerolog.Logger{}, asLogs: map[*sgp.AS]zerolog.Logger{}}
	var endpoints []*sgp.Endpoint
	for _, c := range cfg.Endpoints {
		if service := owner.Service(c.Protocol); service != nil {
			e := &sgp.Endpoint{Name: c.Name, TBeat: c.TBeat, TUp: c.TUp, Service: service, IUA: c.Protocol == config.IUA,
				Routed: c.Protocol == config.M3UA || c.Protocol == config.SUA, SUA: c.Protocol == config.SUA}
			h.endpoints[c.Name], h.protocols[c.Name], endpoints = e, c.Protocol, append(endpoints, e)
		}
	}
	for _, c := range cfg.ASPs {
		e := h.endpoints[c.Endpoint]
		if e == nil {
			continue
		}
		asp := &sgp.ASP{Name: c.Name, ID: c.ID, Addresses: c.Addresses, Blocked: c.Blocked, RFC3057: c.RFC3057, Draft13: c.Draft13}
		e.ASPs, h.asps, h.byName[c.Name] = append(e.ASPs, asp), append(h.asps, asp), asp
		h.aspLogs[asp] = Throttled(log.With().Str("asp", c.Name).Logger())
		if c.Dial {
			h.dialers = append(h.dialers, &dialer{asp: asp, endpoint: e, log: Throttled(log.With().Str("asp", c.Name).Logger()),
				to: transport.Peer{Addresses: c.Addresses, Port: c.Port, UDPPort: c.UDPPort}})
		}
	}
	h.Core = sgp.New(endpoints, nil, (*observer)(h))
	return h
}

var modes = map[config.Mode]xua.TrafficMode{config.Override: xua.Override, config.Loadshare: xua.Loadshare, config.Broadcast: xua.Broadcast}

// TrafficMode is a configured mode as it goes on the wire, or 0 if none is set.
func TrafficMode(m config.Mode) xua.TrafficMode { return modes[m] }

// Describe returns a configured AS, for [Host.Add] once it has its identifiers. It is nil if its ASPs are another host's.
func (h *Host) Describe(c config.AS) *sgp.AS {
	as := &sgp.AS{Name: c.Name, Mode: TrafficMode(c.Mode), TR: c.TR, MinActive: c.MinActive, SmoothStart: c.SmoothStart, Blocked: c.Blocked}
	for _, name := range c.ASPs {
		if h.byName[name] == nil {
			return nil
		}
		as.ASPs = append(as.ASPs, h.byName[name])
	}
	return as
}

// Add gives the core an AS.
func (h *Host) Add(as *sgp.AS) {
	h.asLogs[as] = Throttled(h.log.With().Str("as", as.Name).Logger())
	h.Core.Add(as)
}

// Remove takes away an AS that has no ASP.
func (h *Host) Remove(as *sgp.AS) {
	delete(h.asLogs, as)
	h.Core.Remove(as)
}

// ASP returns the host's ASP of a name, or nil.
func (h *Host) ASP(name string) *sgp.ASP { return h.byName[name] }

// ASPs lists the ASPs in the order of the configuration.
func (h *Host) ASPs() []*sgp.ASP { return h.asps }

// Refusals is how many messages and associations an endpoint has refused.
func (h *Host) Refusals(endpoint string) uint64 { return h.refusals[h.endpoints[endpoint]] }

// Handler takes the associations of an endpoint.
func (h *Host) Handler(endpoint string) transport.Handler {
	return func(conn transport.Conn) transport.Session { return h.admit(h.endpoints[endpoint], conn, nil) }
}

func (h *Host) admit(e *sgp.Endpoint, conn transport.Conn, by *dialer) transport.Session {
	a := &Association{host: h, Conn: conn, dialer: by, log: Throttled(h.log)}
	if a.Peer = h.Core.Admit(e, conn.Remote(), a); a.Peer == nil {
		h.refusals[e]++
		h.mishaps.Unlisted[e.Name] = Mishap{At: h.clock(), From: conn.Remote()}
		h.strangers.Warn().Str("endpoint", e.Name).Stringer("from", conn.Remote()).
			Msg("association refused: no [asp] of this endpoint lists that address")
		return nil
	}
	if a.Peer.Streams = conn.Describe().InStreams; by != nil {
		a.Peer.Dialled = by.asp
	}
	h.Core.AwaitUp(h.clock(), a.Peer)
	return a
}

// Tick runs the timers.
func (h *Host) Tick(now time.Duration) {
	h.Core.Tick(now)
	h.dial(now)
}

// Deadline is when Tick is next needed.
func (h *Host) Deadline() time.Duration { return min(h.dialAt, h.Core.Deadline()) }

// observer is the host as [sgp.Observer].
type observer Host

func (o *observer) ASPChanged(asp *sgp.ASP, cause error) {
	log := o.aspLogs[asp]
	e := log.Info()
	if cause != nil && !errors.Is(cause, transport.ErrClosed) {
		e = log.Warn().AnErr("cause", cause)
	}
	if p := asp.Peer(); p != nil {
		e = e.Stringer("from", p.Remote)
	}
	e.Msg("ASP " + asp.State().String())
	if last := o.mishaps.ASPs[asp.Name]; o.active[asp] || last.Message == nil { // what went wrong before did not keep it from working
		delete(o.mishaps.ASPs, asp.Name)
	}
	o.active[asp] = asp.State() == sgp.ASPActive
	o.owner.ASPChanged(asp)
}

func (o *observer) ASChanged(now time.Duration, as *sgp.AS, was sgp.ASState) {
	if log := o.asLogs[as]; as.State() != was {
		log.Info().Msg("AS " + as.State().String())
	}
	o.owner.ASChanged(now, as, was)
}

func (o *observer) Refused(p *sgp.Peer, cause error, message []byte) {
	o.refusals[p.Endpoint]++
	(*Host)(o).noteRefusal(p, cause, message)
	if e := Of(p).Warn(); e != nil {
		e.AnErr("cause", cause).Str("begins", hex.EncodeToString(message[:min(len(message), 24)])).Msg("message refused")
	}
}

func (o *observer) Complained(p *sgp.Peer, code xua.ErrorCode) {
	Of(p).Warn().AnErr("cause", code).Msg("the peer sent an Error")
}
