// Package mtp2 is level 2 of one SS7 signalling link: ITU-T Q.703 with both methods
// of error correction, the high-speed links of annex A, and national variants.
//
// A [Link] does no I/O and reads no clock. Its caller gives it signal units and
// the time, asks it for the next unit to send, and calls [Link.Tick] at its
// [Link.Deadline]. Time is a [time.Duration] since any fixed origin. A signal
// unit runs from the BSN octet to the end of the SIF, without flags or check
// bits. As on a line, the far end's FISU or LSSU must keep coming until it has
// another unit. Nothing allocates after [New], and a Link belongs to one goroutine.
//
// The files follow the functional blocks of Q.703 §12: lsc.go is link state
// control, iac.go initial alignment control, rc.go reception and congestion
// control, txc.go and pcr.go transmission control, buffer.go its buffers, and
// erm.go the error rate monitors.
package mtp2

import (
	"errors"
	"math"
	"time"
)

// Never is the deadline of a link that has no timer running.
const Never time.Duration = math.MaxInt64

// The errors of [Link.Send].
var (
	ErrLength       = errors.New("mtp2: an MSU holds 3 to 273 octets")
	ErrNotInService = errors.New("mtp2: the link is not in service")
	ErrFull         = errors.New("mtp2: the retransmission buffer is full")
)

// Level3 is the user of a link. Its methods are called from inside the link's
// own, and must not call the link.
type Level3 interface {
	// Deliver hands over the SIO and SIF of an MSU, valid until it returns. False
	// means that there is no room: the MSU is left for the far end to send again,
	// and the link is busy until [Link.SetBusy] ends that.
	Deliver(msu []byte, p Priority) bool
	// Indicate reports an event. Only LinkOutOfService has a cause.
	Indicate(Event, Cause)
}

// Counters are the measurements of a link since it was made.
type Counters struct {
	RxMSUs          uint64 // accepted and delivered
	TxMSUs          uint64 // sent for the first time
	Retransmissions uint64 // MSUs sent again
	ErroredUnits    uint64 // bad check bits or length, and losses of alignment
	InvalidUnits    uint64 // those of them that passed their check, but whose LI is wrong
	NACKsSent       uint64
	NACKsReceived   uint64
	SIBsSent        uint64
	SIBsReceived    uint64
	Discarded       uint64 // MSUs dropped unacknowledged, by Start, Flush or ClearRTB
}

// Link is one signalling link terminal.
type Link struct {
	// What a turn without traffic reads comes first, to share a cache line.
	deadline    time.Duration // no later than the first timer
	state       State
	localOutage bool
	format      format
	window      uint16 // N1
	pcr         bool
	spaced      bool // fill is sent only every FillInterval
	tx          transmission
	rx          reception
	erm         monitor

	// Then what an MSU needs. With thousands of links, each further line is a cache miss.
	level3   Level3
	buffer   buffer
	t7       time.Duration
	counters Counters
	timers   [timerCount]time.Duration

	remoteOutage bool
	emergency    bool
	served       bool // it has been in service since Start
	iac          alignment
	octetsHeld   int           // with PCR, those of the retransmission buffer
	fillAt       time.Duration // when spaced fill is next due
	cfg          *Config       // apart, which leaves a Link small enough for the allocator to align
}

// New returns a link that is out of service.
func New(cfg Config, level3 Level3) (*Link, error) {
	if err := cfg.validate(); err != nil {
		return nil, err
	}
	l := &Link{cfg: &cfg, level3: level3, format: cfg.format(), window: uint16(cfg.N1), t7: cfg.T7,
		pcr: cfg.PCR, spaced: cfg.FillInterval > 0, buffer: newBuffer(&cfg)}
	l.stopTimers()
	l.resetSequence()
	l.tx.setStatus(sios)
	return l, nil
}

// State is the state of link state control.
func (l *Link) State() State { return l.state }

// Outage reports whether there is a processor outage at this end, and at the far end.
func (l *Link) Outage() (local, remote bool) { return l.localOutage, l.remoteOutage }

// Counters points at the link's measurements.
func (l *Link) Counters() *Counters { return &l.counters }

type timer uint8

const (
	t7 timer = iota // with t6, next to the counters
	t6
	t1
	t2
	t3
	t4
	t5
	t8
	tContinue
	timerCount
)

func (l *Link) startTimer(t timer, at time.Duration) {
	l.timers[t] = at
	l.deadline = min(l.deadline, at)
}

func (l *Link) stopTimer(t timer) { l.timers[t] = Never }

func (l *Link) stopTimers() {
	for t := range timerCount {
		l.stopTimer(t)
	}
	l.deadline = Never
}

// Deadline is when to call Tick next. It may be early: T7 moves with every
// acknowledgement, and it is cheaper to look again than to follow it.
func (l *Link) Deadline() time.Duration { return l.deadline }

// Tick runs the timers that have expired.
func (l *Link) Tick(now time.Duration) {
	if now < l.deadline {
		return
	}
	for t := range timerCount {
		if now >= l.timers[t] {
			l.stopTimer(t)
			l.expire(now, t)
		}
	}
	l.deadline = Never
	for _, at := range l.timers {
		l.deadline = min(l.deadline, at)
	}
}

func (l *Link) expire(now time.Duration, t timer) {
	switch t {
	case t1:
		l.fail(CauseT1)
	case t2:
		l.fail(CauseT2)
	case t3:
		l.fail(CauseT3)
	case t4:
		l.provingEnds(now)
	case t5:
		l.signalBusy(now)
	case t6:
		l.fail(CauseT6)
	case t7:
		l.fail(CauseT7)
	case t8:
		l.intervalEnds(now)
	default:
		l.Continue(now)
	}
}
