package tdm

import "encoding/binary"

// FCSSize is the length of an HDLC frame's check sequence.
const FCSSize = 2

// EndsInFCS reports whether a frame ends in its own FCS. It goes bit by bit, and is not for every frame of a line.
func EndsInFCS(frame []byte) bool {
	end := len(frame) - FCSSize
	return end > 0 && FCS(frame[:end]) == binary.LittleEndian.Uint16(frame[end:])
}

// FCS is the check sequence of a frame. Its low octet is sent first.
func FCS(frame []byte) uint16 {
	sum := uint16(0xffff)
	for _, octet := range frame {
		sum ^= uint16(octet)
		for range 8 {
			sum = sum>>1 ^ 0x8408&-(sum&1)
		}
	}
	return ^sum
}
