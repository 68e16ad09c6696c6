// Package uplink is the gateway as an M3UA ASP of another gateway (RFC 4666 §4): one
// association, the ASP's state on it, and the routes that lie behind it.
//
// The goroutine that runs the hub and the node owns an [Uplink].
package uplink

import (
	"errors"
	"time"

	"github.com/rs/zerolog"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
)

const never = transport.Never

var errSilent = errors.New("no answer to Heartbeat within 2 T(beat)")

// Uplink is one [gateway.NAME]. It is a [level3.Carrier].
type Uplink struct {
	cfg     config.Gateway
	network config.Network
	tBeat   time.Duration
	clock   func() time.Duration
	log     zerolog.Logger
	faults  zerolog.Logger // throttled apart, so that a wayward peer does not hide a change of state
	screen  *level3.Screen

	node   *level3.Node
	outlet *level3.Outlet
	dial   peers.Dial

	conn    transport.Conn // nil between associations
	dialAt  time.Duration
	backoff transport.Backoff
	beatAt  time.Duration
	probed  bool

	phase      phase
	askAt      time.Duration // when to send the phase's request, or send it again
	context    m3ua.RoutingContext
	hasContext bool

	early     []news // what came before ASP Active Ack
	auditAt   time.Duration
	auditFrom int // how many destinations the last audit had room for
	origins   origins

	sent     journal // not yet confirmed
	stranded journal // left by an association that failed
	retryAt  time.Duration
	giveUpAt time.Duration
	offered  bool     // the message being received has passed the screen already
	msu      mtp3.MSU // the one being given to the node, kept here so that it is not allocated

	errorsFrom time.Duration
	errorsSent int
	scratch    []byte

	rx, tx, lost uint64
}

// New returns an uplink that does nothing until it is attached.
func New(c config.Gateway, network config.Network, tBeat time.Duration, clock func() time.Duration, log zerolog.Logger) *Uplink {
	log = log.With().Str("gateway", c.Name).Logger()
	return &Uplink{cfg: c, network: network, tBeat: tBeat, clock: clock, log: peers.Throttled(log), faults: peers.Throttled(log),
		screen: level3.NewScreen(c.Screen), dialAt: never, beatAt: never, askAt: never, auditAt: never, retryAt: never, giveUpAt: never}
}

// Attach gives the uplink its place in a node, and the means to dial, which it does at the next turn.
func (u *Uplink) Attach(n *level3.Node, o *level3.Outlet, dial peers.Dial) {
	u.node, u.outlet, u.dial, u.dialAt = n, o, dial, 0
}

// Deadline is when Turn is next needed.
func (u *Uplink) Deadline() time.Duration {
	return min(u.dialAt, u.askAt, u.beatAt, u.auditAt, u.retryAt)
}

// Turn does what is due.
func (u *Uplink) Turn(now time.Duration) {
	if now >= u.dialAt {
		u.dialAt = never
		if err := u.dial(transport.Peer{Addresses: u.cfg.Addresses, Port: u.cfg.Port, UDPPort: u.cfg.UDPPort}, u.connected, u.dialFailed); err != nil {
			u.dialFailed(err)
		}
	}
	if now >= u.askAt {
		u.ask(now)
	}
	if now >= u.auditAt {
		u.audit(now)
	}
	if now >= u.retryAt {
		u.reroute(now)
	}
	if now >= u.beatAt {
		u.beat(now)
	}
}

// Status is an uplink's state and counters.
type Status struct {
	State  string         // down, inactive or active
	Conn   transport.Conn // nil if there is no association
	Screen []uint64
	// Lost counts what a failed association had not confirmed and that found no other way, and DATA that came while the ASP was not active.
	RxMSUs, TxMSUs, Lost uint64
}

// Status is for an operator.
func (u *Uplink) Status() Status {
	s := Status{State: "inactive", Conn: u.conn, RxMSUs: u.rx, TxMSUs: u.tx, Lost: u.lost}
	if len(u.cfg.Screen) > 0 {
		s.Screen = u.screen.Counts()
	}
	switch u.phase {
	case apart, comingUp:
		s.State = "down"
	case active:
		s.State = "active"
	default:
	}
	return s
}

func (u *Uplink) dialFailed(err error) {
	u.log.Warn().AnErr("cause", err).Msg("dialling failed; trying again")
	u.dialAt = u.backoff.Next(u.clock())
}

func (u *Uplink) connected(conn transport.Conn) transport.Session {
	now := u.clock()
	u.conn, u.offered = conn, false
	u.backoff.Up(now)
	u.heard(now)
	u.enter(now, comingUp)
	return (*session)(u)
}

func (u *Uplink) heard(now time.Duration) {
	if u.tBeat > 0 {
		u.beatAt, u.probed = now+u.tBeat, false
	}
}

// beat is §4.3.4.6.
func (u *Uplink) beat(now time.Duration) {
	if u.probed {
		u.beatAt = never
		u.conn.Abort(errSilent)
		return
	}
	u.beatAt, u.probed = now+u.tBeat, true
	u.manage(xua.Begin(u.scratch[:0], xua.Beat).End())
}

func (u *Uplink) manage(message []byte) {
	u.scratch = message
	u.conn.Send(0, message)
}

// errorsASecond is the most Errors that the gateway is sent.
const errorsASecond = 20

func (u *Uplink) refuse(now time.Duration, code xua.ErrorCode, raw []byte, advice string) {
	u.faults.Warn().AnErr("error", code).Hex("quoted", raw[:min(len(raw), xua.DiagnosticSize)]).Msg("refused a message from the gateway" + advice)
	if now >= u.errorsFrom+time.Second {
		u.errorsFrom, u.errorsSent = now, 0
	}
	if answer := m3ua.AppendError(u.scratch[:0], code, raw); answer != nil && u.errorsSent < errorsASecond {
		u.errorsSent++
		u.manage(answer)
	}
}

// session is the uplink as its association sees it.
type session Uplink

// Receive implements [transport.Session].
func (s *session) Receive(_ uint16, raw []byte) bool {
	u := (*Uplink)(s)
	now := u.clock()
	u.heard(now)
	checked, err := xua.Parse(raw)
	if err != nil {
		u.refuse(now, xua.CodeOf(err), raw, "")
		return true
	}
	if class := checked.Kind().Class(); class == xua.ClassMGMT || class == xua.ClassASPSM || class == xua.ClassASPTM {
		u.maintain(now, checked)
		return true
	}
	m, err := m3ua.Parse(checked)
	if err == nil {
		err = u.checkScope(&m)
	}
	switch {
	case err != nil:
		u.refuse(now, xua.CodeOf(err), raw, "")
	case m.Type == m3ua.Data:
		return u.transfer(now, m.MSU, raw)
	case m.Type == m3ua.RegistrationResponse:
		u.registered(now, m.Registrations)
	case checked.Kind().Class() == xua.ClassSSNM:
		u.networkManagement(now, m, raw)
	default:
		u.refuse(now, xua.UnexpectedMessage, raw, "")
	}
	return true
}

// Progress implements [transport.Session].
func (s *session) Progress() { s.sent.settle(s.conn.Confirmed()) }

// Closed implements [transport.Session].
func (s *session) Closed(cause error) {
	u := (*Uplink)(s)
	now := u.clock()
	u.sent.settle(u.conn.Confirmed())
	u.log.Warn().AnErr("cause", cause).Msg("association ended")
	u.conn, u.beatAt, u.dialAt = nil, never, u.backoff.Next(now)
	u.enter(now, apart)
	u.strand(now)
}

// Name is the gateway's.
func (s *session) Name() string { return s.cfg.Name }
