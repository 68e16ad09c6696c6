package control

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
)

func (p *Plane) serveSpanTest(w http.ResponseWriter, r *http.Request) {
	setup, err := ask(r.Context(), p, func() Setup { return p.setup })
	if err != nil {
		return
	}
	query := r.URL.Query()
	span := slices.IndexFunc(setup.Config.Spans, func(s config.Span) bool { return s.Name == query.Get("name") })
	if span < 0 {
		http.Error(w, fmt.Sprintf("there is no span %.80q", query.Get("name")), http.StatusNotFound)
		return
	}
	d, err := time.ParseDuration(query.Get("duration"))
	timeslots := make([]int, len(query["timeslot"]))
	for i := 0; i < len(timeslots) && err == nil; i++ {
		timeslots[i], err = strconv.Atoi(query["timeslot"][i])
	}
	if err != nil {
		http.Error(w, "it needs a duration, such as 10s, and timeslots are numbers", http.StatusBadRequest)
		return
	}
	out := http.NewResponseController(w)
	err = p.listener.Test(r.Context(), setup.Config, setup.Port, span, timeslots, d, func(t manage.SpanTest) {
		// Each of these fails only if the caller has gone or does not read, which ends the request's context.
		w.Header().Set("Content-Type", "application/jsonl")
		_ = out.SetWriteDeadline(time.Now().Add(10 * time.Second))
		_ = json.NewEncoder(w).Encode(t)
		_ = out.Flush()
	})
	if err != nil {
		http.Error(w, fmt.Sprintf("span %s cannot be tested: %v", query.Get("name"), err), http.StatusConflict)
	}
}
