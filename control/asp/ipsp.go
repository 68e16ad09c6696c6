package asp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
)

// Exchange is how two IPSPs change state (RFC 4666 §4.3). Both must use the same.
type Exchange uint8

// The models.
const (
	// SingleExchange has one request, from either end, change both directions.
	SingleExchange Exchange = iota
	// DoubleExchange has each end come up, and go active for the traffic that it is to receive.
	DoubleExchange
	// DoubleActivation is DoubleExchange with a single exchange of ASP Up and ASP Down.
	DoubleActivation
)

// Peering makes an ASP an IPSP: its Config.Gateways are its peers, whose requests it answers too.
type Peering struct {
	Exchange Exchange
	// Contexts are those that a peer may activate. With none, it must name none.
	Contexts []xua.RoutingContext
	// Listen, if set, is where this end waits for its peers: Addresses and the ports are its own, and Local is not used.
	// Of each peer only the Addresses then count. One association from them is admitted at a time, and none from elsewhere.
	Listen *Gateway
}

// Join is [Dial] for an IPSP. One that listens returns at once.
func Join(ctx context.Context, layer Layer, cfg Config, p Peering) (*Conn, error) {
	if p.Exchange > DoubleActivation {
		return nil, fmt.Errorf("asp: there is no exchange %d", p.Exchange)
	}
	if p.Contexts = slices.Clone(p.Contexts); p.Listen != nil {
		if len(p.Listen.Addresses) == 0 {
			return nil, errors.New("asp: there is no address to listen on")
		}
		cfg.Gateways = slices.Clone(cfg.Gateways)
		for i := range cfg.Gateways {
			cfg.Gateways[i].Transport = p.Listen.Transport
		}
	}
	return open(ctx, layer, cfg, &p)
}

func (c *Conn) listens() bool { return c.peering != nil && c.peering.Listen != nil }
func (c *Conn) single() bool  { return c.peering != nil && c.peering.Exchange == SingleExchange }
func (c *Conn) double() bool  { return c.peering != nil && c.peering.Exchange != SingleExchange }

// upOnce reports whether one exchange of ASP Up, or of ASP Down, is for both ends.
func (c *Conn) upOnce() bool { return c.peering != nil && c.peering.Exchange != DoubleExchange }

// begins reports whether this end sends ASP Up on a new association.
func (g *gateway) begins() bool { return !g.conn.listens() || !g.conn.upOnce() }

func (c *Conn) listen() error {
	at := c.peering.Listen
	o := transport.Options{Protocol: cmp.Or(at.Transport, SCTP), Addresses: at.Addresses, PPID: c.layer.PPID, TLS: at.TLS,
		Port: cmp.Or(at.Port, c.layer.Port), UDPPort: cmp.Or(at.UDPPort, transport.UDPPort)}
	sockets, err := new(transport.Opener).Open(o)
	if err == nil {
		_, err = c.hub.Serve(o, sockets, c.admit)
	}
	c.sockets = sockets
	return err
}

func (c *Conn) closeSockets() (err error) {
	for _, s := range c.sockets {
		err = errors.Join(err, s.Close())
	}
	return err
}

func (c *Conn) admit(wire transport.Conn) transport.Session {
	for _, g := range c.gateways {
		if g.wire == nil && !c.closing && slices.Contains(g.peer.Addresses, wire.Remote().Addr().Unmap()) {
			return g.connected(wire)
		}
	}
	return nil
}

// farEnd is what an IPSP's peer has asked for on this association.
type farEnd struct {
	up     bool
	active activity
	state  State // as last reported

	// An answer that says that traffic has stopped waits until that is so, and the others wait behind it.
	owed        [][]byte
	owedUntil   transport.Mark
	lastTraffic transport.Mark
}

// maxOwed bounds the answers that wait. Past it they are sent all the same.
const maxOwed = 64

func (g *gateway) answer(message []byte) {
	g.far.owed = append(g.far.owed, message)
	g.sendOwed()
}

func (g *gateway) sendOwed() {
	if len(g.far.owed) > maxOwed || len(g.far.owed) > 0 && g.wire.Confirmed() >= g.far.owedUntil {
		for _, message := range g.far.owed {
			g.wire.Send(0, message)
		}
		g.far.owed = nil
	}
}

func (g *gateway) refuse(code xua.ErrorCode, m xua.Message, contexts []xua.InterfaceID) {
	b := xua.WithList(xua.Begin(nil, xua.Error).Uint32(xua.TagErrorCode, uint32(code)), xua.TagRoutingContext, contexts)
	g.answer(b.Bytes(xua.TagDiagnostic, m[:min(len(m), xua.DiagnosticSize)]).End())
}

// answerPeer reports whether it has dealt with a message that an ASP would not get.
func (g *gateway) answerPeer(m xua.Message) bool {
	switch kind := m.Kind(); {
	case kind == xua.ASPUp:
		g.peerUp(m)
	case kind == xua.ASPDown:
		g.far.owedUntil = g.far.lastTraffic
		g.answer(xua.Begin(nil, xua.ASPDownAck).End())
		if g.peerDown(); g.conn.upOnce() && g.isUp() {
			sent := g.outbox.sent
			g.fall(nil)
			g.outbox.sent = sent // the association goes on, and will deliver them
		}
	case kind == xua.ASPActive, kind == xua.ASPInactive:
		g.peerTraffic(m)
	case (kind == register || kind == deregister) && g.conn.layer.RFC3868: // its §4.4.1
		g.refuse(xua.UnsupportedMessageType, m, nil)
	case kind == register, kind == deregister: // §4.4.1
		g.refuse(xua.UnsupportedMessageClass, m, nil)
	case g.conn.layer.isTraffic(kind.Class()) && g.state != Active && !g.asking(xua.ASPActive): // DATA may overtake the Ack
		g.refuse(xua.UnexpectedMessage, m, nil)
	default:
		return false
	}
	return true
}

func (l Layer) isTraffic(class xua.Class) bool {
	if l.RFC3868 {
		return class == xua.ClassCL || class == xua.ClassCO
	}
	return class == xua.ClassTransfer
}

// peerUp is §4.3.4.1.
func (g *gateway) peerUp(m xua.Message) {
	g.answer(xua.Begin(nil, xua.ASPUpAck).End())
	wasActive := g.carries()
	if wasActive {
		g.refuse(xua.UnexpectedMessage, m, nil)
	}
	g.far.up, g.far.active = true, activity{}
	g.peerChanged()
	if g.conn.upOnce() && (!g.isUp() || g.state == Active) {
		g.conclude(xua.ASPUp) // if both ends began at once
		g.cameUp()
	}
}

func (g *gateway) peerDown() {
	g.far.up, g.far.active = false, activity{}
	g.peerChanged()
}

func (g *gateway) peerChanged() {
	state := Down
	if g.far.active.any() {
		state = Active
	} else if g.far.up {
		state = Inactive
	}
	if state != g.far.state && g.conn.double() {
		g.far.state = state
		g.post(Event{Kind: PeerChanged, Peer: state})
	}
}

// peerTraffic is §4.3.4.3 and §4.3.4.4.
func (g *gateway) peerTraffic(m xua.Message) {
	ours, activate := convert[xua.InterfaceID](g.conn.peering.Contexts), m.Kind() == xua.ASPActive
	named, err := xua.List[xua.InterfaceID](m, xua.TagRoutingContext)
	mode, hasMode, modeErr := m.OptionalUint32(xua.TagTrafficMode)
	unknown := slices.DeleteFunc(slices.Clone(named), func(id xua.InterfaceID) bool { return slices.Contains(ours, id) })
	switch {
	case err != nil || modeErr != nil || len(named) > maxInterfaces:
		g.refuse(xua.ParameterFieldError, m, nil)
	case !g.far.up && (!g.conn.upOnce() || !g.isUp()):
		g.refuse(xua.UnexpectedMessage, m, named)
	case len(unknown) > 0 && activate:
		g.refuse(xua.NoConfiguredAS, m, unknown)
	case len(unknown) > 0:
		g.refuse(xua.InvalidRoutingContext, m, unknown)
	case hasMode && (mode < uint32(xua.Override) || mode > uint32(xua.Broadcast)):
		g.refuse(xua.UnsupportedTrafficMode, m, nil)
	case activate:
		if named == nil && g.conn.layer.RFC3868 { // its §3.6.2 has a Routing Context in every Ack
			named = ours
		}
		ack := xua.Begin(nil, xua.ASPActiveAck)
		if hasMode {
			ack = ack.Uint32(xua.TagTrafficMode, mode)
		}
		g.answer(xua.WithList(ack, xua.TagRoutingContext, named).End())
		g.notify(xua.ASActive, named)
		if named == nil {
			named = ours
		}
		g.far.up, g.giveUpAt = true, transport.Never
		g.far.active.change(true, named)
		if g.peerChanged(); g.conn.single() {
			g.withdrawn = false
			g.enter(Active, nil)
		}
	default:
		g.far.owedUntil = g.far.lastTraffic
		g.answer(xua.WithList(xua.Begin(nil, xua.ASPInactiveAck), xua.TagRoutingContext, named).End())
		g.notify(xua.ASInactive, named)
		g.deactivated(named)
	}
}

func (g *gateway) notify(status xua.Status, contexts []xua.InterfaceID) {
	g.answer(xua.WithList(xua.Begin(nil, xua.Notify).Uint32(xua.TagStatus, uint32(status)), xua.TagRoutingContext, contexts).End())
}

// deactivated ends the traffic towards the peer for some contexts, or for all. With single exchange that ends both directions.
func (g *gateway) deactivated(contexts []xua.InterfaceID) {
	g.far.active.change(false, contexts)
	if g.peerChanged(); g.conn.single() {
		if g.wanted.all && len(contexts) > 0 && len(g.conn.peering.Contexts) > 0 {
			excepted := g.wanted.some
			g.wanted = activity{}
			for _, context := range g.conn.peering.Contexts {
				g.wanted.change(!excepted[xua.InterfaceID(context)], []xua.InterfaceID{xua.InterfaceID(context)})
			}
		}
		if g.wanted.change(false, contexts); !g.wanted.any() && !g.far.active.any() {
			g.enter(Inactive, nil)
		}
	}
	if !g.carries() {
		g.handBack()
	}
}
