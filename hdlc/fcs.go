package hdlc

import "encoding/binary"

// The FCS of Q.703 §4.2 and Q.921 §2.7. Polynomials are held reflected: the
// highest power is in bit 0, as it is first on the line.
const (
	generator = 0x8408 // x^16 + x^12 + x^5 + 1, without its first term
	crcPreset = 0xffff
	crcGood   = 0xf0b8 // what a frame and its FCS leave
)

// crcTable[k][b] is the remainder of byte b followed by k zero bytes.
var crcTable [8][256]uint16

func init() {
	for b := range 256 {
		r := uint16(b)
		for k := range crcTable {
			for range 8 {
				r = timesX(r)
			}
			crcTable[k][b] = r
		}
	}
}

func timesX(r uint16) uint16 { return r>>1 ^ generator&-(r&1) }

// crcTables returns the remainder of p, taking 8 bytes a step.
func crcTables(p []byte) uint16 {
	r, t := uint16(crcPreset), &crcTable
	for ; len(p) >= 8; p = p[8:] {
		w := binary.LittleEndian.Uint64(p)
		r ^= uint16(w)
		r = t[5][byte(w>>16)] ^ t[4][byte(w>>24)] ^ t[3][byte(w>>32)] ^
			t[2][byte(w>>40)] ^ t[1][byte(w>>48)] ^ t[0][w>>56] ^ t[7][byte(r)] ^ t[6][r>>8]
	}
	for _, b := range p {
		r = r>>8 ^ t[0][byte(r)^b]
	}
	return r
}
