package backhaul

import (
	"time"

	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/m2ua"
	"github.com/spangate/spangate/control/xua"
	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/mtp2"
)

// m2uaService maps M2UA's traffic messages to a link's records (RFC 3331 §5.3).
type m2uaService struct{ *Relay }

// stateCommands gives the command of each State Request. The State rides in the
// upper bits of Arg, above the switch, and so comes back with the link's answer.
var stateCommands = [...]port.Record{
	m2ua.LPOSet:            {Kind: port.Outage, Arg: port.On},
	m2ua.LPOClear:          {Kind: port.Outage, Arg: port.Off},
	m2ua.EmergencySet:      {Kind: port.Emergency, Arg: port.On},
	m2ua.EmergencyClear:    {Kind: port.Emergency, Arg: port.Off},
	m2ua.FlushBuffers:      {Kind: port.Flush},
	m2ua.Continue:          {Kind: port.Continue},
	m2ua.ClearRTB:          {Kind: port.Flush},
	m2ua.Audit:             {Kind: port.Audit},
	m2ua.CongestionClear:   {Kind: port.Busy, Arg: port.Off},
	m2ua.CongestionAccept:  {Kind: port.Busy, Arg: port.On},
	m2ua.CongestionDiscard: {Kind: port.Busy, Arg: port.On},
}

// Traffic implements [sgp.Service].
func (s m2uaService) Traffic(_ time.Duration, from *sgp.Peer, raw xua.Message) error {
	m, err := m2ua.Parse(raw)
	if err != nil {
		return err
	}
	l, err := s.find(from, m.Interface)
	if err != nil {
		return err
	}
	a := associationOf(from)
	if m.Type == m2ua.DataAck {
		// An ASP that has just gone inactive still owes these. One that comes after its PDU has moved on is no fault.
		if l.carrier == a && l.flight.acknowledge(m.CorrelationID) {
			l.settle()
			s.schedule(l)
		}
		return nil
	}
	if !l.server.HasActive(from.ASP()) {
		return xua.UnexpectedMessage
	}
	switch m.Type {
	case m2ua.Data:
		return s.data(a, l, &m)
	case m2ua.EstablishRequest:
		return l.command(port.Record{Kind: port.Establish})
	case m2ua.ReleaseRequest:
		return l.command(port.Record{Kind: port.Release})
	case m2ua.StateRequest:
		c := stateCommands[m.State]
		c.Arg |= uint8(m.State) << 1
		return l.command(c)
	case m2ua.RetrievalRequest:
		failed := m2ua.Message{Type: m2ua.RetrievalConfirm, Interface: l.id, Action: m.Action, Result: m2ua.Failure}
		a.send(l, failed.Append(s.out[:0]))
		return nil
	default:
		return xua.UnexpectedMessage // only a gateway sends the others
	}
}

func (s m2uaService) data(a *association, l *link, m *m2ua.Message) error {
	if len(m.Data) < mtp2.MinMSU || len(m.Data) > mtp2.MaxMSU {
		return xua.InvalidParameterValue
	}
	if err := l.toLine(port.Record{Kind: port.Data, Payload: m.Data}); err != nil {
		return err
	}
	if m.WantsAck {
		ack := m2ua.Message{Type: m2ua.DataAck, Interface: l.id, CorrelationID: m.CorrelationID}
		a.send(l, ack.Append(s.out[:0]))
	}
	return nil
}

// appendM2UA appends the message for a record of an SS7 link, or returns nil.
func appendM2UA(dst []byte, id xua.InterfaceID, r port.Record, sent inFlight) []byte {
	m := m2ua.Message{Interface: id}
	switch r.Kind {
	case port.Data:
		m.Type, m.Data, m.WantsAck, m.CorrelationID = m2ua.Data, r.Payload, sent.needsAck, sent.correlation
	case port.EstablishConfirm:
		m.Type = m2ua.EstablishConfirm
	case port.ReleaseConfirm:
		m.Type = m2ua.ReleaseConfirm
	case port.ReleaseIndication:
		m.Type = m2ua.ReleaseIndication
	case port.RemoteOutage:
		m.Type, m.Event = m2ua.StateIndication, m2ua.RPOExit-m2ua.Event(r.Arg&port.On)
	case port.LocalOutage:
		m.Type, m.Event = m2ua.StateIndication, m2ua.LPOExit-m2ua.Event(r.Arg&port.On)
	case port.Done:
		m.Type, m.State = m2ua.StateConfirm, m2ua.State(r.Arg>>1)
	case port.Refused:
		request := m2ua.Message{Type: m2ua.StateRequest, Interface: id, State: m2ua.State(r.Arg >> 1)}
		return xua.Begin(dst, xua.Error).Uint32(xua.TagErrorCode, uint32(xua.UnexpectedMessage)).
			Uint32(xua.TagInterfaceID, uint32(id)).Bytes(xua.TagDiagnostic, request.Append(nil)).End()
	default:
		return nil
	}
	return m.Append(dst)
}
