package dataplane

import (
	"time"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/hdlc"
	"github.com/spangate/spangate/mtp2"
)

// layer2 is MTP2 or LAPD, joined to a link's rings.
type layer2 interface {
	// From the line.
	setLine(now time.Duration, up bool)
	receive(now time.Duration, frame []byte)
	repeat(now time.Duration, frame []byte, copies int)
	damaged(now time.Duration, lostAlignment bool)
	octets(n int)

	// transmit appends the next frame to dst, or nothing.
	// Fill that has been sent before is given only if again is true.
	transmit(now time.Duration, dst []byte, again bool) (frame []byte, fill bool)
	// tick runs the timers, and returns when they next need it.
	tick(now time.Duration) time.Duration

	// From the control plane. feed takes what it can of the Down ring, and
	// releases what it is done with. execute reports false to be asked again.
	feed(now time.Duration)
	execute(now time.Duration, command port.Record) bool

	setBusy(now time.Duration, busy bool)
	setUnattended(now time.Duration, unattended bool)
	report(*report)

	// From the operator. The link has the new mode already.
	modeChanged(now time.Duration)
	// drained reports that nothing which has left Down is still to be acknowledged.
	drained() bool
	// farEndTold reports that a link which was stopped has said so.
	farEndTold() bool
}

// report is what layer 2 has to show an operator.
type report struct {
	state    port.LinkState
	counters [port.DiscardedAtLink + 1]uint64
}

// link joins a channel to its layer 2, and that to the shared rings.
type link struct {
	// A turn without an MSU stays within the first two cache lines, which end with the recorder.
	octets             driver.Octets
	layer2             layer2
	decoder            *hdlc.Decoder
	encoder            *hdlc.Encoder
	timers             time.Duration // when layer 2 needs a tick
	watchAt            time.Duration // when to look at the Up ring again
	called             bool          // the control plane has rung, or a command is waiting
	stirred            bool          // something other than repeated fill has happened in this turn
	lost               bool          // HDLC alignment, and no good frame has come since
	lineUp             bool
	observed           bool       // repeated frames matter too: to a trace, to a probe, or on a D channel
	fillNoted          bool       // the recorder has the fill that is being sent
	cause              port.Cause // of the change of state in this turn
	failed             bool       // in this turn
	worker             *Worker
	device             *device
	mode               Mode
	rxOctets, txOctets uint32 // not yet published
	recorder

	tape port.Tape

	rings port.LineSide
	upward
	// cursor is the next record of Down for layer 2, and limit how far it may go.
	cursor, limit port.Position
	published     report // what the link counts itself is rare, and goes straight to the rings

	*aside
}

// aside is what a busy link on a timeslot does not touch. Apart, it leaves thousands of links fewer cache lines and pages to miss.
type aside struct {
	frames   driver.Frames
	repeater driver.Repeater // the same, if it is one
	refillAt time.Duration
	echo     *echo

	// missed is the events that found even their own room in Up full. Of a run of
	// them only the last release and the last event of all still mean anything.
	missed [2]port.Record

	onlookers
	tenure
}

// build gives the link its framing and its layer 2.
func (l *link) build(cfg Link) (err error) {
	rings := &l.rings
	l.octets, l.frames = l.opened.Octets, l.opened.Frames
	l.repeater, _ = l.frames.(driver.Repeater)
	l.cursor, l.limit = rings.Down.Tail(), rings.Down.Tail()
	framing := hdlc.Config{Rate: cfg.Rate, Backlog: piece}
	switch {
	case cfg.Monitor:
		l.layer2 = newTap(l, cfg.MTP2, &framing)
	case cfg.MTP2 != nil:
		l.layer2, err = newSS7(l, *cfg.MTP2, &framing)
	default:
		l.layer2, err = newISDN(l, *cfg.LAPD, &framing)
	}
	if err != nil {
		return err
	}
	if l.tape = port.NewTape(); cfg.MTP2 != nil {
		l.maxFill = uint8(framing.MinFrame + mtp2.MinMSU - 1)
	}
	l.observe(false, nil)
	if l.octets != nil {
		if l.decoder, err = hdlc.NewDecoder(framing); err != nil {
			return err
		}
		if l.encoder, err = hdlc.NewEncoder(framing); err != nil {
			return err
		}
	}
	// A link that is not down was left so by a dataplane that died.
	if l.published.state = rings.State(); l.published.state != port.LinkDown && !cfg.Monitor {
		if l.cause = port.CauseRestarted; l.published.state >= port.LinkUp {
			l.rings.Fail(l.cause)
		}
		if cfg.LAPD == nil { // a D channel has told of each of its data links
			l.announce(port.Record{Kind: port.ReleaseIndication, Arg: port.Restarted})
		}
	} else if cfg.Successor && cfg.MTP2 != nil && !cfg.Monitor {
		l.announce(port.Record{Kind: port.ReleaseIndication})
	}
	return nil
}

func (cfg Link) channel() driver.ChannelConfig {
	c := driver.ChannelConfig{Timeslot: cfg.Timeslot, Timeslots: cfg.Timeslots, Bits: cfg.Rate.Bits(), ReceiveOnly: cfg.Monitor}
	switch ss7 := cfg.MTP2; {
	case ss7 == nil:
	case ss7.Extended || ss7.T8 > 0 || ss7.FillInterval > 0:
		c.Content = driver.SpacedUnits
	default:
		c.Content = driver.SignalUnits
	}
	return c
}

func (l *link) setLine(now time.Duration, up bool) {
	l.lineUp, l.stirred = up, true
	if !up {
		l.echo.hear(nil)
	}
	l.layer2.setLine(now, up)
}

// serve is a link's turn. It returns when the link next needs one, line aside.
func (l *link) serve(now time.Duration) time.Duration {
	if l.called {
		l.attend(now)
	}
	if now >= l.watchAt {
		l.watch(now)
	}
	due := driver.Never
	if l.octets != nil {
		received, room := l.octets.Exchange()
		if l.observed && l.probe != nil {
			l.probe.Write(l.timeslot, received)
		}
		l.deframe(now, received)
		l.advance(now)
		l.frame(now, room)
	} else {
		l.receiveFrames(now)
		l.advance(now)
		due = l.sendFrames(now)
	}
	if l.stirred {
		l.publish(now)
	}
	if l.called {
		due = min(due, now+busyCheck)
	}
	return min(due, l.timers, l.watchAt)
}

// advance lets layer 2 act on what has arrived, before it transmits.
func (l *link) advance(now time.Duration) {
	if l.stirred || now >= l.timers {
		l.stirred = true
		l.layer2.tick(now)
		l.layer2.feed(now)
	}
}

// attend carries out the control plane's commands, each after the PDUs that were queued before it.
func (l *link) attend(now time.Duration) {
	l.stirred = true
	l.tellUnattended(now)
	if traced := l.rings.Traced(); traced != l.traced {
		l.observe(traced, l.probe)
	}
	commands := &l.rings.Commands
	// Down is looked at first: a command older than any of these PDUs is then sure to be seen.
	head := l.rings.Down.Head()
	for end := commands.Head(); commands.Tail() != end; {
		command, next := commands.Read(commands.Tail(), end)
		l.setLimit(command.Mark())
		l.layer2.feed(now)
		if !l.canAnswer() || !l.layer2.execute(now, command) {
			return
		}
		commands.Release(next)
	}
	l.setLimit(head)
	l.called = false
}

// setLimit moves the limit forward to a position, if that lies within the published part of Down.
func (l *link) setLimit(to port.Position) {
	tail := l.rings.Down.Tail()
	if to &^= 7; l.limit-tail <= to-tail && to-tail <= l.rings.Down.Head()-tail {
		l.limit = to
	}
}

// discardWaiting drops the PDUs that layer 2 has not taken, up to the limit.
func (l *link) discardWaiting() {
	for l.cursor != l.limit {
		_, l.cursor = l.rings.Down.Read(l.cursor, l.limit)
		l.rings.Add(port.DiscardedAtLink, 1)
	}
}

// publish shows the other processes what this turn has changed. The counters go
// first, so that whoever has seen a PDU or an event finds it counted.
func (l *link) publish(now time.Duration) {
	l.stirred, l.fillNoted = false, false
	l.worker.stirred++
	l.timers = l.layer2.tick(now)
	current := &l.worker.report
	*current = report{}
	l.layer2.report(current)
	for c, total := range &current.counters {
		if n := total - l.published.counters[c]; n != 0 {
			l.rings.Add(port.LinkCounter(c), n)
		}
	}
	l.rings.AddOctets(uint64(l.rxOctets), uint64(l.txOctets))
	if current.state != l.published.state || l.failed {
		l.rings.Enter(current.state, l.cause)
	}
	l.rxOctets, l.txOctets, l.cause, l.failed = 0, 0, 0, false
	l.published = *current
	l.publishUpward(now)
}
