// Package m2ua is the MTP2 User Adaptation layer of RFC 3331: its traffic
// messages, which both roles use, and the ASP role.
package m2ua

import (
	"encoding/binary"

	"github.com/spangate/spangate/control/xua"
	"github.com/spangate/spangate/mtp2"
)

// The SCTP payload protocol identifier, and the registered port.
const (
	PPID = 2
	Port = 2904
)

// Type is a message's class, in the high octet, and its type.
type Type uint16

// The traffic (MAUP) messages (§3.1.4).
const (
	Data Type = iota + 0x0601
	EstablishRequest
	EstablishConfirm
	ReleaseRequest
	ReleaseConfirm
	ReleaseIndication
	StateRequest
	StateConfirm
	StateIndication
	RetrievalRequest
	RetrievalConfirm
	RetrievalIndication
	RetrievalCompleteIndication
	CongestionIndication
	DataAck
)

// The messages of link key registration (IIM).
const (
	RegistrationRequest Type = iota + 0x0a01
	RegistrationResponse
	DeregistrationRequest
	DeregistrationResponse
)

// State is what a State Request asks for (§3.3.1.5).
type State uint32

// The states.
const (
	LPOSet State = iota
	LPOClear
	EmergencySet
	EmergencyClear
	FlushBuffers
	Continue
	ClearRTB
	Audit
	CongestionClear
	CongestionAccept
	CongestionDiscard
)

// Event is what a State Indication reports (§3.3.1.7).
type Event uint32

// The events: remote and local processor outage.
const (
	RPOEnter Event = iota + 1
	RPOExit
	LPOEnter
	LPOExit
)

// Action is what a Retrieval Request asks for (§3.3.1.9).
type Action uint32

// The actions.
const (
	RetrieveBSN Action = iota + 1
	RetrieveMessages
)

// Result is the outcome of a retrieval (§3.3.1.10).
type Result uint32

// The results.
const (
	Success Result = iota
	Failure
)

const (
	tagProtocolData    xua.Tag = 0x300
	tagTTCProtocolData xua.Tag = 0x301
	tagState           xua.Tag = 0x302
	tagEvent           xua.Tag = 0x303
	tagCongestion      xua.Tag = 0x304
	tagDiscard         xua.Tag = 0x305
	tagAction          xua.Tag = 0x306
	tagSequence        xua.Tag = 0x307
	tagResult          xua.Tag = 0x308
)

// In TTC Protocol Data the MSU follows its LI octet, which has the priority in its top bits.
const (
	priorityShift = 6
	maxLI         = 63
)

// highestLevel is that of congestion and of discard (§3.3.1.8).
const highestLevel = 3

// Message is a traffic message. A field that its type does not have is ignored, or left zero.
type Message struct {
	Type Type
	// Gateway is an index of asp.Config.Gateways, for the ASP role. It is not on the wire.
	Gateway int
	// Interface is the Interface Identifier, unless InterfaceText is not nil.
	Interface     xua.InterfaceID
	InterfaceText []byte

	// Data is the MSU, from its SIO on, of Data and RetrievalIndication. A RetrievalCompleteIndication may have one.
	Data []byte
	// TTC says that Data travels as TTC Protocol Data, the only form that has a Priority.
	TTC      bool
	Priority mtp2.Priority

	State  State  // StateRequest, StateConfirm
	Event  Event  // StateIndication
	Action Action // RetrievalRequest, RetrievalConfirm
	Result Result // RetrievalConfirm

	Congestion, Discard mtp2.Level // CongestionIndication

	// Sequence is the far end's FSN in a RetrievalRequest, and the BSN in a RetrievalConfirm, if HasSequence is set.
	Sequence    uint32
	HasSequence bool

	// CorrelationID is that of a DataAck, and of Data if WantsAck is set.
	CorrelationID uint32
	WantsAck      bool

	// Registrations is all that a message of registration has.
	Registrations []Registration
}

// parameters lists those that each traffic message may have.
var parameters = func() (all [DataAck - Data + 1][]xua.Tag) {
	msu := []xua.Tag{tagProtocolData, tagTTCProtocolData}
	own := map[Type][]xua.Tag{
		Data: {tagProtocolData, tagTTCProtocolData, xua.TagCorrelationID}, DataAck: {xua.TagCorrelationID},
		StateRequest: {tagState}, StateConfirm: {tagState}, StateIndication: {tagEvent}, CongestionIndication: {tagCongestion, tagDiscard},
		RetrievalRequest: {tagAction, tagSequence}, RetrievalConfirm: {tagAction, tagResult, tagSequence},
		RetrievalIndication: msu, RetrievalCompleteIndication: msu,
	}
	for i := range all {
		all[i] = append([]xua.Tag{xua.TagInterfaceID, xua.TagInterfaceIDText}, own[Data+Type(i)]...)
	}
	return all
}()

// Parse reads a message. Data points into raw. The error is the [xua.ErrorCode] with which to answer.
func Parse(raw xua.Message) (Message, error) {
	m := Message{Type: Type(raw.Kind())}
	switch class := raw.Kind().Class(); {
	case m.Type >= Data && m.Type <= DataAck:
	case m.Type >= RegistrationRequest && m.Type <= DeregistrationResponse:
		err := m.parseRegistrations(raw)
		return m, err
	case class == xua.ClassMAUP, class == xua.ClassIIM:
		return m, xua.UnsupportedMessageType
	default:
		return m, xua.UnsupportedMessageClass
	}
	if m.parseUsualData(raw) {
		return m, nil
	}
	var err error
	if m.Interface, m.InterfaceText, err = raw.Interface(); err != nil {
		return m, err
	}
	if err := raw.Only(parameters[m.Type-Data]...); err != nil {
		return m, err
	}
	switch m.Type {
	case Data:
		err = m.parseData(raw)
	case DataAck:
		m.CorrelationID, err = raw.Uint32(xua.TagCorrelationID)
	case StateRequest, StateConfirm:
		m.State, err = enumerated(raw, tagState, LPOSet, CongestionDiscard)
	case StateIndication:
		m.Event, err = enumerated(raw, tagEvent, RPOEnter, LPOExit)
	case CongestionIndication:
		err = m.parseCongestion(raw)
	case RetrievalRequest, RetrievalConfirm:
		err = m.parseRetrieval(raw)
	case RetrievalIndication, RetrievalCompleteIndication:
		err = m.parseMSU(raw)
	default:
	}
	return m, err
}

// parseUsualData reads nearly every message without a search: Data with an integer Interface Identifier, then the MSU, and no more.
func (m *Message) parseUsualData(raw xua.Message) bool {
	const msuAt = 20
	if m.Type != Data || len(raw) < msuAt || binary.BigEndian.Uint32(raw[8:]) != uint32(xua.TagInterfaceID)<<16|8 ||
		binary.BigEndian.Uint16(raw[16:]) != uint16(tagProtocolData) {
		return false
	}
	end := 16 + int(binary.BigEndian.Uint16(raw[18:]))
	if end+3 < len(raw) {
		return false
	}
	m.Interface, m.Data = xua.InterfaceID(binary.BigEndian.Uint32(raw[12:])), raw[msuAt:end:end]
	return true
}

func (m *Message) parseData(raw xua.Message) (err error) {
	if err = m.parseMSU(raw); err == nil {
		m.CorrelationID, m.WantsAck, err = raw.OptionalUint32(xua.TagCorrelationID)
	}
	return err
}

// parseMSU goes by the length of the parameter, and ignores that in a TTC message's LI.
func (m *Message) parseMSU(raw xua.Message) error {
	var found bool
	if m.Data, found = raw.Bytes(tagProtocolData); found {
		return nil
	}
	switch fromLI, ttc := raw.Bytes(tagTTCProtocolData); {
	case len(fromLI) > 0:
		m.TTC, m.Priority, m.Data = true, mtp2.Priority(fromLI[0]>>priorityShift), fromLI[1:]
	case ttc:
		return xua.ParameterFieldError
	case m.Type != RetrievalCompleteIndication:
		return xua.MissingParameter
	}
	return nil
}

func (m *Message) parseCongestion(raw xua.Message) error {
	status, err := enumerated[uint32](raw, tagCongestion, 0, highestLevel)
	if err != nil {
		return err
	}
	discard, _, err := raw.OptionalUint32(tagDiscard)
	if discard > highestLevel {
		return xua.InvalidParameterValue
	}
	m.Congestion, m.Discard = mtp2.Level(status), mtp2.Level(discard)
	return err
}

func (m *Message) parseRetrieval(raw xua.Message) (err error) {
	m.Action, err = enumerated(raw, tagAction, RetrieveBSN, RetrieveMessages)
	if err == nil && m.Type == RetrievalConfirm {
		m.Result, err = enumerated(raw, tagResult, Success, Failure)
	}
	if err == nil {
		m.Sequence, m.HasSequence, err = raw.OptionalUint32(tagSequence)
	}
	return err
}

func enumerated[T ~uint32](raw xua.Message, tag xua.Tag, first, last T) (T, error) {
	v, err := raw.Uint32(tag)
	if err == nil && (T(v) < first || T(v) > last) {
		err = xua.InvalidParameterValue
	}
	return T(v), err
}

// Append appends the message to dst.
func (m *Message) Append(dst []byte) []byte {
	b := xua.Begin(dst, xua.Kind(m.Type))
	if m.Type >= RegistrationRequest {
		return m.appendRegistrations(b).End()
	}
	b = b.Interface(m.Interface, m.InterfaceText)
	switch m.Type {
	case Data:
		b = m.appendMSU(b)
		if m.WantsAck {
			b = b.Uint32(xua.TagCorrelationID, m.CorrelationID)
		}
	case DataAck:
		b = b.Uint32(xua.TagCorrelationID, m.CorrelationID)
	case StateRequest, StateConfirm:
		b = b.Uint32(tagState, uint32(m.State))
	case StateIndication:
		b = b.Uint32(tagEvent, uint32(m.Event))
	case CongestionIndication:
		b = b.Uint32(tagCongestion, uint32(m.Congestion)).Uint32(tagDiscard, uint32(m.Discard))
	case RetrievalRequest, RetrievalConfirm:
		if b = b.Uint32(tagAction, uint32(m.Action)); m.Type == RetrievalConfirm {
			b = b.Uint32(tagResult, uint32(m.Result))
		}
		if m.HasSequence {
			b = b.Uint32(tagSequence, m.Sequence)
		}
	case RetrievalIndication, RetrievalCompleteIndication:
		if m.Type == RetrievalIndication || m.Data != nil {
			b = m.appendMSU(b)
		}
	default:
	}
	return b.End()
}

func (m *Message) appendMSU(b xua.Builder) xua.Builder {
	if m.TTC {
		return m.appendTTC(b)
	}
	return b.Bytes(tagProtocolData, m.Data)
}

func (m *Message) appendTTC(b xua.Builder) xua.Builder {
	fromLI := [1 + mtp2.MaxMSU]byte{byte(m.Priority)<<priorityShift | byte(min(len(m.Data), maxLI))}
	return b.Bytes(tagTTCProtocolData, append(fromLI[:1], m.Data...))
}
