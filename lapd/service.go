package lapd

import (
	"errors"
	"strconv"
)

// SAPI is a service access point identifier. Call control is 0.
type SAPI uint8

// TEI is a terminal endpoint identifier. Those below 64 are fixed, and a point-to-point line uses 0.
type TEI uint8

const (
	// ManagementSAPI is that of layer 2 itself, and is closed to layer 3.
	ManagementSAPI SAPI = 63
	// GroupTEI addresses every terminal, in UI frames only.
	GroupTEI TEI = 127
)

// DLCI names a data link. The zero value is call control on a primary rate line.
type DLCI struct {
	SAPI SAPI
	TEI  TEI
}

// Layer3 is the user of a link. Its methods are called from inside the link's
// own, and must not call back. A PDU is valid only during the call.
type Layer3 interface {
	// Data is DL-DATA indication. False means no room: the frame is not
	// acknowledged, and the link is busy until [Link.SetBusy] clears it.
	Data(DLCI, []byte) bool
	// UnitData is DL-UNIT DATA indication. False is counted as a discard.
	UnitData(DLCI, []byte) bool
	// Indicate reports that a data link was established or released, or what became of an automatic TEI.
	Indicate(DLCI, Event, Cause)
}

// The reasons for which a request is refused.
var (
	ErrFull        = errors.New("lapd: the transmit queue is full; try again later")
	ErrReleased    = errors.New("lapd: the data link is released")
	ErrTooLong     = errors.New("lapd: the PDU is longer than N201")
	ErrUnknownDLCI = errors.New("lapd: no data link has this SAPI and TEI")
)

// Event is a DL-ESTABLISH or DL-RELEASE primitive toward layer 3, or news from TEI management.
type Event uint8

// The events. A confirm answers [Link.Establish] or [Link.Release]. An
// EstablishIndication on an established link means that PDUs may have been lost.
const (
	EstablishConfirm Event = iota
	EstablishIndication
	ReleaseConfirm
	ReleaseIndication
	AssignIndication // an automatic TEI is in use; the SAPI means nothing
	RemoveIndication // it no longer is; the release of its data links has come first
	AssignFailure    // a terminal got no TEI; it is given once, however often that repeats
)

func (e Event) String() string {
	return name(e, []string{
		EstablishConfirm:    "DL-ESTABLISH confirm",
		EstablishIndication: "DL-ESTABLISH indication",
		ReleaseConfirm:      "DL-RELEASE confirm",
		ReleaseIndication:   "DL-RELEASE indication",
		AssignIndication:    "TEI assigned",
		RemoveIndication:    "TEI removed",
		AssignFailure:       "no TEI assigned",
	})
}

// Cause says what brought an [Event] about.
type Cause uint8

// The causes. The letters are those of MDL-ERROR.
const (
	CauseRequested      Cause = iota // layer 3 asked
	CauseLineUp                      // the link established itself
	CauseLineDown                    // layer 1 failed
	CauseSABME                       // the peer established the link, or did so again (F)
	CauseDISC                        // the peer released the link
	CauseDM                          // the peer refused SABME, or sent DM unasked (B, E)
	CauseNoAnswer                    // N200 was spent on SABME or DISC (G, H)
	CauseNoStatus                    // N200 was spent on polls (I)
	CauseSequenceError               // N(R) was outside the window (J)
	CauseFRMR                        // the peer rejected a frame (K)
	CauseBadFrame                    // a frame was undefined or of the wrong length (L to O)
	CauseStalled                     // the peer took nothing for Config.Stall
	CauseIdentityRemove              // the network removed the TEI
	CauseDuplicateTEI                // a check found two holders of the TEI
	CauseUnusedTEI                   // a check found none
	CauseUnverifiedTEI               // the network did not answer identity verify
	CauseNotAssigned                 // N202 was spent on identity requests
	CauseNoRoom                      // all of Config.AutomaticTEIs are in use
	CauseStopped                     // see Link.SetStopped
)

func (c Cause) String() string {
	return name(c, []string{
		CauseRequested:      "layer 3 asked for it",
		CauseLineUp:         "the line is up",
		CauseLineDown:       "layer 1 is down",
		CauseSABME:          "the peer sent SABME",
		CauseDISC:           "the peer sent DISC",
		CauseDM:             "the peer sent DM",
		CauseNoAnswer:       "the peer did not answer after N200 retries",
		CauseNoStatus:       "the peer did not answer N200 polls",
		CauseSequenceError:  "the peer sent an N(R) outside the window",
		CauseFRMR:           "the peer sent FRMR",
		CauseBadFrame:       "the peer sent an undefined frame, or one of the wrong length",
		CauseStalled:        "the peer took no PDUs, and held up the other data links",
		CauseIdentityRemove: "the network removed the TEI",
		CauseDuplicateTEI:   "two terminals have the TEI",
		CauseUnusedTEI:      "no terminal answers for the TEI",
		CauseUnverifiedTEI:  "the network did not verify the TEI",
		CauseNotAssigned:    "the network denied or ignored N202 requests for a TEI",
		CauseNoRoom:         "a terminal asked for a TEI, and all that are configured are in use",
		CauseStopped:        "the operator stopped or changed the link, or its span",
	})
}

// State is the state of a data link. Its value is its number in Q.921 annex B.
type State uint8

// The states. TEIUnassigned stands for 1 to 3, since a data link cannot be named until it has a TEI.
const (
	TEIUnassigned State = 1

	TEIAssigned State = iota + 3
	AwaitingEstablishment
	AwaitingRelease
	MultipleFrameEstablished
	TimerRecovery
)

func (s State) String() string {
	return name(s, []string{
		TEIUnassigned:            "TEI unassigned",
		TEIAssigned:              "TEI assigned",
		AwaitingEstablishment:    "awaiting establishment",
		AwaitingRelease:          "awaiting release",
		MultipleFrameEstablished: "multiple frame established",
		TimerRecovery:            "timer recovery",
	})
}

func name[T ~uint8](v T, names []string) string {
	if int(v) < len(names) && names[v] != "" {
		return names[v]
	}
	return strconv.Itoa(int(v))
}

// Counters are totals since [New].
type Counters struct {
	TxFrames, RxFrames uint64 // of every kind
	TxPDUs             uint64 // I and UI frames, at their first sending
	RxPDUs             uint64 // I and UI frames that layer 3 took
	Retransmissions    uint64 // I frames sent again
	Discarded          uint64 // PDUs dropped by a release or reset (§5.5.3, §5.7.2), and UI that layer 3 refused
	InvalidFrames      uint64 // too short, or without a two-octet address (§2.9)
	IgnoredFrames      uint64 // for another SAPI or TEI, XID, or received with the line down
	DroppedResponses   uint64 // UA, DM and TEI management not sent, as commands came faster than the line took answers
	FailedTries        uint64 // establishments that ended in DM or silence, and rounds of N202 requests that got no TEI
	Resets             uint64 // re-establishments of an established link, by either end
	Failures           uint64 // times that a data link which is kept up left the established states unasked, or lost frames to the peer's reset

	// Errors counts MDL-ERROR indications: Errors[0] is code A, and Errors[14] is O.
	Errors [15]uint64
}

// mdlError is a code of MDL-ERROR indication (appendix II), and indexes Counters.Errors.
type mdlError uint8

const (
	errorA mdlError = iota // unsolicited supervisory response, F=1
	errorB                 // unsolicited DM, F=1
	errorC                 // unsolicited UA, F=1
	errorD                 // unsolicited UA, F=0
	errorE                 // unsolicited DM, F=0
	errorF                 // the peer re-established
	errorG                 // N200 spent on SABME
	errorH                 // N200 spent on DISC
	errorI                 // N200 spent on polls
	errorJ                 // N(R) outside the window
	errorK                 // FRMR received
	errorL                 // undefined frame
	errorM                 // information field where none is allowed
	errorN                 // frame of the wrong size
	errorO                 // information field over N201
)
