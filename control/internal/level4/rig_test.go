package level4

import (
	"bytes"
	"encoding/gob"
	"errors"
	"fmt"
	"reflect"
	"time"

	"github.com/spangate/spangate/control/internal/gtt"
	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
)

// The node is at home, and its users are hlr and vlr. The others are remote.
const (
	msc, home, east, west, wide, old mtp3.PointCode = 1, 2, 3, 4, 5, 6
	hlrSSN, vlrSSN, mscSSN           sccp.SSN       = 6, 7, 8
)

type tester interface {
	Helper()
	Fatalf(format string, args ...any)
}

// sent is a message that left the node, by MTP or for a user.
type sent struct {
	sccp.Message
	Envelope
	msu  mtp3.MSU
	user string
}

// rig is a node with all that is around it.
type rig struct {
	t tester
	*Node
	config Config
	time   time.Duration
	out    []sent
	news   []News
	down   map[mtp3.PointCode]bool
	shared bool
	// budget is how many more messages are taken before Later, or negative for all.
	budget  int
	longest int // MSU data that the links take, if not 0
	users   map[string]*Subsystem
}

func newRig(t tester, changes ...func(*Config)) *rig {
	r := &rig{t: t, time: time.Hour, down: map[mtp3.PointCode]bool{}, budget: -1}
	r.config = Config{Indicator: mtp3.National, PointCode: home, Network: r, Tell: func(n News) { r.news = append(r.news, n) },
		Settings: Settings{Long: []mtp3.Range{{PointCode: wide}}, Plain: []mtp3.Range{{PointCode: old}}}}
	var b gtt.Builder
	rule := func(prefix string, rule gtt.Rule, to ...gtt.Destination) {
		rule.Prefix = digits(prefix)
		if err := b.Add(gtt.Origin{File: "rig", Line: 1}, &rule, to...); err != nil {
			t.Fatalf("%v", err)
		}
	}
	rule("99901", gtt.Rule{}, gtt.Destination{PointCode: home, SSN: hlrSSN})
	rule("99902", gtt.Rule{}, gtt.Destination{AS: "hlr"}, gtt.Destination{AS: "vlr"})
	rule("1", gtt.Rule{}, gtt.Destination{PointCode: msc, SSN: mscSSN})
	rule("3", gtt.Rule{}, gtt.Destination{PointCode: east, OnTitle: true})
	rule("34", gtt.Rule{}, gtt.Destination{PointCode: east, SSN: hlrSSN, Weight: 3}, gtt.Destination{PointCode: west, SSN: hlrSSN, Weight: 1})
	rule("43", gtt.Rule{}, gtt.Destination{PointCode: west, SSN: hlrSSN}, gtt.Destination{PointCode: east, SSN: hlrSSN, Priority: 1})
	rule("5", gtt.Rule{}, gtt.Destination{PointCode: wide, OnTitle: true})
	rule("6", gtt.Rule{}, gtt.Destination{PointCode: old, OnTitle: true})
	rule("70", gtt.Rule{Strip: 2, Add: digits("99901")}, gtt.Destination{PointCode: home, OnTitle: true})
	rule("71", gtt.Rule{}, gtt.Destination{PointCode: home, OnTitle: true})
	rule("72", gtt.Rule{Deny: []sccp.Digits{digits("1")}}, gtt.Destination{PointCode: east, OnTitle: true})
	r.config.Titles = b.Table()
	for _, change := range changes {
		change(&r.config)
	}
	r.start("hlr", "vlr")
	r.users["hlr"].SetAvailable(r.time, true)
	r.users["vlr"].SetAvailable(r.time, true)
	r.out, r.news = nil, nil
	return r
}

func (r *rig) start(users ...string) {
	r.Node, r.users = New(r.config), map[string]*Subsystem{}
	for _, name := range users {
		r.add(name, Key{PointCode: home, BySSN: true, SSN: map[string]sccp.SSN{"hlr": hlrSSN, "vlr": vlrSSN}[name]})
	}
}

// succeed replaces the node with one that has its state.
func (r *rig) succeed(users ...string) {
	var wire bytes.Buffer
	var saved Saved
	if err := errors.Join(gob.NewEncoder(&wire).Encode(r.Save()), gob.NewDecoder(&wire).Decode(&saved)); err != nil {
		r.t.Fatalf("%v", err)
	}
	r.start(users...)
	r.Restore(r.time, saved)
}

func (r *rig) add(name string, k Key) *Subsystem {
	s, err := r.AddUser(name, k, rigUser{r, name})
	if err != nil {
		r.t.Fatalf("adding %s: %v", name, err)
	}
	r.users[name] = s
	return s
}

func (r *rig) spend() bool {
	if r.budget > 0 {
		r.budget--
		return true
	}
	return r.budget < 0
}

func (r *rig) Transfer(_ time.Duration, m *mtp3.MSU) level3.Verdict {
	switch {
	case r.down[m.DPC]:
		return level3.Inaccessible
	case r.longest > 0 && len(m.Data) > r.longest:
		return level3.TooLong
	case !r.spend():
		return level3.Later
	}
	s := sent{msu: *m}
	s.msu.Data = bytes.Clone(m.Data)
	if err := sccp.Parse(r.config.Variant, s.msu.Data, &s.Message); err != nil || m.DPC != wide && len(m.Data)+r.config.Variant.LabelSize() > 272 {
		r.t.Fatalf("the node sent %d octets, % x: %v", len(m.Data), m.Data, err)
	}
	r.out = append(r.out, s)
	return level3.Taken
}

func (r *rig) Reach(pc mtp3.PointCode) Reach { return Reach{Available: !r.down[pc]} }
func (r *rig) Shares(pc mtp3.PointCode) bool { return r.shared && pc == home }

type rigUser struct {
	r    *rig
	name string
}

func (u rigUser) Deliver(_ time.Duration, m *sccp.Message, e Envelope) level3.Verdict {
	if !u.r.spend() {
		return level3.Later
	}
	u.r.out = append(u.r.out, sent{Message: *clone(m), Envelope: e, user: u.name})
	return level3.Taken
}

func (r *rig) wire(m sccp.Message) []byte {
	r.t.Helper()
	b, err := m.Append(r.config.Variant, nil)
	if err != nil {
		r.t.Fatalf("building %v: %v", m.Type, err)
	}
	return b
}

func (r *rig) raw(opc mtp3.PointCode, sls uint8, b []byte) level3.Verdict {
	return r.Receive(r.time, &mtp3.MSU{OPC: opc, DPC: home, SI: mtp3.SCCP, NI: mtp3.National, SLS: sls, Data: b})
}

// try gives the node a message from a point code or, by its name, from a user. It reports false for Later.
func (r *rig) try(from string, m sccp.Message) bool {
	r.t.Helper()
	s := r.users[from]
	if s == nil {
		var opc mtp3.PointCode
		if _, err := fmt.Sscan(from, &opc); err != nil {
			r.t.Fatalf("%q is no peer", from)
		}
		return r.raw(opc, 5, r.wire(m)) == level3.Taken
	}
	err := s.Send(r.time, &m, Envelope{Sequence: 9, Member: 4})
	if err != nil && !errors.Is(err, ErrLater) {
		r.t.Fatalf("%v", err)
	}
	return err == nil
}

// give is try for a message that must be taken.
func (r *rig) give(from string, m sccp.Message) *rig {
	r.t.Helper()
	if !r.try(from, m) {
		r.t.Fatalf("%v from %s was not taken", m.Type, from)
	}
	return r
}

func (s *sent) to() string {
	if s.user != "" {
		return s.user
	}
	return fmt.Sprint(s.msu.DPC)
}

func (r *rig) take() (out []sent) {
	out, r.out = r.out, nil
	return out
}

// expect takes what was sent, which must be as listed, each as "TYPE>peer".
func (r *rig) expect(want ...string) []sent {
	r.t.Helper()
	var got []string
	for _, s := range r.out {
		got = append(got, fmt.Sprintf("%v>%s", s.Type, s.to()))
	}
	equal(r.t, "sent", got, want)
	return r.take()
}

// wait runs the clock, and ticks only when the node asks.
func (r *rig) wait(d time.Duration) *rig {
	end := r.time + d
	for turns := 0; r.Deadline() <= end; turns++ {
		if turns > 1e6 {
			r.t.Fatalf("the deadline does not move")
		}
		r.time = max(r.time, r.Deadline())
		r.Tick(r.time)
	}
	r.time = end
	return r
}

func (r *rig) counted(cause string, want uint64) {
	r.t.Helper()
	got, known := r.Status().Discards[cause]
	if !known || got != want {
		r.t.Fatalf("discards are %v; want %d of %s", r.Status().Discards, want, cause)
	}
}

// empty checks that the node holds nothing.
func (r *rig) empty() {
	r.t.Helper()
	equal(r.t, "sections, connections, reassemblies, accounts, backlogs, lost rosters",
		[]int{len(r.sections), len(r.timers), len(r.reassemblies), len(r.accounts), len(r.backlogs) + r.waiting, len(r.lost)}, make([]int, 6))
	for _, s := range r.users {
		equal(r.t, "the connections of "+s.Name(), s.Connections(), 0)
	}
}

func equal[T any](t tester, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}

func digits(text string) sccp.Digits {
	d, err := sccp.ParseDigits(text)
	if err != nil {
		panic(err)
	}
	return d
}

func title(text string) sccp.Address {
	return sccp.Address{HasSSN: true, SSN: hlrSSN, Title: sccp.Title{Form: sccp.Full, Plan: sccp.E164, Nature: sccp.International, Digits: digits(text)}}
}

func ssn(s sccp.SSN) sccp.Address { return sccp.Address{Routing: sccp.OnSSN, HasSSN: true, SSN: s} }

func at(pc mtp3.PointCode, s sccp.SSN) sccp.Address {
	return sccp.Address{Routing: sccp.OnSSN, HasSSN: true, SSN: s, HasPointCode: true, PointCode: pc}
}

func payload(size int) []byte {
	b := make([]byte, size)
	for i := range b {
		b[i] = byte(i + i>>8)
	}
	return b
}

// udt asks to be returned. Its calling address suits msc, and fromUser's suits a user.
func udt(called sccp.Address, size int) sccp.Message {
	return sccp.Message{Type: sccp.UDT, ReturnOnError: true, HasCalled: true, HasCalling: true, Called: called, Calling: ssn(mscSSN), Data: payload(size)}
}

func fromUser(m sccp.Message) sccp.Message {
	m.Calling = sccp.Address{Routing: sccp.OnSSN}
	return m
}

func as(t sccp.Type, hops uint8, m sccp.Message) sccp.Message {
	m.Type, m.Hops = t, hops
	return m
}

func piece(called sccp.Address, ref sccp.Reference, first bool, remaining uint8) sccp.Message {
	m := as(sccp.XUDT, 9, udt(called, 100))
	m.Class, m.HasSegment, m.Segment = 1, true, sccp.Segment{First: first, Remaining: remaining, Reference: ref}
	return m
}
