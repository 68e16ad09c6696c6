package control

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"slices"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/m2pa"
	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/iua"
	"github.com/spangate/spangate/control/m2ua"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/sua"
	"github.com/spangate/spangate/control/transport"
)

// Sockets is the open sockets of a gateway's endpoints. Opening them may need privilege, so it is the supervisor's work.
type Sockets struct {
	opener transport.Opener
	open   []opened
}

type opened struct {
	name    string
	options transport.Options
	files   []*os.File
}

func (o *opened) suits(e config.Endpoint) bool {
	return o.name == e.Name && !e.Stopped && o.options.SameSockets(options(e))
}

// monitorSocket is a name that no endpoint can have.
const monitorSocket = ""

// listeners is the endpoints, and the listener of [monitor] in the guise of one.
func listeners(cfg *config.Config) []config.Endpoint {
	at := cfg.Monitor.Listen
	if !at.IsValid() {
		return cfg.Endpoints
	}
	return append(slices.Clip(cfg.Endpoints), config.Endpoint{Name: monitorSocket, Transport: config.TCP, Addresses: []netip.Addr{at.Addr()}, Port: at.Port()})
}

// Open returns the sockets of each endpoint, and opens those that are not open. An endpoint that is stopped has none.
// If [monitor] has a listener, its socket comes last.
func (s *Sockets) Open(cfg *config.Config) ([][]*os.File, error) {
	wanted := listeners(cfg)
	all := make([][]*os.File, len(wanted))
	for i, e := range wanted {
		if at := slices.IndexFunc(s.open, func(o opened) bool { return o.suits(e) }); at >= 0 {
			all[i] = s.open[at].files
		} else if !e.Stopped {
			var err error
			if all[i], err = s.opener.Open(options(e)); err != nil && e.Name == monitorSocket {
				return nil, fmt.Errorf("monitor.listen: %w", err)
			} else if err != nil {
				return nil, fmt.Errorf("endpoint %s: %w", e.Name, err)
			}
			s.open = append(s.open, opened{e.Name, options(e), all[i]})
		}
	}
	return all, nil
}

// Stale names the endpoints that have sockets which a configuration has no use for. The listener of [monitor] has the empty name.
func (s *Sockets) Stale(cfg *config.Config) (names []string) {
	for _, o := range s.open {
		if !slices.ContainsFunc(listeners(cfg), o.suits) {
			names = append(names, o.name)
		}
	}
	return names
}

// Keep closes those sockets.
func (s *Sockets) Keep(cfg *config.Config) {
	s.open = slices.DeleteFunc(s.open, func(o opened) bool {
		stale := !slices.ContainsFunc(listeners(cfg), o.suits)
		if stale {
			s.opener.Release(o.files)
		}
		return stale
	})
}

func options(e config.Endpoint) transport.Options {
	ppids := map[config.Protocol]uint32{config.IUA: iua.PPID, config.M2UA: m2ua.PPID, config.M3UA: m3ua.PPID, config.M2PA: m2pa.PPID, config.SUA: sua.PPID}
	return transport.Options{Protocol: transport.Protocol(e.Transport), Stack: transport.Stack(e.Stack), Addresses: e.Addresses,
		Port: e.Port, UDPPort: e.UDPPort, PPID: ppids[e.Protocol], DSCP: e.DSCP, MTU: e.MTU, SCTP: e.SCTP}
}

// securedOptions reads the keys of the endpoints that have TLS.
func securedOptions(s *Setup) ([]transport.Options, error) {
	all := make([]transport.Options, len(s.Config.Endpoints))
	for i, e := range s.Config.Endpoints {
		if all[i] = options(e); e.TLS.Certificate == "" {
			continue
		}
		log := peers.Throttled(s.Log)
		all[i].Refused = func(from netip.AddrPort, cause error) {
			log.Warn().Str("endpoint", e.Name).Stringer("from", from).AnErr("cause", cause).Msg("association refused: the TLS handshake failed")
		}
		var err error
		if all[i].TLS, err = s.mutualTLS(e); err != nil {
			return nil, fmt.Errorf("endpoint.%s.tls: %w", e.Name, err)
		}
	}
	return all, nil
}

func (s *Setup) mutualTLS(e config.Endpoint) (*tls.Config, error) {
	certificate, err1 := s.read(e.TLS.Certificate)
	key, err2 := s.read(e.TLS.Key)
	authority, err3 := s.read(e.TLS.CA)
	if err := errors.Join(err1, err2, err3); err != nil {
		return nil, err
	}
	own, err := tls.X509KeyPair(certificate, key)
	if err != nil {
		return nil, fmt.Errorf("%s and %s: %w", e.TLS.Certificate, e.TLS.Key, err)
	}
	trusted := x509.NewCertPool()
	if !trusted.AppendCertsFromPEM(authority) {
		return nil, fmt.Errorf("%s has no certificate in PEM", e.TLS.CA)
	}
	return &tls.Config{Certificates: []tls.Certificate{own}, ClientAuth: tls.RequireAndVerifyClientCert, ClientCAs: trusted, RootCAs: trusted,
		MinVersion: tls.VersionTLS12}, nil
}

func (s *Setup) open(path string) (io.ReadCloser, error) {
	if s.Open == nil {
		return os.Open(path)
	}
	return s.Open(path)
}

func (s *Setup) read(path string) ([]byte, error) {
	f, err := s.open(s.Config.Resolve(path))
	if err != nil {
		return nil, err
	}
	const longest = 1 << 20
	text, err := io.ReadAll(io.LimitReader(f, longest+1))
	if len(text) > longest {
		err = fmt.Errorf("%s is over 1 MiB", path)
	}
	return text, errors.Join(err, f.Close())
}

// layer is what serves the endpoints of a protocol.
type layer interface {
	Handler(endpoint string) transport.Handler
	DialWith(endpoint string, dial peers.Dial)
	Refusals(endpoint string) uint64
}

func (p *Plane) layer(e config.Endpoint) layer {
	switch e.Protocol {
	case config.M3UA, config.SUA:
		return p.point
	case config.M2PA:
		return p.point.M2PA
	default:
		return p.relay
	}
}

// listen serves the endpoints of a change that are not served yet, or none of them.
func (p *Plane) listen(c *Change, sockets [][]*os.File) error {
	endpoints := c.setup.Config.Endpoints
	if wanted := len(listeners(c.setup.Config)); len(sockets) != wanted {
		return fmt.Errorf("there are %d endpoints, but sockets for %d", wanted, len(sockets))
	}
	var added []string
	for i, e := range endpoints {
		var err error
		if served := p.endpoints[e.Name]; served != nil {
			err = served.Update(c.options[i])
		} else if !e.Stopped {
			// No association comes before join has given it its handler.
			if served, err = p.hub.Serve(c.options[i], sockets[i], func(transport.Conn) transport.Session { return nil }); err == nil {
				p.endpoints[e.Name], added = served, append(added, e.Name)
				p.setup.Log.Info().Str("endpoint", e.Name).Str("transport", string(e.Transport)).Str("stack", string(served.Stack())).
					Uint16("port", e.Port).Msg("listening")
			}
		}
		if err != nil {
			p.unlisten(added)
			return fmt.Errorf("endpoint %s: %w", e.Name, err)
		}
	}
	if err := p.admit(c, slices.Concat(sockets[len(endpoints):]...)); err != nil {
		p.unlisten(added)
		return fmt.Errorf("monitor.listen: %w", err)
	}
	return nil
}

func (p *Plane) unlisten(endpoints []string) {
	for _, name := range endpoints {
		if name == monitorSocket {
			p.gate.Shut()
		} else if served := p.endpoints[name]; served != nil {
			served.Close()
			delete(p.endpoints, name)
		}
	}
}

var errStopped = errors.New("its endpoint is stopped")

// join gives each endpoint to its layer.
func (p *Plane) join() {
	for _, e := range p.setup.Config.Endpoints {
		if served := p.endpoints[e.Name]; served != nil {
			served.SetHandler(p.layer(e).Handler(e.Name))
		}
		p.layer(e).DialWith(e.Name, func(to transport.Peer, h transport.Handler, failed func(error)) error {
			if served := p.endpoints[e.Name]; served != nil {
				return served.Dial(to, h, failed)
			}
			return errStopped
		})
	}
}
