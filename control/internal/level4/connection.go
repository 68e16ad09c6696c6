package level4

import (
	"container/heap"
	"time"

	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/sccp"
)

// references is how many values a local reference has.
const references = 1 << 24

// state is that of a connection section.
type state uint8

const (
	closed    state = iota
	answering       // a CR came, and its answer waits for the other section's
	calling         // a CR went
	active
	resetting // an RSR went
	releasing // an RLSD went
)

// connection is two coupled sections (§3.2.2): the first toward its originator.
type connection struct {
	ends  [2]section
	payer peer          // whose limit it counts against
	at    time.Duration // no timer of either section is due before this
	index int32         // in the node's timers
	// cause is why it is being released. It is doomed while that has yet to begin.
	cause  sccp.Cause
	doomed bool
	class  sccp.Class
}

// section is a connection as far as one peer.
type section struct {
	path
	c        *connection
	roster   *roster // nil for a point code
	flow     *flow   // nil unless the class is 3 or data waits
	ref, far sccp.Reference
	// sentAt and heardAt are for the inactivity timers. While it is releasing, heardAt is when T(int) ends.
	sentAt, heardAt time.Duration
	timer           time.Duration // the end of T(conn est), T(reset), T(rel) or T(repeat rel)
	place           int32         // in the roster
	state           state
	// roaming is set if the CR was routed on its title, so that another point code may answer.
	roaming bool
}

// roster is the sections that a user has had since it was last unavailable.
type roster struct {
	sections []*section
	lost     bool
}

func (s *section) other() *section {
	if s == &s.c.ends[0] {
		return &s.c.ends[1]
	}
	return &s.c.ends[0]
}

// gone reports whether the section's user has been unavailable, and so has forgotten it.
func (s *section) gone() bool { return s.roster != nil && s.roster.lost }

// allocate returns a free local reference. The numbers keep pace with the clock, once round in T(guard): so one
// stays frozen after its release (§3.3.2), and a node that restarts with no memory repeats none of late (§3.8).
func (n *Node) allocate() sccp.Reference {
	n.reference = max(n.reference, uint64(max(n.cfg.Epoch+n.now, 0)/max(n.cfg.Settings.TGuard/references, 1)))
	for {
		n.reference++
		if ref := sccp.Reference(n.reference % references); ref != 0 && ref != references-1 && n.sections[ref] == nil {
			return ref
		}
	}
}

// open enters a connection whose sections are filled in.
func (n *Node) open(c *connection) {
	for i := range c.ends {
		s := &c.ends[i]
		if s.c = c; s.state == closed {
			continue
		}
		n.sections[s.ref] = s
		if s.user != nil {
			s.roster = s.user.roster
			s.place = int32(len(s.roster.sections))
			s.roster.sections = append(s.roster.sections, s)
		}
	}
	n.charge(c.payer, account{connections: 1})
	c.at = n.due(c)
	heap.Push(&n.timers, c)
}

// close frees a section, and with the second of them the connection.
func (n *Node) close(s *section) {
	if s.state == closed {
		return
	}
	n.purge(s)
	s.state, s.flow = closed, nil
	delete(n.sections, s.ref)
	if r := s.roster; r != nil {
		end := len(r.sections) - 1
		last := r.sections[end]
		last.place, r.sections[s.place] = s.place, last
		r.sections[end], r.sections, s.roster = nil, r.sections[:end], nil
	}
	if s.other().state == closed {
		heap.Remove(&n.timers, int(s.c.index))
		n.charge(s.c.payer, account{connections: -1})
	}
}

// build returns a message of a section, in n.out.
func (n *Node) build(s *section, t sccp.Type) *sccp.Message {
	n.out = sccp.Message{Type: t, Destination: s.far}
	switch t {
	case sccp.CR, sccp.CC, sccp.RLSD, sccp.RLC, sccp.RSR, sccp.RSC, sccp.IT:
		n.out.Source = s.ref
	default:
	}
	return &n.out
}

// send posts a message that a connection cannot go on without.
func (n *Node) send(s *section, m *sccp.Message) {
	s.sentAt = n.now
	if why := n.post(&s.path, m, s.ref); why != kept {
		n.discard(why)
		n.doom(s.c, releaseCause(why))
	}
}

func releaseCause(why discard) sccp.Cause {
	switch why {
	case subsystemFailure:
		return sccp.ReleaseSubsystemFailure
	case sccpFailure:
		return sccp.ReleaseSCCPFailure
	case mtpFailure:
		return sccp.ReleaseMTPFailure
	case congestion, backlogFull:
		return sccp.ReleaseNetworkCongestion
	default:
		return sccp.ReleaseUnqualified
	}
}

// doom has a connection released as soon as the procedure in hand is over.
func (n *Node) doom(c *connection, cause sccp.Cause) {
	if c.cause == 0 {
		c.cause, c.doomed = cause, true
		n.schedule(c)
	}
}

// due is when a connection next needs Tick.
func (n *Node) due(c *connection) time.Duration {
	if c.doomed {
		return n.now
	}
	at := level3.Never
	for i := range c.ends {
		switch s := &c.ends[i]; s.state {
		case active:
			at = min(at, s.sentAt+n.cfg.Settings.TIAS, s.heardAt+n.cfg.Settings.TIAR)
		case calling, resetting:
			at = min(at, s.timer)
		case releasing:
			at = min(at, s.timer, s.heardAt)
		case closed, answering:
		}
	}
	return at
}

// schedule brings a connection's turn forward if need be. Traffic only puts timers off, and leaves the heap alone.
func (n *Node) schedule(c *connection) {
	if at := n.due(c); at < c.at && c.alive() {
		c.at = at
		heap.Fix(&n.timers, int(c.index))
	}
}

func (c *connection) alive() bool { return c.ends[0].state != closed || c.ends[1].state != closed }

// timerHeap is connections, the first due at the top.
type timerHeap []*connection

func (h timerHeap) Len() int           { return len(h) }
func (h timerHeap) Less(i, j int) bool { return h[i].at < h[j].at }
func (h timerHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = int32(i), int32(j)
}

func (h *timerHeap) Push(x any) {
	c := x.(*connection)
	c.index, *h = int32(len(*h)), append(*h, c)
}

func (h *timerHeap) Pop() any {
	end := len(*h) - 1
	c := (*h)[end]
	(*h)[end], *h = nil, (*h)[:end]
	return c
}
