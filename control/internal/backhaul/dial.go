package backhaul

import (
	"time"

	"github.com/rs/zerolog"

	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/transport"
)

// Dial is [transport.Endpoint.Dial].
type Dial func(to transport.Peer, handler transport.Handler, failed func(error)) error

// dialer keeps an association to an ASP that listens. The ASP still begins with ASP Up.
type dialer struct {
	asp      *sgp.ASP
	endpoint *sgp.Endpoint
	to       transport.Peer
	dial     Dial
	log      zerolog.Logger

	at      time.Duration // the next try; Never during a try, and while its association lasts
	backoff transport.Backoff
}

// DialWith gives an endpoint the means to dial its ASPs.
func (r *Relay) DialWith(endpoint int, dial Dial) {
	for _, d := range r.dialers {
		if d.endpoint == r.endpoints[endpoint] {
			d.dial = dial
		}
	}
}

func (r *Relay) dial(now time.Duration) {
	if now < r.dialAt {
		return
	}
	r.dialAt = sgp.Never
	for _, d := range r.dialers {
		switch {
		case now < d.at:
		case d.asp.Peer() != nil: // it has come by itself
			d.at = now + time.Second
		default:
			r.try(d)
		}
		r.dialAt = min(r.dialAt, d.at)
	}
}

func (r *Relay) try(d *dialer) {
	d.at = sgp.Never
	up := func(conn transport.Conn) transport.Session {
		d.backoff.Up(r.clock())
		return r.admit(d.endpoint, conn, d)
	}
	failed := func(err error) {
		d.log.Warn().AnErr("cause", err).Msg("dialling failed; trying again")
		r.redial(d)
	}
	if err := d.dial(d.to, up, failed); err != nil {
		failed(err)
	}
}

func (r *Relay) redial(d *dialer) {
	d.at = d.backoff.Next(r.clock())
	r.dialAt = min(r.dialAt, d.at)
}
