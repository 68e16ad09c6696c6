package manage

import (
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"time"
)

// These routes take a GET with a link's name. One answers with a [LinkHistory], the other with a list of [LinkFailure].
const (
	LinkHistoryRoute  = "/v1/link-history"
	LinkFailuresRoute = "/v1/link-failures"
)

// LinkHistory is what has become of a link lately.
type LinkHistory struct {
	// LastFailure is nil if the link has never left service unasked.
	LastFailure *LinkChange `json:"last_failure"`
	// Changes has the last 16, the oldest first.
	Changes []LinkChange `json:"changes"`
}

// LinkChange is a link's coming into a state.
type LinkChange struct {
	Time   time.Time `json:"time"`
	State  State     `json:"state"`
	Outage bool      `json:"outage,omitempty"`
	// Cause is a name for programs, as in [Link.FailureCauses], and Detail says what it means.
	Cause  string `json:"cause,omitempty"`
	Detail string `json:"detail,omitempty"`
}

// LinkFailure is a failure, and the frames that led to it.
type LinkFailure struct {
	LinkChange
	Source Source      `json:"source"`
	Frames []LinkFrame `json:"frames"`
}

// LinkFrame is as [Traced]. A repeated FISU or LSSU is given once, and Copies counts only a run of damaged frames.
type LinkFrame struct {
	Time    time.Time `json:"time"`
	Sent    bool      `json:"sent"`
	Damaged bool      `json:"damaged"`
	Copies  int       `json:"copies"`
	Data    []byte    `json:"data"`
}

// LinkHistory returns a link's last failure, and its last changes of state.
func (c *Client) LinkHistory(ctx context.Context, link string) (h LinkHistory, err error) {
	err = c.decode(ctx, http.MethodGet, LinkHistoryRoute, url.Values{"name": {link}}, func(in *json.Decoder) error { return in.Decode(&h) })
	return h, err
}

// LinkFailures returns a link's last three failures, the oldest first.
func (c *Client) LinkFailures(ctx context.Context, link string) (all []LinkFailure, err error) {
	err = c.decode(ctx, http.MethodGet, LinkFailuresRoute, url.Values{"name": {link}}, func(in *json.Decoder) error { return in.Decode(&all) })
	return all, err
}
