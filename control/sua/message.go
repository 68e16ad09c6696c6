// Package sua is the SCCP User Adaptation layer of RFC 3868: its messages, which
// every role uses, and the ASP and IPSP roles. It reads the forms of draft 13 too.
package sua

import (
	"github.com/spangate/spangate/control/internal/params"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
	"github.com/spangate/spangate/control/xua"
)

// The SCTP payload protocol identifier, and the registered port.
const (
	PPID = 4
	Port = 14001
)

// Type is a message's class, in the high octet, and its type.
type Type uint16

// The connectionless messages (§3.2), with the types that [Parse] gives their SCCP part.
const (
	CLDT Type = iota + 0x0701 // data: UDT
	CLDR                      // data that is returned: UDTS
)

// The connection-oriented messages (§3.3), likewise.
const (
	CORE  Type = iota + 0x0801 // request: CR
	COAK                       // acknowledge: CC
	COREF                      // refused: CREF
	RELRE                      // release request: RLSD
	RELCO                      // release complete: RLC
	RESCO                      // reset confirm: RSC
	RESRE                      // reset request: RSR
	CODT                       // data: DT1 in either class, or ED
	CODA                       // data acknowledge: AK or EA
	COERR                      // error: ERR
	COIT                       // inactivity test: IT
)

// The messages of signalling network management (§3.4).
const (
	DUNA Type = iota + 0x0201 // destination unavailable
	DAVA                      // destination available
	DAUD                      // destination state audit
	SCON                      // signalling congestion
	DUPU                      // destination user part unavailable
	DRST                      // destination restricted
)

// The messages of routing key management (§3.8).
const (
	RegistrationRequest Type = iota + 0x0901
	RegistrationResponse
	DeregistrationRequest
	DeregistrationResponse
)

// RoutingContext names an application server's traffic between a gateway and its ASPs.
type RoutingContext = m3ua.RoutingContext

// Appearance is a Network Appearance: it names an SS7 network between a gateway and its ASPs.
type Appearance = m3ua.Appearance

// The parameters that SUA adds to ASP Active.
const (
	TagDRNLabel xua.Tag = 0x10f
	TagTIDLabel xua.Tag = 0x110
)

const (
	tagUserCause    xua.Tag = 0x10c
	tagMultiplicity xua.Tag = 0x112
	tagCongestion   xua.Tag = 0x118
)

// MaxData is the longest Data that fits a message beside the longest of every other parameter.
const MaxData = xua.MaxMessage - 1024

// The highest congestion levels (§3.10.24). A subsystem's is taken one higher, where Q.713's SSC ends.
const (
	highestLevel          = 3
	highestSubsystemLevel = 7
)

// Message is a message that is SUA's own. A field that its type does not have is ignored, or left zero.
type Message struct {
	Type Type
	// Gateway is an index of asp.Config.Gateways, for the ASP role. It is not on the wire.
	Gateway int

	// Context is that of traffic, if HasContext is set.
	Context    RoutingContext
	HasContext bool
	// Contexts are those of network management and of a DeregistrationRequest. With none, the parameter is absent.
	Contexts []RoutingContext

	// SCCP is the content of traffic: Called is the Destination Address, and Calling the Source Address. Append
	// reads its Type only to tell ED from other data and EA from AK. SUA has no place for Other, or a title's Scheme.
	SCCP sccp.Message
	// Sequence is the Sequence Control of a CLDT, CORE or COAK: messages with the same value keep their order.
	Sequence         uint32
	Priority         uint8
	HasPriority      bool
	CorrelationID    uint32
	HasCorrelationID bool

	// Affected is what a message of network management is about. With HasSSN, that is a subsystem there.
	Affected []mtp3.Range
	SSN      sccp.SSN
	HasSSN   bool
	// Level is that of an SCON. Append writes it whether or not HasLevel is set.
	Level    uint8
	HasLevel bool
	// Multiplicity is the SMI, which is absent if it is zero.
	Multiplicity uint8
	User         mtp3.ServiceIndicator // DUPU, and DAUD unless it is zero
	Cause        mtp3.UnavailableCause // likewise
	Info         string

	// Registrations are the keys or results of routing key management. Parse gives a
	// DeregistrationRequest one for each of its Contexts, and Append takes either.
	Registrations   []Registration
	Capabilities    Capabilities // RegistrationRequest
	HasCapabilities bool

	// Draft13 has Append write the forms of draft-ietf-sigtran-sua-13. Parse takes both forms, and does not set it.
	Draft13 bool
}

// Parse reads a message into m. SCCP.Data points into raw, and traffic costs no allocation
// but for a host name. The error is the [xua.ErrorCode] with which to answer.
func Parse(raw xua.Message, m *Message) error {
	*m = Message{Type: Type(raw.Kind())}
	if l := m.Type.layout(); l != nil {
		return m.parseTraffic(raw, l)
	}
	switch class := raw.Kind().Class(); {
	case m.Type >= DUNA && m.Type <= DRST:
		return m.parseManagement(raw)
	case m.Type >= RegistrationRequest && m.Type <= DeregistrationResponse:
		return m.parseRegistrations(raw)
	case class == xua.ClassCL, class == xua.ClassCO, class == xua.ClassSSNM, class == xua.ClassRKM:
		return xua.UnsupportedMessageType
	}
	return xua.UnsupportedMessageClass
}

// Append appends the message to dst. It is for the caller to keep it within [xua.MaxMessage].
func (m *Message) Append(dst []byte) []byte {
	if l := m.Type.layout(); l != nil {
		return m.appendTraffic(xua.Begin(dst, xua.Kind(m.Type)), l).End()
	}
	if m.Type >= RegistrationRequest {
		return m.appendRegistrations(dst)
	}
	return m.appendManagement(xua.Begin(dst, xua.Kind(m.Type))).End()
}

// parseManagement takes an SSN with several point codes, which draft 13 allows.
func (m *Message) parseManagement(raw xua.Message) (err error) {
	allowed := append(make([]xua.Tag, 0, 6), xua.TagRoutingContext, xua.TagAffectedPointCode, xua.TagInfoString)
	switch m.Type {
	case SCON:
		allowed = append(allowed, tagSSN, tagMultiplicity, tagCongestion)
	case DUPU:
		allowed = append(allowed, tagUserCause)
	case DAUD:
		allowed = append(allowed, tagSSN, tagUserCause)
	default:
		allowed = append(allowed, tagSSN, tagMultiplicity)
	}
	if err = params.OnlyOnce(raw, allowed...); err != nil {
		return err
	}
	if m.Contexts, err = xua.List[RoutingContext](raw, xua.TagRoutingContext); err != nil {
		return err
	}
	if m.Affected, err = params.Ranges(raw, xua.TagAffectedPointCode); err != nil {
		return err
	}
	word := func(tag xua.Tag) (uint32, bool) {
		v, found, wrong := raw.OptionalUint32(tag)
		if wrong != nil {
			err = wrong
		}
		return v, found
	}
	ssn, hasSSN := word(tagSSN)
	level, hasLevel := word(tagCongestion)
	multiplicity, _ := word(tagMultiplicity)
	user, hasUser := word(tagUserCause)
	info, _ := raw.Bytes(xua.TagInfoString)
	m.SSN, m.HasSSN, m.Level, m.HasLevel, m.Multiplicity = sccp.SSN(ssn), hasSSN, uint8(level), hasLevel, uint8(multiplicity)
	m.Cause, m.User, m.Info = mtp3.UnavailableCause(user>>16), mtp3.ServiceIndicator(user), string(info)
	switch {
	case err != nil, len(info) > xua.MaxText:
		return xua.ParameterFieldError
	case m.Affected == nil, m.Type == DUPU && !hasUser:
		return xua.MissingParameter
	case level > highestSubsystemLevel+1, level > highestLevel && !hasSSN:
		return xua.InvalidParameterValue
	case user&^0x000f_000f != 0, m.Type == DUPU && (len(m.Affected) != 1 || m.Affected[0].Mask != 0): // §3.9.12
		return xua.InvalidParameterValue
	}
	m.Level = min(m.Level, highestSubsystemLevel)
	return nil
}

func (m *Message) appendManagement(b xua.Builder) xua.Builder {
	b = params.WithRanges(xua.WithList(b, xua.TagRoutingContext, m.Contexts), xua.TagAffectedPointCode, m.Affected)
	if m.HasSSN && m.Type != DUPU {
		b = b.Uint32(tagSSN, uint32(m.SSN))
	}
	if m.Type == SCON {
		b = b.Uint32(tagCongestion, uint32(min(m.Level, highestSubsystemLevel)))
	}
	if m.Multiplicity != 0 && m.Type != DUPU && m.Type != DAUD {
		b = b.Uint32(tagMultiplicity, uint32(m.Multiplicity))
	}
	if m.Type == DUPU || m.Type == DAUD && m.User != 0 {
		b = b.Uint32(tagUserCause, uint32(m.Cause)<<16|uint32(m.User))
	}
	if m.Info != "" {
		b = b.Bytes(xua.TagInfoString, []byte(m.Info))
	}
	return b
}

// AppendError is [xua.AppendError] that also repeats the Routing Context, Affected
// Point Code and SSN of the offending message, where §3.9.12 asks for them.
func AppendError(dst []byte, code xua.ErrorCode, offending []byte) []byte {
	switch code {
	case xua.InvalidRoutingContext, xua.UnexpectedMessage, xua.RefusedManagementBlocking:
		return params.AppendError(dst, code, offending, xua.TagRoutingContext)
	case xua.DestinationStatusUnknown, xua.SubsystemStatusUnknown:
		return params.AppendError(dst, code, offending, xua.TagRoutingContext, xua.TagAffectedPointCode, tagSSN)
	default:
		return xua.AppendError(dst, code, offending)
	}
}
