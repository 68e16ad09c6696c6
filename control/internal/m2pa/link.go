package m2pa

import (
	"encoding/hex"
	"errors"
	"maps"
	"time"

	"github.com/rs/zerolog"

	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/transport"
)

// Link is one M2PA link. It is a [level3.Level2].
type Link struct {
	m     *machine
	clock func() time.Duration
	log   zerolog.Logger
	// What the peer can cause at will has a log of its own, so that it cannot crowd out the rest.
	refusals zerolog.Logger

	history history

	endpoint *endpoint
	session  *session      // nil without an association
	dialAt   time.Duration // never during a try, while there is an association, and for a link that does not dial
	backoff  transport.Backoff
	wake     bool // there may be room for what waits
}

var _ level3.Level2 = (*Link)(nil)

// Status is the state of a link, and its counters.
type Status struct {
	State      string // "down", "aligning" or "up"
	Outage     bool   // a processor outage at the far end
	Congestion int

	RxPDUs, TxPDUs, Failures, BusySpells, RetrievedPDUs uint64
	// Discarded counts the MSUs dropped from the buffers, and the messages refused.
	Discarded uint64

	RxOctets, TxOctets, CongestionSpells uint64
	InService, Congested                 time.Duration
	FailureCauses                        map[string]uint64
	// HeldPercent and OutPercent are how full its receive and transmit buffers are.
	HeldPercent, OutPercent int

	Conn transport.Conn // nil if there is none
}

// Attach gives the link its level 3, before that starts it.
func (l *Link) Attach(above User) { l.m.user = above }

// Status returns the link's state.
func (l *Link) Status() Status {
	m := l.m
	s := Status{State: "aligning", Outage: m.remote, Congestion: int(m.level), RxPDUs: m.rx, TxPDUs: m.tx,
		Failures: m.failures, BusySpells: m.busySpells, RetrievedPDUs: m.retrieved, Discarded: m.discarded + m.refused,
		RxOctets: m.rxOctets, TxOctets: m.txOctets, CongestionSpells: m.congestionSpells, FailureCauses: maps.Clone(l.history.Causes),
		InService: l.history.inService(l.clock()), Congested: m.congestedFor(l.clock()), HeldPercent: m.held.percent(), OutPercent: m.out.percent()}
	if m.state == inService {
		s.State = "up"
	} else if m.state == idle || m.wire == nil {
		s.State = "down"
	}
	if l.session != nil {
		s.Conn = l.session.conn
	}
	return s
}

// SetOutage begins or ends a local processor outage (§4.1.4).
func (l *Link) SetOutage(out bool) { l.m.setOutage(out) }

// Start implements [level3.Level2].
func (l *Link) Start(emergency bool) { l.m.start(l.clock(), emergency) }

// Stop implements [level3.Level2].
func (l *Link) Stop() { l.m.stop() }

// Send implements [level3.Level2]. The priority is Japan's, and 0 elsewhere.
func (l *Link) Send(msu []byte, priority uint8) bool { return l.m.send(l.clock(), msu, priority) }

// RetrieveBSN implements [level3.Level2].
func (l *Link) RetrieveBSN() { l.m.tell(tellBSN) }

// Retrieve implements [level3.Level2].
func (l *Link) Retrieve(fsn uint32, known bool) { l.m.retrieve(fsn, known) }

// Flush implements [level3.Level2].
func (l *Link) Flush() { l.m.flush() }

// Continue implements [level3.Level2]. There is nothing to do: what is not flushed goes on when the outage ends.
func (l *Link) Continue() {}

func (l *Link) changed(cause error) {
	l.history.note(l.clock(), cause, l.m.stopped)
	switch {
	case cause == nil:
		l.log.Info().Msg("link in service")
	case errors.Is(cause, errStopped), errors.Is(cause, errHalted), errors.Is(cause, transport.ErrClosed):
		l.log.Info().AnErr("cause", cause).Msg("link out of service")
	default:
		l.log.Warn().AnErr("cause", cause).Msg("link out of service")
	}
}

func (l *Link) refused(cause error, message []byte) {
	l.endpoint.refusals++
	if e := l.refusals.Warn(); e != nil {
		e.AnErr("cause", cause).Str("begins", hex.EncodeToString(message[:min(len(message), 24)])).Msg("message refused")
	}
}

// session is one association of a link. One that has been replaced no longer touches it.
type session struct {
	link *Link
	conn transport.Conn
}

func (s *session) room() bool                         { return s.conn.Room() }
func (s *session) send(stream uint16, message []byte) { s.conn.Send(stream, message) }

// Receive implements [transport.Session].
func (s *session) Receive(stream uint16, message []byte) bool {
	return s.link.session != s || s.link.m.receive(s.link.clock(), stream, message)
}

// Progress implements [transport.Session].
func (s *session) Progress() {
	if l := s.link; l.session == s && l.m.sent < l.m.out.len {
		l.wake = true
	}
}

// Closed implements [transport.Session].
func (s *session) Closed(cause error) {
	if l := s.link; l.session == s {
		l.session = nil
		l.log.Info().Stringer("from", s.conn.Remote()).AnErr("cause", cause).Msg("association ended")
		l.m.disconnected(cause)
		l.redial()
	}
}

// Name is the link's.
func (s *session) Name() string { return s.link.m.cfg.Name }
