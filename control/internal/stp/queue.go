package stp

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/spangate/spangate/control/internal/fifo"
	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
)

const (
	// queueLimit is the bytes that an AS holds, unsent or unconfirmed. Past it the senders wait.
	queueLimit = 2 << 20
	// congestedAbove is where its senders are first told to slow down.
	congestedAbove = queueLimit / 2
	// drainTime is how long traffic that is moving to another ASP waits for the old one to confirm what it was sent.
	drainTime = 500 * time.Millisecond
	// correlationSize is that of the parameter.
	correlationSize = 8
)

// queue is the traffic of an AS, in the order in which they came, until each is confirmed.
type queue struct {
	octets  fifo.Queue[byte]
	entries fifo.Queue[entry]
	cursor  fifo.Ticket // the next entry to send
	waiter  peers.Waiter

	moved   bool          // the owners have changed since the entries in flight were sent
	drainBy time.Duration // when to give up on the old ones

	// In broadcast: the others that get the same, and the lanes whose first message to this set of ASPs is yet to be tagged.
	copies      []*peers.Association
	untagged    uint16
	correlation uint32

	// As its ASPs have said with SCON.
	congestion     uint8
	congestedUntil time.Duration
}

type entry struct {
	at      fifo.Ticket // of its first octet
	size    int32
	sls     uint8
	done    bool               // it was confirmed before the queue was restored
	pinned  *sgp.ASP           // that has its dialogue or connection; if that is active, its lane does not count
	carrier *peers.Association // nil until it is sent
	mark    transport.Mark
	source  *line // that holds its slot, if any
	slot    fifo.Ticket
}

func (e *entry) confirmed() bool {
	return e.done || e.carrier != nil && e.carrier.Conn.Confirmed() >= e.mark
}

// Carry implements [level3.Carrier].
func (s *server) Carry(now time.Duration, m *mtp3.MSU) level3.Verdict {
	p := s.network.point
	if v := s.room(); v != level3.Taken {
		return v
	}
	data := m3ua.Message{Type: m3ua.Data, Context: s.context, HasContext: s.hasContext, MSU: *m}
	data.Appearance, data.HasAppearance = s.network.appearance()
	p.out = data.Append(p.out[:0])
	v := s.enqueue(now, p.out, entry{sls: m.SLS})
	if level := s.level(now); level > 0 && v == level3.Taken {
		s.network.warn(now, m, level)
	}
	return v
}

func (s *server) room() level3.Verdict {
	switch {
	case !s.available():
		return level3.Inaccessible
	case len(s.octets.All()) >= queueLimit:
		return level3.Later
	}
	return level3.Taken
}

func (s *server) enqueue(now time.Duration, message []byte, e entry) level3.Verdict {
	p := s.network.point
	if len(message) > xua.MaxMessage-correlationSize {
		return level3.TooLong
	}
	if e.at, e.size, e.source = s.octets.Push(message...), int32(len(message)), p.source; e.source != nil {
		e.slot = e.source.hold(now)
	}
	s.entries.Push(e)
	s.tx++
	p.readyServers.add(s)
	return level3.Taken
}

// level is how congested the AS is, from 0 to 3.
func (s *server) level(now time.Duration) uint8 {
	var level uint8
	if over := len(s.octets.All()) - congestedAbove; over > 0 {
		level = uint8(min(1+3*over/(queueLimit-congestedAbove), 3))
	}
	if now < s.congestedUntil {
		level = max(level, s.congestion)
	}
	return level
}

// serve sends what there is room for.
func (s *server) serve(now time.Duration) {
	if s.settle(); s.user != nil {
		s.user.reportCongestion(now)
	}
	if s.moved && !s.move(now) {
		return
	}
	for ; s.cursor < s.entries.End(); s.cursor++ {
		e := s.entries.At(s.cursor)
		target := s.target(e)
		if target == nil {
			break
		}
		if e.carrier == target || e.confirmed() { // before a move
			continue
		}
		if blocker := s.blocker(target); blocker != nil {
			blocker.Await(&s.waiter)
			break
		}
		s.send(e, target)
	}
	if !s.entries.Empty() && s.entries.First().carrier != nil {
		s.entries.First().carrier.Await(&s.waiter)
	}
}

// blocker returns an association that cannot take traffic now, or nil. In broadcast the slowest sets the pace.
func (s *server) blocker(target *peers.Association) *peers.Association {
	if !target.Open() {
		return target
	}
	for _, a := range s.copies {
		if !a.Open() {
			return a
		}
	}
	return nil
}

func (s *server) send(e *entry, target *peers.Association) {
	message := s.message(e)
	if lane := uint16(1) << (e.sls % lanes); s.untagged&lane != 0 { // for the ASPs to fall in step by (RFC 4666 §4.3.4.3)
		s.untagged &^= lane
		s.correlation++
		message = binary.BigEndian.AppendUint64(slices.Clone(message), uint64(xua.TagCorrelationID)<<48|correlationSize<<32|uint64(s.correlation))
		binary.BigEndian.PutUint32(message[4:], uint32(len(message)))
	}
	key := uint32(e.sls % lanes)
	e.carrier, e.mark = target, target.Traffic(key, message)
	for _, a := range s.copies {
		a.Traffic(key, message)
	}
}

// settle drops the confirmed entries at the front.
func (s *server) settle() {
	for !s.entries.Empty() && s.entries.First().confirmed() {
		s.drop()
	}
}

func (s *server) drop() {
	e := s.entries.First()
	if e.source != nil {
		e.source.confirm(e.slot)
	}
	s.octets.Drop(int(e.size))
	e.carrier, e.pinned = nil, nil // for the collector
	s.entries.Pop()
	s.cursor = max(s.cursor, s.entries.Front)
}

// abandon empties the queue of an AS that no ASP has taken over in time (RFC 4666 §4.3.2).
func (s *server) abandon(now time.Duration) {
	var n uint64
	for ; !s.entries.Empty(); s.drop() {
		if e := s.entries.First(); !e.confirmed() && !s.reroute(now, s.message(e)) {
			n++
		}
	}
	if s.discarded += n; n > 0 {
		s.network.log.Warn().Str("as", s.Name).Uint64("msus", n).Msg("discarded: no ASP became active within T(r)")
	}
}

// reroute reports whether another route has taken a message.
func (s *server) reroute(now time.Duration, raw xua.Message) bool {
	n := s.network
	if s.user != nil {
		s.user.giveBack(now, raw)
		return false
	}
	m, err := m3ua.Parse(raw)
	if state, _, _ := n.node.State(m.MSU.DPC); err != nil || state == level3.Prohibited || n.clusters[m.MSU.DPC] != nil && !n.routed[m.MSU.DPC] {
		return false
	}
	return n.node.Transfer(now, &m.MSU, nil) == level3.Taken
}

func (q *queue) message(e *entry) []byte { return q.octets.All()[e.at-q.octets.Front:][:e.size] }

// move follows a change of owners, and reports false if that has to wait. To keep order, nothing goes to one ASP
// while another may still be given older messages of the lane. What that one does not confirm is sent again.
func (s *server) move(now time.Duration) bool {
	if s.drainBy == level3.Never {
		s.drainBy = now + drainTime
	}
	stays := func(a *peers.Association) bool { return !a.Ended() && s.HasActive(a.Peer.ASP()) }
	broadcast, heir := s.Mode == xua.Broadcast, slices.IndexFunc(s.copies, stays)
	for i := range s.entries.All() {
		e := &s.entries.All()[i]
		if e.carrier == nil || e.confirmed() {
			continue
		}
		// Sending it again would repeat it to the ASPs that stay, so one of those confirms it instead.
		if heir >= 0 && !stays(e.carrier) {
			e.carrier, e.mark = s.copies[heir], s.copies[heir].LastTraffic()
		}
		switch {
		case e.confirmed(), !broadcast && e.carrier == s.target(e):
		case broadcast && stays(e.carrier):
			e.carrier.Await(&s.waiter)
			s.drainBy = level3.Never
			return false
		case !e.carrier.Ended() && now < s.drainBy:
			e.carrier.Await(&s.waiter)
			s.network.point.wakeAt(s.drainBy)
			return false
		}
	}
	s.settle()
	s.moved, s.drainBy, s.cursor, s.copies = false, level3.Never, s.entries.Front, s.copies[:0]
	if broadcast && s.owners[0] != nil {
		for _, asp := range s.Active()[1:] {
			s.copies = append(s.copies, peers.Of(asp.Peer()))
		}
		s.untagged = 1<<lanes - 1
	}
	return true
}
