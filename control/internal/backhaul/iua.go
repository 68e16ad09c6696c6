package backhaul

import (
	"time"

	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/iua"
	"github.com/spangate/spangate/control/xua"
	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/lapd"
)

const broadcastTEI lapd.TEI = 127

// iuaService maps IUA's traffic messages to a link's records (RFC 4233 §5.3).
type iuaService struct{ *Relay }

// Traffic implements [sgp.Service].
func (s iuaService) Traffic(_ time.Duration, from *sgp.Peer, raw xua.Message) error {
	m, err := iua.Parse(raw)
	if err != nil {
		return err
	}
	l, err := s.find(from, m.Interface)
	switch {
	case err != nil:
		return err
	case !l.server.HasActive(from.ASP()):
		return xua.UnexpectedMessage
	// A primary rate line has one data link: call control, on TEI 0.
	case m.DLCI.SAPI != 0:
		return xua.UnrecognizedSAPI
	case m.DLCI.TEI == broadcastTEI && m.Type != iua.UnitDataRequest:
		return xua.InvalidTEISAPICombination
	case m.DLCI.TEI != 0 && m.DLCI.TEI != broadcastTEI:
		return xua.UnassignedTEI
	}
	switch m.Type {
	case iua.DataRequest, iua.UnitDataRequest:
		if len(m.Data) == 0 || len(m.Data) > l.maxPDU {
			return xua.InvalidParameterValue
		}
		pdu := port.Record{Kind: port.Data, DLCI: m.DLCI, Payload: m.Data}
		if m.Type == iua.UnitDataRequest {
			pdu.Kind = port.UnitData
		}
		return l.toLine(pdu)
	case iua.EstablishRequest:
		return l.command(port.Record{Kind: port.Establish, DLCI: m.DLCI})
	case iua.ReleaseRequest:
		if m.Reason == iua.ReleasePhysical {
			return xua.InvalidParameterValue
		}
		return l.command(port.Record{Kind: port.Release, DLCI: m.DLCI, Arg: port.Switch(m.Reason == iua.ReleaseDM)})
	default:
		return xua.UnexpectedMessage // only a gateway sends the others
	}
}

// appendIUA appends the message for a record of a D channel, or returns nil.
func appendIUA(dst []byte, id xua.InterfaceID, r port.Record) []byte {
	m := iua.Message{Interface: id, DLCI: r.DLCI, Data: r.Payload}
	switch r.Kind {
	case port.Data:
		m.Type = iua.DataIndication
	case port.UnitData:
		m.Type = iua.UnitDataIndication
	case port.EstablishConfirm:
		m.Type = iua.EstablishConfirm
	case port.EstablishIndication:
		m.Type = iua.EstablishIndication
	case port.ReleaseConfirm:
		m.Type = iua.ReleaseConfirm
	case port.ReleaseIndication:
		m.Type, m.Reason = iua.ReleaseIndication, iua.ReleaseOther
		if lapd.Cause(r.Arg) == lapd.CauseLineDown {
			m.Reason = iua.ReleasePhysical
		}
	default:
		return nil
	}
	return m.Append(dst)
}

// greet tells a new AS of a D channel that came up by itself, unless the ring is about to.
func (r *Relay) greet(l *link) {
	up := l.rings.State() == port.LinkUp
	for at, head := l.cursor, l.rings.Up.Head(); up && at != head; {
		var record port.Record
		record, at = l.rings.Up.Read(at, head)
		up = record.Kind != port.EstablishIndication && record.Kind != port.EstablishConfirm
	}
	if up {
		l.carrier.send(l, r.encode(l, port.Record{Kind: port.EstablishIndication}, inFlight{}))
	}
}
