package asp

import (
	"errors"
	"slices"
	"time"

	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
)

var errSilent = errors.New("no answer to Heartbeat within 2 T(beat)")

// gateway is the ASP's association to one gateway, and its state there. The Conn's lock guards it.
type gateway struct {
	conn   *Conn
	index  int
	peer   transport.Peer
	dialer *transport.Endpoint
	tBeat  time.Duration

	wire        transport.Conn // nil between associations
	association uint64         // counts them
	dialAt      time.Duration
	backoff     transport.Backoff
	trouble     error // why the ASP is down, for Dial
	refused     bool  // and that is an Error

	state     State
	wanted    activity
	withdrawn bool          // by Deactivate, so a standby does not step in
	requests  []*request    // the first is under way
	askAt     time.Duration // when to send that, or send it again
	heard     time.Duration
	probed    bool

	contexts contexts
	far      farEnd // of an IPSP

	outbox   outbox
	replies  queue         // sent in any state, and only on this association
	giveUpAt time.Duration // on what an ended association left in the outbox
	scratch  []byte
}

func newGateway(c *Conn, index int, cfg Gateway) *gateway {
	g := &gateway{conn: c, index: index, tBeat: c.cfg.TBeat, giveUpAt: transport.Never,
		peer: transport.Peer{Addresses: cfg.Addresses, Port: cfg.Port, UDPPort: cfg.UDPPort}}
	if g.tBeat == 0 && cfg.Transport == TCP {
		g.tBeat = 30 * time.Second
	}
	return g
}

func (g *gateway) now() time.Duration { return g.conn.hub.Now() }
func (g *gateway) isUp() bool         { return g.state != Down }

// carries reports whether traffic can be sent now.
func (g *gateway) carries() bool {
	if g.conn.double() {
		return g.far.active.any()
	}
	return g.state == Active
}

// shut reports whether traffic is refused, rather than kept waiting. An IPSP waits for a peer that may yet activate it.
func (g *gateway) shut() bool {
	if g.conn.peering != nil {
		return !g.conn.double() && g.withdrawn && !g.wanted.any()
	}
	return !g.wanted.any()
}

// hasWork reports whether Close should wait for something.
func (g *gateway) hasWork() bool {
	return g.carries() && !g.outbox.empty() || g.wire != nil && !g.replies.empty()
}

func (g *gateway) post(e Event) {
	e.Gateway, e.State = g.index, g.state
	g.conn.events.post(e)
}

func (g *gateway) enter(state State, cause error) {
	if state != g.state {
		g.state = state
		g.post(Event{Kind: StateChanged, Err: cause})
	}
}

// turn does what is due, and returns when there will be more.
func (g *gateway) turn(now time.Duration) time.Duration {
	if now >= g.giveUpAt {
		g.handBack()
	}
	if g.wire == nil {
		if g.conn.listens() {
			return g.giveUpAt
		}
		if now >= g.dialAt && !g.conn.closing {
			g.dial()
		}
		return min(g.dialAt, g.giveUpAt)
	}
	g.send()
	return min(g.askGateway(now), g.beat(now), g.giveUpAt)
}

func (g *gateway) dial() {
	g.dialAt = transport.Never
	if err := g.dialer.Dial(g.peer, g.connected, g.dialFailed); err != nil {
		g.dialFailed(err)
	}
}

func (g *gateway) dialFailed(err error) {
	g.trouble, g.dialAt = err, g.backoff.Next(g.now())
	g.post(Event{Kind: DialFailed, Err: err})
	g.conn.hub.Hurry()
}

func (g *gateway) connected(wire transport.Conn) transport.Session {
	g.wire, g.heard, g.probed = wire, g.now(), false
	g.backoff.Up(g.now())
	if g.begins() {
		g.request(xua.ASPUp, nil)
	}
	g.conn.hub.Hurry()
	return g
}

// Closed implements [transport.Session].
func (g *gateway) Closed(cause error) {
	g.outbox.settle(uint64(g.wire.Confirmed()))
	g.wire, g.dialAt = nil, g.backoff.Next(g.now())
	g.association++
	g.replies.clear()
	g.far.owed, g.far.owedUntil, g.far.lastTraffic = nil, 0, 0
	g.peerDown()
	if !g.refused {
		g.trouble = cause
	}
	g.fall(cause)
	g.conn.hub.Hurry()
}

// fall takes the ASP down. What may not have been delivered will be sent again if it is soon active.
func (g *gateway) fall(cause error) {
	for _, r := range g.requests {
		r.dropped = true
	}
	g.requests, g.outbox.sent, g.contexts = nil, g.outbox.read, contexts{}
	if !g.outbox.empty() {
		g.giveUpAt = min(g.giveUpAt, g.now()+g.conn.cfg.Hold)
	}
	g.enter(Down, cause)
}

// handBack gives up on the traffic that is not on its way, and reports whether there was any.
func (g *gateway) handBack() bool {
	var messages []xua.Message
	for at := g.outbox.sent; at < len(g.outbox.data); at += len(g.outbox.at(at)) {
		messages = append(messages, slices.Clone(g.outbox.at(at).message()))
	}
	g.outbox.data, g.giveUpAt = g.outbox.data[:g.outbox.sent], transport.Never
	if len(messages) > 0 {
		g.post(Event{Kind: Undelivered, Messages: messages})
	}
	return len(messages) > 0
}

func (g *gateway) send() {
	for !g.replies.empty() && g.wire.Room() {
		g.sendEntry(g.replies.pop())
	}
	if g.replies.empty() {
		g.replies.clear()
	}
	o := &g.outbox
	o.settle(uint64(g.wire.Confirmed()))
	g.sendOwed()
	for g.carries() && o.waiting() > 0 && g.wire.Room() {
		e := o.at(o.sent)
		g.far.lastTraffic = g.sendEntry(e)
		e.setLabel(uint64(g.far.lastTraffic))
		o.sent += len(e)
	}
}

func (g *gateway) sendEntry(e entry) transport.Mark {
	var stream uint16
	if class := xua.Message(e.message()).Kind().Class(); class != xua.ClassMGMT && !isManagement(class) {
		stream = transport.TrafficStream(g.wire, e.key())
	}
	if len(g.contexts.toWire) > 0 {
		g.scratch = append(g.scratch[:0], e.message()...)
		return g.wire.Send(stream, translate(g.scratch, g.contexts.toWire))
	}
	return g.wire.Send(stream, e.message())
}

// Progress implements [transport.Session]. It may come after this turn's sending, so it asks for another.
func (g *gateway) Progress() {
	if !g.outbox.empty() || !g.replies.empty() || len(g.far.owed) > 0 {
		g.conn.hub.Hurry()
	}
}

func (g *gateway) manage(message []byte) {
	g.scratch = message
	g.wire.Send(0, message)
}

// beat is RFC 3331 §4.3.4.6. It returns when it is next needed.
func (g *gateway) beat(now time.Duration) time.Duration {
	switch {
	case g.tBeat == 0:
		return transport.Never
	case now < g.heard+g.tBeat:
	case g.probed:
		g.wire.Abort(errSilent)
		return transport.Never
	default:
		g.manage(xua.Begin(g.scratch[:0], xua.Beat).End())
		g.heard, g.probed = now, true
	}
	return g.heard + g.tBeat
}

// leave sends ASP Down. Close has waited for the traffic first, which it could otherwise overtake.
func (g *gateway) leave() {
	if g.isUp() {
		g.manage(xua.Begin(g.scratch[:0], xua.ASPDown).End())
	}
}
