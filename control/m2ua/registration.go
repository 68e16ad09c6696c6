package m2ua

import "github.com/spangate/spangate/control/xua"

// Registration is one link key of a registration or deregistration message (§3.3.4).
type Registration struct {
	LocalID uint32 // RegistrationRequest, RegistrationResponse: the ASP's own number for the request
	// SDT and SDL are the link key of a RegistrationRequest. Each has 16 bits (erratum 1425).
	SDT, SDL uint16

	// Interface, or InterfaceText if that is not nil, is in the other three.
	Interface     xua.InterfaceID
	InterfaceText []byte

	// Registered is the result in a RegistrationResponse. In a RegistrationRequest, Parse sets it for a key that is malformed.
	Registered   RegistrationStatus
	Deregistered DeregistrationStatus // DeregistrationResponse
}

// RegistrationStatus is the result of a registration (§3.3.4.2).
type RegistrationStatus uint32

// The results.
const (
	Registered RegistrationStatus = iota
	RegistrationFailed
	InvalidSDL
	InvalidSDT
	InvalidLinkKey
	RegistrationDenied
	OverlappingLinkKey
	LinkKeyNotProvisioned
	InsufficientResources
)

// DeregistrationStatus is the result of a deregistration (§3.3.4.4).
type DeregistrationStatus uint32

// The results.
const (
	Deregistered DeregistrationStatus = iota
	DeregistrationFailed
	InvalidInterface
	DeregistrationDenied
	NotRegistered
)

// MaxRegistrations is the most keys in one message. Their results then fit one message too.
const MaxRegistrations = 200

const (
	tagLinkKey              xua.Tag = 0x309
	tagLocalID              xua.Tag = 0x30a
	tagSDT                  xua.Tag = 0x30b
	tagSDL                  xua.Tag = 0x30c
	tagRegistrationResult   xua.Tag = 0x30d
	tagRegistrationStatus   xua.Tag = 0x30e
	tagDeregistrationResult xua.Tag = 0x30f
	tagDeregistrationStatus xua.Tag = 0x310
)

func (m *Message) parseRegistrations(raw xua.Message) error {
	for tag, value := range raw.Parameters() {
		r, err := parseRegistration(m.Type, tag, value)
		if err != nil {
			return err
		}
		if m.Registrations = append(m.Registrations, r); len(m.Registrations) > MaxRegistrations {
			return xua.ProtocolError
		}
	}
	if len(m.Registrations) == 0 {
		return xua.MissingParameter
	}
	return nil
}

func parseRegistration(t Type, tag xua.Tag, value []byte) (r Registration, err error) {
	if t == DeregistrationRequest && (tag == xua.TagInterfaceID || tag == xua.TagInterfaceIDText) {
		r.Interface, r.InterfaceText, err = xua.Message(xua.Begin(nil, 0).Bytes(tag, value).End()).Interface()
		return r, err
	}
	if want := map[Type]xua.Tag{RegistrationRequest: tagLinkKey, RegistrationResponse: tagRegistrationResult,
		DeregistrationResponse: tagDeregistrationResult}[t]; tag != want || want == 0 {
		return r, xua.UnexpectedParameter
	}
	inner, err := xua.Nested(value)
	if err != nil {
		return r, err
	}
	if t != DeregistrationResponse {
		if r.LocalID, err = inner.Uint32(tagLocalID); err != nil {
			return r, err
		}
	}
	switch t {
	case RegistrationRequest:
		r.parseKey(inner)
		return r, nil
	case RegistrationResponse:
		r.Registered, err = enumerated(inner, tagRegistrationStatus, Registered, InsufficientResources)
	default:
		r.Deregistered, err = enumerated(inner, tagDeregistrationStatus, Deregistered, NotRegistered)
	}
	if err == nil {
		r.Interface, r.InterfaceText, err = inner.Interface()
	}
	return r, err
}

func (r *Registration) parseKey(key xua.Message) {
	sdt, noSDT := key.Uint32(tagSDT)
	sdl, noSDL := key.Uint32(tagSDL)
	switch {
	case noSDT != nil || noSDL != nil:
		r.Registered = InvalidLinkKey
	case sdt > 0xffff:
		r.Registered = InvalidSDT
	case sdl > 0xffff:
		r.Registered = InvalidSDL
	default:
		r.SDT, r.SDL = uint16(sdt), uint16(sdl)
	}
}

func (m *Message) appendRegistrations(b xua.Builder) xua.Builder {
	for _, r := range m.Registrations {
		inner := xua.Begin(nil, 0)
		switch m.Type {
		case RegistrationRequest:
			b = b.Nested(tagLinkKey, inner.Uint32(tagLocalID, r.LocalID).Uint32(tagSDT, uint32(r.SDT)).Uint32(tagSDL, uint32(r.SDL)))
		case RegistrationResponse:
			b = b.Nested(tagRegistrationResult,
				inner.Uint32(tagLocalID, r.LocalID).Uint32(tagRegistrationStatus, uint32(r.Registered)).Interface(r.Interface, r.InterfaceText))
		case DeregistrationRequest:
			b = b.Interface(r.Interface, r.InterfaceText)
		default:
			b = b.Nested(tagDeregistrationResult, inner.Interface(r.Interface, r.InterfaceText).Uint32(tagDeregistrationStatus, uint32(r.Deregistered)))
		}
	}
	return b
}
