// Package params reads and writes the parameters that M3UA and SUA have in common.
package params

import (
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/xua"
)

const pointCodeBits = 24

// PointCodeMask is the part of a word that holds a point code.
const PointCodeMask = 1<<pointCodeBits - 1

// OnlyOnce is [xua.Message.Only] that also refuses a parameter that is repeated.
func OnlyOnce(raw xua.Message, tags ...xua.Tag) error {
	if err := raw.Only(tags...); err != nil {
		return err
	}
	for _, tag := range tags {
		if Count(raw, tag) > 1 {
			return xua.UnexpectedParameter
		}
	}
	return nil
}

// Count is how many parameters have a tag.
func Count(raw xua.Message, tag xua.Tag) (n int) {
	for t := range raw.Parameters() {
		if t == tag {
			n++
		}
	}
	return n
}

// Optional is [xua.Message.OptionalUint32] for a named type.
func Optional[T ~uint32](raw xua.Message, tag xua.Tag) (T, bool, error) {
	v, found, err := raw.OptionalUint32(tag)
	return T(v), found, err
}

// RangeOf reads a mask and a point code.
func RangeOf(v uint32) mtp3.Range {
	return mtp3.Range{PointCode: mtp3.PointCode(v & PointCodeMask), Mask: uint8(v >> pointCodeBits)}
}

// WordOf is the reverse of [RangeOf].
func WordOf(r mtp3.Range) uint32 {
	return uint32(r.Mask)<<pointCodeBits | uint32(r.PointCode)&PointCodeMask
}

// Ranges is [xua.List] for point codes with masks.
func Ranges(raw xua.Message, tag xua.Tag) (list []mtp3.Range, err error) {
	words, err := xua.List[uint32](raw, tag)
	for _, v := range words {
		list = append(list, RangeOf(v))
	}
	return list, err
}

// WithRanges is [xua.WithList] for point codes with masks.
func WithRanges(b xua.Builder, tag xua.Tag, list []mtp3.Range) xua.Builder {
	words := make([]uint32, 0, 16)
	for _, r := range list {
		words = append(words, WordOf(r))
	}
	return xua.WithList(b, tag, words)
}

// maxQuoted is the most octets of a list that an Error repeats.
const maxQuoted = 1024

// AppendError is [xua.AppendError] that also repeats some parameters of the offending message.
func AppendError(dst []byte, code xua.ErrorCode, offending []byte, tags ...xua.Tag) []byte {
	raw, err := xua.Parse(offending)
	if tags == nil || err != nil || raw.Kind() == xua.Error {
		return xua.AppendError(dst, code, offending)
	}
	b := xua.Begin(dst, xua.Error).Uint32(xua.TagErrorCode, uint32(code))
	for _, tag := range tags {
		if v, _ := raw.Bytes(tag); len(v) > 0 && len(v)%4 == 0 {
			b = b.Bytes(tag, v[:min(len(v), maxQuoted)])
		}
	}
	return b.Bytes(xua.TagDiagnostic, offending[:min(len(offending), xua.DiagnosticSize)]).End()
}

// Contexts reads the Routing Contexts of a Deregistration Request, of which there may be so many.
func Contexts(raw xua.Message, most int) ([]xua.RoutingContext, error) {
	if err := OnlyOnce(raw, xua.TagRoutingContext); err != nil {
		return nil, err
	}
	contexts, err := xua.List[xua.RoutingContext](raw, xua.TagRoutingContext)
	switch {
	case err == nil && contexts == nil:
		err = xua.MissingParameter
	case len(contexts) > most:
		err = xua.InvalidParameterValue
	}
	return contexts, err
}

// Selectors gives Routing Contexts the type by which an ASP's core names an AS.
func Selectors(contexts []xua.RoutingContext) []xua.InterfaceID {
	ids := make([]xua.InterfaceID, len(contexts))
	for i, c := range contexts {
		ids[i] = xua.InterfaceID(c)
	}
	return ids
}
