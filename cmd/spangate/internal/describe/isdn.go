package describe

import "github.com/spangate/spangate/lapd"

var (
	// These are by control field, without the P/F bit (Q.921 §3.6.1).
	supervisoryNames = []string{0x01: "RR", 0x05: "RNR", 0x09: "REJ"}
	unnumberedNames  = []string{0x6f: "SABME", 0x0f: "DM", 0x03: "UI", 0x43: "DISC", 0x63: "UA", 0x87: "FRMR", 0xaf: "XID"}

	teiNames = []string{ // Q.921 §5.3.6
		1: "Identity Request", "Identity Assigned", "Identity Denied", "Identity Check Request",
		"Identity Check Response", "Identity Remove", "Identity Verify",
	}
	q931Names = []string{ // Q.931 §4.4, Q.932 §8.1
		0x01: "ALERTING", 0x02: "CALL PROCEEDING", 0x03: "PROGRESS", 0x05: "SETUP", 0x07: "CONNECT",
		0x0d: "SETUP ACKNOWLEDGE", 0x0f: "CONNECT ACKNOWLEDGE", 0x20: "USER INFORMATION", 0x21: "SUSPEND REJECT",
		0x22: "RESUME REJECT", 0x24: "HOLD", 0x25: "SUSPEND", 0x26: "RESUME", 0x28: "HOLD ACKNOWLEDGE",
		0x2d: "SUSPEND ACKNOWLEDGE", 0x2e: "RESUME ACKNOWLEDGE", 0x30: "HOLD REJECT", 0x31: "RETRIEVE",
		0x33: "RETRIEVE ACKNOWLEDGE", 0x37: "RETRIEVE REJECT", 0x45: "DISCONNECT", 0x46: "RESTART", 0x4d: "RELEASE",
		0x4e: "RESTART ACKNOWLEDGE", 0x5a: "RELEASE COMPLETE", 0x60: "SEGMENT", 0x62: "FACILITY", 0x64: "REGISTER",
		0x6e: "NOTIFY", 0x75: "STATUS ENQUIRY", 0x79: "CONGESTION CONTROL", 0x7b: "INFORMATION", 0x7d: "STATUS",
	}
)

const (
	pollFinal         = 0x10
	managementEntity  = 0x0f
	q931Discriminator = 0x08

	elementCause, elementCalling, elementCalled = 0x08, 0x6c, 0x70
)

// lapd reads a frame (Q.921 §3).
func (s *Summary) lapd(b []byte) {
	if len(b) < 3 || b[0]&1 != 0 || b[1]&1 == 0 || b[2]&3 != 3 && len(b) < 4 {
		s.malformed("LAPD")
		return
	}
	control := b[2]
	switch {
	case control&1 == 0:
		s.Name = s.named("I", "", 0)
	case control&3 == 1:
		s.Name = s.named(lookUp(supervisoryNames, control), "control", uint32(control))
	default:
		s.Name = s.named(lookUp(unnumberedNames, control&^pollFinal), "control", uint32(control))
	}
	s.octet("sapi", b[0]>>2)
	s.octet("tei", b[1]>>1)
	s.octet("c/r", b[0]>>1&1)
	poll, body := control&pollFinal != 0, b[3:]
	if control&3 != 3 {
		if poll, body = b[3]&1 != 0, b[4:]; control&1 == 0 {
			s.octet("ns", control>>1)
		}
		s.octet("nr", b[3]>>1)
	}
	if poll {
		s.word("p/f")
	}
	if s.Name == "I" || s.Name == "UI" {
		s.layer3(lapd.SAPI(b[0]>>2), body)
	}
}

func (s *Summary) layer3(sapi lapd.SAPI, b []byte) {
	switch {
	case sapi == lapd.ManagementSAPI && len(b) >= 5 && b[0] == managementEntity:
		s.part("TEI")
		s.Message = s.named(lookUp(teiNames, b[3]), "type", uint32(b[3]))
		s.number("ri", uint32(b[1])<<8|uint32(b[2]))
		s.octet("ai", b[4]>>1)
	case sapi == 0 && len(b) >= 2 && b[0] == q931Discriminator && b[1] <= 4:
		s.q931(b[2:], int(b[1]))
	default:
		s.number("len", uint32(len(b)))
	}
}

// q931 reads from the call reference on (Q.931 §4.3).
func (s *Summary) q931(b []byte, referenceSize int) {
	if s.part("Q.931"); len(b) <= referenceSize {
		s.malformed(s.Part)
		return
	}
	s.Message = s.named(lookUp(q931Names, b[referenceSize]), "type", uint32(b[referenceSize]))
	if referenceSize > 0 {
		reference := uint32(b[0] & 0x7f)
		for _, octet := range b[1:referenceSize] {
			reference = reference<<8 | uint32(octet)
		}
		s.number("cref", reference)
		s.octet("flag", b[0]>>7)
	}
	if s.Message != "" && s.Message != "SEGMENT" {
		s.elements(b[referenceSize+1:])
	}
}

// elements shows the cause and the numbers, of codeset 0 (Q.931 §4.5).
func (s *Summary) elements(b []byte) {
	var locked, codeset byte
	for len(b) > 0 {
		id, in := b[0], codeset
		if codeset = locked; id&0x80 != 0 { // a single octet
			if id&0xf0 == 0x90 { // a shift
				if codeset = id & 7; id&8 == 0 {
					locked = codeset
				}
			}
			b = b[1:]
			continue
		}
		if len(b) < 2 || int(b[1]) > len(b)-2 {
			s.malformed(s.Part)
			return
		}
		value := b[2:][:b[1]]
		switch b = b[2+len(value):]; {
		case in != 0:
		case id == elementCause:
			s.cause(value)
		case id == elementCalled:
			s.q931Number(called, value)
		case id == elementCalling:
			s.q931Number(calling, value)
		}
	}
}

func (s *Summary) q931Number(party int, b []byte) {
	for i, octet := range b {
		if octet&0x80 != 0 { // the last before the digits, which are IA5 text
			s.quote(partyNames[party], b[i+1:])
			return
		}
	}
}
