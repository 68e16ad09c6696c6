package xua

import (
	"errors"
	"strconv"
)

// Class is a message class.
type Class uint8

// The classes.
const (
	ClassMGMT     Class = 0  // management
	ClassTransfer Class = 1  // M3UA's traffic
	ClassSSNM     Class = 2  // SS7 signalling network management
	ClassASPSM    Class = 3  // ASP state maintenance
	ClassASPTM    Class = 4  // ASP traffic maintenance
	ClassQPTM     Class = 5  // IUA's traffic
	ClassMAUP     Class = 6  // M2UA's traffic
	ClassCL       Class = 7  // SUA's connectionless traffic
	ClassCO       Class = 8  // SUA's connections
	ClassRKM      Class = 9  // routing key management
	ClassIIM      Class = 10 // M2UA's registration of link keys
)

// Kind is a message's class, in the high octet, and its type.
type Kind uint16

// Class is the kind's class.
func (k Kind) Class() Class { return Class(k >> 8) }

// Type is the kind's type within its class.
func (k Kind) Type() uint8 { return uint8(k) }

// The messages that every adaptation layer has.
const (
	Error          Kind = 0x0000
	Notify         Kind = 0x0001
	ASPUp          Kind = 0x0301
	ASPDown        Kind = 0x0302
	Beat           Kind = 0x0303
	ASPUpAck       Kind = 0x0304
	ASPDownAck     Kind = 0x0305
	BeatAck        Kind = 0x0306
	ASPActive      Kind = 0x0401
	ASPInactive    Kind = 0x0402
	ASPActiveAck   Kind = 0x0403
	ASPInactiveAck Kind = 0x0404
)

// Tag names a parameter.
type Tag uint16

// The common parameters.
const (
	TagInterfaceID       Tag = 0x01
	TagInterfaceIDText   Tag = 0x03
	TagInfoString        Tag = 0x04
	TagRoutingContext    Tag = 0x06
	TagDiagnostic        Tag = 0x07
	TagInterfaceIDRange  Tag = 0x08
	TagHeartbeatData     Tag = 0x09
	TagASPReason         Tag = 0x0a // RFC 3057 only
	TagTrafficMode       Tag = 0x0b
	TagErrorCode         Tag = 0x0c
	TagStatus            Tag = 0x0d
	TagASPIdentifier     Tag = 0x11
	TagAffectedPointCode Tag = 0x12
	TagCorrelationID     Tag = 0x13
)

// TrafficMode is how an AS shares its traffic among its ASPs.
type TrafficMode uint32

// The traffic modes.
const (
	Override  TrafficMode = 1
	Loadshare TrafficMode = 2
	Broadcast TrafficMode = 3 // not in IUA
)

// Status is the content of a Notify: its type in the high half, and its information.
type Status uint32

// The statuses.
const (
	ASInactive         Status = 0x0001_0002
	ASActive           Status = 0x0001_0003
	ASPending          Status = 0x0001_0004
	InsufficientASPs   Status = 0x0002_0001
	AlternateASPActive Status = 0x0002_0002
	ASPFailure         Status = 0x0002_0003
)

// ErrorCode is the code of an Error message. It is an error too, and [errors.Is] matches it.
type ErrorCode uint32

// The error codes (RFC 3331 §3.3.3.1, RFC 4233 §3.3.3.1, RFC 4666 §3.8.1). IUA has those up to InvalidASPIdentifier.
const (
	InvalidVersion             ErrorCode = 0x01
	InvalidInterfaceID         ErrorCode = 0x02
	UnsupportedMessageClass    ErrorCode = 0x03
	UnsupportedMessageType     ErrorCode = 0x04
	UnsupportedTrafficMode     ErrorCode = 0x05
	UnexpectedMessage          ErrorCode = 0x06
	ProtocolError              ErrorCode = 0x07
	UnsupportedInterfaceIDType ErrorCode = 0x08
	InvalidStreamIdentifier    ErrorCode = 0x09
	UnassignedTEI              ErrorCode = 0x0a
	UnrecognizedSAPI           ErrorCode = 0x0b
	InvalidTEISAPICombination  ErrorCode = 0x0c
	RefusedManagementBlocking  ErrorCode = 0x0d
	ASPIdentifierRequired      ErrorCode = 0x0e
	InvalidASPIdentifier       ErrorCode = 0x0f
	ASPActiveForInterface      ErrorCode = 0x10
	InvalidParameterValue      ErrorCode = 0x11
	ParameterFieldError        ErrorCode = 0x12
	UnexpectedParameter        ErrorCode = 0x13
	DestinationStatusUnknown   ErrorCode = 0x14
	InvalidNetworkAppearance   ErrorCode = 0x15
	MissingParameter           ErrorCode = 0x16
	InvalidRoutingContext      ErrorCode = 0x19
	NoConfiguredAS             ErrorCode = 0x1a
	SubsystemStatusUnknown     ErrorCode = 0x1b // SUA only (RFC 3868 §3.9.12)
	InvalidLoadsharingLabel    ErrorCode = 0x1c // SUA only
)

var errorNames = map[ErrorCode]string{
	InvalidVersion:             "Invalid Version",
	InvalidInterfaceID:         "Invalid Interface Identifier",
	UnsupportedMessageClass:    "Unsupported Message Class",
	UnsupportedMessageType:     "Unsupported Message Type",
	UnsupportedTrafficMode:     "Unsupported Traffic Handling Mode",
	UnexpectedMessage:          "Unexpected Message",
	ProtocolError:              "Protocol Error",
	UnsupportedInterfaceIDType: "Unsupported Interface Identifier Type",
	InvalidStreamIdentifier:    "Invalid Stream Identifier",
	UnassignedTEI:              "Unassigned TEI",
	UnrecognizedSAPI:           "Unrecognized SAPI",
	InvalidTEISAPICombination:  "Invalid TEI, SAPI combination",
	RefusedManagementBlocking:  "Refused - Management Blocking",
	ASPIdentifierRequired:      "ASP Identifier Required",
	InvalidASPIdentifier:       "Invalid ASP Identifier",
	ASPActiveForInterface:      "ASP Active for Interface Identifier(s)",
	InvalidParameterValue:      "Invalid Parameter Value",
	ParameterFieldError:        "Parameter Field Error",
	UnexpectedParameter:        "Unexpected Parameter",
	MissingParameter:           "Missing Parameter",
	DestinationStatusUnknown:   "Destination Status Unknown",
	InvalidNetworkAppearance:   "Invalid Network Appearance",
	InvalidRoutingContext:      "Invalid Routing Context",
	NoConfiguredAS:             "No Configured AS for ASP",
	SubsystemStatusUnknown:     "Subsystem Status Unknown",
	InvalidLoadsharingLabel:    "Invalid Loadsharing Label",
}

func (c ErrorCode) Error() string {
	if name, known := errorNames[c]; known {
		return name
	}
	return "error code " + strconv.FormatUint(uint64(c), 10)
}

// CodeOf returns the code that an error is or wraps, or else ProtocolError.
func CodeOf(err error) ErrorCode {
	if code, known := errors.AsType[ErrorCode](err); known {
		return code
	}
	return ProtocolError
}

// UpTo returns ProtocolError in place of a code that lies beyond the last of a protocol's own.
func (c ErrorCode) UpTo(last ErrorCode) ErrorCode {
	if c > last {
		return ProtocolError
	}
	return c
}
