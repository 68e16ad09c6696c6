package sctp

import (
	"slices"
	"time"
)

const (
	// The bounds of what a peer can make an association keep, besides its window.
	maxHeld       = 16384 // chunks, and the distance of a TSN from the cumulative one
	maxGaps       = 100   // as many as a SACK holds at the smallest MTU
	maxDuplicates = 16

	// sackEvery is the most packets that one SACK covers, when they come in one batch.
	sackEvery = 8
)

// run is a range of TSNs that have arrived, beyond a gap.
type run struct{ first, last tsn }

// receiver is the receiving half of an association.
type receiver struct {
	cumulative tsn
	runs       []run
	duplicates []tsn

	// The chunks not yet delivered, in the order of their TSNs.
	first, last  *chunk
	held, chunks int
	ssn          []uint16 // the next to deliver, by stream
	stalled      bool     // the user has refused a message
	discarding   bool     // the rest of a message that is too long

	window, advertised int
	from               *path // of the last DATA
	unacknowledged     int   // packets
	sackAt             time.Duration
	sackSoon, sackNow  bool // at the next Flush; before the next packet
	mayComplain        bool
}

func (r *receiver) start(local, peer side) {
	r.cumulative, r.ssn = peer.tsn-1, make([]uint16, min(local.in, peer.out))
	r.window, r.advertised = int(local.window), int(local.window)
	r.sackSoon = true // the first DATA is acknowledged at once (§5.1)
}

// dataReceived is §6.2. It reports whether the chunk calls for a SACK.
func (a *Association) dataReceived(in arrival, c tlv) bool {
	r, t := &a.rx, c.tsn()
	switch {
	case a.state < established || a.state == shutdownAckSent:
		return false
	case len(c.payload()) == 0:
		a.abort(causeNoUserData, c[4:8], ErrViolation)
		return false
	}
	r.sackSoon = r.sackSoon || c.flags()&flagImmediate != 0
	r.sackNow = r.sackNow || len(r.runs) > 0
	at, known := r.locate(t)
	switch {
	case known:
		if r.sackSoon = true; len(r.duplicates) < maxDuplicates {
			r.duplicates = append(r.duplicates, t)
		}
	case !r.hasRoom(t, len(c.payload())) || !r.record(at, t):
		r.sackSoon = true
	case int(c.stream()) >= len(r.ssn): // §6.5
		a.complain(in, causeInvalidStream, []byte{c[8], c[9], 0, 0})
	default:
		a.take(c)
	}
	return true
}

// locate returns the index of the first run that does not end before t, and whether t has arrived before.
func (r *receiver) locate(t tsn) (at int, known bool) {
	if !t.after(r.cumulative) {
		return 0, true
	}
	for at = len(r.runs); at > 0 && !t.after(r.runs[at-1].last); {
		at--
	}
	return at, at < len(r.runs) && !r.runs[at].first.after(t)
}

// hasRoom lets a chunk that fills a gap go beyond the window, since what is held may be waiting
// for it. So nothing that was acknowledged is ever dropped, and memory is still bounded.
func (r *receiver) hasRoom(t tsn, size int) bool {
	switch fills := len(r.runs) > 0 && r.runs[len(r.runs)-1].last.after(t); {
	case t-r.cumulative > maxHeld:
		return false
	case !fills:
		return r.held+size <= r.window && r.chunks < maxHeld
	default:
		return r.held+size <= 2*r.window || t == r.cumulative+1 && !r.stalled
	}
}

// record notes a TSN's arrival. It reports false if that would make too many gaps.
func (r *receiver) record(at int, t tsn) bool {
	joinsNext := at < len(r.runs) && r.runs[at].first == t+1
	switch {
	case t == r.cumulative+1 && joinsNext:
		r.cumulative = r.runs[0].last
		r.runs = slices.Delete(r.runs, 0, 1)
	case t == r.cumulative+1:
		r.cumulative = t
	case at > 0 && r.runs[at-1].last+1 == t && joinsNext:
		r.runs[at-1].last = r.runs[at].last
		r.runs = slices.Delete(r.runs, at, at+1)
	case at > 0 && r.runs[at-1].last+1 == t:
		r.runs[at-1].last = t
	case joinsNext:
		r.runs[at].first = t
	case len(r.runs) == maxGaps:
		return false
	default:
		r.runs, r.sackNow = slices.Insert(r.runs, at, run{t, t}), true
	}
	return true
}

// dataPacketReceived decides when to acknowledge (§6.2, §6.7).
func (a *Association) dataPacketReceived(now time.Duration, from *path) {
	r := &a.rx
	r.from = from
	r.unacknowledged++
	switch {
	case a.state == shutdownSent: // §9.2
		a.errors = 0
		a.sendSACK()
		a.sendControl(now)
	case r.sackNow || r.unacknowledged >= sackEvery: // each report of a gap counts toward the peer's fast retransmit
		a.sendSACK()
	case r.sackSoon || r.unacknowledged >= 2:
		r.sackAt = now
	default:
		r.sackAt = min(r.sackAt, now+a.endpoint.cfg.SACKDelay)
	}
}

// free is the window to advertise. A sliver of it would draw slivers of data (§6.2).
func (r *receiver) free() int {
	if free := min(r.window-r.held, (maxHeld-r.chunks)*chunkOverhead); free >= minWindow {
		return free
	}
	return 0
}

func (a *Association) sendSACK() {
	a.packet()
	a.writeSACK()
	a.endpoint.send(a.replyPath(a.rx.from).Route)
}

func (a *Association) writeSACK() {
	r, w := &a.rx, &a.endpoint.out
	r.advertised = r.free()
	at := w.openChunk(chunkSACK)
	w.uint32(uint32(r.cumulative))
	w.uint32(uint32(r.advertised))
	w.uint16s(uint16(len(r.runs)), uint16(len(r.duplicates)))
	for _, g := range r.runs {
		w.uint16s(uint16(g.first-r.cumulative), uint16(g.last-r.cumulative))
	}
	for _, t := range r.duplicates {
		w.uint32(uint32(t))
	}
	w.close(at)
	r.duplicates, r.unacknowledged, r.sackAt, r.sackSoon, r.sackNow = r.duplicates[:0], 0, Never, false, false
}
