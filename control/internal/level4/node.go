package level4

import (
	"container/list"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/spangate/spangate/control/internal/gtt"
	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
)

// batch is the most connections, and the most reassemblies, that one Tick deals with, so that traffic goes on meanwhile.
const batch = 256

// peer is a user, or else a point code.
type peer struct {
	user *Subsystem
	pc   mtp3.PointCode
}

// path is how a message came, or how it goes.
type path struct {
	peer
	local mtp3.PointCode // the point code at this end
	Envelope
}

// account is what the node holds on behalf of one peer.
type account struct{ connections, reassemblies, remotes, octets int }

// Node is the SCCP of a signalling point.
type Node struct {
	cfg      Config
	now      time.Duration
	counters Counters
	discards [discardCount]uint64
	accounts map[peer]account

	home   *point // the node's own point code
	points map[mtp3.PointCode]*point
	// maybeLocal is set at the low bits of each point code that has been in points, and spares the others a search.
	maybeLocal [4096]bool
	names      map[string]*Subsystem
	hosts      map[string]*Subsystem
	ips        map[netip.Addr]*Subsystem
	spans      []*interval // in order, and apart

	remotes   map[subsystemID]*remote
	remotesAt time.Duration

	backlogs map[peer][]pending
	waiting  int // in all backlogs
	retryAt  time.Duration

	reassemblies map[reassemblyID]*list.Element
	oldest       list.List // of *reassembly, by deadline
	segmentation sccp.Reference

	sections  map[sccp.Reference]*section
	timers    timerHeap // every connection
	lost      []*roster // of users that went down, until each connection is released
	reference uint64

	// What is passed through an interface lives here, so that it is not allocated.
	in, whole, out sccp.Message
	msu            mtp3.MSU
	buffer         []byte
	usable         func(*gtt.Destination) bool
	sought         sccp.SSN // of the address being translated
	translated     bool     // by the last call of resolve
}

// New returns a node with no users. A setting that is zero has its default.
func New(cfg Config) *Node {
	cfg.Settings.complete()
	if cfg.Tell == nil {
		cfg.Tell = func(News) {}
	}
	if cfg.Observe == nil {
		cfg.Observe = func(level3.Event) {}
	}
	n := &Node{cfg: cfg, accounts: map[peer]account{}, home: &point{own: true}, names: map[string]*Subsystem{},
		hosts: map[string]*Subsystem{}, ips: map[netip.Addr]*Subsystem{}, remotes: map[subsystemID]*remote{},
		remotesAt: level3.Never, backlogs: map[peer][]pending{}, reassemblies: map[reassemblyID]*list.Element{},
		sections: map[sccp.Reference]*section{}, points: map[mtp3.PointCode]*point{}}
	for _, alias := range cfg.Aliases {
		n.addPoint(alias, &point{own: true})
	}
	n.addPoint(cfg.PointCode, n.home)
	n.usable = func(d *gtt.Destination) bool { _, why := n.destination(d); return why == kept }
	return n
}

// SetTitles replaces the table of translations.
func (n *Node) SetTitles(t *gtt.Table) { n.cfg.Titles = t }

// Receive is MTP-TRANSFER for a local point code. It returns Taken, also for what it returned or discarded; Later, having
// changed nothing; or, at a point code that it shares, NotMine for what none of its translations, users or connections is for.
func (n *Node) Receive(now time.Duration, msu *mtp3.MSU) level3.Verdict {
	n.now = now
	m := &n.in
	from := path{peer{pc: msu.OPC}, msu.DPC, Envelope{Sequence: uint32(msu.SLS), Priority: msu.Priority}}
	err := sccp.Parse(n.cfg.Variant, msu.Data, m)
	if a := &m.Calling; m.HasCalling && a.Routing == sccp.OnSSN && !a.HasPointCode {
		a.HasPointCode, a.PointCode = true, msu.OPC // §2.7.5.1: the label will not go with it
	}
	switch {
	case err != nil:
		return n.unreadable(&from, m, err)
	case !m.Type.Connectionless():
		return n.connectionOriented(&from, m)
	case m.Called.SSN == sccp.Management && m.Called.Routing == sccp.OnSSN:
		return n.manage(&from, m)
	}
	return n.unitdata(&from, m)
}

// unreadable discards a message with a syntax error. It is answered only if an address is what is at fault.
func (n *Node) unreadable(from *path, m *sccp.Message, err error) level3.Verdict {
	switch {
	case n.passes(from):
		return level3.NotMine
	case errors.Is(err, sccp.ErrUnknownType):
		return n.discard(unknownType)
	case !errors.Is(err, sccp.ErrAddress):
		return n.discard(malformed)
	case m.Type == sccp.CR:
		return n.refuse(from, m, badAddress)
	case m.HasCalling && len(m.Data) > 0: // the called address cannot be quoted, so the answer is in this node's name
		m.Called = sccp.Address{Routing: sccp.OnSSN, HasSSN: true, HasPointCode: true, PointCode: from.local}
		return n.giveBack(from, m, badAddress)
	}
	return n.discard(badAddress)
}

// passes reports whether a message that the node has no use for belongs to an M3UA application server.
func (n *Node) passes(from *path) bool { return from.user == nil && n.cfg.Network.Shares(from.local) }

// Deadline is when Tick is next needed. It may be early, and is in the past while Tick has left work undone.
func (n *Node) Deadline() time.Duration {
	at := n.remotesAt
	if first := n.oldest.Front(); first != nil {
		at = min(at, first.Value.(*reassembly).deadline)
	}
	if n.waiting > 0 {
		at = min(at, n.retryAt)
	}
	if len(n.timers) > 0 {
		at = min(at, n.timers[0].at)
	}
	if len(n.lost) > 0 {
		at = min(at, n.now)
	}
	return at
}

// Tick runs timers that are due.
func (n *Node) Tick(now time.Duration) {
	n.now = now
	if n.waiting > 0 && now >= n.retryAt {
		n.retry()
	}
	if now >= n.remotesAt {
		n.tickRemotes()
	}
	n.tickReassemblies()
	n.sweep()
	n.tickConnections()
}

// charge adds to a peer's account, or with negative numbers takes from it.
func (n *Node) charge(p peer, more account) {
	a := n.accounts[p]
	a = account{a.connections + more.connections, a.reassemblies + more.reassemblies, a.remotes + more.remotes, a.octets + more.octets}
	if a == (account{}) {
		delete(n.accounts, p)
	} else {
		n.accounts[p] = a
	}
}

func within(ranges []mtp3.Range, pc mtp3.PointCode) bool {
	return slices.ContainsFunc(ranges, func(r mtp3.Range) bool { return r.Contains(pc) })
}

func (s *Settings) complete() {
	d := Defaults()
	orDefault(&s.Hops, d.Hops)
	orDefault(&s.TReassembly, d.TReassembly)
	orDefault(&s.TConnEst, d.TConnEst)
	orDefault(&s.TIAS, d.TIAS)
	orDefault(&s.TIAR, d.TIAR)
	orDefault(&s.TRel, d.TRel)
	orDefault(&s.TRepeatRel, d.TRepeatRel)
	orDefault(&s.TInt, d.TInt)
	orDefault(&s.TReset, d.TReset)
	orDefault(&s.TGuard, d.TGuard)
	orDefault(&s.TStatInfo, d.TStatInfo)
	orDefault(&s.TCon, d.TCon)
	orDefault(&s.MaxConnections, d.MaxConnections)
	orDefault(&s.MaxPeerConnections, d.MaxPeerConnections)
	orDefault(&s.MaxReassemblies, d.MaxReassemblies)
	orDefault(&s.MaxPeerReassemblies, d.MaxPeerReassemblies)
	s.MaxConnections = min(s.MaxConnections, references/4) // two references each, and half of them free
}

func orDefault[T uint8 | int | time.Duration](value *T, usual T) {
	if *value <= 0 {
		*value = usual
	}
}
