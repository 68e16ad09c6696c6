// Package scenario is the benchmarks, a file for each, and the frame that runs them.
//
// To add one, declare a [Scenario] and list it in [All]. Its function takes a sample of
// each figure within t.repeat, with t.Measure(name, unit).Add(ours).Beside(peer, theirs).Want(target).
package scenario

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"github.com/spangate/spangate/bench/internal/report"
)

// All is every scenario, in the order of a run.
var All = []*Scenario{
	&hdlcScenario, &linksScenario, &loopedScenario, &idleScenario, &mtp2Scenario, &tdmoeScenario, &lineScenario, &transitScenario,
	&m3uaScenario, &vmScenario, &scaleScenario, &overloadScenario, &allocationsScenario,
	&sctpScenario, &gttScenario, &changeScenario, &decodeScenario, &soakScenario,
}

// Scenario is one benchmark.
type Scenario struct {
	Name, About string
	// Settings are what a user may change, with their defaults. All have "repeats", which is 3 unless it is here.
	Settings Settings
	// OnRequest keeps it out of the default run.
	OnRequest bool

	// run has a thread of its own. When it returns, that ends, and with it any namespace or affinity that it took.
	run func(t *trial) error
}

// Settings are numbers by name. Times are in seconds.
type Settings map[string]float64

// Defaults is every setting that it has.
func (s *Scenario) Defaults() Settings {
	all := Settings{"repeats": 3}
	maps.Copy(all, s.Settings)
	return all
}

// The usual units.
var (
	perSecond    = report.Unit{Name: "a second", Better: report.Higher}
	perCPUSecond = report.Unit{Name: "a CPU-second", Better: report.Higher}
	micros       = report.Unit{Name: "µs", Better: report.Lower}
	millis       = report.Unit{Name: "ms", Better: report.Lower}
	cores        = report.Unit{Name: "cores", Better: report.Lower}
	ofACore      = report.Unit{Name: "% of a core", Better: report.Lower}
	megabytes    = report.Unit{Name: "MB", Better: report.Lower}
	percent      = report.Unit{Name: "%", Better: report.Higher}
)

func inMicros(d time.Duration) float64 { return d.Seconds() * 1e6 }
func inMillis(d time.Duration) float64 { return d.Seconds() * 1e3 }

// trial is one scenario's run.
type trial struct {
	*report.Result
	setup *Setup
	ctx   context.Context
	dir   string // is removed afterwards, and has no disk behind it
	began time.Time
}

func (t *trial) number(setting string) float64 { return t.Settings[setting] }
func (t *trial) count(setting string) int      { return int(t.Settings[setting]) }

func (t *trial) time(setting string) time.Duration { //nolint:unparam // as its two siblings
	return time.Duration(t.Settings[setting] * float64(time.Second))
}

// repeat takes each repeat in turn, until one fails.
func (t *trial) repeat(once func() error) error {
	for i := range t.count("repeats") {
		t.progress(fmt.Sprintf("repeat %d of %d", i+1, t.count("repeats")))
		if err := errors.Join(context.Cause(t.ctx), once()); err != nil {
			return err
		}
	}
	return nil
}

func (t *trial) progress(text string) {
	fmt.Fprintf(t.setup.Progress, "%4.0f s  %s: %s\n", time.Since(t.began).Seconds(), t.Name, text)
}

// skip is the error of a scenario that this machine cannot run. It says why, and the cure.
type skip string

func (s skip) Error() string { return string(s) }

// peer returns the path of a program of bench/peers.
func (t *trial) peer(name string) (string, error) {
	path, named := t.setup.Programs[name]
	if !named {
		path = filepath.Join(t.setup.Peers, name)
	}
	if _, err := exec.LookPath(path); err != nil {
		return "", skip(path + " is not built; run make peers")
	}
	return path, nil
}

// needNamespace is for a scenario that makes interfaces, or runs a peer which listens on every address.
func (*trial) needNamespace() error {
	if os.Getenv(isolatedVariable) == "" {
		return skip("it needs a network namespace; run as root, or allow user namespaces")
	}
	return nil
}

// Setup is what a run is given.
type Setup struct {
	// Gateway is the built binary. If it is empty, one is built. Peers is the folder of bench/peers' programs, and Programs has any that are elsewhere.
	Gateway, Peers string
	Programs       map[string]string
	// Settings replace the defaults, in each scenario that has them.
	Settings Settings
	// Files are for a scenario that can read the user's own.
	Files []string
	// Out, if it is set, is the folder for the JSON, the table and the plots. Profile is that for perf's records.
	Out, Profile string
	Progress     io.Writer
	// NoSkips makes it a failure that a scenario cannot run.
	NoSkips bool
}

// Choose returns the scenarios with some names, or with none those of the default run.
func Choose(names []string) (chosen []*Scenario, err error) {
	if len(names) == 0 {
		return slices.DeleteFunc(slices.Clone(All), func(s *Scenario) bool { return s.OnRequest }), nil
	}
	for _, name := range names {
		at := slices.IndexFunc(All, func(s *Scenario) bool { return s.Name == name })
		if at < 0 {
			return nil, fmt.Errorf("there is no scenario %q; spangate-bench list names them", name)
		}
		if !slices.Contains(chosen, All[at]) {
			chosen = append(chosen, All[at])
		}
	}
	return chosen, nil
}

// mayBeZero is the settings for which that means off, or none.
var mayBeZero = []string{"erlang", "trace", "scrape", "cpu", "megabytes", "high-speed"}

func (setup *Setup) check(chosen []*Scenario) error {
	for name, value := range setup.Settings {
		if !slices.ContainsFunc(chosen, func(s *Scenario) bool { _, has := s.Defaults()[name]; return has }) {
			return fmt.Errorf("no chosen scenario has the setting %q; spangate-bench list names them", name)
		}
		switch whole := name != "seconds" && name != "erlang" && name != "megabytes" && name != "rate"; {
		case name == "cpu" && value == -1, value == 0 && slices.Contains(mayBeZero, name):
		case !(value > 0 && value <= 1e9):
			return fmt.Errorf("%s must be above zero, and at most a billion", name)
		case whole && value != float64(int(value)):
			return fmt.Errorf("%s must be a whole number", name)
		}
	}
	return nil
}

func (s *Scenario) try(ctx context.Context, setup *Setup, began time.Time) *report.Result {
	t := &trial{Result: &report.Result{Name: s.Name, About: s.About, Settings: s.Defaults(), Outcome: report.Ran}, setup: setup, ctx: ctx, began: began}
	for name := range t.Settings {
		if value, set := setup.Settings[name]; set {
			t.Settings[name] = value
		}
	}
	start := time.Now()
	var err error
	if t.dir, err = os.MkdirTemp("/dev/shm", "spangate-"); err == nil {
		done := make(chan error)
		go func() {
			runtime.LockOSThread() // for good
			done <- s.run(t)
		}()
		err = errors.Join(<-done, os.RemoveAll(t.dir))
	}
	if t.Seconds = time.Since(start).Seconds(); err != nil {
		t.Outcome, t.Reason = report.Failed, err.Error()
	}
	if _, skipped := errors.AsType[skip](err); skipped && !setup.NoSkips {
		t.Outcome = report.Skipped
	}
	return t.Result
}
