package backhaul

import (
	"math"
	"slices"
	"time"

	"github.com/spangate/spangate/control/internal/peers"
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
	m2ua.ClearRTB:          {Kind: port.ClearRTB},
	m2ua.Audit:             {Kind: port.Audit},
	m2ua.CongestionClear:   {Kind: port.Busy, Value: uint16(mtp2.NotBusy)},
	m2ua.CongestionAccept:  {Kind: port.Busy, Value: uint16(mtp2.BusyAccept)},
	m2ua.CongestionDiscard: {Kind: port.Busy, Value: uint16(mtp2.BusyDiscard)},
}

// Traffic implements [sgp.Service].
func (s m2uaService) Traffic(_ time.Duration, from *sgp.Peer, raw xua.Message) error {
	m, err := m2ua.Parse(raw)
	if err != nil {
		return err
	}
	if m.Registrations != nil {
		return s.register(from, &m)
	}
	l, err := s.find(from, m.Interface, m.InterfaceText)
	if err != nil {
		return err
	}
	a := peers.Of(from)
	if m.Type == m2ua.DataAck {
		// An ASP that has just gone inactive still owes these. One that comes after its PDU has moved on is no fault.
		if (l.carrier == a || slices.Contains(l.copies, a)) && l.flight.acknowledge(m.CorrelationID) {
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
		return l.stateRequest(m.State)
	case m2ua.RetrievalRequest:
		return l.command(retrievalCommand(&m))
	default:
		return xua.UnexpectedMessage // only a gateway sends the others
	}
}

func (l *link) stateRequest(state m2ua.State) error {
	c := stateCommands[state]
	c.Arg |= uint8(state) << 1
	// What a link has accepted since it came back into service is not old, and is kept.
	head := l.rings.Up.Head()
	old := l.rings.State() != port.LinkUp
	err := l.command(c)
	if err == nil && state == m2ua.FlushBuffers && old {
		l.flush(head)
	}
	return err
}

// flush discards the receive queue: the MSUs of Up, before head, that have not been sent to an ASP.
func (l *link) flush(head port.Position) {
	var n uint64
	for at := l.cursor; at != head; {
		record, next := l.rings.Up.Read(at, head)
		if record.Kind == port.Data {
			l.rings.Up.Void(at)
			n++
		}
		at = next
	}
	l.rings.Add(port.DiscardedAtLink, n)
}

func retrievalCommand(m *m2ua.Message) port.Record {
	if m.Action == m2ua.RetrieveBSN {
		return port.Record{Kind: port.RetrieveBSN}
	}
	// A number too large for the record stays too large for the link.
	return port.Record{Kind: port.Retrieve, Arg: port.Switch(m.HasSequence), Value: uint16(min(m.Sequence, math.MaxUint16))}
}

// ss7Link is what M2UA needs to know of a link's level 2.
type ss7Link struct {
	ttc        bool             // MSUs travel as TTC Protocol Data
	congestion *mtp2.Congestion // nil unless the link has discard thresholds
}

func newSS7Link(c *mtp2.Config) ss7Link {
	l := ss7Link{ttc: c.Priority}
	if c.Congestion.Discard != (mtp2.Thresholds{}) {
		l.congestion = new(c.Congestion)
	}
	return l
}

// priority is that by which an MSU is discarded (Q.704 §3.8.2.2). MTP3's own
// messages have the highest, also in a network that leaves the SIO's bits spare.
func (l ss7Link) priority(m *m2ua.Message) mtp2.Level {
	const lastOfMTP3, highest = 2, 3 // the service indicators of management, and of the two kinds of test
	switch sio := m.Data[0]; {
	case sio&0x0f <= lastOfMTP3:
		return highest
	case l.ttc:
		return mtp2.Level(m.Priority)
	default:
		return mtp2.Level(sio >> 4 & 3)
	}
}

// msuToLine queues an MSU. A link with discard thresholds never holds its association up.
func (r *Relay) msuToLine(l *link, m *m2ua.Message) error {
	pdu := port.Record{Kind: port.Data, Arg: uint8(m.Priority), Payload: m.Data}
	if l.ss7.congestion == nil {
		return r.toLine(l, pdu)
	}
	if l.ss7.priority(m) < l.ss7.congestion.DiscardStatus(l.rings.Occupancy()) || !r.feed(l, pdu) {
		l.rings.Add(port.DiscardedCongested, 1)
	}
	return nil
}

func (s m2uaService) data(a *peers.Association, l *link, m *m2ua.Message) error {
	switch {
	case m.TTC && !l.ss7.ttc:
		return xua.UnexpectedParameter
	case len(m.Data) < mtp2.MinMSU || len(m.Data) > mtp2.MaxMSU:
		return xua.InvalidParameterValue
	}
	if err := s.msuToLine(l, m); err != nil {
		return err
	}
	if m.WantsAck {
		ack := m2ua.Message{Type: m2ua.DataAck, Interface: l.id, InterfaceText: l.text, CorrelationID: m.CorrelationID}
		s.send(a, l, ack.Append(s.out[:0]))
	}
	return nil
}

// appendM2UA appends the message for a record of an SS7 link, or returns nil.
func (l *link) appendM2UA(dst []byte, r port.Record, sent inFlight) []byte {
	m := m2ua.Message{Interface: l.id, InterfaceText: l.text, TTC: l.ss7.ttc, Priority: mtp2.Priority(r.Arg)}
	switch r.Kind {
	case port.Data:
		m.Type, m.Data, m.WantsAck, m.CorrelationID = m2ua.Data, r.Payload, sent.tagged, sent.correlation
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
	case port.Congestion:
		m.Type, m.Congestion, m.Discard = m2ua.CongestionIndication, mtp2.Level(r.Arg), mtp2.Level(r.Value)
	case port.BSNConfirm:
		m.Type, m.Action, m.Result = m2ua.RetrievalConfirm, m2ua.RetrieveBSN, resultOf(r)
		m.Sequence, m.HasSequence = uint32(r.Value), r.IsOn()
	case port.RetrievalConfirm:
		m.Type, m.Action, m.Result = m2ua.RetrievalConfirm, m2ua.RetrieveMessages, resultOf(r)
	case port.Retrieved:
		m.Type, m.Data = m2ua.RetrievalIndication, r.Payload
	case port.RetrievalComplete:
		m.Type = m2ua.RetrievalCompleteIndication
	case port.Done:
		m.Type, m.State = m2ua.StateConfirm, m2ua.State(r.Arg>>1)
	case port.Refused:
		request := m2ua.Message{Type: m2ua.StateRequest, Interface: l.id, InterfaceText: l.text, State: m2ua.State(r.Arg >> 1)}
		return xua.Begin(dst, xua.Error).Uint32(xua.TagErrorCode, uint32(xua.UnexpectedMessage)).
			Interface(l.id, l.text).Bytes(xua.TagDiagnostic, request.Append(nil)).End()
	default:
		return nil
	}
	return m.Append(dst)
}

func resultOf(confirm port.Record) m2ua.Result {
	if confirm.IsOn() {
		return m2ua.Success
	}
	return m2ua.Failure
}
