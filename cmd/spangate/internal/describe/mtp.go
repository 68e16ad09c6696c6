package describe

import (
	"encoding/binary"

	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/mtp2"
)

var statusNames = []string{"SIO", "SIN", "SIE", "SIOS", "SIPO", "SIB"} // Q.703 §11.1.2

// mtp2 reads a signal unit (Q.703 §2.2, annex A).
func (s *Summary) mtp2(b []byte) {
	var bsn, fsn uint16
	var bib, fib byte
	var sound bool
	switch word := binary.LittleEndian.Uint16; {
	case s.Protocol == MTP2 && len(b) >= 3:
		bsn, bib, fsn, fib = uint16(b[0]&0x7f), b[0]>>7, uint16(b[1]&0x7f), b[1]>>7
		sound, b = int(b[2]&63) == min(len(b)-3, 63), b[3:]
	case s.Protocol == MTP2Extended && len(b) >= 6:
		bsn, bib, fsn, fib = word(b)&0xfff, b[1]>>7, word(b[2:])&0xfff, b[3]>>7
		sound, b = int(word(b[4:])&0x1ff) == len(b)-6, b[6:]
	}
	switch {
	case !sound:
		s.malformed("MTP2")
		return
	case len(b) == 0:
		s.Fill, s.Name = true, "FISU"
		s.word(s.Name)
	case len(b) < mtp2.MinMSU:
		s.Status, s.Name = true, s.named(lookUp(statusNames, b[0]&7), "status", uint32(b[0]&7))
	default:
		s.Name = "MSU"
		s.word(s.Name)
	}
	s.number("bsn", uint32(bsn))
	s.octet("bib", bib)
	s.number("fsn", uint32(fsn))
	s.octet("fib", fib)
	if len(b) >= mtp2.MinMSU {
		s.msu(b)
	}
}

// msu reads a message from its SIO on.
func (s *Summary) msu(b []byte) {
	m, err := s.Variant.Parse(b)
	if err != nil {
		s.malformed("MTP3")
		return
	}
	m.SLS &= uint8(1<<s.Variant.SLSBits() - 1)
	if m.SI == mtp3.TUP && s.Variant == mtp3.China {
		m.SLS = b[s.Variant.LabelSize()] // its spare bits are part of the CIC
	}
	s.transfer(&m)
}

// partNames is by service indicator (Q.704 §14.2.1).
var partNames = []string{
	"SNM", "SNT", "SNT", "SCCP", "TUP", "ISUP", "DUP", "DUP", "MTP test", "B-ISUP", "SAT-ISUP", "", "AAL2", "BICC", "GCP",
}

func (s *Summary) transfer(m *mtp3.MSU) {
	s.HasLabel, s.OPC, s.DPC, s.SI, s.NI, s.SLS = true, m.OPC, m.DPC, m.SI, m.NI, m.SLS
	s.add("", asLabel, 0)
	if name := lookUp(partNames, m.SI); name != "" {
		s.part(name)
	} else {
		s.octet("si", byte(m.SI))
	}
	s.CIC, s.HasCIC = s.Variant.CIC(m)
	switch m.SI {
	case mtp3.Management, mtp3.Test, mtp3.SpecialTest:
		s.management(m.Data)
	case mtp3.SCCP:
		s.sccp(m.Data)
	case mtp3.ISUP:
		s.isup(m.Data, 2)
	case mtp3.BICC:
		s.isup(m.Data, 4)
	default:
		if s.HasCIC {
			s.number("cic", s.CIC)
		}
		s.number("len", uint32(len(m.Data)))
	}
	if !s.Variant.Holds(m.OPC | m.DPC) {
		s.fit = 0
	}
}

// These are by heading, H1<<4 | H0 (Q.704 §15.3, Q.707 §5, T1.111.4).
var (
	managementNames = []string{
		0x11: "COO", 0x21: "COA", 0x31: "XCO", 0x41: "XCA", 0x51: "CBD", 0x61: "CBA", 0x12: "ECO", 0x22: "ECA",
		0x13: "RCT", 0x23: "TFC", 0x14: "TFP", 0x24: "TCP", 0x34: "TFR", 0x44: "TCR", 0x54: "TFA", 0x64: "TCA",
		0x15: "RST", 0x25: "RSR", 0x35: "RCP", 0x45: "RCR",
		0x16: "LIN", 0x26: "LUN", 0x36: "LIA", 0x46: "LUA", 0x56: "LID", 0x66: "LFU", 0x76: "LLT", 0x86: "LRT",
		0x17: "TRA", 0x27: "TRW", 0x18: "DLC", 0x28: "CSS", 0x38: "CNS", 0x48: "CNP", 0x1a: "UPU",
	}
	testNames = []string{0x11: "SLTM", 0x21: "SLTA", 0x23: "SRT", 0x84: "SRA"}
)

// fields takes little-endian fields from the front of a body. Those beyond its end are 0.
type fields struct {
	rest  []byte
	short bool
}

func (f *fields) take(octets int) (v uint32) {
	if len(f.rest) < octets {
		f.rest, f.short = nil, true
		return 0
	}
	for i, b := range f.rest[:octets] {
		v |= uint32(b) << (8 * i)
	}
	f.rest = f.rest[octets:]
	return v
}

func (s *Summary) management(b []byte) {
	f, before, names := fields{rest: b}, s.count, managementNames
	if s.Variant == mtp3.Japan {
		f.take(1) // spare
	}
	if s.SI != mtp3.Management {
		names = testNames
	}
	heading := f.take(1)
	if !f.short {
		s.Message = s.named(lookUp(names, heading), "heading", heading)
		before = s.count
		s.managementBody(&f)
	}
	switch {
	case f.short:
		s.count = before
		s.malformed(s.Part)
	case s.Message == "":
	case len(f.rest) > 0:
		s.fit = 1
	case s.SI != mtp3.Management && (s.SI == mtp3.SpecialTest) != (s.Variant == mtp3.ANSI):
		s.fit = bestFit - 1
	default:
		s.fit = bestFit
	}
}

func (s *Summary) managementBody(f *fields) {
	v := s.Variant
	pointCode := func() uint32 {
		pc := f.take((v.PointCodeBits() + 7) / 8)
		s.add("pc", asPointCode, pc&(1<<v.PointCodeBits()-1))
		return pc
	}
	// link reads the code of a link, which ANSI has in the body, and a number of some bits.
	link := func(label string, bits int) {
		var n uint32
		slc := uint32(s.SLS & 0xf)
		if v == mtp3.ANSI {
			n = f.take((bits + 4 + 7) / 8)
			slc, n = n&0xf, n>>4
		} else {
			n = f.take((bits + 7) / 8)
		}
		if s.number("slc", slc); bits > 0 {
			s.number(label, n&(1<<bits-1))
		}
	}
	switch s.Message {
	case "COO", "COA":
		link("fsn", 7)
	case "XCO", "XCA":
		link("fsn", 24)
	case "CBD", "CBA":
		link("code", 8)
	case "ECO", "ECA", "LIN", "LUN", "LIA", "LUA", "LID", "LFU", "LLT", "LRT", "DLC", "CSS", "CNS", "CNP":
		link("", 0)
	case "TFP", "TCP", "TFR", "TCR", "TFA", "TCA", "RST", "RSR", "RCP", "RCR":
		if v != mtp3.Japan {
			pointCode()
			break
		}
		count := f.take(1) // of destinations, of four octets each
		pointCode()
		if f.take(2); count > 1 {
			s.number("of", count)
			f.rest = f.rest[min(len(f.rest), 4*int(count-1)):]
		}
	case "TFC":
		if v == mtp3.Japan {
			f.take(1)
		}
		level := pointCode() >> 14
		if v != mtp3.ITU {
			level = f.take(1)
		}
		s.number("level", level&3)
	case "UPU":
		pointCode()
		user := f.take(1)
		s.number("si", user&0xf)
		s.number("cause", user>>4)
	case "SLTM", "SLTA":
		first, slc := f.take(1), uint32(s.SLS)
		if v == mtp3.ANSI {
			slc = first
		}
		s.number("slc", slc&0xf)
		s.number("len", first>>4)
		f.take(int(first >> 4))
	case "SRT", "SRA":
		s.add("pattern", asHex, f.take(2))
	}
}
