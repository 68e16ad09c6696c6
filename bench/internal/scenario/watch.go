package scenario

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/spangate/spangate/bench/internal/report"
	"github.com/spangate/spangate/control/manage"
)

// watch finds what a trace of one link or a scrape of the metrics costs, if the settings ask for either.
// It looks on in every other second, since the machine's speed drifts by more than that cost.
func (s *stand) watch(offers []offer) error {
	if s.count("trace")+s.count("scrape") == 0 {
		return nil
	}
	s.begin(offers...)
	for end := time.Now().Add(s.time("seconds")); time.Now().Before(end); {
		alone, err := s.during(nil, func() error { return s.sleep(time.Second) })
		if err != nil {
			return err
		}
		watched, err := s.during(nil, s.lookOn)
		if err != nil {
			return err
		}
		s.Measure("CPU added by watching", report.Unit{Name: "%", Better: report.Lower}).Add(100 * (watched.share(watched.allCPU())/alone.share(alone.allCPU()) - 1))
	}
	return s.finish(offers...)
}

// lookOn takes a second.
func (s *stand) lookOn() error {
	ctx, stop := context.WithTimeout(s.ctx, time.Second)
	defer stop()
	var running sync.WaitGroup
	var traceErr, scrapeErr error
	var records, lost float64
	if s.count("trace") != 0 {
		running.Go(func() {
			nothing := func() error { return nil }
			err := s.gateway.Trace(ctx, []string{"e0-1"}, manage.TraceHandler{Began: nothing, Idle: nothing, Got: func(t *manage.Traced) error {
				records, lost = records+1, lost+float64(t.Lost)
				return nil
			}})
			if ctx.Err() == nil {
				traceErr = err
			}
		})
	}
	if s.count("scrape") != 0 {
		var text []byte
		text, scrapeErr = s.scrape()
		s.Measure("a scrape of the metrics", megabytes).Add(float64(len(text)) / 1e6)
	}
	<-ctx.Done()
	if running.Wait(); s.count("trace") != 0 {
		s.Measure("trace records", report.Unit{Name: "a second"}).Add(records)
		s.Measure("trace records lost", report.Unit{Name: "a second", Better: report.Lower}).Add(lost)
	}
	return errors.Join(traceErr, scrapeErr)
}

func (s *stand) scrape() ([]byte, error) {
	client := http.Client{Transport: &http.Transport{DisableCompression: true, DisableKeepAlives: true, DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", manage.SocketPath(s.dir))
	}}}
	request, err := http.NewRequestWithContext(s.ctx, http.MethodGet, "http://spangate/metrics", nil)
	if err != nil {
		return nil, err
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	text, err := io.ReadAll(response.Body)
	if err = errors.Join(err, response.Body.Close()); err != nil || response.StatusCode != http.StatusOK {
		return nil, errors.Join(fmt.Errorf("scraping /metrics: %s", response.Status), err)
	}
	return text, nil
}
