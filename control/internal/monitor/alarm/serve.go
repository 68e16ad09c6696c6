package alarm

import (
	"cmp"
	"encoding/json"
	"net/http"
	"strconv"
	"time"

	"github.com/spangate/spangate/control/manage"
)

const (
	mostFollowers = 32
	writeLimit    = 30 * time.Second // for a follower that does not read
)

// ServeAlarms serves [manage.AlarmsRoute].
func (w *Watch) ServeAlarms(out http.ResponseWriter, _ *http.Request) {
	alarms, _ := w.Standing()
	out.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(out).Encode(alarms) // fails only if the caller has gone
}

// ServeEvents serves [manage.EventsRoute].
func (w *Watch) ServeEvents(out http.ResponseWriter, r *http.Request) {
	after, err1 := strconv.ParseUint(cmp.Or(r.FormValue("after"), "0"), 10, 64)
	follow, err2 := strconv.ParseBool(cmp.Or(r.FormValue("follow"), "false"))
	if err1 != nil || err2 != nil {
		http.Error(out, "after must be the sequence number of an event, and follow true or false", http.StatusBadRequest)
		return
	}
	epoch := strconv.FormatInt(w.Save().Epoch, 10)
	if asked := r.FormValue("epoch"); asked != "" && asked != epoch {
		after = 0
	}
	if out.Header().Set("Spangate-Epoch", epoch); follow {
		w.follow(out, r, after)
		return
	}
	events, _ := w.After(after)
	out.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(out).Encode(append([]manage.Event{}, events...)) // fails only if the caller has gone
}

func (w *Watch) follow(out http.ResponseWriter, r *http.Request, after uint64) {
	select {
	case w.followers <- struct{}{}:
		defer func() { <-w.followers }()
	default:
		http.Error(out, "too many are following the events", http.StatusTooManyRequests)
		return
	}
	out.Header().Set("Content-Type", "application/x-ndjson")
	for control, encoder := http.NewResponseController(out), json.NewEncoder(out); ; {
		events, news := w.After(after)
		_ = control.SetWriteDeadline(time.Now().Add(writeLimit)) // an error shows in the flush
		for _, e := range events {
			if after = e.Sequence; encoder.Encode(e) != nil {
				return
			}
		}
		if control.Flush() != nil {
			return
		}
		select {
		case <-news:
		case <-r.Context().Done():
			return
		}
	}
}
