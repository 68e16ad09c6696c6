package backhaul

import (
	"github.com/rs/zerolog"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/lapd"
	"github.com/spangate/spangate/mtp2"
)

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
			l.downLevel(r.Arg).Str("cause", cause).Msg("link down")
		}
	case port.RemoteOutage:
		l.log.Warn().Bool("out", r.IsOn()).Msg("processor outage at the far end")
	case port.Congestion:
		l.log.Info().Uint8("status", r.Arg).Uint16("discard", r.Value).Msg("transmit congestion changed")
	case port.RetrievalConfirm:
		l.log.Info().Bool("possible", r.IsOn()).Msg("the ASP asked to retrieve the link's MSUs")
	case port.LocalOutage:
		l.log.Warn().Bool("out", r.IsOn()).Msg("processor outage at this end: the link is blocked, or no ASP takes its traffic")
	default:
	}
}

// downLevel warns of all but what the operator has asked for.
func (l *link) downLevel(cause uint8) *zerolog.Event {
	if l.isdn && lapd.Cause(cause) == lapd.CauseStopped || !l.isdn && mtp2.Cause(cause) == mtp2.CauseStopped {
		return l.log.Info()
	}
	return l.log.Warn()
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
