package m2pa

import (
	"errors"
	"net/netip"
	"time"

	"github.com/rs/zerolog"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/transport"
)

var errReplaced = errors.New("the far end has set up a new association")

// Service is the M2PA links of a gateway. The goroutine that runs the hub owns it.
type Service struct {
	links     []*Link
	byName    map[string]*Link
	endpoints map[string]*endpoint
	strangers zerolog.Logger
}

type endpoint struct {
	links    map[netip.Addr][]*Link
	dial     func(transport.Peer, transport.Handler, func(error)) error
	refusals uint64
}

// NewService returns a service whose links are out of service until level 3 starts them.
func NewService(links []config.PeerLink, clock func() time.Duration, log zerolog.Logger) *Service {
	s := &Service{byName: map[string]*Link{}, endpoints: map[string]*endpoint{}, strangers: peers.Throttled(log)}
	for _, c := range links {
		named := log.With().Str("link", c.Name).Logger()
		l := &Link{clock: clock, log: peers.Throttled(named), refusals: peers.Throttled(named), endpoint: s.endpoint(c.Endpoint), dialAt: never}
		l.m = newMachine(c, nil, l)
		for _, a := range c.Addresses {
			l.endpoint.links[a.WithZone("")] = append(l.endpoint.links[a.WithZone("")], l)
		}
		s.links, s.byName[c.Name] = append(s.links, l), l
	}
	return s
}

func (s *Service) endpoint(name string) *endpoint {
	if s.endpoints[name] == nil {
		s.endpoints[name] = &endpoint{links: map[netip.Addr][]*Link{}}
	}
	return s.endpoints[name]
}

// Link returns the link of a name, or nil.
func (s *Service) Link(name string) *Link { return s.byName[name] }

// Halt takes links out of service as Stopped does, until the service is restored. It ignores names that are not its own.
func (s *Service) Halt(links []string) {
	for _, name := range links {
		if l := s.byName[name]; l != nil {
			l.m.suspend()
		}
	}
}

// Refusals is how many messages and associations an endpoint has refused.
func (s *Service) Refusals(endpoint string) uint64 { return s.endpoint(endpoint).refusals }

// Handler takes the associations of an endpoint.
func (s *Service) Handler(endpoint string) transport.Handler {
	e := s.endpoint(endpoint)
	return func(conn transport.Conn) transport.Session {
		if l := e.find(conn.Remote()); l != nil {
			return l.admit(conn)
		}
		e.refusals++
		s.strangers.Warn().Str("endpoint", endpoint).Stringer("from", conn.Remote()).
			Msg("association refused: no [link] of this endpoint lists that address and port")
		return nil
	}
}

// find goes by the port too (§4.1.2), unless the address has one link, whose port is absent or only says where to dial.
func (e *endpoint) find(from netip.AddrPort) *Link {
	links := e.links[from.Addr().Unmap().WithZone("")]
	for _, l := range links {
		if c := &l.m.cfg; c.Port == from.Port() || len(links) == 1 && (c.Port == 0 || c.Dial) {
			return l
		}
	}
	return nil
}

func (l *Link) admit(conn transport.Conn) transport.Session {
	if conn.Streams() <= dataStream {
		l.endpoint.refusals++
		l.refusals.Warn().Stringer("from", conn.Remote()).Msg("association refused: the far end takes one stream, and M2PA needs two")
		return nil
	}
	if old := l.session; old != nil {
		l.session = nil
		l.m.disconnected(errReplaced)
		old.conn.Abort(errReplaced)
	}
	now := l.clock()
	l.session, l.dialAt = &session{l, conn}, never
	l.backoff.Up(now)
	l.log.Info().Stringer("from", conn.Remote()).Msg("association up")
	l.m.connected(now, l.session)
	return l.session
}

// DialWith gives an endpoint the means to dial, and its links begin to.
func (s *Service) DialWith(endpoint string, dial func(transport.Peer, transport.Handler, func(error)) error) {
	e := s.endpoint(endpoint)
	e.dial = dial
	for _, l := range s.links {
		if l.endpoint == e && l.m.cfg.Dial && l.session == nil {
			l.dialAt = 0
		}
	}
}

func (l *Link) dial() {
	l.dialAt = never
	failed := func(err error) {
		if l.session == nil { // or else the far end's own try has succeeded
			l.refusals.Warn().AnErr("cause", err).Msg("dialling failed; trying again")
			l.redial()
		}
	}
	up := func(conn transport.Conn) transport.Session {
		s := l.admit(conn)
		if s == nil {
			l.redial()
		}
		return s
	}
	c := &l.m.cfg
	if err := l.endpoint.dial(transport.Peer{Addresses: c.Addresses, Port: c.Port, UDPPort: c.UDPPort}, up, failed); err != nil {
		failed(err)
	}
}

func (l *Link) redial() {
	if l.m.cfg.Dial && l.endpoint.dial != nil && l.session == nil {
		l.dialAt = l.backoff.Next(l.clock())
	}
}

// Turn dials, runs the timers, tells level 3 what has happened, and sends acknowledgements.
func (s *Service) Turn(now time.Duration) {
	for _, l := range s.links {
		if now >= l.dialAt {
			l.dial()
		}
		l.wake = false
		l.m.turn(now)
	}
}

// Deadline is when Turn is next needed.
func (s *Service) Deadline() time.Duration {
	at := never
	for _, l := range s.links {
		if l.wake {
			return 0
		}
		at = min(at, l.dialAt, l.m.deadline())
	}
	return at
}
