package dataplane

import (
	"time"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/hdlc"
	"github.com/spangate/spangate/mtp2"
)

// ss7 joins MTP2 to a link. The Down ring is its transmission and retransmission
// buffer: an MSU is released from there only when the far end has acknowledged it.
type ss7 struct {
	mtp2  *mtp2.Link
	link  *link
	taken int // the records of Down between its tail and the cursor that MTP2 was given; any others are void

	congestion congestion
	retrieving bool // a retrieval is confirmed, and waits for room in Up
	inherited  bool // Down holds MSUs that a dataplane which died may have sent

	inService  bool
	full       bool      // the Up ring is
	busy       mtp2.Busy // as level 3 says
	outage     bool      // level 3 asked for one
	unattended bool      // or the operator has blocked the link
}

func newSS7(l *link, cfg mtp2.Config, framing *hdlc.Config) (*ss7, error) {
	framing.MinFrame, framing.MaxFrame = cfg.UnitSizes()
	s := &ss7{link: l, congestion: newCongestion(cfg.Congestion, l), inherited: l.rings.Down.Head() != l.cursor}
	if l.frames != nil {
		l.echo = newEcho(cfg)
	}
	var err error
	s.mtp2, err = mtp2.New(cfg, s)
	return s, err
}

// Deliver implements [mtp2.Level3].
func (s *ss7) Deliver(msu []byte, p mtp2.Priority) bool {
	s.full = !s.link.deliver(port.Record{Kind: port.Data, Arg: uint8(p), Payload: msu})
	return !s.full
}

// Indicate implements [mtp2.Level3].
func (s *ss7) Indicate(event mtp2.Event, cause mtp2.Cause) {
	switch event {
	case mtp2.LinkInService:
		s.inService = true
		s.link.announce(port.Record{Kind: port.EstablishConfirm})
		if s.link.mode.Blocked && !s.outage {
			s.link.announce(port.Record{Kind: port.LocalOutage, Arg: port.On})
		}
	case mtp2.LinkOutOfService:
		if s.link.cause = port.MTP2Cause(cause); s.inService {
			s.inService = false
			s.link.fail(s.link.cause)
		}
		s.link.announce(port.Record{Kind: port.ReleaseIndication, Arg: uint8(cause)})
	case mtp2.RemoteProcessorOutage, mtp2.RemoteProcessorRecovered:
		s.link.announce(port.Record{Kind: port.RemoteOutage, Arg: port.Switch(event == mtp2.RemoteProcessorOutage)})
	}
}

func (s *ss7) setLine(_ time.Duration, up bool) {
	if !up {
		s.mtp2.LineDown()
	}
}

func (s *ss7) receive(now time.Duration, frame []byte) { s.mtp2.Receive(now, frame) }

func (s *ss7) repeat(now time.Duration, frame []byte, copies int) {
	if s.mtp2.Repeat(now, frame, copies) {
		s.link.stirred = true
	}
}

func (s *ss7) damaged(_ time.Duration, lostAlignment bool) {
	if lostAlignment {
		s.mtp2.LossOfAlignment()
	} else {
		s.mtp2.Errored()
	}
}

func (s *ss7) octets(n int) { s.mtp2.Octets(n) }

func (s *ss7) transmit(now time.Duration, dst []byte, again bool) (frame []byte, fill bool) {
	if !again && !s.mtp2.Pending() {
		return nil, false
	}
	return s.mtp2.Transmit(now, dst)
}

func (s *ss7) tick(now time.Duration) time.Duration {
	s.mtp2.Tick(now)
	return min(s.mtp2.Deadline(), s.congestion.follow(now, s.link))
}

func (s *ss7) execute(now time.Duration, command port.Record) bool {
	on, done := command.IsOn(), true
	switch command.Kind {
	case port.Establish:
		s.establish(now)
		return true
	case port.Release:
		s.mtp2.Stop()
		s.inService = false
		s.link.rings.SetAwaited(false)
		s.link.announce(port.Record{Kind: port.ReleaseConfirm})
		return true
	case port.Outage:
		s.outage = on
		s.mtp2.SetOutage(now, s.outage || s.unattended)
	case port.Emergency:
		s.mtp2.SetEmergency(now, on)
		s.forceEmergency(now)
	case port.Busy:
		if done = command.Value <= uint16(mtp2.BusyDiscard); done {
			s.busy = mtp2.Busy(command.Value)
			s.setBusy(now, s.full)
		}
	case port.Flush:
		s.discardUnsent()
		s.mtp2.Flush(now)
		s.release()
	case port.ClearRTB:
		done = s.mtp2.ClearRTB()
		s.release()
	case port.Continue:
		s.mtp2.Continue(now)
	case port.RetrieveBSN:
		bsn, known := s.mtp2.BSNT()
		s.link.announce(port.Record{Kind: port.BSNConfirm, Arg: port.Switch(known), Value: uint16(bsn)})
		return true
	case port.Retrieve:
		return s.retrieve(command)
	case port.Audit:
		s.audit()
	default:
		done = false
	}
	s.link.answer(command, done)
	return true
}

func (s *ss7) establish(now time.Duration) {
	switch s.link.rings.SetAwaited(s.link.mode.Stopped); {
	case s.link.mode.Stopped: // a refusal would have an ASP ask again at once, or never
	case s.inService:
		s.link.announce(port.Record{Kind: port.EstablishConfirm})
	case s.mtp2.State() == mtp2.OutOfService:
		s.mtp2.Start(now)
		s.forceEmergency(now)
		s.discardUnsent()
		s.release()
	}
}

func (s *ss7) forceEmergency(now time.Duration) {
	if s.link.mode.Emergency && s.mtp2.State() == mtp2.InitialAlignment {
		s.mtp2.SetEmergency(now, true)
	}
}

// modeChanged does not start a link unasked, which would discard MSUs that level 3 may be about to retrieve.
func (s *ss7) modeChanged(now time.Duration) {
	switch {
	case s.link.mode.Stopped && s.mtp2.State() != mtp2.OutOfService:
		s.mtp2.Stop()
		s.inService, s.link.cause = false, port.MTP2Cause(mtp2.CauseStopped)
		s.link.announce(port.Record{Kind: port.ReleaseIndication, Arg: uint8(mtp2.CauseStopped)})
	case s.link.rings.Awaited():
		s.establish(now)
	default:
		s.forceEmergency(now)
	}
}

func (*ss7) drained() bool      { return true }
func (s *ss7) farEndTold() bool { return s.mtp2.StatusSent() }

// audit repeats the events that lead to the present state (RFC 3331 §5.3.8).
func (s *ss7) audit() {
	if !s.inService {
		s.link.announce(port.Record{Kind: port.ReleaseIndication})
		return
	}
	s.link.announce(port.Record{Kind: port.EstablishConfirm})
	if c := &s.congestion; c.told != (levels{}) {
		s.link.announce(c.told.record())
	}
	local, remote := s.mtp2.Outage()
	if local {
		s.link.announce(port.Record{Kind: port.LocalOutage, Arg: port.On})
	}
	if remote {
		s.link.announce(port.Record{Kind: port.RemoteOutage, Arg: port.On})
	}
}

func (s *ss7) setBusy(now time.Duration, full bool) {
	busy := s.busy
	if s.full = full; full {
		busy = mtp2.BusyDiscard
	}
	s.mtp2.SetBusy(now, busy)
}

func (s *ss7) setUnattended(now time.Duration, unattended bool) {
	if unattended == s.unattended {
		return
	}
	s.unattended = unattended
	if !s.outage {
		s.mtp2.SetOutage(now, unattended)
		if s.inService {
			s.link.announce(port.Record{Kind: port.LocalOutage, Arg: port.Switch(unattended)})
		}
	}
}

func stateOf(s mtp2.State) port.LinkState {
	switch s {
	case mtp2.OutOfService:
		return port.LinkDown
	case mtp2.InService:
		return port.LinkUp
	case mtp2.ProcessorOutage:
		return port.LinkOutage
	default:
		return port.LinkAligning
	}
}

func (s *ss7) report(r *report) {
	r.state = stateOf(s.mtp2.State())
	c := s.mtp2.Counters()
	r.counters[port.RxPDUs] += c.RxMSUs
	r.counters[port.TxPDUs] += c.TxMSUs
	r.counters[port.Retransmissions] += c.Retransmissions
	r.counters[port.BadFrames] += c.InvalidUnits
	r.counters[port.DiscardedAtLink] += c.Discarded
}
