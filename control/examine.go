package control

import (
	"encoding/json"
	"fmt"
	"net/http"
	"reflect"
	"slices"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/doctor"
	"github.com/spangate/spangate/control/internal/peers"
)

// namesOf lists everything that an operator can name.
func namesOf(cfg *config.Config) (names []string) {
	for _, table := range []reflect.Value{reflect.ValueOf(cfg.Spans), reflect.ValueOf(cfg.Links), reflect.ValueOf(cfg.PeerLinks), reflect.ValueOf(cfg.LinkSets),
		reflect.ValueOf(cfg.Endpoints), reflect.ValueOf(cfg.ASPs), reflect.ValueOf(cfg.ASes), reflect.ValueOf(cfg.Gateways)} {
		for _, entry := range table.Seq2() {
			names = append(names, nameOf(entry))
		}
	}
	for _, l := range cfg.Links {
		if l.Group != "" {
			names = append(names, l.Group)
		}
	}
	return names
}

// refuseUnknown answers for a name that the configuration lacks, and reports whether there was one.
func refuseUnknown(w http.ResponseWriter, cfg *config.Config, names ...string) bool {
	known := namesOf(cfg)
	for _, name := range names {
		if !slices.Contains(known, name) {
			http.Error(w, fmt.Sprintf("no span, link, link set, endpoint, ASP, AS or gateway is named %.80q", name), http.StatusNotFound)
			return true
		}
	}
	return false
}

func (p *Plane) serveTrace(w http.ResponseWriter, r *http.Request) {
	names := r.URL.Query()["name"]
	if cfg, err := ask(r.Context(), p, func() *config.Config { return p.setup.Config }); err == nil && !refuseUnknown(w, cfg, names...) {
		p.tracer.Serve(w, r, names)
	}
}

func (p *Plane) serveDiagnosis(w http.ResponseWriter, r *http.Request) {
	patient, err := ask(r.Context(), p, func() *doctor.Patient {
		mishaps := peers.NewMishaps()
		p.relay.AddMishaps(mishaps)
		p.point.AddMishaps(mishaps)
		return &doctor.Patient{Config: p.setup.Config, Port: p.setup.Port, Status: p.rawStatus(), Now: p.hub.Now(), Unproved: p.point.Unproved(), Mishaps: mishaps}
	})
	name := r.FormValue("name")
	if err != nil || name != "" && refuseUnknown(w, patient.Config, name) {
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(patient.Examine(r.Context(), p.listener, name)) // fails only if the caller has gone
}
