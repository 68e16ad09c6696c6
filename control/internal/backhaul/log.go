package backhaul

import (
	"encoding/hex"
	"errors"
	"time"

	"github.com/rs/zerolog"

	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/lapd"
	"github.com/spangate/spangate/mtp2"
)

// throttled keeps one flapping link or wayward peer from flooding the log.
func throttled(log zerolog.Logger) zerolog.Logger {
	return log.Sample(&zerolog.BurstSampler{Burst: 20, Period: 10 * time.Second})
}

// observer is the relay as [sgp.Observer].
type observer Relay

func (o *observer) ASPChanged(asp *sgp.ASP, cause error) {
	log := o.reach[asp].log
	e := log.Info()
	if cause != nil && !errors.Is(cause, transport.ErrClosed) {
		e = log.Warn().AnErr("cause", cause)
	}
	if p := asp.Peer(); p != nil {
		e = e.Stringer("from", p.Remote)
	} else {
		clear(o.reach[asp].registered) // RFC 3331 §4.3.4.2
	}
	e.Str("asp", asp.Name).Msg("ASP " + asp.State().String())
}

func (o *observer) ASChanged(now time.Duration, as *sgp.AS, was sgp.ASState) {
	if as.State() != was {
		o.servers[as].log.Info().Str("as", as.Name).Msg("AS " + as.State().String())
	}
	(*Relay)(o).follow(now, o.servers[as], was)
}

func (o *observer) Refused(p *sgp.Peer, cause error, message []byte) {
	o.refusals[p.Endpoint]++
	if e := about(p); e != nil {
		e.AnErr("cause", cause).Str("begins", hex.EncodeToString(message[:min(len(message), 24)])).Msg("message refused")
	}
}

func (o *observer) Complained(p *sgp.Peer, code xua.ErrorCode) {
	about(p).AnErr("cause", code).Msg("the peer sent an Error")
}

func about(p *sgp.Peer) *zerolog.Event {
	e := associationOf(p).log.Warn().Str("endpoint", p.Endpoint.Name).Stringer("from", p.Remote)
	if asp := p.ASP(); asp != nil {
		e = e.Str("asp", asp.Name)
	}
	return e
}

func (l *link) logEvent(r port.Record) {
	if l.isdn {
		l.logISDN(r)
		return
	}
	switch r.Kind {
	case port.EstablishConfirm, port.EstablishIndication:
		l.log.Info().Msg("link up")
	case port.ReleaseConfirm:
		l.log.Info().Msg("link released at the ASP's request")
	case port.ReleaseIndication:
		if cause := l.cause(r.Arg); cause != "" {
			l.log.Warn().Str("cause", cause).Msg("link down")
		}
	case port.RemoteOutage:
		l.log.Warn().Bool("out", r.IsOn()).Msg("processor outage at the far end")
	case port.Congestion:
		l.log.Info().Uint8("status", r.Arg).Uint16("discard", r.Value).Msg("transmit congestion changed")
	case port.RetrievalConfirm:
		l.log.Info().Bool("possible", r.IsOn()).Msg("the ASP asked to retrieve the link's MSUs")
	case port.LocalOutage:
		l.log.Warn().Bool("out", r.IsOn()).Msg("processor outage at this end, for want of an ASP that takes the traffic")
	default:
	}
}

// cause is empty for a release that only answers an audit.
func (l *link) cause(arg uint8) string {
	switch {
	case arg == port.Restarted:
		return "the dataplane was restarted"
	case l.isdn:
		return lapd.Cause(arg).String()
	case mtp2.Cause(arg) == mtp2.CauseNone:
		return ""
	}
	return mtp2.Cause(arg).String()
}
