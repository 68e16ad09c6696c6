package tdmoe

import (
	"encoding/binary"
	"slices"
)

// An IEEE 802.1Q tag stands between the addresses and the ethertype.
const (
	tagAt, tagSize = 12, 4
	tagType        = 0x8100
	vlanMask       = 0x0fff
	priorityShift  = 13

	maxVLAN, maxPriority = 4094, 7
)

// Payload finds the TDMoE in an Ethernet frame, for [Parse]. VLAN is 0 if the frame has none.
func Payload(frame []byte) (payload []byte, vlan uint16, ok bool) {
	if len(frame) < ethernetHeader {
		return nil, 0, false
	}
	rest := frame[tagAt:]
	if binary.BigEndian.Uint16(rest) == tagType && len(frame) >= ethernetHeader+tagSize {
		vlan, rest = binary.BigEndian.Uint16(rest[2:])&vlanMask, rest[tagSize:]
	}
	return rest[2:], vlan, binary.BigEndian.Uint16(rest) == EtherType
}

// tag is the control field of the span's tag, or 0 for none.
func (s SpanConfig) tag() uint16 { return uint16(s.Priority)<<priorityShift | s.VLAN }

func tagged(frame []byte, tag uint16) []byte {
	if tag == 0 {
		return frame
	}
	return slices.Insert(frame, tagAt, tagType>>8, tagType&0xff, byte(tag>>8), byte(tag))
}
