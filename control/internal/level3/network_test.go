package level3

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/spangate/spangate/control/mtp3"
)

const ms = time.Millisecond

// network is nodes joined by a model of level 2, on one clock that moves a millisecond at a time.
type network struct {
	now     time.Duration
	variant mtp3.Variant
	points  []*point
	wires   []*wire

	sent      map[flow]uint32
	arrived   map[flow][]uint32
	visits    map[visit]int
	mostSeen  int // the most times that one message came to one node
	warnings  []string
	mislaid   int // MSUs that level 2 was told to discard
	retrieved int
	trace     func(at mtp3.PointCode, what string) // if set, it is told all that the nodes do
}

type flow struct {
	from, to mtp3.PointCode
	sls      uint8
}

type visit struct {
	flow
	serial uint32
	at     mtp3.PointCode
}

type point struct {
	*Node
	net *network
	cfg Config
}

func (p *point) Indicate(_ time.Duration, i Indication) {
	if p.net.trace != nil {
		p.net.trace(p.cfg.PointCode, fmt.Sprint(i))
	}
}

func (p *point) Deliver(_ time.Duration, m *mtp3.MSU) Verdict {
	if m.DPC != p.cfg.PointCode {
		return NotMine
	}
	f := flow{m.OPC, m.DPC, m.Data[4]}
	p.net.arrived[f] = append(p.net.arrived[f], binary.BigEndian.Uint32(m.Data))
	return Taken
}

func newNetwork(v mtp3.Variant, transfer ...bool) *network {
	w := &network{variant: v, sent: map[flow]uint32{}, arrived: map[flow][]uint32{}, visits: map[visit]int{}}
	for i, transfers := range transfer {
		p := &point{net: w}
		p.cfg = Config{Variant: v, Indicator: mtp3.National, PointCode: mtp3.PointCode(i + 1), Transfer: transfers, Timers: DefaultTimers(), Users: p,
			Observe: func(e Event) {
				if e.Warning {
					w.warnings = append(w.warnings, fmt.Sprintf("%v at %d: %+v", w.now, i+1, e))
				}
			}}
		w.points = append(w.points, p)
	}
	return w
}

func (w *network) at(pc mtp3.PointCode) *point { return w.points[pc-1] }

// join makes a link set, with a link for each delay.
func (w *network) join(a, b mtp3.PointCode, bits int, delays ...time.Duration) (wires []*wire) {
	sets := [2]LinkSetConfig{{Adjacent: b}, {Adjacent: a}}
	for slc, delay := range delays {
		x := &wire{net: w, delay: delay, modulus: 1 << bits}
		for side, pc := range [2]mtp3.PointCode{a, b} {
			x.ends[side] = &end{wire: x, at: w.at(pc), set: len(w.at(pc).cfg.LinkSets), slc: slc}
			sets[side].Links = append(sets[side].Links, LinkConfig{Name: fmt.Sprintf("%d-%d/%d", a, b, slc), SLC: uint8(slc), Level2: x.ends[side], SequenceBits: bits, MaxMSU: 273})
		}
		x.ends[0].far, x.ends[1].far = x.ends[1], x.ends[0]
		wires = append(wires, x)
	}
	w.at(a).cfg.LinkSets, w.at(b).cfg.LinkSets = append(w.at(a).cfg.LinkSets, sets[0]), append(w.at(b).cfg.LinkSets, sets[1])
	w.wires = append(w.wires, wires...)
	return wires
}

func (w *network) route(at, to mtp3.PointCode, priority int, through ...mtp3.PointCode) {
	c := &w.at(at).cfg
	for _, pc := range through {
		set := slices.IndexFunc(c.LinkSets, func(s LinkSetConfig) bool { return s.Adjacent == pc })
		c.Routes = append(c.Routes, RouteConfig{To: mtp3.Range{PointCode: to}, Priority: priority, Via: set})
	}
}

func (w *network) start() {
	for _, p := range w.points {
		p.Node = New(p.cfg)
		p.Start(w.now)
	}
}

// run lets time pass, calling each, if there is one, every millisecond.
func (w *network) run(d time.Duration, each func()) {
	for until := w.now + d; w.now < until; {
		w.now += ms
		for _, x := range w.wires {
			x.ends[0].step()
			x.ends[1].step()
		}
		for _, p := range w.points {
			if p.Deadline() <= w.now {
				p.Tick(w.now)
			}
		}
		if each != nil {
			each()
		}
	}
}

// send offers the next message of a flow.
func (w *network) send(f flow) Verdict {
	m := mtp3.MSU{OPC: f.from, DPC: f.to, SI: mtp3.ISUP, NI: mtp3.National, SLS: f.sls, Data: append(binary.BigEndian.AppendUint32(nil, w.sent[f]), f.sls)}
	v := w.at(f.from).Transfer(w.now, &m, nil)
	if v == Taken {
		w.sent[f]++
	}
	return v
}

// audit counts the messages that never came, that came twice, and that came after a later one.
func (w *network) audit() (lost, repeated, overtaken int) {
	for f, sent := range w.sent {
		seen, highest := map[uint32]bool{}, uint32(0)
		for _, serial := range w.arrived[f] {
			if seen[serial] {
				repeated++
			} else if serial < highest {
				overtaken++
			}
			seen[serial], highest = true, max(highest, serial)
		}
		lost += int(sent) - len(seen)
	}
	return lost, repeated, overtaken
}

// wire is a signalling data link.
type wire struct {
	net     *network
	ends    [2]*end
	delay   time.Duration
	modulus uint32
	broken  bool
}

// cut loses what is in flight. Each end notices after its own delay.
func (x *wire) cut(first, second time.Duration) {
	x.broken = true
	for i, e := range x.ends {
		if e.notices == 0 {
			e.notices = x.net.now + [2]time.Duration{first, second}[i]
		}
	}
}

func (x *wire) available() bool {
	return !x.broken && x.ends[0].link().Status().Available && x.ends[1].link().Status().Available
}

type unit struct {
	msu      []byte
	priority uint8
	due      time.Duration // when it reaches the far end; 0 until it is sent
}

// end is a Level2 with a window, a small buffer and a limited rate.
type end struct {
	wire     *wire
	far      *end
	at       *point
	set, slc int

	started, up     bool
	aligned         time.Duration
	notices         time.Duration
	buffer          []unit // what is unacknowledged, and then what is unsent
	acked, accepted uint32
	answers         []func()
}

func (e *end) link() *Link { return e.at.Link(e.set, e.slc) }

func (e *end) Start(bool) {
	e.wire.net.mislaid += len(e.buffer)
	e.started, e.buffer, e.acked, e.accepted, e.aligned = true, nil, 0, 0, e.wire.net.now+100*ms
}

func (e *end) Stop() {
	e.up, e.started = false, false
	e.far.notices = cmp.Or(e.far.notices, e.wire.net.now+e.wire.delay)
}

func (e *end) Send(msu []byte, priority uint8) bool {
	if len(e.buffer) >= 100 {
		return false
	}
	if trace := e.wire.net.trace; trace != nil {
		trace(e.at.cfg.PointCode, string(append([]byte{byte(e.set), byte(e.slc)}, msu...)))
	}
	e.buffer = append(e.buffer, unit{msu: slices.Clone(msu), priority: priority})
	return true
}

func (e *end) RetrieveBSN() {
	e.answers = append(e.answers, func() { e.link().BSN(e.wire.net.now, e.accepted%e.wire.modulus, true) })
}

func (e *end) Retrieve(fsn uint32, known bool) {
	e.answers = append(e.answers, func() {
		w := e.wire.net
		for i, u := range e.buffer {
			if known && uint32(i) >= (fsn-e.acked)%e.wire.modulus || !known && u.due == 0 {
				w.retrieved++
				e.link().Retrieved(w.now, u.msu, u.priority)
			}
		}
		e.buffer = nil
		e.link().RetrievalComplete(w.now, true)
	})
}

func (e *end) Flush()    {}
func (e *end) Continue() {}

func (e *end) step() {
	w, far := e.wire.net, e.far
	answers := e.answers
	e.answers = nil
	for _, answer := range answers {
		answer()
	}
	if e.notices != 0 && w.now >= e.notices {
		if e.notices = 0; e.up {
			e.up = false
			e.link().OutOfService(w.now)
		}
	}
	if e.started && far.started && !e.wire.broken && w.now >= max(e.aligned, far.aligned) {
		for _, side := range e.wire.ends {
			side.started, side.up, side.notices = false, true, 0
			side.link().InService(w.now)
		}
	}
	if !e.up {
		return
	}
	for i, rate := 0, 4; i < len(e.buffer) && rate > 0; i++ {
		if e.buffer[i].due == 0 {
			e.buffer[i].due, rate = w.now+e.wire.delay, rate-1
		}
	}
	for !e.wire.broken && e.notices == 0 && far.notices == 0 && e.up && far.up && int(far.accepted-e.acked) < len(e.buffer) {
		u := e.buffer[far.accepted-e.acked]
		if u.due == 0 || u.due > w.now || !far.link().Receive(w.now, u.msu, u.priority) {
			break
		}
		far.accepted++
		if m, _ := w.variant.Parse(u.msu); m.SI == mtp3.ISUP {
			v := visit{flow{m.OPC, m.DPC, m.Data[4]}, binary.BigEndian.Uint32(m.Data), far.at.cfg.PointCode}
			w.visits[v]++
			w.mostSeen = max(w.mostSeen, w.visits[v])
		}
	}
	for !e.wire.broken && far.up && e.acked != far.accepted && e.buffer[0].due+e.wire.delay <= w.now {
		e.buffer, e.acked = e.buffer[1:], e.acked+1
	}
}
