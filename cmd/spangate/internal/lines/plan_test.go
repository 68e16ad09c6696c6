package lines

import (
	"fmt"
	"maps"
	"os/exec"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/dataplane/port"
)

func TestDisturbed(t *testing.T) {
	base := tables{"span.card": `driver = "dahdi"; number = 1; framing = "crc4"`, "link.c": `span = "card"; protocol = "lapd"; side = "user"`}
	base.cable("m")
	base.pair("x", "m", 1, ss7Keys)
	for _, tc := range []struct{ table, keys, want string }{
		{"link.x-a", "interface_id = 7; stopped = true; blocked = true; emergency = true", ""},
		{"span.m-a", "stopped = true; bit_error_rate = 0.1", ""},
		{"dataplane", `poll = "busy"; cpus = [0]`, ""},
		{"link.new", `span = "card"; timeslot = 1; protocol = "mtp2"`, ""},
		{"link.x-a", `t1 = "41s"`, "x-a"},
		{"link.c", "k = 3", "c"},
		{"span.card", "lbo = 1", "c"},
		{"span.m-b", "loopback = true", "x-b"},
	} {
		next := maps.Clone(base)
		next[tc.table] += "; " + tc.keys
		if got := strings.Join(Disturbed(base.parse(t, "/"), next.parse(t, "/")), " "); got != tc.want {
			t.Errorf("%s in [%s] disturbs %q, want %q", tc.keys, tc.table, got, tc.want)
		}
	}
}

func TestPlacesAreKeptAndReused(t *testing.T) {
	const spans = 6
	rapid.Check(t, func(t *rapid.T) {
		cfg, plans, used := new(config.Config), []Plan{{Workers: []int{0, 1}}, {Workers: []int{0, 1}}}, map[uint64]bool{}
		for range 40 {
			next := new(config.Config)
			for n := range spans {
				if kind := rapid.IntRange(0, 3).Draw(t, "kind"); kind > 0 {
					name := fmt.Sprint(n)
					next.Spans = append(next.Spans, config.Span{Name: name, Driver: config.DriverSim})
					next.Links = append(next.Links, config.Link{Name: name, Span: name, Timeslots: []int{0, 0, 0, 31}[kind]})
				}
			}
			renew := []string{fmt.Sprint(rapid.IntRange(0, 2*spans).Draw(t, "renew"))}
			last := plans[len(plans)-1]
			plan, err := last.Next(cfg, next, renew)
			must(t, err)
			was, afresh := positions(cfg.Links, linkName), append(Disturbed(cfg, next), renew...)
			inUse := slices.Concat(plan.Links, last.Links, plans[len(plans)-2].Links)
			for n, l := range plan.Links {
				i, there := was[next.Links[n].Name]
				if kept := there && !slices.Contains(afresh, next.Links[n].Name); kept && l != last.Links[i] || !kept && used[l.Place.ID] {
					t.Fatalf("link %d is at %+v; kept: %v", n, l, kept)
				}
				used[l.Place.ID] = true
				for _, other := range inUse {
					a, b := l.Place, other.Place
					if a.ID != b.ID && (a.Slot == b.Slot || a.Offset < b.Offset+other.Size() && b.Offset < a.Offset+l.Size()) {
						t.Fatalf("%+v overlaps %+v", l, other)
					}
				}
				largest := port.LinkLayout{Timeslots: 31}.Size()
				if l.Worker != plan.Spans[n].Worker || l.Place.Slot >= 3*spans || plan.Spans[n].Slot >= 3*spans || l.Place.Offset > 6*spans*largest {
					t.Fatalf("%+v is not with its span %+v, or space is not reused", l, plan.Spans[n])
				}
			}
			cfg, plans = next, append(plans, plan)
		}
	})
}

func TestWhatDoesNotFitIsRefusedByName(t *testing.T) {
	cfg := &config.Config{Spans: []config.Span{{Name: "s"}}}
	fit := port.RingSpace / port.LinkLayout{Timeslots: 31}.Size()
	for n := range fit + 1 {
		cfg.Links = append(cfg.Links, config.Link{Name: fmt.Sprint(n), Span: "s", Timeslots: 31})
	}
	if _, err := NewPlan(cfg); err == nil || !strings.HasPrefix(err.Error(), fmt.Sprint("link ", fit, ": ")) {
		t.Errorf("got %v", err)
	}
}

func TestAConfinedChildHasOnlyWhatDriversNeed(t *testing.T) {
	runtime.LockOSThread() // for good, as Confine asks
	must(t, Confine())
	status, err := exec.Command("cat", "/proc/self/status").Output()
	must(t, err)
	field := func(name string) uint64 {
		value, err := strconv.ParseUint(regexp.MustCompile(name + `:\s*(\w+)`).FindStringSubmatch(string(status))[1], 16, 64)
		must(t, err)
		return value
	}
	if extra := (field("CapPrm") | field("CapEff") | field("CapInh") | field("CapAmb")) &^ needed; extra != 0 || field("NoNewPrivs") != 1 {
		t.Errorf("the child has the capabilities %#x too, or may gain more:\n%s", extra, status)
	}
}
