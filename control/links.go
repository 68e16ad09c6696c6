package control

import (
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/dataplane/port"
)

func linkStatus(shared port.LinkStatus) manage.Link {
	state := shared.State()
	l := manage.Link{State: stateOfLink(state), FailureCauses: shared.FailureCauses(), Outage: state == port.LinkOutage,
		RxPDUs: shared.Count(port.RxPDUs), TxPDUs: shared.Count(port.TxPDUs), Failures: shared.Count(port.Failures),
		Retransmissions: shared.Count(port.Retransmissions), BadFrames: shared.Count(port.BadFrames),
		BusySpells: shared.Count(port.BusySpells), RxFrames: shared.Count(port.HeardFrames), RetrievedPDUs: shared.Count(port.RetrievedPDUs),
		Congestion: shared.Congestion(), CongestionSpells: shared.Count(port.CongestionSpells),
		Discards: manage.Discards{Layer2: shared.Count(port.DiscardedAtLink), NoASP: shared.Count(port.DiscardedNoASP),
			LinkUnavailable: shared.Count(port.DiscardedNoLink), Congestion: shared.Count(port.DiscardedCongested)}}
	for code := range port.MDLErrors {
		if n := shared.MDLErrorCount(code); n != 0 {
			if l.MDLErrors == nil {
				l.MDLErrors = map[string]uint64{}
			}
			l.MDLErrors[string(rune('A'+code))] = n
		}
	}
	inService, congested := shared.Times()
	l.InService, l.Congested = uint64(inService.Milliseconds()), uint64(congested.Milliseconds())
	l.RxOctets, l.TxOctets = shared.Octets()
	return l
}

func stateOfLink(state port.LinkState) manage.State {
	switch state {
	case port.LinkAligning:
		return manage.Aligning
	case port.LinkUp, port.LinkOutage:
		return manage.Up
	default:
		return manage.Down
	}
}
