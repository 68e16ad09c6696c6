package level4

import (
	"iter"
	"time"

	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
)

const (
	maxCongestion = 8
	// noticeEvery is how many messages for a congested subsystem draw one SSC (§5.2.7).
	noticeEvery = 8
	// The most remote subsystems that are held to be prohibited or congested, and the most on the word of one point code.
	maxRemotes, maxPeerRemotes = 1 << 14, 1 << 10
	// remotesInterval is the least time between two passes over them.
	remotesInterval = 100 * time.Millisecond
)

// subsystemID names a subsystem. Management stands for the whole SCCP.
type subsystemID struct {
	pc  mtp3.PointCode
	ssn sccp.SSN
}

// remote is a subsystem elsewhere that is prohibited or congested. Nothing is kept of the others.
type remote struct {
	Informant       mtp3.PointCode
	Prohibited      bool
	Paused          bool // its point code has been inaccessible
	Tested          bool // an SST has gone since it was last said to be prohibited
	Congestion      uint8
	TestAt, AbateAt time.Duration
}

func (r *remote) news(id subsystemID) News {
	if id.ssn == sccp.Management {
		id.ssn = 0
	}
	return News{id.pc, id.ssn, !r.Prohibited, r.Congestion}
}

func (n *Node) prohibited(pc mtp3.PointCode, ssn sccp.SSN) bool {
	r := n.remotes[subsystemID{pc, ssn}]
	return r != nil && r.Prohibited
}

// restriction is the importance below which traffic for a remote subsystem is held back (§2.6.3).
func (n *Node) restriction(pc mtp3.PointCode, ssn sccp.SSN) (level uint8) {
	for _, ssn := range [...]sccp.SSN{sccp.Management, ssn} {
		if r := n.remotes[subsystemID{pc, ssn}]; r != nil {
			level = max(level, r.Congestion)
		}
	}
	return level
}

// manage takes a message for SCCP management (§5.3). At a shared point code the node only overhears it.
func (n *Node) manage(from *path, m *sccp.Message) level3.Verdict {
	notice, err := sccp.ParseNotice(n.cfg.Variant, m.Data)
	id, local := subsystemID{notice.PointCode, notice.SSN}, n.point(notice.PointCode)
	why := kept
	switch {
	case m.Type.Service():
		why = unexpected
	case err != nil || id.ssn == 0:
		why = malformed
	case notice.Kind == sccp.SST && local != nil:
		// Silence says that it is still prohibited (§5.3.4.3).
		if s := n.subsystem(local, id.ssn); s != nil && s.up || id.ssn == sccp.Management && !n.passes(from) {
			n.hint(from, sccp.Notice{Kind: sccp.SSA, SSN: id.ssn, PointCode: id.pc})
			return level3.Taken
		}
	case local != nil:
		why = unexpected
	case notice.Kind == sccp.SSA:
		if r := n.remotes[id]; r != nil {
			n.change(id, r, false, r.Congestion)
		}
	case notice.Kind == sccp.SSP:
		n.prohibit(id, from.pc)
	case notice.Kind == sccp.SSC:
		if r := n.remote(id, from.pc); r != nil {
			r.AbateAt = n.now + n.cfg.Settings.TCon
			n.change(id, r, r.Prohibited, max(r.Congestion, min(notice.Congestion, maxCongestion)))
		}
	default: // an SOR that is not granted leaves the subsystem in service (§5.3.5)
		why = unexpected
	}
	switch {
	case n.passes(from):
		return level3.NotMine
	case why != kept:
		n.discard(why)
	}
	return level3.Taken
}

// remote returns the record of a subsystem, or nil if there is no room for a new one. A call of change must follow.
func (n *Node) remote(id subsystemID, informant mtp3.PointCode) *remote {
	if r := n.remotes[id]; r != nil {
		return r
	}
	if len(n.remotes) >= maxRemotes || n.accounts[peer{pc: informant}].remotes >= maxPeerRemotes {
		n.discard(managementLimit)
		return nil
	}
	r := &remote{Informant: informant}
	n.remotes[id] = r
	n.charge(peer{pc: informant}, account{remotes: 1})
	return r
}

func (n *Node) prohibit(id subsystemID, informant mtp3.PointCode) {
	if r := n.remote(id, informant); r != nil {
		if r.Tested = false; !r.Prohibited {
			r.TestAt = n.now + n.cfg.Settings.TStatInfo
		}
		n.change(id, r, true, r.Congestion)
	}
}

// change sets the state of a remote subsystem, and tells the users if that is new.
func (n *Node) change(id subsystemID, r *remote, prohibited bool, level uint8) {
	was := *r
	r.Prohibited, r.Congestion = prohibited, level
	if prohibited {
		n.remotesAt = min(n.remotesAt, r.TestAt)
	}
	if level > 0 {
		n.remotesAt = min(n.remotesAt, r.AbateAt)
	}
	if !prohibited && level == 0 {
		delete(n.remotes, id)
		n.charge(peer{pc: r.Informant}, account{remotes: -1})
	}
	if *r == was {
		return
	}
	n.cfg.Tell(r.news(id))
	if prohibited != was.Prohibited {
		e := level3.Event{Warning: prohibited, Destination: n.cfg.Variant.Format(id.pc), Text: "remote subsystem allowed"}
		if prohibited {
			e.Text = "remote subsystem prohibited"
		}
		n.cfg.Observe(e)
	}
}

// tickRemotes runs the subsystem status tests (§5.3.4) and lowers congestion levels that were not renewed.
func (n *Node) tickRemotes() {
	n.remotesAt = level3.Never
	for id, r := range n.remotes {
		prohibited, level := r.Prohibited, r.Congestion
		if level > 0 && n.now >= r.AbateAt {
			level, r.AbateAt = level-1, n.now+n.cfg.Settings.TCon
		}
		if prohibited && n.now >= r.TestAt {
			r.TestAt = n.now + n.cfg.Settings.TStatInfo
			switch {
			case !n.cfg.Network.Reach(id.pc).Available:
				r.Tested = false
			case id.ssn == sccp.Management && r.Tested: // no UPU came back, and an older SCCP does not answer
				prohibited = false
			default:
				r.Tested = true
				n.hint(&path{peer: peer{pc: id.pc}, local: n.cfg.PointCode}, sccp.Notice{Kind: sccp.SST, SSN: id.ssn, PointCode: id.pc})
			}
		}
		n.change(id, r, prohibited, level)
	}
	n.remotesAt = max(n.remotesAt, n.now+min(remotesInterval, n.cfg.Settings.TStatInfo, n.cfg.Settings.TCon))
}

// Indicate is MTP-PAUSE, MTP-RESUME and MTP-STATUS (§5.2). The users are told only of what follows for subsystems.
func (n *Node) Indicate(now time.Duration, i level3.Indication) {
	n.now = now
	switch pc := i.Affected.PointCode; {
	case i.Kind == level3.UserUnavailable && i.User == mtp3.SCCP && n.point(pc) == nil:
		n.prohibit(subsystemID{pc, sccp.Management}, pc)
	case i.Kind == level3.StateChanged:
		for id, r := range n.remotes {
			switch {
			case !i.Affected.Contains(id.pc):
			case i.State == level3.Prohibited:
				r.Paused = true
			case r.Paused: // §5.2.3: a point that is accessible again has all its subsystems allowed
				n.change(id, r, false, 0)
			}
		}
	}
}

// notice builds a management message in n.out.
func (n *Node) notice(to *path, notice sccp.Notice) (*path, *sccp.Message) {
	route := path{peer: to.peer, local: to.local}
	if n.cfg.Variant == mtp3.ANSI {
		route.Priority = 3
	}
	address := sccp.Address{Routing: sccp.OnSSN, HasSSN: true, SSN: sccp.Management, HasPointCode: true}
	n.out = sccp.Message{Type: sccp.UDT, HasCalled: true, HasCalling: true, Called: address, Calling: address, Data: notice.Append(n.cfg.Variant, nil)}
	n.out.Called.PointCode, n.out.Calling.PointCode = to.pc, to.local
	return &route, &n.out
}

// hint sends a management message that its procedure repeats, so that it need not wait for room.
func (n *Node) hint(to *path, notice sccp.Notice) { n.offer(n.notice(to, notice)) }

// announce tells the other users and the concerned point codes of a change at a local subsystem (§5.3.6, §5.3.7).
func (s *Subsystem) announce(kind sccp.NoticeKind) {
	n, k := s.n, &s.key
	if !k.BySSN || k.SSN == 0 {
		return
	}
	n.cfg.Tell(News{k.PointCode, k.SSN, s.up, s.congestion})
	if kind == sccp.SSC && (s.congestion == 0 || n.cfg.Variant == mtp3.ANSI) {
		return
	}
	for _, pc := range n.cfg.Settings.Concerned {
		if n.cfg.Network.Reach(pc).Available {
			n.notify(n.notice(&path{peer: peer{pc: pc}, local: k.PointCode}, sccp.Notice{Kind: kind, SSN: k.SSN, PointCode: k.PointCode, Congestion: s.congestion}))
		}
	}
}

// arrived answers traffic for a congested user with SSC, which ANSI does not have.
func (n *Node) arrived(from, to *path, ssn sccp.SSN) {
	s := to.user
	if s == nil || s.congestion == 0 || from.user != nil || ssn == 0 || n.cfg.Variant == mtp3.ANSI {
		return
	}
	if s.arrivals++; s.arrivals%noticeEvery == 1 {
		n.hint(from, sccp.Notice{Kind: sccp.SSC, SSN: ssn, PointCode: s.key.PointCode, Congestion: s.congestion})
	}
}

// State returns how a subsystem stands, local or remote. SSN 0 asks about the whole SCCP.
func (n *Node) State(pc mtp3.PointCode, ssn sccp.SSN) News {
	if p := n.point(pc); p != nil && ssn <= sccp.Management {
		return News{PointCode: pc, SSN: ssn, Available: p.own || p.anyUp()}
	}
	to, why := n.at(pc, ssn, false)
	if to.user != nil {
		return News{pc, ssn, why == kept, to.user.congestion}
	}
	return News{pc, ssn, why == kept, n.restriction(pc, ssn)}
}

func (p *point) anyUp() bool {
	for _, s := range &p.bySSN {
		if s != nil && s.up {
			return true
		}
	}
	return false
}

// Prohibited yields the subsystems that are prohibited, local and remote, in no order.
func (n *Node) Prohibited() iter.Seq[News] {
	return func(yield func(News) bool) {
		for _, s := range n.names {
			if k := &s.key; !s.up && k.BySSN && k.SSN != 0 && !yield(News{PointCode: k.PointCode, SSN: k.SSN}) {
				return
			}
		}
		for id, r := range n.remotes {
			if r.Prohibited && !yield(r.news(id)) {
				return
			}
		}
	}
}
