package sua

import (
	"slices"

	"github.com/spangate/spangate/control/internal/params"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/sccp"
	"github.com/spangate/spangate/control/xua"
)

// MaxRegistrations is the most keys, contexts or results of one message.
const MaxRegistrations = m3ua.MaxRegistrations

const (
	tagRegistrationResult   xua.Tag = 0x014
	tagDeregistrationResult xua.Tag = 0x015
	tagRegistrationStatus   xua.Tag = 0x016
	tagDeregistrationStatus xua.Tag = 0x017
	tagLocalID              xua.Tag = 0x018
	tagCapabilities         xua.Tag = 0x109
	tagAppearance           xua.Tag = 0x10d
	tagRoutingKey           xua.Tag = 0x10e
	tagRange                xua.Tag = 0x111
)

// draft13KeyChangeRefused is the Error that draft 13 has in place of the status.
const draft13KeyChangeRefused xua.ErrorCode = 0x17

// RegistrationStatus is the result of a registration (§3.9.22). Any but Registered is an error that [errors.Is] matches.
type RegistrationStatus = m3ua.RegistrationStatus //nolint:errname // it is the RFC's name

// The statuses, whose numbers are M3UA's.
const (
	Registered            = m3ua.Registered
	RegistrationUnknown   = m3ua.RegistrationUnknown
	InvalidAddress        = m3ua.InvalidDPC
	InvalidAppearance     = m3ua.InvalidAppearance
	InvalidKey            = m3ua.InvalidKey
	RegistrationDenied    = m3ua.RegistrationDenied
	NotUnique             = m3ua.NotUnique
	KeyNotProvisioned     = m3ua.KeyNotProvisioned
	InsufficientResources = m3ua.InsufficientResources
	UnsupportedKeyField   = m3ua.UnsupportedKeyField
	InvalidMode           = m3ua.InvalidMode
	KeyChangeRefused      = m3ua.KeyChangeRefused
)

// DeregistrationStatus is the result of a deregistration (§3.9.23). Any but Deregistered is an error that [errors.Is] matches.
type DeregistrationStatus = m3ua.DeregistrationStatus //nolint:errname // it is the RFC's name

// The statuses, whose numbers are M3UA's.
const (
	Deregistered          = m3ua.Deregistered
	DeregistrationUnknown = m3ua.DeregistrationUnknown
	InvalidContext        = m3ua.InvalidContext
	DeregistrationDenied  = m3ua.DeregistrationDenied
	NotRegistered         = m3ua.NotRegistered
	StillActive           = m3ua.StillActive
)

// Capabilities is what an ASP says that it can do (§3.10.9).
type Capabilities struct {
	// Classes has bit n set for protocol class n. Every ASP has class 0.
	Classes uint8
	// Interworking is 0 for none with SS7, 1 for an ASP, 2 for a gateway and 3 for a relay.
	Interworking uint8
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

	Destinations, Sources []sccp.Address
	// Ranges are the first and last of runs of destinations.
	Ranges [][2]sccp.Address

	// Registered is that of a RegistrationResponse. In a request Parse sets it, for a key that is
	// itself at fault, to the status with which to answer. A range of sources is UnsupportedKeyField.
	Registered   RegistrationStatus
	Deregistered DeregistrationStatus
}

func (m *Message) parseRegistrations(raw xua.Message) (err error) {
	each, parse := tagRoutingKey, (*Registration).parseKey
	switch m.Type {
	case DeregistrationRequest:
		m.Contexts, err = params.Contexts(raw, MaxRegistrations)
		for _, context := range m.Contexts {
			m.Registrations = append(m.Registrations, Registration{Context: context, HasContext: true})
		}
		return err
	case RegistrationResponse:
		each, parse, err = tagRegistrationResult, (*Registration).parseRegistered, raw.Only(tagRegistrationResult)
	case DeregistrationResponse:
		each, parse, err = tagDeregistrationResult, (*Registration).parseDeregistered, raw.Only(tagDeregistrationResult)
	default:
		err = m.parseCapabilities(raw)
	}
	switch n := params.Count(raw, each); {
	case err != nil:
		return err
	case n == 0:
		return xua.MissingParameter
	case n > MaxRegistrations:
		return xua.InvalidParameterValue
	}
	// §4.4.1 has the context of a key that is to change "in the REG REQ", which may be beside the key or within it.
	context, hasContext, err := params.Optional[RoutingContext](raw, xua.TagRoutingContext)
	if err != nil {
		return err
	}
	for tag, value := range raw.Parameters() {
		if tag != each {
			continue
		}
		inner, err := xua.Nested(value)
		if err != nil {
			return xua.ParameterFieldError
		}
		var r Registration
		if err := parse(&r, inner); err != nil {
			return err
		}
		if hasContext && !r.HasContext {
			r.Context, r.HasContext = context, true
		}
		m.Registrations = append(m.Registrations, r)
	}
	return nil
}

func (m *Message) parseCapabilities(raw xua.Message) error {
	if raw.Only(tagRoutingKey, tagCapabilities, xua.TagRoutingContext) != nil || params.Count(raw, tagCapabilities) > 1 {
		return xua.UnexpectedParameter
	}
	v, found, err := raw.OptionalUint32(tagCapabilities)
	m.Capabilities, m.HasCapabilities = Capabilities{Classes: uint8(v >> 8 & 0x0f), Interworking: uint8(v)}, found
	return err
}

// parseKey fails the message only if the key has no identifier by which to refuse it alone.
func (r *Registration) parseKey(key xua.Message) (err error) {
	if r.LocalID, err = key.Uint32(tagLocalID); err == nil {
		r.Registered = r.parseFields(key)
	}
	return err
}

func (r *Registration) parseFields(key xua.Message) (status RegistrationStatus) {
	single := []xua.Tag{tagLocalID, xua.TagRoutingContext, xua.TagTrafficMode, tagAppearance}
	if key.Only(append(single, tagCalled, tagCalling, tagRange)...) != nil {
		return UnsupportedKeyField
	}
	var err error
	r.Context, r.HasContext, err = params.Optional[RoutingContext](key, xua.TagRoutingContext)
	if err != nil || slices.ContainsFunc(single, func(tag xua.Tag) bool { return params.Count(key, tag) > 1 }) {
		return InvalidKey
	}
	if r.Appearance, r.HasAppearance, err = params.Optional[Appearance](key, tagAppearance); err != nil {
		return InvalidAppearance
	}
	mode, found, err := params.Optional[xua.TrafficMode](key, xua.TagTrafficMode)
	if r.Mode = mode; err != nil || found && (mode < xua.Override || mode > xua.Broadcast) {
		return InvalidMode
	}
	if r.Destinations, err = addresses(key, tagCalled); err != nil {
		return InvalidAddress
	}
	if r.Sources, err = addresses(key, tagCalling); err != nil {
		return InvalidKey
	}
	for tag, value := range key.Parameters() {
		if tag == tagRange && status == Registered {
			status = r.parseRange(value)
		}
	}
	return status
}

func addresses(m xua.Message, wanted xua.Tag) (list []sccp.Address, err error) {
	for tag, value := range m.Parameters() {
		if tag == wanted && err == nil {
			list = append(list, sccp.Address{})
			err = parseAddress(value, &list[len(list)-1])
		}
	}
	return list, err
}

// parseRange is §3.10.17.
func (r *Registration) parseRange(value []byte) RegistrationStatus {
	inner, err := xua.Nested(value)
	if err != nil {
		return InvalidKey
	}
	ends, err := addresses(inner, tagCalled)
	switch {
	case err != nil:
		return InvalidAddress
	case params.Count(inner, tagCalling) > 0 && inner.Only(tagCalling) == nil:
		return UnsupportedKeyField
	case inner.Only(tagCalled) != nil, len(ends) == 0, len(ends)%2 != 0:
		return InvalidKey
	}
	for pair := range slices.Chunk(ends, 2) {
		r.Ranges = append(r.Ranges, [2]sccp.Address(pair))
	}
	return Registered
}

// firstOf reads the first field of a result, which draft 13 draws with the result's own tag.
func firstOf(result xua.Message, tag, draft13 xua.Tag) (uint32, error) {
	if _, found := result.Bytes(tag); !found {
		tag = draft13
	}
	return result.Uint32(tag)
}

func (r *Registration) parseRegistered(result xua.Message) (err error) {
	if r.LocalID, err = firstOf(result, tagLocalID, tagRegistrationResult); err != nil {
		return err
	}
	status, err := result.Uint32(tagRegistrationStatus)
	if err != nil {
		return err
	}
	context, err := result.Uint32(xua.TagRoutingContext)
	r.Registered, r.Context, r.HasContext = RegistrationStatus(status), RoutingContext(context), true
	return err
}

func (r *Registration) parseDeregistered(result xua.Message) error {
	context, err := firstOf(result, xua.TagRoutingContext, tagDeregistrationResult)
	if err != nil {
		return err
	}
	status, err := result.Uint32(tagDeregistrationStatus)
	r.Deregistered, r.Context, r.HasContext = DeregistrationStatus(status), RoutingContext(context), true
	return err
}

func (m *Message) appendRegistrations(dst []byte) []byte {
	b := xua.Begin(dst, xua.Kind(m.Type))
	if m.Type == DeregistrationRequest {
		contexts := m.Contexts
		for i := 0; m.Contexts == nil && i < len(m.Registrations); i++ {
			contexts = append(contexts, m.Registrations[i].Context)
		}
		return xua.WithList(b, xua.TagRoutingContext, contexts).End()
	}
	idTag, contextTag := tagLocalID, xua.TagRoutingContext
	if m.Draft13 {
		idTag, contextTag = tagRegistrationResult, tagDeregistrationResult
	}
	for i := range m.Registrations {
		switch r, inner := &m.Registrations[i], xua.Begin(nil, 0); m.Type {
		case RegistrationRequest:
			b = b.Nested(tagRoutingKey, r.appendKey(inner))
		case RegistrationResponse:
			if m.Draft13 && r.Registered == KeyChangeRefused && len(m.Registrations) == 1 {
				return xua.AppendError(dst, draft13KeyChangeRefused, nil)
			}
			inner = inner.Uint32(idTag, r.LocalID).Uint32(tagRegistrationStatus, uint32(m.sayable(r.Registered)))
			b = b.Nested(tagRegistrationResult, inner.Uint32(xua.TagRoutingContext, uint32(r.Context)))
		default:
			b = b.Nested(tagDeregistrationResult, inner.Uint32(contextTag, uint32(r.Context)).Uint32(tagDeregistrationStatus, uint32(r.Deregistered)))
		}
	}
	if m.Type == RegistrationRequest && m.HasCapabilities {
		b = b.Uint32(tagCapabilities, uint32(m.Capabilities.Classes)<<8|uint32(m.Capabilities.Interworking))
	}
	return b.End()
}

// sayable replaces a status that the peer's text lacks. Draft 13's Error cannot say which of several keys it is about.
func (m *Message) sayable(s RegistrationStatus) RegistrationStatus {
	switch {
	case s == m3ua.AlreadyRegistered:
		return Registered
	case s == KeyChangeRefused && m.Draft13:
		return RegistrationDenied
	}
	return s
}

func (r *Registration) appendKey(b xua.Builder) xua.Builder {
	if b = b.Uint32(tagLocalID, r.LocalID); r.HasContext {
		b = b.Uint32(xua.TagRoutingContext, uint32(r.Context))
	}
	if r.Mode != 0 {
		b = b.Uint32(xua.TagTrafficMode, uint32(r.Mode))
	}
	if r.HasAppearance {
		b = b.Uint32(tagAppearance, uint32(r.Appearance))
	}
	for i := range r.Sources {
		b = appendAddress(b, tagCalling, &r.Sources[i])
	}
	for i := range r.Destinations {
		b = appendAddress(b, tagCalled, &r.Destinations[i])
	}
	if len(r.Ranges) == 0 {
		return b
	}
	pairs := xua.Begin(nil, 0)
	for i := range r.Ranges {
		pairs = appendAddress(appendAddress(pairs, tagCalled, &r.Ranges[i][0]), tagCalled, &r.Ranges[i][1])
	}
	return b.Nested(tagRange, pairs)
}
