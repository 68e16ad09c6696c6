package control

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/dataplane/port"
)

func changeOf(c port.Change) manage.LinkChange {
	change := manage.LinkChange{Time: c.Time, State: stateOfLink(c.State), Outage: c.State == port.LinkOutage}
	if c.Cause != 0 {
		change.Cause, change.Detail = c.Cause.Name(), c.Cause.String()
	}
	return change
}

// answerForLink has the loop work out an answer about the named link: one on a span, by its position, or an M2PA link.
func answerForLink[T manage.LinkHistory | []manage.LinkFailure](p *Plane, w http.ResponseWriter, r *http.Request, onSpan func(int) T, offSpan func(string) T) {
	name := r.FormValue("name")
	answer, err := ask(r.Context(), p, func() *T {
		if at := slices.IndexFunc(p.setup.Config.Links, func(l config.Link) bool { return l.Name == name }); at >= 0 {
			return new(onSpan(at))
		}
		if slices.ContainsFunc(p.setup.Config.PeerLinks, func(l config.PeerLink) bool { return l.Name == name }) {
			return new(offSpan(name))
		}
		return nil
	})
	switch {
	case err != nil:
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
	case answer == nil:
		http.Error(w, fmt.Sprintf("there is no link %.80q", name), http.StatusNotFound)
	default:
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(answer) // fails only if the caller has gone
	}
}

func (p *Plane) serveLinkHistory(w http.ResponseWriter, r *http.Request) {
	answerForLink(p, w, r, func(link int) manage.LinkHistory {
		shared, h := p.setup.Port.Link(link), manage.LinkHistory{Changes: []manage.LinkChange{}}
		if last, failed := shared.LastFailure(); failed {
			h.LastFailure = new(changeOf(last))
		}
		for _, c := range shared.Changes() {
			h.Changes = append(h.Changes, changeOf(c))
		}
		return h
	}, func(name string) manage.LinkHistory { return p.point.M2PA.Link(name).History() })
}

func (p *Plane) serveLinkFailures(w http.ResponseWriter, r *http.Request) {
	answerForLink(p, w, r, func(link int) []manage.LinkFailure {
		all := []manage.LinkFailure{}
		for _, kept := range p.setup.Port.FailureFrames(link) {
			f := manage.LinkFailure{LinkChange: changeOf(port.Change{Time: kept.Time, Cause: kept.Cause}), Source: p.tracer.Source(p.setup.Port.LinkID(link))}
			for _, t := range kept.Frames {
				f.Frames = append(f.Frames, manage.LinkFrame{Time: t.Time, Sent: t.Sent, Damaged: t.Damaged, Copies: t.Copies, Data: t.Frame})
			}
			all = append(all, f)
		}
		return all
	}, func(string) []manage.LinkFailure { return []manage.LinkFailure{} })
}
