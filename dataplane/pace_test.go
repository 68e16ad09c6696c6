package dataplane

import (
	"testing"
	"time"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/mtp2"
)

func TestOnlyLongTurnsInARowAreSpacedOut(t *testing.T) {
	const us = time.Microsecond
	var p pace
	for i, c := range []struct{ turn, pause time.Duration }{
		{100 * us, 0}, {5000 * us, 0}, {100 * us, 0}, {499 * us, 0}, {600 * us, 0},
		{900 * us, 600 * us}, {4000 * us, 900 * us}, {5000 * us, 3000 * us}, {9000 * us, 0},
	} {
		if got := p.after(c.turn); got != c.pause {
			t.Errorf("turn %d, of %v: a pause of %v, want %v", i, c.turn, got, c.pause)
		}
	}
}

func TestAnIdleLineGetsFewerTurnsAndLosesNoFrame(t *testing.T) {
	l := newLooped(t, 2, 1, mtp2.ITU())
	turnsInASecond := func() (turns int) {
		for end := l.now + time.Second; l.now < end; turns++ {
			l.now = l.worker.turn(l.now)
		}
		return turns
	}
	turnsInASecond()
	span := l.worker.devices[0].spans[0].status
	before := span.RxFrames
	if turns, frames := turnsInASecond(), span.RxFrames-before; turns != 125 || frames != 1000 {
		t.Errorf("an idle second took %d turns and had %d frames, want 125 and 1000", turns, frames)
	}
	l.sides[0].Send(port.Record{Kind: port.Data, Payload: []byte("an MSU")})
	if next := l.worker.turn(l.now); next != l.now+time.Millisecond {
		t.Errorf("with an MSU to send, the next turn is after %v", next-l.now)
	}
}

func TestACrowdedWorkerCarriesEverythingAndAllocatesNothing(t *testing.T) {
	l := newLooped(t, crowd/31+1, 1, mtp2.ITU())
	lively := false
	second := func(rate int) {
		for range 125 {
			l.advance(8, rate)
			lively = lively || l.worker.devices[0].spans[0].lively
		}
	}
	if n := testing.AllocsPerRun(2, func() { second(erlang04) }); n != 0 || !lively {
		t.Errorf("%v allocations; links were fetched ahead: %v", n, lively)
	}
	second(0)
	for i, side := range l.sides {
		if got := side.Count(port.RxPDUs); got != 3*erlang04 {
			t.Fatalf("link %d received %d MSUs, want %d", i, got, 3*erlang04)
		}
	}
}
