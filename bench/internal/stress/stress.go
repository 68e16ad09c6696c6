// Package stress loads a gateway that a user names, of any make, and says what can be known of the outcome.
package stress

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spangate/spangate/bench/internal/report"
	"github.com/spangate/spangate/bench/internal/rig"
	"github.com/spangate/spangate/bench/internal/traffic"
)

// Job is one run.
type Job struct {
	// ASPs are a sender, whose Out is the traffic, and perhaps a receiver.
	ASPs []rig.ASPConfig
	Rate float64
	// Length is that of the load. Setup bounds the wait for the ASPs and links, and Linger that for one more message at the end.
	Length, Setup, Linger time.Duration
	// Returns says that the messages should come back, so that it is a loss if none does.
	Returns bool
}

// Result is what a run found.
type Result struct {
	Seconds float64 `json:"seconds"`
	Offered float64 `json:"offered_rate"`
	Sent    uint64  `json:"sent"`
	Rate    float64 `json:"rate"`
	// Unsent is about how many were due, and still waited at the end.
	Unsent uint64 `json:"unsent"`
	// Acknowledged says that the gateway's transport confirmed all that was sent.
	Acknowledged bool `json:"acknowledged"`
	// Returned is absent if nothing came back, and nothing was expected to.
	Returned *Returned `json:"returned,omitempty"`
	rig.Signals
	GeneratorCPU     float64 `json:"generator_cores"`
	GeneratorLate    float64 `json:"generator_late_p99_us"`
	GeneratorLimited bool    `json:"generator_limited"`
	// Failure is empty if all went well.
	Failure string `json:"failure,omitempty"`
}

// Returned is what is known of messages that come back.
type Returned struct {
	traffic.Counts
	Lost uint64 `json:"lost"`
	// Latency is from when a message was due. It is absent if none arrived.
	Latency *Latency `json:"latency_us,omitempty"`
}

// Latency is in microseconds.
type Latency struct {
	Median  float64 `json:"p50"`
	P99     float64 `json:"p99"`
	P999    float64 `json:"p99_9"`
	Longest float64 `json:"max"`
}

// Run returns an error if the load could not begin. What goes wrong later is in the result. If ctx ends, the load does.
func (j Job) Run(ctx context.Context) (r *Result, err error) {
	g, err := rig.NewGenerator(false)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, g.Close()) }()
	var asps []*rig.ASP
	for _, cfg := range j.ASPs {
		a, err := g.ASP(cfg)
		if err != nil {
			return nil, err
		}
		asps = append(asps, a)
	}
	var awaited string
	if err := g.Until(ctx, j.Setup, "the ASP is ready", func() bool {
		at := slices.IndexFunc(asps, func(a *rig.ASP) bool { return !a.Ready() })
		if at >= 0 {
			awaited = asps[at].Awaited()
		}
		return at < 0
	}); errors.Is(err, rig.ErrPatience) {
		return nil, fmt.Errorf("after %v, %s", j.Setup, awaited)
	} else if err != nil {
		return nil, err
	}
	return j.load(ctx, g, asps), nil
}

func (j Job) load(ctx context.Context, g *rig.Generator, asps []*rig.ASP) *Result {
	r, ledger := &Result{Offered: j.Rate}, asps[0].Out
	var began time.Duration
	cpuBefore, _ := rig.CPU(os.Getpid()) // which has not ended
	g.Do(func() {
		began = rig.Now()
		ledger.Begin(began, j.Rate)
		ledger.Change(began+j.Length, 0)
	})
	err := g.Sleep(ctx, j.Length+rig.Lead) // the last are given time to go
	g.Do(func() {
		now := rig.Now()
		r.Seconds = min(now-began, j.Length).Seconds()
		if slices.Min(ledger.Next()) <= ledger.Position(now-rig.Lead/2) {
			r.Unsent = uint64(max(math.Round(ledger.Offered(now))-float64(ledger.Sent), 1))
		}
		ledger.Halt()
		cpu, _ := rig.CPU(os.Getpid())
		r.GeneratorCPU = (cpu - cpuBefore).Seconds() / (now - began).Seconds()
	})
	if ctx.Err() != nil {
		ctx, err = context.WithoutCancel(ctx), nil
	}
	if err == nil {
		_, err = g.Drain(ctx, ledger, j.Linger)
	}
	if err == nil {
		r.Acknowledged = g.Until(ctx, j.Linger, "all is acknowledged", asps[0].Confirmed) == nil
	}
	g.Do(func() { r.gather(g, asps, j.Returns) })
	if err = errors.Join(err, r.check()); err != nil {
		r.Failure = strings.ReplaceAll(err.Error(), "\n", "; ")
	}
	return r
}

func inMicros(d time.Duration) float64 { return float64(d) / 1e3 }

func (r *Result) gather(g *rig.Generator, asps []*rig.ASP, returns bool) {
	ledger := asps[0].Out
	r.Sent, r.Rate, r.Signals = ledger.Sent, float64(ledger.Sent)/r.Seconds, asps[0].Signals
	for _, a := range asps[1:] {
		if r.Foreign, r.Errors = r.Foreign+a.Foreign, r.Errors+a.Errors; a.Errors > 0 {
			r.LastError = a.LastError
		}
	}
	if returns || ledger.Arrived > 0 {
		r.Returned = &Returned{Counts: ledger.Counts, Lost: ledger.Missing()}
	} else {
		r.Foreign += ledger.Damaged
	}
	if h := &ledger.Latency; ledger.Arrived > 0 {
		r.Returned.Latency = &Latency{inMicros(h.Quantile(0.5)), inMicros(h.Quantile(0.99)), inMicros(h.Quantile(0.999)), inMicros(h.Quantile(1))}
	}
	r.GeneratorLate = inMicros(g.Late.Quantile(0.99))
	r.GeneratorLimited = r.Unsent > 0 && (r.GeneratorCPU > 0.9 || r.PushedBack == 0 && asps[0].Window == 0)
}

func (r *Result) check() (err error) {
	if r.Returned != nil {
		err = r.Returned.Check()
	}
	if r.Errors > 0 {
		err = errors.Join(err, fmt.Errorf("the gateway sent %d Errors, the last: %s", r.Errors, r.LastError))
	}
	if !r.Acknowledged {
		err = errors.Join(err, errors.New("the gateway's transport did not acknowledge all that was sent"))
	}
	return err
}

func (r *Result) String() string {
	var text strings.Builder
	row := func(name, content string) { fmt.Fprintf(&text, "%-10s %s\n", name, content) }
	n, count := report.Number, func(c uint64) string { return report.Number(float64(c)) }
	row("sent", fmt.Sprintf("%s messages in %s s: %s a second, of %s offered", count(r.Sent), n(r.Seconds), n(r.Rate), n(r.Offered)))
	switch {
	case r.GeneratorLimited:
		row("unsent", "about "+count(r.Unsent)+". The generator, not the gateway, was the limit")
	case r.Unsent > 0:
		row("unsent", "about "+count(r.Unsent)+", held back by the gateway or by --window")
	}
	if back := r.Returned; back == nil {
		row("returned", "nothing, so latency, loss and order are not known, nor whether the gateway passed anything on")
		if r.Acknowledged {
			row("known", "only that the gateway's transport acknowledged every message")
		}
	} else {
		row("returned", fmt.Sprintf("%s: %s lost, %s repeated, %s reordered, %s damaged", count(back.Arrived), count(back.Lost), count(back.Repeated), count(back.Reordered), count(back.Damaged)))
		if l := back.Latency; l != nil {
			row("latency", fmt.Sprintf("from when due, in µs: median %s, 99%% %s, 99.9%% %s, longest %s", n(l.Median), n(l.P99), n(l.P999), n(l.Longest)))
		}
	}
	row("gateway", fmt.Sprintf("pushed back %s times; sent %s signals of congestion, %s of unavailability, %s Errors, and %s messages that are not this run's",
		count(r.PushedBack), count(r.Congestion), count(r.Unavailable), count(r.Errors), count(r.Foreign)))
	row("generator", fmt.Sprintf("took %s cores; 99%% of its wake-ups were under %s µs late, which any latency includes", n(r.GeneratorCPU), n(r.GeneratorLate)))
	if r.Failure != "" {
		row("FAILED", r.Failure)
	}
	return text.String()
}
