//go:build !purego

package hdlc

import (
	"encoding/binary"

	"golang.org/x/sys/cpu"
)

// Which kernels this CPU runs well. GODEBUG=cpu.avx2=off turns them all off.
var (
	useVectors = cpu.X86.HasAVX2 && cpu.X86.HasPCLMULQDQ
	usePEXT    = useVectors && cpu.X86.HasBMI1 && cpu.X86.HasBMI2 && cpu.X86.HasPOPCNT && !slowPEXT(identify())
)

// identify returns the first four letters of the CPU's vendor, and its signature.
func identify() (vendor, signature uint32)

// slowPEXT reports whether PEXT and PDEP are microcoded, as they are on AMD
// before Zen 3 (family 19h) and on Hygon.
func slowPEXT(vendor, signature uint32) bool {
	family := signature >> 8 & 0xf
	if family == 0xf {
		family += signature >> 20 & 0xff
	}
	name := string(binary.LittleEndian.AppendUint32(nil, vendor))
	return (name == "Auth" || name == "Hygo") && family < 0x19
}

// foldBy holds crcFold's multipliers. A product of reflected polynomials gains
// a factor of x, so each power is one less than the distance that it moves.
var foldBy = [4]uint64{powerOfX(191), powerOfX(127), powerOfX(63), barrett()}

// powerOfX returns x^n modulo the generator, reflected in 64 bits.
func powerOfX(n int) uint64 {
	r := uint16(0x8000)
	for range n {
		r = timesX(r)
	}
	return uint64(r) << 48
}

// barrett returns x^80 divided by the generator, less its x^64 term, reflected.
func barrett() (quotient uint64) {
	r := uint16(generator) // x^16
	for i := range 64 {
		quotient |= uint64(r&1) << i
		r = timesX(r)
	}
	return quotient
}

// crcFold is crcTables for 16 bytes or more.
//
//go:noescape
func crcFold(p []byte) uint16

func crc(p []byte) uint16 {
	if useVectors && len(p) >= 16 {
		return crcFold(p)
	}
	return crcTables(p)
}

// unstuffPEXT does the work of unstuffWords, but reports false and leaves the
// rest to it near the frame's limit, or with 1 to 7 bytes of the piece to load.
//
//go:noescape
func unstuffPEXT(d *Decoder) (done bool)

func (d *Decoder) unstuff() {
	if !usePEXT || !unstuffPEXT(d) {
		d.unstuffWords()
	}
}

// stuffPEXT is stuffWords for 4 octets or more.
//
//go:noescape
func stuffPEXT(e *Encoder, frame []byte, fcs uint16)

func (e *Encoder) stuff(frame []byte, fcs uint16) {
	if usePEXT && len(frame) >= 4 {
		stuffPEXT(e, frame, fcs)
	} else {
		e.stuffWords(frame, fcs)
	}
}

// mirrorVectors fills line, of 32 bytes or more, with the queue's bytes from
// offset on, each reversed.
//
//go:noescape
func mirrorVectors(line []byte, queue []uint64, offset int)

// drainVectors drains what it can into line, and returns the part still to fill.
func (e *Encoder) drainVectors(line []byte) []byte {
	n := min(len(line), e.Pending())
	if !useVectors || e.width != 8 || n < 32 {
		return line
	}
	mirrorVectors(line[:n], e.queue, int(e.head/8))
	e.head += 8 * uint32(n)
	return line[n:]
}
