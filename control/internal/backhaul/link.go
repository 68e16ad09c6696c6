package backhaul

import (
	"time"

	"github.com/rs/zerolog"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/xua"
	"github.com/spangate/spangate/dataplane/port"
)

// drainTime is how long a link that is moving to another ASP waits for the old one to confirm what it was sent.
const drainTime = 500 * time.Millisecond

// link is the control plane's side of a link. In its Up ring: tail ≤ cursor ≤ seen ≤ head.
type link struct {
	// What every PDU touches comes first: with thousands of links, each cache line is a miss.
	rings     port.ControlSide
	server    *server // nil if the link is in no AS
	ss7       ss7Link
	id        xua.InterfaceID
	streamKey uint32
	cursor    port.Position // the next record to send
	seen      port.Position // the next record to look at for the log
	isdn      bool
	scheduled bool
	first     bool // in broadcast, the next Data is the first to the carrier and the copies
	greet     bool // the ASP has yet to be told that the D channel is up

	owner   *sgp.ASP           // the active ASP that the link's traffic is for
	carrier *peers.Association // where the records between tail and cursor went
	flight  flight
	drainBy time.Duration // when to give up on the carrier, if it is not the owner's
	text    []byte        // in place of id
	// In broadcast: the others that were sent the same, and the server's roll when they were chosen.
	copies []*peers.Association
	roll   uint64

	queuedAt  *turnstile
	waiter    peers.Waiter
	discardAt time.Duration // when to give up on an ASP becoming active

	name     string
	serial   uint64 // its [port.Port.LinkID]
	maxPDU   int
	dChannel dChannel
	log      zerolog.Logger
}

func newLink(c config.Link, rings port.ControlSide, log zerolog.Logger) *link {
	l := &link{name: c.Name, rings: rings, isdn: c.Protocol == config.LAPD, maxPDU: c.LAPD.N201, dChannel: newDChannel(c.LAPD),
		cursor: rings.Up.Tail(), seen: rings.Up.Tail(), drainBy: sgp.Never,
		log: peers.Throttled(log.With().Str("link", c.Name).Logger())}
	l.ss7 = newSS7Link(&c.MTP2)
	if c.InterfaceID != nil {
		l.id = xua.InterfaceID(c.InterfaceID.Number)
		if c.InterfaceID.Text != "" {
			l.text = []byte(c.InterfaceID.Text)
		}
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

// serve moves a link's Up ring along, as far as its AS allows, and by at most some records.
func (r *Relay) serve(now time.Duration, l *link, most int) {
	l.scan()
	l.settle()
	var target *peers.Association
	if l.owner != nil {
		target = peers.Of(l.owner.Peer())
	}
	if !r.switchTo(now, l, target) {
		return
	}
	if target != nil {
		r.pump(l, most)
	} else if l.server == nil || l.server.State() != sgp.ASPending {
		r.expire(now, l)
	}
}

// scan logs the events that are new, whether or not they can be sent yet. It starts
// again an SS7 link that the dataplane's death took down, as there is nothing to retrieve from it.
func (l *link) scan() {
	orphaned := false
	for head := l.rings.Up.Head(); l.seen != head; {
		var record port.Record
		if record, l.seen = l.rings.Up.Read(l.seen, head); !isPDU(record) {
			l.logEvent(record)
			orphaned = record.Kind == port.ReleaseIndication && record.Arg == port.Restarted
		}
	}
	if orphaned && !l.isdn {
		l.rings.Command(port.Record{Kind: port.Establish}) // if there is no room, the ASP's own request will do it
	}
}

func isPDU(r port.Record) bool {
	return r.Kind == port.Data || r.Kind == port.UnitData || r.Kind == port.Retrieved
}

// ofRetrieval reports whether a record opens or closes a run of retrieved MSUs, and so goes only where they go.
func ofRetrieval(r port.Record) bool {
	return r.Kind == port.RetrievalConfirm || r.Kind == port.RetrievalComplete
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
	l.flight.Clear()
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
func (r *Relay) toLine(l *link, pdu port.Record) error {
	if r.feed(l, pdu) {
		return nil
	}
	if l.rings.State() == port.LinkUp {
		return sgp.ErrLater
	}
	l.rings.Add(port.DiscardedNoLink, 1)
	return xua.UnexpectedMessage
}

// feed queues a PDU for the line, and reports whether there was room.
func (r *Relay) feed(l *link, pdu port.Record) bool {
	if !l.rings.Queue(pdu) {
		return false
	}
	if r.fed = append(r.fed, l); len(r.fed) == cap(r.fed) {
		r.Ring()
	}
	return true
}

// Ring tells the workers of the PDUs that ASPs have sent. [port.Port.WakeWorkers] must follow.
func (r *Relay) Ring() {
	for _, l := range r.fed {
		l.rings.Ring()
	}
	r.fed = r.fed[:0]
}

func (l *link) command(c port.Record) error {
	if !l.rings.Command(c) {
		return sgp.ErrLater
	}
	return nil
}

// reach is the links that one ASP may use: those of its own ASes.
type reach struct {
	byNumber   map[xua.InterfaceID]*link
	dense      []*link // byNumber again, for the numbers that are small enough
	byText     map[string]*link
	registered map[*link]bool // since it came up
}

func (r *reach) find(id xua.InterfaceID, text []byte) *link {
	if text != nil {
		return r.byText[string(text)]
	}
	if uint64(id) < uint64(len(r.dense)) {
		return r.dense[id]
	}
	return r.byNumber[id]
}

// index makes the dense table, with up to four entries for each link.
func (r *reach) index() {
	r.dense = make([]*link, 4*len(r.byNumber))
	for id, l := range r.byNumber {
		if uint64(id) < uint64(len(r.dense)) {
			r.dense[id] = l
		}
	}
}

// find returns the link that a peer means.
func (r *Relay) find(from *sgp.Peer, id xua.InterfaceID, text []byte) (*link, error) {
	if from.ASP() == nil {
		return nil, xua.UnexpectedMessage
	}
	switch l := r.reach[from.ASP()].find(id, text); {
	case l != nil:
		return l, nil
	case text != nil && !from.ASP().HasTexts():
		return nil, xua.UnsupportedInterfaceIDType
	}
	return nil, &sgp.InterfaceError{Code: xua.InvalidInterfaceID, ID: id, Text: text}
}
