package port

import (
	"slices"
	"testing"
)

func TestAChangeMovesNothingAndClearsWhatIsReused(t *testing.T) {
	size := LinkLayout{}.Size()
	link := func(id uint64, slot, nth int) LinkLayout { return LinkLayout{Place: Place{id, slot, nth * size}} }
	first := Layout{Workers: 1, Spans: 1, Links: []LinkLayout{link(1, 0, 0), link(2, 1, 1)}}
	supervisor, err := Create(first)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = supervisor.Close() }()
	old, err := reopen(t, supervisor, first)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = old.Close() }()
	for i := range first.Links {
		side := old.ControlSide(i)
		side.Send(Record{Kind: Data, Payload: []byte{byte(i)}})
		side.Add(RxPDUs, 7)
	}
	old.Span(0).Add(Slips, 3)
	change := func(next Layout) *Port {
		t.Helper()
		if supervisor, err = supervisor.Prepare(next); err != nil {
			t.Fatal(err)
		}
		view, err := old.With(next)
		if err != nil {
			t.Fatal(err)
		}
		return view
	}

	second := Layout{Workers: 1, Spans: 2, SpanSlots: []int{1, 0}, Links: []LinkLayout{link(3, 200, 2), link(2, 1, 1)}}
	if _, err := old.With(second); err == nil {
		t.Error("With took a layout that the memory has not grown to")
	}
	view := change(second)
	kept := view.LineSide(1)
	if record, _ := kept.Down.Read(kept.Down.Tail(), kept.Down.Head()); !slices.Equal(record.Payload, []byte{1}) || view.LinkID(1) != 2 ||
		old.Link(0).Count(RxPDUs) != 7 || view.Span(1).Count(Slips) != 3 || view.Span(0).Alarms() != Red {
		t.Error("what was there has changed, or the new span is not red")
	}
	for _, slot := range []int{0, 1, 77, 200, 255} {
		view.ControlBell().Ring(slot)
	}
	rung := old.ControlBell().Take(nil)
	if got := view.Positions(rung); !slices.Equal(got, []int{1, 0}) || testing.AllocsPerRun(1, func() { view.Positions(rung) }) != 0 {
		t.Errorf("the bell gave the positions %v, or that allocates", got)
	}

	heir := change(Layout{Workers: 1, Links: []LinkLayout{link(4, 0, 0)}}).LineSide(0)
	if heir.Down.Head() != heir.Down.Tail() || heir.Count(RxPDUs) != 0 {
		t.Error("a link found what the last one left in its place")
	}
}

func TestPlacesAreChecked(t *testing.T) {
	p := create(t)
	for _, places := range [][]Place{
		{{1, LinkSlots, 0}}, {{1, -1, 0}}, {{1, 0, RingSpace - cacheLine}}, {{1, 0, -cacheLine}}, {{1, 0, 8}}, {{1, 0, 0}, {2, 0, 1 << 20}}, {{1, 0, 0}, {}},
	} {
		next := Layout{Workers: testLayout.Workers}
		for _, at := range places {
			next.Links = append(next.Links, LinkLayout{Place: at})
		}
		if _, err := p.Prepare(next); err == nil {
			t.Errorf("%v was taken", places)
		}
	}
}
