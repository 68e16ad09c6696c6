package backhaul

import (
	"cmp"
	"slices"
	"time"

	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
	"github.com/spangate/spangate/dataplane/port"
)

// settle releases the records that have been confirmed.
func (l *link) settle() {
	if l.carrier == nil {
		return
	}
	if to, found := l.flight.settle(l.carrier.Conn.Confirmed()); found {
		l.rings.Up.Release(to)
	}
}

// confirmed is all that a link needs when its carrier has confirmed records in the ordinary way.
func (r *Relay) confirmed(l *link) {
	if l.settle(); !l.flight.Empty() && !l.waiter.Awaits() || l.carrier == nil || l.carrier.Ended() {
		r.schedule(l)
	}
}

// switchTo makes target the carrier, and reports false if that has to wait. To
// keep order, nothing goes to one ASP while another may still be given older PDUs.
// What the old one does not confirm, in time or before it fails, is sent again.
func (r *Relay) switchTo(now time.Duration, l *link, target *peers.Association) bool {
	if l.carrier == target && (target == nil || l.roll == l.server.roll) {
		l.drainBy = sgp.Never
		return true
	}
	if !l.flight.Empty() && l.drains(now, r) {
		l.carrier.Await(&l.waiter)
		return false
	}
	l.carrier, l.cursor, l.drainBy, l.copies = target, l.rings.Up.Tail(), sgp.Never, l.copies[:0]
	l.flight.Clear()
	if l.roll = l.server.roll; target != nil && l.server.Mode == xua.Broadcast {
		for _, asp := range l.server.Active()[1:] {
			l.copies = append(l.copies, peers.Of(asp.Peer()))
		}
		l.first = true
	}
	return true
}

// drains reports whether what is in flight may still be confirmed.
func (l *link) drains(now time.Duration, r *Relay) bool {
	if l.server.Mode == xua.Broadcast {
		// Sending it again would repeat it to the ASPs that stay, so one of those confirms it instead.
		if at := slices.IndexFunc(l.copies, l.stays); at >= 0 && !l.stays(l.carrier) {
			l.carrier = l.copies[at]
			l.flight.entrust(l.carrier.LastTraffic())
			l.settle()
			return !l.flight.Empty()
		}
		if l.stays(l.carrier) {
			return true
		}
	}
	if l.drainBy == sgp.Never {
		l.drainBy = now + drainTime
		r.wakeAt(l.drainBy)
	}
	return !l.carrier.Ended() && now < l.drainBy
}

func (l *link) stays(a *peers.Association) bool {
	return !a.Ended() && l.server.HasActive(a.Peer.ASP())
}

// blocker returns an association of the link that cannot take traffic now, or nil. In broadcast the slowest sets the pace.
func (l *link) blocker() *peers.Association {
	if !l.carrier.Open() {
		return l.carrier
	}
	for _, a := range l.copies {
		if !a.Open() {
			return a
		}
	}
	return nil
}

// pump sends at most some records, while there is room.
func (r *Relay) pump(l *link, most int) {
	blocker := l.blocker()
	if l.greet && blocker == nil {
		l.greet = false
		r.greet(l)
	}
	for ; l.cursor != l.seen && blocker == nil && most > 0; blocker, most = l.blocker(), most-1 {
		record, next := l.rings.Up.Read(l.cursor, l.seen)
		l.cursor = next
		sent := inFlight{end: next}
		// The first Data of a broadcast to a new set of ASPs is tagged, for them to fall in step by (RFC 3331 §4.3.4.3).
		if record.Kind == port.Data && (l.server.dataAck || l.first) {
			l.server.correlation++
			sent.correlation, sent.tagged, sent.needsAck, l.first = l.server.correlation, true, l.server.dataAck, false
		}
		if message := r.encode(l, record, sent); message != nil {
			sent.mark = r.send(l.carrier, l, message)
			if l.server.Mode == xua.Broadcast || !isPDU(record) && !ofRetrieval(record) {
				r.tellOthers(l, message)
			}
		}
		l.flight.Push(sent)
	}
	if l.cursor != l.seen || l.greet {
		r.queue(l, cmp.Or(blocker, l.carrier))
	}
	if !l.flight.Empty() {
		l.carrier.AwaitMark(&l.waiter, l.flight.Last().mark)
	}
}

// encode returns the message for a record, or nil if its protocol has none.
func (r *Relay) encode(l *link, record port.Record, sent inFlight) []byte {
	if l.isdn {
		return l.appendIUA(r.out[:0], record)
	}
	return l.appendM2UA(r.out[:0], record, sent)
}

// tellOthers gives a message to the other active ASPs. Those that share the load get every event, as any of them may send on the link.
func (r *Relay) tellOthers(l *link, message []byte) {
	for _, asp := range l.server.Active() {
		if asp != l.owner {
			r.send(peers.Of(asp.Peer()), l, message)
		}
	}
}

// send sends a link's message on that link's stream, bar IUA's TEI messages (RFC 4233 §4.2.1).
func (r *Relay) send(a *peers.Association, l *link, message []byte) transport.Mark {
	r.out = message
	if l.isdn && xua.Message(message).Kind().Class() == xua.ClassMGMT {
		return a.Conn.Send(0, message)
	}
	return a.Traffic(l.streamKey, message)
}
