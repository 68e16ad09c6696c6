package port

import (
	"sync/atomic"
	"time"

	"github.com/spangate/spangate/lapd"
	"github.com/spangate/spangate/mtp2"
)

// Cause is why a link left service or did not reach it, whatever its protocol. Zero is none.
type Cause uint8

const (
	lapdCauses Cause = 24 // where they begin
	// CauseRestarted is the death of the dataplane process.
	CauseRestarted Cause = 47
	causes         Cause = 48
)

// MTP2Cause is the Cause that stands for one of MTP2's.
func MTP2Cause(c mtp2.Cause) Cause { return Cause(c) }

// LAPDCause is the Cause that stands for one of LAPD's.
func LAPDCause(c lapd.Cause) Cause { return Cause(c) + lapdCauses }

var causeNames = [causes]string{
	"none", "t1", "t2", "t3", "t6", "t7", "proving", "error_rate", "abnormal_bsn", "abnormal_fib",
	"sios", "realigning", "line_down", "errored_intervals", "outage", "stopped",
	lapdCauses: "requested", "line_up", "line_down", "sabme", "disc", "dm", "no_answer", "no_status", "sequence_error", "frmr",
	"bad_frame", "stalled", "tei_removed", "duplicate_tei", "unused_tei", "unverified_tei", "no_tei", "no_room", "stopped",
	CauseRestarted: "restarted",
}

// Name is a word for programs, such as "t7".
func (c Cause) Name() string {
	if c >= causes || causeNames[c] == "" {
		return "unknown"
	}
	return causeNames[c]
}

// String says what happened.
func (c Cause) String() string {
	switch {
	case c == CauseRestarted:
		return "the dataplane process was restarted"
	case c >= lapdCauses:
		return lapd.Cause(c - lapdCauses).String()
	}
	return mtp2.Cause(c).String()
}

// keptChanges is how many changes of state a link remembers.
const keptChanges = 16

// history is the part of a link's block that changes only with its state.
type history struct {
	inService, congested stopwatch
	failure              atomic.Uint64 // the last, packed as a change is
	count                atomic.Uint64 // of changes
	changes              [keptChanges]atomic.Uint64
	failures             [causes]atomic.Uint32
	_                    [32]byte
}

// Change is a link's coming into a state.
type Change struct {
	Time  time.Time
	State LinkState
	Cause Cause
}

func packChange(state LinkState, cause Cause) uint64 {
	return uint64(Clock()/time.Millisecond+1)<<16 | uint64(uint8(state))<<8 | uint64(cause)
}

func unpackChange(word uint64) Change {
	return Change{wallTime(time.Duration(word>>16) * time.Millisecond), LinkState(uint8(word >> 8)), Cause(word)}
}

// Enter is [LinkStatus.SetState] with a cause.
func (s LinkStatus) Enter(state LinkState, cause Cause) {
	h := &s.block.history
	h.inService.run(state >= LinkUp)
	h.changes[h.count.Load()%keptChanges].Store(packChange(state, cause))
	h.count.Add(1)
	s.block.state.Store(uint32(state))
}

// Changes returns the last 16 changes of state, the oldest first.
func (s LinkStatus) Changes() (all []Change) {
	h := &s.block.history
	count := h.count.Load()
	for back := min(count, keptChanges); back > 0; back-- {
		all = append(all, unpackChange(h.changes[(count-back)%keptChanges].Load()))
	}
	return all
}

// Fail is for the dataplane. It counts one of [Failures], with its cause.
func (s LinkStatus) Fail(cause Cause) {
	s.block.history.failures[cause%causes].Add(1)
	s.block.history.failure.Store(packChange(LinkDown, cause))
	s.Add(Failures, 1)
}

// LastFailure reports false if the link has never failed.
func (s LinkStatus) LastFailure() (Change, bool) {
	word := s.block.history.failure.Load()
	return unpackChange(word), word != 0
}

// FailureCauses divides [Failures] by [Cause.Name]. It is nil if there were none.
func (s LinkStatus) FailureCauses() (byName map[string]uint64) {
	if s.block.history.failure.Load() == 0 {
		return nil
	}
	byName = map[string]uint64{}
	for c := range causes {
		if n := s.block.history.failures[c].Load(); n != 0 {
			byName[c.Name()] += uint64(n)
		}
	}
	return byName
}

// Times is how long the link has been in service, and how long congested.
func (s LinkStatus) Times() (inService, congested time.Duration) {
	return s.block.history.inService.read(), s.block.history.congested.read()
}

// Octets counts those of the PDUs that were accepted from the line, and of those that layer 2 took to send.
func (s LinkStatus) Octets() (rx, tx uint64) { return s.block.rxOctets.Load(), s.block.txOctets.Load() }

// AddOctets is for the dataplane.
func (s LinkStatus) AddOctets(rx, tx uint64) {
	if rx != 0 {
		raise(&s.block.rxOctets, rx)
	}
	if tx != 0 {
		raise(&s.block.txOctets, tx)
	}
}

// Depths is how full a link's rings are, in per cent. That of Down is of its nominal size.
func (p *Port) Depths(link int) (up, down int) {
	l := p.layout.Links[link]
	b, r := &p.links[l.Place.Slot], p.rings(l)
	depth := func(ring *indices, size int) int {
		tail := ring.tail.Load()
		return int(min(uint64(ring.head.Load()-tail)*100/uint64(size), 100))
	}
	return depth(&b.up, len(r.up)), depth(&b.down, r.nominal)
}
