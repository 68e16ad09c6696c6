//go:build !purego

package hdlc

import (
	"encoding/binary"

	"golang.org/x/sys/cpu"
)

// Which kernels this CPU runs well. GODEBUG=cpu.avx2=off turns them all off.
var (
	useVectors = cpu.X86.HasAVX2 && cpu.X86.HasPCLMULQDQ
	usePEXT    = useVectors && cpu.X86.HasBMI1 && cpu.X86.HasBMI2 && cpu.X86.HasPOPCNT &&
		cpu.X86.HasLZCNT && !slowPEXT(identify())
	use512 = usePEXT && cpu.X86.HasAVX512BW && cpu.X86.HasAVX512CD && cpu.X86.HasAVX512VL &&
		cpu.X86.HasAVX512VBMI && cpu.X86.HasAVX512VBMI2 && cpu.X86.HasAVX512GFNI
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
func crcFold(p []byte, by *[4]uint64) uint16

func crc(p []byte) uint16 {
	if useVectors && len(p) >= 16 {
		return crcFold(p, &foldBy)
	}
	return crcTables(p)
}

// unstuffPEXT does the work of unstuffWords, but reports false and leaves the
// rest to it near the frame's limit, or with 1 to 7 bytes of the piece to load.
//
//go:noescape
func unstuffPEXT(d *Decoder) (done bool)

func (d *Decoder) unstuffFast() bool { return usePEXT && unstuffPEXT(d) }

// wordPEXT takes a fresh piece of 8 bytes whole, if it only continues a period
// or a frame, and returns Repeat or None. Otherwise it loads the piece into the
// word, takes nothing, and returns undecided.
//
//go:noescape
func wordPEXT(d *Decoder) Event

const undecided Event = 0xff

func (d *Decoder) next() Event {
	if len(d.line) == 8 && d.pos == 0 && usePEXT {
		if ev := wordPEXT(d); ev != undecided {
			d.line = nil
			return ev
		}
	}
	return d.scan()
}

// stuffPEXT is stuffWords for 4 octets or more.
//
//go:noescape
func stuffPEXT(e *Encoder, frame []byte, fcs uint16)

// stuffAVX512 is stuffWords too, but queues nothing and reports false if the frame is dense with ones.
//
//go:noescape
func stuffAVX512(e *Encoder, frame []byte, fcs uint16) (done bool)

func (e *Encoder) stuff(frame []byte, fcs uint16) {
	switch {
	case use512 && stuffAVX512(e, frame, fcs):
	case usePEXT && len(frame) >= 4:
		stuffPEXT(e, frame, fcs)
	default:
		e.stuffWords(frame, fcs)
	}
}
