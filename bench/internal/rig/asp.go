package rig

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/spangate/spangate/bench/internal/traffic"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
)

// ASPConfig describes one association, and its traffic.
type ASPConfig struct {
	Local   transport.Options // its PPID is the layer's
	Gateway transport.Peer
	Layer   Layer
	ID      *uint32
	Mode    xua.TrafficMode // absent from ASP Active if it is zero
	// Echo says that the peer is no gateway, and only returns what it is sent.
	Echo bool

	// It sends the flows of Out from First on, one on each of the layer's lanes. Out and In may be nil.
	Out, In *traffic.Ledger
	First   int
	// Expects, if it is set, says whether a flow of In belongs on the lane by which it came.
	Expects func(flow, lane int) bool
	// Window, if it is set, is the most messages of Out on their way, for a peer that drops rather than pushes back.
	Window uint64
	// Grain is the least time between two bursts.
	Grain time.Duration
}

// Signals counts what a gateway has said besides traffic.
type Signals struct {
	// Congestion counts Congestion Indications with a level, and SCONs.
	Congestion uint64 `json:"congestion"`
	// Unavailable counts DUNAs, DUPUs and CLDRs.
	Unavailable uint64 `json:"unavailable"`
	Errors      uint64 `json:"errors"`
	LastError   string `json:"last_error,omitempty"`
	// Foreign counts traffic that the generator did not make.
	Foreign uint64 `json:"foreign"`
	// PushedBack counts the times that a message was due, and the association had no room for it.
	PushedBack uint64 `json:"pushed_back"`
}

// ASP is an ASP that never dials again, so that no failure is hidden. The public role has a thread, a lock and a queue for each association, which would cost as much as the gateway.
type ASP struct {
	ASPConfig
	Signals
	// Intake, if it is set, is the most messages a second that it reads.
	Intake float64

	g        *Generator
	conn     transport.Conn
	active   bool
	closing  bool
	wasReady bool
	lane     int           // whose turn it is
	rested   time.Duration // when the next burst may go
	blocked  bool
	readFrom time.Duration // when Intake allows the next message
	last     transport.Mark
	body     []byte
	message  []byte
}

// ASP adds one, which dials at once.
func (g *Generator) ASP(cfg ASPConfig) (a *ASP, err error) {
	a = &ASP{ASPConfig: cfg, g: g}
	a.Local.PPID = a.Layer.ppid()
	g.Do(func() {
		var from *transport.Endpoint
		if from, err = g.hub.Dialer(a.Local, a.Gateway); err == nil {
			err = from.Dial(a.Gateway, a.connected, a.Closed)
		}
		g.parts = append(g.parts, a)
	})
	return a, err
}

// Ready reports whether it is active, with all its links in service.
func (a *ASP) Ready() bool { return a.active && a.Layer.ready() }

// Confirmed reports whether the peer's transport has acknowledged all that was sent.
func (a *ASP) Confirmed() bool { return a.conn != nil && a.conn.Confirmed() >= a.last }

// Awaited says what it needs to be ready.
func (a *ASP) Awaited() string {
	switch {
	case a.conn == nil:
		return "the association is not up"
	case !a.active:
		return "the gateway has not made the ASP active"
	}
	return "not every link is in service"
}

func (a *ASP) connected(c transport.Conn) transport.Session {
	if a.conn, a.active = c, a.Echo; !a.Echo {
		up := xua.Begin(nil, xua.ASPUp)
		if a.ID != nil {
			up = up.Uint32(xua.TagASPIdentifier, *a.ID)
		}
		c.Send(0, up.End())
	}
	return a
}

func (a *ASP) activate() {
	active := xua.Begin(nil, xua.ASPActive)
	if a.Mode != 0 {
		active = active.Uint32(xua.TagTrafficMode, uint32(a.Mode))
	}
	a.conn.Send(0, a.Layer.selector(active).End())
}

// send is for what must keep its place among a lane's traffic.
func (a *ASP) send(lane int, message []byte) transport.Mark {
	return a.conn.Send(transport.TrafficStream(a.conn, uint32(a.First+lane)), message)
}

func (a *ASP) turn(now time.Duration) time.Duration {
	if !a.wasReady {
		if !a.active {
			return traffic.Never
		}
		a.Layer.establish(a)
		a.wasReady = a.Ready()
	}
	switch {
	case !a.wasReady || a.Out == nil || a.Out.Halted():
		return traffic.Never
	case now < a.rested:
		return a.rested
	}
	soonest, sentAll := a.burst(a.Out.Position(now))
	if !sentAll {
		return traffic.Never // the peer's next packet brings another turn
	}
	// The wait is bounded, as the rate may change.
	a.blocked, a.rested = false, max(min(a.Out.When(soonest), now+Lead/2), now+a.Grain)
	return a.rested
}

// burst sends what is due, one message of each lane in turn.
func (a *ASP) burst(reached traffic.Position) (soonest traffic.Position, sentAll bool) {
	next := a.Out.Next()[a.First:][:a.Layer.lanes()]
	soonest = math.MaxFloat64
	for lane, passed := a.lane, 0; passed < len(next); {
		if due := next[lane]; due > reached {
			if passed++; due < soonest {
				soonest = due
			}
		} else if a.lane = lane; a.sendNext(lane) {
			passed, soonest = 0, math.MaxFloat64
		} else {
			return 0, false
		}
		if lane++; lane == len(next) {
			lane = 0
		}
	}
	return soonest, true
}

func (a *ASP) sendNext(lane int) bool {
	if a.Window != 0 && a.Out.Missing() >= a.Window {
		return false
	}
	if !a.conn.Room() {
		if !a.blocked {
			a.blocked = true
			a.PushedBack++
		}
		return false
	}
	flow := a.First + lane
	a.body = a.Out.Append(a.body[:0], flow, a.Out.Take(flow))
	a.message = a.Layer.wrap(a.message[:0], lane, a.body)
	a.last = a.send(lane, a.message)
	return true
}

func (a *ASP) arrive(lane int, body []byte) {
	switch {
	case a.In == nil:
		a.Foreign++
	case a.Expects != nil && !a.Expects(traffic.FlowOf(body), lane):
		a.In.Damaged++
	default:
		a.In.Arrive(body, a.g.arrival())
	}
}

// Receive implements [transport.Session].
func (a *ASP) Receive(_ uint16, message []byte) bool {
	if a.g.heard = true; a.closing {
		return true
	}
	if a.Intake != 0 {
		const burst = 20 * time.Millisecond
		now := Now()
		if now < a.readFrom {
			return false
		}
		a.readFrom = max(a.readFrom, now-burst) + time.Duration(float64(time.Second)/a.Intake)
	}
	m, err := xua.Parse(message)
	if err == nil {
		err = a.handle(m)
	}
	if err != nil {
		a.g.fail(fmt.Errorf("the gateway sent % .24x: %w", message, err))
	}
	return true
}

func (a *ASP) handle(m xua.Message) error {
	switch m.Kind() {
	case xua.ASPUpAck:
		if request := a.Layer.registration(a.Mode); request != nil {
			a.conn.Send(0, request)
		} else {
			a.activate()
		}
	case xua.ASPActiveAck:
		a.active = true
	case xua.Beat:
		a.conn.Send(0, xua.AppendBeatAck(nil, m))
	case xua.Error:
		code, _ := m.Uint32(xua.TagErrorCode)
		if a.Errors, a.LastError = a.Errors+1, xua.ErrorCode(code).Error(); !a.wasReady {
			a.g.fail(fmt.Errorf("the gateway refused the ASP: %w", xua.ErrorCode(code)))
		}
	case xua.Notify:
		if status, _ := m.Uint32(xua.TagStatus); xua.Status(status) == xua.AlternateASPActive {
			a.g.fail(errors.New("another ASP has taken over the AS"))
		}
	case xua.ASPInactiveAck, xua.ASPDownAck:
		a.g.fail(errors.New("the gateway has taken the ASP out of service"))
	case xua.BeatAck:
	default:
		return a.Layer.receive(a, m)
	}
	return nil
}

// Progress implements [transport.Session].
func (a *ASP) Progress() { a.g.heard = true }

// Closed implements [transport.Session].
func (a *ASP) Closed(cause error) {
	if !a.closing {
		a.g.fail(fmt.Errorf("the association with %v, port %d: %w", a.Gateway.Addresses[0], a.Gateway.Port, cause))
	}
}

func (a *ASP) close() error {
	if a.closing = true; a.conn != nil && !a.Echo {
		a.conn.Send(0, xua.Begin(nil, xua.ASPDown).End())
	}
	return nil
}
