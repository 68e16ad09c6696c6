// Package m2ua is the MTP2 User Adaptation layer of RFC 3331: its traffic
// messages, which both roles use, and the ASP role.
package m2ua

import "github.com/spangate/spangate/control/xua"

// The SCTP payload protocol identifier, and the registered port.
const (
	PPID = 2
	Port = 2904
)

// Type is the type of a traffic (MAUP) message.
type Type uint8

// The types (§3.1.4).
const (
	Data Type = iota + 1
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
	tagAction          xua.Tag = 0x306
	tagResult          xua.Tag = 0x308
)

// Message is a traffic message. A field that its type does not have is ignored, or left zero.
type Message struct {
	Type      Type
	Interface xua.InterfaceID

	Data   []byte // Data: the MSU, from its SIO on
	State  State  // StateRequest, StateConfirm
	Event  Event  // StateIndication
	Action Action // RetrievalRequest, RetrievalConfirm
	Result Result // RetrievalConfirm

	// CorrelationID is that of a DataAck, and of Data if WantsAck is set.
	CorrelationID uint32
	WantsAck      bool
}

// Parse reads a traffic message. Data points into raw. The error is the [xua.ErrorCode] with which to answer.
func Parse(raw xua.Message) (Message, error) {
	m := Message{Type: Type(raw.Kind().Type())}
	if raw.Kind().Class() != xua.ClassMAUP {
		return m, xua.UnsupportedMessageClass
	}
	if m.Type < Data || m.Type > DataAck {
		return m, xua.UnsupportedMessageType
	}
	var err error
	if m.Interface, err = raw.InterfaceID(); err != nil {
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
	case RetrievalRequest, RetrievalConfirm:
		m.Action, err = enumerated(raw, tagAction, RetrieveBSN, RetrieveMessages)
		if err == nil && m.Type == RetrievalConfirm {
			m.Result, err = enumerated(raw, tagResult, Success, Failure)
		}
	default:
	}
	return m, err
}

func (m *Message) parseData(raw xua.Message) (err error) {
	var found bool
	if m.Data, found = raw.Bytes(tagProtocolData); !found {
		if _, ttc := raw.Bytes(tagTTCProtocolData); ttc {
			return xua.UnexpectedParameter
		}
		return xua.MissingParameter
	}
	m.CorrelationID, m.WantsAck, err = raw.OptionalUint32(xua.TagCorrelationID)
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
	b := xua.Begin(dst, xua.Kind(xua.ClassMAUP)<<8|xua.Kind(m.Type)).Uint32(xua.TagInterfaceID, uint32(m.Interface))
	switch m.Type {
	case Data:
		b = b.Bytes(tagProtocolData, m.Data)
		if m.WantsAck {
			b = b.Uint32(xua.TagCorrelationID, m.CorrelationID)
		}
	case DataAck:
		b = b.Uint32(xua.TagCorrelationID, m.CorrelationID)
	case StateRequest, StateConfirm:
		b = b.Uint32(tagState, uint32(m.State))
	case StateIndication:
		b = b.Uint32(tagEvent, uint32(m.Event))
	case RetrievalRequest:
		b = b.Uint32(tagAction, uint32(m.Action))
	case RetrievalConfirm:
		b = b.Uint32(tagAction, uint32(m.Action)).Uint32(tagResult, uint32(m.Result))
	default:
	}
	return b.End()
}
