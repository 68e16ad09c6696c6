package watch

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spangate/spangate/control/manage"
)

// view is what is known of the gateway, and how it is shown. It does no I/O.
type view struct {
	glyphs        *glyphs
	colour, keys  bool
	width, height int // a height of 0 is no limit

	model        *model
	rates        rates
	alarms       []manage.Alarm
	alarmsFailed error
	diagnosis    *diagnosis
	answered     time.Time
	silence      error // why the gateway does not answer

	alone  int // the section that has the window to itself, from 1
	scroll int
}

// sample is the outcome of asking once.
type sample struct {
	at                time.Time
	status            manage.Status
	alarms            []manage.Alarm
	err, alarmsFailed error
}

type diagnosis struct {
	manage.Diagnosis
	at  time.Time
	err error
}

func (v *view) take(s *sample) {
	if v.silence = s.err; s.err != nil {
		v.rates.interrupt()
		return
	}
	v.model, v.alarms, v.alarmsFailed, v.answered = interpret(&s.status), s.alarms, s.alarmsFailed, s.at
	v.rates.record(s.at, &s.status)
	if v.model.down() == "" {
		v.diagnosis = nil
	}
}

func (v *view) verdict() line {
	if v.silence != nil {
		return v.state(bad, "No answer from the gateway")
	}
	var down, hurt, stopped int
	for _, t := range v.model.all {
		switch {
		case t.level.down():
			down++
		case t.level == impaired:
			hurt++
		case t.level == off:
			stopped++
		}
	}
	var parts []string
	for i, n := range []int{down, hurt, len(v.alarms)} {
		if n > 0 {
			parts = append(parts, fmt.Sprint(n, [...]string{" not in service", " impaired", " alarms"}[i]))
		}
	}
	said := strings.Join(parts, ", ")
	if len(v.alarms) == 1 {
		said = strings.TrimSuffix(said, "s")
	}
	switch {
	case down > 0:
		return v.state(bad, said)
	case said != "":
		return v.state(impaired, said)
	case stopped > 0:
		return v.state(good, "No faults")
	}
	return v.state(good, "All in service")
}

func (v *view) totals() (l line) {
	for _, kind := range [][2]string{{"span", "spans"}, {"link", "links"}, {"linkset", "link sets"}, {"as", "ASes"}, {"asp", "ASPs"}, {"gateway", "gateways"}} {
		var all, working int
		for _, t := range v.model.all {
			if t.kind == kind[0] {
				if all++; t.level.works() {
					working++
				}
			}
		}
		if all > 0 {
			l = join("  ", l, join(" ", say(faint, kind[1]), plain(fmt.Sprintf("%d/%d", working, all))))
		}
	}
	return l
}

func (v *view) sections() []section {
	present := slices.DeleteFunc([]section{v.spanSection(), v.pathSection(), v.linkSection()}, func(s section) bool { return len(s.rows) == 0 })
	return append([]section{v.alarmSection(), v.diagnosisSection()}, present...)
}

// share deals rows to the sections in turn, so that a long one does not push out the others.
func share(sections []section, room int) []int {
	shares := make([]int, len(sections))
	for dealt := true; dealt; {
		dealt = false
		for i, s := range sections {
			if room > 0 && shares[i] < len(s.rows) {
				shares[i], room, dealt = shares[i]+1, room-1, true
			}
		}
	}
	return shares
}

func (v *view) body(room int) (lines []line) {
	sections := v.sections()
	if v.alone %= len(sections) + 1; v.alone > 0 {
		sections = sections[v.alone-1 : v.alone]
		v.scroll = max(min(v.scroll, len(sections[0].rows)-(room-2)), 0)
		sections[0].rows = sections[0].rows[min(v.scroll, len(sections[0].rows)):]
	}
	spaced := v.alone > 0 || room >= 5*len(sections)
	if room -= len(sections); spaced {
		room -= len(sections)
	}
	for i, n := range share(sections, room) {
		s := sections[i]
		if spaced {
			lines = append(lines, nil)
		}
		if lines = append(append(lines, s.title), s.rows[:n]...); n > 0 && n < len(s.rows) {
			lines[len(lines)-1] = say(faint, fmt.Sprintf("%s %d more lines", v.glyphs.more, len(s.rows)-n+1))
		}
	}
	return lines
}

// frame is the whole view, and fits the window. It needs a sample, if only one that failed.
func (v *view) frame() []string {
	if v.model == nil {
		return []string{join(": ", v.verdict(), plain(v.silence.Error())).render(v.width, v.colour, v.glyphs)}
	}
	lines := []line{join("  ", say(strong, "spangate"), v.verdict(), say(faint, v.answered.Format(time.TimeOnly)))}
	if v.silence != nil {
		lines = append(lines, wrap("", fmt.Sprintf("What is below was true at %s. Still trying: %v", v.answered.Format(time.TimeOnly), v.silence), v.width)...)
	}
	lines = append(append(lines, v.totals()), v.trafficLines()...)
	room := v.height - len(lines) - 1
	if v.height == 0 {
		room = 1 << 30
	}
	lines = append(lines, v.body(room)...)
	if v.keys && len(lines) < v.height {
		lines = append(lines, make([]line, v.height-1-len(lines))...)
		lines = append(lines, say(faint, "q quit   Tab one section at a time   Up, Down, Space scroll it"))
	}
	if v.height > 0 {
		lines = lines[:min(len(lines), v.height)]
	}
	texts := make([]string, len(lines))
	for i, l := range lines {
		// What may no longer be true loses its colour.
		texts[i] = l.render(v.width, v.colour && (v.silence == nil || i == 0), v.glyphs)
	}
	return texts
}

// press obeys what was typed, and reports whether to go on.
func (v *view) press(typed string) bool {
	page := max(v.height-8, 1)
	typed = strings.NewReplacer("\x1b[A", "k", "\x1bOA", "k", "\x1b[B", "j", "\x1bOB", "j", "\x1b[5~", "b", "\x1b[6~", " ").Replace(typed)
	for _, key := range typed {
		switch key {
		case 'q', 'Q':
			return false
		case '\t':
			v.alone, v.scroll = v.alone+1, 0
		default:
			v.scroll += map[rune]int{'k': -1, 'j': 1, 'b': -page, ' ': page}[key]
		}
	}
	return true
}
