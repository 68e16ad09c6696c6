package manage

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"time"
)

const (
	configRoute  = "/v1/config"
	changeRoute  = configRoute + "/change"
	historyRoute = configRoute + "/history"

	maxChangeSize = 1 << 20
)

// Change is one change of the configuration, which is made whole or not at all.
// With neither Edits nor Rollback it is a reload.
type Change struct {
	Edits []Edit `json:"edits,omitempty"`
	// Rollback is the Number of a [Kept] configuration to return to, or 0 for the latest.
	Rollback *int `json:"rollback,omitempty"`
	DryRun   bool `json:"dry_run,omitempty"`
	// Force allows a change that cuts a last path.
	Force bool `json:"force,omitempty"`
}

// Verb is what an [Edit] does.
type Verb string

// The verbs. Switch is Set for keys that are true or false: it writes no key that says only the default, and that of
// a link set or a range goes to all its links.
const (
	Add    Verb = "add"
	Set    Verb = "set"
	Remove Verb = "remove"
	Switch Verb = "switch"
)

// Edit changes one entry of a table.
type Edit struct {
	Verb  Verb   `json:"verb"`
	Table string `json:"table"`
	// Name is, for "route" and "gtt", a position from 1, or a route's destination, or a rule's name.
	Name string `json:"name,omitempty"`
	// Keys are words KEY=VALUE, as on the command line.
	Keys  []string `json:"keys,omitempty"`
	Unset []string `json:"unset,omitempty"`
	// AS or LinkSet takes in the link, from wherever it was. An ASP joins AS, and stays in its others.
	AS      string `json:"as,omitempty"`
	LinkSet string `json:"linkset,omitempty"`
}

// Report says what a [Change] did, or would do.
type Report struct {
	Path    string `json:"path"`
	Changed bool   `json:"changed"`
	Applied bool   `json:"applied"`
	Saved   bool   `json:"saved"`
	// Diff is a unified difference from the configuration that was in force.
	Diff string `json:"diff"`
	// Disturbed are the links that stop carrying traffic, for good or while they align again.
	Disturbed []string `json:"disturbed"`
	// Cuts are the last paths that are lost. Unless there are none, the change needs Force.
	Cuts  []string `json:"cuts"`
	Notes []string `json:"notes"`
	// Kept is the number under which the configuration before is kept.
	Kept int `json:"kept,omitempty"`
}

// Kept is an earlier configuration, and the change that replaced it.
type Kept struct {
	Number int       `json:"number"`
	Time   time.Time `json:"time"`
	User   string    `json:"user"`
	Change string    `json:"change"`
}

// Running is the configuration that is in force.
type Running struct {
	Path string `json:"path"`
	// Config is what `spangate check --json` prints.
	Config json.RawMessage `json:"config"`
	// Ranges has the links that each table with timeslots makes.
	Ranges map[string][]string `json:"ranges"`
}

// ChangeError says what is wrong with a [Change], or with the configuration that it would make.
type ChangeError string

func (e ChangeError) Error() string { return string(e) }

// ErrNeedsForce comes with a [Report] that has Cuts.
var ErrNeedsForce = errors.New("the change would cut a last path")

// Provisioner changes a configuration. A [Client] is one.
type Provisioner interface {
	Change(context.Context, Change) (Report, error)
	// History lists what is kept, the oldest first.
	History(context.Context) ([]Kept, error)
	Running(context.Context) (Running, error)
}

// ServeChanges adds the routes of p.
func ServeChanges(mux *http.ServeMux, p Provisioner) {
	mux.HandleFunc("GET "+configRoute, func(w http.ResponseWriter, r *http.Request) {
		running, err := p.Running(r.Context())
		answerWith(w, running, err)
	})
	mux.HandleFunc("GET "+historyRoute, func(w http.ResponseWriter, r *http.Request) {
		kept, err := p.History(r.Context())
		answerWith(w, kept, err)
	})
	mux.HandleFunc("POST "+changeRoute, func(w http.ResponseWriter, r *http.Request) {
		var change Change
		body := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxChangeSize))
		body.DisallowUnknownFields() // a misspelt dry_run must not be applied
		if err := body.Decode(&change); err != nil {
			http.Error(w, "the request is not a change: "+err.Error(), http.StatusBadRequest)
			return
		}
		report, err := p.Change(r.Context(), change)
		answerWith(w, report, err)
	})
}

type changeAnswer interface{ Report | Running | []Kept }

func answerWith[T changeAnswer](w http.ResponseWriter, value T, err error) {
	status := http.StatusOK
	switch _, callers := errors.AsType[ChangeError](err); {
	case callers:
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	case errors.Is(err, ErrNeedsForce):
		status = http.StatusConflict
	case err != nil:
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(value) // fails only if the caller has gone
}

// Change makes a change. The error may be a [ChangeError] or [ErrNeedsForce].
func (c *Client) Change(ctx context.Context, change Change) (Report, error) {
	body, err := json.Marshal(change)
	if err != nil {
		return Report{}, err
	}
	return askDesk[Report](ctx, c, http.MethodPost, changeRoute, body)
}

// History lists the configurations that are kept, the oldest first.
func (c *Client) History(ctx context.Context) ([]Kept, error) {
	return askDesk[[]Kept](ctx, c, http.MethodGet, historyRoute, nil)
}

// Running returns the configuration that is in force.
func (c *Client) Running(ctx context.Context) (Running, error) {
	return askDesk[Running](ctx, c, http.MethodGet, configRoute, nil)
}

func askDesk[T changeAnswer](ctx context.Context, c *Client, method, route string, body []byte) (value T, err error) {
	response, err := c.call(ctx, method, route, body)
	if err != nil {
		return value, err
	}
	defer func() { _ = response.Body.Close() }()
	switch response.StatusCode {
	case http.StatusOK, http.StatusConflict:
		if err = json.NewDecoder(response.Body).Decode(&value); err == nil && response.StatusCode == http.StatusConflict {
			err = ErrNeedsForce
		}
		return value, err
	case http.StatusNotFound:
		return value, errors.New("the running gateway is of a release that cannot be provisioned; stop it and start it")
	}
	cause, err := io.ReadAll(io.LimitReader(response.Body, 256<<10))
	if err != nil {
		return value, err
	}
	if cause = bytes.TrimSpace(cause); response.StatusCode == http.StatusBadRequest {
		return value, ChangeError(cause)
	}
	return value, errors.New(string(cause))
}
