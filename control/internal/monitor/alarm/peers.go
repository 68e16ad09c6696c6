package alarm

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/spangate/spangate/control/manage"
)

func (s *survey) peers(status *manage.Status) {
	for i := range status.Endpoints {
		s.order("endpoint", status.Endpoints[i].Name, status.Endpoints[i].Stopped)
	}
	for i := range status.ASPs {
		s.asp(&status.ASPs[i])
	}
	for i := range status.ASes {
		s.as(&status.ASes[i])
	}
	for i := range s.cfg.Gateways {
		g := &s.cfg.Gateways[i]
		s.order("gateway", g.Name, s.ordered[Thing{"endpoint", g.Endpoint}])
	}
	for i := range status.Gateways {
		g := &status.Gateways[i]
		t := s.subject("gateway", g.Name)
		if g.State == manage.Active {
			t.Worked = true
		} else {
			t.down("down", manage.Major, "this gateway is "+string(g.State)+" there", 0)
		}
		t.paths(g.Association)
		t.discards(g.Lost, "messages were lost with an association")
	}
	for i := range status.Links {
		if l := &status.Links[i]; l.Association != nil {
			subject{Thing: Thing{"link", l.Name}, survey: s}.paths(l.Association)
		}
	}
}

// asp has no alarm for one that is inactive, as a standby is.
func (s *survey) asp(asp *manage.ASP) {
	t, unheard := s.subject("asp", asp.Name), s.ordered[Thing{"endpoint", asp.Endpoint}]
	switch s.order("asp", asp.Name, asp.Blocked || unheard); {
	case asp.Blocked:
		t.down("down", manage.Warning, blocked, 0)
	case unheard:
		t.down("down", manage.Warning, "the operator has stopped its endpoint", 0)
	case asp.State == manage.Down:
		t.down("down", manage.Minor, "it has no association, or has sent no ASP Up", 0)
	default:
		t.Worked = true
	}
	t.paths(asp.Association)
}

func (s *survey) as(as *manage.AS) {
	t := s.subject("as", as.Name)
	switch s.order("as", as.Name, as.Blocked || s.allOrdered("asp", as.ASPs)); {
	case as.Blocked:
		t.down("down", manage.Warning, blocked, 0)
	case as.State == manage.Active:
		t.Worked = true
	case s.ordered[t.Thing]:
		t.down("down", manage.Warning, "the operator has taken all its ASPs out of use", 0)
	case as.State != manage.Pending: // which holds the traffic, and ends within T(r)
		t.down("down", manage.Critical, "it is "+string(as.State)+": too few of its ASPs are active", 0)
	}
	if r := cmp.Or(as.M3UA, as.SUA); r != nil {
		if r.Congestion > 0 {
			t.counted("congestion", "its ASPs take less than is offered")
		}
		t.discards(r.Discarded, "messages were discarded when T(r) ran out")
	}
}

func (s *survey) allOrdered(kind string, names []string) bool {
	return len(names) > 0 && !slices.ContainsFunc(names, func(name string) bool { return !s.ordered[Thing{kind, name}] })
}

func (t subject) paths(a *manage.Association) {
	if a == nil {
		return
	}
	var failed []string
	for _, p := range a.Paths {
		if p.State == manage.Inactive {
			failed = append(failed, p.Remote)
		}
	}
	if len(failed) > 0 {
		t.survey.faults = append(t.survey.faults, fault{Key: Key{t.Thing, "path_failed"}, severity: manage.Minor,
			cause: "SCTP gets no answer from " + strings.Join(failed, ", ")})
	}
}

func (s *survey) networks(status *manage.Status) {
	// A destination's status does not say why it is unavailable. It is put down to the operator if all else that is down in its network is.
	byOperator, byFault := map[string]bool{}, map[string]bool{}
	blame := func(network string, t Thing) {
		byOperator[network], byFault[network] = byOperator[network] || s.ordered[t], byFault[network] || !s.ordered[t]
	}
	for i := range s.cfg.Routes {
		if r := &s.cfg.Routes[i]; r.Blocked {
			byOperator[r.Network] = true
		}
	}
	inService := map[string]bool{}
	for i := 0; i < len(status.Links) && len(status.LinkSets) > 0; i++ {
		if l := &status.Links[i]; l.LinkSet != "" && l.State == manage.Up && !l.Outage {
			inService[l.Name] = true
		}
	}
	for i := range status.LinkSets {
		set := &status.LinkSets[i]
		if s.linkSet(set, inService); set.State != manage.Available {
			blame(set.Network, Thing{"linkset", set.Name})
		}
	}
	for i := range status.ASes {
		if as := &status.ASes[i]; as.State != manage.Active && cmp.Or(as.M3UA, as.SUA) != nil {
			blame(cmp.Or(as.M3UA, as.SUA).Network, Thing{"as", as.Name})
		}
	}
	for i := range s.cfg.Gateways {
		c := &s.cfg.Gateways[i]
		if slices.ContainsFunc(status.Gateways, func(g manage.RemoteGateway) bool { return g.Name == c.Name && g.State != manage.Active }) {
			blame(c.Network, Thing{"gateway", c.Name})
		}
	}
	for i := range status.Networks {
		n := &status.Networks[i]
		s.order("network", n.Name, byOperator[n.Name] && !byFault[n.Name])
		s.network(n)
	}
}

func (s *survey) linkSet(set *manage.LinkSet, inService map[string]bool) {
	var names []string
	for _, l := range set.Links {
		names = append(names, l.Name)
		t := subject{Thing: Thing{"link", l.Name}, Memory: s.memories[Thing{"link", l.Name}], survey: s}
		switch inhibited := l.LocallyInhibited || l.RemotelyInhibited; {
		case t.Memory == nil:
		case inhibited:
			s.order("link", l.Name, true)
			t.report("unavailable", fault{cause: "an operator has inhibited it", ordered: true})
		case inService[l.Name] && l.State != manage.Available:
			t.report("unavailable", fault{severity: manage.Major, cause: "it is in service, but has not passed MTP3's link test", wait: alignWait})
		}
	}
	t := s.subject("linkset", set.Name)
	switch s.order("linkset", set.Name, s.allOrdered("link", names)); {
	case set.State == manage.Available:
		t.Worked = true
	case s.ordered[t.Thing]:
		t.down("unavailable", manage.Warning, "the operator has taken all its links out of use", 0)
	default:
		t.down("unavailable", manage.Critical, "no link to "+set.Adjacent+" is available", alignWait)
	}
}

func (s *survey) network(n *manage.Network) {
	const named = 5
	t := s.subject("network", n.Name)
	var unavailable []string
	for _, d := range n.Destinations {
		if d.State == manage.Unavailable && len(unavailable) < named {
			unavailable = append(unavailable, strings.TrimSuffix(fmt.Sprint(d.PointCode, "/", d.Mask), "/0"))
		}
	}
	cause := fmt.Sprintf("%d of %d destinations are unavailable", n.UnavailableCount, n.DestinationCount)
	if len(unavailable) > 0 {
		cause += ", such as " + strings.Join(unavailable, ", ")
	}
	switch n.UnavailableCount {
	case 0:
		t.Worked = true
	case n.DestinationCount:
		t.down("destinations_unavailable", manage.Critical, cause, alignWait)
	default:
		t.down("destinations_unavailable", manage.Major, cause, alignWait)
	}

	counts := map[string]uint64{}
	for cause, count := range n.Discards {
		counts[cause] = count
	}
	if n.SCCP != nil {
		for cause, count := range n.SCCP.Discards {
			counts["sccp "+cause] = count
		}
	}
	delete(counts, "screened") // as the configuration asks
	var total uint64
	var risen []string
	for cause, count := range counts {
		if total += count; count != t.Causes[cause] {
			risen = append(risen, cause)
		}
	}
	slices.Sort(risen)
	t.Causes = counts
	t.discards(total, "messages were discarded ("+strings.Join(risen, ", ")+")")
}
