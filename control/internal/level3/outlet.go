package level3

import (
	"iter"
	"time"

	"github.com/spangate/spangate/control/mtp3"
)

// Outlet is a route that M3UA manages. It starts unavailable.
type Outlet struct {
	n    *Node
	via  via
	path path
}

// SetAvailable says whether the carrier takes traffic. What SetState said is forgotten when it ceases to.
func (o *Outlet) SetAvailable(now time.Duration, up bool) {
	if o.n.now = now; up == o.via.open {
		return
	}
	if o.via.open = up; !up {
		o.n.forget(&o.via)
	}
	o.n.settle()
}

// SetState is DUNA, DRST or DAVA from behind the outlet.
func (o *Outlet) SetState(now time.Duration, r mtp3.Range, s RouteState) {
	if o.n.now = now; o.n.cfg.Variant.Holds(r.PointCode) {
		o.n.setRoute(&o.via, r, s)
	}
}

// Congested is SCON from behind the outlet. tell is the point code that it is meant for, or 0 if none is named.
func (o *Outlet) Congested(now time.Duration, r mtp3.Range, level uint8, tell mtp3.PointCode) {
	n := o.n
	n.now = now
	if d := n.covering(r.PointCode, 0); d == nil || d.bit(&o.via) == 0 {
		return
	}
	n.onCongestion(r, min(level, 3), tell, false)
	if _, served := n.served[tell]; tell != 0 && !served && r.Mask == 0 && (level > 0 || !n.format.levels) {
		n.SendTFC(now, tell, r.PointCode, level)
	}
}

// Unavailable yields the ranges that are prohibited or restricted behind the outlet.
func (o *Outlet) Unavailable() iter.Seq[mtp3.Range] {
	return func(yield func(mtp3.Range) bool) {
		if !o.via.reported {
			return
		}
		for d := range o.n.all() {
			if (d.prohibited|d.restricted)&d.bit(&o.via) != 0 && !yield(d.key.span()) {
				return
			}
		}
	}
}
