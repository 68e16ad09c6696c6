package mtp3

import (
	"encoding/binary"
	"errors"
)

// ServiceIndicator names the user part of a message (Q.704 §14.2.1).
type ServiceIndicator uint8

// The service indicators. Those below SCCP are MTP3's own.
const (
	Management  ServiceIndicator = 0
	Test        ServiceIndicator = 1
	SpecialTest ServiceIndicator = 2
	SCCP        ServiceIndicator = 3
	TUP         ServiceIndicator = 4
	ISUP        ServiceIndicator = 5
	BICC        ServiceIndicator = 13
)

// NetworkIndicator tells apart the numbering plans of point codes (Q.704 §14.2.2).
type NetworkIndicator uint8

// The network indicators.
const (
	International NetworkIndicator = iota
	InternationalSpare
	National
	NationalSpare
)

// UnavailableCause is why a user part is unavailable, in a UPU or a DUPU.
type UnavailableCause uint8

// The causes (RFC 4666 §3.4.5).
const (
	CauseUnknown UnavailableCause = iota
	Unequipped
	Inaccessible
)

// MSU is a message with its routing label taken apart, as MTP-TRANSFER has it.
type MSU struct {
	OPC, DPC PointCode
	SI       ServiceIndicator
	NI       NetworkIndicator
	// Priority is bits 4 and 5 of the SIO: ANSI's message priority, and spare elsewhere.
	Priority uint8
	// SLS is the whole of the label's last field, with any spare bits.
	SLS uint8
	// Data is what follows the label.
	Data []byte
}

// ErrShort is the error for a message that ends within its routing label.
var ErrShort = errors.New("mtp3: the message ends within its routing label")

// Parse reads a message from its SIO on. Data is part of b.
func (v Variant) Parse(b []byte) (MSU, error) {
	size := 1 + v.LabelSize()
	if len(b) < size {
		return MSU{}, ErrShort
	}
	m := MSU{SI: ServiceIndicator(b[0] & 0x0f), Priority: b[0] >> 4 & 3, NI: NetworkIndicator(b[0] >> 6), SLS: b[size-1], Data: b[size:]}
	switch first := PointCode(binary.LittleEndian.Uint32(b[1:])); v {
	case ITU:
		m.DPC, m.OPC, m.SLS = first&0x3fff, first>>14&0x3fff, uint8(first>>28)
	case Japan:
		m.DPC, m.OPC = first&0xffff, first>>16
	default:
		m.DPC, m.OPC = first&0xffffff, PointCode(binary.LittleEndian.Uint32(b[4:]))&0xffffff
	}
	return m, nil
}

// Fits reports whether the point codes and indicators of a message can be written in the variant.
func (v Variant) Fits(m *MSU) bool { return v.Holds(m.OPC|m.DPC) && m.SI < 16 && m.NI < 4 }

// Append appends a message that [Variant.Fits], from its SIO on. ITU's label keeps the lowest four bits of the SLS.
func (v Variant) Append(dst []byte, m *MSU) []byte {
	dst = append(dst, byte(m.NI)<<6|m.Priority&3<<4|byte(m.SI))
	switch dpc, opc := uint32(m.DPC), uint32(m.OPC); v {
	case ITU:
		dst = binary.LittleEndian.AppendUint32(dst, dpc|opc<<14|uint32(m.SLS)<<28)
	case Japan:
		dst = append(binary.LittleEndian.AppendUint32(dst, dpc|opc<<16), m.SLS)
	default:
		dst = append(binary.LittleEndian.AppendUint32(dst, dpc|opc<<24), byte(opc>>8), byte(opc>>16), m.SLS)
	}
	return append(dst, m.Data...)
}

// CIC returns the circuit of an ISUP, TUP or BICC message.
func (v Variant) CIC(m *MSU) (cic uint32, found bool) {
	switch {
	case m.SI == ISUP && len(m.Data) >= 2:
		bits := [...]int{ITU: 12, ANSI: 14, China: 12, Japan: 13}[v&3]
		return uint32(binary.LittleEndian.Uint16(m.Data)) & (1<<bits - 1), true
	case m.SI == BICC && len(m.Data) >= 4:
		return binary.LittleEndian.Uint32(m.Data), true
	case m.SI == TUP && v == ITU && len(m.Data) >= 1: // the SLS is its lowest four bits
		return uint32(m.Data[0])<<4 | uint32(m.SLS&0x0f), true
	case m.SI == TUP && v == China && len(m.Data) >= 1:
		return uint32(m.Data[0]&0x0f)<<8 | uint32(m.SLS), true
	}
	return 0, false
}
