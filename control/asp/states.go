package asp

import (
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
)

// maxInterfaces is the most that one request names.
const maxInterfaces = 4096

// activity is where an ASP is meant to be active: everywhere, or for some interfaces.
type activity struct {
	all bool
	// some is the interfaces that it is active for, or with all those that it is not.
	some map[xua.InterfaceID]bool
}

func (a *activity) any() bool { return a.all || len(a.some) > 0 }

func (a *activity) change(active bool, interfaces []xua.InterfaceID) {
	if len(interfaces) == 0 {
		*a = activity{all: active}
	}
	for _, id := range interfaces {
		switch {
		case active == a.all:
			delete(a.some, id)
		case a.some == nil:
			a.some = map[xua.InterfaceID]bool{id: true}
		default:
			a.some[id] = true
		}
	}
}

// request is an ASP Up, Active or Inactive, or a key's registration or deregistration, from its queueing to its answer.
type request struct {
	kind       xua.Kind
	interfaces []xua.InterfaceID
	key        *key
	awaited    bool // by a caller, who is given its refusal
	answered   bool
	refusal    error
	dropped    bool // with its association
}

func (r *request) open() bool { return !r.answered && r.refusal == nil && !r.dropped }

var requestNames = map[xua.Kind]string{xua.ASPUp: "ASP Up", xua.ASPActive: "ASP Active", xua.ASPInactive: "ASP Inactive",
	register: "the registration", deregister: "the deregistration"}

func (g *gateway) request(kind xua.Kind, interfaces []xua.InterfaceID) *request {
	if len(g.requests) == 0 {
		g.askAt = 0
	}
	r := &request{kind: kind, interfaces: interfaces}
	g.requests = append(g.requests, r)
	return r
}

// askGateway sends the first request every T(ack) until it is answered (RFC 3331 §4.3.4), and returns when next.
func (g *gateway) askGateway(now time.Duration) time.Duration {
	// ASP Inactive, on stream 0, must not overtake the traffic.
	if len(g.requests) == 0 || g.requests[0].kind == xua.ASPInactive && g.state == Active && !g.outbox.empty() && !g.conn.double() {
		return transport.Never
	}
	if now < g.askAt {
		return g.askAt
	}
	r, cfg := g.requests[0], &g.conn.cfg
	if g.askAt = now + cfg.TAck; r.kind == register {
		g.wire.Send(0, r.key.request)
		return g.askAt
	}
	b := xua.Begin(g.scratch[:0], r.kind)
	if r.kind == xua.ASPUp && cfg.ID != nil {
		b = b.Uint32(xua.TagASPIdentifier, *cfg.ID)
	}
	if r.kind == xua.ASPUp && cfg.Info != "" {
		b = b.Bytes(xua.TagInfoString, []byte(cfg.Info))
	}
	if r.kind == xua.ASPActive {
		b = b.Uint32(xua.TagTrafficMode, uint32(cfg.Mode))
	}
	if b = xua.WithList(b, g.conn.layer.selector(), r.interfaces); r.kind == xua.ASPActive && g.conn.layer.Active != nil {
		b = g.conn.layer.Active(b)
	}
	g.manage(translate(b.End(), g.contexts.toWire))
	return g.askAt
}

// conclude ends the request under way, if it is of this kind.
func (g *gateway) conclude(kind xua.Kind) *request {
	if !g.asking(kind) {
		return nil
	}
	r := g.requests[0]
	r.answered, g.requests, g.askAt = true, g.requests[1:], 0
	return r
}

// Receive implements [transport.Session].
func (g *gateway) Receive(_ uint16, raw []byte) bool {
	g.heard, g.probed = g.now(), false
	m, err := xua.Parse(raw)
	if err != nil {
		if answer := xua.AppendError(g.scratch[:0], xua.CodeOf(err), raw); answer != nil {
			g.manage(answer)
		}
		return true
	}
	if g.conn.peering != nil && g.answerPeer(m) || g.keyAnswered(m) {
		g.conn.hub.Hurry()
		return true
	}
	switch m.Kind() {
	case xua.Beat:
		g.manage(xua.AppendBeatAck(g.scratch[:0], m))
	case xua.BeatAck:
	case xua.Notify:
		g.notified(m)
	case xua.Error:
		g.errorReceived(m)
	case xua.ASPUpAck, xua.ASPDownAck, xua.ASPActiveAck, xua.ASPInactiveAck:
		g.acknowledged(m.Kind())
	default:
		if g.conn.inbox.full() {
			return false
		}
		g.conn.inbox.push(g.association, uint32(g.index), m)
		translate(g.conn.inbox.data[len(g.conn.inbox.data)-len(m):], g.contexts.fromWire)
		return true
	}
	g.conn.hub.Hurry()
	return true
}

func (g *gateway) acknowledged(ack xua.Kind) {
	switch {
	case ack == xua.ASPUpAck && g.conclude(xua.ASPUp) != nil:
		g.cameUp()
	case ack == xua.ASPActiveAck && g.conclude(xua.ASPActive) != nil:
		if g.enter(Active, nil); g.carries() {
			g.giveUpAt = transport.Never
		}
	case ack == xua.ASPInactiveAck && g.asking(xua.ASPInactive):
		if r := g.conclude(xua.ASPInactive); g.conn.single() {
			g.deactivated(r.interfaces)
		} else if !g.wanted.any() {
			g.enter(Inactive, nil)
		}
	// An Ack that was not asked for is the gateway's doing. The ASP takes that state, and asks for its own again (§4.3.4.2, §4.3.4.4).
	case ack == xua.ASPInactiveAck && g.state == Active:
		g.enter(Inactive, nil)
		g.restore()
	case ack == xua.ASPDownAck && g.isUp():
		sent := g.outbox.sent
		g.fall(nil)
		g.outbox.sent = sent // the association goes on, and will deliver them
		if !g.conn.closing {
			g.request(xua.ASPUp, nil)
		}
	}
}

func (g *gateway) asking(kind xua.Kind) bool {
	return len(g.requests) > 0 && g.requests[0].kind == kind
}

func (g *gateway) cameUp() {
	g.trouble, g.refused = nil, false
	g.enter(Inactive, nil)
	for _, k := range g.conn.keys {
		if k.named {
			g.request(register, nil).key = k
		}
	}
	g.restore()
}

// restore asks for the activity that the ASP had. A standby does not: another may have
// taken its place, and if none has, the Notify that follows ASP Up Ack will say so.
// Nor does an ASP that has left some of its ASes, since it cannot name the others.
func (g *gateway) restore() {
	switch {
	case g.waitsForNotify():
	case g.wanted.any():
		for interfaces := range slices.Chunk(slices.Sorted(maps.Keys(g.wanted.some)), maxInterfaces) {
			g.request(xua.ASPActive, interfaces)
		}
		if g.wanted.all {
			g.request(xua.ASPActive, nil)
		}
	}
}

func (g *gateway) waitsForNotify() bool {
	return g.conn.cfg.Standby || g.wanted.all && len(g.wanted.some) > 0
}

func (g *gateway) notified(m xua.Message) {
	status, err := m.Uint32(xua.TagStatus)
	if err != nil {
		return
	}
	e := Event{Kind: Notified, Status: xua.Status(status)}
	if id, found, _ := m.OptionalUint32(xua.TagASPIdentifier); found {
		e.ASP = &id
	}
	var named []xua.InterfaceID
	list, _ := translate(slices.Clone(m), g.contexts.fromWire).Bytes(g.conn.layer.selector())
	for list = list[:min(len(list), 4*maxInterfaces)]; len(list) >= 4; list = list[4:] {
		named = append(named, xua.InterfaceID(binary.BigEndian.Uint32(list)))
	}
	if g.conn.layer.routed() {
		e.Contexts = convert[xua.RoutingContext](named)
	} else {
		e.Interfaces = slices.Clone(named)
	}
	g.post(e)
	restoring := g.waitsForNotify() && g.wanted.any() && len(g.requests) == 0 && g.state == Inactive
	switch e.Status {
	case xua.AlternateASPActive:
		g.displaced(named)
	case xua.ASActive:
		if restoring && len(named) == 0 && g.conn.cfg.Mode == xua.Override {
			g.displaced(nil)
		} else if restoring && g.conn.cfg.Mode != xua.Override {
			g.stepIn(named, false)
		}
	case xua.ASInactive:
		g.stepIn(named, false)
	case xua.ASPending, xua.InsufficientASPs:
		g.stepIn(named, g.conn.cfg.Standby && !g.withdrawn)
	default:
	}
}

// displaced follows another ASP's taking over (RFC 3331 §4.3.4.3).
func (g *gateway) displaced(interfaces []xua.InterfaceID) {
	if g.wanted.change(false, interfaces); !g.wanted.any() && g.isUp() {
		if g.enter(Inactive, nil); !g.conn.double() {
			g.handBack()
		}
	}
}

// stepIn goes active in an AS that needs it, if the ASP is a standby or was meant to be active there.
func (g *gateway) stepIn(interfaces []xua.InterfaceID, standby bool) {
	meant := g.waitsForNotify() && g.wanted.any() && !slices.ContainsFunc(interfaces, func(id xua.InterfaceID) bool {
		return g.wanted.all && g.wanted.some[id]
	})
	const mostQueued = 64 // a gateway that notifies without answering must not make the queue grow
	if g.isUp() && (standby || meant) && len(g.requests) < mostQueued {
		g.wanted.change(true, interfaces)
		g.request(xua.ASPActive, interfaces)
	}
}

// errorReceived tells an Error about a request from one about traffic by the message that its diagnostic quotes.
func (g *gateway) errorReceived(m xua.Message) {
	value, _ := m.Uint32(xua.TagErrorCode)
	code := xua.ErrorCode(value)
	quoted, _ := m.Bytes(xua.TagDiagnostic)
	if len(g.requests) > 0 && g.askAt != 0 && (len(quoted) < xua.HeaderSize || xua.Message(quoted).Kind() == g.requests[0].kind) {
		r := g.requests[0]
		err := fmt.Errorf("asp: gateway %d refused %s: %w", g.index, requestNames[r.kind], code)
		if r.kind == xua.ASPUp { // it is sent again at T(ack), as the operator may be about to mend that
			g.trouble, g.refused = err, true
		} else {
			g.conclude(r.kind)
			r.answered, r.refusal = false, err
		}
		if r.kind == xua.ASPActive && (g.state != Active || len(r.interfaces) > 0) {
			g.displaced(r.interfaces)
		}
		if r.awaited {
			return
		}
	}
	g.post(Event{Kind: Refused, Err: code, Diagnostic: slices.Clone(quoted)})
}
