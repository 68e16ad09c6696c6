package manage

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
)

// RestartRoute takes a POST, and answers with a [Restart].
const RestartRoute = "/v1/control/restart"

const clearRoute = "/v1/counters/clear"

// Restart is the outcome of replacing the control process.
type Restart struct {
	// Old and New are process ids. Old is 0 if none was running.
	Old int `json:"old"`
	New int `json:"new"`
	// Pause is how long traffic waited, in milliseconds.
	Pause float64 `json:"pause_ms"`
}

// Faults is what the supervisor knows of processes that ended unasked.
type Faults struct {
	DataplaneRestarts int `json:"dataplane_restarts"`
	ControlRestarts   int `json:"control_restarts"`
	// LastFault has the time, the process and the cause.
	LastFault string `json:"last_fault,omitempty"`
}

// RestartHandler serves [RestartRoute].
func RestartHandler(restart func(context.Context) (Restart, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		done, err := restart(r.Context())
		if err != nil {
			http.Error(w, err.Error(), http.StatusConflict)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(done) // fails only if the caller has gone
	})
}

func (g Gateway) serveClearing(w http.ResponseWriter, r *http.Request) {
	if g.ClearCounters == nil {
		http.NotFound(w, r)
		return
	}
	switch err := g.ClearCounters(r.Context(), r.FormValue("table"), r.FormValue("name")); {
	case err == nil:
		w.WriteHeader(http.StatusNoContent)
	case errors.Is(err, ErrUnknown):
		http.Error(w, err.Error(), http.StatusNotFound)
	default:
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
	}
}

// RestartControl replaces the control process with one of the binary that is now on disk. After an error the old one carries on.
func (c *Client) RestartControl(ctx context.Context) (done Restart, err error) {
	status, body, err := c.post(ctx, RestartRoute)
	switch {
	case err != nil:
		return done, err
	case status == http.StatusNotFound:
		return done, errors.New("the running gateway is of a release that cannot; stop it and start it")
	case status != http.StatusOK:
		return done, errors.New(string(body))
	}
	return done, json.Unmarshal(body, &done)
}

// ClearCounters has the status count from now, for an entry of a table such as "link", or with no name for all of them.
func (c *Client) ClearCounters(ctx context.Context, table, name string) error {
	status, body, err := c.post(ctx, clearRoute+"?"+url.Values{"table": {table}, "name": {name}}.Encode())
	switch {
	case err != nil || status == http.StatusNoContent:
		return err
	case status == http.StatusNotFound:
		return fmt.Errorf("%w: there is no %s %q", ErrUnknown, table, name)
	}
	return errors.New(string(body))
}

// post is for a route whose request has no body, and whose answer is short.
func (c *Client) post(ctx context.Context, route string) (status int, body []byte, err error) {
	response, err := c.call(ctx, http.MethodPost, route, nil)
	if err != nil {
		return 0, nil, err
	}
	defer func() { _ = response.Body.Close() }()
	body, err = io.ReadAll(io.LimitReader(response.Body, 16<<10))
	return response.StatusCode, bytes.TrimSpace(body), err
}
