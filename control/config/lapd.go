package config

import (
	"time"

	"github.com/spangate/spangate/lapd"
)

var lapdLink = forLayer2(LAPD)

var lapdKeys = []key[Link]{
	declare("side", choice([]lapd.Side{lapd.Network, lapd.User}), func(l *Link) *lapd.Side { return &l.LAPD.Side }).
		or(lapd.Network).only(lapdLink).then(func(l *Link) { l.LAPD = lapd.PrimaryRate(l.LAPD.Side) }),
	declare("t200", timer, func(l *Link) *time.Duration { return &l.LAPD.T200 }).only(lapdLink),
	declare("t203", timer, func(l *Link) *time.Duration { return &l.LAPD.T203 }).only(lapdLink),
	declare("n200", integer(1, 255), func(l *Link) *int { return &l.LAPD.N200 }).only(lapdLink),
	declare("n201", integer(1, 260), func(l *Link) *int { return &l.LAPD.N201 }).only(lapdLink),
	declare("k", integer(1, 127), func(l *Link) *int { return &l.LAPD.K }).only(lapdLink),
}
