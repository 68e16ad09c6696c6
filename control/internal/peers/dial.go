package peers

import (
	"time"

	"github.com/rs/zerolog"

	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/transport"
)

// Dial is [transport.Endpoint.Dial].
type Dial = func(to transport.Peer, handler transport.Handler, failed func(error)) error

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
func (h *Host) DialWith(endpoint string, dial Dial) {
	for _, d := range h.dialers {
		if d.endpoint == h.endpoints[endpoint] {
			d.dial = dial
		}
	}
}

func (h *Host) dial(now time.Duration) {
	if now < h.dialAt {
		return
	}
	h.dialAt = sgp.Never
	for _, d := range h.dialers {
		switch {
		case now < d.at:
		case d.asp.Peer() != nil: // it has come by itself
			d.at = now + time.Second
		default:
			h.try(d)
		}
		h.dialAt = min(h.dialAt, d.at)
	}
}

func (h *Host) try(d *dialer) {
	d.at = sgp.Never
	up := func(conn transport.Conn) transport.Session {
		d.backoff.Up(h.clock())
		return h.admit(d.endpoint, conn, d)
	}
	failed := func(err error) {
		h.mishaps.ASPs[d.asp.Name] = Mishap{At: h.clock(), Cause: err}
		d.log.Warn().AnErr("cause", err).Msg("dialling failed; trying again")
		h.redial(d)
	}
	if err := d.dial(d.to, up, failed); err != nil {
		failed(err)
	}
}

func (h *Host) redial(d *dialer) {
	d.at = d.backoff.Next(h.clock())
	h.dialAt = min(h.dialAt, d.at)
}
