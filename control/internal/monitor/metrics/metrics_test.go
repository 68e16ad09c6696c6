package metrics

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/spangate/spangate/control/manage"
)

// fill gives every list one entry and every pointer a target, and every counter a value of its own, which it returns by the field's path.
func fill(v reflect.Value, path string, values map[string]uint64) {
	switch v.Kind() {
	case reflect.Uint64:
		values[path] = 7001 + 2*uint64(len(values))
		v.SetUint(values[path])
	case reflect.Int:
		v.SetInt(1)
	case reflect.String:
		v.SetString(`a "name" \ é`)
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(v.Elem(), path, values)
	case reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		fill(v.Index(0), path, values)
	case reflect.Map:
		item := reflect.New(v.Type().Elem()).Elem()
		fill(item, path, values)
		v.Set(reflect.MakeMap(v.Type()))
		v.SetMapIndex(reflect.ValueOf("key"), item)
	case reflect.Struct:
		for i := range v.NumField() {
			if f := v.Type().Field(i); f.IsExported() {
				fill(v.Field(i), path+"."+f.Name, values)
			}
		}
	default:
	}
}

func everything() (*Snapshot, map[string]uint64) {
	s, values := new(Snapshot), map[string]uint64{}
	fill(reflect.ValueOf(s).Elem(), "", values)
	other := s.Links[0]
	other.Name, other.Span, other.Monitor = "monitor", "", true
	s.Links = append(s.Links, other)
	return s, values
}

func scrape(t *testing.T, s *Snapshot) string {
	var out bytes.Buffer
	if err := write(&out, s); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func readDoc(t *testing.T, name string) string {
	text, err := os.ReadFile("../../../../docs/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestEveryCounterOfTheStatusIsAMetric(t *testing.T) {
	s, values := everything()
	text := scrape(t, s)
	for path, n := range values {
		if strings.HasSuffix(path, ".Screen") || strings.Contains(path, ".SUA.") { // by rule, which has no name; and as for M3UA
			continue
		}
		if !slices.ContainsFunc([]float64{1, 1e3, 1e6}, func(per float64) bool { return strings.Contains(text, fmt.Sprint(" ", float64(n)/per, "\n")) }) {
			t.Errorf("no metric has %s", path)
		}
	}
}

func TestUnits(t *testing.T) {
	text := scrape(t, &Snapshot{Status: manage.Status{
		Links:   []manage.Link{{Name: "l", Protocol: "mtp2", BitRate: 64000, RxPDUs: 100, RxOctets: 3400, InService: 1500, UpRing: 25}},
		Workers: []manage.Worker{{CPU: 3, Busy: 250_000}},
		Transit: manage.Histogram{Bounds: []int{1000, 10_000}, Counts: []uint64{1, 2, 4}, Sum: 500_000}}})
	for _, want := range []string{`link_occupied_seconds_total{link="l",direction="rx"} 0.5`, `link_in_service_seconds_total{link="l"} 1.5`,
		`link_ring_fill_ratio{link="l",ring="up"} 0.25`, `worker_busy_seconds_total{cpu="3",worker="0"} 0.25`,
		`transit_seconds_bucket{le="0.01"} 3`, `transit_seconds_count 7`, `transit_seconds_sum 0.5`} {
		if !strings.Contains(text, prefix+want+"\n") {
			t.Errorf("there is no %s", want)
		}
	}
}

func TestOurTextMeansWhatTheLibrarysDoes(t *testing.T) {
	s, _ := everything()
	var ours, theirs bytes.Buffer
	text := bufio.NewWriter(&ours)
	s.many(&sink{text: text})
	if err := gather(&theirs, collector(s.many)); err != nil || text.Flush() != nil {
		t.Fatal(err)
	}
	var samples [2][]string
	for i, from := range []io.Reader{&ours, &theirs} {
		parser := expfmt.NewTextParser(model.LegacyValidation)
		families, err := parser.TextToMetricFamilies(from)
		if err != nil {
			t.Fatal(err)
		}
		for _, f := range families {
			all, _ := expfmt.ExtractSamples(&expfmt.DecodeOptions{}, f)
			for _, sample := range all {
				samples[i] = append(samples[i], fmt.Sprint(f.GetHelp(), f.GetType(), sample))
			}
		}
		slices.Sort(samples[i])
	}
	if len(samples[0]) < 50 || !slices.Equal(samples[0], samples[1]) {
		t.Errorf("ours:\n%q\ntheirs:\n%q", samples[0], samples[1])
	}
}

// The e2e tests give that file to promtool. A line of it may be added, but never changed or removed.
func TestTheNamesAreThosePromised(t *testing.T) {
	s, _ := everything()
	var got strings.Builder
	for line := range strings.Lines(scrape(t, s)) {
		if strings.Contains(line, prefix) {
			got.WriteString(line)
		}
	}
	const promised = "testdata/promised.txt"
	if os.Getenv("UPDATE") != "" {
		_ = os.WriteFile(promised, []byte(got.String()), 0o644) // or the comparison fails
	}
	want, err := os.ReadFile(promised)
	values := regexp.MustCompile(`(?m)^(spangate.*) \S+$`)
	if err != nil || values.ReplaceAllString(got.String(), "$1") != values.ReplaceAllString(string(want), "$1") {
		t.Errorf("the metrics differ from %s (%v); if they only add to it, run with UPDATE=1", promised, err)
	}
}

func TestTheDocsTheRulesAndTheDashboardAgreeWithTheMetrics(t *testing.T) {
	s, _ := everything()
	text, manual := scrape(t, s), readDoc(t, "monitoring.md")
	if !json.Valid([]byte(readDoc(t, "monitoring/dashboard.json"))) {
		t.Error("the dashboard is not JSON")
	}
	for _, file := range []string{"monitoring/rules.yml", "monitoring/rules_test.yml", "monitoring/dashboard.json"} {
		named := regexp.MustCompile(prefix+`\w+`).FindAllString(readDoc(t, file), -1)
		if len(named) < 20 {
			t.Errorf("%s names only %v", file, named)
		}
		for _, name := range named {
			if !strings.Contains(text, "\n"+name+"{") && !strings.Contains(text, "\n"+name+" ") {
				t.Errorf("%s names %s, which does not exist", file, name)
			}
		}
	}
	for _, m := range regexp.MustCompile(`# TYPE `+prefix+`(\w+)`).FindAllStringSubmatch(text, -1) {
		if !strings.Contains(manual, "`"+m[1]+"`") {
			t.Errorf("the docs do not list %s", m[1])
		}
	}
}

func serve(s *Snapshot, from string) *httptest.ResponseRecorder {
	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/metrics", nil)
	r.RemoteAddr = from
	r.Header.Set("Accept-Encoding", "gzip")
	Handler(func(context.Context) (*Snapshot, error) { return s, nil }).ServeHTTP(w, r)
	return w
}

func TestOnlyWhatLeavesTheMachineIsPacked(t *testing.T) {
	if w := serve(new(Snapshot), "127.0.0.1:1"); !strings.Contains(w.Body.String(), "go_goroutines") {
		t.Errorf("on loopback: %q", w.Body)
	}
	w := serve(new(Snapshot), "192.0.2.1:1")
	packed, err := gzip.NewReader(w.Body)
	if err != nil {
		t.Fatal(err)
	}
	if text, err := io.ReadAll(packed); err != nil || !bytes.Contains(text, []byte("spangate_alarms")) || w.Header().Get("Content-Encoding") != "gzip" {
		t.Errorf("from elsewhere: %v, %v", err, w.Header())
	}
}

func BenchmarkScrape(b *testing.B) {
	s := new(Snapshot)
	for i := range uint64(2000) {
		s.Links = append(s.Links, manage.Link{Name: fmt.Sprint("link-", i), Span: fmt.Sprint("span-", i/31), Protocol: "mtp2", State: manage.Up, BitRate: 64000,
			RxPDUs: 1e7 + 37*i, TxPDUs: 1e7 + 41*i, RxOctets: 4e8 + 977*i, TxOctets: 4e8 + 991*i, InService: 1e8 + 7*i})
		if i%31 == 0 {
			s.Spans = append(s.Spans, manage.Span{Name: fmt.Sprint("span-", i/31)})
		}
	}
	for name, scrape := range map[string]func() error{
		"text":    func() error { return write(io.Discard, s) },
		"gzip":    func() error { serve(s, "192.0.2.1:1"); return nil },
		"library": func() error { return gather(io.Discard, collector(s.few), collector(s.many)) },
	} {
		b.Run(name, func(b *testing.B) {
			for b.ReportAllocs(); b.Loop(); {
				if err := scrape(); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
