package watch

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/charmbracelet/x/ansi"

	"github.com/spangate/spangate/control/manage"
)

// section is a part of the view. What is wrong comes first in its rows, as the last may not fit.
type section struct {
	title line
	rows  []line
}

func title(text string, rest ...line) line { return join("  ", say(strong, text), join("  ", rest...)) }

func (v *view) state(l level, word string) line { return say(tones[l], v.glyphs.marks[l]+" "+word) }

// short leaves room on the line for what follows a long name.
func (v *view) short(name string) string {
	return ansi.Truncate(name, max(v.width/5, 12), v.glyphs.more)
}

func kindName(kind string) string {
	return cmp.Or(map[string]string{"as": "AS", "asp": "ASP", "linkset": "link set"}[kind], kind)
}

// alike gathers entries that say the same of different things, so that one cut cable is not a screenful.
func alike[T any, K comparable](entries []T, keyOf func(T) K) (groups [][]T) {
	places := map[K]int{}
	for _, e := range entries {
		at, known := places[keyOf(e)]
		if !known {
			at, groups = len(groups), append(groups, nil)
			places[keyOf(e)] = at
		}
		groups[at] = append(groups[at], e)
	}
	return groups
}

func (v *view) subjects(kind, first string, n int) line {
	if n > 1 {
		return plain(fmt.Sprintf("%s %s and %d more", kindName(kind), v.short(first), n-1))
	}
	return plain(kindName(kind) + " " + v.short(first))
}

func (v *view) alarmSection() section {
	switch {
	case v.alarmsFailed != nil:
		return section{title: title("ALARMS", say(faint, "not given: "+v.alarmsFailed.Error()))}
	case len(v.alarms) == 0:
		return section{title: title("ALARMS", say(faint, "none"))}
	}
	var rows [][]line
	for _, group := range alike(v.alarms, func(a manage.Alarm) [4]string { return [...]string{a.Kind, a.Condition, string(a.Severity), a.Cause} }) {
		a, l := slices.MinFunc(group, func(a, b manage.Alarm) int { return a.Since.Compare(b.Since) }), impaired
		if a.Severity == manage.Critical || a.Severity == manage.Major {
			l = bad
		}
		rows = append(rows, []line{v.state(l, string(a.Severity)), v.subjects(a.Kind, a.Name, len(group)),
			say(faint, max(v.answered.Sub(a.Since), 0).Round(time.Second).String()), plain(cmp.Or(a.Cause, a.Condition))})
	}
	return section{title("ALARMS", say(faint, fmt.Sprint(len(v.alarms), " raised"))), align(rows)}
}

func (v *view) diagnosisSection() section {
	d := v.diagnosis
	remark := func(text string) section { return section{title: title("DIAGNOSIS", say(faint, text))} }
	switch {
	case v.model.down() == "":
		return remark("nothing is down")
	case d == nil:
		return remark("examining what is down")
	case d.err != nil:
		return remark("failed, and will be tried again: " + d.err.Error())
	case len(d.Findings) == 0:
		return remark("no fault found at " + d.at.Format(time.TimeOnly))
	}
	s := remark("at " + d.at.Format(time.TimeOnly))
	for _, group := range alike(d.Findings, func(f manage.Finding) [4]string { return [...]string{f.Kind, string(f.Fault), f.Saw, f.Cure} }) {
		f := group[0]
		verdict := v.state(bad, string(f.Layer)+" is wrong")
		if f.Warning {
			verdict = v.state(impaired, string(f.Layer)+" has a warning")
		}
		s.rows = append(s.rows, join("  ", verdict, v.subjects(f.Kind, f.Name, len(group)), say(faint, string(f.Fault))))
		s.rows = append(append(s.rows, wrap("  saw  ", f.Saw, v.width)...), wrap("  do   ", f.Cure, v.width)...)
	}
	if d.Omitted > 0 {
		s.rows = append(s.rows, say(faint, fmt.Sprintf("%d more links were not examined; 'spangate doctor NAME' examines one", d.Omitted)))
	}
	return s
}

// strip has a mark for each timeslot, with a gap after every eighth.
func (v *view) strip(s *span) (l line) {
	cells := slices.Repeat(say(faint, v.glyphs.free), max(s.timeslots, 1))
	for _, member := range s.links {
		first := max(member.Timeslot-1, 0)
		for i := first; i < min(first+max(member.Timeslots, 1), len(cells)); i++ {
			cells[i] = piece{tones[member.level], v.glyphs.marks[member.level]}
		}
	}
	for eight := range slices.Chunk(cells, 8) {
		l = join(" ", l, eight)
	}
	return l
}

func (v *view) spanSection() section {
	var legend []line
	for l, word := range [...]string{bad: "down", waiting: "aligning", impaired: "impaired", good: "up", idle: "monitor", off: "stopped"} {
		legend = append(legend, join(" ", say(tones[l], v.glyphs.marks[l]), say(faint, word)))
	}
	var rows [][]line
	for _, s := range faultsFirst(v.model.spans, (*span).worst) {
		rows = append(rows, []line{plain(v.short(s.name)), v.strip(s), v.state(s.level, s.word)})
	}
	// A wide window has the strips side by side.
	strips, s := align(rows), section{title: title("SPANS", legend...)}
	if len(strips) > 0 {
		const gap = "    "
		for row := range slices.Chunk(strips, max(min((v.width+len(gap))/(strips[0].width()+len(gap)), len(strips)/4), 1)) {
			s.rows = append(s.rows, join(gap, row...))
		}
	}
	return s
}

func faultsFirst[T any](all []T, levelOf func(T) level) []T {
	return slices.SortedStableFunc(slices.Values(all), func(a, b T) int { return cmp.Compare(min(levelOf(a), good), min(levelOf(b), good)) })
}

func (v *view) marked(t thing) line {
	return join(" ", plain(v.short(t.name)), v.state(t.level, t.word))
}

func (v *view) linksOf(p *path) (l line) {
	switch len(p.links) {
	case 0:
		return say(faint, p.from)
	case 1:
		return v.marked(p.links[0].thing)
	}
	l = plain(fmt.Sprint(len(p.links), " links"))
	for _, group := range alike(faultsFirst(p.links, func(l *link) level { return l.level }), func(l *link) level { return l.level }) {
		l = join(" ", l, v.state(group[0].level, strconv.Itoa(len(group))))
	}
	return l
}

func (v *view) pathSection() section {
	var rows [][]line
	arrow := say(faint, v.glyphs.arrow)
	for _, p := range faultsFirst(v.model.paths, (*path).worst) {
		row := []line{v.linksOf(p), join(" ", arrow, say(faint, kindName(p.kind)), v.marked(p.thing))}
		if len(p.asps) == 0 {
			rows = append(rows, append(row, join(" ", arrow, say(faint, p.to))))
		}
		for _, asp := range p.asps {
			end := join(" ", arrow, say(faint, "ASP"), v.marked(asp.thing))
			if asp.info != "" {
				end = join(" ", end, say(faint, `"`+asp.info+`"`))
			}
			rows, row = append(rows, append(row, end)), []line{nil, nil}
		}
	}
	return section{title("PATHS"), align(rows)}
}

func (v *view) linkSection() section {
	if len(v.model.links) == 0 {
		return section{}
	}
	rows := [][]line{{say(strong, "LINKS"), say(faint, "state"), say(faint, "span"), say(faint, "  in/s"), say(faint, " out/s"),
		say(faint, "load"), say(faint, "fails"), say(faint, "  bad"), say(faint, "discards")}}
	for _, l := range faultsFirst(v.model.links, func(l *link) level { return l.level }) {
		t, place, load := v.rates.of(l.thing), cmp.Or(v.short(l.Span), l.Protocol), ""
		if l.Timeslot > 0 {
			place += fmt.Sprint("/", l.Timeslot)
		}
		if l.BitRate > 0 {
			load = fmt.Sprintf("%3.0f%%", min(100, 100*max(t.bitsIn, t.bitsOut)/float64(l.BitRate)))
		}
		rows = append(rows, []line{plain(v.short(l.name)), v.state(l.level, l.word), plain(place), plain(fmt.Sprintf("%6.0f", t.in)), plain(fmt.Sprintf("%6.0f", t.out)),
			plain(load), plain(fmt.Sprintf("%5d", l.Failures)), plain(fmt.Sprintf("%5d", l.BadFrames)), plain(fmt.Sprintf("%8d", l.Discards.Total()))})
	}
	lines := align(rows)
	return section{lines[0], lines[1:]}
}

// graph is a rate, and as much of its past as fits, on a scale from zero to its peak.
func (v *view) graph(label string, samples []traffic, width int, pick func(traffic) float64) line {
	if len(samples) == 0 {
		return say(faint, label+"      -").padded(width)
	}
	head := join(" ", say(faint, label), plain(fmt.Sprintf("%6.0f/s", pick(samples[len(samples)-1]))))
	samples = samples[max(len(samples)-max(width-head.width()-1, 0), 0):]
	peak := 1.0
	for _, s := range samples {
		peak = max(peak, pick(s))
	}
	var bars strings.Builder
	for _, s := range samples {
		bars.WriteRune(v.glyphs.bars[int(pick(s)/peak*float64(len(v.glyphs.bars)-1)+0.5)])
	}
	return join(" ", head, say(accent, bars.String())).padded(width)
}

func (v *view) trafficLines() (lines []line) {
	add := func(label string, samples []traffic) {
		half := (min(v.width, 160) - len(label) - 4) / 2
		lines = append(lines, join("  ", say(faint, label), v.graph("in", samples, half, func(t traffic) float64 { return t.in }),
			v.graph("out", samples, half, func(t traffic) float64 { return t.out })))
	}
	if len(v.model.links) > 0 {
		add("messages", v.rates.links)
	}
	if slices.ContainsFunc(v.model.paths, func(p *path) bool { return p.routed }) {
		add("M3UA/SUA", v.rates.routed)
	}
	return lines
}
