package level3

import "github.com/spangate/spangate/control/mtp3"

const (
	// maxHeld bounds the octets in all of a node's diversion buffers, with heldOverhead for each message.
	// What is retrieved is let past it, being bounded by level 2's buffers.
	maxHeld      = 16 << 20
	heldOverhead = 64
	// maxBacklog bounds the management messages that wait for room on one link.
	maxBacklog = 16384
)

// held is a copy of a message that waits.
type held struct {
	next *held
	msu  mtp3.MSU
	from *via // nil if it is this node's, or was retrieved
}

type queue struct {
	head, tail *held
	length     int
}

func (q *queue) empty() bool { return q.head == nil }

func (q *queue) push(h *held) {
	if h.next = nil; q.head == nil {
		q.head = h
	} else {
		q.tail.next = h
	}
	q.tail = h
	q.length++
}

func (q *queue) pushFront(h *held) {
	if q.head == nil {
		q.tail = h
	}
	h.next, q.head = q.head, h
	q.length++
}

// pop returns nil if the queue is empty.
func (q *queue) pop() *held {
	h := q.head
	if h != nil {
		if q.head = h.next; q.head == nil {
			q.tail = nil
		}
		q.length--
	}
	return h
}

// reversed empties the queue into another, with the newest first.
func (q *queue) reversed() (r queue) {
	for h := q.pop(); h != nil; h = q.pop() {
		r.pushFront(h)
	}
	return r
}

func (n *Node) copyOf(m *mtp3.MSU, from *via) *held {
	h := &held{msu: *m, from: from}
	h.msu.Data = append([]byte(nil), m.Data...)
	n.heldOctets += len(m.Data) + heldOverhead
	return h
}

// hold copies a message to a diversion buffer, or pushes back.
func (n *Node) hold(q *queue, m *mtp3.MSU, from *via) Verdict {
	if n.heldOctets+len(m.Data)+heldOverhead > maxHeld {
		return Later
	}
	q.push(n.copyOf(m, from))
	return Taken
}

// release ends the life of a held message.
func (n *Node) release(h *held, v Verdict) {
	n.heldOctets -= len(h.msu.Data) + heldOverhead
	n.count(v)
}
