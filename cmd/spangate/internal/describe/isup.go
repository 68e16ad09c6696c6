package describe

import (
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
)

// isupFormat is a message's octets of fixed part, and its pointers to mandatory parameters (Q.763 §1).
type isupFormat struct {
	name            string
	fixed, variable int
}

// national is the fixed part of a message whose format is each network's own.
const national = -1

var isupFormats = [256]isupFormat{
	0x01: {"IAM", 5, 1}, 0x02: {"SAM", 0, 1}, 0x03: {"INR", 2, 0}, 0x04: {"INF", 2, 0}, 0x05: {"COT", 1, 0},
	0x06: {"ACM", 2, 0}, 0x07: {"CON", 2, 0}, 0x08: {"FOT", 0, 0}, 0x09: {"ANM", 0, 0}, 0x0c: {"REL", 0, 1},
	0x0d: {"SUS", 1, 0}, 0x0e: {"RES", 1, 0}, 0x10: {"RLC", 0, 0}, 0x11: {"CCR", 0, 0}, 0x12: {"RSC", 0, 0},
	0x13: {"BLO", 0, 0}, 0x14: {"UBL", 0, 0}, 0x15: {"BLA", 0, 0}, 0x16: {"UBA", 0, 0}, 0x17: {"GRS", 0, 1},
	0x18: {"CGB", 1, 1}, 0x19: {"CGU", 1, 1}, 0x1a: {"CGBA", 1, 1}, 0x1b: {"CGUA", 1, 1}, 0x1f: {"FAR", 1, 0},
	0x20: {"FAA", 1, 0}, 0x21: {"FRJ", 1, 1}, 0x24: {"LPA", 0, 0}, 0x28: {"PAM", national, 0}, 0x29: {"GRA", 0, 1},
	0x2a: {"CQM", 0, 1}, 0x2b: {"CQR", 0, 2}, 0x2c: {"CPG", 1, 0}, 0x2d: {"USR", 0, 1}, 0x2e: {"UCIC", 0, 0},
	0x2f: {"CFN", 0, 1}, 0x30: {"OLM", 0, 0}, 0x31: {"CRG", national, 0}, 0x32: {"NRM", 0, 0}, 0x33: {"FAC", 0, 0},
	0x34: {"UPT", 0, 0}, 0x35: {"UPA", 0, 0}, 0x36: {"IDR", 0, 0}, 0x37: {"IRS", 0, 0}, 0x38: {"SGM", 0, 0},
	0x40: {"LOP", 0, 0}, 0x41: {"APM", 0, 0}, 0x42: {"PRI", 0, 0}, 0x43: {"SDN", 0, 0},
	// T1.113
	0xe9: {"CRA", 0, 0}, 0xea: {"CRM", 1, 0}, 0xeb: {"CVR", 2, 0}, 0xec: {"CVT", 0, 0}, 0xed: {"EXM", 0, 0},
}

const isupCallingNumber = 0x0a

// isup reads ISUP or BICC, which differ in the octets of their CIC.
func (s *Summary) isup(b []byte, cicSize int) {
	if len(b) <= cicSize {
		s.malformed(s.Part)
		return
	}
	f := isupFormats[b[cicSize]]
	s.Message = s.named(f.name, "type", uint32(b[cicSize]))
	s.number("cic", s.CIC)
	if f.name == "" || f.fixed == national {
		return
	}
	if f.name == "IAM" && s.Variant == mtp3.ANSI {
		f.fixed, f.variable = 4, 2 // the user service information takes the place of the medium
	}
	b = b[cicSize+1:]
	used := f.fixed + f.variable // octets that are accounted for
	if len(b) < used {
		s.malformed(s.Part)
		return
	}
	var last []byte
	for i := range f.variable {
		at := f.fixed + i + int(b[f.fixed+i])
		if at < f.fixed+f.variable || at >= len(b) || at+1+int(b[at]) > len(b) {
			s.malformed(s.Part)
			return
		}
		last, used = b[at+1:][:b[at]], used+1+int(b[at])
	}
	switch f.name {
	case "IAM":
		s.isupNumber(called, last)
	case "REL", "CFN":
		s.cause(last)
	}
	// Whether a message may have an optional part varies by country, so it has one if there is room for the pointer.
	if pointer := f.fixed + f.variable; pointer < len(b) && (f.variable == 0 || int(b[f.fixed]) > f.variable) {
		if used++; b[pointer] != 0 {
			start := pointer + int(b[pointer])
			end := s.isupOptions(b, start)
			if used += end - start; end > len(b) {
				s.malformed(s.Part)
				return
			}
		}
	}
	if s.fit = 1; used == len(b) {
		s.fit = bestFit
	}
}

// isupOptions returns where the optional part ends, which is beyond b if it is cut.
func (s *Summary) isupOptions(b []byte, at int) int {
	for at+1 < len(b) && b[at] != 0 {
		next := at + 2 + int(b[at+1])
		if next <= len(b) && b[at] == isupCallingNumber && s.Message == "IAM" {
			s.isupNumber(calling, b[at+2:next])
		}
		if at = next; at == len(b) {
			return at // some exchanges leave out the end mark
		}
	}
	return at + 1
}

// isupNumber reads a party's number (Q.763 §3.9, §3.10).
func (s *Summary) isupNumber(party uint32, b []byte) {
	if len(b) <= 2 {
		return
	}
	if digits, ok := sccp.UnpackDigits(b[2:], 2*(len(b)-2)-int(b[0]>>7)); ok {
		s.addresses[party].Title.Digits = digits
		s.add(partyNames[party], asDigits, party)
	}
}

// cause reads the value of Q.850 §2.2.
func (s *Summary) cause(b []byte) {
	if len(b) > 0 && b[0]&0x80 == 0 {
		b = b[1:] // a recommendation follows the location
	}
	if len(b) >= 2 {
		s.octet("cause", b[1]&0x7f)
	}
}
