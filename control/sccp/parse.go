package sccp

import (
	"slices"

	"github.com/spangate/spangate/control/mtp3"
)

// Parse reads a message into m, which then refers to b. It checks the form only: whether a class or a hop counter is
// acceptable is for the receiver to say. After an error, m has all that could be read, so that an answer can be sent where
// one is due; HasCalled and HasCalling then tell which addresses are sound.
func Parse(v mtp3.Variant, b []byte, m *Message) error {
	*m = Message{}
	if len(b) == 0 {
		return ErrShort
	}
	m.Type = Type(b[0])
	f := m.Type.format()
	if f == nil {
		return ErrUnknownType
	}
	at := 1
	for _, p := range f.fixed {
		end := at + sizes[p]
		if end > len(b) {
			return ErrShort
		}
		m.setFixed(p, b[at:end])
		at = end
	}
	if f.spare && at == len(b) {
		return nil
	}
	return m.parseParts(v, f, b, at)
}

// parseParts follows the pointers that begin at b[at]. It goes on past a bad parameter, and returns the first error.
func (m *Message) parseParts(v mtp3.Variant, f *format, b []byte, at int) (first error) {
	n, size := f.pointers()
	body := at + n*size
	if body > len(b) {
		return ErrShort
	}
	for i := range n {
		// A pointer counts from its own last octet (Q.713 §2.3).
		offset := little(b[at : at+size])
		at += size
		var err error
		switch start := at - 1 + offset; {
		case i == len(f.variable) && offset == 0:
		case start < body || start >= len(b):
			err = ErrPointer
		case i == len(f.variable):
			err = m.parseOptions(v, f, b[start:])
		default:
			err = ErrPointer
			if value, ok := cutValue(b[start:], f.variable[i].lengthSize()); ok {
				err = m.set(v, f.variable[i], value)
			}
		}
		if first == nil {
			first = err
		}
	}
	return first
}

// parseOptions takes the end of the message for the end of the optional part.
func (m *Message) parseOptions(v mtp3.Variant, f *format, b []byte) error {
	firstOther := -1
	for at := 0; at < len(b) && parameter(b[at]) != endOfOptions; {
		p := parameter(b[at])
		value, ok := cutValue(b[at+1:], 1)
		if !ok {
			return ErrPointer
		}
		end := at + 2 + len(value)
		if !slices.Contains(f.optional, p) {
			if firstOther < 0 {
				firstOther = at
			}
			m.Other = b[firstOther:end:end]
		} else if err := m.set(v, p, value); err != nil {
			return err
		}
		at = end
	}
	return nil
}

// cutValue returns what the length indicator at the start of b covers.
func cutValue(b []byte, lengthSize int) (value []byte, ok bool) {
	if len(b) < lengthSize {
		return nil, false
	}
	end := lengthSize + little(b[:lengthSize])
	if end > len(b) {
		return nil, false
	}
	return b[lengthSize:end:end], true
}

// little reads a number of up to three octets, the least significant first.
func little(b []byte) (n int) {
	if len(b) == 1 {
		return int(b[0])
	}
	for i := len(b) - 1; i >= 0; i-- {
		n = n<<8 | int(b[i])
	}
	return n
}

func (m *Message) set(v mtp3.Variant, p parameter, value []byte) error {
	switch {
	case p == called:
		m.HasCalled = m.Called.parse(v, value)
		if !m.HasCalled {
			return ErrAddress
		}
	case p == calling:
		m.HasCalling = m.Calling.parse(v, value)
		if !m.HasCalling {
			return ErrAddress
		}
	case p == data || p == longData:
		m.Data = value
	case len(value) != sizes[p]:
		return ErrParameter
	default:
		m.setFixed(p, value)
	}
	return nil
}

// setFixed takes a value of the parameter's one size.
func (m *Message) setFixed(p parameter, value []byte) {
	switch first := value[0]; p {
	case destination:
		m.Destination = Reference(little(value))
	case source:
		m.Source = Reference(little(value))
	case class:
		m.Class, m.ReturnOnError = Class(first&0x0f), first&0x80 != 0 && m.Type.Connectionless()
	case segmenting:
		m.More = first&1 != 0
	case received:
		m.Received = first >> 1
	case sequencing:
		m.Sent, m.Received, m.More = first>>1, value[1]>>1, value[1]&1 != 0
	case credit:
		m.HasCredit, m.Credit = true, first
	case segmentation:
		m.HasSegment = true
		m.Segment = Segment{First: first&0x80 != 0, InSequence: first&0x40 != 0, Remaining: first & 0x0f, Reference: Reference(little(value[1:]))}
	case hops:
		m.Hops = first
	case importance:
		m.HasImportance, m.Importance = true, first&7
	default:
		m.Cause = causeKinds[p] | Cause(first)
	}
}
