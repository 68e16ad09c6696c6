// Package lapd is Q.921 for the D channel of a primary rate line, on the
// network or the user side. docs/lapd.md describes its behaviour.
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

// Link is one D channel. It multiplexes its data links and unacknowledged transfer.
type Link struct {
	cfg      Config
	layer3   Layer3
	counters Counters

	lineUp bool
	busy   bool // own receiver busy; it is layer 3's condition, so it outlives a reset
	work   bool // false only while there is certainly nothing to transmit

	call     dataLink
	units    queue // whole UI frames
	unitTurn bool  // UI frames and the data link take turns, so that neither starves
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
	l.call = newDataLink(l, callControl)
	return l, nil
}

// LineUp reports that layer 1 works. The link establishes itself, and keeps
// trying, unless [Link.Release] is in force.
func (l *Link) LineUp(now time.Duration) {
	if !l.lineUp {
		l.lineUp, l.work = true, true
		l.call.lineUp(now)
	}
}

// LineDown reports that layer 1 has failed. Whatever is queued is discarded.
func (l *Link) LineDown(now time.Duration) {
	if l.lineUp {
		l.lineUp = false
		l.counters.Discarded += l.units.discard()
		l.call.lineDown(now)
	}
}

// Establish is DL-ESTABLISH request, answered by EstablishConfirm or
// ReleaseIndication. An established link confirms at once and is not disturbed.
func (l *Link) Establish(now time.Duration, id DLCI) error {
	if id != callControl {
		return ErrUnknownDLCI
	}
	l.work = true
	l.call.establishRequest(now)
	return nil
}

// Release is DL-RELEASE request, answered by ReleaseConfirm. The data link stays
// released until [Link.Establish] or the peer's SABME. With refuse, which is
// IUA's RELEASE_DM, SABME is answered with DM.
func (l *Link) Release(now time.Duration, id DLCI, refuse bool) error {
	if id != callControl {
		return ErrUnknownDLCI
	}
	l.work = true
	l.call.releaseRequest(now, refuse)
	return nil
}

// Send is DL-DATA request. It copies pdu, which waits if establishment is in
// progress. The errors are [ErrFull], [ErrReleased], [ErrTooLong] and [ErrUnknownDLCI].
func (l *Link) Send(_ time.Duration, id DLCI, pdu []byte) error {
	switch {
	case id != callControl:
		return ErrUnknownDLCI
	case len(pdu) > l.cfg.N201:
		return ErrTooLong
	case !l.call.takesData():
		return ErrReleased
	case !l.call.queue.push(nil, pdu):
		return ErrFull
	}
	l.work = true
	return nil
}

// SendUnit is DL-UNIT DATA request (§5.2.2), to TEI 0 or 127. It has the errors
// of [Link.Send], but gives [ErrReleased] only while the line is down.
func (l *Link) SendUnit(id DLCI, pdu []byte) error {
	var room [unnumberedHeader]byte
	header := append(appendAddress(room[:0], id, l.cfg.Side, true), byte(kindUI))
	switch {
	case id != callControl && id != broadcast:
		return ErrUnknownDLCI
	case len(pdu) > l.cfg.N201:
		return ErrTooLong
	case !l.lineUp:
		return ErrReleased
	case !l.units.push(header, pdu):
		return ErrFull
	}
	l.work = true
	return nil
}

// SetBusy sets or clears own receiver busy (§5.6.6).
func (l *Link) SetBusy(_ time.Duration, busy bool) {
	if l.busy != busy {
		l.busy, l.work = busy, true
		l.call.busyChanged()
	}
}

// Receive takes a frame from the line, without its FCS, and does not keep it.
func (l *Link) Receive(now time.Duration, octets []byte) {
	l.counters.RxFrames++
	f := frame(octets)
	if !f.valid() {
		l.counters.InvalidFrames++
		return
	}
	id := f.dlci()
	ours := id == callControl || id == broadcast && f.kind() == kindUI
	if !ours || !l.lineUp {
		l.counters.IgnoredFrames++
		return
	}
	l.work = true
	switch code, rejected := f.rejection(&l.cfg); {
	case rejected:
		l.counters.Errors[code]++
		if id == callControl && l.call.established() { // §5.8.5
			l.call.reestablish(now, CauseBadFrame)
		}
	case f.kind() == kindXID:
		l.counters.IgnoredFrames++
	case f.kind() != kindUI:
		l.call.receive(now, f)
	case l.layer3.UnitData(id, f.info()): // §5.2.3
		l.counters.RxPDUs++
	default:
		l.counters.Discarded++
	}
}

// Transmit appends the next frame to dst, without its FCS, or returns dst
// unchanged if there is none. The frame is built now, so that its N(R) is fresh.
// dst needs room for [Config.MaxFrame] octets if it is not to grow.
func (l *Link) Transmit(now time.Duration, dst []byte) []byte {
	if !l.work {
		return dst
	}
	return l.transmit(now, dst)
}

func (l *Link) transmit(now time.Duration, dst []byte) []byte {
	if !l.unitTurn || l.units.len == 0 {
		if out := l.call.transmit(now, dst); len(out) > len(dst) {
			l.unitTurn = true
			l.counters.TxFrames++
			return out
		}
	}
	if l.units.len == 0 {
		l.work = false
		return dst
	}
	dst = append(dst, l.units.at(0)...)
	l.units.drop(1)
	l.unitTurn = false
	l.counters.TxFrames++
	l.counters.TxPDUs++
	return dst
}

// Tick runs the timer that is due, if one is.
func (l *Link) Tick(now time.Duration) {
	if now >= l.call.deadline {
		l.work = true
		l.call.expire(now)
	}
}

// Deadline is when [Link.Tick] is next needed, or [Never]. Any call may move it.
func (l *Link) Deadline() time.Duration { return l.call.deadline }

// State is the state of the call control data link.
func (l *Link) State() State { return l.call.state }

// Queued is the number of I frames not yet acknowledged, whether sent or not.
func (l *Link) Queued() int { return l.call.queue.len }

// Counters points at the link's counters, which its methods keep current.
func (l *Link) Counters() *Counters { return &l.counters }
