package manage

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
)

const statusRoute = "/v1/status"

// SocketPath is the management socket of the gateway that has a run folder.
func SocketPath(runDir string) string { return filepath.Join(runDir, "spangate.sock") }

// Gateway is what the API manages.
type Gateway struct {
	Status func(context.Context) (Status, error)
	// Inhibit begins to inhibit or uninhibit a link.
	Inhibit func(ctx context.Context, link string, on bool) error
	// Translate says where an address would go.
	Translate func(context.Context, Query) (Translation, error)
	// ClearCounters is as in [Client].
	ClearCounters func(ctx context.Context, table, name string) error
}

// ErrUnknown is for a name that the gateway does not have.
var ErrUnknown = errors.New("unknown name")

var inhibitRoutes = map[bool]string{true: "inhibit", false: "uninhibit"}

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
	mux.HandleFunc("GET "+translateRoute, g.serveTranslation)
	mux.HandleFunc("POST "+clearRoute, g.serveClearing)
	for on, verb := range inhibitRoutes {
		mux.HandleFunc("POST /v1/links/{name}/"+verb, func(w http.ResponseWriter, r *http.Request) {
			if g.Inhibit == nil {
				http.NotFound(w, r)
				return
			}
			switch err := g.Inhibit(r.Context(), r.PathValue("name"), on); {
			case err == nil:
				w.WriteHeader(http.StatusAccepted)
			case errors.Is(err, ErrUnknown):
				http.Error(w, err.Error(), http.StatusNotFound)
			default:
				http.Error(w, err.Error(), http.StatusConflict)
			}
		})
	}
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

// call makes a request. The caller closes the body of the response.
func (c *Client) call(ctx context.Context, method, route string, body []byte) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, "http://spangate"+route, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	return c.http.Do(request)
}

// Status returns the state of the gateway.
func (c *Client) Status(ctx context.Context) (status Status, err error) {
	response, err := c.call(ctx, http.MethodGet, statusRoute, nil)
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

// Inhibit has the gateway ask the far end to inhibit or uninhibit a link. The status shows the outcome.
func (c *Client) Inhibit(ctx context.Context, link string, on bool) error {
	// Dots too, or the names "." and ".." would be read as steps of the path.
	name := strings.ReplaceAll(url.PathEscape(link), ".", "%2E")
	status, cause, err := c.post(ctx, "/v1/links/"+name+"/"+inhibitRoutes[on])
	switch {
	case err != nil || status == http.StatusAccepted:
		return err
	case status == http.StatusNotFound:
		return fmt.Errorf("%w: no link set has a link %q", ErrUnknown, link)
	}
	return fmt.Errorf("link %q: %s", link, cause)
}
