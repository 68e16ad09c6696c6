// Package lapd is Q.921 for the D channel of a primary or basic rate line, on
// the network or the user side. docs/lapd.md describes its behaviour.
//
// A [Link] is a plain state machine for one goroutine. It does no I/O, reads no
// clock, and allocates nothing after [New]. Time is a [time.Duration] since any
// fixed origin, and never goes back. Its owner passes in frames with
// [Link.Receive], calls [Link.Transmit] whenever the line has room, and calls
// [Link.Tick] once [Link.Deadline] has come.
package lapd

import (
	"errors"
	"math"
	"time"
)

// Never is the deadline of a link that waits for nothing.
const Never time.Duration = math.MaxInt64

const (
	backlog   = 25 // I frames that may wait behind a full window
	unitSlots = 8  // UI frames that may wait for the line
)

// Link is one D channel. It multiplexes its data links, unacknowledged transfer and TEI management.
type Link struct {
	work    bool // false only while there is certainly nothing to transmit
	lineUp  bool
	stopped bool
	busy    bool // own receiver busy; it is layer 3's condition, so it outlives a reset

	links     []dataLink // those of each terminal are together
	terminals []terminal
	manager   *manager // nil on a point-to-point line
	units     queue    // whole UI frames
	turn      int      // the data link to be offered the line first; len(links) is the UI queue

	cfg      Config
	layer3   Layer3
	counters Counters
	blamed   Cause
}

// New returns a link whose line is down.
func New(cfg Config, layer3 Layer3) (*Link, error) {
	if err := cfg.validate(); err != nil {
		return nil, err
	}
	if layer3 == nil {
		return nil, errors.New("lapd: a link needs a layer 3")
	}
	l := &Link{cfg: cfg, layer3: layer3, units: newQueue(unitSlots, unnumberedHeader+cfg.N201)}
	terminals := cfg.TEIs.len() + cfg.AutomaticTEIs
	l.terminals, l.links = make([]terminal, 0, terminals), make([]dataLink, 0, terminals*cfg.SAPIs.len())
	for tei := range cfg.TEIs.All() {
		l.addTerminal(tei)
	}
	for range cfg.AutomaticTEIs {
		l.addTerminal(noTEI)
	}
	if cfg.multipoint() {
		l.manager = newManager(l)
	}
	return l, nil
}

// LineUp reports that layer 1 works. A point-to-point link establishes the
// lowest SAPI of each TEI, and keeps trying, unless [Link.Release] is in force.
// A multipoint link starts TEI management.
func (l *Link) LineUp(now time.Duration) {
	if l.lineUp {
		return
	}
	l.lineUp, l.work = true, true
	for i := range l.links {
		l.links[i].lineUp(now)
	}
	if l.manager != nil {
		l.manager.lineUp(now)
	}
}

// LineDown reports that layer 1 has failed. Whatever is queued is discarded. TEIs stay assigned.
func (l *Link) LineDown(now time.Duration) {
	if !l.lineUp {
		return
	}
	l.lineUp = false
	l.counters.Discarded += l.units.discard()
	for i := range l.links {
		l.links[i].abandon(now, CauseLineDown)
	}
	if l.manager != nil {
		l.manager.lineDown()
	}
}

// Establish is DL-ESTABLISH request, answered by EstablishConfirm or
// ReleaseIndication. An established link confirms at once and is not disturbed.
// The error is [ErrUnknownDLCI].
func (l *Link) Establish(now time.Duration, id DLCI) error {
	d := l.find(id)
	if d == nil {
		return ErrUnknownDLCI
	}
	l.work = true
	d.establishRequest(now)
	return nil
}

// Release is DL-RELEASE request, answered by ReleaseConfirm. The data link stays
// released until [Link.Establish] or the peer's SABME. With refuse, which is
// IUA's RELEASE_DM, SABME is answered with DM. The error is [ErrUnknownDLCI].
func (l *Link) Release(now time.Duration, id DLCI, refuse bool) error {
	d := l.find(id)
	if d == nil {
		return ErrUnknownDLCI
	}
	l.work = true
	d.releaseRequest(now, refuse)
	return nil
}

// Send is DL-DATA request. It copies pdu, which waits if establishment is in
// progress. The errors are [ErrFull], [ErrReleased], [ErrTooLong] and [ErrUnknownDLCI].
func (l *Link) Send(now time.Duration, id DLCI, pdu []byte) error {
	d := l.find(id)
	switch {
	case d == nil:
		return ErrUnknownDLCI
	case len(pdu) > l.cfg.N201:
		return ErrTooLong
	}
	return d.dataRequest(now, pdu)
}

// SendUnit is DL-UNIT DATA request (§5.2.2), to one TEI or to [GroupTEI]. It has
// the errors of [Link.Send], but gives [ErrReleased] only while the line is down or the link is stopped.
func (l *Link) SendUnit(id DLCI, pdu []byte) error {
	var room [unnumberedHeader]byte
	header := append(appendAddress(room[:0], id, l.cfg.Side, true), byte(kindUI))
	switch {
	case !l.isBroadcast(id) && l.find(id) == nil:
		return ErrUnknownDLCI
	case len(pdu) > l.cfg.N201:
		return ErrTooLong
	case !l.lineUp || l.stopped:
		return ErrReleased
	case !l.units.push(header, pdu):
		return ErrFull
	}
	l.work = true
	return nil
}

// SetBusy sets or clears own receiver busy (§5.6.6), on every data link.
func (l *Link) SetBusy(_ time.Duration, busy bool) { l.setBusy(busy) }

func (l *Link) setBusy(busy bool) {
	if l.busy == busy {
		return
	}
	l.busy, l.work = busy, true
	for i := range l.links {
		l.links[i].busyChanged()
	}
}

// Tick runs the timers that are due.
func (l *Link) Tick(now time.Duration) {
	for i := range l.links {
		if d := &l.links[i]; now >= d.deadline {
			l.work = true
			d.expire(now)
		}
	}
	if l.manager != nil {
		l.manager.tick(now)
	}
}

// Deadline is when [Link.Tick] is next needed, or [Never]. Any call may move it.
func (l *Link) Deadline() time.Duration {
	due := Never
	for i := range l.links {
		due = min(due, l.links[i].deadline)
	}
	if l.manager != nil {
		due = min(due, l.manager.deadline())
	}
	return due
}

// State is the state of a data link. One that does not exist is in TEIUnassigned.
func (l *Link) State(id DLCI) State {
	if d := l.find(id); d != nil {
		return d.state
	}
	return TEIUnassigned
}

// Queued is the number of a data link's I frames not yet acknowledged, whether sent or not.
func (l *Link) Queued(id DLCI) int {
	if d := l.find(id); d != nil {
		return d.queue.len
	}
	return 0
}

// Counters points at the link's counters, which its methods keep current.
func (l *Link) Counters() *Counters { return &l.counters }

// LastFailure is the cause of what has just been counted in [Counters.Failures].
func (l *Link) LastFailure() Cause { return l.blamed }
