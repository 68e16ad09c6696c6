package describe

import (
	"encoding/binary"

	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sua"
	"github.com/spangate/spangate/control/xua"
	"github.com/spangate/spangate/lapd"
)

const classM2PA xua.Class = 11

// kindNames is by class and type, which the adaptation layers number as one.
var kindNames = [256][]string{
	xua.ClassMGMT:     {"ERR", "NTFY", "TEI Status Request", "TEI Status Confirm", "TEI Status Indication", "TEI Query Request", 8: "TEI Query Request"},
	xua.ClassTransfer: {1: "DATA"},
	xua.ClassSSNM:     {1: "DUNA", "DAVA", "DAUD", "SCON", "DUPU", "DRST"},
	xua.ClassASPSM:    {1: "ASPUP", "ASPDN", "BEAT", "ASPUP ACK", "ASPDN ACK", "BEAT ACK"},
	xua.ClassASPTM:    {1: "ASPAC", "ASPIA", "ASPAC ACK", "ASPIA ACK"},
	xua.ClassQPTM: {
		1: "Data Request", "Data Indication", "Unit Data Request", "Unit Data Indication", "Establish Request",
		"Establish Confirm", "Establish Indication", "Release Request", "Release Confirm", "Release Indication",
	},
	xua.ClassMAUP: {
		1: "DATA", "Establish Request", "Establish Confirm", "Release Request", "Release Confirm", "Release Indication",
		"State Request", "State Confirm", "State Indication", "Retrieval Request", "Retrieval Confirm",
		"Retrieval Indication", "Retrieval Complete Indication", "Congestion Indication", "Data Ack",
	},
	xua.ClassCL:  {1: "CLDT", "CLDR"},
	xua.ClassCO:  {1: "CORE", "COAK", "COREF", "RELRE", "RELCO", "RESCO", "RESRE", "CODT", "CODA", "COERR", "COIT"},
	xua.ClassRKM: {1: "REG REQ", "REG RSP", "DEREG REQ", "DEREG RSP"},
	xua.ClassIIM: {1: "REG REQ", "REG RSP", "DEREG REQ", "DEREG RSP"},
	classM2PA:    {1: "User Data", "Link Status"},
}

var (
	modeNames  = []string{1: "override", "loadshare", "broadcast"}
	asNames    = []string{1: "AS down", "AS inactive", "AS active", "AS pending"}
	otherNames = []string{1: "insufficient ASPs", "alternate ASP active", "ASP failure"}
	errorNames = []string{
		1: "invalid version", "invalid interface identifier", "unsupported message class", "unsupported message type",
		"unsupported traffic mode", "unexpected message", "protocol error", "unsupported interface identifier type",
		"invalid stream identifier", "unassigned TEI", "unrecognized SAPI", "invalid TEI and SAPI", "management blocking",
		"ASP identifier required", "invalid ASP identifier", "ASP active for interface", "invalid parameter value",
		"parameter field error", "unexpected parameter", "destination status unknown", "invalid network appearance",
		"missing parameter", 0x19: "invalid routing context", "no configured AS", "subsystem status unknown", "invalid loadsharing label",
	}
	stateNames = []string{ // RFC 3331 §3.3.1.5
		"LPO set", "LPO clear", "emergency set", "emergency clear", "flush buffers", "continue", "clear RTB", "audit",
		"congestion clear", "congestion accept", "congestion discard",
	}
	eventNames      = []string{1: "RPO enter", "RPO exit", "LPO enter", "LPO exit"}
	linkStatusNames = []string{ // RFC 4165 §2.3.2
		1: "Alignment", "Proving Normal", "Proving Emergency", "Ready", "Processor Outage", "Processor Recovered",
		"Busy", "Busy Ended", "Out of Service",
	}
)

// The parameters that only one layer has.
const (
	tagDraftData xua.Tag = 0x002 // M3UA's draft 6: an MSU from its SIO on
	tagDLCI      xua.Tag = 0x005
	tagIUAData   xua.Tag = 0x00e
	tagUserCause xua.Tag = 0x204
	tagLevel     xua.Tag = 0x205
	tagM3UAData  xua.Tag = 0x210
	tagM2UAData  xua.Tag = 0x300
	tagTTCData   xua.Tag = 0x301
	tagState     xua.Tag = 0x302
	tagEvent     xua.Tag = 0x303
	tagSequence  xua.Tag = 0x307
	tagSSN       xua.Tag = 0x8003
)

var be32 = binary.BigEndian.Uint32

func (s *Summary) sigtran(b []byte) {
	title := protocolTitles[s.Protocol]
	if len(b) < xua.HeaderSize {
		s.malformed(title)
		return
	}
	s.HasKind, s.Class, s.Type = true, xua.Class(b[2]), b[3]
	if s.Name = lookUp(kindNames[s.Class], s.Type); s.Name != "" {
		s.word(s.Name)
	} else {
		s.octet("class", b[2])
		s.octet("type", b[3])
	}
	if b[0] != xua.Version {
		s.octet("version", b[0])
	}
	if s.Protocol == M2PA {
		s.m2pa(b)
		return
	}
	m, err := xua.Parse(b)
	if err != nil {
		s.malformed(title)
		return
	}
	var sapi lapd.SAPI
	var dataTag xua.Tag
	var data []byte
	for tag, value := range m.Parameters() {
		switch {
		case s.carries(tag):
			dataTag, data = tag, value
		case tag == xua.TagInfoString:
			s.quote("info", value)
		case tag == xua.TagInterfaceIDText && (s.Protocol == IUA || s.Protocol == M2UA):
			s.quote("iid", value)
		case len(value) < 4:
		case tag == tagDLCI && s.Protocol == IUA:
			sapi = lapd.SAPI(value[0] >> 2)
			s.octet("sapi", byte(sapi))
			s.octet("tei", value[1]>>1)
		default:
			s.parameter(tag, be32(value), len(value)/4)
		}
	}
	switch {
	case dataTag == tagM3UAData && len(data) >= 12: // RFC 4666 §3.3.1
		s.transfer(&mtp3.MSU{
			OPC: mtp3.PointCode(be32(data)), DPC: mtp3.PointCode(be32(data[4:])), SI: mtp3.ServiceIndicator(data[8]),
			NI: mtp3.NetworkIndicator(data[9]), SLS: data[11], Data: data[12:],
		})
	case dataTag == tagTTCData && len(data) > 0:
		s.msu(data[1:])
	case dataTag == tagM2UAData, dataTag == tagDraftData:
		s.msu(data)
	case dataTag == tagIUAData:
		s.layer3(sapi, data)
	case dataTag != 0, s.Name == "DATA":
		s.malformed(title)
	case s.Protocol == SUA && s.Name != "" && (s.Class == xua.ClassCL || s.Class == xua.ClassCO):
		s.sua(m)
	}
}

// carries reports whether a parameter holds the layer above.
func (s *Summary) carries(tag xua.Tag) bool {
	switch s.Protocol {
	case M3UA:
		return s.Class == xua.ClassTransfer && (tag == tagM3UAData || tag == tagDraftData)
	case M2UA:
		return tag == tagM2UAData || tag == tagTTCData
	default:
		return s.Protocol == IUA && tag == tagIUAData
	}
}

// parameter shows the first of a parameter's 32-bit values.
func (s *Summary) parameter(tag xua.Tag, v uint32, values int) {
	switch backhaul := s.Protocol == IUA || s.Protocol == M2UA; {
	case tag == xua.TagInterfaceID && backhaul:
		s.number("iid", v)
	case tag == xua.TagRoutingContext && !backhaul:
		s.number("rc", v)
	case tag == xua.TagAffectedPointCode:
		if s.add("pc", asPointCode, v&0xffffff); v>>24 != 0 {
			s.number("mask", v>>24)
		}
	case tag == xua.TagASPIdentifier:
		s.number("asp", v)
	case tag == xua.TagCorrelationID:
		s.number("correlation", v)
	case tag == xua.TagTrafficMode:
		s.named(lookUp(modeNames, v), "mode", v)
	case tag == xua.TagErrorCode:
		s.named(lookUp(errorNames, v), "code", v)
	case tag == xua.TagStatus && v>>16 == 2:
		s.named(lookUp(otherNames, v&0xffff), "status", v)
	case tag == xua.TagStatus:
		s.named(lookUp(asNames, v-1<<16), "status", v)
	case tag == tagUserCause:
		s.number("si", v&0xffff)
		s.number("cause", v>>16)
	case tag == tagLevel:
		s.number("level", v&0xff)
	case tag == tagSSN:
		s.number("ssn", v&0xff)
	case tag == tagState:
		s.named(lookUp(stateNames, v), "state", v)
	case tag == tagEvent:
		s.named(lookUp(eventNames, v), "event", v)
	case tag == tagSequence:
		s.number("sequence", v)
	default:
		return
	}
	if values > 1 {
		s.number("of", uint32(values))
	}
}

func (s *Summary) sua(raw xua.Message) {
	var m sua.Message
	if sua.Parse(raw, &m) != nil {
		s.malformed("SUA")
		return
	}
	s.sccpContent(&m.SCCP)
	if s.Variant.Holds(m.SCCP.Called.PointCode | m.SCCP.Calling.PointCode) {
		s.fit = bestFit
	}
}

// m2pa reads RFC 4165 §2.
func (s *Summary) m2pa(b []byte) {
	const header = 16
	length := int64(be32(b[4:]))
	if length < header || length > int64(len(b)) || s.Name == "Link Status" && length < header+4 {
		s.malformed("M2PA")
		return
	}
	body := b[header:length]
	if s.Name == "Link Status" {
		s.Message = s.named(lookUp(linkStatusNames, be32(body)), "status", be32(body))
	}
	s.number("bsn", be32(b[8:])&0xffffff)
	s.number("fsn", be32(b[12:])&0xffffff)
	if s.Name == "User Data" && len(body) > 1 {
		s.msu(body[1:]) // after the priority
	}
}
