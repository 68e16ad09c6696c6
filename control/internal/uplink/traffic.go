package uplink

import (
	"time"

	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
)

const (
	// hold is how long what a failed association had not confirmed waits for a route.
	hold = 2 * time.Second
	// How soon it is offered again: to a route without room, and while there is no route.
	retryFull, retryUnrouted = 2 * time.Millisecond, 50 * time.Millisecond
)

// Carry implements [level3.Carrier].
func (u *Uplink) Carry(_ time.Duration, m *mtp3.MSU) level3.Verdict {
	switch {
	case u.phase != active:
		return level3.Inaccessible
	case len(m.Data) > m3ua.MaxData:
		return level3.TooLong
	case u.sent.full() || !u.conn.Room():
		return level3.Later
	}
	u.tx++
	u.origins.note(m)
	u.send(m)
	return level3.Taken
}

func (u *Uplink) send(msu *mtp3.MSU) {
	m := m3ua.Message{Type: m3ua.Data, Context: u.context, HasContext: u.hasContext, MSU: *msu}
	m.Appearance, m.HasAppearance = u.appearance()
	u.scratch = m.Append(u.scratch[:0])
	u.sent.add(u.conn.Send(transport.TrafficStream(u.conn, uint32(msu.SLS)), u.scratch), msu)
}

// transfer reports false if the message must be offered again.
func (u *Uplink) transfer(now time.Duration, msu mtp3.MSU, raw []byte) bool {
	again := u.offered
	u.offered, u.msu = false, msu
	switch {
	case u.phase != active && u.phase != activating: // DATA may overtake ASP Active Ack (§4.3.4.3); else it is dropped in silence (§3.8.1)
		u.lost++
		return true
	case !u.network.Variant.Fits(&u.msu):
		u.refuse(now, xua.InvalidParameterValue, raw, "; its label does not fit the network's variant")
	case !again && !u.screen.Admits(&u.msu):
	case u.node.Transfer(now, &u.msu, u.outlet) == level3.Later:
		u.offered = true
		return false
	}
	u.rx++
	return true
}

// strand takes over what an ended association had not confirmed. The gateway may have got some of it.
func (u *Uplink) strand(now time.Duration) {
	if u.sent.empty() {
		return
	}
	// Nothing else is stranded: that was sent again before any of this was sent.
	u.stranded, u.sent = u.sent, u.stranded
	u.giveUpAt = now + hold
	u.reroute(now)
}

// reroute sends what is stranded by other routes, keeping each destination's order.
func (u *Uplink) reroute(now time.Duration) {
	full := false
	u.stranded.keep(func(m mtp3.MSU) bool {
		verdict := level3.Later
		if state, _, _ := u.node.State(m.DPC); !full && state != level3.Prohibited {
			u.msu = m
			verdict = u.node.Transfer(now, &u.msu, nil)
			full = verdict == level3.Later
		}
		if verdict == level3.Later && now < u.giveUpAt {
			return true
		}
		if verdict != level3.Taken {
			u.lost++
		}
		return false
	})
	switch {
	case u.stranded.empty():
		u.retryAt = never
	case full:
		u.retryAt = now + retryFull
	default:
		u.retryAt = now + retryUnrouted
	}
}

// resend puts what is still stranded ahead of any new traffic.
func (u *Uplink) resend() {
	u.stranded.keep(func(m mtp3.MSU) bool {
		u.send(&m)
		return false
	})
	u.retryAt = never
}
