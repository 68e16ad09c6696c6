// Package alarm finds faults in the status, raises and clears alarms for them, and keeps the events.
package alarm

import (
	"cmp"
	"slices"
	"time"

	"github.com/spangate/spangate/control/manage"
)

// An alarm is cleared when its fault has been gone for a hold time. Each time that it is raised again
// within forgetAfter, that time is four times as long. So a fault that comes and goes ends as one alarm.
const (
	firstHold   = 5 * time.Second
	longestHold = 320 * time.Second
	forgetAfter = 15 * time.Minute
)

// Thing is what an alarm is about.
type Thing struct{ Kind, Name string }

// Key identifies an alarm.
type Key struct {
	Thing
	Condition string
}

// fault is what one look finds wrong.
type fault struct {
	Key
	severity manage.Severity
	cause    string
	wait     time.Duration // how long it must last to be raised
	hold     time.Duration // if that is to be longer than firstHold
	ordered  bool          // it is the operator's doing, which is neither damped nor held against the thing
	starting bool          // nor is it held against one that has yet to work
}

// Entry is the state of an alarm: waiting to be raised, raised, or lately cleared.
type Entry struct {
	Severity manage.Severity // empty unless it is raised
	Cause    string
	Since    time.Time
	Present  bool          // at the last look
	Began    time.Duration // when the fault last appeared
	Seen     time.Duration // when it was last there
	Worst    time.Duration // when it was last as grave as Severity
	Hold     time.Duration
	Penalty  time.Duration // the hold time that its returns have earned; 0 until it is held against the thing
}

// Board is the alarms. It does no I/O.
type Board map[Key]*Entry

func rank(s manage.Severity) int {
	return slices.Index([]manage.Severity{manage.Warning, manage.Minor, manage.Major, manage.Critical}, s)
}

// step takes all the faults of one look, and returns what changed: the gravest first, and clearings last.
func (b Board) step(now time.Duration, wall time.Time, faults []fault, exists func(Thing) bool) (changes []manage.Alarm) {
	present := make(map[Key]bool, len(faults))
	for i := range faults {
		f := &faults[i]
		if b[f.Key] == nil {
			b[f.Key] = new(Entry)
		}
		if present[f.Key] = true; b[f.Key].suffer(now, wall, f) {
			changes = append(changes, b[f.Key].alarm(f.Key))
		}
	}
	for key, e := range b {
		if present[key] {
			continue
		}
		removed := !exists(key.Thing)
		if e.Present = false; e.Severity != "" && (removed || now-e.Seen >= e.Hold) {
			if e.Severity, e.Cause = manage.Cleared, "it is over; it was: "+e.Cause; removed {
				e.Cause = "it has been removed"
			}
			changes, e.Severity = append(changes, e.alarm(key)), ""
		}
		if e.Severity == "" && (removed || e.Penalty == 0 || now-e.Seen >= forgetAfter) {
			delete(b, key)
		}
	}
	sortAlarms(changes)
	return changes
}

// suffer reports whether the alarm is raised, or its severity changes.
func (e *Entry) suffer(now time.Duration, wall time.Time, f *fault) bool {
	if !e.Present {
		e.Present, e.Began = true, now
	}
	was := e.Severity
	if e.Seen = now; was == "" && now-e.Began < f.wait {
		return false
	}
	if was == "" {
		e.Since = wall
	}
	if !f.ordered && !f.starting && (was == "" || e.Penalty == 0) {
		e.Penalty = min(max(4*e.Penalty, firstHold), longestHold)
	}
	if e.Hold = max(firstHold, e.Penalty, f.hold); f.ordered {
		e.Hold = 0
	}
	if rank(f.severity) >= rank(was) || now-e.Worst >= e.Hold {
		e.Severity, e.Cause, e.Worst = f.severity, f.cause, now
	}
	return e.Severity != was
}

func (e *Entry) alarm(k Key) manage.Alarm {
	return manage.Alarm{Kind: k.Kind, Name: k.Name, Condition: k.Condition, Severity: e.Severity, Cause: e.Cause, Since: e.Since}
}

func (b Board) standing() []manage.Alarm {
	all := []manage.Alarm{}
	for key, e := range b {
		if e.Severity != "" {
			all = append(all, e.alarm(key))
		}
	}
	return all
}

// kinds is in the order of the layers, so that a cause comes before its effects.
var kinds = []string{"process", "span", "link", "linkset", "asp", "as", "gateway", "network"}

func sortAlarms(all []manage.Alarm) {
	slices.SortFunc(all, func(a, b manage.Alarm) int {
		return cmp.Or(rank(b.Severity)-rank(a.Severity), slices.Index(kinds, a.Kind)-slices.Index(kinds, b.Kind),
			cmp.Compare(a.Name, b.Name), cmp.Compare(a.Condition, b.Condition))
	})
}
