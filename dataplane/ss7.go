package dataplane

import (
	"errors"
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
	taken int // the records of Down, from its tail on, that MTP2 was given

	inService  bool
	full       bool // the Up ring is
	congested  bool // level 3 says that it is
	outage     bool // level 3 asked for one
	unattended bool
}

func newSS7(l *link, cfg mtp2.Config, framing *hdlc.Config) (*ss7, error) {
	framing.MinFrame, framing.MaxFrame = mtp2.MinUnit, mtp2.MaxUnit
	s := &ss7{link: l}
	var err error
	s.mtp2, err = mtp2.New(cfg, s)
	return s, err
}

// Deliver implements [mtp2.Level3].
func (s *ss7) Deliver(msu []byte) bool {
	s.full = !s.link.deliver(port.Record{Kind: port.Data, Payload: msu})
	return !s.full
}

// Indicate implements [mtp2.Level3].
func (s *ss7) Indicate(event mtp2.Event, cause mtp2.Cause) {
	switch event {
	case mtp2.LinkInService:
		s.inService = true
		s.link.announce(port.Record{Kind: port.EstablishConfirm})
	case mtp2.LinkOutOfService:
		if s.inService {
			s.inService = false
			s.link.own.counters[port.Failures]++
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
	return s.mtp2.Deadline()
}

func (s *ss7) feed(time.Duration) {
	l := s.link
	s.release()
	for l.cursor != l.limit {
		pdu, next := l.rings.Down.Read(l.cursor, l.limit)
		switch err := s.mtp2.Send(pdu.Payload); {
		case err == nil:
			s.taken++
		case s.taken > 0 || !errors.Is(err, mtp2.ErrLength):
			return
		default: // only a faulty control plane queues such a thing
			l.own.counters[port.DiscardedAtLink]++
			l.rings.Down.Release(next)
		}
		l.cursor = next
	}
}

// release frees the records that MTP2 no longer holds.
func (s *ss7) release() {
	l := s.link
	held := s.mtp2.Held()
	tail := l.rings.Down.Tail()
	if held == 0 {
		s.taken, tail = 0, l.cursor
	}
	for ; s.taken > held && tail != l.cursor; s.taken-- {
		_, tail = l.rings.Down.Read(tail, l.cursor)
	}
	if tail != l.rings.Down.Tail() {
		l.rings.Down.Release(tail)
	}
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
		s.link.announce(port.Record{Kind: port.ReleaseConfirm})
		return true
	case port.Outage:
		s.outage = on
		s.mtp2.SetOutage(now, s.outage || s.unattended)
	case port.Emergency:
		s.mtp2.SetEmergency(now, on)
	case port.Busy:
		s.congested = on
		s.mtp2.SetBusy(now, s.congested || s.full)
	case port.Flush:
		// In service, the MSUs that have their numbers are left to finish.
		s.mtp2.Flush()
		if s.mtp2.Held() == 0 {
			s.link.discardWaiting()
			s.release()
		}
		done = s.link.cursor == s.link.limit
	case port.Continue: // MTP2 resumes by itself
	case port.Audit:
		s.audit()
	default:
		done = false
	}
	s.link.answer(command, done)
	return true
}

func (s *ss7) establish(now time.Duration) {
	if s.inService {
		s.link.announce(port.Record{Kind: port.EstablishConfirm})
	} else if s.mtp2.State() == mtp2.OutOfService {
		s.mtp2.Start(now)
		s.link.discardWaiting()
		s.release()
	}
}

// audit repeats the events that lead to the present state (RFC 3331 §5.3.8).
func (s *ss7) audit() {
	if !s.inService {
		s.link.announce(port.Record{Kind: port.ReleaseIndication})
		return
	}
	s.link.announce(port.Record{Kind: port.EstablishConfirm})
	local, remote := s.mtp2.Outage()
	if local {
		s.link.announce(port.Record{Kind: port.LocalOutage, Arg: port.On})
	}
	if remote {
		s.link.announce(port.Record{Kind: port.RemoteOutage, Arg: port.On})
	}
}

func (s *ss7) setBusy(now time.Duration, full bool) {
	s.full = full
	s.mtp2.SetBusy(now, s.congested || s.full)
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

func (s *ss7) report(r *report) {
	switch s.mtp2.State() {
	case mtp2.OutOfService:
		r.state = port.LinkDown
	case mtp2.InService:
		r.state = port.LinkUp
	case mtp2.ProcessorOutage:
		r.state = port.LinkOutage
	default:
		r.state = port.LinkAligning
	}
	c := s.mtp2.Counters()
	r.counters[port.RxPDUs] += c.RxMSUs
	r.counters[port.TxPDUs] += c.TxMSUs
	r.counters[port.Retransmissions] += c.Retransmissions
	r.counters[port.BadFrames] += c.InvalidUnits
	r.counters[port.DiscardedAtLink] += c.Discarded
}
