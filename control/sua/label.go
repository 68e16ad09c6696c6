package sua

import "github.com/spangate/spangate/control/xua"

// The sizes of what a label is a part of (§4.7.2.1).
const (
	tidBits   = 32
	drnBits   = 24
	labelBits = 16
)

// Label is a TID or DRN Label (§3.10.15, §3.10.16): an ASP puts Value in bits Start down
// to End of each of its transaction identifiers, or local references. Bit 0 is the least significant.
type Label struct {
	Start, End uint8
	Value      uint16
}

// Valid reports whether the label lies within an identifier of so many bits, has at most 16, and can hold its Value (§4.7.2.1).
func (l Label) Valid(bits int) bool {
	return int(l.Start) < bits && l.End <= l.Start && l.Start-l.End < labelBits && uint32(l.Value)&^l.mask() == 0
}

// Matches reports whether an identifier has the label.
func (l Label) Matches(id uint32) bool { return id>>l.End&l.mask() == uint32(l.Value) }

func (l Label) mask() uint32 { return 1<<(l.Start-l.End+1) - 1 }
func (l Label) word() uint32 { return uint32(l.Start)<<24 | uint32(l.End)<<16 | uint32(l.Value) }

// Labels returns those of an ASP Active, with nil for one that is absent.
// The error is [xua.ParameterFieldError], or [xua.InvalidLoadsharingLabel] for one that is not valid.
func Labels(aspActive xua.Message) (tid, drn *Label, err error) {
	if tid, err = labelOf(aspActive, TagTIDLabel, tidBits); err == nil {
		drn, err = labelOf(aspActive, TagDRNLabel, drnBits)
	}
	return tid, drn, err
}

func labelOf(m xua.Message, tag xua.Tag, bits int) (*Label, error) {
	v, found, err := m.OptionalUint32(tag)
	if !found {
		return nil, err
	}
	l := Label{Start: uint8(v >> 24), End: uint8(v >> 16), Value: uint16(v)}
	if !l.Valid(bits) {
		return nil, xua.InvalidLoadsharingLabel
	}
	return &l, nil
}
