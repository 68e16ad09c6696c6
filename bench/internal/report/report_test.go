package report

import (
	"encoding/json"
	"encoding/xml"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var rate, delay = Unit{"a second", Higher}, Unit{"ms", Lower}

func sampled(r *Result, name string, unit Unit, samples ...float64) *Measure {
	for _, v := range samples {
		r.Measure(name, unit).Add(v)
	}
	return r.Measure(name, unit)
}

func of(results ...*Result) *Report { return &Report{Format: format, Scenarios: results} }

func wantLines(t *testing.T, text string, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)" + pattern).MatchString(text) {
			t.Errorf("nothing matches %q in:\n%s", pattern, text)
		}
	}
}

func TestTargetsAreJudgedByTheMedian(t *testing.T) {
	r := &Result{Name: "s", Outcome: Ran}
	sampled(r, "one good repeat", rate, 1, 2, 9000).Want(AtLeast(3))
	sampled(r, "at the limit", delay, 2).Want(Under(2))
	sampled(r, "either", delay, 1500).Beside("relay", 800).Want(Under(1000), AtMost(2).Times()).Limited(true)
	sampled(r, "no peer", delay, 5).Want(AtMost(2).Times())
	sampled(r, "nothing arrived", delay, math.NaN()).Want(Under(1))
	failed := &Result{Name: "lossy", Outcome: Failed, Reason: "one was lost"}
	sampled(failed, "fast", rate, 9).Want(AtLeast(1))
	wantLines(t, r.Table(), `one good repeat +2 a second +1 to 9,000 +≥ 3 +MISSED`, `at the limit .*MISSED`,
		`either +1,500 ms \* +relay: 800 +1.88× +< 1,000 or ≤ 2× +met`, `no peer .*MISSED`, `nothing arrived .*MISSED`, `\* The generator`)
	wantLines(t, of(r, failed, &Result{Name: "vm", Outcome: Skipped, Reason: "no VM"}).Summary(),
		`1 ran, 1 skipped, 1 failed. Targets: 1 met, 4 missed`, `failed lossy: one was lost`, `skipped vm: no VM`, `missed s: no peer`)
	if of(r).Failed() || !of(r, failed).Failed() {
		t.Error("a miss is no failure, and a loss is")
	}
}

func TestCompare(t *testing.T) {
	was, is := &Result{Name: "s", Outcome: Ran}, &Result{Name: "s", Outcome: Ran, Settings: map[string]float64{"links": 2}}
	sampled(was, "faster", rate, 9, 10, 11).Beside("peer", 5).Want(AtLeast(15))
	sampled(is, "faster", rate, 19, 20, 21).Beside("peer", 5).Want(AtLeast(15))
	sampled(was, "later", delay, 9, 10, 11)
	sampled(is, "later", delay, 12, 15, 16)
	sampled(was, "noisy", rate, 5, 10, 15)
	sampled(is, "noisy", rate, 8, 12, 13)
	sampled(was, "once", rate, 10)
	sampled(is, "once", rate, 20)
	sampled(was, "gone", rate, 1)
	sampled(is, "added", rate, 1)
	after := of(is, &Result{Name: "broken", Outcome: Failed}, &Result{Name: "fresh"})
	after.Machine.Cores = 64
	wantLines(t, Compare(of(was, &Result{Name: "broken", Outcome: Ran}, &Result{Name: "stale"}), after),
		`faster +10 +20 +a second +\+100.0% +better +2× to 4× +met, was missed`, `later .*\+50.0% +worse`, `noisy .*within the spread`, `once .*no spread is known`,
		`gone .*only in the old`, `added .*only in the new`, `not compared: the old ran, and the new failed`, `fresh: only in the new`, `stale: only in the old`,
		`machines differ`, `settings differ`)
}

func TestWhatIsSavedCanBeReadAndDrawn(t *testing.T) {
	r, dir := &Result{Name: "s", Outcome: Ran}, t.TempDir()
	sampled(r, "m", rate, 1, 2, math.Inf(1))
	for _, x := range []float64{1, 1, 10000} {
		r.Plot(Plot{Name: "p", Title: "a < b", X: Axis{Log: true}}).Add("ours", x, x/100)
	}
	r.Plot(Plot{Name: "zero", Y: Axis{Log: true}}).Add("ours", 0, 0)
	if err := of(r).Save(dir); err != nil {
		t.Fatal(err)
	}
	back, err := Read(filepath.Join(dir, "results.json"))
	if err != nil || back.Scenarios[0].Table() != r.Table() {
		t.Fatalf("read back %v, %v", back, err)
	}
	for name, points := range map[string]int{"s-p.svg": 2, "s-zero.svg": 1} {
		var svg struct {
			Circles []struct {
				X float64 `xml:"cx,attr"`
			} `xml:"circle"`
		}
		text, _ := os.ReadFile(filepath.Join(dir, name))
		if err := xml.Unmarshal(text, &svg); err != nil || len(svg.Circles) != points || strings.Contains(string(text), "NaN") || svg.Circles[0].X != left {
			t.Errorf("%s: %v\n%s", name, err, text)
		}
	}
}

func FuzzParse(f *testing.F) {
	r := &Result{Name: "s", Outcome: Ran}
	sampled(r, "m", rate, 1, 2).Want(AtLeast(1))
	seed, _ := json.Marshal(of(r))
	f.Add(seed)
	f.Add([]byte(`{"format":1,"scenarios":[null,{"outcome":"ran","measures":[null]}]}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		if r, err := parse(text); err == nil && !strings.HasPrefix(Compare(r, r), "old: ") {
			t.Error("it cannot be compared with itself")
		}
	})
}
