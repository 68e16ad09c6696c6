package dataplane

import (
	"errors"
	"time"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/mtp2"
)

func (s *ss7) feed(time.Duration) {
	for l := s.link; l.cursor != l.limit; {
		pdu, next := l.rings.Down.Read(l.cursor, l.limit)
		if pdu.Kind != port.Void && !s.give(pdu) {
			break
		}
		l.cursor = next
	}
	s.release()
}

// give hands MTP2 the record at the cursor, and reports false if that has to wait.
func (s *ss7) give(pdu port.Record) bool {
	switch err := s.mtp2.Send(pdu.Payload, mtp2.Priority(pdu.Arg)); {
	case err == nil:
		s.taken++
		s.link.txOctets += uint32(len(pdu.Payload))
	case errors.Is(err, mtp2.ErrLength): // only a faulty control plane queues such a thing
		s.void(s.link.cursor)
	default:
		return false
	}
	return true
}

func (s *ss7) void(at port.Position) {
	s.link.rings.Down.Void(at)
	s.link.rings.Add(port.DiscardedAtLink, 1)
}

// after returns the position that follows the oldest n MSUs that MTP2 was given.
func (s *ss7) after(n int) port.Position {
	l := s.link
	at := l.rings.Down.Tail()
	for n > 0 && at != l.cursor {
		var pdu port.Record
		if pdu, at = l.rings.Down.Read(at, l.cursor); pdu.Kind != port.Void {
			n--
		}
	}
	return at
}

// release frees the records that MTP2 no longer holds.
func (s *ss7) release() {
	l := s.link
	held, tail := s.mtp2.Held(), l.cursor
	if held > 0 {
		tail = s.after(s.taken - held)
	}
	if s.taken = held; tail != l.rings.Down.Tail() {
		l.rings.Down.Release(tail)
	}
}

// recall moves the cursor back to the first MSU that has not been sent.
func (s *ss7) recall() {
	s.release()
	s.taken -= s.mtp2.Recall()
	s.link.cursor = s.after(s.taken)
}

// discardUnsent drops those MSUs, up to the limit. They may lie behind others that are still needed.
func (s *ss7) discardUnsent() {
	l := s.link
	for s.recall(); l.cursor != l.limit; {
		pdu, next := l.rings.Down.Read(l.cursor, l.limit)
		if pdu.Kind != port.Void {
			s.void(l.cursor)
		}
		l.cursor = next
	}
	s.inherited = false
}

// retrieve moves the MSUs for changeover from Down to Up (RFC 3331 §5.3.6). It
// reports false while Up has no room for the rest, which stay where they are.
func (s *ss7) retrieve(command port.Record) bool {
	l := s.link
	if !s.retrieving {
		s.retrieving = s.updateBuffer(command)
		l.announce(port.Record{Kind: port.RetrievalConfirm, Arg: port.Switch(s.retrieving)})
		if !s.retrieving {
			return true
		}
		s.recall()
	}
	for l.cursor != l.limit {
		pdu, next := l.rings.Down.Read(l.cursor, l.limit)
		if pdu.Kind != port.Void {
			if !l.offer(port.Record{Kind: port.Retrieved, Arg: pdu.Arg, Payload: pdu.Payload}) {
				break
			}
			l.rings.Add(port.RetrievedPDUs, 1)
		}
		l.cursor = next
	}
	s.release()
	s.retrieving = l.cursor != l.limit || !l.offer(port.Record{Kind: port.RetrievalComplete})
	return !s.retrieving
}

// updateBuffer leaves MTP2 with only the MSUs that are sure not to have arrived.
func (s *ss7) updateBuffer(command port.Record) bool {
	switch {
	case s.mtp2.State() != mtp2.OutOfService || s.inherited:
		return false
	case command.IsOn():
		return s.mtp2.Retrieve(int(command.Value))
	}
	return s.mtp2.ClearRTB()
}
