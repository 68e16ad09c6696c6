package backhaul

import (
	"slices"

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
	round   uint64  // counts the times that waiting was emptied

	// On SCTP one stream can overtake another, so management and traffic wait for each other where that matters.
	lastTraffic transport.Mark
	openAt      transport.Mark // traffic waits until the last ASP Active Ack is confirmed
	deferred    [][]byte       // management waits until the traffic up to deferUntil is
	deferUntil  transport.Mark
}

// maxDeferred bounds the messages that wait. Past it they are sent all the same.
const maxDeferred = 64

func associationOf(p *sgp.Peer) *association {
	a, _ := p.Wire.(*association) // the relay gives the core no other kind
	return a
}

// Describe returns the state of a peer's association.
func Describe(p *sgp.Peer) transport.Description { return associationOf(p).conn.Describe() }

// Send implements [sgp.Wire]. What tells an ASP that its traffic has stopped waits
// until that is so (RFC 3331 §4.3.4.4), and the other changes of state wait behind it.
func (a *association) Send(message []byte) {
	m := xua.Message(message)
	if stopsTraffic(m) && a.conn.Streams() > 1 {
		a.deferUntil = a.lastTraffic
	}
	if kind := m.Kind(); kind == xua.Beat || kind == xua.BeatAck || len(a.deferred) == 0 && a.conn.Confirmed() >= a.deferUntil {
		a.manage(m)
		return
	}
	if a.deferred = append(a.deferred, slices.Clone(message)); len(a.deferred) > maxDeferred {
		a.sendDeferred()
	}
}

func stopsTraffic(m xua.Message) bool {
	status, _ := m.Uint32(xua.TagStatus)
	return m.Kind() == xua.ASPInactiveAck || m.Kind() == xua.ASPDownAck || xua.Status(status) == xua.AlternateASPActive
}

func (a *association) manage(m xua.Message) {
	if mark := a.conn.Send(0, m); m.Kind() == xua.ASPActiveAck && a.conn.Streams() > 1 {
		a.openAt = mark // an ASP may drop what comes before it (§4.3.4.3)
	}
}

func (a *association) sendDeferred() {
	for _, m := range a.deferred {
		a.manage(m)
	}
	a.deferred, a.deferUntil = nil, 0
}

// open reports whether traffic may be sent.
func (a *association) open() bool {
	return a.conn.Room() && len(a.deferred) == 0 && a.conn.Confirmed() >= a.openAt
}

// Abort implements [sgp.Wire].
func (a *association) Abort(cause error) { a.conn.Abort(cause) }

// Receive implements [transport.Session].
func (a *association) Receive(stream uint16, message []byte) bool {
	return a.relay.core.Receive(a.relay.clock(), a.peer, stream, message)
}

// Progress implements [transport.Session].
func (a *association) Progress() {
	if len(a.deferred) > 0 && a.conn.Confirmed() >= a.deferUntil {
		a.sendDeferred()
	}
	for _, l := range a.waiting {
		a.relay.schedule(l)
	}
	a.waiting = a.waiting[:0]
	a.round++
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
	// In broadcast a link may wait for two at once: the slowest, and the one that confirms.
	if place := (waitingAt{a, a.round}); place != l.waits[0] && place != l.waits[1] {
		l.waits, a.waiting = [2]waitingAt{place, l.waits[0]}, append(a.waiting, l)
	}
}

// waitingAt is a link's place on an association's list.
type waitingAt struct {
	association *association
	round       uint64
}

// send sends a link's message on that link's stream, bar IUA's TEI messages (RFC 4233 §4.2.1).
func (a *association) send(l *link, message []byte) transport.Mark {
	a.relay.out = message
	if l.isdn && xua.Message(message).Kind().Class() == xua.ClassMGMT {
		return a.conn.Send(0, message)
	}
	a.lastTraffic = a.conn.Send(transport.TrafficStream(a.conn, l.streamKey), message)
	return a.lastTraffic
}
