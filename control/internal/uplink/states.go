package uplink

import (
	"slices"
	"time"

	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/xua"
)

// phase is the ASP's state (§4.3.1), with the request that it is waiting on. It is saved by its number.
type phase uint8

const (
	apart       phase = iota // no association
	comingUp                 // ASP-DOWN
	registering              // ASP-INACTIVE, as are the next two
	activating
	displaced // by another ASP, until the AS needs this one again
	active
)

// keyID is the Local-RK-Identifier of the one key.
const keyID = 1

func (u *Uplink) enter(now time.Duration, p phase) {
	was, early := u.phase, u.early
	u.phase, u.askAt, u.auditAt = p, never, never
	if p == apart || p == comingUp || p == active || p == displaced {
		u.early = nil
	}
	switch p {
	case comingUp, registering, activating:
		u.ask(now)
	case active:
		u.log.Info().Msg("active at the gateway")
		u.auditAt, u.auditFrom = now+u.cfg.TAudit, 0
		u.resend()
		u.outlet.SetAvailable(now, true)
		for _, n := range early {
			u.outlet.SetState(now, n.to, n.state)
		}
	default:
	}
	if was == active {
		u.log.Warn().Msg("no longer active at the gateway")
		u.outlet.SetAvailable(now, false)
	}
}

// ask sends the phase's request. It goes every T(ack), refused or not, as the far end's operator may be about to mend that.
func (u *Uplink) ask(now time.Duration) {
	u.askAt = now + u.cfg.TAck
	if u.phase == registering {
		m := m3ua.Message{Type: m3ua.RegistrationRequest, Registrations: []m3ua.Registration{u.key()}}
		u.manage(m.Append(u.scratch[:0]))
		return
	}
	if u.phase == comingUp {
		b := xua.Begin(u.scratch[:0], xua.ASPUp)
		if u.cfg.ID != nil {
			b = b.Uint32(xua.TagASPIdentifier, *u.cfg.ID)
		}
		u.manage(b.End())
		return
	}
	b := xua.Begin(u.scratch[:0], xua.ASPActive)
	if mode := peers.TrafficMode(u.cfg.Mode); mode != 0 {
		b = b.Uint32(xua.TagTrafficMode, uint32(mode))
	}
	if u.hasContext {
		b = b.Uint32(xua.TagRoutingContext, uint32(u.context))
	}
	u.manage(b.End())
}

func (u *Uplink) key() m3ua.Registration {
	k := u.cfg.Key
	r := m3ua.Registration{LocalID: keyID, Context: u.context, HasContext: u.hasContext, Mode: peers.TrafficMode(u.cfg.Mode),
		DPC: mtp3.Range{PointCode: k.DPC}, OPC: k.OPC, SI: k.SI}
	r.Appearance, r.HasAppearance = u.appearance()
	origins := k.OPC
	if len(origins) == 0 { // a Circuit Range must name one
		origins = []mtp3.Range{{Mask: uint8(u.network.Variant.PointCodeBits())}}
	}
	for _, c := range k.CIC {
		for _, opc := range origins {
			r.Circuits = append(r.Circuits, m3ua.Circuits{OPC: opc, First: uint16(c.First), Last: uint16(c.Last)})
		}
	}
	return r
}

func (u *Uplink) appearance() (a m3ua.Appearance, has bool) {
	if u.network.Appearance == nil {
		return 0, false
	}
	return m3ua.Appearance(*u.network.Appearance), true
}

// checkScope refuses a message that names another network or AS. What is not configured is not compared.
func (u *Uplink) checkScope(m *m3ua.Message) error {
	if ours, has := u.appearance(); has && m.HasAppearance && m.Appearance != ours {
		return xua.InvalidNetworkAppearance
	}
	if u.hasContext && m.HasContext && m.Context != u.context || !u.among(m.Contexts) {
		return xua.InvalidRoutingContext
	}
	return nil
}

func (u *Uplink) among(contexts []m3ua.RoutingContext) bool {
	return contexts == nil || !u.hasContext || slices.Contains(contexts, u.context)
}

// maintain takes the messages that every adaptation layer has.
func (u *Uplink) maintain(now time.Duration, m xua.Message) {
	contexts, err := xua.List[m3ua.RoutingContext](m, xua.TagRoutingContext)
	switch kind := m.Kind(); {
	case kind == xua.Error:
		code, _ := m.Uint32(xua.TagErrorCode)
		quoted, _ := m.Bytes(xua.TagDiagnostic)
		u.faults.Warn().AnErr("error", xua.ErrorCode(code)).Hex("quoted", quoted[:min(len(quoted), xua.DiagnosticSize)]).
			Msg("the gateway sent an Error" + u.advice())
	case kind == xua.Beat:
		u.manage(xua.AppendBeatAck(u.scratch[:0], m))
	case kind == xua.BeatAck:
	case err != nil:
		u.refuse(now, xua.CodeOf(err), m, "")
	case !u.among(contexts): // it is about another AS that the gateway has this ASP in
	case kind == xua.Notify:
		u.notified(now, m)
	case kind == xua.ASPUpAck, kind == xua.ASPDownAck, kind == xua.ASPActiveAck, kind == xua.ASPInactiveAck:
		u.acknowledged(now, kind)
	case kind == xua.ASPUp, kind == xua.ASPDown, kind == xua.ASPActive, kind == xua.ASPInactive:
		u.refuse(now, xua.UnexpectedMessage, m, "; it acts as an ASP or IPSP, which needs an [asp.NAME] table here in place of [gateway.NAME]")
	default:
		u.refuse(now, xua.UnsupportedMessageType, m, "")
	}
}

func (u *Uplink) advice() string {
	switch u.phase {
	case comingUp:
		return "; check that it knows this ASP by its address and id"
	case registering:
		return "; check that it lets this ASP register the key"
	case activating:
		return "; check routing_context and mode against its AS"
	default:
		return ""
	}
}

// acknowledged takes an Ack that was not asked for as the gateway's doing, and asks for the state that it had again (§4.3.4.1 to §4.3.4.4).
func (u *Uplink) acknowledged(now time.Duration, ack xua.Kind) {
	switch {
	case ack == xua.ASPUpAck && (u.phase == comingUp || u.phase == active):
		if u.context, u.hasContext = 0, u.cfg.Context != nil; u.hasContext {
			u.context = m3ua.RoutingContext(*u.cfg.Context)
		}
		if u.cfg.Key != nil {
			u.enter(now, registering)
		} else {
			u.enter(now, activating)
		}
	case ack == xua.ASPActiveAck && u.phase == activating:
		u.enter(now, active)
	case ack == xua.ASPInactiveAck && u.phase == active:
		u.enter(now, activating)
	case ack == xua.ASPDownAck && u.phase != comingUp:
		u.enter(now, comingUp)
	}
}

func (u *Uplink) registered(now time.Duration, results []m3ua.Registration) {
	at := slices.IndexFunc(results, func(r m3ua.Registration) bool { return r.LocalID == keyID })
	if u.phase != registering || at < 0 { // the answer to a request that was sent twice
		return
	}
	if r := results[at]; r.Registered == m3ua.Registered || r.Registered == m3ua.AlreadyRegistered {
		u.context, u.hasContext = r.Context, true
		u.log.Info().Uint32("routing_context", uint32(r.Context)).Msg("key registered")
		u.enter(now, activating)
	} else {
		u.faults.Warn().AnErr("status", r.Registered).Msg("the gateway refused the key" + u.advice())
	}
}

func (u *Uplink) notified(now time.Duration, m xua.Message) {
	value, err := m.Uint32(xua.TagStatus)
	switch status := xua.Status(value); {
	case err != nil:
		u.refuse(now, xua.CodeOf(err), m, "")
	case status == xua.AlternateASPActive && u.phase == active:
		u.log.Warn().Msg("another ASP has taken over at the gateway; standing by")
		u.enter(now, displaced)
	case u.phase == displaced && (status == xua.ASPending || status == xua.ASInactive || status == xua.InsufficientASPs):
		u.enter(now, activating)
	}
}
