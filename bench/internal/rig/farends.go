package rig

import (
	"errors"
	"time"

	"github.com/spangate/spangate/bench/internal/traffic"
	"github.com/spangate/spangate/driver/sim"
)

const (
	// ring is the frames that a span stores in each direction: a batch, and the most that a line takes or gives in a turn.
	ring = 32
	// Lead is how far ahead the far ends may have framed, and so how far off a change of their rate must be.
	Lead = (ring + 8) * time.Millisecond
	// slowness makes the far ends' millisecond longer than the gateway's by one part in so many. Their frames
	// thus meet every phase of the worker's sleep twice a second, and not just one that chance has picked.
	slowness = 500
)

// FarEnds is the equipment at the other end of the lines.
//
// A line is given one frame each millisecond, as a real one is. But the frames are made, and those
// that come are decoded, many at a time, which costs a fraction of what the gateway has to spend.
type FarEnds struct {
	// InService is how many links are. SIBs and Outages count the gateway's indications of busy, and of processor outage.
	InService, SIBs, Outages int
	// Turns counts the times that the lines were served, which is each millisecond unless the generator is late.
	Turns int
	// Busy is the longest that T6 has run.
	Busy time.Duration

	g        *Generator
	lines    Lines
	open     []line
	spans    []farSpan
	up, down *traffic.Ledger // what they send, and what they receive; with no down they are deaf, and need no acknowledgement
	unit     int             // a link's octets in a frame
	batch    int             // frames
	origin   time.Duration
	due      time.Duration
	yield    time.Duration
	octets   [ring * timeslots * samples]byte // of one link
	su       []byte
}

type frame [256]byte

type farSpan struct {
	line
	links          []farLink
	tx, rx         [ring]frame
	made, sent     int // frames, of tx
	heard, decoded int // of rx
}

// FarEnds adds those of some lines. With a nil down, they send to something that has no MTP2.
func (g *Generator) FarEnds(lines Lines, up, down *traffic.Ledger) (f *FarEnds, err error) {
	f = &FarEnds{g: g, lines: lines, up: up, down: down, unit: samples * lines.width(), batch: 16, spans: make([]farSpan, lines.Spans())}
	if lines.HighSpeed {
		f.batch = 2 // which is plenty at 248 octets a frame
	}
	if f.open, err = lines.open(sim.Far); err != nil {
		return nil, err
	}
	for i := range f.spans {
		s := &f.spans[i]
		s.line, s.links = f.open[i], make([]farLink, lines.linksOn(i))
		for j := range s.links {
			if err := s.links[j].init(f, i*lines.perSpan()+j); err != nil {
				return nil, errors.Join(err, f.close())
			}
		}
	}
	g.Do(func() {
		f.origin = Now()
		for i := range f.spans { // the spans' batches fall in different milliseconds
			f.frame(&f.spans[i], f.origin, 1+i%f.batch)
		}
		g.parts = append(g.parts, f)
	})
	return f, nil
}

func (f *FarEnds) close() error { return closeLines(f.open) }

// Ready reports whether every link is in service.
func (f *FarEnds) Ready() bool { return f.InService == f.lines.Links }

// Line is how much of each line, on average, the far ends have sent and the gateway has.
func (f *FarEnds) Line() (theirs, gateways time.Duration) {
	for i := range f.spans {
		theirs += time.Duration(f.spans[i].sent) * time.Millisecond
		gateways += time.Duration(f.spans[i].heard) * time.Millisecond
	}
	return theirs / time.Duration(len(f.spans)), gateways / time.Duration(len(f.spans))
}

// wall turns the lines' time into that of [Now].
func (f *FarEnds) wall(line time.Duration) time.Duration { return f.origin + line + line/slowness }

func (f *FarEnds) turn(now time.Duration) time.Duration {
	// An association gets a few packets in a turn, and the lines up to 16 ms. So while those are
	// busy they get as long as the last turn took, or a generator that fell behind would starve them.
	if now < f.due || f.g.heard && now < f.yield {
		return f.due
	}
	lineTime := (now - f.origin + time.Microsecond) / (slowness + 1) * slowness
	if f.due == 0 { // a line's clock starts at its first turn
		f.origin, lineTime = now, 0
	}
	f.Turns++
	next := traffic.Never
	for i := range f.spans {
		s := &f.spans[i]
		s.Poll(lineTime)
		f.exchange(s, now)
		s.Flush(lineTime)
		next = min(next, s.Deadline())
	}
	// The frames that are due have gone, and do not wait for this.
	for i := range f.spans {
		if s := &f.spans[i]; s.made == s.sent {
			f.deframe(s, now)
			f.frame(s, now, f.batch)
		}
	}
	f.due, f.yield = f.wall(next), 2*Now()-now
	return f.due
}

// exchange moves a turn's octets between the line and the span's rings.
func (f *FarEnds) exchange(s *farSpan, now time.Duration) {
	received, room := s.channels[0].Exchange()
	coming, going := len(received)/f.unit, len(room)/f.unit
	if s.heard+coming-s.decoded > ring || s.made-s.sent < going {
		f.deframe(s, now)
	}
	for s.made-s.sent < going {
		f.frame(s, now, f.batch)
	}
	rx, tx := &s.rx[s.heard%ring], &s.tx[s.sent%ring]
	for i, c := range s.channels {
		if i > 0 {
			received, room = c.Exchange()
		}
		if len(received) == samples && len(room) == samples { // as is usual
			*(*[samples]byte)(rx[i*samples:]), *(*[samples]byte)(room) = [samples]byte(received), [samples]byte(tx[i*samples:])
			continue
		}
		f.scatter(&s.rx, s.heard, i, received)
		f.gather(room, &s.tx, s.sent, i)
	}
	s.heard, s.sent = s.heard+coming, s.sent+going
}

// scatter puts a run of a link's octets into frames, from one on.
func (f *FarEnds) scatter(frames *[ring]frame, first, link int, octets []byte) {
	at, unit := link*f.unit, f.unit
	for n := uint(first); len(octets) >= unit; n, octets = n+1, octets[unit:] {
		if unit == samples {
			*(*[samples]byte)(frames[n%ring][at:]) = [samples]byte(octets)
		} else {
			copy(frames[n%ring][at:], octets[:unit])
		}
	}
}

// gather undoes scatter.
func (f *FarEnds) gather(octets []byte, frames *[ring]frame, first, link int) {
	at, unit := link*f.unit, f.unit
	for n := uint(first); len(octets) >= unit; n, octets = n+1, octets[unit:] {
		if unit == samples {
			*(*[samples]byte)(octets) = [samples]byte(frames[n%ring][at:])
		} else {
			copy(octets[:unit], frames[n%ring][at:])
		}
	}
}

func (f *FarEnds) deframe(s *farSpan, now time.Duration) {
	if octets := f.octets[:(s.heard-s.decoded)*f.unit]; f.down != nil {
		for i := range s.links {
			f.gather(octets, &s.rx, s.decoded, i)
			s.links[i].receive(f, now, octets)
		}
	}
	s.decoded = s.heard
}

// stretch is a part of a line that is about to be made.
type stretch struct {
	first    time.Duration // when its first frame is due, in the lines' time
	from, to traffic.Position
	octets   []byte
}

// frame makes a span's next frames.
func (f *FarEnds) frame(s *farSpan, now time.Duration, frames int) {
	const period = time.Millisecond
	st := stretch{first: time.Duration(s.made+int(s.Status().UnsentFrames)) * period, octets: f.octets[:frames*f.unit]}
	// A frame is due when the millisecond that it holds is over.
	st.from, st.to = f.up.Position(f.wall(st.first-period)), f.up.Position(f.wall(st.first+time.Duration(frames-1)*period))
	for i := range s.links {
		s.links[i].transmit(f, now, &st)
		f.scatter(&s.tx, s.made, i, st.octets)
	}
	s.made += frames
}
