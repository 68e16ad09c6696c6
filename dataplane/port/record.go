package port

import (
	"encoding/binary"

	"github.com/spangate/spangate/lapd"
)

// MaxPayload is the longest payload of a record.
const MaxPayload = 512

// Record is one entry of a ring.
type Record struct {
	Kind    Kind
	Arg     uint8     // its meaning depends on the kind
	DLCI    lapd.DLCI // on a D channel
	Value   uint16    // a sequence number or a level, where the kind has one
	Payload []byte
}

// Kind says what a record is.
type Kind uint8

// PDUs, in either direction.
const (
	Invalid   Kind = iota
	Data           // an MSU from its SIO on, with its mtp2.Priority in Arg, or the information field of an I frame
	UnitData       // the information field of a UI frame
	Retrieved      // as Data, for an MSU that an SS7 link gives back unsent
	Void           // a PDU that its reader has discarded, but cannot release yet
)

// Commands to a link. Those with a switch take [On] or [Off] in the lowest bit of
// Arg. Its other bits are the control plane's own.
const (
	Establish   Kind = iota + 0x10
	Release          // switch: on a D channel, answer SABME with DM afterwards
	Outage           // switch: local processor outage
	Emergency        // switch: emergency alignment
	Busy             // receive congestion: Value is an mtp2.Busy
	Flush            // discard the MSUs that wait or are unacknowledged
	Continue         // resume after processor outage
	Audit            // report the link's state again
	ClearRTB         // discard the MSUs that are unacknowledged
	RetrieveBSN      // report the FSN of the last MSU accepted
	Retrieve         // switch: give back the MSUs after the FSN in Value; if off, those never sent
)

// Events of a link.
const (
	EstablishConfirm    Kind = iota + 0x40
	EstablishIndication      // Arg is a lapd.Cause
	ReleaseConfirm
	ReleaseIndication // Arg is an mtp2.Cause, a lapd.Cause, or Restarted
	RemoteOutage      // switch
	LocalOutage       // switch: an outage that no Outage command asked for
	Done              // a command from Outage to ClearRTB was carried out; Arg is the command's
	Refused           // as Done, for one that does not apply in the link's state
	Congestion        // Arg is the congestion status and Value the discard status, each an mtp2.Level
	BSNConfirm        // switch: RetrieveBSN succeeded, and Value is the number
	RetrievalConfirm  // switch: Retrieve succeeded, and its MSUs follow
	RetrievalComplete // there are no more of them
)

// Values of Arg.
const (
	Off uint8 = 0
	On  uint8 = 1
	// Restarted is the cause of a release by the death of the dataplane process.
	Restarted uint8 = 0xff
)

// Switch is the Arg that stands for on.
func Switch(on bool) uint8 {
	if on {
		return On
	}
	return Off
}

// IsOn reads the switch of a command or an event.
func (r Record) IsOn() bool { return r.Arg&On != 0 }

// Mark returns where the Down ring's head stood when a command was given. The
// PDUs before it are older than the command, and those after it are younger.
func (r Record) Mark() Position {
	if len(r.Payload) < 4 {
		return 0
	}
	return Position(binary.LittleEndian.Uint32(r.Payload))
}
