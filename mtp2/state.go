package mtp2

// State is a state of link state control (Q.703 figure 8).
type State uint8

// The states.
const (
	OutOfService State = iota
	InitialAlignment
	AlignedReady
	AlignedNotReady
	InService
	ProcessorOutage
)

func (s State) String() string {
	return name(s, "out of service", "initial alignment", "aligned ready", "aligned not ready",
		"in service", "processor outage")
}

// Event is an indication to level 3.
type Event uint8

// The events.
const (
	LinkInService Event = iota
	LinkOutOfService
	RemoteProcessorOutage
	RemoteProcessorRecovered
)

func (e Event) String() string {
	return name(e, "in service", "out of service", "remote processor outage", "remote processor recovered")
}

// Cause is why a link left service, or did not reach it.
type Cause uint8

// The causes.
const (
	CauseNone Cause = iota
	CauseT1
	CauseT2
	CauseT3
	CauseT6
	CauseT7
	CauseAERM
	CauseSUERM
	CauseAbnormalBSN
	CauseAbnormalFIB
	CauseSIOS
	CauseRealigning
	CauseLineDown
	CauseEIM
	CauseOutage
	// CauseStopped is for a caller that reports a [Link.Stop] which level 3 did not ask for.
	CauseStopped
)

// String says what happened, and what to check.
func (c Cause) String() string {
	return name(c,
		"none",
		"T1 expired: the far end did not finish proving; check its error rate",
		"T2 expired: no SIO, SIN or SIE came; check that the far end has activated the link, on the same timeslot and rate",
		"T3 expired: the far end sends only SIO; check that it receives this end",
		"T6 expired: the far end stayed congested",
		"T7 expired: the far end did not acknowledge; check that it receives this end",
		"too many errors while proving; check the line and its clock source",
		"too many errors in service; check the line and its clock source",
		"two of three backward sequence numbers were abnormal",
		"two of three forward indicator bits were abnormal",
		"the far end sent SIOS: it took the link out of service",
		"the far end began to align again",
		"the line is down",
		"too many errored intervals in service; check the line and its clock source",
		"a processor is out, and this variant cannot signal that; check that an ASP is active",
		"the operator stopped or changed the link, or its span")
}

func name[T ~uint8](v T, names ...string) string {
	if int(v) < len(names) {
		return names[v]
	}
	return "unknown"
}
