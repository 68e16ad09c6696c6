package dataplane

import (
	"errors"
	"time"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/hdlc"
	"github.com/spangate/spangate/lapd"
)

// isdn joins LAPD to a link. LAPD copies each PDU, since the data links of a D
// channel are acknowledged apart from each other, and a ring is released in order.
type isdn struct {
	lapd *lapd.Link
	link *link

	up        bool          // established, and not asked to release
	linger    time.Duration // how long a Release waits for the PDUs before it
	releaseBy time.Duration // the end of that wait, or 0
}

func newISDN(l *link, cfg lapd.Config, framing *hdlc.Config) (*isdn, error) {
	// A frame a little over N201 must reach LAPD, which answers it (Q.921 §5.8.5).
	const shortest, longest = 3, 300
	framing.MinFrame, framing.MaxFrame = shortest, longest
	d := &isdn{link: l, linger: cfg.T200}
	var err error
	d.lapd, err = lapd.New(cfg, d)
	return d, err
}

// Data implements [lapd.Layer3].
func (d *isdn) Data(id lapd.DLCI, pdu []byte) bool {
	return d.link.deliver(port.Record{Kind: port.Data, DLCI: id, Payload: pdu})
}

// UnitData implements [lapd.Layer3].
func (d *isdn) UnitData(id lapd.DLCI, pdu []byte) bool {
	return d.link.deliver(port.Record{Kind: port.UnitData, DLCI: id, Payload: pdu})
}

// Indicate implements [lapd.Layer3].
func (d *isdn) Indicate(id lapd.DLCI, event lapd.Event, cause lapd.Cause) {
	var kind port.Kind
	switch event {
	case lapd.EstablishConfirm:
		kind = port.EstablishConfirm
	case lapd.EstablishIndication:
		kind = port.EstablishIndication
	case lapd.ReleaseConfirm:
		kind = port.ReleaseConfirm
	case lapd.ReleaseIndication:
		kind = port.ReleaseIndication
	}
	d.up = kind == port.EstablishConfirm || kind == port.EstablishIndication
	d.link.announce(port.Record{Kind: kind, Arg: uint8(cause), DLCI: id})
}

func (d *isdn) setLine(now time.Duration, up bool) {
	if up {
		d.lapd.LineUp(now)
	} else {
		d.lapd.LineDown(now)
	}
}

func (d *isdn) receive(now time.Duration, frame []byte) { d.lapd.Receive(now, frame) }

func (d *isdn) repeat(now time.Duration, frame []byte, copies int) {
	d.link.stirred = true
	for range copies {
		d.lapd.Receive(now, frame)
	}
}

// LAPD has no error monitor: it recovers from a lost frame by sequence numbers and timers.
func (*isdn) damaged(time.Duration, bool) {}
func (*isdn) octets(int)                  {}

func (d *isdn) transmit(now time.Duration, dst []byte, _ bool) (frame []byte, fill bool) {
	return d.lapd.Transmit(now, dst), false
}

func (d *isdn) tick(now time.Duration) time.Duration {
	d.lapd.Tick(now)
	return d.lapd.Deadline()
}

func (d *isdn) feed(now time.Duration) {
	l := d.link
	for l.cursor != l.limit {
		pdu, next := l.rings.Down.Read(l.cursor, l.limit)
		err := lapd.ErrUnknownDLCI
		switch pdu.Kind {
		case port.Data:
			err = d.lapd.Send(now, pdu.DLCI, pdu.Payload)
		case port.UnitData:
			err = d.lapd.SendUnit(pdu.DLCI, pdu.Payload)
		default:
		}
		if errors.Is(err, lapd.ErrFull) {
			break
		}
		if err != nil {
			l.own.counters[port.DiscardedAtLink]++
		}
		l.cursor = next
	}
	if l.cursor != l.rings.Down.Tail() {
		l.rings.Down.Release(l.cursor)
	}
}

func (d *isdn) execute(now time.Duration, command port.Record) bool {
	switch command.Kind {
	case port.Establish:
		if d.lapd.Establish(now, command.DLCI) == nil {
			return true
		}
	case port.Release:
		if !d.drained(now) {
			return false
		}
		d.up = false
		if d.lapd.Release(now, command.DLCI, command.IsOn()) == nil {
			d.link.discardWaiting()
			return true
		}
	default:
	}
	d.link.answer(command, false)
	return true
}

// drained holds a release back until the PDUs before it are acknowledged, or for
// T200. Q.921 would discard them, and an ASP cannot see that they are still queued.
func (d *isdn) drained(now time.Duration) bool {
	if d.releaseBy == 0 {
		d.releaseBy = now + d.linger
	}
	if d.up && now < d.releaseBy && (d.link.cursor != d.link.limit || d.lapd.Queued() > 0) {
		return false
	}
	d.releaseBy = 0
	return true
}

func (d *isdn) setBusy(now time.Duration, busy bool) { d.lapd.SetBusy(now, busy) }

// A D channel has no processor outage. It stays up, and goes busy when its ring fills.
func (*isdn) setUnattended(time.Duration, bool) {}

func (d *isdn) report(r *report) {
	switch d.lapd.State() {
	case lapd.MultipleFrameEstablished, lapd.TimerRecovery:
		r.state = port.LinkUp
	case lapd.AwaitingEstablishment:
		r.state = port.LinkAligning
	default:
		r.state = port.LinkDown
	}
	c := d.lapd.Counters()
	r.counters[port.RxPDUs] += c.RxPDUs
	r.counters[port.TxPDUs] += c.TxPDUs
	r.counters[port.Failures] += c.Failures
	r.counters[port.Retransmissions] += c.Retransmissions
	r.counters[port.BadFrames] += c.InvalidFrames
	r.counters[port.DiscardedAtLink] += c.Discarded
}
