package stp

import (
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/fifo"
	"github.com/spangate/spangate/control/internal/gtt"
	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/internal/level4"
	"github.com/spangate/spangate/control/internal/m2pa"
	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/internal/uplink"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/transport"
)

// network is one MTP3 node, its SCCP, and the application servers that are their users.
type network struct {
	config.Network
	point        *Point
	node         *level3.Node
	sccp         *level4.Node
	titles       *gtt.Table                    // nil if it has no rule
	fromSCCP     bool                          // the message being routed is SCCP's own, and not for it
	indications  fifo.Queue[level3.Indication] // for SCCP, at the end of the Turn
	linkSets     []config.LinkSet
	adjacent     map[mtp3.PointCode]bool
	routed       map[mtp3.PointCode]bool // by a route of its own, with no mask
	lines        []*line
	servers      []*server
	clusters     map[mtp3.PointCode]*cluster
	views        []*view
	refused      [level3.Verdicts]uint64 // from ASPs, before the node saw them
	fromInactive uint64
	log          zerolog.Logger

	warnings, warned []warning // yet to be sent, and sent or not since warningGap before warnedUntil
	warnedUntil      time.Duration
}

// cluster is the ASes of one point code: an SPMC (RFC 4666 §1.2).
type cluster struct {
	servers   []*server // none is more specific than one before it
	users     []*server // of SUA. If there are any, every SCCP message is for them.
	available bool      // as MTP3 and the other ASPs were last told
	told      bool
}

// gateway is another gateway, of which this one is an ASP.
type gateway struct {
	*uplink.Uplink
	config  config.Gateway
	network *network
	outlet  int
	dial    peers.Dial
}

func newNetwork(p *Point, c config.Network, titles *gtt.Table) *network {
	n := &network{Network: c, point: p, titles: titles, clusters: map[mtp3.PointCode]*cluster{}, adjacent: map[mtp3.PointCode]bool{}, routed: map[mtp3.PointCode]bool{},
		log: peers.Throttled(p.log.With().Str("network", c.Name).Logger())}
	n.sccp = level4.New(level4.Config{Variant: c.Variant, Indicator: c.Indicator, PointCode: c.PointCode, Aliases: c.Aliases,
		Settings: c.SCCP, Titles: titles, Network: (*belowSCCP)(n), Tell: n.tellUsers, Epoch: born, Observe: n.observe})
	return n
}

// build makes the node, once the network has its ASes.
func (n *network) build(cfg *config.Config, clock func() time.Duration) {
	c := level3.Config{Variant: n.Variant, Indicator: n.Indicator, PointCode: n.PointCode, Aliases: n.Aliases,
		Transfer: n.Transfer, Timers: n.Timers, Users: n, Observe: n.observe}
	sets, attach := n.addLinkSets(&c, cfg)
	gateways := n.addGateways(&c, cfg, clock)
	servers, outlets := map[string]*server{}, map[*server]int{}
	for _, s := range n.servers {
		servers[s.Name] = s
	}
	for _, r := range cfg.Routes {
		route := level3.RouteConfig{To: r.To, Priority: r.Priority, Via: gateways[r.Gateway], Outlet: r.LinkSet == ""}
		switch s := servers[r.AS]; {
		case r.Network != n.Name, r.Blocked:
			continue
		case r.LinkSet != "":
			route.Via = sets[r.LinkSet]
		case r.AS != "":
			if _, known := outlets[s]; !known {
				outlets[s], c.Outlets, c.OutletNames = len(c.Outlets), append(c.Outlets, s), append(c.OutletNames, "as."+s.Name)
			}
			route.Via = outlets[s]
		}
		if c.Routes = append(c.Routes, route); r.To.Mask == 0 {
			n.routed[r.To.PointCode] = true
		}
	}
	n.node = level3.New(c)
	for s, i := range outlets {
		s.outlet = n.node.Outlet(i)
	}
	for _, g := range n.point.gateways {
		if g.network == n {
			g.Attach(n.node, n.node.Outlet(g.outlet), func(to transport.Peer, h transport.Handler, failed func(error)) error { return g.dial(to, h, failed) })
		}
	}
	for i, set := range attach {
		for j, join := range set {
			join(n.node.Link(i, j))
		}
	}
}

// addLinkSets returns the index of each, and what gives each link its level 3.
func (n *network) addLinkSets(c *level3.Config, cfg *config.Config) (index map[string]int, attach [][]func(*level3.Link)) {
	index, numbers := map[string]int{}, map[string]int{}
	for i, l := range cfg.Links {
		numbers[l.Name] = i
	}
	for _, set := range cfg.LinkSets {
		if set.Network != n.Name {
			continue
		}
		built, joins := level3.LinkSetConfig{Name: set.Name, Adjacent: set.Adjacent, Screen: set.Screen}, []func(*level3.Link){}
		for i, name := range set.Links {
			link := level3.LinkConfig{Name: name, SLC: set.SLCs[i]}
			if number, onSpan := numbers[name]; onSpan {
				l := newLine(n.point, name)
				n.point.lines[number], n.lines = l, append(n.lines, l)
				if link.Level2, link.MaxMSU, link.SequenceBits = l, maxNarrowMSU, 7; cfg.Links[number].MTP2.Extended {
					link.SequenceBits = 12
				}
				joins = append(joins, func(above *level3.Link) { l.above = above })
			} else {
				l := n.point.M2PA.Link(name)
				link.Level2, link.MaxMSU, link.SequenceBits = l, m2pa.MaxMSU, 24
				joins = append(joins, func(above *level3.Link) { l.Attach(above) })
			}
			built.Links = append(built.Links, link)
		}
		index[set.Name], n.adjacent[set.Adjacent] = len(c.LinkSets), true
		c.LinkSets, n.linkSets, attach = append(c.LinkSets, built), append(n.linkSets, set), append(attach, joins)
	}
	return index, attach
}

// addGateways returns the outlet of each.
func (n *network) addGateways(c *level3.Config, cfg *config.Config, clock func() time.Duration) map[string]int {
	index := map[string]int{}
	for _, g := range cfg.Gateways {
		if g.Network != n.Name {
			continue
		}
		endpoint := cfg.Endpoints[slices.IndexFunc(cfg.Endpoints, func(e config.Endpoint) bool { return e.Name == g.Endpoint })]
		built := &gateway{Uplink: uplink.New(g, n.Network, endpoint.TBeat, clock, n.point.log), config: g, network: n, outlet: len(c.Outlets)}
		index[g.Name], c.Outlets, n.point.gateways = built.outlet, append(c.Outlets, built.Uplink), append(n.point.gateways, built)
		c.OutletNames = append(c.OutletNames, "gateway."+g.Name)
	}
	return index
}

// start activates the links. If some are in service, an earlier control plane left them so. The
// far ends have then noticed nothing, and are not told that the ASes are down while those may yet return.
func (n *network) start(now time.Duration) {
	warm := slices.ContainsFunc(n.lines, (*line).inherited)
	for _, s := range n.servers {
		if warm {
			s.awaited = now + max(n.point.hold, s.TR)
			n.point.wakeAt(s.awaited)
		}
		s.announce(now)
	}
	for _, l := range n.lines {
		l.adopt(now)
	}
	n.node.Start(now)
}

func (n *network) observe(e level3.Event) {
	line := n.log.Info
	if e.Warning {
		line = n.log.Warn
	}
	entry := line()
	for _, field := range [...][2]string{{"link", e.Link}, {"linkset", e.LinkSet}, {"destination", e.Destination}} {
		if field[1] != "" {
			entry = entry.Str(field[0], field[1])
		}
	}
	entry.Msg(e.Text)
}

func (n *network) isOwn(pc mtp3.PointCode) bool {
	return pc == n.PointCode || slices.Contains(n.Aliases, pc)
}

// isServed reports whether a point code is available here, whatever becomes of the routes to it.
func (n *network) isServed(pc mtp3.PointCode) bool {
	c := n.clusters[pc]
	return c != nil && c.available && !n.adjacent[pc]
}

func (n *network) appearance() (m3ua.Appearance, bool) {
	if n.Appearance == nil {
		return 0, false
	}
	return m3ua.Appearance(*n.Appearance), true
}

// Deliver implements [level3.Users].
func (n *network) Deliver(now time.Duration, m *mtp3.MSU) level3.Verdict {
	c := n.clusters[m.DPC]
	if m.SI == mtp3.SCCP && !n.fromSCCP && n.runsSCCP(c, m.DPC) {
		if c != nil && !c.available && !n.isOwn(m.DPC) {
			return level3.Inaccessible
		}
		if v := n.sccp.Receive(now, m); v != level3.NotMine {
			return v
		}
	}
	if c == nil {
		return level3.NotMine
	}
	for _, s := range c.servers {
		switch {
		case !s.key.Matches(n.Variant, m):
		case s.available():
			return s.Carry(now, m)
		case c.available || n.isOwn(m.DPC) || n.adjacent[m.DPC]:
			return level3.UserDown
		default:
			return level3.Inaccessible
		}
	}
	if n.routed[m.DPC] || n.adjacent[m.DPC] {
		return level3.NotMine
	}
	if !c.available && !n.isOwn(m.DPC) {
		return level3.Inaccessible
	}
	return level3.Unequipped
}

// addKey puts an AS before the first whose key holds its own.
func (n *network) addKey(s *server) {
	c := n.clusters[s.key.DPC]
	if c == nil {
		c = &cluster{}
		n.clusters[s.key.DPC] = c
	}
	if s.user != nil {
		c.users = append(c.users, s)
		return
	}
	at := slices.IndexFunc(c.servers, func(other *server) bool { return s.key.Within(other.key) })
	if at < 0 {
		at = len(c.servers)
	}
	c.servers = slices.Insert(c.servers, at, s)
}

// review tells the SS7 side and the other ASPs if a point code of ASes has come or gone (RFC 4666 §1.4.3.2).
func (n *network) review(now time.Duration, pc mtp3.PointCode) {
	c := n.clusters[pc]
	available := slices.ContainsFunc(c.servers, (*server).available) || slices.ContainsFunc(c.users, (*server).available) ||
		n.isOwn(pc) && n.runsSCCP(c, pc) // SSP tells of its subsystems
	if len(c.servers)+len(c.users) == 0 {
		if delete(n.clusters, pc); !n.isOwn(pc) {
			defer n.node.Unserve(now, pc)
		}
	}
	if c.told && available == c.available {
		return
	}
	isNews := c.told || available
	if c.available, c.told = available, true; n.adjacent[pc] { // a key takes only some of its messages
		return
	}
	if !n.isOwn(pc) {
		n.node.Serve(now, pc, available)
	}
	to := mtp3.Range{PointCode: pc}
	if isNews && !n.runsSCCP(c, pc) {
		n.sccp.Indicate(now, level3.Indication{Kind: level3.StateChanged, Affected: to, State: n.newsOf(pc).state})
	}
	for _, v := range n.views {
		if isNews && v.isActive() && !v.serves(pc) {
			v.tell(subject{Range: to}, n.newsOf(pc))
		}
	}
}

// newsOf is what an ASP is told of a point code. One that is unknown is unavailable (RFC 4666 §4.5.3).
func (n *network) newsOf(pc mtp3.PointCode) news {
	if c := n.clusters[pc]; c != nil && !n.adjacent[pc] {
		if c.available {
			return news{state: level3.Allowed}
		}
		if !n.routed[pc] { // as it is in a mated pair, through the mate
			return news{state: level3.Prohibited}
		}
	}
	if n.isOwn(pc) {
		return news{state: level3.Allowed}
	}
	state, congestion, _ := n.node.State(pc)
	return news{state, congestion}
}

// Indicate implements [level3.Users].
func (n *network) Indicate(_ time.Duration, i level3.Indication) {
	if i.Kind == level3.StateChanged && i.Affected.Mask == 0 && n.isServed(i.Affected.PointCode) {
		return
	}
	n.indications.Push(i) // SCCP may send in answer, and MTP3 is in the midst of its work
	for _, v := range n.views {
		switch {
		case !v.isActive():
		case i.Kind == level3.StateChanged:
			v.tell(subject{Range: i.Affected}, news{state: i.State})
		case n.clusters[i.For] != nil && !v.serves(i.For): // it is meant for other ASes
		case i.Kind == level3.Congestion:
			v.complain(m3ua.Message{Type: m3ua.SCON, Level: i.Level, HasLevel: i.Level > 0}, i.Affected)
		case i.User == mtp3.SCCP || !v.member.speaksSUA():
			v.complain(m3ua.Message{Type: m3ua.DUPU, User: i.User, Cause: i.Cause}, i.Affected)
		}
	}
}
