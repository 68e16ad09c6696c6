package backhaul

import (
	"time"

	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/iua"
	"github.com/spangate/spangate/control/xua"
	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/lapd"
)

// dChannel is what the relay knows of a D channel, beyond its shared memory.
type dChannel struct {
	sapis      lapd.Set[lapd.SAPI]
	fixedTEIs  lapd.Set[lapd.TEI]
	multipoint bool
	logged     loggedEvent
	suspended  map[lapd.DLCI]bool // the data links that were released for want of an ASP
}

func newDChannel(c lapd.Config) dChannel {
	return dChannel{suspended: map[lapd.DLCI]bool{}, sapis: c.SAPIs, fixedTEIs: c.TEIs, multipoint: c.Access == lapd.BasicMultipoint}
}

func (l *link) assigned(tei lapd.TEI) bool {
	return l.dChannel.fixedTEIs.Has(tei) || l.rings.DChannel().Assigned(tei)
}

// iuaService maps IUA's traffic and TEI messages to a link's records (RFC 4233 §5.3, §5.4).
type iuaService struct{ *Relay }

// Traffic implements [sgp.Service].
func (s iuaService) Traffic(_ time.Duration, from *sgp.Peer, raw xua.Message) error {
	m, err := iua.Parse(raw)
	if err != nil {
		return err
	}
	l, err := s.find(from, m.Interface, m.InterfaceText)
	switch {
	case err != nil:
		return err
	case !l.server.HasActive(from.ASP()):
		return xua.UnexpectedMessage
	}
	switch m.Type {
	case iua.DataRequest, iua.UnitDataRequest, iua.EstablishRequest, iua.ReleaseRequest:
		return s.request(l, &m)
	case iua.TEIStatusRequest:
		s.sendTEIStatus(peers.Of(from), l, iua.TEIStatusConfirm, m.DLCI)
		return nil
	case iua.TEIQueryRequest:
		return s.query(peers.Of(from), l)
	default:
		return xua.UnexpectedMessage // only a gateway sends the others
	}
}

// request passes a primitive on to a data link.
func (r *Relay) request(l *link, m *iua.Message) error {
	if err := l.checkDLCI(m); err != nil {
		return err
	}
	switch m.Type {
	case iua.EstablishRequest:
		delete(l.dChannel.suspended, m.DLCI)
		return l.command(port.Record{Kind: port.Establish, DLCI: m.DLCI})
	case iua.ReleaseRequest:
		if m.Reason == iua.ReleasePhysical {
			return xua.InvalidParameterValue
		}
		delete(l.dChannel.suspended, m.DLCI)
		return l.command(port.Record{Kind: port.Release, DLCI: m.DLCI, Arg: port.Switch(m.Reason == iua.ReleaseDM)})
	default:
		if len(m.Data) == 0 || len(m.Data) > l.maxPDU {
			return xua.InvalidParameterValue
		}
		pdu := port.Record{Kind: port.Data, DLCI: m.DLCI, Payload: m.Data}
		if m.Type == iua.UnitDataRequest {
			pdu.Kind = port.UnitData
		}
		return r.toLine(l, pdu)
	}
}

// checkDLCI chooses among the three codes of §3.3.3.1.
func (l *link) checkDLCI(m *iua.Message) error {
	management, group := m.DLCI.SAPI == lapd.ManagementSAPI, m.DLCI.TEI == lapd.GroupTEI
	switch {
	case !management && !l.dChannel.sapis.Has(m.DLCI.SAPI):
		return xua.UnrecognizedSAPI
	case !group && !l.assigned(m.DLCI.TEI):
		return xua.UnassignedTEI
	case management, group && m.Type != iua.UnitDataRequest:
		return xua.InvalidTEISAPICombination
	}
	return nil
}

func (r *Relay) sendTEIStatus(a *peers.Association, l *link, t iua.Type, id lapd.DLCI) {
	m := iua.Message{Type: t, Interface: l.id, InterfaceText: l.text, DLCI: id, Status: iua.Unassigned}
	if l.assigned(id.TEI) {
		m.Status = iua.Assigned
	}
	r.send(a, l, m.Append(r.out[:0]))
}

// query answers with each TEI that is assigned (§3.3.3.4). If none is, it says
// that the group TEI is unassigned, so that the ASP is not left waiting.
func (r *Relay) query(a *peers.Association, l *link) error {
	if !a.Conn.Room() {
		return sgp.ErrLater // one query draws many answers
	}
	none := true
	for tei := range lapd.GroupTEI + 1 {
		if l.assigned(tei) || tei == lapd.GroupTEI && none {
			none = false
			r.sendTEIStatus(a, l, iua.TEIStatusIndication, lapd.DLCI{TEI: tei})
		}
	}
	return nil
}

// appendIUA appends the message for a record of a D channel, or returns nil.
func (l *link) appendIUA(dst []byte, r port.Record) []byte {
	m := iua.Message{Interface: l.id, InterfaceText: l.text, DLCI: r.DLCI, Data: r.Payload}
	switch r.Kind {
	case port.Data:
		m.Type = iua.DataIndication
	case port.UnitData:
		m.Type = iua.UnitDataIndication
	case port.EstablishConfirm:
		if m.Type = iua.EstablishConfirm; l.dChannel.suspended[r.DLCI] { // it was not the ASP that asked
			m.Type = iua.EstablishIndication
			delete(l.dChannel.suspended, r.DLCI)
		}
	case port.EstablishIndication:
		m.Type = iua.EstablishIndication
	case port.ReleaseConfirm:
		if m.Type = iua.ReleaseConfirm; l.dChannel.suspended[r.DLCI] {
			m.Type, m.Reason = iua.ReleaseIndication, iua.ReleaseManagement
		}
	case port.ReleaseIndication:
		m.Type, m.Reason = iua.ReleaseIndication, releaseReason(lapd.Cause(r.Arg))
	case port.TEIAssigned:
		m.Type, m.Status = iua.TEIStatusIndication, iua.Assigned
	case port.TEIRemoved:
		m.Type, m.Status = iua.TEIStatusIndication, iua.Unassigned
	default:
		return nil
	}
	return m.Append(dst)
}

func releaseReason(cause lapd.Cause) iua.Reason {
	switch cause {
	case lapd.CauseLineDown:
		return iua.ReleasePhysical
	case lapd.CauseStopped, lapd.CauseIdentityRemove, lapd.CauseDuplicateTEI, lapd.CauseUnusedTEI, lapd.CauseUnverifiedTEI:
		return iua.ReleaseManagement
	default:
		return iua.ReleaseOther
	}
}

// suspend releases the data links when T(r) has run out, so that the far end takes its calls elsewhere (§1.5.4).
func (l *link) suspend() {
	for id := range l.rings.DChannel().Established() {
		if l.rings.Command(port.Record{Kind: port.Release, DLCI: id, Arg: port.On}) {
			l.dChannel.suspended[id] = true
		}
	}
}

// resume establishes them again.
func (l *link) resume() {
	for id := range l.dChannel.suspended {
		if !l.assigned(id.TEI) {
			delete(l.dChannel.suspended, id)
		} else if !l.rings.Command(port.Record{Kind: port.Establish, DLCI: id}) {
			l.log.Warn().Uint8("tei", uint8(id.TEI)).Msg("the data link stays released until the ASP establishes it")
		}
	}
}

// greet tells a new AS of the TEIs that were assigned, and the data links that came up, without it.
func (r *Relay) greet(l *link) {
	shared := l.rings.DChannel()
	for tei := range lapd.GroupTEI {
		if shared.Assigned(tei) {
			r.remind(l, port.Record{Kind: port.TEIAssigned, DLCI: lapd.DLCI{TEI: tei}})
		}
	}
	for id := range shared.Established() {
		r.remind(l, port.Record{Kind: port.EstablishIndication, DLCI: id})
	}
}

// remind sends an event, unless the ring is about to.
func (r *Relay) remind(l *link, event port.Record) {
	for at, head := l.cursor, l.rings.Up.Head(); at != head; {
		var waiting port.Record
		if waiting, at = l.rings.Up.Read(at, head); waiting.Kind == port.EstablishConfirm {
			waiting.Kind = port.EstablishIndication
		}
		if waiting.Kind == event.Kind && waiting.DLCI == event.DLCI {
			return
		}
	}
	message := l.appendIUA(r.out[:0], event)
	r.send(l.carrier, l, message)
	r.tellOthers(l, message)
}
