package decode

import (
	"slices"
	"strconv"
	"strings"

	"github.com/spangate/spangate/cmd/spangate/internal/describe"
	"github.com/spangate/spangate/cmd/spangate/internal/usage"
	"github.com/spangate/spangate/control/iua"
	"github.com/spangate/spangate/control/m2ua"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sua"
	"github.com/spangate/spangate/hdlc"
)

const (
	auto = "auto"

	m2paPPID, m2paPort = 5, 3565 // RFC 4165 §7
	tunnelPort         = 9899    // RFC 6951 §7
)

// options is the flags as they were typed.
type options struct {
	json, summary, raw, retransmissions bool
	rate                                int
	variant, fcs, header                string
	ports                               []string
}

// choice is the answer to a question that the capture may be left to settle.
type choice uint8

const (
	detect choice = iota
	no
	yes
	unchecked // an FCS is there, but may be wrong
)

var variantNames = []string{mtp3.ITU: "itu", mtp3.ANSI: "ansi", mtp3.China: "china", mtp3.Japan: "japan"}

// settings is the flags, checked.
type settings struct {
	rate            hdlc.Rate
	variant         mtp3.Variant
	fixedVariant    bool
	fcs, extended   choice
	ports           map[uint16]describe.Protocol // the usual ones, of SCTP and TCP
	named           map[uint16]describe.Protocol // those that a flag gave
	tunnels         []uint16                     // UDP ports that carry SCTP
	retransmissions bool
}

func (o *options) settle() (*settings, error) {
	s := &settings{
		retransmissions: o.retransmissions, tunnels: []uint16{tunnelPort}, named: map[uint16]describe.Protocol{},
		ports: map[uint16]describe.Protocol{
			iua.Port: describe.IUA, m2ua.Port: describe.M2UA, m2paPort: describe.M2PA, m3ua.Port: describe.M3UA, sua.Port: describe.SUA,
		},
	}
	var ok bool
	if s.rate, ok = map[int]hdlc.Rate{64: hdlc.Rate64, 56: hdlc.Rate56}[o.rate]; !ok {
		return nil, usage.Errorf("--rate is 64 or 56, not %d", o.rate)
	}
	if s.fcs, ok = map[string]choice{auto: detect, "no": no, "yes": yes, "unchecked": unchecked}[strings.ToLower(o.fcs)]; !ok {
		return nil, usage.Errorf("--fcs is auto, yes, no or unchecked, not %q", o.fcs)
	}
	if s.extended, ok = map[string]choice{auto: detect, "basic": no, "extended": yes}[strings.ToLower(o.header)]; !ok {
		return nil, usage.Errorf("--mtp2 is auto, basic or extended, not %q", o.header)
	}
	if i := slices.Index(variantNames, strings.ToLower(o.variant)); i >= 0 {
		s.variant, s.fixedVariant = mtp3.Variant(i), true
	} else if !strings.EqualFold(o.variant, auto) {
		return nil, usage.Errorf("--variant is auto, itu, ansi, china or japan, not %q", o.variant)
	}
	for _, text := range o.ports {
		number, name, _ := strings.Cut(strings.ToLower(text), "=")
		port, err := strconv.ParseUint(number, 10, 16)
		switch p := protocolNamed(name); {
		case err == nil && name == "sctp":
			s.tunnels = append(s.tunnels, uint16(port))
		case err == nil && p.SIGTRAN():
			s.named[uint16(port)] = p
		default:
			return nil, usage.Errorf("--port is a port, = and one of iua, m2ua, m2pa, m3ua, sua and sctp, as in 5000=m3ua, not %q", text)
		}
	}
	return s, nil
}

// none is the protocol of what is not signalling. No capture has bare HDLC.
const none = describe.HDLC

func protocolNamed(name string) describe.Protocol {
	for p := describe.MTP2; p <= describe.SUA; p++ {
		if p.String() == name {
			return p
		}
	}
	return none
}

// protocolOf goes by the flags, then by SCTP's PPID, then by the usual ports.
func (s *settings) protocolOf(at *path, ppid uint32) describe.Protocol {
	if p := byPort(s.named, at); p != none {
		return p
	}
	switch ppid {
	case iua.PPID:
		return describe.IUA
	case m2ua.PPID:
		return describe.M2UA
	case m3ua.PPID:
		return describe.M3UA
	case sua.PPID:
		return describe.SUA
	case m2paPPID:
		return describe.M2PA
	}
	return byPort(s.ports, at)
}

// byPort tries the lower port first, so that both directions agree.
func byPort(ports map[uint16]describe.Protocol, at *path) describe.Protocol {
	if p := ports[min(at.srcPort, at.dstPort)]; p != none {
		return p
	}
	return ports[max(at.srcPort, at.dstPort)]
}
