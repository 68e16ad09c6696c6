package stp

import (
	"time"

	"github.com/rs/zerolog"

	"github.com/spangate/spangate/control/internal/fifo"
	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/mtp2"
)

const (
	// maxNarrowMSU is the SIO and the longest SIF (Q.703 §2.3.8).
	maxNarrowMSU = 273
	// retry is the pause before something that found no room is offered again.
	retry = 2 * time.Millisecond
	// longestHold bounds the wait of a ring's slot for an AS, whose queue has a copy. It is
	// half of what a ring takes to fill, so one AS that is away does not make the link busy for all.
	longestHold = time.Second
)

// line is an MTP2 link of the dataplane, as a [level3.Level2].
//
// In its Up ring tail ≤ cursor ≤ seen ≤ head. The events before seen have been given to level 3, and the MSUs before cursor.
type line struct {
	point  *Point
	name   string
	serial uint64 // its [port.Port.LinkID]
	rings  port.ControlSide
	above  *level3.Link
	log    zerolog.Logger

	cursor, seen port.Position
	held         fifo.Queue[slot]
	commands     []port.Record // those that found their ring full; level 3 has few under way at once

	inService  bool
	stopping   int           // Stops that the dataplane has not confirmed; what it says meanwhile is out of date
	leftovers  port.Position // where the records of an earlier control plane end
	catchingUp bool          // with those

	wake      time.Duration
	scheduled bool
}

// slot is a run of records that cannot be released yet.
type slot struct {
	end   port.Position
	until time.Duration // 0 once it is confirmed
}

func newLine(p *Point, name string) *line {
	return &line{point: p, name: name, wake: level3.Never, log: peers.Throttled(p.log.With().Str("link", name).Logger())}
}

// open takes the rings as they stand.
func (l *line) open(shared *port.Port, number int) {
	l.rings, l.serial = shared.ControlSide(number), shared.LinkID(number)
	tail, head := l.rings.Up.Tail(), l.rings.Up.Head()
	l.cursor, l.seen, l.leftovers, l.catchingUp = tail, head, head, tail != head
}

func (l *line) listed(list) *bool { return &l.scheduled }

func (l *line) inherited() bool { return l.rings.State() >= port.LinkUp }

func (l *line) adopt(now time.Duration) {
	l.rings.SetUnattended(false)
	if l.inService = l.inherited(); l.inService {
		l.above.Adopt(now)
		l.command(port.Record{Kind: port.Audit})
	}
	l.point.readyLines.add(l)
}

func (l *line) command(c port.Record) {
	if len(l.commands) > 0 || !l.rings.Command(c) {
		l.commands = append(l.commands, c)
		l.point.readyLines.add(l)
	}
}

// Start implements [level3.Level2].
func (l *line) Start(emergency bool) {
	l.command(port.Record{Kind: port.Emergency, Arg: port.Switch(emergency)})
	l.command(port.Record{Kind: port.Establish})
}

// Stop implements [level3.Level2].
func (l *line) Stop() {
	l.inService = false
	l.stopping++
	l.command(port.Record{Kind: port.Release})
}

// Send implements [level3.Level2].
func (l *line) Send(msu []byte, priority uint8) bool {
	return len(l.commands) == 0 && l.rings.Send(port.Record{Kind: port.Data, Arg: priority, Payload: msu})
}

// RetrieveBSN implements [level3.Level2].
func (l *line) RetrieveBSN() { l.command(port.Record{Kind: port.RetrieveBSN}) }

// Retrieve implements [level3.Level2]. A number too large for the record stays too large for the link.
func (l *line) Retrieve(fsn uint32, known bool) {
	l.command(port.Record{Kind: port.Retrieve, Arg: port.Switch(known), Value: uint16(min(fsn, 1<<16-1))})
}

// Flush implements [level3.Level2].
func (l *line) Flush() { l.command(port.Record{Kind: port.Flush}) }

// Continue implements [level3.Level2].
func (l *line) Continue() { l.command(port.Record{Kind: port.Continue}) }

func (l *line) serve(now time.Duration) {
	for len(l.commands) > 0 && l.rings.Command(l.commands[0]) {
		l.commands = l.commands[1:]
	}
	head := l.rings.Up.Head()
	for l.cursor != head && l.step(now, head) { //nolint:revive // the work is in the condition
	}
	// Two full links that feed each other would wait for ever, if the news of their failure waited behind their MSUs.
	for l.seen != head {
		var record port.Record
		record, l.seen = l.rings.Up.Read(l.seen, head)
		l.event(now, record)
	}
	l.release(now)
	if l.cursor != head || len(l.commands) > 0 {
		l.wake = min(l.wake, now+retry)
	}
	l.point.wakeAt(l.wake)
}

// step deals with the record at the cursor, and reports false if that has to wait.
func (l *line) step(now time.Duration, head port.Position) bool {
	record, next := l.rings.Up.Read(l.cursor, head)
	switch {
	case record.Kind == port.Data:
		l.point.source = l
		taken := l.above.Receive(now, record.Payload, record.Arg)
		if l.point.source = nil; !taken {
			return false
		}
	case l.catchingUp && record.Kind == port.Retrieved: // the changeover died with the process that began it
		l.rings.Add(port.DiscardedAtLink, 1)
	case l.catchingUp:
	case record.Kind == port.BSNConfirm: // the far end sends what follows that number elsewhere, so the MSUs up to it go first
		l.above.BSN(now, uint32(record.Value), record.IsOn())
	case l.seen == l.cursor:
		l.event(now, record)
	}
	if l.seen == l.cursor {
		l.seen = next
	}
	l.cursor, l.catchingUp = next, l.catchingUp && next != l.leftovers
	if !l.held.Empty() {
		l.held.Last().end = next
	}
	return true
}

func (l *line) event(now time.Duration, r port.Record) {
	switch r.Kind {
	case port.EstablishConfirm:
		if l.stopping == 0 && !l.inService {
			l.inService = true
			l.log.Info().Msg("link up")
			l.above.InService(now)
		}
	case port.ReleaseConfirm:
		l.stopping = max(l.stopping-1, 0)
	case port.ReleaseIndication:
		if r.Arg == port.Restarted {
			l.stopping = 0
		}
		if l.stopping == 0 {
			l.logRelease(r.Arg)
			l.inService = false
			l.above.OutOfService(now)
		}
	case port.RemoteOutage:
		l.above.RemoteOutage(now, r.IsOn())
	case port.LocalOutage:
		l.above.LocalOutage(now, r.IsOn())
	case port.Congestion:
		l.above.Congestion(now, r.Arg, uint8(r.Value))
	case port.RetrievalConfirm:
		if !r.IsOn() {
			l.above.RetrievalComplete(now, false)
		}
	case port.Retrieved:
		l.above.Retrieved(now, r.Payload, r.Arg)
	case port.RetrievalComplete:
		l.above.RetrievalComplete(now, true)
	default:
	}
}

// logRelease is quiet about an alignment that fails, as level 3 tries for ever.
func (l *line) logRelease(arg uint8) {
	entry, cause := l.log.Debug, mtp2.Cause(arg).String()
	if mtp2.Cause(arg) == mtp2.CauseStopped {
		entry = l.log.Info
	} else if l.inService {
		entry = l.log.Warn
	}
	if arg == port.Restarted {
		cause = "the dataplane was restarted"
	}
	entry().Str("cause", cause).Msg("link down")
}

// hold keeps the record at the cursor until it is confirmed by the ticket returned.
func (l *line) hold(now time.Duration) fifo.Ticket {
	if l.held.Empty() {
		l.rings.Up.Release(l.cursor)
	}
	return l.held.Push(slot{end: l.cursor, until: now + longestHold})
}

func (l *line) confirm(t fifo.Ticket) {
	if s := l.held.At(t); s != nil {
		s.until = 0
		l.point.readyLines.add(l)
	}
}

func (l *line) release(now time.Duration) {
	for l.wake = level3.Never; !l.held.Empty(); l.held.Pop() {
		first := l.held.First()
		if now < first.until {
			l.wake = first.until
			return
		}
		l.rings.Up.Release(first.end)
	}
	l.rings.Up.Release(l.cursor)
}
