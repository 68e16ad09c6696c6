package watch

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/spangate/spangate/control/manage"
)

// level is how well a thing is, worst first. The page's model.js judges in the same way.
type level uint8

const (
	bad level = iota
	waiting
	impaired
	good
	idle
	off
)

func (l level) down() bool  { return l <= waiting }
func (l level) works() bool { return l == impaired || l == good }

// thing is a span, a link, an AS or the like, with a word for its state.
type thing struct {
	kind, name string
	level      level
	word       string
}

type link struct {
	thing
	*manage.Link
}

// holder is a thing that has links.
type holder struct {
	thing
	links []*link
}

// worst is the level of the holder, or of one of its links.
func (h *holder) worst() level {
	worst := h.level
	for _, l := range h.links {
		worst = min(worst, l.level)
	}
	return worst
}

type span struct {
	holder
	timeslots int
}

// path is an AS, a link set or a gateway, with what is on each side of it.
type path struct {
	holder
	from, to string // for a side that has no links, or no ASPs
	asps     []process
	routed   bool // it counts its own messages
}

type process struct {
	thing
	info string
}

// model is a status, judged. Its lists are in the order of their names, with numbers by value.
type model struct {
	all   []thing
	links []*link
	spans []*span
	paths []*path
}

func judge(state manage.State, stopped, blocked bool) (level, string) {
	switch {
	case stopped:
		return off, "stopped"
	case blocked:
		return off, "blocked"
	}
	switch state {
	case manage.Up, manage.Active, manage.Available:
		return good, string(state)
	case manage.Aligning, manage.Pending:
		return waiting, string(state)
	case manage.Inactive:
		return idle, string(state)
	default:
		return bad, string(state)
	}
}

// judgeServer is for an AS or a gateway. An ASP may be a standby, but one of these that is inactive carries nothing.
func judgeServer(state manage.State, blocked bool) (level, string) {
	if state == manage.Inactive && !blocked {
		return waiting, string(state)
	}
	return judge(state, false, blocked)
}

func judgeLink(l *manage.Link, above manage.SignallingLink) (level, string) {
	switch {
	case l.Monitor && !l.Stopped:
		return idle, "monitor"
	case l.Stopped || l.State != manage.Up:
	case above.Blocked:
		return impaired, "blocked"
	case l.Outage:
		return impaired, "outage"
	case above.LocallyInhibited || above.RemotelyInhibited:
		return impaired, "inhibited"
	case above.State == manage.Unavailable:
		return waiting, string(above.State)
	case l.Congestion > 0:
		return impaired, "congested"
	}
	return judge(l.State, l.Stopped, false)
}

func judgeSpan(s *manage.Span) (level, string) {
	l, word := judge(s.State, s.Stopped, false)
	if l == off || len(s.Alarms) == 0 {
		return l, word
	}
	return min(l, impaired), strings.Join(s.Alarms, ", ") + " alarm"
}

func interpret(s *manage.Status) *model {
	m := &model{}
	judged := func(kind, name string) func(level, string) thing {
		return func(l level, word string) thing {
			m.all = append(m.all, thing{kind, name, l, word})
			return m.all[len(m.all)-1]
		}
	}
	level3 := map[string]manage.SignallingLink{}
	for _, set := range s.LinkSets {
		for _, l := range set.Links {
			level3[l.Name] = l
		}
	}
	for i := range s.Links {
		l := &s.Links[i]
		m.links = append(m.links, &link{judged("link", l.Name)(judgeLink(l, level3[l.Name])), l})
	}
	slices.SortFunc(m.links, func(a, b *link) int { return byName(a.name, b.name) })
	onSpan, inAS, inSet := map[string][]*link{}, map[string][]*link{}, map[string][]*link{}
	for _, l := range m.links {
		onSpan[l.Span], inAS[l.AS], inSet[l.LinkSet] = append(onSpan[l.Span], l), append(inAS[l.AS], l), append(inSet[l.LinkSet], l)
	}
	for _, line := range s.Spans {
		m.spans = append(m.spans, &span{holder{judged("span", line.Name)(judgeSpan(&line)), onSpan[line.Name]}, line.Timeslots})
	}
	slices.SortFunc(m.spans, func(a, b *span) int { return byName(a.name, b.name) })

	asps := map[string]process{}
	for _, a := range s.ASPs {
		asps[a.Name] = process{judged("asp", a.Name)(judge(a.State, false, a.Blocked)), a.Info}
	}
	for _, as := range s.ASes {
		p := &path{holder: holder{judged("as", as.Name)(judgeServer(as.State, as.Blocked)), inAS[as.Name]}, from: "no links", to: "no ASPs"}
		if r := cmp.Or(as.M3UA, as.SUA); r != nil {
			p.from, p.routed = "network "+r.Network, true
		}
		for _, name := range as.ASPs {
			p.asps = append(p.asps, asps[name])
		}
		m.paths = append(m.paths, p)
	}
	for _, set := range s.LinkSets {
		links := inSet[set.Name]
		stopped := len(links) > 0 && !slices.ContainsFunc(links, func(l *link) bool { return !l.Stopped })
		m.paths = append(m.paths, &path{holder: holder{judged("linkset", set.Name)(judge(set.State, stopped, false)), links},
			from: "no links", to: "adjacent point " + set.Adjacent})
	}
	for _, g := range s.Gateways {
		m.paths = append(m.paths, &path{holder: holder{thing: judged("gateway", g.Name)(judgeServer(g.State, false))},
			from: "this gateway", to: cmp.Or(g.Remote, "no association"), routed: true})
	}
	for _, n := range s.Networks {
		if n.UnavailableCount > 0 {
			judged("network", n.Name)(impaired, fmt.Sprintf("%d of %d unavailable", n.UnavailableCount, n.DestinationCount))
		}
	}
	return m
}

// down names what is down, and is empty if nothing is.
func (m *model) down() string {
	var names strings.Builder
	for _, t := range m.all {
		if t.level.down() {
			fmt.Fprintln(&names, t.kind, t.name)
		}
	}
	return names.String()
}

// byName puts east-2 before east-10.
func byName(a, b string) int {
	const digits = "0123456789"
	return cmp.Or(cmp.Compare(strings.TrimRight(a, digits), strings.TrimRight(b, digits)), cmp.Compare(len(a), len(b)), cmp.Compare(a, b))
}
