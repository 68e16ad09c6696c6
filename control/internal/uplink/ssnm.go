package uplink

import (
	"slices"
	"time"

	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/xua"
)

const (
	maxEarly   = 4096 // destinations that are remembered from before ASP Active Ack
	maxAudited = 256  // destinations in one DAUD, sent or answered
)

// news is a destination's state, as the gateway gave it.
type news struct {
	to    mtp3.Range
	state level3.RouteState
}

var (
	routeStates = map[m3ua.Type]level3.RouteState{m3ua.DUNA: level3.Prohibited, m3ua.DRST: level3.Restricted, m3ua.DAVA: level3.Allowed}
	stateTypes  = [...]m3ua.Type{level3.Prohibited: m3ua.DUNA, level3.Restricted: m3ua.DRST, level3.Allowed: m3ua.DAVA}
)

// networkManagement is §4.5.2.
func (u *Uplink) networkManagement(now time.Duration, m m3ua.Message, raw []byte) {
	variant := u.network.Variant
	switch {
	case m.Type == m3ua.DAUD && !u.cfg.AcceptDAUD:
		u.refuse(now, xua.UnexpectedMessage, raw, "; only an ASP sends DAUD, but accept_daud = true answers this gateway's")
		return
	case u.phase == comingUp:
		u.refuse(now, xua.UnexpectedMessage, raw, "; it came before ASP Up Ack")
		return
	case m.Type != m3ua.DAUD && u.phase != active && !u.cfg.EarlySSNM:
		u.refuse(now, xua.UnexpectedMessage, raw, "; it came before ASP Active Ack, which early_ssnm = true accepts")
		return
	case m.Type == m3ua.DAUD && len(m.Affected) > maxAudited:
		u.refuse(now, xua.InvalidParameterValue, raw, "; it audits too many destinations at once")
		return
	}
	for _, r := range m.Affected {
		if bits := uint8(variant.PointCodeBits()); r.Mask >= bits { // the whole network (§3.4.1)
			r = mtp3.Range{Mask: bits}
		}
		if !variant.Holds(r.PointCode) {
			u.refuse(now, xua.InvalidParameterValue, raw, "; a point code does not fit the network's variant")
			continue
		}
		u.affect(now, &m, r)
	}
}

func (u *Uplink) affect(now time.Duration, m *m3ua.Message, r mtp3.Range) {
	state, isState := routeStates[m.Type]
	switch {
	case m.Type == m3ua.DAUD:
		u.tell(stateTypes[u.stateOf(r.PointCode)], []mtp3.Range{r})
	case u.phase != active: // congestion and users will be reported again, in answer to traffic
		if isState && len(u.early) < maxEarly {
			u.early = append(u.early, news{r, state})
		}
	case isState:
		u.outlet.SetState(now, r, state)
	case m.Type == m3ua.DUPU:
		for _, to := range u.concerned(r, func(si mtp3.ServiceIndicator) bool { return si == m.User }) {
			u.node.SendUPU(now, to, r.PointCode, m.User, m.Cause)
		}
	case m.HasConcerned && u.network.Variant.Holds(m.Concerned):
		u.outlet.Congested(now, r, m.Level, m.Concerned)
	default:
		for _, to := range u.concerned(r, func(mtp3.ServiceIndicator) bool { return true }) {
			u.outlet.Congested(now, r, m.Level, to)
		}
	}
}

// stateOf is how a point code stands from here, for a gateway that audits.
func (u *Uplink) stateOf(pc mtp3.PointCode) level3.RouteState {
	if pc == u.network.PointCode || slices.Contains(u.network.Aliases, pc) {
		return level3.Allowed
	}
	state, _, known := u.node.State(pc)
	if !known && u.cfg.Key != nil && u.cfg.Key.DPC == pc {
		return level3.Allowed
	}
	return state
}

func (u *Uplink) tell(t m3ua.Type, affected []mtp3.Range) {
	m := m3ua.Message{Type: t, Affected: affected}
	if m.Appearance, m.HasAppearance = u.appearance(); u.hasContext {
		m.Contexts = []m3ua.RoutingContext{u.context}
	}
	u.manage(m.Append(u.scratch[:0]))
}

// audit asks after the destinations that are not available (§4.5.3). What there is no room for comes first next time.
func (u *Uplink) audit(now time.Duration) {
	u.auditAt = now + u.cfg.TAudit
	all := slices.Collect(u.outlet.Unavailable())
	if u.auditFrom >= len(all) {
		u.auditFrom = 0
	}
	for some := range slices.Chunk(all[u.auditFrom:], maxAudited) {
		if !u.conn.Room() {
			return
		}
		u.tell(m3ua.DAUD, some)
		u.auditFrom += len(some)
	}
	u.auditFrom = 0
}

// origins remembers who has lately sent to whom. A DUPU or an SCON does not say whose message drew it, and a UPU or a TFC needs a destination.
type origins [1024]struct {
	opc, dpc mtp3.PointCode
	si       mtp3.ServiceIndicator
	used     bool
}

func (o *origins) note(m *mtp3.MSU) {
	const golden = 0x9e3779b1
	slot := &o[((uint32(m.OPC)*golden+uint32(m.DPC))*golden+uint32(m.SI))*golden>>22]
	slot.opc, slot.dpc, slot.si, slot.used = m.OPC, m.DPC, m.SI, true
}

// concerned lists those that have sent to a range since they were last told of it, or else this node.
func (u *Uplink) concerned(r mtp3.Range, user func(mtp3.ServiceIndicator) bool) (list []mtp3.PointCode) {
	for i := range u.origins {
		if slot := &u.origins[i]; slot.used && r.Contains(slot.dpc) && user(slot.si) {
			if slot.used = false; !slices.Contains(list, slot.opc) {
				list = append(list, slot.opc)
			}
		}
	}
	if list == nil {
		return []mtp3.PointCode{u.network.PointCode}
	}
	return list
}
