package sua

import (
	"encoding/binary"

	"github.com/spangate/spangate/control/sccp"
	"github.com/spangate/spangate/control/xua"
)

// The parameters of traffic (§3.10).
const (
	tagHops        xua.Tag = 0x101
	tagCalling     xua.Tag = 0x102
	tagCalled      xua.Tag = 0x103
	tagSource      xua.Tag = 0x104
	tagDestination xua.Tag = 0x105
	tagCause       xua.Tag = 0x106
	tagNumbers     xua.Tag = 0x107 // Sequence Number
	tagReceived    xua.Tag = 0x108
	tagCredit      xua.Tag = 0x10a
	tagData        xua.Tag = 0x10b
	tagImportance  xua.Tag = 0x113
	tagPriority    xua.Tag = 0x114
	tagClass       xua.Tag = 0x115
	tagSequence    xua.Tag = 0x116 // Sequence Control
	tagSegment     xua.Tag = 0x117
)

const (
	mostHops             = 15
	mostRemaining        = 15
	topPriority          = 3
	noPriority           = 0xff
	returnOption  uint32 = 0x80
	firstSegment  uint32 = 1 << 31
	referenceMask        = 1<<24 - 1
	moreData      uint32 = 1 << 8
)

// tagSet is a set of the parameters of traffic.
type tagSet uint32

// setOf is the set of one tag, or empty if no traffic has that tag.
func setOf(tag xua.Tag) tagSet {
	switch {
	case tag >= tagHops && tag <= tagReceived, tag == tagCredit, tag == tagData, tag >= tagImportance && tag <= tagSegment:
		return 1 << (tag - tagHops)
	case tag == xua.TagRoutingContext:
		return 1 << 30
	case tag == xua.TagCorrelationID:
		return 1 << 31
	}
	return 0
}

// layout is the parameters of one type of traffic.
type layout struct {
	content  sccp.Type
	cause    sccp.Cause // the kind
	order    []xua.Tag
	all      tagSet
	required tagSet
}

// lay takes the parameters in the order of the RFC's figure. Routing Context and Sequence Control are not required of a
// peer: the message has a meaning without them, and stacks that are in use leave them out.
func lay(content sccp.Type, cause sccp.Cause, required []xua.Tag, order ...xua.Tag) layout {
	l := layout{content: content, cause: cause, order: append([]xua.Tag{xua.TagRoutingContext}, order...)}
	for _, tag := range l.order {
		l.all |= setOf(tag)
	}
	for _, tag := range required {
		l.required |= setOf(tag)
	}
	return l
}

var connectionless = [...]layout{
	lay(sccp.UDT, 0, []xua.Tag{tagClass, tagCalling, tagCalled, tagData},
		tagClass, tagCalling, tagCalled, tagSequence, tagHops, tagImportance, tagPriority, xua.TagCorrelationID, tagSegment, tagData),
	lay(sccp.UDTS, sccp.ReturnCause, []xua.Tag{tagCause, tagCalling, tagCalled},
		tagCause, tagCalling, tagCalled, tagHops, tagImportance, tagPriority, xua.TagCorrelationID, tagSegment, tagData),
}

var connected = [...]layout{
	lay(sccp.CR, 0, []xua.Tag{tagClass, tagSource, tagCalled},
		tagClass, tagSource, tagCalled, tagSequence, tagNumbers, tagCalling, tagHops, tagImportance, tagPriority, tagCredit, tagData),
	lay(sccp.CC, 0, []xua.Tag{tagClass, tagDestination, tagSource},
		tagClass, tagDestination, tagSource, tagSequence, tagCredit, tagCalling, tagImportance, tagPriority, tagCalled, tagData),
	lay(sccp.CREF, sccp.RefusalCause, []xua.Tag{tagDestination, tagCause}, tagDestination, tagCause, tagCalling, tagCalled, tagImportance, tagData),
	lay(sccp.RLSD, sccp.ReleaseCause, []xua.Tag{tagDestination, tagSource, tagCause}, tagDestination, tagSource, tagCause, tagImportance, tagData),
	lay(sccp.RLC, 0, []xua.Tag{tagDestination, tagSource}, tagDestination, tagSource, tagImportance),
	lay(sccp.RSC, 0, []xua.Tag{tagDestination, tagSource}, tagDestination, tagSource),
	lay(sccp.RSR, sccp.ResetCause, []xua.Tag{tagDestination, tagSource, tagCause}, tagDestination, tagSource, tagCause),
	lay(sccp.DT1, 0, []xua.Tag{tagDestination, tagData}, tagNumbers, tagDestination, tagPriority, xua.TagCorrelationID, tagData),
	lay(sccp.AK, 0, []xua.Tag{tagDestination}, tagDestination, tagReceived, tagCredit),
	lay(sccp.ERR, sccp.ErrorCause, []xua.Tag{tagDestination, tagCause}, tagDestination, tagCause),
	lay(sccp.IT, 0, []xua.Tag{tagClass, tagSource, tagDestination}, tagClass, tagSource, tagDestination, tagNumbers, tagCredit),
}

// layout is nil unless the type is traffic.
func (t Type) layout() *layout {
	switch {
	case t == CLDT, t == CLDR:
		return &connectionless[t-CLDT]
	case t >= CORE && t <= COIT:
		return &connected[t-CORE]
	}
	return nil
}

var covering = [...]Type{
	sccp.UDT: CLDT, sccp.XUDT: CLDT, sccp.LUDT: CLDT, sccp.UDTS: CLDR, sccp.XUDTS: CLDR, sccp.LUDTS: CLDR,
	sccp.CR: CORE, sccp.CC: COAK, sccp.CREF: COREF, sccp.RLSD: RELRE, sccp.RLC: RELCO, sccp.RSR: RESRE, sccp.RSC: RESCO,
	sccp.DT1: CODT, sccp.DT2: CODT, sccp.ED: CODT, sccp.AK: CODA, sccp.EA: CODA, sccp.ERR: COERR, sccp.IT: COIT,
}

// TypeOf is the message that covers one of SCCP's, or 0 if there is no such type.
func TypeOf(t sccp.Type) Type {
	if int(t) >= len(covering) {
		return 0
	}
	return covering[t]
}

// parseTraffic takes the parameters in any order, in one pass. It passes over those that belong to another type of traffic.
func (m *Message) parseTraffic(raw xua.Message, l *layout) (err error) {
	s := &m.SCCP
	s.Type = l.content
	var seen tagSet
	for tag, v := range raw.Parameters() {
		one := setOf(tag)
		// Osmocom's stack begins with a Routing Context of 0, and adds the real one at the end.
		if one == 0 || seen&one != 0 && (tag != xua.TagRoutingContext || m.Context != 0) {
			return xua.UnexpectedParameter
		}
		switch seen |= one; {
		case l.all&one == 0:
		case tag == tagData:
			s.Data = v
		case tag == tagCalled:
			s.HasCalled, err = true, parseAddress(v, &s.Called)
		case tag == tagCalling:
			s.HasCalling, err = true, parseAddress(v, &s.Calling)
		case len(v) != 4:
			err = xua.ParameterFieldError
		case !m.setWord(tag, binary.BigEndian.Uint32(v), l):
			err = xua.InvalidParameterValue
		}
		if err != nil {
			return err
		}
	}
	switch {
	case l.required&^seen != 0:
		return xua.MissingParameter
	case m.Type == CODT && seen&setOf(tagNumbers) == 0: // §3.3.1
		s.Type = sccp.ED
	case m.Type == CODA && seen&setOf(tagReceived) == 0: // §3.3.2
		s.Type, s.HasCredit, s.Credit = sccp.EA, false, 0
	case m.Type == CODA && !s.HasCredit:
		return xua.MissingParameter
	}
	s.Segment.InSequence = s.HasSegment && s.Class == 1
	return nil
}

// setWord takes a parameter of 32 bits, and reports whether its value is valid. Reserved bits are not examined.
func (m *Message) setWord(tag xua.Tag, v uint32, l *layout) bool {
	switch s := &m.SCCP; tag {
	case xua.TagRoutingContext:
		m.Context, m.HasContext = RoutingContext(v), true
	case xua.TagCorrelationID:
		m.CorrelationID, m.HasCorrelationID = v, true
	case tagSequence:
		m.Sequence = v
	case tagPriority:
		if uint8(v) != noPriority {
			m.Priority, m.HasPriority = uint8(v), true
		}
		return m.Priority <= topPriority
	case tagClass:
		s.Class, s.ReturnOnError = sccp.Class(v&3), m.Type == CLDT && v&returnOption != 0
		return s.Class < 2 == (m.Type == CLDT)
	case tagHops:
		s.Hops = uint8(v)
		return s.Hops >= 1 && s.Hops <= mostHops
	case tagImportance:
		s.Importance, s.HasImportance = uint8(v&7), true
	case tagSegment:
		s.HasSegment, s.Segment = true, sccp.Segment{First: v&firstSegment != 0, Remaining: uint8(v >> 24 & 0x7f), Reference: sccp.Reference(v & referenceMask)}
		return s.Segment.Remaining <= mostRemaining
	case tagCause:
		s.Cause = l.cause | sccp.Cause(uint8(v))
		return sccp.Cause(v) == s.Cause || v&0xff00 == 0
	case tagSource:
		s.Source = sccp.Reference(v)
	case tagDestination:
		s.Destination = sccp.Reference(v)
	case tagNumbers:
		if m.Type != CORE { // where they can only be 0
			s.Sent, s.Received, s.More = uint8(v)>>1, uint8(v>>8)>>1, v&moreData != 0
		}
	case tagReceived:
		s.Received = uint8(v) >> 1
	default:
		s.Credit, s.HasCredit = uint8(v), true
	}
	return true
}

func (m *Message) appendTraffic(b xua.Builder, l *layout) xua.Builder {
	s := &m.SCCP
	for _, tag := range l.order {
		switch required := l.required&setOf(tag) != 0; tag {
		case tagData:
			if required || len(s.Data) > 0 {
				b = b.Bytes(tag, s.Data)
			}
		case tagCalled:
			if required || s.HasCalled {
				b = appendAddress(b, tag, &s.Called)
			}
		case tagCalling:
			if required || s.HasCalling {
				b = appendAddress(b, tag, &s.Calling)
			}
		default:
			if v, present := m.word(tag, l); present {
				b = b.Uint32(tag, v)
			}
		}
	}
	return b
}

func bitIf[T ~uint8 | ~uint32](set bool, bit T) T {
	if set {
		return bit
	}
	return 0
}

// word is the reverse of setWord.
func (m *Message) word(tag xua.Tag, l *layout) (v uint32, present bool) {
	switch s := &m.SCCP; tag {
	case xua.TagRoutingContext:
		return uint32(m.Context), m.HasContext
	case xua.TagCorrelationID:
		return m.CorrelationID, m.HasCorrelationID
	case tagSequence:
		return m.Sequence, true
	case tagPriority:
		return uint32(m.Priority), m.HasPriority
	case tagClass:
		return uint32(s.Class) | bitIf(s.ReturnOnError && m.Type == CLDT, returnOption), true
	case tagHops:
		return uint32(min(s.Hops, mostHops)), s.Hops != 0
	case tagImportance:
		return uint32(s.Importance), s.HasImportance
	case tagSegment:
		return bitIf(s.Segment.First, firstSegment) | uint32(s.Segment.Remaining&0x7f)<<24 | uint32(s.Segment.Reference&referenceMask), s.HasSegment
	case tagCause:
		return uint32(l.cause | s.Cause&0xff), true
	case tagSource:
		return uint32(s.Source), true
	case tagDestination:
		return uint32(s.Destination), true
	case tagNumbers:
		if m.Type == CORE {
			return 0, s.Class == 3
		}
		return uint32(s.Received<<1)<<8 | bitIf(s.More, moreData) | uint32(s.Sent<<1), m.Type == COIT || s.Type != sccp.ED
	case tagReceived:
		return uint32(s.Received << 1), s.Type != sccp.EA
	default: // Credit, which §3.3.2 may be read to require of an EA too
		return uint32(s.Credit), s.HasCredit || s.Class == 3 || m.Type == CODA || m.Type == COIT
	}
}
