package sgp

import "slices"

// Share gives each of some flows to one of the active ASPs, evenly. owners has the present owner of
// each, which keeps it if it can, as moving a flow pauses it.
func Share(owners, active []*ASP) {
	load := make(map[*ASP]int, len(active))
	each, extra := len(owners)/len(active), len(owners)%len(active)
	give := func(flow int, asp *ASP) bool {
		switch n := load[asp]; {
		case n > each, n == each && extra == 0:
			return false
		case n == each:
			extra--
		}
		owners[flow] = asp
		load[asp]++
		return true
	}
	var moving []int
	for flow, owner := range owners {
		if !slices.Contains(active, owner) || !give(flow, owner) {
			moving = append(moving, flow)
		}
	}
	next := 0
	for _, flow := range moving {
		for !give(flow, active[next]) {
			next++
		}
	}
}
