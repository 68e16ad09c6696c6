package stp

import (
	"fmt"
	"slices"
	"time"

	"github.com/spangate/spangate/control/internal/fifo"
	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
	"github.com/spangate/spangate/control/xua"
)

const (
	// maxAffected and maxContexts bound the lists of one message to an ASP.
	maxAffected, maxContexts = 256, 256
	// maxAudited is the backlog past which a DAUD waits.
	maxAudited = 1 << 14
	// maxMasked is the ranges of one message that are searched; each costs a pass over the routes.
	maxMasked = 8
	// congestionLife is how long an ASP's SCON is believed, unless it is repeated.
	congestionLife = 2 * time.Second
	// warningGap is the least time between two warnings to one sender of a congested AS.
	warningGap = 100 * time.Millisecond
)

// news is the state of a destination.
type news struct {
	state      level3.RouteState
	congestion uint8
}

// subject is what news is of: point codes, or for SUA a subsystem at one.
type subject struct {
	mtp3.Range
	ssn sccp.SSN
}

// view is what one ASP is to be told of one network (RFC 4666 §4.5). A destination stands in it once, with its
// latest state, so a hundred thousand routes can fail at once and go out at the pace that the ASP reads.
type view struct {
	member    *member
	network   *network
	order     fifo.Queue[subject]
	latest    map[subject]news
	waiter    peers.Waiter
	greeting  bool // it has become active, and is yet to be told what it cannot reach
	scheduled bool
}

func (m *member) view(n *network) *view {
	for _, v := range m.views {
		if v.network == n {
			return v
		}
	}
	v := &view{member: m, network: n, latest: map[subject]news{}}
	v.waiter.Wake = func() { m.point.readyViews.add(v) }
	m.views, n.views = append(m.views, v), append(n.views, v)
	return v
}

func (v *view) listed(list) *bool { return &v.scheduled }

func (v *view) isActive() bool {
	return slices.ContainsFunc(v.member.servers, func(s *server) bool { return s.network == v.network && s.HasActive(v.member.ASP) })
}

// serves reports whether the ASP is in an AS of a point code.
func (v *view) serves(pc mtp3.PointCode) bool {
	return slices.ContainsFunc(v.member.servers, func(s *server) bool { return s.network == v.network && s.key != nil && s.key.DPC == pc })
}

func (v *view) tell(about subject, n news) {
	if _, waiting := v.latest[about]; !waiting {
		v.order.Push(about)
	}
	v.latest[about] = n
	v.member.point.readyViews.add(v)
}

func (v *view) forget() { v.order, v.latest = fifo.Queue[subject]{}, map[subject]news{} }

// greet is for an ASP that has become active (§4.5.1). One survey serves for all the ASes of an ASP Active.
func (v *view) greet() {
	v.greeting = true
	v.member.point.readyViews.add(v)
}

// survey tells the ASP of the destinations within a range that are wanted, and reports whether there were any.
func (v *view) survey(within mtp3.Range, wanted func(mtp3.Range, news) bool) (found bool) {
	consider := func(to mtp3.Range, n news) {
		if within.Covers(to) && wanted(to, n) {
			v.tell(subject{Range: to}, n)
			found = true
		}
	}
	for d := range v.network.node.Destinations() {
		if d.To.Mask != 0 || !v.network.isServed(d.To.PointCode) {
			consider(d.To, news{d.State, d.Congestion})
		}
	}
	for _, s := range v.network.servers {
		if s.key != nil {
			consider(mtp3.Range{PointCode: s.key.DPC}, v.network.newsOf(s.key.DPC))
		}
	}
	return found
}

func (v *view) serve(time.Duration) {
	if v.greeting && v.isActive() {
		v.survey(mtp3.Range{Mask: 32}, func(to mtp3.Range, n news) bool {
			return n != news{state: level3.Allowed} && (to.Mask != 0 || !v.serves(to.PointCode))
		})
		for n := range v.network.sccp.Prohibited() {
			v.tellOfSubsystem(n)
		}
	}
	v.greeting = false
	for !v.order.Empty() && v.member.Peer() != nil {
		if a := peers.Of(v.member.Peer()); !a.Open() {
			a.Await(&v.waiter)
			return
		}
		v.sendNext()
	}
}

// sendNext sends the first news, with those that follow it and are the same. A subsystem goes alone (RFC 3868 §3.4.1).
func (v *view) sendNext() {
	waiting := v.order.All()
	n, ssn := v.latest[waiting[0]], waiting[0].ssn
	var affected []mtp3.Range
	for _, s := range waiting[:min(len(waiting), maxAffected)] {
		if affected != nil && (ssn|s.ssn != 0 || v.latest[s] != n) {
			break
		}
		affected = append(affected, s.Range)
		delete(v.latest, s)
	}
	v.order.Drop(len(affected))
	if n.congestion > 0 && n.state != level3.Prohibited { // it goes first (§4.5.3)
		v.send(m3ua.Message{Type: m3ua.SCON, Affected: affected, Level: n.congestion, HasLevel: true}, ssn)
	}
	kinds := [...]m3ua.Type{level3.Prohibited: m3ua.DUNA, level3.Restricted: m3ua.DRST, level3.Allowed: m3ua.DAVA}
	v.send(m3ua.Message{Type: kinds[n.state], Affected: affected}, ssn)
}

// send names the ASes that the ASP is active in, or if there are none, all of its own.
func (v *view) send(m m3ua.Message, ssn sccp.SSN) {
	active := v.isActive()
	for _, s := range v.member.servers {
		if s.network == v.network && s.hasContext && len(m.Contexts) < maxContexts && (!active || s.HasActive(v.member.ASP)) {
			m.Contexts = append(m.Contexts, s.context)
		}
	}
	if v.member.speaksSUA() {
		peers.Of(v.member.Peer()).Send(inSUA(&m, ssn).Append(nil))
		return
	}
	m.Appearance, m.HasAppearance = v.network.appearance()
	peers.Of(v.member.Peer()).Send(m.Append(nil))
}

// complain sends a message that traffic has drawn, as far as the peer's allowance goes.
func (v *view) complain(m m3ua.Message, about mtp3.Range) {
	if peer := v.member.Peer(); peer.MayAnswer(v.member.point.clock()) {
		m.Affected = []mtp3.Range{about}
		v.send(m, 0)
	}
}

// warning is a message that has found its AS congested.
type warning struct {
	to, about mtp3.PointCode
	level     uint8
}

// warn has the sender of a message told of congestion (§1.4.6). The node is in the midst of routing, so that waits for the Turn.
func (n *network) warn(now time.Duration, m *mtp3.MSU, level uint8) {
	const most = 64
	if now >= n.warnedUntil {
		n.warnedUntil, n.warned = now+warningGap, n.warned[:0]
	}
	if w := (warning{m.OPC, m.DPC, level}); len(n.warned) < most && !slices.Contains(n.warned, w) {
		n.warned, n.warnings = append(n.warned, w), append(n.warnings, w)
	}
}

func (n *network) sendWarnings(now time.Duration) {
	for _, w := range n.warnings {
		n.congested(now, w)
	}
	n.warnings = n.warnings[:0]
}

// congested sends SCON to the ASes of a point code, or else TFC.
func (n *network) congested(now time.Duration, w warning) {
	if n.clusters[w.to] != nil && !n.adjacent[w.to] {
		n.Indicate(now, level3.Indication{Kind: level3.Congestion, Affected: mtp3.Range{PointCode: w.about}, Level: w.level, For: w.to})
	} else {
		n.node.SendTFC(now, w.to, w.about, w.level)
	}
}

var errNotARoute = fmt.Errorf("%w: no [[route]] leads to this AS, so it has no destinations to report", xua.UnexpectedMessage)

func (m *member) ssnm(now time.Duration, msg *m3ua.Message) error {
	subjects, err := m.subjects(msg)
	if err != nil {
		return err
	}
	n, masked := subjects[0].network, 0
	for _, r := range msg.Affected {
		if masked += int(min(r.Mask, 1)); !n.Variant.Holds(r.PointCode) {
			return xua.InvalidParameterValue
		} else if masked > maxMasked && msg.Type == m3ua.DAUD {
			return &sgp.ParameterError{Code: xua.DestinationStatusUnknown, Tag: xua.TagAffectedPointCode, Value: uint32(r.Mask)<<24 | uint32(r.PointCode)}
		}
	}
	if msg.Type == m3ua.DAUD {
		return m.view(n).audit(msg.Affected)
	}
	if subjects = slices.DeleteFunc(subjects, func(s *server) bool { return !s.HasActive(m.ASP) }); len(subjects) == 0 {
		return errInactive
	}
	if msg.Type == m3ua.SCON {
		n.scon(now, subjects, msg)
		return nil
	}
	states := map[m3ua.Type]level3.RouteState{m3ua.DUNA: level3.Prohibited, m3ua.DRST: level3.Restricted, m3ua.DAVA: level3.Allowed}
	err = errNotARoute
	for _, s := range subjects {
		if s.outlet == nil {
			continue
		}
		for _, r := range msg.Affected {
			s.outlet.SetState(now, r, states[msg.Type])
		}
		err = nil
	}
	return err
}

// audit is §4.5.3. A range is answered with the destinations within it, or with the route that holds it.
func (v *view) audit(affected []mtp3.Range) error {
	if len(v.latest) > maxAudited {
		return sgp.ErrLater
	}
	for _, r := range affected {
		if r.Mask == 0 || !v.survey(r, func(mtp3.Range, news) bool { return true }) {
			v.tell(subject{Range: r}, v.network.newsOf(r.PointCode))
		}
	}
	return nil
}

// scon takes an ASP's word that it is congested, or that what lies behind it is (§3.4.4).
func (n *network) scon(now time.Duration, subjects []*server, msg *m3ua.Message) {
	level := msg.Level
	if !msg.HasLevel {
		level = 1
	}
	for _, s := range subjects {
		for _, r := range msg.Affected {
			switch {
			case s.key != nil && r.Contains(s.key.DPC):
				s.congestion, s.congestedUntil = level, now+congestionLife
				if msg.HasConcerned && level > 0 && n.Variant.Holds(msg.Concerned) {
					n.congested(now, warning{msg.Concerned, s.key.DPC, level})
				}
			case s.outlet != nil:
				s.outlet.Congested(now, r, level, msg.Concerned)
			}
		}
	}
}
