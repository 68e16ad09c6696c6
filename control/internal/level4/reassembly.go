package level4

import (
	"container/list"
	"time"

	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/sccp"
)

// maxReassembled is the longest message that is put together: more than sixteen XUDTs or one LUDT can hold.
const maxReassembled = 4096

// reassemblyID is what the segments of one message have in common (§4.1.1.2.1). Each ASP numbers its own.
type reassemblyID struct {
	from      peer
	member    Member
	reference sccp.Reference
	calling   sccp.Address
}

func identify(from *path, m *sccp.Message) reassemblyID {
	return reassemblyID{from.peer, from.Member, m.Segment.Reference, m.Calling}
}

// reassembly is a message whose last segment has not come.
type reassembly struct {
	from      path
	first     *sccp.Message // as it came
	data      []byte
	remaining uint8
	deadline  time.Duration
}

// begin takes a first segment.
func (n *Node) begin(from *path, m *sccp.Message) level3.Verdict {
	if e := n.reassemblies[identify(from, m)]; e != nil && n.abandon(e, segmentOrder) == level3.Later {
		return level3.Later
	}
	switch limits := &n.cfg.Settings; {
	case m.Segment.Remaining >= maxSegments:
		return n.giveBack(from, m, segmentOrder)
	case len(m.Data) > maxReassembled, len(n.reassemblies) >= limits.MaxReassemblies, n.accounts[from.peer].reassemblies >= limits.MaxPeerReassemblies:
		return n.giveBack(from, m, reassemblyLimit)
	}
	first := clone(m)
	n.keep(&reassembly{*from, first, first.Data, m.Segment.Remaining, n.now + n.cfg.Settings.TReassembly})
	return level3.Taken
}

func (n *Node) keep(r *reassembly) {
	n.reassemblies[identify(&r.from, r.first)] = n.oldest.PushBack(r)
	n.charge(r.from.peer, account{reassemblies: 1})
}

func (n *Node) forget(e *list.Element) {
	r := n.oldest.Remove(e).(*reassembly)
	delete(n.reassemblies, identify(&r.from, r.first))
	n.charge(r.from.peer, account{reassemblies: -1})
}

// extend takes a later segment, and routes the message if that was the last.
func (n *Node) extend(e *list.Element, m *sccp.Message) level3.Verdict {
	r := e.Value.(*reassembly)
	switch {
	case m.Segment.Remaining != r.remaining-1:
		return n.abandon(e, segmentOrder)
	case len(r.data)+len(m.Data) > maxReassembled:
		return n.abandon(e, reassemblyLimit)
	case m.Segment.Remaining > 0:
		r.data, r.remaining = append(r.data, m.Data...), m.Segment.Remaining
		return level3.Taken
	}
	whole := &n.whole
	*whole = *r.first
	whole.Data, whole.HasSegment, whole.Segment = append(r.data, m.Data...), false, sccp.Segment{} //nolint:gocritic // r.data must not grow if the answer is Later
	if r.from.user == nil && !r.first.Segment.InSequence {
		whole.Class = 0
	}
	switch n.unitdata(&r.from, whole) {
	case level3.Later:
		return level3.Later
	case level3.NotMine: // its rule has gone since the first segment
		n.discard(noAddress)
	default:
	}
	n.counters.Reassembled++
	n.forget(e)
	return level3.Taken
}

// abandon ends a reassembly that has failed, and returns its first segment (§4.1.1.2.3).
func (n *Node) abandon(e *list.Element, why discard) level3.Verdict {
	r := e.Value.(*reassembly)
	v := n.giveBack(&r.from, r.first, why)
	if v == level3.Taken {
		n.forget(e)
	}
	return v
}

func (n *Node) tickReassemblies() {
	for range batch {
		e := n.oldest.Front()
		if e == nil || e.Value.(*reassembly).deadline > n.now {
			return
		}
		if n.abandon(e, reassemblyTimeout) == level3.Later { // a peer that does not read cannot keep it here
			n.discard(reassemblyTimeout)
			n.forget(e)
		}
	}
}
