package sgp

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/spangate/spangate/control/xua"
)

const (
	// spareStrangers is how many associations without an ASP an endpoint keeps, beyond one for each of its ASPs.
	spareStrangers = 16
)

// Core holds the state of every ASP and AS of a gateway.
type Core struct {
	endpoints []*Endpoint
	servers   []*AS
	observer  Observer
	deadline  time.Duration
	out       []byte // the message being built
}

// New returns a core in which everything is down.
func New(endpoints []*Endpoint, servers []*AS, observer Observer) *Core {
	for _, e := range endpoints {
		e.byAddress = map[netip.Addr][]*ASP{}
		for _, asp := range e.ASPs {
			for _, address := range asp.Addresses {
				address = bare(address)
				e.byAddress[address] = append(e.byAddress[address], asp)
			}
		}
	}
	c := &Core{endpoints: endpoints, observer: observer, deadline: Never}
	for _, as := range servers {
		c.Add(as)
	}
	return c
}

func bare(a netip.Addr) netip.Addr { return a.Unmap().WithZone("") }

// Admit takes a new association. It returns nil if no ASP of the endpoint has that address.
func (c *Core) Admit(e *Endpoint, remote netip.AddrPort, wire Wire) *Peer {
	if len(e.byAddress[bare(remote.Addr())]) == 0 {
		return nil
	}
	p := &Peer{Wire: wire, Endpoint: e, Remote: remote}
	addStranger(p)
	return p
}

// AwaitUp starts the time within which a new association must bring an ASP Up.
func (c *Core) AwaitUp(now time.Duration, p *Peer) {
	if p.Endpoint.TUp > 0 {
		p.upBy = now + p.Endpoint.TUp
		c.wakeAt(p.upBy)
	}
}

func addStranger(p *Peer) {
	e := p.Endpoint
	if len(e.strangers) >= len(e.ASPs)+spareStrangers {
		oldest := e.strangers[0]
		removeStranger(oldest)
		oldest.gone = true
		oldest.Wire.Abort(ErrCrowded)
	}
	e.strangers = append(e.strangers, p)
}

func removeStranger(p *Peer) {
	p.Endpoint.strangers = slices.DeleteFunc(p.Endpoint.strangers, func(s *Peer) bool { return s == p })
}

// Closed takes the end of an association. It does nothing to an ASP that has moved to another.
func (c *Core) Closed(now time.Duration, p *Peer, cause error) {
	p.gone = true
	if p.asp == nil {
		removeStranger(p)
		return
	}
	c.down(now, p, cause)
}

func (c *Core) abort(now time.Duration, p *Peer, cause error) {
	p.Wire.Abort(cause)
	c.Closed(now, p, cause)
}

// Receive takes a message, and reports false if it must be offered again later.
func (c *Core) Receive(now time.Duration, p *Peer, stream uint16, raw []byte) bool {
	if p.gone {
		return true
	}
	p.heard, p.probed = now, false
	m, err := xua.Parse(raw)
	if err == nil {
		err = c.dispatch(now, p, stream, m)
	}
	if err == nil {
		return true
	}
	if errors.Is(err, ErrLater) {
		return false
	}
	c.refuse(p, err, raw)
	return true
}

func (c *Core) dispatch(now time.Duration, p *Peer, stream uint16, m xua.Message) error {
	switch kind := m.Kind(); kind {
	case xua.Error:
		code, err := m.Uint32(xua.TagErrorCode)
		if err == nil {
			c.observer.Complained(p, xua.ErrorCode(code))
		}
		return err
	case xua.Beat:
		c.send(p, xua.AppendBeatAck(c.out[:0], m))
		return nil
	case xua.BeatAck:
		return nil
	case xua.ASPUp, xua.ASPDown:
		if stream != 0 {
			return xua.InvalidStreamIdentifier
		}
		if kind == xua.ASPUp {
			return c.aspUp(now, p, m)
		}
		return c.aspDown(now, p, m)
	case xua.ASPActive, xua.ASPInactive:
		if p.asp == nil {
			return xua.UnexpectedMessage
		}
		if kind == xua.ASPActive {
			return c.aspActive(now, p, m)
		}
		return c.aspInactive(now, p, m)
	case xua.Notify, xua.ASPUpAck, xua.ASPDownAck, xua.ASPActiveAck, xua.ASPInactiveAck:
		return xua.UnexpectedMessage // only a gateway sends these
	default:
		switch class := kind.Class(); {
		case class == xua.ClassMGMT && p.Endpoint.IUA: // the TEI messages are the service's
			if stream != 0 {
				return xua.InvalidStreamIdentifier
			}
		case p.Endpoint.Routed && class == xua.ClassTransfer && stream == 0 && p.Streams > 1: // RFC 4666 §1.4.7
			return xua.InvalidStreamIdentifier
		case class == xua.ClassMGMT, class == xua.ClassASPSM, class == xua.ClassASPTM:
			return xua.UnsupportedMessageType
		}
		return p.Endpoint.Service.Traffic(now, p, m)
	}
}

func (c *Core) send(p *Peer, message []byte) {
	c.out = message
	p.Wire.Send(message)
}

// Deadline is when to call Tick next. It may be early.
func (c *Core) Deadline() time.Duration { return c.deadline }

func (c *Core) wakeAt(t time.Duration) { c.deadline = min(c.deadline, t) }

// Tick runs the timers.
func (c *Core) Tick(now time.Duration) {
	if now < c.deadline {
		return
	}
	c.deadline = Never
	for _, e := range c.endpoints {
		for _, p := range slices.Clone(e.strangers) {
			if p.upBy > now {
				c.wakeAt(p.upBy)
			} else if p.upBy != 0 {
				c.abort(now, p, ErrNotUp)
			}
		}
		for _, asp := range e.ASPs {
			if asp.peer != nil && e.TBeat > 0 {
				c.beat(now, asp.peer)
			}
		}
	}
	for _, as := range c.servers {
		switch {
		case as.state != ASPending:
		case now >= as.recoverBy:
			c.enter(now, as, as.idleState(), nil)
		default:
			c.wakeAt(as.recoverBy)
		}
	}
}

// beat probes a peer that has been silent for T(beat), and gives it up at twice that (RFC 3331 §4.3.4.6).
func (c *Core) beat(now time.Duration, p *Peer) {
	period := p.Endpoint.TBeat
	switch {
	case now < p.heard+period:
	case p.probed:
		c.abort(now, p, ErrSilent)
		return
	default:
		c.send(p, xua.Begin(c.out[:0], xua.Beat).End())
		p.heard, p.probed = now, true // so that it has a whole period to answer, even if this Tick is late
	}
	c.wakeAt(p.heard + period)
}
