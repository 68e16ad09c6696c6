package manage

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"time"
)

// These routes take a GET. The first answers with a list of [Alarm], the most severe first, and the second with
// a list of [Event], the oldest first. docs/monitoring.md has its parameters.
const (
	AlarmsRoute = "/v1/alarms"
	EventsRoute = "/v1/events"
)

// Severity is how grave an alarm is, as in X.733.
type Severity string

// The severities.
const (
	Critical Severity = "critical"
	Major    Severity = "major"
	Minor    Severity = "minor"
	Warning  Severity = "warning"
	Cleared  Severity = "cleared"
)

// Alarm is a fault that stands.
type Alarm struct {
	// Kind is a table of the configuration, such as "link", or "process".
	Kind string `json:"kind"`
	Name string `json:"name"`
	// Condition is a name for programs. With Kind and Name it identifies the alarm.
	Condition string    `json:"condition"`
	Severity  Severity  `json:"severity"`
	Cause     string    `json:"cause"`
	Since     time.Time `json:"since"`
}

// Event is the raising of an alarm, a change of its severity, or with the severity [Cleared] its end.
type Event struct {
	// Sequence counts from 1. It begins again when the control process has crashed.
	Sequence uint64    `json:"sequence"`
	Time     time.Time `json:"time"`
	Alarm
}

// Alarms returns those that stand.
func (c *Client) Alarms(ctx context.Context) ([]Alarm, error) {
	return getList[Alarm](ctx, c, AlarmsRoute)
}

// Events returns those that the gateway has kept.
func (c *Client) Events(ctx context.Context) ([]Event, error) {
	return getList[Event](ctx, c, EventsRoute)
}

// FollowEvents gives got those that are kept, and then each new one, until ctx ends, got fails, or the gateway stops.
// It goes on through a restart of the control process, and repeats none. A gap in Sequence is events that were missed.
func (c *Client) FollowEvents(ctx context.Context, got func(Event) error) error {
	for query := (url.Values{"follow": {"true"}}); ; {
		response, err := c.askFor(ctx, EventsRoute+"?"+query.Encode())
		if err == nil {
			err = readEvents(response, query, got)
		} else if _, passing := errors.AsType[away](err); passing && query.Has("epoch") {
			err = nil
		}
		if err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(100 * time.Millisecond):
		}
	}
}

// readEvents notes in query where to go on from. The end of the stream is no error.
func readEvents(response *http.Response, query url.Values, got func(Event) error) error {
	defer func() { _ = response.Body.Close() }()
	if epoch := response.Header.Get("Spangate-Epoch"); epoch != query.Get("epoch") {
		query.Set("epoch", epoch)
		query.Del("after")
	}
	decoder := json.NewDecoder(response.Body)
	for e := (Event{}); decoder.Decode(&e) == nil; e = (Event{}) {
		if err := got(e); err != nil {
			return err
		}
		query.Set("after", strconv.FormatUint(e.Sequence, 10))
	}
	return nil
}

// away is the supervisor's answer while there is no control process.
type away struct{ error }

// askFor returns only a response of 200.
func (c *Client) askFor(ctx context.Context, route string) (*http.Response, error) {
	response, err := c.call(ctx, http.MethodGet, route, nil)
	if err != nil || response.StatusCode == http.StatusOK {
		return response, err
	}
	defer func() { _ = response.Body.Close() }()
	switch response.StatusCode {
	case http.StatusNotFound:
		return nil, errors.New("the running gateway is of a release that has no alarms; run 'spangate restart control'")
	case http.StatusServiceUnavailable:
		return nil, away{refusalOf(response)}
	}
	return nil, refusalOf(response)
}

func getList[T any](ctx context.Context, c *Client, route string) (list []T, err error) {
	response, err := c.askFor(ctx, route)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	err = json.NewDecoder(response.Body).Decode(&list)
	return list, err
}
