package backhaul

import (
	"github.com/rs/zerolog"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/lapd"
)

// loggedEvent is an event without the parts of a record that cannot be compared.
type loggedEvent struct {
	kind  port.Kind
	cause uint8
	id    lapd.DLCI
}

// logISDN logs an event of a D channel, but not the same one twice running: an
// ASP may ask a standby D channel to establish for as long as it is refused.
func (l *link) logISDN(r port.Record) {
	event := loggedEvent{r.Kind, r.Arg, r.DLCI}
	if event == l.dChannel.logged {
		return
	}
	l.dChannel.logged = event
	// On a multipoint line data links come and go with the calls, while the link stays up.
	routine, subject := l.log.Info, "link"
	if l.dChannel.multipoint {
		routine, subject = l.log.Debug, "data link"
	}
	switch r.Kind {
	case port.EstablishConfirm, port.EstablishIndication:
		withDLCI(routine(), r.DLCI).Msg(subject + " up")
	case port.ReleaseConfirm:
		withDLCI(routine(), r.DLCI).Msg(subject + " released at the ASP's request")
	case port.ReleaseIndication:
		level := func() *zerolog.Event { return l.downLevel(r.Arg) }
		if l.dChannel.multipoint && lapd.Cause(r.Arg) == lapd.CauseDISC {
			level = routine
		}
		withDLCI(level(), r.DLCI).Str("cause", l.cause(r.Arg)).Msg(subject + " down")
	case port.TEIAssigned:
		l.log.Info().Uint8("tei", uint8(r.DLCI.TEI)).Msg("TEI assigned")
	case port.TEIRemoved:
		l.log.Warn().Uint8("tei", uint8(r.DLCI.TEI)).Str("cause", l.cause(r.Arg)).Msg("TEI removed")
	case port.TEIRefused:
		l.log.Warn().Str("cause", l.cause(r.Arg)).Msg("no TEI assigned; check automatic_teis on the network side")
	default:
	}
}

// withDLCI names a data link, unless it is the usual one.
func withDLCI(e *zerolog.Event, id lapd.DLCI) *zerolog.Event {
	if id == (lapd.DLCI{}) {
		return e
	}
	return e.Uint8("sapi", uint8(id.SAPI)).Uint8("tei", uint8(id.TEI))
}
