// Package xua is the message format that the SIGTRAN user adaptation layers
// share: a common header, then parameters of tag, length and value
// (RFC 3331 §3.1, RFC 4233 §3.1, RFC 4666 §3.1). Parsing and building allocate nothing.
package xua

import (
	"encoding/binary"
	"iter"
	"slices"
)

const (
	// Version is the only version of every adaptation layer.
	Version = 1
	// HeaderSize is the length of the common header.
	HeaderSize = 8
	// MaxMessage is the longest message that is accepted.
	MaxMessage = 64 << 10

	parameterHeader = 4
)

// Message is a view of a message that [Parse] has checked.
type Message []byte

// Parse checks the header of the one message in b, and that its parameters fill
// it. The error is the [ErrorCode] with which to answer.
//
// The padding of the last parameter may be missing from the length, or from b as well (RFC 4233 §3.1.4).
func Parse(b []byte) (Message, error) {
	if len(b) < HeaderSize {
		return nil, ProtocolError
	}
	length := int64(binary.BigEndian.Uint32(b[4:]))
	switch {
	case b[0] != Version:
		return nil, InvalidVersion
	case length < HeaderSize || length > MaxMessage:
		return nil, ProtocolError
	case len(b) != int(length) && len(b) != padded(int(length)):
		return nil, ProtocolError
	}
	b = b[:length]
	for at := HeaderSize; at < len(b); {
		if len(b)-at < parameterHeader {
			return nil, ParameterFieldError
		}
		n := int(binary.BigEndian.Uint16(b[at+2:]))
		if n < parameterHeader || n > len(b)-at {
			return nil, ParameterFieldError
		}
		at += padded(n)
	}
	return b, nil
}

func padded(n int) int { return (n + 3) &^ 3 }

// Kind is the message's class and type.
func (m Message) Kind() Kind { return Kind(binary.BigEndian.Uint16(m[2:])) }

// Parameters yields each parameter's tag and value, in the order of the message.
func (m Message) Parameters() iter.Seq2[Tag, []byte] {
	return func(yield func(Tag, []byte) bool) {
		for at := HeaderSize; at < len(m); {
			end := at + int(binary.BigEndian.Uint16(m[at+2:]))
			if !yield(Tag(binary.BigEndian.Uint16(m[at:])), m[at+parameterHeader:end:end]) {
				return
			}
			at = padded(end)
		}
	}
}

// Bytes returns the value of the first parameter with a tag.
func (m Message) Bytes(tag Tag) (value []byte, found bool) {
	for t, v := range m.Parameters() {
		if t == tag {
			return v, true
		}
	}
	return nil, false
}

// Uint32 returns the value of a mandatory 32-bit parameter.
// The error is [MissingParameter] or [ParameterFieldError].
func (m Message) Uint32(tag Tag) (uint32, error) {
	v, found, err := m.OptionalUint32(tag)
	if err == nil && !found {
		return 0, MissingParameter
	}
	return v, err
}

// OptionalUint32 returns the value of a 32-bit parameter that may be absent.
func (m Message) OptionalUint32(tag Tag) (value uint32, found bool, err error) {
	v, found := m.Bytes(tag)
	switch {
	case !found:
		return 0, false, nil
	case len(v) != 4:
		return 0, false, ParameterFieldError
	}
	return binary.BigEndian.Uint32(v), true, nil
}

// List returns the values of a parameter that is a list of 32-bit integers, or nil if
// it is absent. One that is there but empty is a [ParameterFieldError].
func List[T ~uint32](m Message, tag Tag) ([]T, error) {
	v, found := m.Bytes(tag)
	switch {
	case !found:
		return nil, nil
	case len(v) == 0 || len(v)%4 != 0:
		return nil, ParameterFieldError
	}
	list := make([]T, len(v)/4)
	for i := range list {
		list[i] = T(binary.BigEndian.Uint32(v[4*i:]))
	}
	return list, nil
}

// WithList adds a parameter that is a list of 32-bit integers, unless the list is empty.
func WithList[T ~uint32](b Builder, tag Tag, list []T) Builder {
	if len(list) > 0 {
		b.buf = binary.BigEndian.AppendUint32(b.buf, uint32(tag)<<16|uint32(uint16(parameterHeader+4*len(list))))
	}
	for _, v := range list {
		b.buf = binary.BigEndian.AppendUint32(b.buf, uint32(v))
	}
	return b
}

// Only returns [UnexpectedParameter] if the message has a parameter with none of the tags.
func (m Message) Only(tags ...Tag) error {
	for tag := range m.Parameters() {
		if !slices.Contains(tags, tag) {
			return UnexpectedParameter
		}
	}
	return nil
}

// Nested checks the value of a parameter that is made of parameters, and returns a copy of them as a message.
func Nested(value []byte) (Message, error) {
	b := Begin(make([]byte, 0, HeaderSize+len(value)), 0)
	b.buf = append(b.buf, value...)
	return Parse(b.End())
}

// Builder appends one message to a slice. Each method returns the builder to go on with.
type Builder struct {
	buf   []byte
	start int
}

// Begin starts a message at the end of dst.
func Begin(dst []byte, kind Kind) Builder {
	return Builder{buf: binary.BigEndian.AppendUint64(dst, Version<<56|uint64(kind)<<32), start: len(dst)}
}

// Uint32 adds a 32-bit parameter.
func (b Builder) Uint32(tag Tag, value uint32) Builder {
	b.buf = binary.BigEndian.AppendUint64(b.buf, uint64(tag)<<48|8<<32|uint64(value))
	return b
}

// Bytes adds a parameter and its padding. The message must stay within [MaxMessage].
func (b Builder) Bytes(tag Tag, value []byte) Builder {
	b.buf = binary.BigEndian.AppendUint32(b.buf, uint32(tag)<<16|uint32(uint16(parameterHeader+len(value))))
	b.buf = append(b.buf, value...)
	for range -len(value) & 3 {
		b.buf = append(b.buf, 0)
	}
	return b
}

// Joined is [Builder.Bytes] for a value that is in two parts.
func (b Builder) Joined(tag Tag, head, tail []byte) Builder {
	size := len(head) + len(tail)
	b.buf = binary.BigEndian.AppendUint32(b.buf, uint32(tag)<<16|uint32(uint16(parameterHeader+size)))
	b.buf = append(append(b.buf, head...), tail...)
	for range -size & 3 {
		b.buf = append(b.buf, 0)
	}
	return b
}

// Nested adds a parameter whose value is the parameters of another builder.
func (b Builder) Nested(tag Tag, inner Builder) Builder {
	return b.Bytes(tag, inner.buf[inner.start+HeaderSize:])
}

// End fills in the length, and returns dst with the message on it.
func (b Builder) End() []byte {
	binary.BigEndian.PutUint32(b.buf[b.start+4:], uint32(len(b.buf)-b.start))
	return b.buf
}

// AppendBeatAck appends the answer to a Heartbeat, which repeats all its parameters unchanged (RFC 3331 §3.3.2.6).
func AppendBeatAck(dst []byte, beat Message) []byte {
	b := Begin(dst, BeatAck)
	for tag, value := range beat.Parameters() {
		b = b.Bytes(tag, value)
	}
	return b.End()
}

// DiagnosticSize is how much of an offending message an Error quotes (RFC 3331 §3.3.3.1).
const DiagnosticSize = 40

// AppendError appends the Error that answers a message, however malformed. It returns nil if that is an Error itself.
func AppendError(dst []byte, code ErrorCode, offending []byte) []byte {
	if len(offending) >= 4 && Message(offending).Kind() == Error {
		return nil
	}
	diagnostic := offending[:min(len(offending), DiagnosticSize)]
	if code == InvalidVersion {
		diagnostic = []byte{Version}
	}
	b := Begin(dst, Error).Uint32(TagErrorCode, uint32(code))
	if len(diagnostic) > 0 {
		b = b.Bytes(TagDiagnostic, diagnostic)
	}
	return b.End()
}
