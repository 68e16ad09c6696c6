package dataplane

import (
	"time"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/driver"
)

const (
	// eventRoom is the part of the Up ring that PDUs leave free, so that a link
	// whose PDUs are not being taken can still say what became of it.
	eventRoom = 1024
	// answerRoom is what must be free before a command is carried out.
	answerRoom = 256

	// longBusy is how long a link is busy before any room will do to end that, so that the far end gets
	// an acknowledgement well within its T6 of 3 to 6 s (Q.703 §9.3), however slowly Up is drained.
	longBusy = time.Second

	busyCheck = time.Millisecond       // how often a busy link looks for room
	holdCheck = 100 * time.Millisecond // how often any other looks for progress
)

// upward is the state of a link's flow toward the control plane.
type upward struct {
	pushed   bool // Up has records to publish
	overheld bool // nothing was confirmed for the hold time
	behind   bool // an event was missed, and nothing may pass it
	full     bool // a PDU was refused, and Up has not drained since

	tail   port.Position // of Up, when last looked at
	moved  time.Duration // when that last changed, or Up was empty
	fullAt time.Duration
}

// deliver queues a PDU from the line, and reports whether there was room.
func (l *link) deliver(pdu port.Record) bool {
	if l.offer(pdu) {
		l.rxOctets += uint32(len(pdu.Payload))
		return true
	}
	if !l.full {
		l.full, l.fullAt, l.watchAt = true, l.worker.now, 0
		l.rings.Add(port.BusySpells, 1)
	}
	return false
}

// offer queues a record that can wait for room, and reports whether there was any.
func (l *link) offer(r port.Record) bool {
	if l.behind || !l.rings.Up.Push(r, eventRoom) {
		return false
	}
	l.pushed = true
	return true
}

// announce queues an event.
func (l *link) announce(event port.Record) {
	l.stirred = true
	if !l.behind && l.rings.Up.Push(event, 0) {
		l.pushed = true
		return
	}
	if l.missed[1].Kind == port.ReleaseIndication {
		l.missed[0] = l.missed[1]
	}
	l.missed[1], l.behind, l.watchAt = event, true, 0
}

func (l *link) canAnswer() bool {
	return !l.behind && l.rings.Up.Room(answerRoom)
}

// answer says whether a command was carried out. canAnswer has made sure of the room.
func (l *link) answer(command port.Record, done bool) {
	kind := port.Done
	if !done {
		kind = port.Refused
	}
	l.announce(port.Record{Kind: kind, Arg: command.Arg, DLCI: command.DLCI})
}

func (l *link) publishUpward(now time.Duration) {
	if !l.pushed {
		return
	}
	l.pushed = false
	l.rings.Up.Publish()
	if !l.worker.wake {
		l.worker.control.Stamp(l.worker.origin + now)
	}
	l.worker.control.Ring(l.rings.Slot)
	l.worker.wake = true
	if l.watchAt == driver.Never {
		l.watchAt, l.moved = now+holdCheck, now
	}
}

// watch follows the control plane's progress for as long as Up holds anything.
func (l *link) watch(now time.Duration) {
	up := &l.rings.Up
	if tail := up.Tail(); tail != l.tail || tail == up.Head() {
		l.tail, l.moved = tail, now
	}
	if overheld := now-l.moved >= l.worker.hold; overheld != l.overheld {
		l.overheld = overheld
		l.tellUnattended(now)
	}
	drained := up.Room(up.Size() / 2)
	if drained {
		l.announceMissed()
	}
	if l.full && (drained || now-l.fullAt >= longBusy && !l.behind && up.Room(eventRoom+2*port.MaxPayload)) {
		l.full, l.stirred = false, true
		l.layer2.setBusy(now, false)
	}
	switch {
	case l.full || l.behind:
		l.watchAt = now + busyCheck
	case l.tail != up.Head():
		l.watchAt = now + holdCheck
	default:
		l.watchAt = driver.Never
	}
}

func (l *link) announceMissed() {
	if !l.behind {
		return
	}
	missed := l.missed
	l.missed, l.behind = [2]port.Record{}, false
	for _, event := range missed {
		if event.Kind != port.Invalid {
			l.announce(event)
		}
	}
}

func (l *link) tellUnattended(now time.Duration) {
	l.stirred = true
	l.layer2.setUnattended(now, l.overheld || l.rings.Unattended() || l.mode.Blocked)
}
