package backhaul

import (
	"github.com/rs/zerolog"

	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
)

// association is a transport's session and the core's wire.
type association struct {
	relay  *Relay
	conn   transport.Conn
	peer   *sgp.Peer
	dialer *dialer        // nil if the peer set it up
	log    zerolog.Logger // throttled, as the peer decides how often there is something to say
	ended  bool

	waiting []*link // those that wait for its room, or for it to confirm
}

func associationOf(p *sgp.Peer) *association {
	a, _ := p.Wire.(*association) // the relay gives the core no other kind
	return a
}

// Describe returns the state of a peer's association.
func Describe(p *sgp.Peer) transport.Description { return associationOf(p).conn.Describe() }

// Send implements [sgp.Wire].
func (a *association) Send(message []byte) { a.conn.Send(0, message) }

// Abort implements [sgp.Wire].
func (a *association) Abort(cause error) { a.conn.Abort(cause) }

// Receive implements [transport.Session].
func (a *association) Receive(stream uint16, message []byte) bool {
	return a.relay.core.Receive(a.relay.clock(), a.peer, stream, message)
}

// Progress implements [transport.Session].
func (a *association) Progress() {
	for _, l := range a.waiting {
		if l.waitsFor == a {
			l.waitsFor = nil
		}
		a.relay.schedule(l)
	}
	a.waiting = a.waiting[:0]
}

// Closed implements [transport.Session].
func (a *association) Closed(cause error) {
	a.ended = true
	if a.peer.ASP() == nil {
		a.relay.strangers.Info().Str("endpoint", a.peer.Endpoint.Name).Stringer("from", a.peer.Remote).
			AnErr("cause", cause).Msg("association ended")
	}
	a.relay.core.Closed(a.relay.clock(), a.peer, cause)
	a.Progress()
	if a.dialer != nil {
		a.relay.redial(a.dialer)
	}
}

// await has a link served again at the association's next progress.
func (a *association) await(l *link) {
	if l.waitsFor != a {
		l.waitsFor, a.waiting = a, append(a.waiting, l)
	}
}

// send sends a link's message on that link's stream, bar IUA's TEI messages (RFC 4233 §4.2.1).
func (a *association) send(l *link, message []byte) transport.Mark {
	a.relay.out = message
	if l.isdn && xua.Message(message).Kind().Class() == xua.ClassMGMT {
		return a.conn.Send(0, message)
	}
	return a.conn.Send(transport.TrafficStream(a.conn, l.streamKey), message)
}
