package peers

import (
	"slices"

	"github.com/rs/zerolog"

	"github.com/spangate/spangate/control/internal/fifo"
	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
)

// Association is a transport's session and the core's wire.
type Association struct {
	Conn transport.Conn
	Peer *sgp.Peer

	host   *Host
	dialer *dialer        // nil if the peer set it up
	log    zerolog.Logger // throttled, as the peer decides how often there is something to say
	ended  bool

	waiting       []*Waiter                // those that wait for its room, or for it to confirm
	round         uint64                   // counts the times that waiting was emptied
	confirmations fifo.Queue[confirmation] // in the order of their marks

	// On SCTP one stream can overtake another, so management and traffic wait for each other where that matters.
	lastTraffic transport.Mark
	openAt      transport.Mark // traffic waits until the last ASP Active Ack is confirmed
	deferred    [][]byte       // management waits until the traffic up to deferUntil is
	deferUntil  transport.Mark
}

// maxDeferred bounds the messages that wait. Past it they are sent all the same.
const maxDeferred = 64

// Of returns the association of a peer.
func Of(p *sgp.Peer) *Association {
	a, _ := p.Wire.(*Association) // a host gives the core no other kind
	return a
}

// Send implements [sgp.Wire]. What tells an ASP that its traffic has stopped waits
// until that is so (RFC 3331 §4.3.4.4), and the other changes of state wait behind it.
func (a *Association) Send(message []byte) {
	m := xua.Message(message)
	if stopsTraffic(m) && a.Conn.Streams() > 1 {
		a.deferUntil = a.lastTraffic
	}
	if kind := m.Kind(); kind == xua.Beat || kind == xua.BeatAck || len(a.deferred) == 0 && a.Conn.Confirmed() >= a.deferUntil {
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

func (a *Association) manage(m xua.Message) {
	if mark := a.Conn.Send(0, m); m.Kind() == xua.ASPActiveAck && a.Conn.Streams() > 1 {
		a.openAt = mark // an ASP may drop what comes before it (§4.3.4.3)
	}
}

func (a *Association) sendDeferred() {
	for _, m := range a.deferred {
		a.manage(m)
	}
	a.deferred, a.deferUntil = nil, 0
}

// Open reports whether traffic may be sent.
func (a *Association) Open() bool {
	return a.Conn.Room() && len(a.deferred) == 0 && a.Conn.Confirmed() >= a.openAt
}

// Abort implements [sgp.Wire].
func (a *Association) Abort(cause error) { a.Conn.Abort(cause) }

// Receive implements [transport.Session].
func (a *Association) Receive(stream uint16, message []byte) bool {
	return a.host.Core.Receive(a.host.clock(), a.Peer, stream, message)
}

// Progress implements [transport.Session].
func (a *Association) Progress() {
	if len(a.deferred) > 0 && a.Conn.Confirmed() >= a.deferUntil {
		a.sendDeferred()
	}
	a.wake()
}

// Closed implements [transport.Session].
func (a *Association) Closed(cause error) {
	a.ended = true
	if a.Peer.ASP() == nil {
		a.host.strangers.Info().Str("endpoint", a.Peer.Endpoint.Name).Stringer("from", a.Peer.Remote).
			AnErr("cause", cause).Msg("association ended")
	}
	a.host.Core.Closed(a.host.clock(), a.Peer, cause)
	a.Progress()
	if a.dialer != nil {
		a.host.redial(a.dialer)
	}
}

// Ended reports whether the association is no more.
func (a *Association) Ended() bool { return a.ended }

// Traffic sends a message on the stream of a key.
func (a *Association) Traffic(key uint32, message []byte) transport.Mark {
	a.lastTraffic = a.Conn.Send(transport.TrafficStream(a.Conn, key), message)
	return a.lastTraffic
}

// LastTraffic is the mark of the last message given to Traffic.
func (a *Association) LastTraffic() transport.Mark { return a.lastTraffic }

// Warn begins a line about the peer, or returns nil if there have been too many.
func (a *Association) Warn() *zerolog.Event {
	e := a.log.Warn()
	if e == nil {
		return nil
	}
	if asp := a.Peer.ASP(); asp != nil {
		e = e.Str("asp", asp.Name)
	}
	return e.Str("endpoint", a.Peer.Endpoint.Name).Stringer("from", a.Peer.Remote)
}

// Name is that of the peer's ASP, or of the only one that it could be. Otherwise it is empty.
func (a *Association) Name() string { return a.Peer.Likely().NameOrNone() }
