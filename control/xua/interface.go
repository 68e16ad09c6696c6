package xua

// MaxText is the longest Info String or text Interface Identifier.
const MaxText = 255

// InterfaceID is an integer Interface Identifier: it names a link or a D channel between a gateway and its ASPs.
type InterfaceID uint32

// RoutingContext names an application server's traffic between M3UA or SUA peers.
type RoutingContext uint32

// Interface returns the Interface Identifier that heads the traffic of IUA and M2UA: its text, if that is not nil.
func (m Message) Interface() (id InterfaceID, text []byte, err error) {
	number, found, err := m.OptionalUint32(TagInterfaceID)
	if found || err != nil {
		return InterfaceID(number), nil, err
	}
	switch text, found = m.Bytes(TagInterfaceIDText); {
	case !found:
		return 0, nil, MissingParameter
	case len(text) == 0 || len(text) > MaxText:
		return 0, nil, ParameterFieldError
	}
	return 0, text, nil
}

// Interface adds an Interface Identifier: the text, if there is one.
func (b Builder) Interface(id InterfaceID, text []byte) Builder {
	if len(text) > 0 {
		return b.Bytes(TagInterfaceIDText, text)
	}
	return b.Uint32(TagInterfaceID, uint32(id))
}

// Interfaces adds a list of integer Interface Identifiers, unless it is empty.
func (b Builder) Interfaces(ids []InterfaceID) Builder { return WithList(b, TagInterfaceID, ids) }

// StreamKey returns the number by which an interface's traffic keeps to one stream.
func StreamKey(id InterfaceID, text []byte) uint32 {
	key := uint32(id)
	for _, octet := range text {
		key = key*31 + uint32(octet)
	}
	return key
}
