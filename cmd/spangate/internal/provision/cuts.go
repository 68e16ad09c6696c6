package provision

import (
	"fmt"
	"maps"
	"reflect"
	"slices"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/control/mtp3"
)

// working is what carries traffic.
type working struct {
	links    map[string]bool
	gateways map[string]bool
	active   map[string][]string // the ASPs of each AS
}

// cuts lists the last paths that work now, and would not after the change. What the change adds does not work yet.
func cuts(old, next *config.Config, status *manage.Status, interrupted []string) (lost []string) {
	before := workingNow(old, status)
	after := before.after(old, next, interrupted)
	was, is := index(old.ASes, asName), index(next.ASes, asName)
	for _, name := range slices.Sorted(maps.Keys(before.active)) {
		if len(before.active[name]) > 0 && len(after.active[name]) == 0 {
			lost = append(lost, fmt.Sprintf("AS %s would have no active ASP", name))
		}
		if was[name] != nil && before.anyLink(was[name].Links) && (is[name] == nil || !after.anyLink(is[name].Links)) {
			lost = append(lost, fmt.Sprintf("AS %s would have no link in service", name))
		}
	}

	networks, prohibited := index(old.Networks, networkName), map[[2]string]bool{}
	for _, n := range status.Networks {
		for _, d := range n.Destinations {
			prohibited[[2]string{n.Name, rangeText(d.PointCode, d.Mask)}] = d.State == manage.Unavailable
		}
	}
	left := map[destination]bool{}
	for _, d := range after.reached(next) {
		left[d] = true
	}
	for _, d := range before.reached(old) {
		text := rangeText(networks[d.network].Variant.Format(d.to.PointCode), int(d.to.Mask))
		if !d.coveredBy(left) && !prohibited[[2]string{d.network, text}] {
			lost = append(lost, fmt.Sprintf("destination %s of network %s would have no route", text, d.network))
			prohibited[[2]string{d.network, text}] = true
		}
	}
	return lost
}

func asName(as *config.AS) string { return as.Name }

func rangeText(pointCode string, mask int) string {
	if mask == 0 {
		return pointCode
	}
	return fmt.Sprint(pointCode, "/", mask)
}

func workingNow(c *config.Config, status *manage.Status) working {
	w, on := working{map[string]bool{}, map[string]bool{}, map[string][]string{}}, enabled(c)
	for i := range status.Links {
		l := &status.Links[i]
		w.links[l.Name] = l.State == manage.Up && on[l.Name]
	}
	for _, set := range status.LinkSets {
		for _, l := range set.Links {
			w.links[l.Name] = w.links[l.Name] && l.State == manage.Available && !l.Blocked && !l.LocallyInhibited && !l.RemotelyInhibited
		}
	}
	for _, g := range status.Gateways {
		w.gateways[g.Name] = g.State == manage.Active
	}
	for _, as := range status.ASes {
		w.active[as.Name] = as.Active
	}
	return w
}

// allWorking stands in for a status that cannot be had.
func allWorking(c *config.Config) (s manage.Status) {
	for name := range enabled(c) {
		s.Links = append(s.Links, manage.Link{Name: name, State: manage.Up})
	}
	for _, g := range c.Gateways {
		s.Gateways = append(s.Gateways, manage.RemoteGateway{Name: g.Name, State: manage.Active})
	}
	for _, as := range c.ASes {
		s.ASes = append(s.ASes, manage.AS{Name: as.Name, Active: as.ASPs})
	}
	return s
}

func (w working) anyLink(names []string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return w.links[name] })
}

// after is what of w lasts through a change.
func (w working) after(old, next *config.Config, interrupted []string) working {
	left, reopened := working{maps.Clone(w.links), map[string]bool{}, map[string][]string{}}, reopened(old, next)
	for _, name := range interrupted {
		delete(left.links, name)
	}
	gateways := index(next.Gateways, func(g *config.Gateway) string { return g.Name })
	for _, a := range old.Gateways {
		if b := gateways[a.Name]; b != nil && !reopened[a.Endpoint] {
			a.TAck, a.TAudit, a.EarlySSNM, a.AcceptDAUD, a.Screen = b.TAck, b.TAudit, b.EarlySSNM, b.AcceptDAUD, b.Screen
			left.gateways[a.Name] = w.gateways[a.Name] && reflect.DeepEqual(a, *b)
		}
	}
	stays, asps := map[string]bool{}, index(next.ASPs, func(a *config.ASP) string { return a.Name })
	for _, a := range old.ASPs {
		b := asps[a.Name]
		stays[a.Name] = b != nil && !b.Blocked && !reopened[a.Endpoint] && sameASP(&a, b)
	}
	was, is := index(old.ASes, asName), index(next.ASes, asName)
	for name, active := range w.active {
		a, b := was[name], is[name] // a is nil if a registration made the AS
		if a == nil || b != nil && !b.Blocked && sameAS(a, b) {
			left.active[name] = slices.DeleteFunc(slices.Clone(active), func(asp string) bool {
				return !stays[asp] || a != nil && !slices.Contains(b.ASPs, asp)
			})
		}
	}
	return left
}

// sameASP reports whether the association of a suits b.
func sameASP(a, b *config.ASP) bool {
	for _, address := range a.Addresses {
		if !slices.Contains(b.Addresses, address) {
			return false
		}
	}
	return a.Endpoint == b.Endpoint && reflect.DeepEqual(a.ID, b.ID) && a.Dial == b.Dial && a.Port == b.Port && a.UDPPort == b.UDPPort
}

// sameAS reports whether an ASP Active for a holds for b.
func sameAS(a, b *config.AS) bool {
	return a.Mode == b.Mode && a.Routing.Network == b.Routing.Network && reflect.DeepEqual(a.Routing.Context, b.Routing.Context)
}

type destination struct {
	network string
	to      mtp3.Range
}

func (d destination) coveredBy(all map[destination]bool) bool {
	const widest = 24
	for mask := d.to.Mask; mask <= widest; mask++ {
		if all[destination{d.network, mtp3.Range{PointCode: d.to.PointCode >> mask << mask, Mask: mask}}] {
			return true
		}
	}
	return false
}

// reached lists where c leads by what works, once for each way.
func (w working) reached(c *config.Config) (all []destination) {
	sets := map[string]bool{}
	for _, s := range c.LinkSets {
		if sets[s.Name] = w.anyLink(s.Links); sets[s.Name] {
			all = append(all, destination{s.Network, mtp3.Range{PointCode: s.Adjacent}})
		}
	}
	for _, as := range c.ASes {
		if key := as.Routing.Key; key != nil && len(w.active[as.Name]) > 0 {
			all = append(all, destination{as.Routing.Network, mtp3.Range{PointCode: key.DPC}})
		}
	}
	for _, r := range c.Routes {
		if !r.Blocked && (sets[r.LinkSet] || w.gateways[r.Gateway] || len(w.active[r.AS]) > 0) {
			all = append(all, destination{r.Network, r.To})
		}
	}
	return all
}
