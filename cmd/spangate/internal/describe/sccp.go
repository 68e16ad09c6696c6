package describe

import (
	"bytes"

	"github.com/spangate/spangate/control/sccp"
)

// tcapNames is by the first tag (Q.773 §4.2.1, T1.114.3).
var tcapNames = []string{
	0x61: "Unidirectional", 0x62: "Begin", 0x64: "End", 0x65: "Continue", 0x67: "Abort",
	0xe1: "Unidirectional", 0xe2: "QueryWithPermission", 0xe3: "QueryWithoutPermission", 0xe4: "Response",
	0xe5: "ConversationWithPermission", 0xe6: "ConversationWithoutPermission", 0xf6: "Abort",
}

var (
	noticeNames      = []string{1: "SSA", "SSP", "SST", "SOR", "SOG", "SSC", 0xfd: "SBR", "SNR", "SRT"}
	transactionNames = []string{0x48: "otid", 0x49: "dtid", 0xc7: "tid"}
)

func (s *Summary) sccp(b []byte) {
	var m sccp.Message
	err := sccp.Parse(s.Variant, b, &m)
	if m.Type >= sccp.CR && m.Type <= sccp.LUDTS {
		s.Message = m.Type.String()
		s.word(s.Message)
	} else if len(b) > 0 {
		s.add("type", asHex, uint32(b[0]))
	}
	if err != nil {
		s.parties(&m)
		s.malformed("SCCP")
		return
	}
	s.fit = bestFit
	if m.HasCalled && m.Called.OtherCoding {
		s.fit--
	}
	if m.HasCalling && m.Calling.OtherCoding {
		s.fit--
	}
	if !fills(&m, b) {
		s.fit = 1
	}
	s.sccpContent(&m)
}

// bareSizes is the most octets of a message that has no parameter but its fixed ones (Q.713 §4).
var bareSizes = [256]int{
	sccp.CC: 10, sccp.CREF: 7, sccp.RLSD: 10, sccp.RLC: 7, sccp.AK: 6, sccp.EA: 4, sccp.RSR: 9, sccp.RSC: 7, sccp.ERR: 6, sccp.IT: 11,
}

// fills reports whether a message leaves nothing of b over. Read from the wrong place, many octets would pass for a short one.
func fills(m *sccp.Message, b []byte) bool {
	switch m.Type {
	case sccp.UDT, sccp.UDTS, sccp.DT1, sccp.DT2, sccp.ED:
		return bytes.HasSuffix(b, m.Data)
	default:
		return len(b) <= bareSizes[m.Type] || m.HasCalled || m.HasImportance || len(m.Data)+len(m.Other) > 0
	}
}

func (s *Summary) parties(m *sccp.Message) {
	s.addresses = [2]sccp.Address{called: m.Called, calling: m.Calling}
	if m.HasCalled {
		s.add(partyNames[called], asAddress, called)
	}
	if m.HasCalling {
		s.add(partyNames[calling], asAddress, calling)
	}
}

// sccpContent is what SCCP and SUA have in common.
func (s *Summary) sccpContent(m *sccp.Message) {
	switch m.Type {
	case sccp.CR:
		s.add("slr", asHex, uint32(m.Source))
	case sccp.CC, sccp.RLSD, sccp.RLC, sccp.RSR, sccp.RSC, sccp.IT:
		s.add("dlr", asHex, uint32(m.Destination))
		s.add("slr", asHex, uint32(m.Source))
	default:
		if !m.Type.Connectionless() {
			s.add("dlr", asHex, uint32(m.Destination))
		}
	}
	if s.parties(m); m.Cause != 0 {
		s.octet("cause", m.Cause.Value())
	}
	if m.HasSegment {
		s.octet("segments left", m.Segment.Remaining)
	}
	switch {
	case !m.Type.Connectionless() || len(m.Data) == 0 || m.HasSegment && !m.Segment.First:
	case m.Called.HasSSN && m.Called.SSN == sccp.Management:
		s.add("SCMG", asLayer, 0)
		s.named(lookUp(noticeNames, m.Data[0]), "type", uint32(m.Data[0]))
		if n, err := sccp.ParseNotice(s.Variant, m.Data); err == nil {
			s.add("pc", asPointCode, uint32(n.PointCode))
			s.octet("ssn", byte(n.SSN))
		}
	default:
		s.tcap(m.Data, m.HasSegment)
	}
}

// tcap says nothing of data whose first tag and length are not TCAP's, since SCCP has other users.
func (s *Summary) tcap(b []byte, segment bool) {
	name := lookUp(tcapNames, b[0])
	if name == "" || len(b) < 2 {
		return
	}
	const indefinite = 0x80
	length, body := int(b[1]), b[2:]
	if octets := length - indefinite; octets == 0 {
		length = len(body)
	} else if octets > 0 && octets <= min(3, len(body)) {
		length = 0
		for _, octet := range body[:octets] {
			length = length<<8 | int(octet)
		}
		body = body[octets:]
	}
	if length > len(body) && !segment {
		return
	}
	s.TCAP = name
	s.add("TCAP", asLayer, 0)
	s.word(name)
	for range 2 {
		if len(body) < 2 || lookUp(transactionNames, body[0]) == "" || body[1] == 0 || int(body[1]) > len(body)-2 {
			return
		}
		var id uint32
		for _, octet := range body[2:][:min(body[1], 4)] { // of ANSI's two, the originating one
			id = id<<8 | uint32(octet)
		}
		s.add(transactionNames[body[0]], asHex, id)
		body = body[2+int(body[1]):]
	}
}
