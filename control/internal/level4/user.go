package level4

import (
	"errors"
	"slices"
	"time"

	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
)

// The errors of AddUser and Send.
var (
	ErrOverlap = errors.New("the key or the name overlaps another application server's")
	ErrLater   = errors.New("there is no room for the message now")
	ErrForeign = errors.New("the calling address has a point code or subsystem that is not the routing key's")
)

// point is a local point code.
type point struct {
	own   bool // the node's or an alias, and not only a user's
	users int
	bySSN [256]*Subsystem // 0 is for any
}

// Subsystem is a user's place at a node.
type Subsystem struct {
	n           *Node
	name        string
	key         Key
	user        User
	up, removed bool
	congestion  uint8
	arrivals    uint // from MTP while it is congested
	roster      *roster
}

// AddUser adds a user, which starts unavailable.
func (n *Node) AddUser(name string, k Key, u User) (*Subsystem, error) {
	if n.names[name] != nil || n.rival(&k) != nil {
		return nil, ErrOverlap
	}
	k.Titles = slices.Clone(k.Titles)
	s := &Subsystem{n: n, name: name, key: k, user: u, roster: &roster{}}
	n.names[name] = s
	p := n.points[k.PointCode]
	if p == nil {
		p = &point{}
		n.addPoint(k.PointCode, p)
	}
	p.users++
	if k.BySSN {
		p.bySSN[k.SSN] = s
	}
	if k.Host != "" {
		n.hosts[hostName(k.Host)] = s
	}
	if k.IP.IsValid() {
		n.ips[k.IP.Unmap()] = s
	}
	for _, v := range k.intervals() {
		v.user = s
		n.spans = slices.Insert(n.spans, reaching(n.spans, &v.low), v)
	}
	return s, nil
}

// rival returns a user whose key overlaps k, or nil.
func (n *Node) rival(k *Key) *Subsystem {
	if p := n.points[k.PointCode]; k.BySSN && p != nil && p.bySSN[k.SSN] != nil {
		return p.bySSN[k.SSN]
	}
	if s := n.hosts[hostName(k.Host)]; s != nil {
		return s
	}
	if s := n.ips[k.IP.Unmap()]; s != nil {
		return s
	}
	for _, v := range k.intervals() {
		if met := meeting(n.spans, v); met != nil {
			return met.user
		}
	}
	return nil
}

// Lookup returns the user with an equal key, or nil. A key that selects nothing is equal to none.
func (n *Node) Lookup(k Key) *Subsystem {
	if s := n.rival(&k); s != nil && s.key.equal(&k) {
		return s
	}
	return nil
}

// point returns a local point code, or nil.
func (n *Node) point(pc mtp3.PointCode) *point {
	if pc == n.cfg.PointCode {
		return n.home
	}
	if !n.maybeLocal[int(pc)%len(n.maybeLocal)] {
		return nil
	}
	return n.points[pc]
}

func (n *Node) addPoint(pc mtp3.PointCode, p *point) {
	n.points[pc], n.maybeLocal[int(pc)%len(n.maybeLocal)] = p, true
}

// subsystem returns the user of an SSN, or nil. An alias has the subsystems of the node's own point code too.
func (n *Node) subsystem(p *point, ssn sccp.SSN) *Subsystem {
	switch {
	case ssn == sccp.Management:
		return nil
	case p.bySSN[ssn] != nil:
		return p.bySSN[ssn]
	case p.bySSN[0] == nil && p.own && p != n.home:
		return n.subsystem(n.home, ssn)
	}
	return p.bySSN[0]
}

// Name returns the name that the user was added with.
func (s *Subsystem) Name() string { return s.name }

// Connections is how many sections of connections the user has.
func (s *Subsystem) Connections() int { return len(s.roster.sections) }

// SetAvailable says whether the user takes traffic (§5.3.2, §5.3.3). When it ceases to, its connections are released.
func (s *Subsystem) SetAvailable(now time.Duration, up bool) {
	if up == s.up || s.removed {
		return
	}
	n := s.n
	n.now, s.up, s.congestion = now, up, 0
	if up {
		s.announce(sccp.SSA)
		return
	}
	s.announce(sccp.SSP)
	n.lose(s.roster)
	s.roster = &roster{}
	n.drained(peer{user: s}) // counts what it will not get
	n.sweep()
}

// SetCongestion gives the user's congestion level, from 0 for none to 8 (§5.2.7).
func (s *Subsystem) SetCongestion(now time.Duration, level uint8) {
	if level = min(level, maxCongestion); level != s.congestion && s.up {
		s.n.now, s.congestion, s.arrivals = now, level, 0
		s.announce(sccp.SSC)
	}
}

// Remove takes the user away for good.
func (s *Subsystem) Remove(now time.Duration) {
	if s.removed {
		return
	}
	s.SetAvailable(now, false)
	s.removed = true
	n, k := s.n, &s.key
	delete(n.names, s.name)
	delete(n.hosts, hostName(k.Host))
	delete(n.ips, k.IP.Unmap())
	if len(k.Titles) > 0 {
		n.spans = slices.DeleteFunc(n.spans, func(v *interval) bool { return v.user == s })
	}
	p := n.points[k.PointCode]
	if k.BySSN {
		p.bySSN[k.SSN] = nil
	}
	if p.users--; p.users == 0 && !p.own {
		delete(n.points, k.PointCode)
	}
}

// Send takes a message from one of the user's ASPs, and leaves it as it is. After ErrLater nothing has changed.
func (s *Subsystem) Send(now time.Duration, message *sccp.Message, e Envelope) error {
	n := s.n
	n.now, n.in = now, *message
	m, from := &n.in, path{peer{user: s}, s.key.PointCode, e}
	m.Other = nil
	if (m.Type.Connectionless() || m.Type == sccp.CR) && !s.sign(m) {
		n.discard(screened)
		return ErrForeign
	}
	var v level3.Verdict
	if m.Type.Connectionless() {
		m.HasCalled, m.HasSegment = true, m.HasSegment && (!m.Segment.First || m.Segment.Remaining > 0)
		v = n.unitdata(&from, m)
	} else {
		v = n.connectionOriented(&from, m)
	}
	if v == level3.Later {
		return ErrLater
	}
	return nil
}

// sign completes the calling address from the key, and reports false if the address is another's.
func (s *Subsystem) sign(m *sccp.Message) bool {
	a, k := &m.Calling, &s.key
	if a.Routing == sccp.OnTitle && a.Title.Form == sccp.NoTitle { // as one that is absent
		a.Routing = sccp.OnSSN
	}
	m.HasCalling = true
	if a.SSN == 0 && k.SSN != 0 {
		a.HasSSN, a.SSN = true, k.SSN
	}
	if a.Routing != sccp.OnSSN {
		return true
	}
	if !a.HasPointCode {
		a.HasPointCode, a.PointCode = true, k.PointCode
	}
	if a.PointCode != k.PointCode && (k.PointCode != s.n.cfg.PointCode || !slices.Contains(s.n.cfg.Aliases, a.PointCode)) {
		return false
	}
	return k.SSN == 0 || a.SSN == k.SSN
}
