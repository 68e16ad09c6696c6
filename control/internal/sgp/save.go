package sgp

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/spangate/spangate/control/xua"
)

// SavedPeer is an association, and the ASP that is up on it, for another core to go on with.
type SavedPeer struct {
	Remote             netip.AddrPort
	Streams            int
	ASP, Dialled, Info string
	ID                 uint32
	HasID, Probed      bool
	Heard, UpBy        time.Duration
}

// SavedAS is the state of an AS.
type SavedAS struct {
	State           ASState
	Mode            xua.TrafficMode
	Members, Active []string
	RecoverBy       time.Duration
	Interfaces      []xua.InterfaceID
	Texts           []string
}

// Peers lists every association.
func (c *Core) Peers() (all []*Peer) {
	for _, e := range c.endpoints {
		all = append(all, e.strangers...)
		for _, asp := range e.ASPs {
			if asp.peer != nil {
				all = append(all, asp.peer)
			}
		}
	}
	return all
}

// Save returns the peer's state.
func (p *Peer) Save() SavedPeer {
	s := SavedPeer{Remote: p.Remote, Streams: p.Streams, Dialled: p.Dialled.NameOrNone(), Probed: p.probed, Heard: p.heard, UpBy: p.upBy}
	if asp := p.asp; asp != nil {
		if s.ASP, s.Info = asp.Name, asp.info; asp.given != nil {
			s.ID, s.HasID = *asp.given, true
		}
	}
	return s
}

// NameOrNone is empty for a nil ASP.
func (a *ASP) NameOrNone() string {
	if a == nil {
		return ""
	}
	return a.Name
}

// Names returns those of some ASPs.
func Names(asps []*ASP) (all []string) {
	for _, asp := range asps {
		all = append(all, asp.NameOrNone())
	}
	return all
}

// Save returns the AS's state.
func (s *AS) Save() SavedAS {
	return SavedAS{State: s.state, Mode: s.Mode, Members: Names(s.ASPs), Active: Names(s.active), RecoverBy: s.recoverBy, Interfaces: s.Interfaces, Texts: s.Texts}
}

// RestorePeer takes over an association. It reports false if that would not be admitted now, or its ASP Up not be
// accepted for the same ASP; nothing from the peer is then heeded.
func (c *Core) RestorePeer(e *Endpoint, wire Wire, s SavedPeer) (*Peer, bool) {
	p := &Peer{Wire: wire, Endpoint: e, Remote: s.Remote, Streams: s.Streams, heard: s.Heard, probed: s.Probed, upBy: s.UpBy, gone: true}
	listed := e.byAddress[bare(s.Remote.Addr())]
	if at := slices.IndexFunc(listed, func(a *ASP) bool { return a.Name == s.Dialled }); at >= 0 {
		p.Dialled = listed[at]
	}
	c.wakeAt(0)
	if s.ASP == "" {
		if p.gone = len(listed) == 0; !p.gone {
			e.strangers = append(e.strangers, p)
		}
		return p, !p.gone
	}
	var given *uint32
	if s.HasID {
		given = &s.ID
	}
	// Another ASP may have come to share its address, so it is not identified afresh.
	at := slices.IndexFunc(listed, func(a *ASP) bool {
		return a.Name == s.ASP && !a.Blocked && (a.ID == nil || given == nil || *a.ID == *given)
	})
	if at >= 0 {
		asp := listed[at]
		p.asp, p.gone, asp.peer, asp.given, asp.info = asp, false, p, given, s.Info
	}
	return p, !p.gone
}

// RestoreASes follows RestorePeer, and tells nobody. The function that it returns draws the consequences of
// a changed configuration, and is for when the observer is ready. saved is by name, and has ASes that are no more.
func (c *Core) RestoreASes(saved map[string]SavedAS, asps map[string]*ASP) (follow func(now time.Duration)) {
	kept := map[string]*AS{}
	for _, as := range c.servers {
		s, known := saved[as.Name]
		if !known {
			continue
		}
		as.state, as.recoverBy, kept[as.Name] = s.State, s.RecoverBy, as
		for _, name := range s.Active {
			asp := asps[name]
			if asp != nil && asp.peer != nil && slices.Contains(as.ASPs, asp) && !as.Blocked && as.Mode == s.Mode &&
				(!asp.peer.Endpoint.Routed || slices.Equal(as.Interfaces, s.Interfaces)) {
				as.active = append(as.active, asp)
			}
		}
	}
	for _, asp := range asps {
		asp.reported = asp.State()
	}
	c.wakeAt(0)
	return func(now time.Duration) {
		for _, name := range slices.Sorted(maps.Keys(saved)) {
			for _, was := range saved[name].Active {
				if asp, as := asps[was], kept[name]; asp != nil && asp.peer != nil && (as == nil || !as.HasActive(asp)) {
					c.dismiss(asp.peer, saved[name])
				}
			}
		}
		for _, as := range c.servers {
			c.reconcile(now, as, saved[as.Name])
		}
	}
}

// dismiss tells an ASP that it is no longer active in an AS, by an Ack that it did not ask for (RFC 4666 §4.3.4.4).
func (c *Core) dismiss(p *Peer, as SavedAS) {
	b := p.Endpoint.appendIDs(xua.Begin(c.out[:0], xua.ASPInactiveAck), as.Interfaces[:min(len(as.Interfaces), maxListed)])
	c.send(p, appendTexts(b, as.Texts[:min(len(as.Texts), maxTexts)]).End())
}

func (c *Core) reconcile(now time.Duration, as *AS, was SavedAS) {
	switch before := as.state; {
	case before == ASActive && len(as.active) == 0:
		as.recoverBy = now + as.TR
		c.enter(now, as, ASPending, nil)
	case before == ASActive && len(as.active) != len(was.Active):
		c.enter(now, as, ASActive, nil)
		c.callSpares(as)
	case before == ASInactive && len(as.active) > 0 && (len(as.active) >= as.MinActive || as.SmoothStart):
		c.enter(now, as, ASActive, nil)
	case before <= ASInactive && as.idleState() != before:
		c.enter(now, as, as.idleState(), nil)
	default:
		for _, asp := range as.ASPs {
			if asp.peer != nil && !slices.Contains(was.Members, asp.Name) {
				c.Greet(now, as, asp)
			}
		}
	}
}
