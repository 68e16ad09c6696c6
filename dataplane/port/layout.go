package port

import (
	"fmt"
	"os"
	"runtime"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

// What a port can hold. A change needs room for the old links beside the new.
const (
	SpanSlots = 3 << 10
	LinkSlots = 48 << 10
	RingSpace = 6 << 30 // bytes
)

// Layout says what a port holds. Spans, links and workers are numbered from 0.
//
// A layout that will never change may leave out SpanSlots and each link's
// Place. A slot is then the same as a position.
type Layout struct {
	Workers   int
	Spans     int
	Links     []LinkLayout
	SpanSlots []int // where each span's status lies
}

// Place is where a link lies. No two links that are in use may share a slot, or any of their rings.
type Place struct {
	ID     uint64 // from 1, and never that of an earlier link
	Slot   int    // of its status, and on the bells
	Offset int    // of its rings: a multiple of 64. They take [LinkLayout.Size] bytes
}

// Files is how many files a port of this layout has.
func (l Layout) Files() int { return 2 + l.Workers }

func (l Layout) hasPlaces() bool { return len(l.Links) > 0 && l.Links[0].Place.ID != 0 }

// placed returns a checked copy in which everything has a place.
func (l Layout) placed() (Layout, error) {
	if l.Workers < 1 || l.Spans < 0 || l.Spans > SpanSlots {
		return l, fmt.Errorf("a port cannot have %d workers and %d spans", l.Workers, l.Spans)
	}
	if l.SpanSlots = slices.Clone(l.SpanSlots); len(l.SpanSlots) == 0 {
		for i := range l.Spans {
			l.SpanSlots = append(l.SpanSlots, i)
		}
	}
	if len(l.SpanSlots) != l.Spans || slices.ContainsFunc(l.SpanSlots, func(slot int) bool { return slot < 0 || slot >= SpanSlots }) {
		return l, fmt.Errorf("each of the %d spans needs a slot below %d", l.Spans, SpanSlots)
	}
	given, offset := l.hasPlaces(), 0
	l.Links = slices.Clone(l.Links)
	for i := range l.Links {
		link := &l.Links[i]
		if link.Worker < 0 || link.Worker >= l.Workers || link.Timeslots > maxTimeslots {
			return l, fmt.Errorf("link %d is on worker %d of %d, with %d timeslots of at most %d", i, link.Worker, l.Workers, link.Timeslots, maxTimeslots)
		}
		if !given {
			link.Place = Place{ID: uint64(i + 1), Slot: i, Offset: offset}
			offset += link.Size()
		}
		if at := link.Place; at.ID == 0 || at.Slot < 0 || at.Slot >= LinkSlots ||
			at.Offset < 0 || at.Offset%cacheLine != 0 || at.Offset > RingSpace-link.Size() {
			return l, fmt.Errorf("link %d cannot lie at %+v: a port has %d slots, and %d bytes for rings", i, at, LinkSlots, RingSpace)
		}
	}
	return l, nil
}

// With returns a view of the same memory after a change, for which [Port.Prepare] has made room.
// This view stays usable, until a later change gives away what it alone has. Only one view is to be closed.
func (p *Port) With(next Layout) (*Port, error) {
	view, err := p.view(next)
	if err != nil {
		return nil, err
	}
	if err := view.checkSize(false); err != nil {
		return nil, err
	}
	view.takeUp(p)
	return view, nil
}

// Prepare is With for the process that created the port. It grows the memory, and
// clears the spans and links that this view does not have. Nobody may be using their places.
func (p *Port) Prepare(next Layout) (*Port, error) {
	view, err := p.view(next)
	if err != nil {
		return nil, err
	}
	for _, l := range view.layout.Links {
		if p.has(l.Place) {
			continue
		}
		// A shortage of memory is an error here, and would be a signal at the first use.
		if err := unix.Fallocate(int(p.file.Fd()), 0, int64(p.ringsAt+l.Place.Offset), int64(l.Size())); err != nil {
			return nil, fmt.Errorf("growing the shared memory to %d bytes of rings: %w", l.Place.Offset+l.Size(), err)
		}
		clear(p.block(l)) // with their indices, which leaves the rings empty
	}
	var known [SpanSlots]bool
	for _, slot := range p.layout.SpanSlots {
		known[slot] = true
	}
	for _, slot := range view.layout.SpanSlots {
		if !known[slot] {
			p.spans[slot] = Span{}
			p.spans[slot].SetAlarms(Red)
		}
	}
	view.takeUp(p)
	return view, nil
}

func (p *Port) view(next Layout) (*Port, error) {
	next, err := next.placed()
	if err != nil {
		return nil, err
	}
	if next.Workers != len(p.workers) {
		return nil, fmt.Errorf("a port of %d workers cannot change to %d", len(p.workers), next.Workers)
	}
	view := &Port{mapping: p.mapping, layout: next}
	for i, l := range next.Links {
		for len(view.positions) <= l.Place.Slot {
			view.positions = append(view.positions, -1)
		}
		if other := view.positions[l.Place.Slot]; other >= 0 {
			return nil, fmt.Errorf("links %d and %d have the same slot", other, i)
		}
		view.positions[l.Place.Slot] = int32(i)
	}
	return view, nil
}

// takeUp maps the pages of the links that an earlier view has not, so that no turn waits for one, and has the bells cover them.
func (p *Port) takeUp(earlier *Port) {
	for _, l := range p.layout.Links {
		if !earlier.has(l.Place) {
			touch(p.block(l))
			touch(p.memory[p.ringsAt+l.Place.Offset:][:l.Size()])
		}
	}
	for _, b := range p.bells() {
		b.cover(len(p.positions))
	}
}

func (p *Port) checkSize(exactly bool) error {
	need := p.ringsAt
	for _, l := range p.layout.Links {
		need = max(need, p.ringsAt+l.Place.Offset+l.Size())
	}
	info, err := p.file.Stat()
	if err == nil && (info.Size() < int64(need) || exactly && info.Size() != int64(need)) {
		err = fmt.Errorf("the shared memory has %d bytes, and this configuration needs %d", info.Size(), need)
	}
	return err
}

func (p *Port) has(at Place) bool {
	return at.Slot < len(p.positions) && p.positions[at.Slot] >= 0 && p.layout.Links[p.positions[at.Slot]].Place == at
}

func (m *mapping) block(l LinkLayout) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(&m.links[l.Place.Slot])), unsafe.Sizeof(linkBlock{}))
}

func touch(memory []byte) {
	sum := memory[len(memory)-1]
	for at, page := 0, os.Getpagesize(); at < len(memory); at += page {
		sum += memory[at]
	}
	runtime.KeepAlive(sum)
}

// Positions turns what [Bell.Take] gave into the positions of this view's links,
// in place, and drops the slots that have none. A process that takes up a new
// view must therefore look at each new link once, rung or not.
func (p *Port) Positions(rung []int) []int {
	found := rung[:0]
	for _, slot := range rung {
		if uint(slot) < uint(len(p.positions)) && p.positions[slot] >= 0 {
			found = append(found, int(p.positions[slot]))
		}
	}
	return found
}

// LinkID is the same in every view for as long as the link keeps its rings and its layer 2. It is never reused.
func (p *Port) LinkID(link int) uint64 { return p.layout.Links[link].Place.ID }
