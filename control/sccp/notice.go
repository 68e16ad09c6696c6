package sccp

import "github.com/spangate/spangate/control/mtp3"

// NoticeKind is the format identifier of a management message (Q.713 §5.1.1).
type NoticeKind uint8

// The kinds of management message. SSC is only ITU's, and the last three only ANSI's.
const (
	SSA NoticeKind = 0x01 // subsystem allowed
	SSP NoticeKind = 0x02 // subsystem prohibited
	SST NoticeKind = 0x03 // subsystem status test
	SOR NoticeKind = 0x04 // subsystem out-of-service request
	SOG NoticeKind = 0x05 // subsystem out-of-service grant
	SSC NoticeKind = 0x06 // SCCP or subsystem congested
	SBR NoticeKind = 0xfd // subsystem backup routing
	SNR NoticeKind = 0xfe // subsystem normal routing
	SRT NoticeKind = 0xff // subsystem routing status test
)

// Notice is a management message (Q.713 §5): the data of a UDT to the subsystem [Management].
type Notice struct {
	Kind NoticeKind
	// SSN and PointCode are those of the affected subsystem.
	SSN          SSN
	PointCode    mtp3.PointCode
	Multiplicity uint8
	// Congestion is the level of an SSC, from 1 to 8.
	Congestion uint8
}

// ParseNotice reads a management message. Its errors are [ErrUnknownType] and [ErrShort].
func ParseNotice(v mtp3.Variant, b []byte) (Notice, error) {
	if len(b) == 0 {
		return Notice{}, ErrShort
	}
	n, end := Notice{Kind: NoticeKind(b[0])}, 2+pointCodeSize(v)
	switch {
	case noticeNames[n.Kind] == "":
		return n, ErrUnknownType
	case len(b) <= end+int(bit(n.Kind == SSC, 1)):
		return n, ErrShort
	case n.Kind == SSC:
		n.Congestion = b[end+1] & 0x0f
	}
	n.SSN, n.PointCode, n.Multiplicity = SSN(b[1]), readPointCode(v, b[2:]), b[end]&3
	return n, nil
}

// Append appends the management message.
func (n Notice) Append(v mtp3.Variant, dst []byte) []byte {
	dst = append(appendPointCode(v, append(dst, byte(n.Kind), byte(n.SSN)), n.PointCode), n.Multiplicity&3)
	if n.Kind == SSC {
		dst = append(dst, n.Congestion&0x0f)
	}
	return dst
}
