// Package monitor is the network listener of [monitor]. Its subpackages are what it tells: metrics, alarms and traps.
package monitor

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	stdlog "log"
	"net"
	"net/http"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/net/netutil"
)

// mostConnections bounds the descriptors and the memory that strangers can take from signalling. Others wait to be accepted.
const mostConnections = 128

// Access says where the listener is, and who may use it.
type Access struct {
	Address     netip.AddrPort
	Token       string           // empty if none is needed
	Certificate *tls.Certificate // nil for plain HTTP
}

func (a Access) equal(b Access) bool {
	if a.Certificate == nil || b.Certificate == nil {
		return a == b
	}
	return a.Address == b.Address && a.Token == b.Token && slices.EqualFunc(a.Certificate.Certificate, b.Certificate.Certificate, bytes.Equal)
}

// Gate serves on a socket that the supervisor keeps open. The zero Gate is shut. It is for one goroutine.
type Gate struct {
	access   Access
	listener net.Listener
	server   *http.Server

	ctx context.Context
	api http.Handler // nil until it has started
	log zerolog.Logger
}

// Open takes a copy of the socket. If the access has changed, those who were let in before are cut off.
func (g *Gate) Open(socket *os.File, access Access) error {
	if g.listener != nil && g.access.equal(access) {
		return nil
	}
	listener, err := net.FileListener(socket)
	if err != nil {
		return err
	}
	g.Shut()
	g.listener, g.access = netutil.LimitListener(listener, mostConnections), access
	g.serve()
	return nil
}

// Start begins to answer, from the routes of the management API. Until then, connections are left to an earlier process.
func (g *Gate) Start(ctx context.Context, api http.Handler, log zerolog.Logger) {
	g.ctx, g.api, g.log = ctx, api, log
	g.serve()
}

// Shut closes the copy of the socket, and every connection.
func (g *Gate) Shut() {
	if g.server != nil {
		_ = g.server.Close()
	}
	if g.listener != nil {
		_ = g.listener.Close() // the server may have done so
	}
	g.listener, g.server = nil, nil
}

func (g *Gate) serve() {
	if g.listener == nil || g.api == nil {
		return
	}
	listener, log, ctx, scheme := g.listener, g.log, g.ctx, "http"
	if c := g.access.Certificate; c != nil {
		listener, scheme = tls.NewListener(listener, &tls.Config{Certificates: []tls.Certificate{*c}, MinVersion: tls.VersionTLS12}), "https"
	}
	server := &http.Server{
		Handler:     guard(g.access, public(g.api)),
		ReadTimeout: 5 * time.Second, WriteTimeout: 30 * time.Second, IdleTimeout: time.Minute, MaxHeaderBytes: 16 << 10,
		BaseContext: func(net.Listener) context.Context { return ctx },
		ErrorLog:    stdlog.New(io.Discard, "", 0), // or any stranger could write to the log
	}
	g.server = server
	log.Info().Str("url", scheme+"://"+g.access.Address.String()+"/").Msg("serving the page and the metrics")
	go func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			log.Error().Err(err).Msg("the listener of [monitor] has failed")
		}
	}()
}
