package alarm

import (
	"fmt"
	"strings"
	"time"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
)

const (
	// grace is how long a thing that has yet to work is at most a warning: as long as MTP3's restart may take (Q.704 T20).
	grace = time.Minute
	// Such a thing is no alarm at all for a moment, nor for as long as a link takes to prove, if it depends on one.
	openWait  = 2 * time.Second
	alignWait = 15 * time.Second
	// countedHold is for a fault that only a counter shows, so that a person has time to see it.
	countedHold = 30 * time.Second
	restartHold = 5 * time.Minute
)

// Memory is what is kept of a thing from one look to the next.
type Memory struct {
	Began  time.Duration // when it was first seen, or last seen stopped
	Looked time.Duration
	Worked bool // since then

	Failures, Discards, Errors, Spells uint64 // what its counters stood at
	Causes                             map[string]uint64
	Backlog                            float64 // of errors, beyond the rate that is borne
	Failure                            string  // why it last failed, until it works again
}

// survey is one look at the status.
type survey struct {
	now      time.Duration
	cfg      *config.Config
	memories map[Thing]*Memory
	ordered  map[Thing]bool // out of use by the operator's will, or only because something else is
	faults   []fault
}

// subject is a thing that is being looked at.
type subject struct {
	Thing
	*Memory
	survey  *survey
	isNew   bool
	elapsed time.Duration
}

// look returns the faults in a status, whose counters must be those that cannot be cleared. It forgets the things that are gone.
func look(now time.Duration, wall time.Time, cfg *config.Config, status *manage.Status, memories map[Thing]*Memory) []fault {
	s := &survey{now: now, cfg: cfg, memories: memories, ordered: map[Thing]bool{}}
	s.processes(wall, status.Processes.Faults)
	s.peers(status)
	s.lines(status)
	s.networks(status)
	for thing, m := range memories {
		if m.Looked != now {
			delete(memories, thing)
		}
	}
	return s.faults
}

func (s *survey) subject(kind, name string) subject {
	t := subject{Thing: Thing{kind, name}, survey: s}
	if t.Memory = s.memories[t.Thing]; t.Memory == nil {
		t.Memory, t.isNew = &Memory{Began: s.now, Looked: s.now}, true
		s.memories[t.Thing] = t.Memory
	}
	t.elapsed, t.Looked = s.now-t.Looked, s.now
	return t
}

func (s *survey) order(kind, name string, ordered bool) {
	if ordered {
		s.ordered[Thing{kind, name}] = true
	}
}

// risen is by how much a counter has. One that has gone back has begun again.
func (t subject) risen(was *uint64, is uint64) (by uint64) {
	if by = is; is >= *was {
		by = is - *was
	}
	if *was = is; t.isNew {
		return 0
	}
	return by
}

// report adds a fault, and tempers it if it is the operator's doing, or the thing is only starting.
func (t subject) report(condition string, f fault) {
	switch f.Key = (Key{t.Thing, condition}); {
	case f.ordered:
		f.severity, f.wait = manage.Warning, 0
	case !t.Worked && t.survey.now-t.Began < grace:
		f.severity, f.wait, f.starting = manage.Warning, max(f.wait, openWait), true
	}
	t.survey.faults = append(t.survey.faults, f)
}

// down reports that a thing does not work. firstWait is for one that has yet to.
func (t subject) down(condition string, severity manage.Severity, cause string, firstWait time.Duration) {
	f := fault{severity: severity, cause: cause, ordered: t.survey.ordered[t.Thing]}
	if f.ordered {
		t.Began, t.Worked, t.Failure = t.survey.now, false, ""
	} else if !t.Worked {
		f.wait = firstWait
	}
	t.report(condition, f)
}

// counted reports what a counter shows, which is over by the next look.
func (t subject) counted(condition, cause string) {
	f := fault{Key: Key{t.Thing, condition}, severity: manage.Minor, cause: cause, hold: countedHold}
	if t.survey.ordered[t.Thing] {
		f.severity = manage.Warning
	}
	t.survey.faults = append(t.survey.faults, f)
}

func (t subject) discards(total uint64, what string) {
	if n := t.risen(&t.Discards, total); n > 0 {
		t.counted("discards", fmt.Sprintf("%s: %d since the last look", what, n))
	}
}

// errors reports when ten seconds' worth more have come than a rate that is borne. They count only while the thing works.
func (t subject) errors(total uint64, working bool, borne float64, what string) {
	n, limit := t.risen(&t.Errors, total), max(10*borne, 5)
	if !working {
		t.Backlog = 0
		return
	}
	if t.Backlog = min(max(t.Backlog+float64(n)-borne*t.elapsed.Seconds(), 0), 1.5*limit); t.Backlog > limit {
		t.counted("error_rate", fmt.Sprintf("more than %.2g %s a second", borne, what))
	}
}

func (s *survey) processes(wall time.Time, f manage.Faults) {
	stamp, what, _ := strings.Cut(f.LastFault, ": ")
	for name, restarts := range map[string]int{"dataplane": f.DataplaneRestarts, "control": f.ControlRestarts} {
		t := s.subject("process", name)
		how, wasLast := strings.CutPrefix(what, name+": ")
		restarted := t.risen(&t.Failures, uint64(restarts)) > 0
		if t.isNew { // this may be the very process that was started again
			at, err := time.Parse(time.RFC3339, stamp)
			restarted = wasLast && err == nil && wall.Sub(at) < restartHold
		}
		cause := "it ended, and was started again"
		if wasLast {
			cause += ": " + how
		}
		if restarted {
			s.faults = append(s.faults, fault{Key: Key{t.Thing, "restarted"}, severity: manage.Major, cause: cause, hold: restartHold})
		}
	}
}
