package sgp

import (
	"slices"
	"time"

	"github.com/spangate/spangate/control/xua"
)

// aspActive is RFC 3331 §4.3.4.3.
func (c *Core) aspActive(now time.Duration, p *Peer, m xua.Message) error {
	mode, hasMode, err := m.OptionalUint32(xua.TagTrafficMode)
	if err != nil {
		return err
	}
	chosen, err := choose(p, m)
	if err != nil {
		return err
	}
	switch {
	case len(p.asp.servers) > 0:
	case !p.Endpoint.Routed:
		return xua.RefusedManagementBlocking // it is in no AS, so there is nothing to be active for
	case !chosen.listed:
		return xua.InvalidRoutingContext // RFC 4666 §4.3.4.3
	}
	// Of several ASes, those that are blocked are left out, unless the message names them.
	if !chosen.listed && slices.ContainsFunc(chosen.servers, func(as *AS) bool { return !as.Blocked }) {
		chosen.servers = slices.DeleteFunc(slices.Clone(chosen.servers), func(as *AS) bool { return as.Blocked })
	}
	for _, as := range chosen.servers {
		if as.Blocked && p.Endpoint.Routed && chosen.listed {
			return &InterfaceError{Code: xua.RefusedManagementBlocking, ID: as.Interfaces[0]}
		} else if as.Blocked {
			return xua.RefusedManagementBlocking
		}
		if hasMode && xua.TrafficMode(mode) != as.Mode {
			return xua.UnsupportedTrafficMode
		}
	}
	if service, has := p.Endpoint.Service.(Activator); has {
		if err := service.Activate(p, chosen.servers, m); err != nil {
			return err
		}
	}
	if p.Endpoint.SUA && !p.asp.Draft13 && !chosen.listed { // the Ack must name them (RFC 3868 §3.6.2)
		for _, as := range chosen.servers {
			chosen.valid = append(chosen.valid, as.Interfaces...)
		}
		chosen.listed = len(chosen.valid) > 0
	}
	if !hasMode && p.Endpoint.IUA && len(chosen.servers) > 0 {
		mode = uint32(chosen.servers[0].Mode) // mandatory in IUA's Ack (RFC 4233 §3.3.2.6)
	}
	c.acknowledge(p, m, xua.ASPActiveAck, xua.TrafficMode(mode), chosen)
	for _, as := range chosen.servers {
		c.activate(now, as, p.asp)
	}
	return nil
}

func (c *Core) activate(now time.Duration, as *AS, asp *ASP) {
	if as.HasActive(asp) {
		return
	}
	if as.Mode == xua.Override && len(as.active) > 0 {
		overridden := as.active[0]
		as.active = as.active[:0]
		c.notify(overridden.peer, as, xua.AlternateASPActive, asp.identifier())
		c.report(overridden, nil)
	}
	as.active = append(as.active, asp)
	c.report(asp, nil)
	if as.state == ASInactive && len(as.active) < as.MinActive && !as.SmoothStart {
		return
	}
	if c.enter(now, as, ASActive, nil); len(as.active) == 1 {
		c.callSpares(as)
	}
}

// short reports whether an active AS has fewer active ASPs than it needs.
func (s *AS) short() bool { return s.state == ASActive && len(s.active) < s.MinActive }

// callSpares tells the inactive ASPs if they are needed (RFC 3331 §4.3.4.4, RFC 4233 §5.2.3).
func (c *Core) callSpares(as *AS) {
	for _, asp := range as.ASPs {
		if as.short() && asp.peer != nil && !as.HasActive(asp) {
			c.notify(asp.peer, as, xua.InsufficientASPs, nil)
		}
	}
}

// aspInactive is RFC 3331 §4.3.4.4.
func (c *Core) aspInactive(now time.Duration, p *Peer, m xua.Message) error {
	chosen, err := choose(p, m)
	if err != nil {
		return err
	}
	if p.Endpoint.Routed && !chosen.listed && len(p.asp.servers) == 0 {
		return xua.NoConfiguredAS // RFC 4666 §4.3.4.4
	}
	// RFC 3057 has a Traffic Mode Type here, and wants it back. M2UA's drafts had one too, and it does no harm.
	mode, hasMode, err := m.OptionalUint32(xua.TagTrafficMode)
	switch {
	case err != nil:
		return err
	case hasMode && p.Endpoint.IUA && !p.asp.RFC3057:
		return errRFC3057
	case !p.asp.RFC3057:
		mode = 0
	}
	c.acknowledge(p, m, xua.ASPInactiveAck, xua.TrafficMode(mode), chosen)
	c.deactivate(now, p.asp, chosen.servers)
	return nil
}

func (c *Core) deactivate(now time.Duration, asp *ASP, servers []*AS) {
	for _, as := range servers {
		c.withdraw(now, as, asp, nil)
	}
	c.report(asp, nil)
}

// withdraw follows an ASP's becoming inactive or down (RFC 3331 figure 6).
func (c *Core) withdraw(now time.Duration, as *AS, asp *ASP, failed *uint32) {
	wasActive := as.HasActive(asp) && as.state == ASActive
	as.active = slices.DeleteFunc(as.active, func(a *ASP) bool { return a == asp })
	switch {
	case wasActive && len(as.active) > 0:
		c.enter(now, as, ASActive, nil)
		c.callSpares(as)
	case wasActive:
		as.recoverBy = now + as.TR
		c.wakeAt(as.recoverBy)
		c.enter(now, as, ASPending, failed)
	case as.state == ASInactive && as.idleState() == ASDown:
		c.enter(now, as, ASDown, nil)
	}
}

// idleState is the state of an AS that has no active ASP, and waits for none.
func (s *AS) idleState() ASState {
	if slices.ContainsFunc(s.ASPs, func(a *ASP) bool { return a.peer != nil }) {
		return ASInactive
	}
	return ASDown
}

func (c *Core) enter(now time.Duration, as *AS, state ASState, failed *uint32) {
	was := as.state
	as.state = state
	if state != was && state != ASDown {
		c.notifyAll(as, state.status(), failed)
	}
	c.observer.ASChanged(now, as, was)
}

func (s ASState) status() xua.Status {
	switch s {
	case ASActive:
		return xua.ASActive
	case ASPending:
		return xua.ASPending
	default:
		return xua.ASInactive
	}
}

// notifyAll tells every ASP of the AS that is not down (RFC 3331 §4.3.4.5).
func (c *Core) notifyAll(as *AS, status xua.Status, about *uint32) {
	for _, asp := range as.ASPs {
		if asp.peer != nil {
			c.notify(asp.peer, as, status, about)
		}
	}
}

// notify names the AS by its Routing Context, or by its interfaces to an ASP that is in several.
func (c *Core) notify(p *Peer, as *AS, status xua.Status, about *uint32) {
	if p.asp.RFC3057 && status == xua.ASPFailure { // it has neither this, nor ASP Identifiers
		return
	}
	b := xua.Begin(c.out[:0], xua.Notify).Uint32(xua.TagStatus, uint32(status))
	if about != nil && !p.asp.RFC3057 {
		b = b.Uint32(xua.TagASPIdentifier, *about)
	}
	if len(p.asp.servers) > 1 || p.Endpoint.Routed {
		// Any one interface stands for the whole AS, so a very long list may be cut.
		b = appendTexts(p.Endpoint.appendIDs(b, as.Interfaces[:min(len(as.Interfaces), maxListed)]), as.Texts[:min(len(as.Texts), maxTexts)])
	}
	c.send(p, b.End())
}
