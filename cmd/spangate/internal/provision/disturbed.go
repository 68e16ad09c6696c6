package provision

import (
	"reflect"
	"slices"

	"github.com/spangate/spangate/cmd/spangate/internal/lines"
	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/mtp3"
)

// renewed lists the links of old that a change to next removes, or makes afresh.
func renewed(old, next *config.Config) []string {
	names := lines.Disturbed(old, next)
	was, is := seats(old), seats(next)
	for _, l := range old.Links {
		if was[l.Name] != is[l.Name] {
			names = append(names, l.Name)
		}
	}
	stay := index(next.PeerLinks, func(l *config.PeerLink) string { return l.Name })
	reopened := reopened(old, next)
	for _, l := range old.PeerLinks {
		if n := stay[l.Name]; n == nil || was[l.Name] != is[l.Name] || reopened[l.Endpoint] || !reflect.DeepEqual(essence(l), essence(*n)) {
			names = append(names, l.Name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// essence is an M2PA link without the keys that can change while it runs.
func essence(l config.PeerLink) config.PeerLink {
	l.Stopped, l.Blocked, l.Emergency, l.SLC = false, false, false, nil
	return l
}

// seat is what the far end's level 3 knows a link by.
type seat struct {
	set, network  string
	slc           uint8
	own, adjacent mtp3.PointCode
	variant       mtp3.Variant
	indicator     mtp3.NetworkIndicator
}

func seats(c *config.Config) map[string]seat {
	all, networks := map[string]seat{}, index(c.Networks, networkName)
	for _, s := range c.LinkSets {
		n := networks[s.Network]
		for i, link := range s.Links {
			all[link] = seat{s.Name, n.Name, s.SLCs[i], n.PointCode, s.Adjacent, n.Variant, n.Indicator}
		}
	}
	return all
}

// reopened has the endpoints of old that lose their associations.
func reopened(old, next *config.Config) map[string]bool {
	all, stay := map[string]bool{}, index(next.Endpoints, func(e *config.Endpoint) string { return e.Name })
	for _, a := range old.Endpoints {
		b := stay[a.Name]
		all[a.Name] = b == nil || a.Stopped != b.Stopped || a.Protocol != b.Protocol || a.Transport != b.Transport || a.Stack != b.Stack ||
			!slices.Equal(a.Addresses, b.Addresses) || a.Port != b.Port || a.UDPPort != b.UDPPort || a.MTU != b.MTU ||
			(a.TLS == config.TLS{}) != (b.TLS == config.TLS{})
	}
	return all
}

// interrupted adds to renewed the links that are newly stopped or blocked.
func interrupted(old, next *config.Config, renewed []string) []string {
	names, was := slices.Clone(renewed), enabled(old)
	for name, on := range enabled(next) {
		if was[name] && !on {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// enabled says of each link whether the configuration lets it carry traffic.
func enabled(c *config.Config) map[string]bool {
	all, spans := map[string]bool{}, index(c.Spans, func(s *config.Span) string { return s.Name })
	for i := range c.Links {
		l := &c.Links[i]
		all[l.Name] = !l.Stopped && !l.Blocked && !spans[l.Span].Stopped && !spans[l.Span].Loopback
	}
	for _, l := range c.PeerLinks {
		all[l.Name] = !l.Stopped && !l.Blocked
	}
	return all
}

func index[T any](all []T, name func(*T) string) map[string]*T {
	byName := make(map[string]*T, len(all))
	for i := range all {
		byName[name(&all[i])] = &all[i]
	}
	return byName
}

func networkName(n *config.Network) string { return n.Name }
