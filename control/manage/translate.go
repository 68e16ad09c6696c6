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

const translateRoute = "/v1/translate"

// Query asks where an address would go. It has Digits or PointCode. Values are spelled as in the configuration, and may be empty.
type Query struct {
	Network string
	// Digits, Type, Plan and Nature are the called title, and Calling the digits of the calling one.
	Digits, Type, Plan, Nature, Calling string
	PointCode, SSN                      string
}

// parameters names the fields in a URL.
func (q *Query) parameters() map[string]*string {
	return map[string]*string{"network": &q.Network, "digits": &q.Digits, "tt": &q.Type, "np": &q.Plan, "nai": &q.Nature,
		"calling": &q.Calling, "dpc": &q.PointCode, "ssn": &q.SSN}
}

// QueryError says what is wrong with a [Query].
type QueryError string

func (e QueryError) Error() string { return string(e) }

// Outcome is what became of an address.
type Outcome string

// The outcomes.
const (
	Routed    Outcome = "routed"
	NoNature  Outcome = "no_nature"   // no rule is for the title's type, plan and nature
	NoAddress Outcome = "no_address"  // none is for its digits
	Screened  Outcome = "screened"    // the rule refuses the calling title
	TooLong   Outcome = "too_long"    // the rule would give it too many digits
	NoRoute   Outcome = "no_route"    // nothing in the configuration leads to any destination
	Unreached Outcome = "unavailable" // the running gateway reaches no destination now
)

// Translation is the answer to a [Query].
type Translation struct {
	Network string  `json:"network"`
	Called  Address `json:"called"`
	Outcome Outcome `json:"outcome"`
	// Rule is nil if the address met none, or has no title.
	Rule    *Rule    `json:"rule,omitempty"`
	Targets []Target `json:"destinations"`
}

// Address is an SCCP address.
type Address struct {
	Title     *Title `json:"title,omitempty"`
	PointCode string `json:"point_code,omitempty"`
	SSN       int    `json:"ssn,omitempty"`
	RouteOn   string `json:"route_on"`
}

// Title is a global title. Plan and Nature are empty where its form lacks them.
type Title struct {
	Digits string `json:"digits"`
	Type   int    `json:"tt"`
	Plan   string `json:"np,omitempty"`
	Nature string `json:"nai,omitempty"`
}

// Rule is a rule of translation, or the key of a SUA AS that has titles.
type Rule struct {
	Name   string `json:"name,omitempty"`
	Where  string `json:"where"`
	Prefix string `json:"prefix"`
}

// Target is a destination of an address. It has PointCode or AS.
type Target struct {
	PointCode string `json:"point_code,omitempty"`
	AS        string `json:"as,omitempty"`
	Priority  int    `json:"priority"`
	Weight    int    `json:"weight"`
	// Called is the address that it is sent.
	Called Address `json:"called"`
	// Via is what the configuration has that leads there, the preferred first.
	Via []Way `json:"via"`
	// Available is nil unless a running gateway answered.
	Available *bool `json:"available,omitempty"`
}

// Way is an AS, a link set or a gateway.
type Way struct {
	// Kind is "as", "linkset" or "gateway".
	Kind string `json:"kind"`
	Name string `json:"name"`
	// Route is the point code or range of the route that leads to it, and Priority that route's. It is empty for an AS that has a key.
	Route    string `json:"route,omitempty"`
	Priority int    `json:"priority"`
	// State is empty unless a running gateway answered.
	State State `json:"state,omitempty"`
}

func (g Gateway) serveTranslation(w http.ResponseWriter, r *http.Request) {
	if g.Translate == nil {
		http.NotFound(w, r)
		return
	}
	var q Query
	for name, values := range r.URL.Query() {
		field := q.parameters()[name]
		if field == nil {
			http.Error(w, fmt.Sprintf("unknown parameter %.40q", name), http.StatusBadRequest)
			return
		}
		*field = values[0]
	}
	answer, err := g.Translate(r.Context(), q)
	if _, callers := errors.AsType[QueryError](err); callers {
		http.Error(w, err.Error(), http.StatusBadRequest)
	} else if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
	} else {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(answer) // fails only if the caller has gone
	}
}

// Translate asks the gateway where an address would go now. Nothing is sent. A fault of the query is a [QueryError].
func (c *Client) Translate(ctx context.Context, q Query) (answer Translation, err error) {
	values := url.Values{}
	for name, field := range q.parameters() {
		if *field != "" {
			values.Set(name, *field)
		}
	}
	response, err := c.call(ctx, http.MethodGet, translateRoute+"?"+values.Encode(), nil)
	if err != nil {
		return answer, err
	}
	defer func() { _ = response.Body.Close() }()
	switch response.StatusCode {
	case http.StatusOK:
		err = json.NewDecoder(response.Body).Decode(&answer)
	case http.StatusBadRequest:
		cause, unread := io.ReadAll(io.LimitReader(response.Body, 1024))
		err = errors.Join(QueryError(bytes.TrimSpace(cause)), unread)
	default:
		err = fmt.Errorf("the gateway answered %s", response.Status)
	}
	return answer, err
}
