package sccp

import "fmt"

// The return causes (Q.713 §3.12).
const (
	ReturnNoNature            = ReturnCause
	ReturnNoAddress           = ReturnCause | 0x01
	ReturnSubsystemCongestion = ReturnCause | 0x02
	ReturnSubsystemFailure    = ReturnCause | 0x03
	ReturnUnequipped          = ReturnCause | 0x04
	ReturnMTPFailure          = ReturnCause | 0x05
	ReturnNetworkCongestion   = ReturnCause | 0x06
	ReturnUnqualified         = ReturnCause | 0x07
	ReturnTransport           = ReturnCause | 0x08
	ReturnLocalProcessing     = ReturnCause | 0x09
	ReturnNoReassembly        = ReturnCause | 0x0a
	ReturnSCCPFailure         = ReturnCause | 0x0b
	ReturnHopCounter          = ReturnCause | 0x0c
	ReturnNoSegmentation      = ReturnCause | 0x0d
	ReturnSegmentationFailure = ReturnCause | 0x0e
)

// The refusal causes (Q.713 §3.15).
const (
	RefusalEndUser             = RefusalCause
	RefusalEndUserCongestion   = RefusalCause | 0x01
	RefusalEndUserFailure      = RefusalCause | 0x02
	RefusalSCCPUser            = RefusalCause | 0x03
	RefusalUnknownAddress      = RefusalCause | 0x04
	RefusalInaccessible        = RefusalCause | 0x05
	RefusalQoSPermanent        = RefusalCause | 0x06
	RefusalQoSTransient        = RefusalCause | 0x07
	RefusalAccessFailure       = RefusalCause | 0x08
	RefusalAccessCongestion    = RefusalCause | 0x09
	RefusalSubsystemFailure    = RefusalCause | 0x0a
	RefusalSubsystemCongestion = RefusalCause | 0x0b
	RefusalTimeout             = RefusalCause | 0x0c
	RefusalIncompatibleData    = RefusalCause | 0x0d
	RefusalUnqualified         = RefusalCause | 0x0f
	RefusalHopCounter          = RefusalCause | 0x10
	RefusalSCCPFailure         = RefusalCause | 0x11
	RefusalNoNature            = RefusalCause | 0x12
	RefusalUnequipped          = RefusalCause | 0x13
)

// The release causes (Q.713 §3.11).
const (
	ReleaseEndUser             = ReleaseCause
	ReleaseEndUserCongestion   = ReleaseCause | 0x01
	ReleaseEndUserFailure      = ReleaseCause | 0x02
	ReleaseSCCPUser            = ReleaseCause | 0x03
	ReleaseProcedureError      = ReleaseCause | 0x04
	ReleaseInconsistent        = ReleaseCause | 0x05
	ReleaseAccessFailure       = ReleaseCause | 0x06
	ReleaseAccessCongestion    = ReleaseCause | 0x07
	ReleaseSubsystemFailure    = ReleaseCause | 0x08
	ReleaseSubsystemCongestion = ReleaseCause | 0x09
	ReleaseMTPFailure          = ReleaseCause | 0x0a
	ReleaseNetworkCongestion   = ReleaseCause | 0x0b
	ReleaseResetTimeout        = ReleaseCause | 0x0c
	ReleaseInactivity          = ReleaseCause | 0x0d
	ReleaseUnqualified         = ReleaseCause | 0x0f
	ReleaseSCCPFailure         = ReleaseCause | 0x10
)

// The reset causes (Q.713 §3.13).
const (
	ResetEndUser            = ResetCause
	ResetSCCPUser           = ResetCause | 0x01
	ResetWrongSent          = ResetCause | 0x02
	ResetWrongReceived      = ResetCause | 0x03
	ResetOutOfWindow        = ResetCause | 0x04
	ResetWrongFirstSent     = ResetCause | 0x05
	ResetProcedureError     = ResetCause | 0x06
	ResetEndUserOperational = ResetCause | 0x07
	ResetNetworkOperational = ResetCause | 0x08
	ResetAccessOperational  = ResetCause | 0x09
	ResetNetworkCongestion  = ResetCause | 0x0a
	ResetUnqualified        = ResetCause | 0x0c
)

// The error causes (Q.713 §3.14).
const (
	ErrorUnassignedReference = ErrorCause
	ErrorInconsistentSource  = ErrorCause | 0x01
	ErrorPointCodeMismatch   = ErrorCause | 0x02
	ErrorClassMismatch       = ErrorCause | 0x03
	ErrorUnqualified         = ErrorCause | 0x04
)

var causeNames = map[Cause]string{
	ReturnNoNature:             "no translation for an address of such nature",
	ReturnNoAddress:            "no translation for this specific address",
	ReturnSubsystemCongestion:  "subsystem congestion",
	ReturnSubsystemFailure:     "subsystem failure",
	ReturnUnequipped:           "unequipped user",
	ReturnMTPFailure:           "MTP failure",
	ReturnNetworkCongestion:    "network congestion",
	ReturnUnqualified:          "unqualified",
	ReturnTransport:            "error in message transport",
	ReturnLocalProcessing:      "error in local processing",
	ReturnNoReassembly:         "destination cannot perform reassembly",
	ReturnSCCPFailure:          "SCCP failure",
	ReturnHopCounter:           "hop counter violation",
	ReturnNoSegmentation:       "segmentation not supported",
	ReturnSegmentationFailure:  "segmentation failure",
	RefusalEndUser:             "end user originated",
	RefusalEndUserCongestion:   "end user congestion",
	RefusalEndUserFailure:      "end user failure",
	RefusalSCCPUser:            "SCCP user originated",
	RefusalUnknownAddress:      "destination address unknown",
	RefusalInaccessible:        "destination inaccessible",
	RefusalQoSPermanent:        "quality of service not available, non-transient",
	RefusalQoSTransient:        "quality of service not available, transient",
	RefusalAccessFailure:       "access failure",
	RefusalAccessCongestion:    "access congestion",
	RefusalSubsystemFailure:    "subsystem failure",
	RefusalSubsystemCongestion: "subsystem congestion",
	RefusalTimeout:             "expiry of the connection establishment timer",
	RefusalIncompatibleData:    "incompatible user data",
	RefusalUnqualified:         "unqualified",
	RefusalHopCounter:          "hop counter violation",
	RefusalSCCPFailure:         "SCCP failure",
	RefusalNoNature:            "no translation for an address of such nature",
	RefusalUnequipped:          "unequipped user",
	ReleaseEndUser:             "end user originated",
	ReleaseEndUserCongestion:   "end user congestion",
	ReleaseEndUserFailure:      "end user failure",
	ReleaseSCCPUser:            "SCCP user originated",
	ReleaseProcedureError:      "remote procedure error",
	ReleaseInconsistent:        "inconsistent connection data",
	ReleaseAccessFailure:       "access failure",
	ReleaseAccessCongestion:    "access congestion",
	ReleaseSubsystemFailure:    "subsystem failure",
	ReleaseSubsystemCongestion: "subsystem congestion",
	ReleaseMTPFailure:          "MTP failure",
	ReleaseNetworkCongestion:   "network congestion",
	ReleaseResetTimeout:        "expiry of the reset timer",
	ReleaseInactivity:          "expiry of the receive inactivity timer",
	ReleaseUnqualified:         "unqualified",
	ReleaseSCCPFailure:         "SCCP failure",
	ResetEndUser:               "end user originated",
	ResetSCCPUser:              "SCCP user originated",
	ResetWrongSent:             "incorrect P(S)",
	ResetWrongReceived:         "incorrect P(R)",
	ResetOutOfWindow:           "message out of window",
	ResetWrongFirstSent:        "incorrect P(S) after initialization",
	ResetProcedureError:        "remote procedure error",
	ResetEndUserOperational:    "remote end user operational",
	ResetNetworkOperational:    "network operational",
	ResetAccessOperational:     "access operational",
	ResetNetworkCongestion:     "network congestion",
	ResetUnqualified:           "unqualified",
	ErrorUnassignedReference:   "unassigned destination reference",
	ErrorInconsistentSource:    "inconsistent source reference",
	ErrorPointCodeMismatch:     "point code mismatch",
	ErrorClassMismatch:         "service class mismatch",
	ErrorUnqualified:           "unqualified",
}

// Kind is [ReturnCause], [RefusalCause], [ReleaseCause], [ResetCause] or [ErrorCause].
func (c Cause) Kind() Cause { return c &^ 0xff }

// Value is the cause as SCCP sends it.
func (c Cause) Value() uint8 { return uint8(c) }

func (c Cause) String() string {
	if name, ok := causeNames[c]; ok {
		return name
	}
	return fmt.Sprintf("cause %d of kind %d", c.Value(), c>>8)
}
