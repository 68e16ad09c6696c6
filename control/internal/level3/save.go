package level3

import (
	"encoding/binary"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/spangate/spangate/control/mtp3"
)

// Saved is a node's state, for another to go on with. A later release reads it, so no field changes its meaning.
type Saved struct {
	Transfer bool
	Aliases  []mtp3.PointCode
	Served   map[mtp3.PointCode]bool
	Vias     []savedVia // every other Via is an index of this
	Groups   []savedGroup
	Table    savedTable
	Rerouted []savedMSU // what reroutings held; nothing if the node was settled
	Answered []savedAnswer
	Discards map[string]uint64

	Next, Purged         time.Duration
	Retry, T10, T11, T18 timer
	Isolated             bool
}

// viaName is what a link set or an outlet must keep to be the same one.
type viaName struct {
	Name     string
	Adjacent mtp3.PointCode
	Outlet   bool
}

type savedVia struct {
	Is                                viaName
	Gone                              bool // it was no longer configured even then
	Open, Up, Forgotten, Reported     bool
	Reachable, Announced, TRAReceived bool
	T19, T21                          timer
	ChangebackCode                    uint32
	Screen                            SavedScreen
	Links                             []savedLink
}

type savedLink struct {
	Name                                  string
	SLC                                   uint8
	State                                 linkState
	Usable, Voice, Restore, Diverted      bool
	LocalOutage, RemoteOutage             bool
	T17, Test                             timer
	Attempts                              int
	Pattern                               [8]byte
	Tests                                 uint32
	Congestion, Discard, Unreported       uint8
	Admitted                              bool
	AdmittedOPC, AdmittedDPC              mtp3.PointCode
	AdmittedSI                            mtp3.ServiceIndicator
	Changeovers, Changebacks, FailedTests uint64
	Changeover                            savedChangeover
	Inhibition                            savedInhibition
	Backlog                               []savedMSU
}

type savedChangeover struct {
	Phase                   phase
	Timer                   timer
	Retrieved               []savedMSU
	BSN, FSN                uint32
	HasBSN, KnowsFSN, Stale bool
	Order, Answered         heading
}

type savedInhibition struct {
	Local, Remote       bool
	Asked               heading
	Asks, Forces        int
	Wait, T13, T22, T23 timer
}

type savedGroup struct {
	Vias []int
	// Lanes has two little-endian words of 32 bits for each SLS: the path that it is on, doubled, plus 1 if it has
	// used that; and the path that it wants. Paths count from 1, through the links and outlets of Saved.Vias.
	Lanes   []byte
	Waiting []savedMSU
}

const laneOctets = 8

type savedMSU struct {
	MSU     mtp3.MSU
	Via     int // that it came by
	Relayed bool
}

type savedAnswer struct {
	Via       int
	PointCode mtp3.PointCode
	Until     time.Duration
}

// Settled reports whether no changeover, changeback or rerouting holds traffic. The changeover of a link that had
// none does not count, nor does what only waits for room.
func (n *Node) Settled() bool {
	if len(n.changebacks)+len(n.reroutings) > 0 {
		return false
	}
	if !slices.ContainsFunc(n.links, func(l *Link) bool { return l.changeover.phase != settled }) {
		return true
	}
	return !slices.ContainsFunc(n.groups[1:], func(g *group) bool {
		return slices.ContainsFunc(g.lanes, func(l lane) bool { return l.changingOver() })
	})
}

// saver numbers what a node points to.
type saver struct {
	*Node
	saved        Saved
	gone         map[*via]int
	groupNumbers []int // by id, from 1; 0 until it is saved
}

// Save returns the node's state, which shares the octets of waiting messages with it. If the node is not settled,
// nothing is lost, but its changebacks and reroutings begin again.
func (n *Node) Save() Saved {
	s := saver{Node: n, gone: map[*via]int{}, groupNumbers: make([]int, len(n.groups))}
	s.saved = Saved{Transfer: n.cfg.Transfer, Aliases: n.cfg.Aliases, Served: maps.Clone(n.served), Discards: map[string]uint64{},
		Vias: make([]savedVia, len(n.sets)+len(n.outlets)),
		Next: n.next, Purged: n.purged, Retry: n.retry, T10: n.t10, T11: n.t11, T18: n.t18, Isolated: n.isolated}
	for _, v := range n.vias() {
		saved := s.saveVia(v)
		s.saved.Vias[v.id] = saved
	}
	for _, g := range n.groups[1:] {
		// One with a member that is gone is left behind once nothing needs it.
		if !slices.ContainsFunc(g.members[:], func(v *via) bool { return v != nil && v.id < 0 }) ||
			slices.ContainsFunc(g.lanes, func(l lane) bool { return !l.waiting.empty() }) {
			s.groupNumber(g)
		}
	}
	s.saveTable()
	for _, r := range n.reroutings {
		s.saved.Rerouted = s.appendQueue(s.saved.Rerouted, &r.waiting)
	}
	for a, until := range n.answered {
		s.saved.Answered = append(s.saved.Answered, savedAnswer{a.to.id, a.pc, until})
	}
	for v := NoRoute; v < Verdicts; v++ {
		s.saved.Discards[v.String()] = n.discards[v]
	}
	return s.saved
}

// vias lists the link sets and the outlets, by id.
func (n *Node) vias() []*via {
	all := make([]*via, 0, len(n.sets)+len(n.outlets))
	for _, s := range n.sets {
		all = append(all, &s.via)
	}
	for _, o := range n.outlets {
		all = append(all, &o.via)
	}
	return all
}

func (n *Node) nameOf(v *via) viaName {
	if v.set != nil {
		return viaName{Name: v.set.name, Adjacent: v.set.adjacent}
	}
	i := v.id - len(n.sets)
	if i < len(n.cfg.OutletNames) {
		return viaName{Name: n.cfg.OutletNames[i], Outlet: true}
	}
	return viaName{Name: strconv.Itoa(i), Outlet: true}
}

func (s *saver) viaNumber(v *via) int {
	if v.id >= 0 {
		return v.id
	}
	if _, known := s.gone[v]; !known {
		s.gone[v] = len(s.saved.Vias)
		s.saved.Vias = append(s.saved.Vias, savedVia{Is: viaName{Outlet: v.set == nil}, Gone: true})
	}
	return s.gone[v]
}

func (s *saver) saveVia(v *via) savedVia {
	saved := savedVia{Is: s.nameOf(v), Open: v.open, Up: v.up, Forgotten: v.forgotten, Reported: v.reported}
	if set := v.set; set != nil {
		saved.Reachable, saved.Announced, saved.TRAReceived = set.reachable, set.announced, set.allowed
		saved.T19, saved.T21, saved.ChangebackCode, saved.Screen = set.t19, set.t21, set.code, set.screen.Save()
		for _, l := range set.links {
			saved.Links = append(saved.Links, s.saveLink(l))
		}
	}
	return saved
}

func (s *saver) saveLink(l *Link) savedLink {
	c, i := &l.changeover, &l.inhibition
	return savedLink{Name: l.cfg.Name, SLC: l.cfg.SLC, State: l.state, Usable: l.path.usable, Voice: l.set.voice == l, Restore: l.restore,
		Diverted: l.diverted, LocalOutage: l.localOutage, RemoteOutage: l.remoteOutage, T17: l.t17, Test: l.test, Attempts: l.attempts,
		Pattern: l.pattern, Tests: l.tests, Congestion: l.congestion, Discard: l.discard, Unreported: l.unreported,
		Admitted: l.admitted, AdmittedOPC: l.admittedLabel.opc, AdmittedDPC: l.admittedLabel.dpc, AdmittedSI: l.admittedLabel.si,
		Changeovers: l.changeovers, Changebacks: l.changebacks, FailedTests: l.failedTests, Backlog: s.appendQueue(nil, &l.backlog),
		Changeover: savedChangeover{Phase: c.phase, Timer: c.timer, Retrieved: s.appendQueue(nil, &c.retrieved), BSN: c.bsn, FSN: c.fsn,
			HasBSN: c.hasBSN, KnowsFSN: c.knowsFSN, Stale: c.stale, Order: c.order, Answered: c.answered},
		Inhibition: savedInhibition{Local: i.local, Remote: i.remote, Asked: i.asked, Asks: i.asks, Forces: i.forces,
			Wait: i.wait, T13: i.t13, T22: i.t22, T23: i.t23}}
}

// groupNumber saves a group at first sight. Nil is 0.
func (s *saver) groupNumber(g *group) int {
	if g == nil {
		return 0
	}
	if s.groupNumbers[g.id] == 0 {
		s.saved.Groups = append(s.saved.Groups, s.saveGroup(g))
		s.groupNumbers[g.id] = len(s.saved.Groups)
	}
	return s.groupNumbers[g.id]
}

func (s *saver) saveGroup(g *group) savedGroup {
	saved := savedGroup{Lanes: make([]byte, 0, laneOctets*len(g.lanes))}
	for _, v := range g.members {
		if v != nil {
			saved.Vias = append(saved.Vias, s.viaNumber(v))
		}
	}
	for i := range g.lanes {
		l := &g.lanes[i]
		on := l.path.number() << 1
		if l.used {
			on++
		}
		saved.Lanes = binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(saved.Lanes, on), l.want.number())
		saved.Waiting = s.appendQueue(saved.Waiting, &l.waiting)
	}
	return saved
}

func (p *path) number() uint32 {
	if p == nil {
		return 0
	}
	return uint32(p.id) + 1
}

func (s *saver) appendQueue(list []savedMSU, q *queue) []savedMSU {
	for h := q.head; h != nil; h = h.next {
		m := savedMSU{MSU: h.msu, Relayed: h.from != nil}
		if m.Relayed {
			m.Via = s.viaNumber(h.from)
		}
		list = append(list, m)
	}
	return list
}
