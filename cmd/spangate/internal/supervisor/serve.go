package supervisor

import (
	"context"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httputil"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/spangate/spangate/cmd/spangate/internal/provision"
	"github.com/spangate/spangate/control/manage"
)

// serve answers on the management socket, and reloads at SIGHUP, until stop is called.
// Changes are the supervisor's own work, since the control process may not write the configuration. All else is passed to that process.
func (s *supervisor) serve(ctx context.Context) (stop func(), err error) {
	listener, err := net.FileListener(s.dir.Management)
	if err != nil {
		return nil, err
	}
	desk, mux := provision.NewDesk(s, s.log), http.NewServeMux()
	desk.Routes(mux)
	mux.Handle("/", s.toControl())
	mux.Handle("POST "+manage.RestartRoute, manage.RestartHandler(func(ctx context.Context) (done manage.Restart, err error) {
		err = desk.Exclusively(func() error {
			return s.do(ctx, func() error { done, err = s.restartControl(); return err })
		})
		if err != nil {
			s.log.Error().Str("user", provision.User(ctx)).Err(err).Msg("the control plane was not restarted")
		} else {
			s.log.Info().Str("user", provision.User(ctx)).Int("pid", done.New).Float64("pause_ms", done.Pause).Msg("control plane restarted")
		}
		return done, err
	}))
	server := &http.Server{Handler: mux, ConnContext: provision.WithUser, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: time.Minute}
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	var running sync.WaitGroup
	running.Go(func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			s.log.Error().Err(err).Msg("the management socket has failed")
		}
	})
	running.Go(func() {
		for range hangUps {
			_ = desk.Reload(ctx, "SIGHUP") // it logs the outcome
		}
	})
	return func() {
		signal.Stop(hangUps)
		close(hangUps)
		_ = desk.Exclusively(server.Close) // a change that has been applied is saved first
		running.Wait()
	}, nil
}

func (s *supervisor) toControl() http.Handler {
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", s.dir.Control.Name())
	}
	return &httputil.ReverseProxy{
		Rewrite:       func(r *httputil.ProxyRequest) { r.Out.URL.Scheme, r.Out.URL.Host = "http", "control" },
		Transport:     persistent{&http.Transport{DialContext: dial, DisableKeepAlives: true}},
		FlushInterval: -1,
		ErrorLog:      log.New(io.Discard, "", 0), // a caller that goes away is no news
		ModifyResponse: func(r *http.Response) error {
			if q := r.Request; q.Method != http.MethodGet {
				s.log.Info().Str("user", provision.User(q.Context())).Str("request", q.URL.RequestURI()).Int("status", r.StatusCode).Msg("operation")
			}
			return nil
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) {
			http.Error(w, "the control plane did not answer: "+err.Error(), http.StatusServiceUnavailable)
		},
	}
}

// persistent asks again what a control process was asked as it ended. Its successor has the same socket.
type persistent struct{ http.RoundTripper }

func (p persistent) RoundTrip(r *http.Request) (response *http.Response, err error) {
	for range 3 {
		if response, err = p.RoundTripper.RoundTrip(r); err == nil || r.Method != http.MethodGet || r.Context().Err() != nil {
			break
		}
	}
	return response, err
}
