package m2pa

import (
	"errors"
	"time"

	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/mtp2"
)

var errNotHandedOver = errors.New("the association ended while the link was handed over")

// Saved is a service's state, for another to go on with. A later release reads it, so no field changes its meaning.
type Saved struct {
	Links    map[string]savedLink
	Refusals map[string]uint64 // by endpoint
}

type savedLink struct {
	Association transport.ConnID
	Connected   bool // even if the association has just ended

	State                               state
	Timer, ProveAt                      time.Duration
	Emergency, Short, PeerReady, Wanted bool
	Pending                             []indication

	Out               []savedMSU
	Sent              int
	Acked, FSNC       sequence
	PeerBusy, HasFSNC bool
	T6, T7From        time.Duration
	Level, Discard    mtp2.Level

	Held                            []savedMSU
	Received, Accepted, BSN, JumpTo sequence
	AckDue, Served, MayJump, Busy   bool
	RetryAt                         time.Duration

	LocalOutage, RemoteOutage, ToldLocal, Holding bool
	ReadyDue, AwaitsReady, AwaitsEcho             bool
	RecoverBy                                     time.Duration

	Rx, Tx, Failures, BusySpells, Retrieved, Discarded, Refused uint64

	RxOctets, TxOctets, CongestionSpells uint64
	Congested, LevelAt                   time.Duration
	History                              history
}

type savedMSU struct {
	Octets   []byte
	Priority uint8
	SentAt   time.Duration
	FSN      sequence
}

// Messages is how many MSUs the links hold.
func (s Saved) Messages() (n int) {
	for _, l := range s.Links {
		n += len(l.Out) + len(l.Held)
	}
	return n
}

// Save returns the service's state, between turns. It shares the octets of MSUs with the service.
func (s *Service) Save(d peers.Directory) Saved {
	saved := Saved{Links: make(map[string]savedLink, len(s.links)), Refusals: map[string]uint64{}}
	for name, l := range s.byName {
		link := l.m.save()
		if link.History = l.history.clone(); l.session != nil {
			link.Association = d.ID(l.session.conn)
		}
		saved.Links[name] = link
	}
	for name, e := range s.endpoints {
		saved.Refusals[name] = e.refusals
	}
	return saved
}

// Restore comes after Attach and before DialWith. It sends nothing unless Stopped, Blocked or Emergency has changed, or
// a link was halted. A link that is fresh keeps only its counters, and leaves its association unclaimed.
func (s *Service) Restore(now time.Duration, saved Saved, d peers.Directory, fresh func(link string) bool) {
	for name, e := range s.endpoints {
		e.refusals = saved.Refusals[name]
	}
	for _, l := range s.links {
		if was, known := saved.Links[l.m.cfg.Name]; known && fresh(l.m.cfg.Name) {
			l.m.counters = was.counters()
			if l.history = was.History.clone(); l.history.Up {
				l.history.note(now, errHalted, true)
			}
			l.m.discarded += uint64(len(was.Out) + len(was.Held))
		} else if known {
			l.restore(now, &was, d)
		}
	}
	for name, was := range saved.Links {
		if n := len(was.Out) + len(was.Held); n > 0 && s.byName[name] == nil {
			s.strangers.Warn().Str("link", name).Int("msus", n).Msg("discarded: the link was removed before its changeover")
		}
	}
}

func (l *Link) restore(now time.Duration, saved *savedLink, d peers.Directory) {
	l.m.restore(saved)
	if l.history = saved.History.clone(); saved.State == inService && !l.history.Up { // an earlier release saved it
		l.history.Up, l.history.UpSince, l.m.levelAt = true, now, now
	}
	if s := (&session{link: l}); saved.Association != 0 {
		if s.conn = d.Claim(saved.Association, s); s.conn != nil {
			l.session, l.m.wire, l.wake = s, s, l.m.sent < l.m.out.len
		}
	}
	if saved.Connected && l.session == nil {
		l.m.disconnected(errNotHandedOver)
	}
	l.m.obey(now)
}

// obey brings a restored link into line with the operator's keys.
func (m *machine) obey(now time.Duration) {
	if m.stopped {
		m.suspend()
	}
	m.setOutage(m.cfg.Blocked)
	switch {
	case m.wanted && !m.stopped:
		m.align(now)
	case m.cfg.Emergency && !m.emergency && m.state > idle && m.state <= proving:
		if m.emergency, m.short = true, true; m.state == proving {
			m.beginProving(now)
		}
	}
}

func (m *machine) save() savedLink {
	return savedLink{Connected: m.wire != nil, State: m.state, Timer: m.timer, ProveAt: m.proveAt,
		Emergency: m.emergency, Short: m.short, PeerReady: m.peerReady, Wanted: m.wanted, Pending: m.pending,
		Out: m.out.save(), Sent: m.sent, Acked: m.acked, FSNC: m.fsnc, PeerBusy: m.peerBusy, HasFSNC: m.fsncKnown,
		T6: m.t6, T7From: m.t7From, Level: m.level, Discard: m.discard,
		Held: m.held.save(), Received: m.received, Accepted: m.accepted, BSN: m.bsn, JumpTo: m.jumpTo,
		AckDue: m.ackDue, Served: m.served, MayJump: m.mayJump, Busy: m.busy, RetryAt: m.retryAt,
		LocalOutage: m.local, RemoteOutage: m.remote, ToldLocal: m.toldLocal, Holding: m.holding,
		ReadyDue: m.readyDue, AwaitsReady: m.awaitsReady, AwaitsEcho: m.awaitsEcho, RecoverBy: m.recoverBy,
		Rx: m.rx, Tx: m.tx, Failures: m.failures, BusySpells: m.busySpells, Retrieved: m.retrieved, Discarded: m.discarded, Refused: m.refused,
		RxOctets: m.rxOctets, TxOctets: m.txOctets, CongestionSpells: m.congestionSpells, Congested: m.congested, LevelAt: m.levelAt}
}

func (m *machine) restore(s *savedLink) {
	m.counters, m.state, m.timer, m.proveAt, m.pending = s.counters(), s.State, s.Timer, s.ProveAt, append(m.pending, s.Pending...)
	m.emergency, m.short, m.peerReady, m.wanted = s.Emergency, s.Short, s.PeerReady, s.Wanted
	m.transmitter = transmitter{out: queueOf(s.Out), sent: s.Sent, acked: s.Acked, peerBusy: s.PeerBusy, t6: s.T6, t7From: s.T7From,
		level: s.Level, discard: s.Discard, fsnc: s.FSNC, fsncKnown: s.HasFSNC}
	m.receiver = receiver{held: queueOf(s.Held), received: s.Received, accepted: s.Accepted, bsn: s.BSN, ackDue: s.AckDue, served: s.Served,
		mayJump: s.MayJump, jumpTo: s.JumpTo, busy: s.Busy, retryAt: s.RetryAt}
	m.outage = outage{local: s.LocalOutage, remote: s.RemoteOutage, toldLocal: s.ToldLocal, holding: s.Holding,
		readyDue: s.ReadyDue, awaitsReady: s.AwaitsReady, awaitsEcho: s.AwaitsEcho, recoverBy: s.RecoverBy}
}

func (s *savedLink) counters() counters {
	return counters{rx: s.Rx, tx: s.Tx, failures: s.Failures, busySpells: s.BusySpells, retrieved: s.Retrieved, discarded: s.Discarded, refused: s.Refused,
		rxOctets: s.RxOctets, txOctets: s.TxOctets, congestionSpells: s.CongestionSpells, congested: s.Congested, levelAt: s.LevelAt}
}

func (q *queue) save() []savedMSU {
	list := make([]savedMSU, q.len)
	for i := range list {
		e := q.at(i)
		list[i] = savedMSU{q.msu(e), e.priority, e.sent, e.fsn}
	}
	return list
}

func queueOf(list []savedMSU) (q queue) {
	for _, m := range list {
		if e := q.push(m.Octets, m.Priority); e != nil { // they came from a queue of this size
			e.sent, e.fsn = m.SentAt, m.FSN
		}
	}
	return q
}
