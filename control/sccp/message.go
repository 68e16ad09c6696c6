package sccp

// Type is a message type (Q.713 §2.1).
type Type uint8

// The message types.
const (
	CR    Type = 0x01 // connection request
	CC    Type = 0x02 // connection confirm
	CREF  Type = 0x03 // connection refused
	RLSD  Type = 0x04 // released
	RLC   Type = 0x05 // release complete
	DT1   Type = 0x06 // data of class 2
	DT2   Type = 0x07 // data of class 3
	AK    Type = 0x08 // data acknowledgement
	UDT   Type = 0x09 // unitdata
	UDTS  Type = 0x0a // unitdata service
	ED    Type = 0x0b // expedited data
	EA    Type = 0x0c // expedited data acknowledgement
	RSR   Type = 0x0d // reset request
	RSC   Type = 0x0e // reset confirm
	ERR   Type = 0x0f // protocol data unit error
	IT    Type = 0x10 // inactivity test
	XUDT  Type = 0x11 // extended unitdata
	XUDTS Type = 0x12
	LUDT  Type = 0x13 // long unitdata
	LUDTS Type = 0x14
)

// Class is a protocol class: 0 and 1 are connectionless, and 1 keeps order; 2 and 3 are connections, and 3 has flow control.
type Class uint8

// Reference is a local reference. It has 24 bits in SCCP, where its first octet is the least significant, and 32 in SUA.
type Reference uint32

// Cause is a cause with its kind in the high octet, numbered as in RFC 3868 §3.10.6, and Q.713's value in the low one.
type Cause uint16

// The kinds of cause. Each is also its own value 0.
const (
	ReturnCause  Cause = 0x0100 // of a UDTS, XUDTS or LUDTS
	RefusalCause Cause = 0x0200 // of a CREF
	ReleaseCause Cause = 0x0300 // of an RLSD
	ResetCause   Cause = 0x0400 // of an RSR
	ErrorCause   Cause = 0x0500 // of an ERR
)

// Segment is the segmentation parameter (Q.713 §3.17).
type Segment struct {
	First bool
	// InSequence is set if the whole message is of class 1. Its segments always are.
	InSequence bool
	Remaining  uint8
	Reference  Reference
}

// Message is any message. A field that its type lacks is zero. Data and Other are part of the buffer that it was parsed from.
type Message struct {
	Type          Type
	Class         Class
	ReturnOnError bool
	Cause         Cause

	// HasCalled and HasCalling matter where the address is optional: in CR, CC and CREF.
	HasCalled, HasCalling bool
	Called, Calling       Address

	Hops          uint8 // 0 if there is no hop counter
	HasImportance bool
	Importance    uint8
	HasSegment    bool
	Segment       Segment

	Source, Destination Reference
	HasCredit           bool
	Credit              uint8
	// Sent and Received are P(S) and P(R), and More is the more-data bit.
	Sent, Received uint8
	More           bool

	Data []byte
	// Other is the optional parameters that have no field here, as they stand on the wire. A relay passes them on.
	// Any that have a field and stand between two of them are included, and [Message.Append] skips those.
	Other []byte
}
