package sgp

import (
	"time"

	"github.com/spangate/spangate/control/xua"
)

// aspUp is RFC 3331 §4.3.4.1.
func (c *Core) aspUp(now time.Duration, p *Peer, m xua.Message) error {
	id, hasID, err := m.OptionalUint32(xua.TagASPIdentifier)
	if err == nil {
		err = checkParameters(m, xua.TagASPIdentifier)
	}
	if err != nil {
		return err
	}
	var given *uint32
	if hasID {
		given = &id
	}
	if p.asp != nil {
		return c.aspUpAgain(now, p, given)
	}
	asp, err := identify(p, given)
	if err != nil {
		return err
	}
	if asp.Blocked {
		return xua.RefusedManagementBlocking
	}
	// The old association of a peer that has restarted may not be seen to end for a long time.
	if asp.peer != nil {
		c.abort(now, asp.peer, ErrReplaced)
	}
	removeStranger(p)
	info, _ := m.Bytes(xua.TagInfoString)
	p.asp, p.upBy, asp.peer, asp.given, asp.info = asp, 0, p, given, string(info)
	c.send(p, xua.Begin(c.out[:0], xua.ASPUpAck).End())
	c.report(asp, nil)
	for _, as := range asp.servers {
		c.Greet(now, as, asp)
	}
	if p.Endpoint.TBeat > 0 {
		c.wakeAt(now + p.Endpoint.TBeat)
	}
	return nil
}

func (c *Core) aspUpAgain(now time.Duration, p *Peer, given *uint32) error {
	if asp, _ := identify(p, given); given != nil && asp != p.asp {
		return xua.InvalidASPIdentifier
	}
	c.send(p, xua.Begin(c.out[:0], xua.ASPUpAck).End())
	if p.asp.State() != ASPActive {
		return nil
	}
	c.refuse(p, xua.UnexpectedMessage, xua.Begin(nil, xua.ASPUp).End())
	c.deactivate(now, p.asp, p.asp.servers)
	return nil
}

// checkParameters allows an Info String, and those with the given tags.
func checkParameters(m xua.Message, tags ...xua.Tag) error {
	if info, _ := m.Bytes(xua.TagInfoString); len(info) > xua.MaxText {
		return xua.ParameterFieldError
	}
	return m.Only(append(tags, xua.TagInfoString)...)
}

// identify chooses among the ASPs that are configured at the peer's address, and no others.
func identify(p *Peer, given *uint32) (*ASP, error) {
	candidates := p.Endpoint.byAddress[bare(p.Remote.Addr())]
	if p.Dialled != nil {
		candidates = []*ASP{p.Dialled}
	}
	if len(candidates) == 1 && (given == nil || candidates[0].ID == nil) {
		return candidates[0], nil
	}
	if given == nil {
		return nil, xua.ASPIdentifierRequired
	}
	for _, asp := range candidates {
		if asp.ID != nil && *asp.ID == *given {
			return asp, nil
		}
	}
	return nil, xua.InvalidASPIdentifier
}

// aspDown is RFC 3331 §4.3.4.2.
func (c *Core) aspDown(now time.Duration, p *Peer, m xua.Message) error {
	b := xua.Begin(c.out[:0], xua.ASPDownAck)
	reason, hasReason, err := m.OptionalUint32(xua.TagASPReason)
	switch {
	case err != nil:
		return err
	case hasReason && p.Endpoint.IUA && p.asp != nil && !p.asp.RFC3057:
		return errRFC3057
	case hasReason && p.Endpoint.IUA:
		b, err = b.Uint32(xua.TagASPReason, reason), checkParameters(m, xua.TagASPReason)
	default:
		err = checkParameters(m)
	}
	if err != nil {
		return err
	}
	c.send(p, b.End())
	if p.asp != nil {
		c.down(now, p, nil)
		addStranger(p)
	}
	return nil
}

// down takes an ASP out of every AS. With a cause it has failed, and the others are told which it was.
func (c *Core) down(now time.Duration, p *Peer, cause error) {
	asp := p.asp
	p.asp, asp.peer = nil, nil
	c.report(asp, cause)
	var failed *uint32
	if cause != nil {
		failed = asp.identifier()
	}
	for _, as := range asp.servers {
		if cause != nil {
			c.notifyAll(as, xua.ASPFailure, failed)
		}
		c.withdraw(now, as, asp, failed)
	}
}

// identifier is the ASP Identifier that others know the ASP by, if there is one.
func (a *ASP) identifier() *uint32 {
	if a.given != nil {
		return a.given
	}
	return a.ID
}

func (c *Core) report(asp *ASP, cause error) {
	if state := asp.State(); state != asp.reported {
		asp.reported = state
		c.observer.ASPChanged(asp, cause)
	}
}
