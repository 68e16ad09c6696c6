package port

import (
	"encoding/binary"
	"math/bits"
	"sync/atomic"
)

// LinkLayout says where a link runs, and how much its rings hold.
type LinkLayout struct {
	Worker int
	// Timeslots is how many the link occupies. Zero means one.
	Timeslots int
	// LongDelay doubles Down, which holds what is unacknowledged, for a link by satellite.
	LongDelay bool
	// Burst is how many bytes Down can hold, if that is more than its nominal size. It is
	// rounded down to a power of two. Occupancy, and so congestion, goes by the nominal size alone.
	Burst int
	// Place is set for every link of a layout, or for none.
	Place Place
}

// Size is how many bytes the link's rings take.
func (l LinkLayout) Size() int {
	var c carver
	l.carve(&c)
	return c.used
}

// For each timeslot, Up holds about two seconds of a full line, and Down one.
const (
	upRingSize      = 16 << 10
	downRingSize    = 8 << 10
	commandRingSize = 512
	maxTimeslots    = 32
	maxBurst        = 16 << 20
)

type linkRings struct {
	up, down, commands []byte
	nominal            int // of down
}

func (l LinkLayout) carve(c *carver) linkRings {
	scale := bits.Len(uint(max(l.Timeslots, 1) - 1)) // a ring is a power of two long
	down := downRingSize << scale
	if l.LongDelay {
		down *= 2
	}
	burst := 1 << bits.Len(uint(min(max(l.Burst, 0), maxBurst))) >> 1
	return linkRings{take[byte](c, upRingSize<<scale), take[byte](c, max(down, burst)), take[byte](c, commandRingSize), down}
}

// LinkState is what a link is to an operator.
type LinkState uint32

// The states of a link.
const (
	LinkDown LinkState = iota
	LinkAligning
	LinkUp
	// LinkOutage is a link that is up, but carries nothing while a processor at either end is out.
	LinkOutage
)

// LinkCounter names a counter of a link.
type LinkCounter uint8

// The counters of a link. The control plane keeps the last three, and adds what it flushes to
// DiscardedAtLink. The dataplane keeps the others.
const (
	RxPDUs             LinkCounter = iota // accepted from the line
	TxPDUs                                // sent on the line for the first time
	Failures                              // times that the link left service unasked
	Retransmissions                       // PDUs sent again
	BadFrames                             // wrong FCS or length, aborted, or not valid in layer 2
	BusySpells                            // times that the Up ring was full
	HeardFrames                           // good frames, on a link that only listens
	RetrievedPDUs                         // MSUs given back for changeover
	CongestionSpells                      // times that transmit congestion began
	DiscardedAtLink                       // PDUs that layer 2 dropped, as on a reset or a flush
	DiscardedNoASP                        // PDUs from the line that waited T(r) for an ASP
	DiscardedNoLink                       // PDUs from an ASP that found the link unavailable, with its ring full
	DiscardedCongested                    // MSUs from an ASP that a discard level turned away
	linkCounters       = iota
)

// linkBlock is a link's part of the shared memory, apart from its rings' contents.
type linkBlock struct {
	up, down, commands indices

	state              atomic.Uint32
	unattended         atomic.Uint32
	traced             atomic.Uint32
	congestion         atomic.Uint32
	rxOctets, txOctets atomic.Uint64
	counters           [linkCounters]atomic.Uint64
	awaited            atomic.Uint32
	_                  [3*cacheLine - 36 - 8*linkCounters]byte
	mdlErrors          [MDLErrors]atomic.Uint64
	_                  [8]byte
	dChannel           DChannel
	history            history
}

// LinkStatus is the state and counters of a link. Any process may use it.
type LinkStatus struct{ block *linkBlock }

// State is the link's state as the dataplane last set it.
func (s LinkStatus) State() LinkState { return LinkState(s.block.state.Load()) }

// SetState is for the dataplane.
func (s LinkStatus) SetState(state LinkState) { s.Enter(state, 0) }

// Congestion is the congestion status that an SS7 link last announced, from 0 to 3.
func (s LinkStatus) Congestion() int { return int(s.block.congestion.Load()) }

// SetCongestion is for the dataplane.
func (s LinkStatus) SetCongestion(status int) {
	s.block.history.congested.run(status != 0)
	s.block.congestion.Store(uint32(status))
}

// Count reads a counter.
func (s LinkStatus) Count(c LinkCounter) uint64 { return s.block.counters[c].Load() }

// Add adds to a counter, which so outlives the process that counts.
func (s LinkStatus) Add(c LinkCounter, n uint64) {
	if c <= TxPDUs { // they change with every PDU, and only the link's worker counts them
		raise(&s.block.counters[c], n)
	} else {
		s.block.counters[c].Add(n)
	}
}

// MDLErrors is how many kinds of MDL-ERROR a D channel counts. Code 0 is A.
const MDLErrors = 15

// MDLErrorCount reads the count of one of them.
func (s LinkStatus) MDLErrorCount(code int) uint64 { return s.block.mdlErrors[code].Load() }

// AddMDLErrors adds to it.
func (s LinkStatus) AddMDLErrors(code int, n uint64) { s.block.mdlErrors[code].Add(n) }

// Unattended reports whether the control plane has said that no ASP serves the link.
func (s LinkStatus) Unattended() bool { return s.block.unattended.Load() != 0 }

// Awaited reports whether an Establish waits for the operator to start the link.
func (s LinkStatus) Awaited() bool { return s.block.awaited.Load() != 0 }

// SetAwaited is for the dataplane.
func (s LinkStatus) SetAwaited(awaited bool) { s.block.awaited.Store(uint32(Switch(awaited))) }

// LineSide is a link as its worker sees it.
type LineSide struct {
	Up       Writer // PDUs and events, in the order in which they happened
	Down     Reader // PDUs
	Commands Reader // apart from Down, so that none waits behind PDUs that cannot be sent
	// Nominal is the size of Down by which its occupancy is reckoned. It may hold more.
	Nominal int
	// Slot is the link's number on the bells.
	Slot int
	LinkStatus

	id    uint64
	shelf *shelf
}

// ControlSide is a link as the control plane sees it. After Send, Command or
// SetUnattended, the worker learns of it at the next [Port.WakeWorkers].
type ControlSide struct {
	Up Reader
	LinkStatus

	down, commands  Writer
	bell            *Bell
	number, nominal int
}

// Send queues a PDU for the line, and reports false if the ring is full.
func (c *ControlSide) Send(r Record) bool { return c.push(&c.down, r) }

// Queue is Send, but the worker need not notice the PDU until [ControlSide.Ring]. Ringing waits for
// the PDU to reach the cache, so a batch for many links is quicker if they are all rung at its end.
func (c *ControlSide) Queue(r Record) bool {
	pushed := c.down.Push(r, 0)
	c.down.Publish()
	return pushed
}

// Ring ends a run of Queue.
func (c *ControlSide) Ring() { c.bell.Ring(c.number) }

// Occupancy is how much of the nominal size of Down is in use, in per cent.
func (c *ControlSide) Occupancy() int {
	return int(min(uint64(c.down.Head()-c.down.Tail())*100/uint64(c.nominal), 100))
}

// Command queues a command, and reports false if the ring is full.
func (c *ControlSide) Command(r Record) bool {
	var mark [4]byte
	binary.LittleEndian.PutUint32(mark[:], uint32(c.down.Head()))
	r.Payload = mark[:]
	return c.push(&c.commands, r)
}

func (c *ControlSide) push(w *Writer, r Record) bool {
	if !w.Push(r, 0) {
		return false
	}
	w.Publish()
	c.bell.Ring(c.number)
	return true
}

// SetUnattended says whether the link is without an ASP. An SS7 link that is signals processor outage.
func (c *ControlSide) SetUnattended(unattended bool) {
	c.block.unattended.Store(uint32(Switch(unattended)))
	c.bell.Ring(c.number)
}
