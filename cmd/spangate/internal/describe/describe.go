// Package describe says in one line what a frame or a message is. It reads what
// the gateway would refuse too, as far as it can, and allocates nothing for traffic.
package describe

import (
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
	"github.com/spangate/spangate/control/xua"
)

// Protocol is the outermost layer of a frame or a message.
type Protocol uint8

// The protocols. MTP2Extended has the header of Q.703 annex A.
const (
	HDLC Protocol = iota
	MTP2
	MTP2Extended
	MTP3
	LAPD
	IUA
	M2UA
	M2PA
	M3UA
	SUA
)

var (
	protocolNames  = []string{"hdlc", "mtp2", "mtp2", "mtp3", "lapd", "iua", "m2ua", "m2pa", "m3ua", "sua"}
	protocolTitles = []string{"HDLC", "MTP2", "MTP2", "MTP3", "LAPD", "IUA", "M2UA", "M2PA", "M3UA", "SUA"}
)

// String returns the name that `decode --json` prints.
func (p Protocol) String() string { return lookUp(protocolNames, p) }

// SIGTRAN reports whether the protocol's messages have the common header.
func (p Protocol) SIGTRAN() bool { return p >= IUA && p <= SUA }

// Summary is what a message is. It does not refer to the message. A name is empty where the layer is absent or the type unknown.
type Summary struct {
	Protocol Protocol
	Variant  mtp3.Variant
	// Fill is set for a FISU, and Status for an LSSU.
	Fill, Status bool

	// Class and Type are those of a SIGTRAN message, if HasKind is set.
	HasKind bool
	Class   xua.Class
	Type    uint8

	HasLabel bool
	OPC, DPC mtp3.PointCode
	SI       mtp3.ServiceIndicator
	NI       mtp3.NetworkIndicator
	SLS      uint8

	HasCIC bool
	CIC    uint32

	Name      string // in Protocol: "MSU", "SABME", "ASPUP"
	Part      string // what that carries: "ISUP", "SCCP", "SNM", "Q.931"
	Message   string // in Part: "IAM", "UDT", "TFP", "SETUP"
	TCAP      string // "Begin"
	Malformed string // the layer at which the reading stopped

	// fit is how well the user part suits Variant, from 0 to bestFit.
	fit int

	items     [maxItems]item
	count     int
	addresses [2]sccp.Address // called and calling. ISUP's and Q.931's numbers use only the digits
	text      [maxText]byte
	textSize  int
}

// Read summarises a message, or a frame without its FCS. What cannot be read is named as malformed.
func Read(p Protocol, v mtp3.Variant, message []byte) (s Summary) {
	s.read(p, v, message)
	return s
}

func (s *Summary) read(p Protocol, v mtp3.Variant, b []byte) {
	*s = Summary{Protocol: p, Variant: v & 3}
	s.word(lookUp(protocolTitles, p))
	switch p {
	case MTP2, MTP2Extended:
		s.mtp2(b)
	case MTP3:
		s.msu(b)
	case LAPD:
		s.lapd(b)
	case IUA, M2UA, M2PA, M3UA, SUA:
		s.sigtran(b)
	default:
		s.number("len", uint32(len(b)))
	}
}

// lookUp returns "" for a code that has no name.
func lookUp[T ~uint8 | ~uint16 | ~uint32](names []string, code T) string {
	if uint64(code) < uint64(len(names)) {
		return names[code]
	}
	return ""
}
