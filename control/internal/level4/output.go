package level4

import (
	"errors"
	"slices"
	"time"

	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
)

const (
	maxSIF = 272 // Q.703 §2.3.8

	// A backlog is what the node has undertaken to send and the peer has no room for: the rest of a
	// message's segments, or the answers of a procedure. While a peer has one, new traffic for it waits at its source.
	maxPeerBacklog = 1024
	maxBacklog     = 1 << 16
	// crowded is the backlog at which a peer's own procedures, and the timers of its connections, wait too.
	crowded       = maxPeerBacklog / 2
	crowdedPause  = 250 * time.Millisecond
	retryInterval = 2 * time.Millisecond
)

// pending is a message in a backlog: an MSU for a point code, or else a message for a user.
type pending struct {
	msu      mtp3.MSU
	message  *sccp.Message
	envelope Envelope
	section  sccp.Reference // whose connection cannot go on without it, or 0
}

// room is the longest message that fits a narrowband link.
func (n *Node) room() int { return maxSIF - n.cfg.Variant.LabelSize() }

// sls folds a sequence control into the label's field, so that all of its bits share the load.
func (n *Node) sls(sequence uint32) (sls uint8) {
	for bits := n.cfg.Variant.SLSBits(); sequence != 0; sequence >>= bits {
		sls ^= uint8(sequence & (1<<bits - 1))
	}
	return sls
}

// encode leaves a message in n.msu, and returns Taken, TooLong or Malformed.
func (n *Node) encode(to *path, m *sccp.Message) level3.Verdict {
	b, err := m.Append(n.cfg.Variant, n.buffer[:0])
	if err != nil {
		if errors.Is(err, sccp.ErrTooLong) {
			return level3.TooLong
		}
		return level3.Malformed
	}
	n.buffer = b
	if len(b) > n.room() && !within(n.cfg.Settings.Long, to.pc) {
		return level3.TooLong
	}
	n.msu = mtp3.MSU{OPC: to.local, DPC: to.pc, SI: mtp3.SCCP, NI: n.cfg.Indicator, Priority: min(to.Priority, 3), SLS: n.sls(to.Sequence), Data: b}
	return level3.Taken
}

// offer sends a message if there is room now.
func (n *Node) offer(to *path, m *sccp.Message) level3.Verdict {
	if to.user == nil {
		if v := n.encode(to, m); v != level3.Taken {
			return v
		}
	}
	switch {
	case n.waiting > 0 && !n.drained(to.peer):
		return level3.Later
	case to.user != nil:
		return to.user.deliver(m, to.Envelope)
	}
	return n.cfg.Network.Transfer(n.now, &n.msu)
}

func (s *Subsystem) deliver(m *sccp.Message, e Envelope) level3.Verdict {
	if !s.up {
		return level3.Inaccessible
	}
	return s.user.Deliver(s.n.now, m, e)
}

// post sends a message now or from the backlog, and returns the reason if it does neither. It counts nothing.
func (n *Node) post(to *path, m *sccp.Message, section sccp.Reference) discard {
	switch v := n.offer(to, m); {
	case v == level3.Taken:
		return kept
	case v != level3.Later:
		return failure(to.peer, v)
	}
	p := pending{envelope: to.Envelope, section: section}
	if to.user == nil {
		p.msu = n.msu
		p.msu.Data = slices.Clone(p.msu.Data)
	} else {
		p.message = clone(m)
	}
	return n.enqueue(to.peer, p)
}

// notify posts a message that nothing here depends on, and counts it if it is lost.
func (n *Node) notify(to *path, m *sccp.Message) {
	if why := n.post(to, m, 0); why != kept {
		n.discard(why)
	}
}

func (n *Node) enqueue(to peer, p pending) discard {
	if len(n.backlogs[to]) >= maxPeerBacklog || n.waiting >= maxBacklog {
		return backlogFull
	}
	if n.waiting == 0 {
		n.retryAt = n.now + retryInterval
	}
	n.backlogs[to] = append(n.backlogs[to], p)
	n.waiting++
	return kept
}

func clone(m *sccp.Message) *sccp.Message {
	c := *m
	c.Data, c.Other = slices.Clone(m.Data), slices.Clone(m.Other)
	return &c
}

// drained sends what it can of a peer's backlog, and reports whether that was all.
func (n *Node) drained(to peer) bool {
	queue := n.backlogs[to]
	for ; len(queue) > 0; queue = queue[1:] {
		p := &queue[0]
		var v level3.Verdict
		if to.user != nil {
			v = to.user.deliver(p.message, p.envelope)
		} else {
			v = n.cfg.Network.Transfer(n.now, &p.msu)
		}
		if v == level3.Later {
			n.backlogs[to] = queue
			return false
		}
		if v != level3.Taken {
			why := failure(to, v)
			n.discard(why)
			if s := n.sections[p.section]; s != nil {
				n.doom(s.c, releaseCause(why))
			}
		}
		*p = pending{}
		n.waiting--
	}
	delete(n.backlogs, to)
	return true
}

// busy reports whether a peer's backlog is so long that nothing should add to it.
func (n *Node) busy(p peer) bool {
	return n.waiting >= crowded && len(n.backlogs[p]) >= crowded && !n.drained(p) && len(n.backlogs[p]) >= crowded
}

func (n *Node) retry() {
	n.retryAt = n.now + retryInterval
	for to := range n.backlogs {
		n.drained(to)
	}
}
