package backhaul

import (
	"time"

	"github.com/rs/zerolog"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/xua"
	"github.com/spangate/spangate/dataplane/port"
)

// drainTime is how long a link that is moving to another ASP waits for the old one to confirm what it was sent.
const drainTime = 500 * time.Millisecond

// link is the control plane's side of a link. In its Up ring: tail ≤ cursor ≤ seen ≤ head.
type link struct {
	rings     port.ControlSide
	server    *server // nil if the link is in no AS
	id        xua.InterfaceID
	streamKey uint32
	ss7       ss7Link
	isdn      bool
	maxPDU    int
	dChannel  dChannel

	cursor port.Position // the next record to send
	seen   port.Position // the next record to look at for the log

	owner   *sgp.ASP     // the active ASP that the link's traffic is for
	carrier *association // where the records between tail and cursor went
	flight  flight

	scheduled bool
	waitsFor  *association
	drainBy   time.Duration // when to give up on the carrier, if it is not the owner's
	discardAt time.Duration // when to give up on an ASP becoming active
	greet     bool          // the ASP has yet to be told that the D channel is up

	log zerolog.Logger
}

func newLink(c config.Link, rings port.ControlSide, log zerolog.Logger) *link {
	l := &link{rings: rings, isdn: c.Protocol == config.LAPD, maxPDU: c.LAPD.N201, dChannel: newDChannel(c.LAPD),
		cursor: rings.Up.Tail(), seen: rings.Up.Tail(), drainBy: sgp.Never,
		log: throttled(log.With().Str("link", c.Name).Logger())}
	l.ss7 = newSS7Link(&c.MTP2)
	if c.InterfaceID != nil {
		l.id = xua.InterfaceID(*c.InterfaceID)
	}
	return l
}

// patience is how long a PDU waits for an ASP.
func (l *link) patience() time.Duration {
	if l.server == nil {
		return 0
	}
	return l.server.TR
}

// serve moves a link's Up ring along, as far as its AS allows.
func (r *Relay) serve(now time.Duration, l *link) {
	l.scan()
	l.settle()
	var target *association
	if l.owner != nil {
		target = associationOf(l.owner.Peer())
	}
	if !r.switchTo(now, l, target) {
		return
	}
	if target != nil {
		r.pump(l)
	} else if l.server == nil || l.server.State() != sgp.ASPending {
		r.expire(now, l)
	}
}

// scan logs the events that are new, whether or not they can be sent yet.
func (l *link) scan() {
	for head := l.rings.Up.Head(); l.seen != head; {
		var record port.Record
		if record, l.seen = l.rings.Up.Read(l.seen, head); !isPDU(record) {
			l.logEvent(record)
		}
	}
}

func isPDU(r port.Record) bool {
	return r.Kind == port.Data || r.Kind == port.UnitData || r.Kind == port.Retrieved
}

// ofRetrieval reports whether a record opens or closes a run of retrieved MSUs, and so goes only where they go.
func ofRetrieval(r port.Record) bool {
	return r.Kind == port.RetrievalConfirm || r.Kind == port.RetrievalComplete
}

// settle releases the records that have been confirmed.
func (l *link) settle() {
	if l.carrier == nil {
		return
	}
	if to, found := l.flight.settle(l.carrier.conn.Confirmed()); found {
		l.rings.Up.Release(to)
	}
}

// switchTo makes target the carrier, and reports false if that has to wait. To
// keep order, nothing goes to one ASP while another may still be given older PDUs.
// What the old one does not confirm, in time or before it fails, is sent again.
func (r *Relay) switchTo(now time.Duration, l *link, target *association) bool {
	if l.carrier != target && !l.flight.empty() && !l.carrier.ended {
		if l.drainBy == sgp.Never {
			l.drainBy = now + drainTime
			r.wakeAt(l.drainBy)
		}
		if now < l.drainBy {
			l.carrier.await(l)
			return false
		}
	}
	if l.carrier != target {
		l.carrier, l.cursor = target, l.rings.Up.Tail()
		l.flight.clear()
	}
	l.drainBy = sgp.Never
	return true
}

// pump sends records while the carrier has room.
func (r *Relay) pump(l *link) {
	a := l.carrier
	if l.greet {
		l.greet = false
		r.greet(l)
	}
	for l.cursor != l.seen && a.conn.Room() {
		record, next := l.rings.Up.Read(l.cursor, l.seen)
		l.cursor = next
		sent := inFlight{end: next}
		if l.server.dataAck && record.Kind == port.Data {
			l.server.correlation++
			sent.correlation, sent.needsAck = l.server.correlation, true
		}
		if message := r.encode(l, record, sent); message != nil {
			sent.mark = a.send(l, message)
			if !isPDU(record) && !ofRetrieval(record) {
				r.tellOthers(l, message)
			}
		}
		l.flight.add(sent)
	}
	if l.cursor != l.seen || !l.flight.empty() {
		a.await(l)
	}
}

// encode returns the message for a record, or nil if its protocol has none.
func (r *Relay) encode(l *link, record port.Record, sent inFlight) []byte {
	if l.isdn {
		return appendIUA(r.out[:0], l.id, record)
	}
	return l.appendM2UA(r.out[:0], record, sent)
}

// tellOthers gives an event to the ASPs that share the load with the link's owner, as any of them may send on the link.
func (r *Relay) tellOthers(l *link, message []byte) {
	for _, asp := range l.server.Active() {
		if asp != l.owner {
			associationOf(asp.Peer()).send(l, message)
		}
	}
}

// expire holds what a link has for T(r) while its AS is neither active nor
// pending, then discards it (RFC 3331 §4.3.2), and has the line told.
func (r *Relay) expire(now time.Duration, l *link) {
	if l.discardAt == sgp.Never && l.cursor != l.seen {
		l.discardAt = now + l.patience()
		r.wakeAt(l.discardAt)
	}
	if now < l.discardAt {
		return
	}
	l.discardAt = sgp.Never
	l.rings.SetUnattended(true)
	l.discard()
}

func (l *link) discard() {
	var pdus uint64
	l.flight.clear()
	for l.cursor = l.rings.Up.Tail(); l.cursor != l.seen; {
		var record port.Record
		if record, l.cursor = l.rings.Up.Read(l.cursor, l.seen); isPDU(record) {
			pdus++
		}
	}
	l.rings.Up.Release(l.cursor)
	if pdus > 0 {
		l.rings.Add(port.DiscardedNoASP, pdus)
		l.log.Warn().Uint64("pdus", pdus).Msg("discarded: no ASP became active within T(r)")
	}
}

// toLine queues a PDU from an ASP. While the ring is full the association waits,
// unless the link is carrying nothing: the command that would mend that is behind this PDU.
func (l *link) toLine(pdu port.Record) error {
	if l.rings.Send(pdu) {
		return nil
	}
	if l.rings.State() == port.LinkUp {
		return sgp.ErrLater
	}
	l.rings.Add(port.DiscardedNoLink, 1)
	return xua.UnexpectedMessage
}

func (l *link) command(c port.Record) error {
	if !l.rings.Command(c) {
		return sgp.ErrLater
	}
	return nil
}

// find returns the link that a peer means. An ASP reaches only the links of its own ASes.
func (r *Relay) find(from *sgp.Peer, id xua.InterfaceID) (*link, error) {
	if from.ASP() == nil {
		return nil, xua.UnexpectedMessage
	}
	l := r.reach[from.ASP()][id]
	if l == nil {
		return nil, xua.InvalidInterfaceID
	}
	return l, nil
}
