package manage

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"path/filepath"
)

const statusRoute = "/v1/status"

// SocketPath is the management socket of the gateway that has a run folder.
func SocketPath(runDir string) string { return filepath.Join(runDir, "spangate.sock") }

// Gateway is what the API manages.
type Gateway struct {
	Status func(context.Context) (Status, error)
}

// Handler serves the API.
func Handler(g Gateway) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET "+statusRoute, func(w http.ResponseWriter, r *http.Request) {
		status, err := g.Status(r.Context())
		if err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(status) // fails only if the caller has gone
	})
	return mux
}

// Client calls the API of a running gateway.
type Client struct{ http http.Client }

// NewClient returns a client for the gateway that has a run folder.
func NewClient(runDir string) *Client {
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", SocketPath(runDir))
	}
	return &Client{http: http.Client{Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}}}
}

// Status returns the state of the gateway.
func (c *Client) Status(ctx context.Context) (status Status, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://spangate"+statusRoute, nil)
	if err != nil {
		return status, err
	}
	response, err := c.http.Do(request)
	if err != nil {
		return status, err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return status, fmt.Errorf("the gateway answered %s", response.Status)
	}
	err = json.NewDecoder(response.Body).Decode(&status)
	return status, err
}
