package m2pa

import (
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/spangate/spangate/control/manage"
)

// keptChanges is as many as a link on a span has.
const keptChanges = 16

// history is what has become of a link. It is saved as it is, so no field changes its meaning.
type history struct {
	Changes     []manage.LinkChange
	LastFailure *manage.LinkChange
	Causes      map[string]uint64
	// InService leaves out the spell that began at UpSince, while Up.
	InService, UpSince time.Duration
	Up                 bool
}

// causeNames are MTP2's where it has the like.
var causeNames = map[error]string{errNoAssociation: "no_association", errT1: "t1", errT2: "t2", errT3: "t3", errT6: "t6", errT7: "t7",
	errRecovery: "recovery", errPeerStopped: "sios", errRealigning: "realigning", errStopped: "requested", errHalted: "stopped"}

func causeName(cause error) string {
	for known, name := range causeNames {
		if errors.Is(cause, known) {
			return name
		}
	}
	return "association_lost"
}

// note takes a nil cause for a link that has come into service.
func (h *history) note(now time.Duration, cause error, stopped bool) {
	change := manage.LinkChange{Time: time.Now().Round(0), State: manage.Up}
	if cause != nil {
		change.State, change.Cause, change.Detail = manage.Down, causeName(cause), cause.Error()
	}
	if cause != nil && h.Up && !stopped {
		if h.LastFailure = &change; h.Causes == nil {
			h.Causes = map[string]uint64{}
		}
		h.Causes[change.Cause]++
	}
	h.InService, h.UpSince, h.Up = h.inService(now), now, cause == nil
	h.Changes = append(h.Changes[max(len(h.Changes)+1-keptChanges, 0):], change)
}

func (h *history) inService(now time.Duration) time.Duration {
	if h.Up {
		return h.InService + now - h.UpSince
	}
	return h.InService
}

func (h history) clone() history {
	h.Changes, h.Causes = slices.Clone(h.Changes), maps.Clone(h.Causes)
	return h
}

// History returns the link's last failure, and when it last entered and left service.
func (l *Link) History() manage.LinkHistory {
	return manage.LinkHistory{LastFailure: l.history.LastFailure, Changes: append([]manage.LinkChange{}, l.history.Changes...)}
}

// congestedFor is how long the link has been congested in all.
func (m *machine) congestedFor(now time.Duration) time.Duration {
	if m.level > 0 {
		return m.congested + now - m.levelAt
	}
	return m.congested
}
