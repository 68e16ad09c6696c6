package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/spangate/spangate/control/manage"
)

// watchers is what looks on while the gateway is measured.
type watchers struct {
	trace, scrape bool

	records, lost, scrapes uint64
	scraped                int64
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
		<-tick
	}
	return nil
}

func (w *watchers) report() {
	if w.trace {
		fmt.Printf("trace of one link:     %d records, %d lost\n", w.records, w.lost)
	}
	if w.scrape {
		fmt.Printf("metrics:               %d scrapes of %.1f MB\n", w.scrapes, float64(w.scraped)/1e6)
	}
}
