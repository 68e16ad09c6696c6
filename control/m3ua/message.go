// Package m3ua is the MTP3 User Adaptation layer of RFC 4666: its messages, which
// every role uses, and the ASP and IPSP roles. It reads the forms of RFC 3332 too.
package m3ua

import (
	"encoding/binary"

	"github.com/spangate/spangate/control/internal/params"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/xua"
)

// The SCTP payload protocol identifier, and the registered port.
const (
	PPID = 3
	Port = 2905
)

// Type is a message's class, in the high octet, and its type.
type Type uint16

// Data is the one message of transfer (§3.3.1).
const Data Type = 0x0101

// The messages of signalling network management (§3.4).
const (
	DUNA Type = iota + 0x0201 // destination unavailable
	DAVA                      // destination available
	DAUD                      // destination state audit
	SCON                      // signalling congestion
	DUPU                      // destination user part unavailable
	DRST                      // destination restricted
)

// The messages of routing key management (§3.6).
const (
	RegistrationRequest Type = iota + 0x0901
	RegistrationResponse
	DeregistrationRequest
	DeregistrationResponse
)

// RoutingContext names an application server's traffic between a gateway and its ASPs.
type RoutingContext = xua.RoutingContext

// Appearance is a Network Appearance: it names an SS7 network between a gateway and its ASPs.
type Appearance uint32

const (
	tagAppearance   xua.Tag = 0x200
	tagUserCause    xua.Tag = 0x204
	tagCongestion   xua.Tag = 0x205
	tagConcerned    xua.Tag = 0x206
	tagProtocolData xua.Tag = 0x210
)

const (
	labelSize    = 12 // what Protocol Data has before the user's part
	highestLevel = 3
)

// MaxData is the longest [mtp3.MSU] Data that fits a message beside every optional parameter.
const MaxData = xua.MaxMessage - xua.HeaderSize - 3*8 - 4 - labelSize

// Message is a message that is M3UA's own. A field that its type does not have is ignored, or left zero.
type Message struct {
	Type Type
	// Gateway is an index of asp.Config.Gateways, for the ASP role. It is not on the wire.
	Gateway int

	Appearance    Appearance
	HasAppearance bool

	// Contexts are those of network management and of a DeregistrationRequest. With none, the parameter is absent.
	Contexts []RoutingContext
	// Context is that of Data, if HasContext is set.
	Context    RoutingContext
	HasContext bool

	MSU              mtp3.MSU // Data
	CorrelationID    uint32
	HasCorrelationID bool

	// Affected is what a message of network management is about. A DUPU has one point code.
	Affected []mtp3.Range
	// Concerned, in an ASP's SCON, is the point code to tell.
	Concerned    mtp3.PointCode
	HasConcerned bool
	// Level is that of an SCON, in a network that has levels.
	Level    uint8
	HasLevel bool
	User     mtp3.ServiceIndicator // DUPU
	Cause    mtp3.UnavailableCause // DUPU
	Info     string

	// Registrations are the keys or results of routing key management. Parse gives a
	// DeregistrationRequest one for each of its Contexts, and Append takes either.
	Registrations []Registration
}

// Parse reads a message. MSU.Data points into raw, and Data costs no allocation.
// The error is the [xua.ErrorCode] with which to answer.
func Parse(raw xua.Message) (m Message, err error) {
	m.Type = Type(raw.Kind())
	switch class := raw.Kind().Class(); {
	case m.Type == Data:
		err = m.parseData(raw)
	case m.Type >= DUNA && m.Type <= DRST:
		err = m.parseManagement(raw)
	case m.Type >= RegistrationRequest && m.Type <= DeregistrationResponse:
		err = m.parseRegistrations(raw)
	case class == xua.ClassTransfer, class == xua.ClassSSNM, class == xua.ClassRKM:
		err = xua.UnsupportedMessageType
	default:
		err = xua.UnsupportedMessageClass
	}
	return m, err
}

// parseData takes the parameters in any order, in one pass. Each may come once (§3.2).
func (m *Message) parseData(raw xua.Message) error {
	hasMSU := false
	for tag, v := range raw.Parameters() {
		var into *uint32
		var has *bool
		switch tag {
		case tagProtocolData:
			if hasMSU {
				return xua.UnexpectedParameter
			}
			if len(v) < labelSize {
				return xua.ParameterFieldError
			}
			hasMSU, m.MSU = true, mtp3.MSU{
				OPC: mtp3.PointCode(binary.BigEndian.Uint32(v)), DPC: mtp3.PointCode(binary.BigEndian.Uint32(v[4:])),
				SI: mtp3.ServiceIndicator(v[8]), NI: mtp3.NetworkIndicator(v[9]), Priority: v[10], SLS: v[11], Data: v[labelSize:],
			}
			continue
		case xua.TagRoutingContext:
			into, has = (*uint32)(&m.Context), &m.HasContext
		case tagAppearance:
			into, has = (*uint32)(&m.Appearance), &m.HasAppearance
		case xua.TagCorrelationID:
			into, has = &m.CorrelationID, &m.HasCorrelationID
		default:
			return xua.UnexpectedParameter
		}
		if *has {
			return xua.UnexpectedParameter
		}
		if len(v) != 4 {
			return xua.ParameterFieldError
		}
		*into, *has = binary.BigEndian.Uint32(v), true
	}
	if !hasMSU {
		return xua.MissingParameter
	}
	return nil
}

func (m *Message) parseManagement(raw xua.Message) (err error) {
	allowed := append(make([]xua.Tag, 0, 6), tagAppearance, xua.TagRoutingContext, xua.TagAffectedPointCode, xua.TagInfoString)
	switch m.Type {
	case SCON:
		allowed = append(allowed, tagConcerned, tagCongestion)
	case DUPU:
		allowed = append(allowed, tagUserCause)
	default:
	}
	if err = params.OnlyOnce(raw, allowed...); err != nil {
		return err
	}
	if m.Appearance, m.HasAppearance, err = params.Optional[Appearance](raw, tagAppearance); err != nil {
		return err
	}
	if m.Contexts, err = xua.List[RoutingContext](raw, xua.TagRoutingContext); err != nil {
		return err
	}
	if m.Affected, err = params.Ranges(raw, xua.TagAffectedPointCode); err != nil {
		return err
	}
	info, _ := raw.Bytes(xua.TagInfoString)
	switch m.Info = string(info); {
	case len(info) > xua.MaxText:
		return xua.ParameterFieldError
	case m.Affected == nil:
		return xua.MissingParameter
	case m.Type == SCON:
		return m.parseCongestion(raw)
	case m.Type == DUPU:
		return m.parseUserCause(raw)
	}
	return nil
}

func (m *Message) parseCongestion(raw xua.Message) (err error) {
	if m.Concerned, m.HasConcerned, err = params.Optional[mtp3.PointCode](raw, tagConcerned); err != nil {
		return err
	}
	level, found, err := raw.OptionalUint32(tagCongestion)
	if m.Concerned, m.Level, m.HasLevel = m.Concerned&params.PointCodeMask, uint8(level), found; m.Level > highestLevel {
		return xua.InvalidParameterValue
	}
	return err
}

// parseUserCause takes any user and cause that fit the four bits that each has in a UPU.
func (m *Message) parseUserCause(raw xua.Message) error {
	v, err := raw.Uint32(tagUserCause)
	if err == nil && (v&^0x000f_000f != 0 || len(m.Affected) != 1 || m.Affected[0].Mask != 0) {
		return xua.InvalidParameterValue
	}
	m.Cause, m.User = mtp3.UnavailableCause(v>>16), mtp3.ServiceIndicator(v)
	return err
}

// Append appends the message to dst. It is for the caller to keep it within [xua.MaxMessage].
func (m *Message) Append(dst []byte) []byte {
	b := xua.Begin(dst, xua.Kind(m.Type))
	if m.Type >= RegistrationRequest {
		return m.appendRegistrations(b).End()
	}
	if m.HasAppearance {
		b = b.Uint32(tagAppearance, uint32(m.Appearance))
	}
	if m.Type != Data {
		return m.appendManagement(b).End()
	}
	if m.HasContext {
		b = b.Uint32(xua.TagRoutingContext, uint32(m.Context))
	}
	label := [labelSize]byte{8: byte(m.MSU.SI), byte(m.MSU.NI), m.MSU.Priority, m.MSU.SLS}
	binary.BigEndian.PutUint64(label[:], uint64(m.MSU.OPC)<<32|uint64(m.MSU.DPC))
	if b = b.Joined(tagProtocolData, label[:], m.MSU.Data); m.HasCorrelationID {
		b = b.Uint32(xua.TagCorrelationID, m.CorrelationID)
	}
	return b.End()
}

func (m *Message) appendManagement(b xua.Builder) xua.Builder {
	b = params.WithRanges(xua.WithList(b, xua.TagRoutingContext, m.Contexts), xua.TagAffectedPointCode, m.Affected)
	if m.Type == SCON && m.HasConcerned {
		b = b.Uint32(tagConcerned, uint32(m.Concerned&params.PointCodeMask))
	}
	if m.Type == SCON && m.HasLevel {
		b = b.Uint32(tagCongestion, uint32(m.Level))
	}
	if m.Type == DUPU {
		b = b.Uint32(tagUserCause, uint32(m.Cause)<<16|uint32(m.User))
	}
	if m.Info != "" {
		b = b.Bytes(xua.TagInfoString, []byte(m.Info))
	}
	return b
}

// AppendError is [xua.AppendError] that also repeats the Routing Context, Affected Point Code
// and Network Appearance of the offending message, where §3.8.1 asks for them.
func AppendError(dst []byte, code xua.ErrorCode, offending []byte) []byte {
	var tags []xua.Tag
	switch code {
	case xua.InvalidRoutingContext, xua.UnexpectedMessage, xua.RefusedManagementBlocking:
		tags = []xua.Tag{xua.TagRoutingContext}
	case xua.InvalidNetworkAppearance:
		tags = []xua.Tag{tagAppearance}
	case xua.DestinationStatusUnknown:
		tags = []xua.Tag{xua.TagRoutingContext, xua.TagAffectedPointCode, tagAppearance}
	default:
	}
	return params.AppendError(dst, code, offending, tags...)
}
