package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/spangate/spangate/control/manage"
)

// watchers is what looks on while the gateway is measured.
type watchers struct {
	trace, scrape bool

	records, lost, scrapes uint64
	scraped                int64
	added                  []float64 // to the CPU time of the three processes, in each pair of windows
}

// alternate runs them in every other window, since the machine's speed drifts by more than they cost.
func (w *watchers) alternate(ctx context.Context, runDir, link string, d time.Duration, p manage.Processes) error {
	const window = time.Second
	if !w.trace && !w.scrape {
		return w.during(ctx, runDir, link, d)
	}
	used := func() (total time.Duration) {
		for _, pid := range []int{p.Supervisor, p.Dataplane, p.Control} {
			own, _ := cpuTime(pid) // a process that has gone fails the run anyway
			total += own
		}
		return total
	}
	for end := time.Now().Add(d); time.Now().Before(end); {
		var shares [2]float64
		for i, each := range []*watchers{{}, w} {
			had, began := used(), time.Now()
			if err := each.during(ctx, runDir, link, window-10*time.Millisecond); err != nil {
				return err
			}
			shares[i] = float64(used()-had) / float64(time.Since(began))
		}
		w.added = append(w.added, 100*(shares[1]/shares[0]-1))
	}
	return nil
}

// during runs them for a time.
func (w *watchers) during(ctx context.Context, runDir, link string, d time.Duration) error {
	ctx, stop := context.WithTimeout(ctx, d)
	defer stop()
	var running sync.WaitGroup
	var errs [2]error
	for i, watch := range []func() error{func() error { return w.follow(ctx, runDir, link) }, func() error { return w.poll(ctx, runDir) }} {
		running.Go(func() {
			if err := watch(); ctx.Err() == nil {
				errs[i] = err
			}
		})
	}
	running.Wait()
	<-ctx.Done()
	return errors.Join(errs[:]...)
}

func (w *watchers) follow(ctx context.Context, runDir, link string) error {
	if !w.trace {
		return nil
	}
	nothing := func() error { return nil }
	return manage.NewClient(runDir).Trace(ctx, []string{link}, manage.TraceHandler{Began: nothing, Idle: nothing, Got: func(t *manage.Traced) error {
		w.records, w.lost = w.records+1, w.lost+t.Lost
		return nil
	}})
}

func (w *watchers) poll(ctx context.Context, runDir string) error {
	client := http.Client{Transport: &http.Transport{DisableCompression: true, DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", manage.SocketPath(runDir))
	}}}
	for tick := time.Tick(time.Second); w.scrape; w.scrapes++ {
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://spangate/metrics", nil)
		if err != nil {
			return err
		}
		response, err := client.Do(request)
		if err != nil {
			return err
		}
		size, err := io.Copy(io.Discard, response.Body)
		if err = errors.Join(err, response.Body.Close()); err != nil || response.StatusCode != http.StatusOK {
			return errors.Join(fmt.Errorf("scraping /metrics: %s", response.Status), err)
		}
		w.scraped = size
		select {
		case <-tick:
		case <-ctx.Done():
		}
	}
	return nil
}

func (w *watchers) report() {
	if n := len(w.added); n > 0 {
		slices.Sort(w.added)
		fmt.Printf("CPU added by watching: %.1f%%, the median of %d pairs of seconds; the quartiles are %.1f%% and %.1f%%\n", w.added[n/2], n, w.added[n/4], w.added[3*n/4])
	}
	if w.trace {
		fmt.Printf("trace of one link:     %d records, %d lost\n", w.records, w.lost)
	}
	if w.scrape {
		fmt.Printf("metrics:               %d scrapes of %.1f MB\n", w.scrapes, float64(w.scraped)/1e6)
	}
}
