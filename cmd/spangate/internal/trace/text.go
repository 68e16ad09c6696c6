package trace

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/spangate/spangate/cmd/spangate/internal/describe"
	"github.com/spangate/spangate/control/manage"
)

// Text writes a line for each message. A FISU or an LSSU that is repeated has one line, and then one for its count.
type Text struct {
	out  io.Writer
	json bool
	line []byte
	fill map[way]*repeats
}

// way is one direction of one source.
type way struct {
	name string
	sent bool
}

type repeats struct {
	last    manage.Traced
	summary describe.Summary
}

// NewText returns a writer of text, or of one JSON object a line.
func NewText(out io.Writer, asJSON bool) *Text {
	return &Text{out: out, json: asJSON, fill: map[way]*repeats{}}
}

// Write takes a record that has a source.
func (w *Text) Write(t *manage.Traced, s *describe.Summary) error {
	key, isFill := way{t.Source.Name, t.Sent}, (s.Fill || s.Status) && !t.Damaged
	held := w.fill[key]
	if held != nil && isFill && bytes.Equal(held.last.Data, t.Data) {
		held.last.Time, held.last.Copies = t.Time, held.last.Copies+t.Copies
		return nil
	}
	if err := w.unfold(key); err != nil {
		return err
	}
	if !isFill {
		return w.print(t, s, 0)
	}
	held = &repeats{*t, *s}
	held.last.Data, held.last.Copies, w.fill[key] = slices.Clone(t.Data), t.Copies-1, held
	return w.print(t, s, 0)
}

func (w *Text) unfold(key way) error {
	held := w.fill[key]
	if delete(w.fill, key); held == nil || held.last.Copies == 0 {
		return nil
	}
	return w.print(&held.last, &held.summary, held.last.Copies)
}

// Close gives the counts of what was still being repeated.
func (w *Text) Close() (err error) {
	for _, key := range slices.SortedFunc(maps.Keys(w.fill), func(a, b way) int { return w.fill[a].last.Time.Compare(w.fill[b].last.Time) }) {
		err = cmp.Or(err, w.unfold(key))
	}
	return err
}

var directions = map[bool]string{true: "out", false: "in"}

func (w *Text) print(t *manage.Traced, s *describe.Summary, again int) (err error) {
	text := []byte("a damaged frame")
	if !t.Damaged {
		text = s.AppendText(w.line[:0])
		w.line = text
	}
	if w.json {
		return json.NewEncoder(w.out).Encode(struct {
			Time      time.Time `json:"time"`
			Name      string    `json:"name"`
			Direction string    `json:"direction"`
			Protocol  string    `json:"protocol"`
			Text      string    `json:"text"`
			Hex       string    `json:"hex"`
			Repeats   int       `json:"repeats,omitempty"`
		}{t.Time, t.Source.Name, directions[t.Sent], t.Source.Protocol, string(text), hex.EncodeToString(t.Data), again})
	}
	if again > 0 {
		text = fmt.Appendf(text, ", %d more times", again)
	}
	_, err = fmt.Fprintf(w.out, "%s %-10s %-3s %s\n", t.Time.Format("15:04:05.000000"), t.Source.Name, directions[t.Sent], text)
	return err
}
