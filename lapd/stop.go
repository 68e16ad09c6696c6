package lapd

import "time"

// SetStopped takes the D channel out of service for an operator, or puts it back. Stopping releases each data
// link with DISC and a ReleaseIndication, and counts no failure. From then on SABME is answered with DM, and
// Establish with a ReleaseIndication. TEI management goes on. On starting, what is kept up is established again.
func (l *Link) SetStopped(now time.Duration, stopped bool) {
	if stopped == l.stopped {
		return
	}
	l.stopped, l.work = stopped, true
	for i := range l.links {
		switch d := &l.links[i]; {
		case d.state == TEIUnassigned, d.state == AwaitingRelease: // the end of that release tries again, if it may
		case stopped:
			d.stop(now)
		case l.lineUp:
			d.lineUp(now)
		}
	}
}

func (d *dataLink) stop(now time.Duration) {
	inUse := d.state != TEIAssigned
	if d.indicateRelease(now, CauseStopped); inUse { // §5.5.3.2
		d.enter(AwaitingRelease)
		d.command(now, kindDISC)
	}
}

// Released reports that no data link is established, or on its way to or from that.
func (l *Link) Released() bool {
	for i := range l.links {
		if l.links[i].state > TEIAssigned {
			return false
		}
	}
	return true
}

// Drained reports that every PDU has been sent, and acknowledged if it is to be.
func (l *Link) Drained() bool {
	for i := range l.links {
		if l.links[i].queue.len > 0 {
			return false
		}
	}
	return l.units.len == 0
}
