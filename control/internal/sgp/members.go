package sgp

import (
	"slices"
	"time"

	"github.com/spangate/spangate/control/xua"
)

// Add takes an AS that is down, with the ASPs that it lists.
func (c *Core) Add(as *AS) {
	c.servers = append(c.servers, as)
	for _, asp := range as.ASPs {
		asp.enrol(as)
	}
}

// Remove takes away an AS that has no ASP.
func (c *Core) Remove(as *AS) { c.servers = without(c.servers, as) }

// ASes lists the application servers in the order in which they were added. The caller must not change it.
func (c *Core) ASes() []*AS { return c.servers }

// Join puts an ASP that has registered into an AS. [Core.Greet] must follow.
func (c *Core) Join(as *AS, asp *ASP) {
	as.ASPs = append(as.ASPs, asp)
	asp.enrol(as)
}

// Greet tells an ASP that has come up, or has joined, the state of its AS (RFC 4666 §4.3.4.5).
func (c *Core) Greet(now time.Duration, as *AS, asp *ASP) {
	if as.state == ASDown {
		c.enter(now, as, ASInactive, nil)
	} else {
		c.notify(asp.peer, as, as.state.status(), nil)
	}
	if as.short() {
		c.notify(asp.peer, as, xua.InsufficientASPs, nil)
	}
}

// Leave takes an ASP out of an AS that it joined.
func (c *Core) Leave(now time.Duration, as *AS, asp *ASP) {
	as.ASPs, asp.servers = without(as.ASPs, asp), without(asp.servers, as)
	asp.keys = slices.DeleteFunc(asp.keys, func(k key) bool { return k.as == as })
	c.withdraw(now, as, asp, nil)
	c.report(asp, nil)
}

func (a *ASP) enrol(as *AS) {
	a.servers = append(a.servers, as)
	if a.texts == nil {
		a.texts = map[string]*AS{}
	}
	for _, text := range as.Texts {
		a.texts[text] = as
	}
	for _, id := range as.Interfaces {
		a.keys = slices.Insert(a.keys, a.search(uint64(id)), key{id, as})
	}
}

func without[T comparable](all []T, one T) []T {
	return slices.DeleteFunc(all, func(t T) bool { return t == one })
}
