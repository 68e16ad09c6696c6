package backhaul

import (
	"slices"
	"testing"

	"github.com/spangate/spangate/control/m2ua"
	"github.com/spangate/spangate/control/xua"
	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/mtp2"
)

// withLevel2 gives link 0 a configuration, with discard thresholds, and returns an active ASP.
func (g *gateway) withLevel2(cfg mtp2.Config, discard mtp2.Thresholds) *conn {
	cfg.Congestion.Discard = discard
	g.links[0].ss7 = newSS7Link(&cfg)
	return g.connect(0).say(xua.ASPActive)
}

func TestDiscardGoesByPriorityAndNeverHoldsTheAssociationUp(t *testing.T) {
	withSIO := func(sio byte) m2ua.Message {
		return m2ua.Message{Type: m2ua.Data, Data: append([]byte{sio}, make([]byte, 55)...)}
	}
	withLI := func(p mtp2.Priority) m2ua.Message {
		m := withSIO(0x35)
		m.TTC, m.Priority = true, p
		return m
	}
	three := mtp2.Thresholds{50, 65, 90}
	for name, tc := range map[string]struct {
		cfg     mtp2.Config
		discard mtp2.Thresholds
		rising  []m2ua.Message
		reached []int // the occupancy at which each is turned away
	}{
		"ITU":  {mtp2.ITU(), mtp2.Thresholds{2: 80}, []m2ua.Message{withSIO(0x85), withSIO(0x80)}, []int{81, 100}},
		"ANSI": {mtp2.ANSI(), three, []m2ua.Message{withSIO(0x85), withSIO(0x95), withSIO(0xa5), withSIO(0xb5)}, []int{51, 66, 91, 100}},
		"TTC":  {mtp2.TTC(), three, []m2ua.Message{withLI(0), withLI(1), withLI(2), withLI(3)}, []int{51, 66, 91, 100}},
	} {
		g := newGateway(t, "")
		a := g.withLevel2(tc.cfg, tc.discard)
		const each = 200
		var reached []int
		for _, m := range tc.rising {
			for range each {
				if !a.send(m) {
					t.Fatalf("%s: the association was held up", name)
				}
			}
			reached = append(reached, g.links[0].rings.Occupancy())
		}
		const ringHolds = 128
		if n := g.lines[0].Count(port.DiscardedCongested); !slices.Equal(reached, tc.reached) || n != uint64(each*len(reached)-ringHolds) || g.Refusals("e") != 0 {
			t.Errorf("%s: reached %v, want %v; %d discarded, %d refused", name, reached, tc.reached, n, g.Refusals("e"))
		}
	}
}

func TestTTCDataNeedsATTCLink(t *testing.T) {
	g := newGateway(t, "")
	g.connect(0).say(xua.ASPActive).send(m2ua.Message{Type: m2ua.Data, TTC: true, Data: make([]byte, 8)})
	if g.Refusals("e") != 1 || g.lines[0].Down.Head() != 0 {
		t.Errorf("%d refused, and %d bytes queued", g.Refusals("e"), g.lines[0].Down.Head())
	}
}

func TestFlushDiscardsOnlyReceivedMSUsThatAreOld(t *testing.T) {
	for state, want := range map[port.LinkState]int{port.LinkOutage: 1, port.LinkUp: 4} {
		g := newGateway(t, "")
		a := g.connect(0).say(xua.ASPActive)
		g.lines[0].SetState(state)
		for range 3 {
			g.fromLine(0)
		}
		a.send(m2ua.Message{Type: m2ua.StateRequest, State: m2ua.FlushBuffers})
		g.fromLine(0)
		if got := a.data(); len(got) != want || got[want-1].number != 3 || g.lines[0].Count(port.DiscardedAtLink) != uint64(4-want) || !g.released(0) {
			t.Errorf("in state %d the ASP got %v, and %d were discarded", state, got, g.lines[0].Count(port.DiscardedAtLink))
		}
	}
}
