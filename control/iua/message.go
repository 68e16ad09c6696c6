// Package iua is the ISDN Q.921 User Adaptation layer of RFC 4233: its traffic
// messages, which both roles use, and the ASP role.
package iua

import (
	"github.com/spangate/spangate/control/xua"
	"github.com/spangate/spangate/lapd"
)

// The SCTP payload protocol identifier, and the registered port.
const (
	PPID = 1
	Port = 9900
)

// Type is the type of a traffic (QPTM) message.
type Type uint8

// The types (§3.1.2).
const (
	DataRequest Type = iota + 1
	DataIndication
	UnitDataRequest
	UnitDataIndication
	EstablishRequest
	EstablishConfirm
	EstablishIndication
	ReleaseRequest
	ReleaseConfirm
	ReleaseIndication
)

// Reason is why a data link is released (§3.3.1.2).
type Reason uint32

// The reasons.
const (
	ReleaseManagement Reason = iota
	ReleasePhysical          // a layer 1 alarm; only in an indication
	ReleaseDM                // and answer SABME with DM; only in a request
	ReleaseOther
)

const (
	tagDLCI         xua.Tag = 0x05
	tagProtocolData xua.Tag = 0x0e
	tagReason       xua.Tag = 0x0f
)

// Message is a traffic message. A field that its type does not have is ignored, or left zero.
type Message struct {
	Type      Type
	Interface xua.InterfaceID
	DLCI      lapd.DLCI

	Data   []byte // the Data and Unit Data types: a layer 3 message
	Reason Reason // ReleaseRequest, ReleaseIndication
}

// Parse reads a traffic message. Data points into raw. The error is the [xua.ErrorCode] with which to answer.
func Parse(raw xua.Message) (Message, error) {
	m := Message{Type: Type(raw.Kind().Type())}
	if raw.Kind().Class() != xua.ClassQPTM {
		return m, xua.UnsupportedMessageClass
	}
	if m.Type < DataRequest || m.Type > ReleaseIndication {
		return m, xua.UnsupportedMessageType
	}
	var err error
	if m.Interface, err = raw.InterfaceID(); err != nil {
		return m, err
	}
	dlci, err := raw.Uint32(tagDLCI)
	if err != nil {
		return m, err
	}
	m.DLCI = lapd.DLCI{SAPI: lapd.SAPI(dlci >> 26), TEI: lapd.TEI(dlci >> 17 & 0x7f)}
	switch m.Type {
	case DataRequest, DataIndication, UnitDataRequest, UnitDataIndication:
		var found bool
		if m.Data, found = raw.Bytes(tagProtocolData); !found {
			err = xua.MissingParameter
		}
	case ReleaseRequest, ReleaseIndication:
		var reason uint32
		reason, err = raw.Uint32(tagReason)
		if m.Reason = Reason(reason); m.Reason > ReleaseOther {
			err = xua.InvalidParameterValue
		}
	default:
	}
	return m, err
}

// Append appends the message to dst.
func (m *Message) Append(dst []byte) []byte {
	// The DLCI is laid out as the address of Q.921, extension bits included (§3.2).
	dlci := uint32(m.DLCI.SAPI)<<26 | uint32(m.DLCI.TEI&0x7f)<<17 | 1<<16
	b := xua.Begin(dst, xua.Kind(xua.ClassQPTM)<<8|xua.Kind(m.Type)).
		Uint32(xua.TagInterfaceID, uint32(m.Interface)).Uint32(tagDLCI, dlci)
	switch m.Type {
	case DataRequest, DataIndication, UnitDataRequest, UnitDataIndication:
		b = b.Bytes(tagProtocolData, m.Data)
	case ReleaseRequest, ReleaseIndication:
		b = b.Uint32(tagReason, uint32(m.Reason))
	default:
	}
	return b.End()
}
