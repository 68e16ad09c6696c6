package peers

import (
	"slices"
	"time"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/transport"
)

// Saved is a host's associations, ASPs and ASes, for another to go on with.
type Saved struct {
	Associations []savedAssociation
	ASes         map[string]sgp.SavedAS
	Refusals     map[string]uint64
}

type savedAssociation struct {
	ID                              transport.ConnID
	Endpoint                        string
	Protocol                        config.Protocol
	Peer                            sgp.SavedPeer
	LastTraffic, OpenAt, DeferUntil transport.Mark
	Deferred                        [][]byte
}

// Save returns the host's state.
func (h *Host) Save(d Directory) Saved {
	saved := Saved{ASes: map[string]sgp.SavedAS{}, Refusals: map[string]uint64{}}
	for _, p := range h.Core.Peers() {
		a, name := Of(p), p.Endpoint.Name
		saved.Associations = append(saved.Associations, savedAssociation{ID: a.ID(d), Endpoint: name, Protocol: h.protocols[name], Peer: p.Save(),
			LastTraffic: a.lastTraffic, OpenAt: a.openAt, DeferUntil: a.deferUntil, Deferred: a.deferred})
	}
	for _, as := range h.Core.ASes() {
		saved.ASes[as.Name] = as.Save()
	}
	for e, n := range h.refusals {
		saved.Refusals[e.Name] += n
	}
	return saved
}

// ID is 0 for a nil association, and for one that has ended.
func (a *Association) ID(d Directory) transport.ConnID {
	if a == nil || a.ended {
		return 0
	}
	return d.ID(a.Conn)
}

// Restored is the associations that a host has taken over.
type Restored map[transport.ConnID]*Association

// Restore takes over the associations and the states of the ASPs and ASes. It closes the associations that the
// configuration no longer admits. follow is for when the owner is ready to hear what else has changed.
func (h *Host) Restore(saved *Saved, d Directory) (_ Restored, follow func(now time.Duration)) {
	restored := Restored{}
	for _, s := range saved.Associations {
		a := &Association{host: h, log: Throttled(h.log), lastTraffic: s.LastTraffic, openAt: s.OpenAt, deferUntil: s.DeferUntil, deferred: s.Deferred}
		if a.Conn = d.Claim(s.ID, a); a.Conn == nil {
			continue
		}
		e := h.endpoints[s.Endpoint]
		if h.protocols[s.Endpoint] != s.Protocol {
			e = &sgp.Endpoint{Name: s.Endpoint} // which lists nobody
		}
		var admitted bool
		if a.Peer, admitted = h.Core.RestorePeer(e, a, s.Peer); !admitted {
			h.log.Info().Str("asp", s.Peer.ASP).Stringer("from", s.Peer.Remote).Msg("closing an association that the configuration no longer admits")
			a.Conn.Close()
		} else if at := slices.IndexFunc(h.dialers, func(d *dialer) bool { return d.asp == a.Peer.Dialled }); at >= 0 {
			a.dialer, h.dialers[at].at = h.dialers[at], sgp.Never
		}
		restored[s.ID] = a
	}
	for name, n := range saved.Refusals {
		if e := h.endpoints[name]; e != nil {
			h.refusals[e] = n
		}
	}
	return restored, h.Core.RestoreASes(saved.ASes, h.byName)
}

// ActiveIn returns the ASP of a name if it is active in an AS, and otherwise nil.
func (h *Host) ActiveIn(as *sgp.AS, name string) *sgp.ASP {
	if asp := h.byName[name]; as.HasActive(asp) {
		return asp
	}
	return nil
}
