package stp

import (
	"slices"
	"time"

	"github.com/spangate/spangate/control/internal/gtt"
	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/internal/level4"
	"github.com/spangate/spangate/control/mtp3"
)

// runsSCCP reports whether SCCP messages for a point code go to the gateway's own SCCP. c may be nil.
func (n *network) runsSCCP(c *cluster, pc mtp3.PointCode) bool {
	return c != nil && len(c.users) > 0 || n.titles != nil && n.isOwn(pc)
}

func (s *server) takesSCCP() bool { return len(s.key.SI) == 0 || slices.Contains(s.key.SI, mtp3.SCCP) }

// belowSCCP is a network as [level4.Network].
type belowSCCP network

func (b *belowSCCP) Transfer(now time.Duration, m *mtp3.MSU) level3.Verdict {
	b.fromSCCP = true
	v := b.node.Transfer(now, m, nil)
	b.fromSCCP = false
	return v
}

func (b *belowSCCP) Reach(pc mtp3.PointCode) level4.Reach {
	if b.Shares(pc) {
		return level4.Reach{Available: slices.ContainsFunc(b.clusters[pc].servers, func(s *server) bool { return s.takesSCCP() && s.available() })}
	}
	news := (*network)(b).newsOf(pc)
	return level4.Reach{Available: news.state != level3.Prohibited, Congestion: news.congestion}
}

func (b *belowSCCP) Shares(pc mtp3.PointCode) bool {
	if !(*network)(b).isOwn(pc) {
		return false
	}
	c := b.clusters[pc]
	return c != nil && len(c.users) == 0 && slices.ContainsFunc(c.servers, (*server).takesSCCP)
}

func (n *network) informSCCP(now time.Duration) {
	for ; !n.indications.Empty(); n.indications.Pop() {
		n.sccp.Indicate(now, *n.indications.First())
	}
}

// tellUsers passes SCCP's news to the SUA ASPs (RFC 3868 §4.5.1).
func (n *network) tellUsers(news level4.News) {
	for _, v := range n.views {
		if v.isActive() {
			v.tellOfSubsystem(news)
		}
	}
}

// tellOfSubsystem leaves out the ASP's own subsystems.
func (v *view) tellOfSubsystem(n level4.News) {
	own := func(s *server) bool {
		return s.network == v.network && s.user.key.PointCode == n.PointCode && s.user.key.BySSN && (s.user.key.SSN == n.SSN || s.user.key.SSN == 0)
	}
	if v.member.speaksSUA() && !slices.ContainsFunc(v.member.servers, own) {
		v.tell(subject{mtp3.Range{PointCode: n.PointCode}, n.SSN}, v.network.subsystemNews(n))
	}
}

// subsystemNews has SUA's congestion levels: MTP3's for a point code, and up to 7 for a subsystem (RFC 3868 §3.10.24).
func (n *network) subsystemNews(of level4.News) news {
	switch {
	case !of.Available:
		return news{state: level3.Prohibited}
	case of.SSN == 0:
		way := n.newsOf(of.PointCode)
		return news{way.state, max(way.congestion, (of.Congestion+2)/3)}
	}
	return news{level3.Allowed, min(of.Congestion, maxRestriction)}
}

// Titles returns the translations of a network, or nil.
func (p *Point) Titles(network string) *gtt.Table {
	if n := p.network(network); n != nil {
		return n.titles
	}
	return nil
}

// Reaches reports whether a result of translation is available now.
func (p *Point) Reaches(network string, d *gtt.Destination) bool {
	n := p.network(network)
	switch {
	case n == nil:
		return false
	case d.AS != "":
		return slices.ContainsFunc(n.servers, func(s *server) bool { return s.Name == d.AS && s.user != nil && s.user.up })
	case d.OnTitle:
		return n.sccp.State(d.PointCode, 0).Available
	}
	return n.sccp.State(d.PointCode, d.SSN).Available
}

// born is about when the control plane's clock began, unless it went on from another's.
var born = time.Duration(time.Now().UnixNano())
