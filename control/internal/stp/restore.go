package stp

import (
	"encoding/json"
	"maps"
	"slices"
	"time"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/fifo"
	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/internal/level4"
	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/sua"
)

// restoration is one point's taking over from another.
type restoration struct {
	*Point
	saved        *Saved
	kept         map[string]*network // those whose state still holds
	named        map[string]*server
	keptLines    map[string]*line
	associations peers.Restored
}

// Restore is [Point.Start] for a point that goes on from another, perhaps of another configuration. renewed has the M2PA links that start afresh.
func (p *Point) Restore(now time.Duration, saved *Saved, d peers.Directory, renewed map[string]bool) {
	r := restoration{Point: p, saved: saved, kept: map[string]*network{}, named: map[string]*server{}, keptLines: map[string]*line{}}
	p.openLines()
	p.assigned, p.deadline = saved.Assigned, 0
	fresh := maps.Clone(renewed)
	if fresh == nil {
		fresh = map[string]bool{}
	}
	for _, n := range p.networks {
		if s, known := saved.Networks[n.Name]; known && s.Identity == n.identity() {
			r.kept[n.Name] = n
		}
		for _, l := range n.lines {
			s, known := saved.Lines[l.name]
			if fresh[l.name] = !known || s.Serial != l.serial || r.kept[n.Name] == nil; !fresh[l.name] {
				l.restore(&s)
				r.keptLines[l.name] = l
			}
		}
	}
	isFresh := func(link string) bool { return fresh[link] }
	r.registerAgain()
	var follow func(time.Duration)
	r.associations, follow = p.Host.Restore(&saved.Host, d)
	p.M2PA.Restore(now, saved.M2PA, d, isFresh)
	for name, n := range r.kept {
		n.restore(now, saved.Networks[name], isFresh)
	}
	r.restoreGateways(now, d)
	r.restoreMembers()
	var orphans []*savedServer
	for i := range saved.Servers {
		if s := &saved.Servers[i]; !r.restoreServer(s) {
			orphans = append(orphans, s)
		}
	}
	follow(now)
	for _, n := range p.networks {
		if r.kept[n.Name] == nil {
			n.start(now)
		} else {
			n.goOn(now, isFresh)
		}
	}
	for _, s := range orphans {
		r.rehouse(now, s)
	}
}

func (l *line) restore(s *savedLine) {
	l.cursor, l.seen, l.leftovers, l.commands = s.Cursor, s.Seen, s.Leftovers, s.Commands
	l.inService, l.catchingUp, l.stopping, l.held.Front = s.InService, s.CatchingUp, s.Stopping, s.FirstHeld
	for _, held := range s.Held {
		l.held.Push(slot{held.End, held.Until})
	}
	l.point.readyLines.add(l)
}

// registerAgain makes each registration anew, so that one which the configuration no longer allows ends.
func (r *restoration) registerAgain() {
	joiners := map[string][]*member{}
	for _, name := range slices.Sorted(maps.Keys(r.saved.Members)) {
		for _, as := range r.saved.Members[name].Joined {
			if m := r.members[r.ASP(name)]; m != nil {
				joiners[as] = append(joiners[as], m)
			}
		}
	}
	for i := range r.saved.Servers {
		s := &r.saved.Servers[i]
		var keys savedKeys
		if n := r.kept[s.Network]; n != nil && (s.Registered || joiners[s.Name] != nil) && json.Unmarshal(s.Keys, &keys) == nil {
			claim := func() *claim {
				c := n.claim(config.Routing{Key: keys.Key, Subsystem: keys.Subsystem})
				c.context, c.hasContext, c.mode = s.Context, true, s.Mode
				return c
			}
			for _, m := range joiners[s.Name] {
				if _, status := m.grant(claim()); status != m3ua.Registered {
					r.log.Warn().Str("asp", m.Name).Str("as", s.Name).AnErr("cause", status).Msg("a registration ends, as the configuration no longer allows it")
				}
			}
			if c := claim(); s.Registered && len(r.saved.Host.ASes[s.Name].Members) == 0 && c.holder == nil && !c.clashes && r.contexts[s.Context] == 0 {
				r.create(c) // it is pending
			}
		}
	}
	for _, s := range r.servers {
		r.named[s.Name] = s
	}
}

func (n *network) restore(now time.Duration, saved savedNetwork, fresh func(string) bool) {
	n.node.Restore(now, saved.Node, fresh)
	n.sccp.Restore(now, saved.SCCP)
	n.fromInactive = saved.FromInactive
	for v := level3.NoRoute; v < level3.Verdicts; v++ {
		n.refused[v] = saved.Refused[v.String()]
	}
	for pc, available := range saved.Clusters {
		if n.clusters[pc] == nil { // for review to withdraw
			n.clusters[pc] = &cluster{}
		}
		n.clusters[pc].available, n.clusters[pc].told = available, true
	}
}

func (r *restoration) restoreGateways(now time.Duration, d peers.Directory) {
	left := maps.Clone(r.saved.Gateways)
	for _, g := range r.gateways {
		if s, known := left[g.config.Name]; known && r.kept[s.Network] == g.network {
			g.Restore(now, s.Uplink, d)
			delete(left, g.config.Name)
		}
	}
	for name, s := range left {
		if n := s.Uplink.Messages(); n > 0 {
			r.log.Warn().Str("gateway", name).Int("msus", n).Msg("the gateway was removed before it had confirmed everything")
		}
	}
}

func (r *restoration) restoreMembers() {
	clear(r.numbered)
	var last level4.Member
	for _, s := range r.saved.Members {
		last = max(last, s.Number)
	}
	for _, asp := range r.ASPs() {
		m := r.members[asp]
		s, known := r.saved.Members[m.Name]
		if !known {
			last++
			s.Number = last
		}
		if m.number, r.numbered[s.Number] = s.Number, m; asp.Peer() == nil {
			r.departed.add(m)
			continue
		}
		m.classes = s.Classes
		for _, v := range m.views {
			for _, n := range s.Views[v.network.Name].News {
				v.tell(subject{n.About, n.SSN}, news{n.State, n.Congestion})
			}
			if s.Views[v.network.Name].Greeting {
				v.greet()
			}
		}
	}
}

// restoreServer reports false if the AS's queue has no place to go on in.
func (r *restoration) restoreServer(saved *savedServer) bool {
	s := r.named[saved.Name]
	if s == nil || r.kept[saved.Network] != s.network || saved.SUA != (s.user != nil) {
		return false
	}
	s.awaited, s.congestedUntil, s.congestion, s.correlation = saved.Awaited, saved.CongestedUntil, saved.Congestion, saved.Correlation
	s.rx, s.tx, s.discarded, s.greeted = saved.Rx, saved.Tx, saved.Discarded, slices.Clone(s.Active())
	s.screen.SetCounts(saved.Screen)
	for i, name := range saved.Owners[:min(len(saved.Owners), lanes)] {
		s.owners[i] = r.ActiveIn(s.AS, name)
	}
	if u := s.user; u != nil {
		u.up, u.withdrawn, u.restriction, u.told, u.recheck = saved.Up, saved.Withdrawn, saved.Restriction, saved.Told, saved.Recheck
		for _, l := range saved.Labels {
			if asp := r.ActiveIn(s.AS, l.ASP); asp != nil {
				u.labels = append(u.labels, labels{asp, onlyOf(l.TID), onlyOf(l.DRN)})
			}
		}
	}
	if saved.Context != s.context || saved.HasContext != s.hasContext {
		return false
	}
	at := s.octets.Push(saved.Octets...)
	for _, e := range saved.Entries {
		s.entries.Push(entry{at: at, size: e.Size, sls: e.SLS, done: e.Done, pinned: r.ASP(e.Pinned), carrier: r.associations[e.Carrier], mark: e.Mark,
			source: r.keptLines[e.Line], slot: e.Slot})
		at += fifo.Ticket(e.Size)
	}
	s.moved = true
	r.readyServers.add(s)
	return true
}

func onlyOf(list []sua.Label) *sua.Label {
	if len(list) == 0 {
		return nil
	}
	return &list[0]
}

// goOn is start for a network that has been restored.
func (n *network) goOn(now time.Duration, fresh func(string) bool) {
	for _, s := range slices.Clone(n.servers) {
		s.announce(now)
	}
	for _, pc := range slices.Sorted(maps.Keys(n.clusters)) {
		n.review(now, pc)
		if c := n.clusters[pc]; c != nil && !n.adjacent[pc] && !n.isOwn(pc) { // it may have been either before
			n.node.Serve(now, pc, c.available)
		}
	}
	for _, l := range n.lines {
		if fresh(l.name) {
			l.adopt(now)
		}
	}
	n.node.Start(now)
}

// rehouse routes afresh what was never sent to an AS that is no more, or has another Routing Context.
func (r *restoration) rehouse(now time.Duration, s *savedServer) {
	n, octets, lost := r.kept[s.Network], s.Octets, uint64(0)
	for _, e := range s.Entries {
		raw := octets[:e.Size]
		if octets = octets[e.Size:]; e.Done || r.associations[e.Carrier] != nil {
			continue
		}
		m, err := m3ua.Parse(raw)
		if n == nil || s.SUA || err != nil || n.node.Transfer(now, &m.MSU, nil) != level3.Taken {
			lost++
		}
	}
	if lost > 0 {
		r.log.Warn().Str("as", s.Name).Uint64("msus", lost).Msg("discarded: the AS was removed or changed, and no other way took them")
	}
}
