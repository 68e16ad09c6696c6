package traffic

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"time"
)

// A body begins with a tag: its flow, and the low bits of its number. The shortest ISUP message has room for no more.
const (
	tagSize    = 4
	numberBits = 18
	numberMask = 1<<numberBits - 1
	// MaxFlows is the most flows of one ledger.
	MaxFlows = 1 << (8*tagSize - numberBits)
	// maxGaps is how many runs of missing messages a flow remembers. One that arrives from an older run counts as lost, and as repeated.
	maxGaps = 1024
)

// Ledger is some flows of messages, each of which must keep its order. It belongs to one goroutine.
//
// A message's size, content and place in the schedule follow from its flow and number, so none is stored.
type Ledger struct {
	schedule
	Counts
	// Latency runs from when each message was due, and Transit from its [Ledger.Stamp].
	Latency, Transit Histogram

	flows  []flow
	next   []Position // of each flow's first unsent message; apart, since senders scan them
	mixes  [mixes]mix
	weight float64 // of all flows
	gaps   map[int][]gap
	stamps [][stampsKept]time.Duration
}

type flow struct {
	sent, expected uint64
	first          uint64   // of the present schedule
	interval       Position // between its messages
}

// gap is the numbers from one up to another.
type gap struct{ from, to uint64 }

// Counts are a ledger's totals.
type Counts struct {
	Sent uint64 `json:"sent"`
	// Arrived counts a message once, however often it came.
	Arrived   uint64 `json:"arrived"`
	Repeated  uint64 `json:"repeated"`
	Reordered uint64 `json:"reordered"`
	// Damaged were never sent as they came, or came to the wrong place.
	Damaged uint64 `json:"damaged"`
}

// Missing is how many are on their way, or lost.
func (c Counts) Missing() uint64 { return c.Sent - c.Arrived }

// Check returns an error unless each message has arrived once, whole and in its turn.
func (c Counts) Check() error {
	if c.Missing() == 0 && c.Repeated == 0 && c.Reordered == 0 && c.Damaged == 0 {
		return nil
	}
	return fmt.Errorf("of %d messages, %d were lost, %d repeated, %d reordered and %d damaged", c.Sent, c.Missing(), c.Repeated, c.Reordered, c.Damaged)
}

// NewLedger returns up to [MaxFlows] flows, whose bodies are cut to a length, and whose schedule's rate is in messages a second of all together.
func NewLedger(flows, longest int) *Ledger {
	return NewWeighted(flows, longest, func(float64) float64 { return 1 / float64(flows) })
}

// NewWeighted is [NewLedger] with a rate in other units. Given the mean size of a flow's bodies, weight returns its messages a second at a rate of 1.
func NewWeighted(flows, longest int, weight func(mean float64) float64) *Ledger {
	l := &Ledger{flows: make([]flow, flows), next: make([]Position, flows), gaps: map[int][]gap{}}
	for kind := range l.mixes {
		l.mixes[kind] = newMix(kind, min(max(longest, tagSize), MaxBody))
	}
	for i := range l.flows {
		w := weight(l.mixes[kindOf(i)].mean)
		l.flows[i].interval, l.weight = Position(1/w), l.weight+w
	}
	l.Begin(0, 0)
	l.Halt()
	return l
}

// Begin starts a new schedule, and forgets what the last left unsent. Nothing may be on its way.
func (l *Ledger) Begin(at time.Duration, rate float64) {
	l.schedule = schedule{}
	l.Change(at, rate)
	for i := range l.flows {
		f := &l.flows[i]
		f.first = f.sent
		l.next[i] = f.place(f.sent, roll(i, f.sent))
	}
}

func (f *flow) place(n uint64, d dice) Position {
	const afterZero = 1e-6
	return Position(float64(int64(n-f.first))+d.delay()+afterZero) * f.interval
}

// Weight is the messages a second of all flows, at a rate of 1.
func (l *Ledger) Weight() float64 { return l.weight }

// Offered is how many messages the schedule has made due, to within one for each flow.
func (l *Ledger) Offered(now time.Duration) float64 { return float64(l.reached(now)) * l.weight }

// Next holds where each flow's next message is due. It is only to be read.
func (l *Ledger) Next() []Position { return l.next }

// Take counts a flow's next message as sent, and returns its number.
func (l *Ledger) Take(flow int) uint64 {
	f := &l.flows[flow]
	f.sent++
	l.Sent++
	l.next[flow] = f.place(f.sent, roll(flow, f.sent))
	return f.sent - 1
}

// Append appends the body of a message.
func (l *Ledger) Append(dst []byte, flow int, n uint64) []byte {
	dst = binary.BigEndian.AppendUint32(dst, uint32(flow)<<numberBits|uint32(n&numberMask))
	return append(dst, l.content(flow, roll(flow, n))...)
}

func (l *Ledger) content(flow int, d dice) []byte {
	return pool[d.offset():][:d.size(&l.mixes[kindOf(flow)])-tagSize]
}

// Tag is a number that few other bodies share.
func Tag(body []byte) uint32 {
	if len(body) < tagSize {
		return 0
	}
	return binary.BigEndian.Uint32(body)
}

// FlowOf is the flow that a body claims to be of.
func FlowOf(body []byte) int { return int(Tag(body) >> numberBits) }

// Arrive accounts for a body.
func (l *Ledger) Arrive(body []byte, now time.Duration) {
	flow := FlowOf(body)
	n, d, known := l.identify(flow, body)
	if !known {
		l.Damaged++
		return
	}
	f := &l.flows[flow]
	switch {
	case n == f.expected:
		f.expected++
	case n > f.expected:
		l.gaps[flow], f.expected = newest(append(l.gaps[flow], gap{f.expected, n})), n+1
	case l.fill(flow, n):
		l.Reordered++
	default:
		l.Repeated++
		return
	}
	l.Arrived++
	from := l.When(f.place(n, d))
	l.Latency.Add(now - from)
	if l.stamps != nil {
		if f.sent-n <= stampsKept { // else the time that it was due stands in, which is earlier
			from = l.stamps[flow][n%stampsKept]
		}
		l.Transit.Add(now - from)
	}
}

// identify finds the number of a message that was sent with this body: the first from that expected on, or else the last before it.
func (l *Ledger) identify(flow int, body []byte) (n uint64, d dice, known bool) {
	if len(body) < tagSize || flow >= len(l.flows) {
		return 0, 0, false
	}
	f := &l.flows[flow]
	ahead := f.expected + (uint64(Tag(body))-f.expected)&numberMask
	for n = ahead; n < f.sent; n += numberMask + 1 {
		if d = roll(flow, n); bytes.Equal(body[tagSize:], l.content(flow, d)) {
			return n, d, true
		}
	}
	n = ahead - numberMask - 1
	d = roll(flow, n)
	return n, d, ahead > numberMask && bytes.Equal(body[tagSize:], l.content(flow, d))
}

// fill reports whether a number was missing, which it then no longer is.
func (l *Ledger) fill(flow int, n uint64) bool {
	gaps := l.gaps[flow]
	at := slices.IndexFunc(gaps, func(g gap) bool { return g.from <= n && n < g.to })
	if at < 0 {
		return false
	}
	rest := slices.DeleteFunc([]gap{{gaps[at].from, n}, {n + 1, gaps[at].to}}, func(g gap) bool { return g.from == g.to })
	l.gaps[flow] = newest(slices.Replace(gaps, at, at+1, rest...))
	return true
}

func newest(gaps []gap) []gap { return gaps[max(len(gaps)-maxGaps, 0):] }

// Behind is how long the oldest message that has not arrived has been due.
func (l *Ledger) Behind(now time.Duration) (longest time.Duration) {
	for i := range l.flows {
		f := &l.flows[i]
		longest = max(longest, now-l.When(f.place(f.expected, roll(i, f.expected))))
	}
	return longest
}

const stampsKept = 1024

// KeepStamps turns on [Ledger.Stamp].
func (l *Ledger) KeepStamps() { l.stamps = make([][stampsKept]time.Duration, len(l.flows)) }

// Stamp notes the time from which the transit of a message just taken is counted.
func (l *Ledger) Stamp(flow int, n uint64, at time.Duration) {
	if l.stamps != nil {
		l.stamps[flow][n%stampsKept] = at
	}
}
