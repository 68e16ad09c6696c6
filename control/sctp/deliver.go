package sctp

import "time"

// offerAgain is the pause before a message that the user refused is offered again.
const offerAgain = time.Millisecond

const wholeMessage = flagBegin | flagEnd

// take delivers a new chunk straight from its packet if it can, and keeps it otherwise.
func (a *Association) take(c tlv) {
	r := &a.rx
	if r.first == nil && !r.discarding && c.flags()&wholeMessage == wholeMessage && r.inTurn(c) {
		if a.offer(c, c.message(c.payload())) {
			return
		}
	}
	kept := a.endpoint.pool.copyOf(c)
	r.insert(kept)
	switch {
	case r.stalled:
	case len(r.runs) == 0 && (kept.next != nil || c.flags()&flagEnd != 0 || r.held > MaxMessage || r.discarding):
		a.deliver(r.first)
	case kept.next != nil || c.flags()&flagEnd != 0:
		// A stream's messages have rising TSNs, so this chunk frees nothing before its own message.
		for kept.flags()&flagBegin == 0 && kept.prev != nil && kept.prev.tsn()+1 == kept.tsn() {
			kept = kept.prev
		}
		a.deliver(kept)
	}
}

func (r *receiver) inTurn(c tlv) bool {
	return c.flags()&flagUnordered != 0 || c.ssn() == r.ssn[c.stream()]
}

func (a *Association) offer(first tlv, m Message) bool {
	if a.rx.stalled = a.aborting || !a.user.Receive(m); !a.rx.stalled && !m.Unordered {
		a.rx.ssn[first.stream()]++
	}
	return !a.rx.stalled
}

// resume offers the waiting messages again, and reports a window that has opened by a quarter (§6.2).
func (a *Association) resume() {
	r := &a.rx
	r.stalled = false
	a.deliver(r.first)
	if free := r.free(); free-r.advertised >= r.window/4 || r.advertised == 0 && free > 0 && !r.stalled {
		r.sackAt = 0
	}
}

// deliver offers each message from c on that is whole and in its turn. A gap holds up only its own stream (§6.6).
func (a *Association) deliver(c *chunk) {
	r := &a.rx
	if r.discarding {
		a.discardRest()
		c = r.first
	}
	for c != nil && !r.stalled {
		end, size := messageAt(c)
		whole := end.flags()&flagEnd != 0
		// A message that is too long is given up before its end, or it would fill the window for good.
		hopeless := c == r.first && !end.tsn().after(r.cumulative) && (size > MaxMessage || r.chunks >= maxHeld && end == r.last)
		next := end.next
		if c.flags()&flagBegin != 0 && (whole || hopeless) && r.inTurn(c.tlv) && a.offer(c.tlv, a.assemble(c, end, !whole || size > MaxMessage)) {
			r.discarding = r.discarding || !whole
			a.remove(c, next)
		}
		c = next
	}
	if c := r.first; c != nil && !r.stalled && len(r.runs) == 0 {
		// Nothing is missing, so all that may be left is the beginning of the newest message.
		if end, _ := messageAt(c); c.flags()&flagBegin == 0 || end != r.last || end.flags()&flagEnd != 0 {
			a.violated("its fragments or stream sequence numbers are out of order")
		}
	}
}

// messageAt follows the fragments from c for as long as they are consecutive and belong together.
func messageAt(c *chunk) (end *chunk, size int) {
	end, size = c, len(c.payload())
	for n := c.next; n != nil && end.flags()&flagEnd == 0 && n.tsn() == end.tsn()+1 &&
		n.flags()&flagBegin == 0 && n.stream() == c.stream(); n = n.next {
		end, size = n, size+len(n.payload())
	}
	return end, size
}

func (a *Association) assemble(first, end *chunk, truncated bool) Message {
	if first == end || truncated {
		m := first.message(first.payload())
		m.Truncated = truncated
		return m
	}
	e := a.endpoint
	e.assembly = e.assembly[:0]
	for c := first; c != end.next; c = c.next {
		e.assembly = append(e.assembly, c.payload()...)
	}
	return first.message(e.assembly)
}

func (a *Association) discardRest() {
	r := &a.rx
	for r.discarding && r.first != nil && !r.first.tsn().after(r.cumulative) {
		r.discarding = r.first.flags()&flagEnd == 0
		a.remove(r.first, r.first.next)
	}
}

// insert searches from the end, where a new chunk nearly always belongs.
func (r *receiver) insert(c *chunk) {
	before := r.last
	if r.first != nil && r.first.tsn().after(c.tsn()) {
		before = nil
	}
	for before != nil && before.tsn().after(c.tsn()) {
		before = before.prev
	}
	after := r.first
	if before != nil {
		after = before.next
	}
	r.join(before, c)
	r.join(c, after)
	r.held += len(c.payload())
	r.chunks++
}

// remove frees the chunks from c up to end.
func (a *Association) remove(c, end *chunk) {
	r := &a.rx
	r.join(c.prev, end)
	for c != end {
		next := c.next
		r.held -= len(c.payload())
		r.chunks--
		a.endpoint.pool.put(c)
		c = next
	}
}

func (r *receiver) join(before, after *chunk) {
	if before != nil {
		before.next = after
	} else {
		r.first = after
	}
	if after != nil {
		after.prev = before
	} else {
		r.last = before
	}
}
