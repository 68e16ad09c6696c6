package sctp

import "time"

// Shutdown ends the association once all that was sent is acknowledged (§9.2).
// Messages are still received until then. An association that is not established yet is aborted.
func (a *Association) Shutdown() {
	switch {
	case a.state < established:
		a.Abort()
	case a.state == established:
		a.state = shutdownPending
		a.touch()
	}
}

// advanceShutdown takes the next step if nothing is left to send.
func (a *Association) advanceShutdown(now time.Duration) {
	if a.tx.oldest != nil {
		return
	}
	switch a.state {
	case shutdownPending:
		a.state, a.guard = shutdownSent, now+5*a.endpoint.cfg.RTOMax
	case shutdownReceived:
		a.state = shutdownAckSent
	default:
		return
	}
	a.sendControl(now)
}

func (a *Association) shutdownReceived(now time.Duration, c tlv) {
	switch a.state {
	case established, shutdownPending, shutdownReceived:
		a.state = shutdownReceived
		a.acknowledge(now, tsn(be.Uint32(c.value())), nil, false)
	case shutdownSent, shutdownAckSent:
		a.state = shutdownAckSent
		a.sendControl(now)
	default:
	}
}

func (a *Association) shutdownAcknowledged(in arrival) {
	if a.state == shutdownSent || a.state == shutdownAckSent {
		a.packet().chunk(chunkShutdownComplete, 0, nil)
		a.endpoint.send(in.route)
		a.close(ErrShutdown)
	}
}
