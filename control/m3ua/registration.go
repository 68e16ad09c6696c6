package m3ua

import (
	"bytes"
	"strconv"

	"github.com/spangate/spangate/control/internal/params"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/xua"
)

// MaxRegistrations is the most keys, contexts or results of one message.
const MaxRegistrations = 200

const (
	tagRoutingKey           xua.Tag = 0x207
	tagRegistrationResult   xua.Tag = 0x208
	tagDeregistrationResult xua.Tag = 0x209
	tagLocalID              xua.Tag = 0x20a
	tagDPC                  xua.Tag = 0x20b
	tagSI                   xua.Tag = 0x20c
	tagOPC                  xua.Tag = 0x20e
	tagCircuits             xua.Tag = 0x20f // RFC 3332 only
	tagRegistrationStatus   xua.Tag = 0x212
	tagDeregistrationStatus xua.Tag = 0x213
)

// RegistrationStatus is the result of a registration (§3.6.2). Any but Registered is an error that [errors.Is] matches.
type RegistrationStatus uint32 //nolint:errname // it is the RFC's name

// The statuses.
const (
	Registered RegistrationStatus = iota
	RegistrationUnknown
	InvalidDPC
	InvalidAppearance
	InvalidKey
	RegistrationDenied
	NotUnique
	KeyNotProvisioned
	InsufficientResources
	UnsupportedKeyField
	InvalidMode
	KeyChangeRefused
	AlreadyRegistered
)

func (s RegistrationStatus) Error() string {
	return nameOf(uint32(s), "Successfully Registered", "Unknown", "Invalid DPC", "Invalid Network Appearance", "Invalid Routing Key",
		"Permission Denied", "Cannot Support Unique Routing", "Routing Key not Currently Provisioned", "Insufficient Resources",
		"Unsupported RK parameter Field", "Unsupported/Invalid Traffic Handling Mode", "Routing Key Change Refused", "Routing Key Already Registered")
}

// DeregistrationStatus is the result of a deregistration (§3.6.4). Any but Deregistered is an error that [errors.Is] matches.
type DeregistrationStatus uint32 //nolint:errname // it is the RFC's name

// The statuses.
const (
	Deregistered DeregistrationStatus = iota
	DeregistrationUnknown
	InvalidContext
	DeregistrationDenied
	NotRegistered
	StillActive
)

func (s DeregistrationStatus) Error() string {
	return nameOf(uint32(s), "Successfully Deregistered", "Unknown", "Invalid Routing Context", "Permission Denied",
		"Not Registered", "ASP Currently Active for Routing Context")
}

func nameOf(status uint32, names ...string) string {
	if uint64(status) < uint64(len(names)) {
		return names[status]
	}
	return "status " + strconv.FormatUint(uint64(status), 10)
}

// Circuits is a Circuit Range of RFC 3332, with both its ends. RFC 4666 has none.
type Circuits struct {
	OPC         mtp3.Range
	First, Last uint16
}

// Registration is a routing key, or the result of registering or deregistering one.
type Registration struct {
	// LocalID ties a result to its key.
	LocalID uint32
	// Context is in every result, and in a key if HasContext is set.
	Context    RoutingContext
	HasContext bool
	// Mode is absent if it is zero.
	Mode          xua.TrafficMode
	Appearance    Appearance
	HasAppearance bool

	// The key matches a message if each field does. An empty list matches anything.
	DPC      mtp3.Range
	OPC      []mtp3.Range
	SI       []mtp3.ServiceIndicator
	Circuits []Circuits

	// Registered is that of a RegistrationResponse. In a request Parse sets it, for a key that is
	// itself at fault, to the status with which to answer. A key of several DPCs is UnsupportedKeyField.
	Registered   RegistrationStatus
	Deregistered DeregistrationStatus
}

func (m *Message) parseRegistrations(raw xua.Message) error {
	tag, parse := tagRoutingKey, (*Registration).parseKey
	switch m.Type {
	case DeregistrationRequest:
		return m.parseDeregistration(raw)
	case RegistrationResponse:
		tag, parse = tagRegistrationResult, (*Registration).parseRegistered
	case DeregistrationResponse:
		tag, parse = tagDeregistrationResult, (*Registration).parseDeregistered
	default:
	}
	if err := raw.Only(tag); err != nil {
		return err
	}
	switch n := params.Count(raw, tag); {
	case n == 0:
		return xua.MissingParameter
	case n > MaxRegistrations:
		return xua.InvalidParameterValue
	}
	for _, value := range raw.Parameters() {
		inner, err := xua.Nested(value)
		if err != nil {
			return xua.ParameterFieldError
		}
		var r Registration
		if err := parse(&r, inner); err != nil {
			return err
		}
		m.Registrations = append(m.Registrations, r)
	}
	return nil
}

func (m *Message) parseDeregistration(raw xua.Message) (err error) {
	if m.Contexts, err = params.Contexts(raw, MaxRegistrations); err != nil {
		return err
	}
	for _, context := range m.Contexts {
		m.Registrations = append(m.Registrations, Registration{Context: context, HasContext: true})
	}
	return nil
}

// parseKey fails the message only if the key has no identifier by which to refuse it alone.
func (r *Registration) parseKey(key xua.Message) (err error) {
	if r.LocalID, err = key.Uint32(tagLocalID); err == nil {
		r.Registered = r.parseFields(key)
	}
	return err
}

func (r *Registration) parseFields(key xua.Message) RegistrationStatus {
	tags := []xua.Tag{tagLocalID, xua.TagRoutingContext, xua.TagTrafficMode, tagDPC, tagAppearance, tagSI, tagOPC, tagCircuits}
	if key.Only(tags...) != nil || params.Count(key, tagDPC) > 1 {
		return UnsupportedKeyField
	}
	var err error
	if r.Context, r.HasContext, err = params.Optional[RoutingContext](key, xua.TagRoutingContext); err != nil || params.OnlyOnce(key, tags...) != nil {
		return InvalidKey
	}
	if r.Appearance, r.HasAppearance, err = params.Optional[Appearance](key, tagAppearance); err != nil {
		return InvalidAppearance
	}
	mode, found, err := params.Optional[xua.TrafficMode](key, xua.TagTrafficMode)
	if r.Mode = mode; err != nil || found && (mode < xua.Override || mode > xua.Broadcast) {
		return InvalidMode
	}
	dpc, found, err := key.OptionalUint32(tagDPC)
	if r.DPC = params.RangeOf(dpc); err != nil {
		return InvalidDPC
	}
	if r.OPC, err = params.Ranges(key, tagOPC); err != nil || !found || !r.parseServices(key) || !r.parseCircuits(key) {
		return InvalidKey
	}
	return Registered
}

// parseServices passes over zeros at the end: §3.6.1 draws the padding inside the parameter, and 0 is no user.
func (r *Registration) parseServices(key xua.Message) (sound bool) {
	list, found := key.Bytes(tagSI)
	for _, si := range bytes.TrimRight(list, "\x00") {
		if si > 0x0f {
			return false
		}
		r.SI = append(r.SI, mtp3.ServiceIndicator(si))
	}
	return !found || r.SI != nil
}

func (r *Registration) parseCircuits(key xua.Message) (sound bool) {
	words, err := xua.List[uint32](key, tagCircuits)
	for ; len(words) >= 2; words = words[2:] {
		c := Circuits{OPC: params.RangeOf(words[0]), First: uint16(words[1] >> 16), Last: uint16(words[1])}
		if c.First > c.Last {
			return false
		}
		r.Circuits = append(r.Circuits, c)
	}
	return err == nil && len(words) == 0
}

func (r *Registration) parseRegistered(result xua.Message) (err error) {
	if r.LocalID, err = result.Uint32(tagLocalID); err != nil {
		return err
	}
	status, err := r.parseResult(result, tagRegistrationStatus)
	r.Registered = RegistrationStatus(status)
	return err
}

func (r *Registration) parseDeregistered(result xua.Message) error {
	status, err := r.parseResult(result, tagDeregistrationStatus)
	r.Deregistered = DeregistrationStatus(status)
	return err
}

func (r *Registration) parseResult(result xua.Message, statusTag xua.Tag) (status uint32, err error) {
	context, err := result.Uint32(xua.TagRoutingContext)
	if err != nil {
		return 0, err
	}
	r.Context, r.HasContext = RoutingContext(context), true
	return result.Uint32(statusTag)
}

func (m *Message) appendRegistrations(b xua.Builder) xua.Builder {
	if m.Type == DeregistrationRequest {
		contexts := m.Contexts
		for i := 0; m.Contexts == nil && i < len(m.Registrations); i++ {
			contexts = append(contexts, m.Registrations[i].Context)
		}
		return xua.WithList(b, xua.TagRoutingContext, contexts)
	}
	var room [128]byte
	for i := range m.Registrations {
		r, inner := &m.Registrations[i], xua.Begin(room[:0], 0)
		switch m.Type {
		case RegistrationRequest:
			b = b.Nested(tagRoutingKey, r.appendKey(inner))
		case RegistrationResponse:
			inner = inner.Uint32(tagLocalID, r.LocalID).Uint32(tagRegistrationStatus, uint32(r.Registered))
			b = b.Nested(tagRegistrationResult, inner.Uint32(xua.TagRoutingContext, uint32(r.Context)))
		default:
			inner = inner.Uint32(xua.TagRoutingContext, uint32(r.Context))
			b = b.Nested(tagDeregistrationResult, inner.Uint32(tagDeregistrationStatus, uint32(r.Deregistered)))
		}
	}
	return b
}

func (r *Registration) appendKey(b xua.Builder) xua.Builder {
	if b = b.Uint32(tagLocalID, r.LocalID); r.HasContext {
		b = b.Uint32(xua.TagRoutingContext, uint32(r.Context))
	}
	if r.Mode != 0 {
		b = b.Uint32(xua.TagTrafficMode, uint32(r.Mode))
	}
	if b = b.Uint32(tagDPC, params.WordOf(r.DPC)); r.HasAppearance {
		b = b.Uint32(tagAppearance, uint32(r.Appearance))
	}
	var services []byte
	for _, si := range r.SI {
		services = append(services, byte(si))
	}
	if services != nil {
		b = b.Bytes(tagSI, services)
	}
	var circuits []uint32
	for _, c := range r.Circuits {
		circuits = append(circuits, params.WordOf(c.OPC), uint32(c.First)<<16|uint32(c.Last))
	}
	return xua.WithList(params.WithRanges(b, tagOPC, r.OPC), tagCircuits, circuits)
}
