package lines

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/dataplane"
	"github.com/spangate/spangate/dataplane/port"
)

// tester is what testing.T and rapid.T share.
type tester interface {
	Helper()
	Fatal(args ...any)
}

func must(t tester, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// tables is a configuration: the keys of each table, by its name.
type tables map[string]string

func (c tables) parse(t tester, dir string) *config.Config {
	t.Helper()
	var text strings.Builder
	for _, name := range slices.Sorted(maps.Keys(c)) {
		fmt.Fprintf(&text, "[%s]\n%s\n", name, strings.ReplaceAll(c[name], "; ", "\n"))
	}
	cfg, err := config.Parse([]byte(text.String()), filepath.Join(dir, "spangate.toml"))
	must(t, err)
	return cfg
}

// cable adds the sim spans name-a and name-b.
func (c tables) cable(name string) {
	c["span."+name+"-a"] = `driver = "sim"; peer = "` + name + `-b"`
	c["span."+name+"-b"] = `driver = "sim"`
}

// A test's links align at once, and wait long enough for a busy machine.
const (
	ss7Keys  = `protocol = "mtp2"; t4n = "30ms"; t4e = "30ms"; t3 = "20s"; t7 = "20s"; t_continue = "10ms"`
	isdnKeys = `protocol = "lapd"; t200 = "5s"`
)

// pair adds the links name-a and name-b, on span-a and span-b.
func (c tables) pair(name, span string, timeslot int, keys string) {
	for end, side := range map[string]string{"-a": "network", "-b": "user"} {
		c["link."+name+end] = fmt.Sprintf(`span = %q; timeslot = %d; %s`, span+end, timeslot, keys)
		if strings.Contains(keys, "lapd") {
			c["link."+name+end] += `; side = "` + side + `"`
		}
	}
}

func (c tables) drop(pairs ...string) {
	for _, name := range pairs {
		delete(c, name+"-a")
		delete(c, name+"-b")
	}
}

// rig is a dataplane that has both ends of each link. The test is its supervisor, and a goroutine its control
// plane, which establishes each SS7 link whenever it is down, and keeps numbered PDUs flowing on all.
type rig struct {
	testing.TB
	tables
	dir    string
	lines  *Lines
	shared *port.Port
	setting
	took time.Duration // by the last change

	mu   sync.Mutex
	ends map[string]*end
}

type end struct {
	port.ControlSide
	id         uint64
	ss7        bool
	sent, next uint32
	received   int
	inStep     bool // no event has come since the last PDU
	gaps       int
	events     []port.Record
}

func start(t testing.TB, c tables) *rig {
	t.Helper()
	r := &rig{TB: t, tables: c, dir: t.TempDir()}
	r.config = c.parse(t, r.dir)
	var err error
	r.plan, err = Plan{Workers: []int{dataplane.AnyCPU, dataplane.AnyCPU}}.Next(new(config.Config), r.config, nil)
	must(t, err)
	r.shared, err = port.Create(r.plan.Layout())
	must(t, err)
	t.Cleanup(func() { must(t, r.shared.Close()) })
	r.lines, err = open(r.config, r.plan, r.shared, false)
	must(t, err)
	r.takeUp(setting{r.config, r.plan, r.shared})

	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		if err := r.lines.Run(ctx); err != nil {
			t.Error(err)
		}
	})
	running.Go(func() {
		for tick := time.Tick(4 * time.Millisecond); ctx.Err() == nil; <-tick {
			r.serve()
		}
	})
	t.Cleanup(func() { cancel(); running.Wait() })
	return r
}

func (r *rig) takeUp(s setting) {
	r.mu.Lock()
	defer r.mu.Unlock()
	ends := map[string]*end{}
	for i, l := range s.config.Links {
		e := r.ends[l.Name]
		if e == nil || e.id != s.view.LinkID(i) {
			e = &end{ControlSide: s.view.ControlSide(i), id: s.view.LinkID(i), ss7: l.Protocol == config.MTP2}
			if r.ends[l.Name] == nil { // an ASP does not know that a link was made afresh
				e.establish()
			}
		}
		ends[l.Name] = e
	}
	r.setting, r.ends = s, ends
}

func (e *end) establish() {
	if e.ss7 {
		e.Command(port.Record{Kind: port.Establish})
	}
}

func (r *rig) serve() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, e := range r.ends {
		for e.Up.Tail() != e.Up.Head() {
			record, next := e.Up.Read(e.Up.Tail(), e.Up.Head())
			e.take(record)
			e.Up.Release(next)
		}
		var pdu [8]byte
		if binary.BigEndian.PutUint32(pdu[:], e.sent); e.State() == port.LinkUp && e.Occupancy() < 5 && e.Send(port.Record{Kind: port.Data, Payload: pdu[:]}) {
			e.sent++
		}
	}
	r.view.WakeWorkers()
}

func (e *end) take(record port.Record) {
	if record.Kind != port.Data {
		e.events, e.inStep = append(e.events, port.Record{Kind: record.Kind, Arg: record.Arg}), false
		if record.Kind == port.ReleaseIndication {
			e.establish()
		}
		return
	}
	n := binary.BigEndian.Uint32(record.Payload)
	if e.inStep && n != e.next {
		e.gaps++
	}
	e.next, e.inStep = n+1, true
	e.received++
}

// end returns a copy.
func (r *rig) end(name string) end {
	r.mu.Lock()
	defer r.mu.Unlock()
	return *r.ends[name]
}

func (r *rig) span(name string) *port.Span {
	return r.view.Span(positions(r.config.Spans, spanName)[name])
}

// try applies the tables as a supervisor does, and returns the links that it said it would disturb.
func (r *rig) try() (disturbed []string, err error) {
	r.Helper()
	next := r.parse(r, r.dir)
	began := time.Now()
	plan, err := r.plan.Next(r.config, next, nil)
	must(r, err)
	view, err := plan.Prepare(r.shared, r.plan)
	must(r, err)
	if disturbed = Disturbed(r.config, next); disturbed != nil {
		must(r, r.lines.Halt(disturbed))
	}
	var sent Plan
	text, err := json.Marshal(plan)
	must(r, err)
	must(r, json.Unmarshal(text, &sent))
	if err = r.lines.Apply(next, sent); err == nil {
		r.took = time.Since(began)
		r.takeUp(setting{next, plan, view})
	}
	return disturbed, err
}

func (r *rig) apply(disturbs ...string) {
	r.Helper()
	disturbed, err := r.try()
	if must(r, err); !slices.Equal(disturbed, disturbs) {
		r.Fatalf("the change disturbs %v, want %v", disturbed, disturbs)
	}
}

func (r *rig) eventually(what string, holds func() bool) {
	r.Helper()
	for limit := time.Now().Add(20 * time.Second); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(limit) {
			r.Fatal("it never came true that", what)
		}
	}
}

// flows waits for more PDUs to arrive at both ends of each pair.
func (r *rig) flows(pairs ...string) {
	r.Helper()
	want := map[string]int{}
	for _, name := range pairs {
		want[name+"-a"], want[name+"-b"] = r.end(name+"-a").received+5, r.end(name+"-b").received+5
	}
	for name, n := range want {
		r.eventually("PDUs arrive on "+name, func() bool { return r.end(name).received >= n })
	}
}

func (r *rig) hears(name string, kind port.Kind, arg uint8) {
	r.Helper()
	r.eventually(fmt.Sprintf("%s tells of event %#x with %d", name, kind, arg), func() bool {
		return slices.ContainsFunc(r.end(name).events, func(e port.Record) bool { return e.Kind == kind && e.Arg == arg })
	})
}

// bystanders waits for some pairs to flow, and returns a check that they have noticed nothing since: not one damaged frame.
func (r *rig) bystanders(pairs ...string) (check func()) {
	r.Helper()
	type record struct {
		id                           uint64
		events, gaps                 int
		failures, resent, bad, drops uint64
	}
	look := func() map[string]record {
		r.Helper()
		r.flows(pairs...)
		all := map[string]record{}
		for _, pair := range pairs {
			for _, name := range []string{pair + "-a", pair + "-b"} {
				e := r.end(name)
				all[name] = record{e.id, len(e.events), e.gaps,
					e.Count(port.Failures), e.Count(port.Retransmissions), e.Count(port.BadFrames), e.Count(port.DiscardedAtLink)}
			}
		}
		return all
	}
	before := look()
	return func() {
		r.Helper()
		if after := look(); !maps.Equal(before, after) {
			r.Fatalf("links that the change was not about went from\n%+v to\n%+v", before, after)
		}
	}
}
