// Package iua is the ISDN Q.921 User Adaptation layer of RFC 4233: its traffic
// and TEI messages, which both roles use, and the ASP role.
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

// Type is a message's class, in the high octet, and its type.
type Type uint16

// The traffic (QPTM) messages (§3.1.2).
const (
	DataRequest Type = iota + 0x0501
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

// The TEI management messages (§3.3.3.3, §3.3.3.4).
const (
	TEIStatusRequest    Type = 0x0002
	TEIStatusConfirm    Type = 0x0003
	TEIStatusIndication Type = 0x0004
	// TEIQueryRequest has the number of RFC 5133. [Parse] takes RFC 4233's as the same.
	TEIQueryRequest Type = 0x0008

	oldTEIQueryRequest Type = 0x0005
)

// TEIStatus says whether a TEI is in use.
type TEIStatus uint32

// The statuses.
const (
	Assigned TEIStatus = iota
	Unassigned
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
	tagTEIStatus    xua.Tag = 0x10
)

// Message is a traffic or TEI message. A field that its type does not have is ignored, or left zero.
type Message struct {
	Type Type
	// Gateway is an index of asp.Config.Gateways, for the ASP role. It is not on the wire.
	Gateway int
	// Interface is the Interface Identifier, unless InterfaceText is not nil.
	Interface     xua.InterfaceID
	InterfaceText []byte
	DLCI          lapd.DLCI

	Data   []byte    // the Data and Unit Data types: a layer 3 message
	Reason Reason    // ReleaseRequest, ReleaseIndication
	Status TEIStatus // TEIStatusConfirm, TEIStatusIndication
}

// Parse reads a message. Data points into raw. The error is the [xua.ErrorCode] with which to answer.
func Parse(raw xua.Message) (Message, error) {
	m := Message{Type: Type(raw.Kind())}
	switch class := raw.Kind().Class(); {
	case m.Type >= DataRequest && m.Type <= ReleaseIndication, m.Type >= TEIStatusRequest && m.Type <= TEIStatusIndication:
	case m.Type == TEIQueryRequest, m.Type == oldTEIQueryRequest:
		m.Type = TEIQueryRequest
	case class == xua.ClassQPTM, class == xua.ClassMGMT:
		return m, xua.UnsupportedMessageType
	default:
		return m, xua.UnsupportedMessageClass
	}
	var err error
	if m.Interface, m.InterfaceText, err = raw.Interface(); err != nil || m.Type == TEIQueryRequest { // whose DLCI must be ignored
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
	case TEIStatusConfirm, TEIStatusIndication:
		var status uint32
		status, err = raw.Uint32(tagTEIStatus)
		if m.Status = TEIStatus(status); m.Status > Unassigned {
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
	b := xua.Begin(dst, xua.Kind(m.Type)).
		Interface(m.Interface, m.InterfaceText).Uint32(tagDLCI, dlci)
	switch m.Type {
	case DataRequest, DataIndication, UnitDataRequest, UnitDataIndication:
		b = b.Bytes(tagProtocolData, m.Data)
	case ReleaseRequest, ReleaseIndication:
		b = b.Uint32(tagReason, uint32(m.Reason))
	case TEIStatusConfirm, TEIStatusIndication:
		b = b.Uint32(tagTEIStatus, uint32(m.Status))
	default:
	}
	return b.End()
}
