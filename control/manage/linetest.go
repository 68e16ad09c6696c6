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

// SpanTestRoute takes a POST with a name, a duration and any number of timeslots. It answers with a [SpanTest] each second, one a line.
const SpanTestRoute = "/v1/span-test"

// SpanTest is a bit error test so far.
type SpanTest struct {
	Span    string  `json:"span"`
	Seconds float64 `json:"seconds"`
	// Done marks the last. Interrupted is true if a change of the span, or a restart, ended it early.
	Done        bool `json:"done"`
	Interrupted bool `json:"interrupted"`
	// Gaps is how often the control plane fell behind, and left part of a timeslot unchecked.
	Gaps uint64 `json:"gaps"`
	BitErrors
	Timeslots []TimeslotTest `json:"timeslots"`
}

// BitErrors counts what was received while in sync with the pattern.
type BitErrors struct {
	Bits       uint64  `json:"bits"`
	Errors     uint64  `json:"errors"`
	Rate       float64 `json:"rate"`
	SyncLosses uint64  `json:"sync_losses"`
	// InSync is true if it is so now; of a span, on every timeslot.
	InSync bool `json:"in_sync"`
}

// TimeslotTest is one timeslot's part of a test.
type TimeslotTest struct {
	Timeslot int `json:"timeslot"`
	BitErrors
	// Inverted is true if the pattern arrives with every bit inverted.
	Inverted bool `json:"inverted"`
}

// Add adds a timeslot, and works out the rates.
func (s *SpanTest) Add(t TimeslotTest) {
	s.Bits, s.Errors, s.SyncLosses, s.InSync = s.Bits+t.Bits, s.Errors+t.Errors, s.SyncLosses+t.SyncLosses, t.InSync && (s.InSync || len(s.Timeslots) == 0)
	s.Rate, t.Rate = float64(s.Errors)/float64(max(s.Bits, 1)), float64(t.Errors)/float64(max(t.Bits, 1))
	s.Timeslots = append(s.Timeslots, t)
}

// TestSpan runs a bit error test on some free timeslots, or with none given on all. It calls progress each second. The end of ctx ends the test.
func (c *Client) TestSpan(ctx context.Context, span string, timeslots []int, d time.Duration, progress func(SpanTest)) error {
	query := url.Values{"name": {span}, "duration": {d.String()}}
	for _, timeslot := range timeslots {
		query.Add("timeslot", strconv.Itoa(timeslot))
	}
	return c.decode(ctx, http.MethodPost, SpanTestRoute, query, func(in *json.Decoder) error {
		for {
			var t SpanTest
			if in.Decode(&t) != nil {
				return errors.New("the control plane ended before the test did")
			}
			if progress(t); t.Done {
				return nil
			}
		}
	})
}

// decode makes a request whose answer is JSON.
func (c *Client) decode(ctx context.Context, method, route string, query url.Values, read func(*json.Decoder) error) error {
	response, err := c.call(ctx, method, route+"?"+query.Encode(), nil)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return refusalOf(response)
	}
	return read(json.NewDecoder(response.Body))
}
