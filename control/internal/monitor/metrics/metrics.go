// Package metrics writes a snapshot of the gateway for Prometheus. docs/monitoring.md lists the names, which are promised for ever.
package metrics

import (
	"bufio"
	"compress/gzip"
	"context"
	"io"
	"net/http"
	"net/netip"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/common/expfmt"

	"github.com/spangate/spangate/control/internal/monitor/trap"
	"github.com/spangate/spangate/control/manage"
)

// Snapshot is all that one scrape shows.
type Snapshot struct {
	manage.Status // with counters that have never been cleared
	Alarms        []manage.Alarm
	Events        uint64
	Traps         []trap.Counts
}

// scrapesAtOnce bounds the memory of snapshots. Others wait.
const scrapesAtOnce = 4

// Handler serves the metrics, from one snapshot a scrape.
func Handler(take func(context.Context) (*Snapshot, error)) http.Handler {
	turns := make(chan struct{}, scrapesAtOnce)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		select {
		case turns <- struct{}{}:
			defer func() { <-turns }()
		case <-r.Context().Done():
			return
		}
		s, err := take(r.Context())
		if err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		var out io.Writer = w
		w.Header().Set("Content-Type", string(expfmt.NewFormat(expfmt.TypeTextPlain)))
		if wantsGzip(r) {
			w.Header().Set("Content-Encoding", "gzip")
			packed, _ := gzip.NewWriterLevel(w, gzip.BestSpeed) // the level is valid
			defer func() { _ = packed.Close() }()
			out = packed
		}
		if write(out, s) != nil {
			panic(http.ErrAbortHandler) // so that a part is never taken for the whole
		}
	})
}

// wantsGzip is false within the machine, where packing would cost more than all the rest and save nothing.
func wantsGzip(r *http.Request) bool {
	from, err := netip.ParseAddrPort(r.RemoteAddr)
	return err == nil && !from.Addr().IsLoopback() && strings.Contains(r.Header.Get("Accept-Encoding"), "gzip")
}

// write has the library gather the families that are small. Those with a series for each link, AS or destination it writes
// itself, since for 2,000 links the library takes longer than a scrape may cost (see BenchmarkScrape).
func write(w io.Writer, s *Snapshot) error {
	text := bufio.NewWriterSize(w, 64<<10)
	if err := gather(text, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), collector(s.few)); err != nil {
		return err
	}
	s.many(&sink{text: text})
	return text.Flush()
}

func gather(w io.Writer, all ...prometheus.Collector) error {
	registry := prometheus.NewRegistry()
	registry.MustRegister(all...)
	families, err := registry.Gather()
	for i := 0; i < len(families) && err == nil; i++ {
		_, err = expfmt.MetricFamilyToText(w, families[i])
	}
	return err
}

func (s *Snapshot) few(o *sink) {
	s.processes(o)
	s.alarms(o)
	s.spans(o)
	s.peers(o)
	s.associations(o)
	s.networks(o)
	s.sccp(o)
}

func (s *Snapshot) many(o *sink) {
	s.links(o)
	s.dChannels(o)
	s.linkSets(o)
	s.servers(o)
	s.destinations(o)
}

// collector describes nothing, as its families depend on the snapshot.
type collector func(*sink)

func (collector) Describe(chan<- *prometheus.Desc)      {}
func (c collector) Collect(to chan<- prometheus.Metric) { c(&sink{metrics: to}) }
