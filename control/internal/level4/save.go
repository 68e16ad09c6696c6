package level4

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
)

// Saved is what a node hands to its successor: plain data that encoding/gob takes, with times on the same clock.
type Saved struct {
	Counters     Counters
	Discards     map[string]uint64
	Available    map[string]uint8 // the users that are, with their congestion levels
	Remotes      []savedRemote
	Connections  []savedConnection // those that have a window or hold data
	Packed       packed            // the others
	Reassemblies []savedReassembly
	Backlog      []savedPending
	Reference    uint64
	Segmentation sccp.Reference
}

type savedPeer struct {
	User      string
	IsUser    bool
	PointCode mtp3.PointCode
}

type savedPath struct {
	Peer     savedPeer
	Local    mtp3.PointCode
	Envelope Envelope
}

type savedRemote struct {
	PointCode mtp3.PointCode
	SSN       sccp.SSN
	State     remote
}

type savedConnection struct {
	Ends   [2]savedSection
	Payer  savedPeer
	Cause  sccp.Cause
	Doomed bool
	Class  sccp.Class
}

type savedSection struct {
	Path                   savedPath
	Flow                   flow
	Ref, Far               sccp.Reference
	SentAt, HeardAt, Timer time.Duration
	State                  state
	Roaming, Gone          bool
}

type savedReassembly struct {
	From        savedPath
	First, Data []byte
	Remaining   uint8
	Deadline    time.Duration
}

type savedPending struct {
	To       savedPeer
	MSU      mtp3.MSU
	Message  []byte
	Envelope Envelope
	Section  sccp.Reference
}

func (p peer) save() savedPeer {
	if p.user != nil {
		return savedPeer{User: p.user.name, IsUser: true}
	}
	return savedPeer{PointCode: p.pc}
}

func (p *path) save() savedPath { return savedPath{p.peer.save(), p.local, p.Envelope} }

// pack writes a message as JSON, since gob cannot see a title's digits, and SCCP's own form lacks what only SUA has.
func pack(m *sccp.Message) []byte {
	b, _ := json.Marshal(m) // it has no field that can fail
	return b
}

func unpack(b []byte) (m *sccp.Message, ok bool) {
	err := json.Unmarshal(b, &m)
	return m, err == nil && m != nil
}

func (f *flow) clone() *flow {
	c := *f
	c.Held = slices.Clone(f.Held)
	return &c
}

// Save returns the node's state, and leaves the node as it is.
func (n *Node) Save() Saved {
	saved := Saved{Counters: n.counters, Discards: n.Status().Discards, Available: map[string]uint8{}, Reference: n.reference, Segmentation: n.segmentation}
	for name, s := range n.names {
		if s.up {
			saved.Available[name] = s.congestion
		}
	}
	for id, r := range n.remotes {
		saved.Remotes = append(saved.Remotes, savedRemote{id.pc, id.ssn, *r})
	}
	saved.Packed.Records = make([]byte, 0, len(n.timers)*packedSize)
	users := map[string]uint32{}
	for _, c := range n.timers {
		sc := savedConnection{Payer: c.payer.save(), Cause: c.cause, Doomed: c.doomed, Class: c.class}
		for j := range c.ends {
			s := &c.ends[j]
			sc.Ends[j] = savedSection{s.save(), flow{}, s.ref, s.far, s.sentAt, s.heardAt, s.timer, s.state, s.roaming, s.gone()}
			if s.flow != nil {
				sc.Ends[j].Flow = *s.flow.clone()
			}
		}
		if c.ends[0].flow == nil && c.ends[1].flow == nil {
			saved.Packed.add(&sc, users)
		} else {
			saved.Connections = append(saved.Connections, sc)
		}
	}
	for e := n.oldest.Front(); e != nil; e = e.Next() {
		if r := e.Value.(*reassembly); r.from.user == nil || !r.from.user.removed {
			saved.Reassemblies = append(saved.Reassemblies, savedReassembly{r.from.save(), pack(r.first), slices.Clone(r.data), r.remaining, r.deadline})
		}
	}
	for to, queue := range n.backlogs {
		for _, p := range queue {
			saved.Backlog = append(saved.Backlog, savedPending{to.save(), p.msu, pack(p.message), p.envelope, p.section})
		}
	}
	return saved
}

// restorePeer reports false for a user that is no longer there.
func (n *Node) restorePeer(p savedPeer) (peer, bool) {
	if p.IsUser {
		return peer{user: n.names[p.User]}, n.names[p.User] != nil
	}
	return peer{pc: p.PointCode}, true
}

func (n *Node) restorePath(p savedPath) (path, bool) {
	to, ok := n.restorePeer(p.Peer)
	return path{to, p.Local, p.Envelope}, ok
}

// Restore takes over from an earlier node, after New and AddUser. It sends nothing: Tick releases the connections of users that are gone.
func (n *Node) Restore(now time.Duration, saved Saved) {
	n.now, n.counters, n.reference, n.segmentation = now, saved.Counters, saved.Reference, saved.Segmentation
	for why := kept + 1; why < discardCount; why++ {
		n.discards[why] = saved.Discards[reasons[why].name]
	}
	for name, level := range saved.Available {
		if s := n.names[name]; s != nil {
			s.up, s.congestion = true, level
		}
	}
	for _, r := range saved.Remotes {
		if n.point(r.PointCode) == nil {
			n.remotes[subsystemID{r.PointCode, r.SSN}], n.remotesAt = &r.State, now
			n.charge(peer{pc: r.State.Informant}, account{remotes: 1})
		}
	}
	count := len(saved.Connections) + saved.Packed.Count
	n.sections, n.timers = make(map[sccp.Reference]*section, 2*count), slices.Grow(n.timers, count)
	saved.Packed.each(n.restoreConnection)
	for i := range saved.Connections {
		n.restoreConnection(&saved.Connections[i])
	}
	for _, r := range saved.Reassemblies {
		from, there := n.restorePath(r.From)
		if first, ok := unpack(r.First); ok && there {
			n.keep(&reassembly{from, first, slices.Clone(r.Data), r.Remaining, min(r.Deadline, now+n.cfg.Settings.TReassembly)})
		} else {
			n.discard(undelivered)
		}
	}
	for _, p := range saved.Backlog {
		to, there := n.restorePeer(p.To)
		m, ok := unpack(p.Message)
		if !there || p.To.IsUser && !ok || n.enqueue(to, pending{p.MSU, m, p.Envelope, p.Section}) != kept {
			n.discard(undelivered)
		}
	}
}

func (n *Node) restoreConnection(saved *savedConnection) {
	c := &connection{cause: saved.Cause, doomed: saved.Doomed, class: saved.Class}
	c.payer, _ = n.restorePeer(saved.Payer)
	for i := range saved.Ends {
		e, s := &saved.Ends[i], &c.ends[i]
		to, there := n.restorePath(e.Path)
		*s = section{path: to, ref: e.Ref, far: e.Far, sentAt: e.SentAt, heardAt: e.HeardAt, timer: e.Timer, state: e.State, roaming: e.Roaming}
		switch {
		case e.State == closed:
		case !there || e.Gone:
			if s.state = closed; c.cause == 0 {
				c.cause, c.doomed = sccp.ReleaseSubsystemFailure, true
			}
		case c.class == 3 || len(e.Flow.Held) > 0:
			s.flow = e.Flow.clone()
		}
	}
	if !c.alive() {
		return
	}
	n.open(c)
	for i := range c.ends {
		if s := &c.ends[i]; s.flow != nil {
			for _, h := range s.flow.Held {
				n.charge(s.other().peer, account{octets: len(h.Data) + heldOverhead})
			}
		}
	}
}
