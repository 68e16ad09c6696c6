package config

import (
	"slices"
	"time"

	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/internal/level4"
	"github.com/spangate/spangate/control/mtp3"
)

var (
	networkVariant = named([]string{"itu", "ansi", "china", "japan", "ttc"},
		[]mtp3.Variant{mtp3.ITU, mtp3.ANSI, mtp3.China, mtp3.Japan, mtp3.Japan})
	indicator = named([]string{"national", "national-spare", "international", "international-spare"},
		[]mtp3.NetworkIndicator{mtp3.National, mtp3.NationalSpare, mtp3.International, mtp3.InternationalSpare})
)

// unknownVariant is a network's until its variant is read without error.
const unknownVariant = mtp3.Variant(len(notations))

func newNetwork(name string) Network {
	return Network{Name: name, Variant: unknownVariant, Timers: level3.DefaultTimers(), SCCP: level4.Defaults()}
}

func (n *Network) notation() *notation {
	if n == nil || n.Variant == unknownVariant {
		return unknownNotation
	}
	return notations[n.Variant]
}

func networkTimer(name string, place func(*level3.Timers) *time.Duration) key[Network] {
	return declare(name, timer, func(n *Network) *time.Duration { return place(&n.Timers) })
}

var networkTable = table[Network]{name: "network", most: maxNetworks, keys: []key[Network]{
	declare("variant", networkVariant, func(n *Network) *mtp3.Variant { return &n.Variant }).or(mtp3.ITU),
	declare("indicator", indicator, func(n *Network) *mtp3.NetworkIndicator { return &n.Indicator }).or(mtp3.National),
	declareFor("point_code", func(n *Network) codec[mtp3.PointCode] { return n.notation().point },
		func(n *Network) *mtp3.PointCode { return &n.PointCode }).required(),
	declareFor("aliases", func(n *Network) codec[[]mtp3.PointCode] { return n.notation().points },
		func(n *Network) *[]mtp3.PointCode { return &n.Aliases }),
	declare("transfer", boolean, func(n *Network) *bool { return &n.Transfer }).or(true),
	declare("appearance", identifier, func(n *Network) **uint32 { return &n.Appearance }),
	networkTimer("t1", func(t *level3.Timers) *time.Duration { return &t.T1 }),
	networkTimer("t2", func(t *level3.Timers) *time.Duration { return &t.T2 }),
	networkTimer("t3", func(t *level3.Timers) *time.Duration { return &t.T3 }),
	networkTimer("t4", func(t *level3.Timers) *time.Duration { return &t.T4 }),
	networkTimer("t5", func(t *level3.Timers) *time.Duration { return &t.T5 }),
	networkTimer("t6", func(t *level3.Timers) *time.Duration { return &t.T6 }),
	networkTimer("t8", func(t *level3.Timers) *time.Duration { return &t.T8 }),
	networkTimer("t10", func(t *level3.Timers) *time.Duration { return &t.T10 }),
	networkTimer("t11", func(t *level3.Timers) *time.Duration { return &t.T11 }),
	networkTimer("t12", func(t *level3.Timers) *time.Duration { return &t.T12 }),
	networkTimer("t13", func(t *level3.Timers) *time.Duration { return &t.T13 }),
	networkTimer("t14", func(t *level3.Timers) *time.Duration { return &t.T14 }),
	networkTimer("t15", func(t *level3.Timers) *time.Duration { return &t.T15 }),
	networkTimer("t16", func(t *level3.Timers) *time.Duration { return &t.T16 }),
	networkTimer("t17", func(t *level3.Timers) *time.Duration { return &t.T17 }),
	networkTimer("t18", func(t *level3.Timers) *time.Duration { return &t.T18 }),
	networkTimer("t19", func(t *level3.Timers) *time.Duration { return &t.T19 }),
	networkTimer("t20", func(t *level3.Timers) *time.Duration { return &t.T20 }),
	networkTimer("t21", func(t *level3.Timers) *time.Duration { return &t.T21 }),
	networkTimer("t22", func(t *level3.Timers) *time.Duration { return &t.T22 }),
	networkTimer("t23", func(t *level3.Timers) *time.Duration { return &t.T23 }),
	networkTimer("test_t1", func(t *level3.Timers) *time.Duration { return &t.TestT1 }),
	networkTimer("test_t2", func(t *level3.Timers) *time.Duration { return &t.TestT2 }),
	declareFor("sccp", func(n *Network) codec[level4.Settings] { return n.notation().sccp }, func(n *Network) *level4.Settings { return &n.SCCP }),
}}

func checkNetworks(networks *section[Network]) {
	users := map[uint32]*node{}
	for _, e := range networks.entries {
		n := &e.value
		if e.sound("point_code") && slices.Contains(n.Aliases, n.PointCode) {
			e.fail("aliases", "%q is the point_code itself; remove it from the list", n.Variant.Format(n.PointCode))
		}
		switch a := n.Appearance; {
		case a == nil:
		case users[*a] != nil:
			e.fail("appearance", "%d is also that of %s; give each network its own", *a, users[*a].cited())
		default:
			users[*a] = e.node
		}
	}
}

// defined is what the keys of later tables depend on.
type defined struct {
	protocols map[string]Protocol // by endpoint
	networks  map[string]*Network
	read      *section[Network] // nil unless a file is being read
}

func (c *Config) defined() *defined {
	d := &defined{protocols: map[string]Protocol{}, networks: map[string]*Network{}}
	for _, e := range c.Endpoints {
		d.protocols[e.Name] = e.Protocol
	}
	for i := range c.Networks {
		d.networks[c.Networks[i].Name] = &c.Networks[i]
	}
	return d
}

func (d *defined) notation(network string) *notation { return d.networks[network].notation() }

// networkKey is the key "network", which may be left out where there is one.
type networkKey[T any] struct {
	*field[T, string]
	d       *defined
	needsIt []string // the keys without which the table needs no network, if there are any
}

func inNetwork[T any](d *defined, place func(*T) *string, in scope[T]) *networkKey[T] {
	return &networkKey[T]{field: declare("network", reference("network"), place).only(in), d: d}
}

func (k *networkKey[T]) read(e *entry[T], n *node) verdict {
	switch all := k.d.read; {
	case n != nil:
		if k.field.read(e, n) == good && all.find(n) != nil {
			return good
		}
		*k.place(&e.value) = ""
	case k.needsIt != nil && !slices.ContainsFunc(k.needsIt, e.given):
		return good
	case all.refused || len(all.names) < len(all.byName):
	case len(all.names) == 1:
		*k.place(&e.value) = all.names[0]
		return good
	case len(all.names) == 0:
		e.fail("network", "the file has no network; add a table [network.NAME] with the gateway's point_code")
	default:
		e.fail("network", "missing, and the file has several networks; set it to %s", either(all.names))
	}
	return wrong
}

func (d *defined) linkSetTable() *table[LinkSet] {
	return &table[LinkSet]{name: "linkset", most: maxLinkSets, keys: []key[LinkSet]{
		inNetwork(d, func(s *LinkSet) *string { return &s.Network }, scope[LinkSet]{}),
		declareFor("adjacent", func(s *LinkSet) codec[mtp3.PointCode] { return d.notation(s.Network).point },
			func(s *LinkSet) *mtp3.PointCode { return &s.Adjacent }).required(),
		declare("links", list(linkNames.wants, reference("link"), 1, maxLinksInSet), func(s *LinkSet) *[]string { return &s.Links }).required(),
		declareFor("screen", func(s *LinkSet) codec[[]level3.Rule] { return d.notation(s.Network).screen },
			func(s *LinkSet) *[]level3.Rule { return &s.Screen }),
	}}
}

// checkLinkSets gives each link one owner, and an SLC of its own there.
func checkLinkSets(sets *section[LinkSet], links *section[Link], owners map[string]*node) {
	for _, e := range sets.entries {
		if !e.sound("links") {
			continue
		}
		var users [maxLinksInSet]*node
		for i, n := range e.node.at("links").items {
			link := links.find(n)
			if link == nil || !link.sound("protocol", "slc") {
				continue
			}
			slc := uint8(i)
			if link.value.SLC != nil {
				slc = *link.value.SLC
			}
			switch {
			case link.value.Protocol == LAPD:
				e.found.add(n, "link %s is lapd, and a link set has links of mtp2 or m2pa; remove it", quote(n.text))
			case link.value.Monitor:
				e.found.add(n, "link %s is a monitor, which only listens; remove it from the link set", quote(n.text))
			case owners[n.text] != nil:
				e.found.add(n, "link %s is already in %s; a link is in one link set or one AS, so remove it from the other",
					quote(n.text), owners[n.text].cited())
			case users[slc] != nil:
				e.found.add(n, "link %s has the SLC %d, as has %s; a link without slc has its position in this list, so give each its own slc",
					quote(n.text), slc, users[slc].cited())
			default:
				owners[n.text], users[slc], e.value.SLCs = e.node, link.node, append(e.value.SLCs, slc)
			}
		}
	}
}
