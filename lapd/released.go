package lapd

import (
	"slices"
	"time"
)

// State 4, TEI assigned (§5.5.4).

func (d *dataLink) teiAssignedFrame(now time.Duration, f frame) {
	switch k := f.kind(); {
	case k == kindSABME && !d.refuse && !d.link.stopped: // §5.5.1.2
		d.respond(kindUA, f.pf())
		d.startTransfer(now, CauseSABME, true)
	case k == kindSABME, k == kindDISC:
		d.respond(kindDM, f.pf())
	case k == kindUA:
		d.unsolicitedUA(now, f)
	case k == kindDM && !f.pf() && d.wanted: // the peer asks for SABME
		d.try(now)
	}
}

func (d *dataLink) teiAssignedTimeout(now time.Duration) {
	d.deadline = Never
	if d.wanted && d.link.lineUp {
		d.try(now)
	}
}

// State 5, awaiting establishment (§5.5.1).

func (d *dataLink) awaitingEstablishmentFrame(now time.Duration, f frame) {
	switch k := f.kind(); {
	case k == kindSABME:
		d.collide(now, f)
	case k == kindDISC: // §5.5.5.2: different commands collided
		d.respond(kindDM, f.pf())
	case k == kindUA && f.pf(): // §5.5.1.2
		d.startTransfer(now, d.why, d.why == CauseLineUp)
	case k == kindUA:
		d.reportTEI(now, errorD)
	case k == kindDM && f.pf(): // §5.5.1.2; with F=0 it is ignored (§5.5.6)
		d.tryFailed(now, CauseDM)
	}
}

// collide answers a SABME that has met ours. It departs from §5.5.5.1, which
// waits for the peer's UA too. A peer that has just started never saw our SABME:
// it is established by our UA and sends I frames, which state 5 would ignore and
// our next SABME would make it discard. A peer that did see it did so before our
// UA, so it is no worse off.
func (d *dataLink) collide(now time.Duration, f frame) {
	left := d.retries > 0 || !slices.ContainsFunc(d.unnumbered, unnumbered.command)
	d.respond(kindUA, f.pf())
	d.startTransfer(now, d.why, d.why == CauseLineUp)
	d.crossed = left
}

// awaitingEstablishmentTimeout is the expiry of T200 (§5.5.1.3).
func (d *dataLink) awaitingEstablishmentTimeout(now time.Duration) {
	if d.retries == d.link.cfg.N200 {
		d.reportTEI(now, errorG)
		d.tryFailed(now, CauseNoAnswer)
		return
	}
	d.retries++
	d.command(now, kindSABME)
}

// tryFailed holds back the next SABME, even one that layer 3 asks for: a standby
// D channel answers each with DM at once, and the two would fill the line.
func (d *dataLink) tryFailed(now time.Duration, why Cause) {
	d.link.counters.FailedTries++
	d.notBefore = now + d.link.cfg.T200
	d.indicateRelease(now, why)
}

// State 6, awaiting release (§5.5.3).

func (d *dataLink) awaitingReleaseFrame(now time.Duration, f frame) {
	switch k := f.kind(); {
	case k == kindDISC: // §5.5.5.1
		d.respond(kindUA, f.pf())
	case k == kindSABME: // §5.5.5.2
		d.respond(kindDM, f.pf())
	case (k == kindUA || k == kindDM) && f.pf(): // §5.5.3.2
		d.confirmRelease(now, CauseRequested)
	case k == kindUA:
		d.reportTEI(now, errorD)
	}
}

// awaitingReleaseTimeout is the expiry of T200 (§5.5.3.3).
func (d *dataLink) awaitingReleaseTimeout(now time.Duration) {
	if d.retries == d.link.cfg.N200 {
		d.reportTEI(now, errorH)
		d.confirmRelease(now, CauseNoAnswer)
		return
	}
	d.retries++
	d.command(now, kindDISC)
}
