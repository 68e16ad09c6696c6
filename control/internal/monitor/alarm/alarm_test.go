package alarm

import (
	"bytes"
	"encoding/gob"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"pgregory.net/rapid"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
)

// rig is a gateway with one of everything, all of it working.
type rig struct {
	*Watch
	now time.Duration
	cfg config.Config
	manage.Status
}

var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func newRig() *rig {
	return &rig{Watch: NewWatch(State{}), Status: manage.Status{
		Spans: []manage.Span{{Name: "s", State: manage.Up}},
		Links: []manage.Link{{Name: "l", State: manage.Up, Span: "s", Protocol: "mtp2", LinkSet: "set", BitRate: 64000},
			{Name: "u", State: manage.Up, Span: "s", Protocol: "mtp2", AS: "as", BitRate: 64000}},
		Endpoints: []manage.Endpoint{{Name: "e"}},
		ASPs: []manage.ASP{{Name: "p", State: manage.Active, Endpoint: "e",
			Association: &manage.Association{Paths: []manage.Path{{Remote: "192.0.2.1", State: manage.Active}}}}},
		ASes:     []manage.AS{{Name: "as", State: manage.Active, ASPs: []string{"p"}}},
		Gateways: []manage.RemoteGateway{{Name: "g", State: manage.Active}},
		LinkSets: []manage.LinkSet{{Name: "set", Network: "n", State: manage.Available, Links: []manage.SignallingLink{{Name: "l", State: manage.Available}}}},
		Networks: []manage.Network{{Name: "n", DestinationCount: 2, Discards: map[string]uint64{}}},
	}}
}

// run looks once a second, and returns the events.
func (r *rig) run(seconds int) (events []string) {
	for range seconds {
		r.now += time.Second
		for _, e := range r.Look(r.now, epoch.Add(r.now), &r.cfg, &r.Status) {
			events = append(events, fmt.Sprint(e.Severity, " ", e.Kind, " ", e.Name, " ", e.Condition))
		}
	}
	return events
}

func (r *rig) loseLinkSet() {
	r.Links[0].State, r.LinkSets[0].State, r.LinkSets[0].Links[0].State = manage.Down, manage.Unavailable, manage.Unavailable
	r.Networks[0].UnavailableCount = 2
}

func TestEachFaultIsRaisedAndCleared(t *testing.T) {
	for want, harm := range map[string]func(*rig){
		"critical span s down": func(r *rig) { r.Spans[0].State, r.Spans[0].Alarms = manage.Down, []string{"blue"} },
		"major span s down":    func(r *rig) { r.Spans[0].State, r.Spans[0].Alarms = manage.Down, []string{"yellow"} },
		"warning span s down":  func(r *rig) { r.Spans[0].State, r.Spans[0].Stopped = manage.Down, true },
		"minor span s slips":   func(r *rig) { r.Spans[0].Slips++ },

		"minor span s error_rate":    func(r *rig) { r.Spans[0].CRCErrors = 100 },
		"major link u down":          func(r *rig) { r.Links[1].Failures++ },
		"minor link u down":          func(r *rig) { r.Links[1].State = manage.Down },
		"major link u outage":        func(r *rig) { r.Links[1].Outage = true },
		"minor link u congestion":    func(r *rig) { r.Links[1].CongestionSpells++ },
		"minor link u error_rate":    func(r *rig) { r.Links[1].BadFrames = 20 },
		"minor link u discards":      func(r *rig) { r.Links[1].Discards.NoASP++ },
		"major link l unavailable":   func(r *rig) { r.LinkSets[0].Links[0].State = manage.Unavailable },
		"warning link l unavailable": func(r *rig) { r.LinkSets[0].Links[0].LocallyInhibited = true },
		"minor asp p path_failed":    func(r *rig) { r.ASPs[0].Association.Paths[0].State = manage.Inactive },
		"major gateway g down":       func(r *rig) { r.Gateways[0].State = manage.Down },
		"minor network n discards":   func(r *rig) { r.Networks[0].Discards["no_route"]++ },
		"":                           func(r *rig) { r.Networks[0].Discards["screened"]++; r.Links[0].BadFrames = 2 },

		"major network n destinations_unavailable": func(r *rig) { r.Networks[0].UnavailableCount = 1 },
		"major process dataplane restarted":        func(r *rig) { r.Processes.DataplaneRestarts++ },
		"critical as as down, minor asp p down":    func(r *rig) { r.ASes[0].State, r.ASPs[0].State = manage.Down, manage.Down },
		"warning link u outage, warning asp p down, warning as as down": func(r *rig) {
			r.ASes[0].State, r.ASPs[0].Blocked, r.Links[1].Outage = manage.Down, true, true
		},
		"critical linkset set unavailable, critical network n destinations_unavailable, major link l down": (*rig).loseLinkSet,
		"warning link l down, warning linkset set unavailable, warning network n destinations_unavailable": func(r *rig) {
			r.loseLinkSet()
			r.Links[0].Stopped = true
		},
	} {
		r := newRig()
		r.run(2)
		harm(r)
		raised := slices.DeleteFunc(r.run(20), func(e string) bool { return strings.HasPrefix(e, "cleared") })
		if got := strings.Join(raised, ", "); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
		r.Status = newRig().Status
		ends := r.run(400)
		if standing, _ := r.Standing(); len(standing) > 0 || len(raised) == 0 && len(ends) > 0 {
			t.Errorf("after %q came %q, and %v stand", want, ends, standing)
		}
	}
}

func TestAFailureIsNamed(t *testing.T) {
	r := newRig()
	r.Links[1].Failures, r.Links[1].FailureCauses = 1, map[string]uint64{"sios": 1}
	r.run(1)
	r.Links[1].Failures, r.Links[1].FailureCauses = 2, map[string]uint64{"sios": 1, "t7": 1}
	r.run(1)
	if all, _ := r.Standing(); len(all) != 1 || !strings.HasSuffix(all[0].Cause, "(t7)") || strings.Contains(all[0].Cause, "sios") {
		t.Errorf("got %+v", all)
	}
}

func TestStartingIsNotCritical(t *testing.T) {
	r := newRig()
	r.loseLinkSet()
	r.Links[0].State = manage.Aligning
	if got := r.run(12); len(got) > 0 {
		t.Errorf("while the link proves: %q", got)
	}
	r.ASes[0].State = manage.Pending
	if got := r.run(47); len(got) != 3 || slices.ContainsFunc(got, func(e string) bool { return !strings.HasPrefix(e, "warning") }) {
		t.Errorf("in the first minute: %q", got)
	}
	if got := r.run(2); !slices.Contains(got, "critical linkset set unavailable") {
		t.Errorf("after it: %q", got)
	}
}

func TestACrashIsToldByTheProcessThatFollowsIt(t *testing.T) {
	r := newRig()
	r.Processes.Faults = manage.Faults{DataplaneRestarts: 3, ControlRestarts: 1, LastFault: epoch.Format(time.RFC3339) + ": control: signal: killed"}
	if got := r.run(5); !slices.Equal(got, []string{"major process control restarted"}) {
		t.Errorf("got %q", got)
	}
}

func TestWhatIsRemovedIsClearedAndForgotten(t *testing.T) {
	r := newRig()
	r.run(1)
	r.Links[1].Failures++
	r.run(1)
	r.Status = manage.Status{}
	if got, s := r.run(1), r.Save(); !slices.Equal(got, []string{"cleared link u down"}) || len(s.Board) > 0 || len(s.Memories) != 2 {
		t.Errorf("got %q, and kept %v and %v", got, s.Board, s.Memories)
	}
}

func handOver(t *rapid.T, w *Watch) *Watch {
	var wire bytes.Buffer
	var s State
	if err := gob.NewEncoder(&wire).Encode(w.Save()); err != nil {
		t.Fatal(err)
	}
	if err := gob.NewDecoder(&wire).Decode(&s); err != nil {
		t.Fatal(err)
	}
	return NewWatch(s)
}

// However a link flaps, it ends as one alarm; and a gateway that is handed over tells just what one that is not does.
func TestFlappingIsDamped(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		steady, restarted := newRig(), newRig()
		var events []string
		spend := func(state manage.State, seconds int) {
			for _, r := range []*rig{steady, restarted} {
				if r.Links[1].State = state; state == manage.Down {
					r.Links[1].Failures++
				}
			}
			got := steady.run(seconds)
			if other := restarted.run(seconds); !slices.Equal(got, other) {
				t.Fatalf("got %q, but %q with hand-overs", got, other)
			}
			events = append(events, got...)
		}
		spend(manage.Up, 1)
		longest := rapid.SampledFrom([]int{4, 15, 60, 300}).Draw(t, "longest")
		for range 12 {
			spend(manage.Down, rapid.IntRange(1, 20).Draw(t, "down"))
			if all, _ := steady.Standing(); len(all) != 1 {
				t.Fatalf("the link is down, and %v stand", all)
			}
			spend(manage.Up, rapid.IntRange(0, longest).Draw(t, "up"))
			if rapid.IntRange(0, 5).Draw(t, "restart") == 0 {
				restarted.Watch = handOver(t, restarted.Watch)
			}
		}
		spend(manage.Up, 321)
		if most := map[int]int{4: 2, 15: 4, 60: 6, 300: 8}[longest]; len(events) > most || events[len(events)-1] != "cleared link u down" {
			t.Fatalf("got %q; want at most %d, and the last a clearing", events, most)
		}
	})
}

func TestTheHistoryAndTheLogAreBounded(t *testing.T) {
	w, s := NewWatch(State{}), new(manage.Status)
	for i := range KeptEvents + 10 {
		s.Links = append(s.Links, manage.Link{Name: fmt.Sprint(i), Stopped: true})
	}
	var log bytes.Buffer
	Log(zerolog.New(&log), w.Look(time.Second, epoch, new(config.Config), s))
	kept, _ := w.After(0)
	last, _ := w.After(KeptEvents + 9)
	beyond, _ := w.After(1 << 60)
	if lines := strings.Count(log.String(), "\n"); lines != loggedAtOnce+1 || len(kept) != KeptEvents || kept[0].Sequence != 11 || len(last) != 1 || len(beyond) != 0 {
		t.Errorf("%d lines; %d events from %d; %d last and %d beyond", lines, len(kept), kept[0].Sequence, len(last), len(beyond))
	}
}
