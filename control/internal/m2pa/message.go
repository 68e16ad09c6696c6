// Package m2pa is SS7 links over SCTP (RFC 4165).
//
// A machine is one link's procedures. It does no I/O and reads no clock. A [Service] gives
// each machine an association below and a link of level 3 above. One goroutine owns it all.
package m2pa

import (
	"encoding/binary"
	"errors"
)

const (
	// PPID is M2PA's Payload Protocol Identifier (§7.1).
	PPID = 5
	// MaxMSU is the longest MSU, with its SIO. It has room for the broadband SIF of Q.2210.
	MaxMSU = 4096
	// SequenceBits is the width of an FSN (§2.2.2).
	SequenceBits = 24
)

const (
	version      = 1
	class        = 11
	typeUserData = 1
	typeStatus   = 2

	headerSize    = 16 // the common header, and M2PA's own
	priorityShift = 6  // §2.3.1

	statusStream = 0 // §4.1.2
	dataStream   = 1
)

// sequence is an FSN or a BSN.
type sequence uint32

// lastSequence is also the value before the first message, which so has FSN 0.
const lastSequence sequence = 1<<SequenceBits - 1

func (s sequence) plus(n int) sequence     { return (s + sequence(n)) & lastSequence }
func (s sequence) since(from sequence) int { return int((s - from) & lastSequence) }

// status is the State of a Link Status message (§2.3.2).
type status uint32

const (
	userData status = iota // not a Link Status message
	alignment
	provingNormal
	provingEmergency
	ready
	processorOutage
	processorRecovered
	busy
	busyEnded
	outOfService
)

// message is either kind. User Data without an MSU only acknowledges.
type message struct {
	status   status
	bsn, fsn sequence
	priority uint8
	msu      []byte
}

// Why a message is discarded.
var (
	errLength   = errors.New("its length is wrong")
	errVersion  = errors.New("its version is not 1")
	errKind     = errors.New("its class or type is not M2PA's; check that the far end runs RFC 4165 on this port")
	errStatus   = errors.New("its link state is unknown")
	errSequence = errors.New("its FSN is out of order")
	errTooLong  = errors.New("its MSU is longer than 4096 octets")
)

// parse returns a message whose MSU is part of b. With errVersion it is read as if of version 1.
func parse(b []byte) (m message, _ error) {
	switch {
	case len(b) >= 4 && (b[2] != class || b[3] != typeUserData && b[3] != typeStatus):
		return m, errKind
	case len(b) < headerSize || int64(binary.BigEndian.Uint32(b[4:])) != int64(len(b)):
		return m, errLength
	}
	m.bsn, m.fsn = sequence(binary.BigEndian.Uint32(b[8:]))&lastSequence, sequence(binary.BigEndian.Uint32(b[12:]))&lastSequence
	switch body := b[headerSize:]; {
	case b[3] == typeStatus && len(body) < 4:
		return m, errLength
	case b[3] == typeStatus: // what follows is filler (§2.3.2.1)
		if m.status = status(binary.BigEndian.Uint32(body)); m.status < alignment || m.status > outOfService {
			return m, errStatus
		}
	case len(body) > 1:
		m.priority, m.msu = body[0]>>priorityShift, body[1:]
	}
	if b[0] != version {
		return m, errVersion
	}
	return m, nil
}

func (m *message) append(dst []byte) []byte {
	start := len(dst)
	dst = append(dst, version, 0, class, typeUserData, 0, 0, 0, 0)
	dst = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(dst, uint32(m.bsn)), uint32(m.fsn))
	if m.status != userData {
		dst[start+3] = typeStatus
		dst = binary.BigEndian.AppendUint32(dst, uint32(m.status))
	} else if len(m.msu) > 0 {
		dst = append(append(dst, m.priority<<priorityShift), m.msu...)
	}
	binary.BigEndian.PutUint32(dst[start+4:], uint32(len(dst)-start))
	return dst
}
