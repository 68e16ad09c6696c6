package level4

import (
	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/sccp"
)

// discard is why a message went no further.
type discard uint8

const (
	kept discard = iota
	unknownType
	malformed
	badAddress
	noNature
	noAddress
	screened
	hopCounter
	unequipped
	subsystemFailure
	sccpFailure
	mtpFailure
	congestion
	tooLong
	cannotSegment
	straySegment
	segmentOrder
	reassemblyTimeout
	reassemblyLimit
	connectionLimit
	unknownReference
	wrongPeer
	wrongSource
	unexpected
	outOfSequence
	undelivered
	backlogFull
	managementLimit
	discardCount
)

// reasons has each discard's name, and what a sender is told of it where the standard has an answer.
var reasons = [discardCount]struct {
	name              string
	returned, refused sccp.Cause
}{
	unknownType:       {name: "unknown_type"},
	malformed:         {"malformed", sccp.ReturnUnqualified, sccp.RefusalUnqualified},
	badAddress:        {"bad_address", sccp.ReturnNoNature, sccp.RefusalUnknownAddress},
	noNature:          {"no_translation_for_nature", sccp.ReturnNoNature, sccp.RefusalNoNature},
	noAddress:         {"no_translation_for_address", sccp.ReturnNoAddress, sccp.RefusalUnknownAddress},
	screened:          {"screened", sccp.ReturnUnqualified, sccp.RefusalUnqualified},
	hopCounter:        {"hop_counter", sccp.ReturnHopCounter, sccp.RefusalHopCounter},
	unequipped:        {"unequipped", sccp.ReturnUnequipped, sccp.RefusalUnequipped},
	subsystemFailure:  {"subsystem_failure", sccp.ReturnSubsystemFailure, sccp.RefusalSubsystemFailure},
	sccpFailure:       {"sccp_failure", sccp.ReturnSCCPFailure, sccp.RefusalSCCPFailure},
	mtpFailure:        {"mtp_failure", sccp.ReturnMTPFailure, sccp.RefusalInaccessible},
	congestion:        {"congestion", sccp.ReturnNetworkCongestion, sccp.RefusalQoSTransient},
	tooLong:           {"too_long", sccp.ReturnSegmentationFailure, sccp.RefusalIncompatibleData},
	cannotSegment:     {name: "cannot_segment", returned: sccp.ReturnNoSegmentation},
	straySegment:      {name: "stray_segment"},
	segmentOrder:      {name: "segment_order", returned: sccp.ReturnTransport},
	reassemblyTimeout: {name: "reassembly_timeout", returned: sccp.ReturnTransport},
	reassemblyLimit:   {name: "reassembly_limit", returned: sccp.ReturnNoReassembly},
	connectionLimit:   {name: "connection_limit", refused: sccp.RefusalQoSTransient},
	unknownReference:  {name: "unknown_reference"},
	wrongPeer:         {name: "wrong_peer"},
	wrongSource:       {name: "wrong_source_reference"},
	unexpected:        {name: "unexpected"},
	outOfSequence:     {name: "out_of_sequence"},
	undelivered:       {name: "undelivered"},
	backlogFull:       {name: "backlog_full"},
	managementLimit:   {name: "management_limit"},
}

// Counters count messages since the node began.
type Counters struct {
	// Translated were sent on after a translation. Relayed went to a point code and Delivered to a user, translated or not.
	Translated, Relayed, Delivered uint64
	// Returned went back in a service message, or were refused. They are among the discards too.
	Returned               uint64
	Segmented, Reassembled uint64
}

// Status is a node's counters, and what it holds now.
type Status struct {
	Translated, Relayed, Delivered, Returned, Segmented, Reassembled uint64
	Connections, Reassemblies                                        int
	// Discards has every cause.
	Discards map[string]uint64
}

// Status returns the node's status.
func (n *Node) Status() Status {
	c := n.counters
	s := Status{c.Translated, c.Relayed, c.Delivered, c.Returned, c.Segmented, c.Reassembled,
		len(n.timers), len(n.reassemblies), map[string]uint64{}}
	for why := kept + 1; why < discardCount; why++ {
		s.Discards[reasons[why].name] = n.discards[why]
	}
	return s
}

func (n *Node) discard(why discard) level3.Verdict {
	n.discards[why]++
	return level3.Taken
}

// passed counts a message that went on.
func (n *Node) passed(to *path, translated bool) {
	if translated {
		n.counters.Translated++
	}
	if to.user != nil {
		n.counters.Delivered++
	} else {
		n.counters.Relayed++
	}
}

// failure says why a peer did not take a message.
func failure(to peer, v level3.Verdict) discard {
	switch {
	case v == level3.TooLong:
		return tooLong
	case v == level3.Malformed:
		return badAddress
	case v == level3.Congested:
		return congestion
	case v == level3.Unequipped || v == level3.UserDown:
		return sccpFailure
	case to.user != nil:
		return subsystemFailure
	}
	return mtpFailure
}
