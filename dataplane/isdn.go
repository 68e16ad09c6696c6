package dataplane

import (
	"errors"
	"math/rand/v2"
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

	linger    time.Duration // how long a Release waits for the PDUs before it
	releaseBy time.Duration // the end of that wait, or 0
	purging   bool          // a Release is done, and the PDUs before it are being dropped
	purged    lapd.DLCI     // its data link

	isdnEvents
	isdnStatus
}

func newISDN(l *link, cfg lapd.Config, framing *hdlc.Config) (*isdn, error) {
	// A frame a little over N201 must reach LAPD, which answers it (Q.921 §5.8.5).
	const shortest, longest = 3, 300
	framing.MinFrame, framing.MaxFrame = shortest, longest
	if cfg.Seed == 0 {
		cfg.Seed = rand.Uint64()
	}
	d := &isdn{link: l, linger: cfg.T200}
	var err error
	if d.lapd, err = lapd.New(cfg, d); err != nil {
		return nil, err
	}
	d.isdnEvents, d.isdnStatus = newISDNEvents(cfg), newISDNStatus(cfg)
	d.disown()
	return d, nil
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

// feed stops at a PDU whose data link is full. LAPD releases one that stays so while it has others to serve.
func (d *isdn) feed(now time.Duration) {
	l := d.link
	for l.cursor != l.limit {
		pdu, next := l.rings.Down.Read(l.cursor, l.limit)
		err := lapd.ErrUnknownDLCI
		switch {
		case pdu.Kind == port.UnitData:
			err = d.lapd.SendUnit(pdu.DLCI, pdu.Payload)
		case pdu.Kind == port.Data && (!d.purging || pdu.DLCI != d.purged):
			err = d.lapd.Send(now, pdu.DLCI, pdu.Payload)
		}
		if errors.Is(err, lapd.ErrFull) {
			break
		}
		if err != nil {
			l.rings.Add(port.DiscardedAtLink, 1)
		} else {
			l.txOctets += uint32(len(pdu.Payload))
		}
		l.cursor = next
	}
	if l.cursor != l.rings.Down.Tail() {
		l.rings.Down.Release(l.cursor)
	}
}

// execute answers for a data link that does not exist as for one that is
// released: its TEI may have been removed since the command was given.
func (d *isdn) execute(now time.Duration, command port.Record) bool {
	switch {
	case len(d.owed) > 0:
		return false
	case command.Kind == port.Release:
		return d.release(now, command)
	case command.Kind != port.Establish:
		d.link.answer(command, false)
	case d.lapd.Establish(now, command.DLCI) != nil:
		d.Indicate(command.DLCI, lapd.ReleaseIndication, lapd.CauseUnusedTEI)
	}
	return true
}

// release is done only when the PDUs before it have left the ring, so that none
// of its data link's is sent after a new establishment.
func (d *isdn) release(now time.Duration, command port.Record) bool {
	if !d.purging {
		if !d.mayRelease(now, command.DLCI) {
			return false
		}
		if d.lapd.Release(now, command.DLCI, command.IsOn()) != nil {
			d.Indicate(command.DLCI, lapd.ReleaseConfirm, lapd.CauseRequested)
		}
		d.purging, d.purged = true, command.DLCI
		d.feed(now)
	}
	d.purging = d.link.cursor != d.link.limit
	return !d.purging
}

// mayRelease holds a release back until the PDUs before it are acknowledged, or for
// T200. Q.921 would discard them, and an ASP cannot see that they are still queued.
func (d *isdn) mayRelease(now time.Duration, id lapd.DLCI) bool {
	if d.releaseBy == 0 {
		d.releaseBy = now + d.linger
	}
	up := d.lapd.State(id) >= lapd.MultipleFrameEstablished
	if up && now < d.releaseBy && (d.link.cursor != d.link.limit || d.lapd.Queued(id) > 0) {
		return false
	}
	d.releaseBy = 0
	return true
}

// A D channel has no processor outage. It stays up, and goes busy when its ring fills.
func (*isdn) setUnattended(time.Duration, bool) {}

func (d *isdn) modeChanged(now time.Duration) { d.lapd.SetStopped(now, d.link.mode.Stopped) }
func (d *isdn) drained() bool                 { return d.lapd.Drained() }
func (d *isdn) farEndTold() bool              { return d.lapd.Released() }
