// Package report holds what benchmarks measured, and gives it as JSON, tables, plots and comparisons.
package report

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"slices"
	"time"
)

// format is the version of the JSON. Fields may be added within one.
const format = 1

// Report is one run of the harness.
type Report struct {
	Format    int       `json:"format"`
	Began     time.Time `json:"began"`
	Machine   Machine   `json:"machine"`
	Scenarios []*Result `json:"scenarios"`
}

// New begins a report about a built gateway on this machine.
func New(gateway string) *Report {
	return &Report{Format: format, Began: time.Now().UTC().Truncate(time.Second), Machine: describe(gateway)}
}

// Outcome says how a scenario ended. One that missed a target has still run.
type Outcome string

// The outcomes.
const (
	Ran     Outcome = "ran"
	Skipped Outcome = "skipped"
	Failed  Outcome = "failed"
)

// Result is what one scenario found.
type Result struct {
	Name     string             `json:"name"`
	About    string             `json:"about"`
	Settings map[string]float64 `json:"settings"`
	Outcome  Outcome            `json:"outcome"`
	// Reason is why it was skipped, or failed.
	Reason   string     `json:"reason,omitempty"`
	Seconds  float64    `json:"seconds"`
	Measures []*Measure `json:"measures"`
	Plots    []*Plot    `json:"plots,omitempty"`
	Notes    []string   `json:"notes,omitempty"`
}

// Measure returns the measure of a name, which it adds the first time. Each repeat then adds a sample to it.
func (r *Result) Measure(name string, unit Unit) *Measure {
	if m := r.find(name); m != nil {
		return m
	}
	m := &Measure{Name: name, Unit: unit.Name, Better: unit.Better}
	r.Measures = append(r.Measures, m)
	return m
}

func (r *Result) find(name string) *Measure {
	if at := slices.IndexFunc(r.Measures, func(m *Measure) bool { return m.Name == name }); at >= 0 {
		return r.Measures[at]
	}
	return nil
}

// Note adds a remark, once.
func (r *Result) Note(text string) {
	if !slices.Contains(r.Notes, text) {
		r.Notes = append(r.Notes, text)
	}
}

// Direction says which way is an improvement.
type Direction string

// The directions. A figure that only describes the run has neither.
const (
	Higher  Direction = "higher"
	Lower   Direction = "lower"
	Neither Direction = ""
)

// Unit is what a measure is counted in.
type Unit struct {
	Name   string
	Better Direction
}

// Measure is one figure, with its peer's from the same run.
type Measure struct {
	Name   string    `json:"name"`
	Unit   string    `json:"unit"`
	Better Direction `json:"better,omitempty"`
	Ours   Spread    `json:"ours"`
	Peer   string    `json:"peer,omitempty"`
	Theirs Spread    `json:"theirs,omitzero"`
	// Ratio is our median over the peer's.
	Ratio float64 `json:"ratio,omitempty"`
	// Target is met if any of its bounds holds for the medians.
	Target  []Bound `json:"target,omitempty"`
	Verdict Verdict `json:"verdict,omitempty"`
	// GeneratorLimited says that the generator held back a sample, so the gateway may be better than this.
	GeneratorLimited bool `json:"generator_limited,omitempty"`
}

// Verdict is empty for a measure that has no target.
type Verdict string

// The verdicts.
const (
	Met    Verdict = "met"
	Missed Verdict = "missed"
)

// Add takes a sample of ours.
func (m *Measure) Add(value float64) *Measure {
	m.Ours.add(value)
	return m.judge()
}

// Beside takes a sample of the peer's.
func (m *Measure) Beside(peer string, value float64) *Measure {
	m.Peer = peer
	m.Theirs.add(value)
	return m.judge()
}

// Want sets the target. With several bounds, one is enough.
func (m *Measure) Want(bounds ...Bound) *Measure {
	m.Target = bounds
	return m.judge()
}

// Limited notes whether the generator was the limit of a sample.
func (m *Measure) Limited(byGenerator bool) *Measure {
	m.GeneratorLimited = m.GeneratorLimited || byGenerator
	return m
}

func (m *Measure) judge() *Measure {
	if m.Theirs.Median != 0 {
		m.Ratio = m.Ours.Median / m.Theirs.Median
	}
	switch {
	case len(m.Target) == 0:
		m.Verdict = ""
	case slices.ContainsFunc(m.Target, m.within):
		m.Verdict = Met
	default:
		m.Verdict = Missed
	}
	return m
}

// within is false of a figure that was never taken.
func (m *Measure) within(b Bound) bool {
	value := m.Ours.Median
	if b.OfRatio {
		value = m.Ratio
	}
	if len(m.Ours.Samples) == 0 || b.OfRatio && m.Theirs.Median == 0 {
		return false
	}
	return b.Relation == ">=" && value >= b.Limit || b.Relation == "<=" && value <= b.Limit || b.Relation == "<" && value < b.Limit
}

// Bound is a limit on a measure, or on its ratio to the peer's.
type Bound struct {
	Relation string  `json:"relation"`
	Limit    float64 `json:"limit"`
	OfRatio  bool    `json:"of_ratio,omitempty"`
}

// AtLeast is a bound from below.
func AtLeast(limit float64) Bound { return Bound{Relation: ">=", Limit: limit} }

// AtMost is a bound from above.
func AtMost(limit float64) Bound { return Bound{Relation: "<=", Limit: limit} }

// Under is a bound from above that the limit itself misses.
func Under(limit float64) Bound { return Bound{Relation: "<", Limit: limit} }

// Times makes it a bound on the ratio.
func (b Bound) Times() Bound {
	b.OfRatio = true
	return b
}

// Spread is the samples of one figure.
type Spread struct {
	Median  float64   `json:"median"`
	Least   float64   `json:"least"`
	Most    float64   `json:"most"`
	Samples []float64 `json:"samples"`
}

// add leaves out the quotient of a window in which nothing happened, which JSON cannot hold.
func (s *Spread) add(value float64) {
	if math.IsNaN(value) || math.IsInf(value, 0) {
		return
	}
	s.Samples = append(s.Samples, value)
	sorted, n := slices.Sorted(slices.Values(s.Samples)), len(s.Samples)
	s.Least, s.Median, s.Most = sorted[0], (sorted[(n-1)/2]+sorted[n/2])/2, sorted[n-1]
}

// Failed reports whether any scenario did.
func (r *Report) Failed() bool {
	return slices.ContainsFunc(r.Scenarios, func(s *Result) bool { return s.Outcome == Failed })
}

// Read loads what [Report.Save] wrote.
func Read(path string) (*Report, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	r, err := parse(text)
	if err != nil {
		return nil, fmt.Errorf("%s is not a result of spangate-bench: %w", path, err)
	}
	return r, nil
}

func parse(text []byte) (*Report, error) {
	r := new(Report)
	if err := json.Unmarshal(text, r); err != nil {
		return nil, err
	}
	if r.Format != format {
		return nil, fmt.Errorf("its format is %d, and this release reads %d", r.Format, format)
	}
	r.Scenarios = slices.DeleteFunc(r.Scenarios, func(s *Result) bool { return s == nil })
	for _, s := range r.Scenarios {
		s.Measures = slices.DeleteFunc(s.Measures, func(m *Measure) bool { return m == nil })
	}
	return r, nil
}
