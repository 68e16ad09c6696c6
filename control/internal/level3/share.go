package level3

import "slices"

// path is a link or an outlet, as load-sharing sees it.
type path struct {
	id      int // links in order, and then outlets
	via     *via
	link    *Link
	carrier Carrier
	usable  bool
}

// members are the routes of a group, in order, and then nils.
type members [maxCombined]*via

// group is a link set or a combined link set, with its load-sharing (Q.704 §2.3.2, §4.2).
// All the destinations that use the same routes share one.
type group struct {
	id      uint32
	members members
	paths   []*path
	lanes   []lane // one for each SLS
}

// lane is the traffic of one SLS in a group. It moves to the path that it wants only when nothing
// that it sent on the last can still arrive, and holds its traffic until then.
type lane struct {
	path, want *path
	changeback *changeback
	waiting    queue
	used       bool // it has sent something on path
}

func (g *group) has(v *via) bool { return g != nil && slices.Contains(g.members[:], v) }

func (g *group) lane(sls uint8) *lane { return &g.lanes[int(sls)&(len(g.lanes)-1)] }

func (n *Node) groupFor(m members) *group {
	if g := n.groupOf[m]; g != nil {
		return g
	}
	g := n.newGroup(m)
	g.share()
	for i := range g.lanes {
		g.lanes[i].path = g.lanes[i].want
	}
	return g
}

func (n *Node) newGroup(m members) *group {
	g := &group{id: uint32(len(n.groups)), members: m, lanes: make([]lane, 1<<n.cfg.Variant.SLSBits())}
	// The members take turns, so that each has its share even when there are more links than SLSs.
	for i, more := 0, true; more; i++ {
		more = false
		for _, v := range m {
			if v != nil && i < len(v.paths) {
				g.paths, more = append(g.paths, v.paths[i]), true
			}
		}
	}
	n.groups, n.groupOf[m] = append(n.groups, g), g
	return g
}

// shareBlock is how many SLSs are balanced together: an ANSI user may use only five bits.
const shareBlock = 32

// share decides which path each lane wants. Every SLS has a home, which it uses whenever it can.
// The others stay where they are, as far as evenness allows.
func (g *group) share() {
	usable := slices.DeleteFunc(slices.Clone(g.paths), func(p *path) bool { return !p.usable })
	if len(usable) == 0 {
		for i := range g.lanes {
			g.lanes[i].want = nil
		}
		return
	}
	size := min(len(g.lanes), shareBlock)
	total := map[*path]int{}
	for first := 0; first < len(g.lanes); first += size {
		load, least, extra := map[*path]int{}, size/len(usable), size%len(usable)
		give := func(l *lane, p *path) {
			l.want = p
			total[p]++
			if load[p]++; load[p] > least {
				extra--
			}
		}
		var away, moved []*lane
		for i := range size {
			// The upper half is dealt backwards. Then no one bit decides, and users that keep a bit fixed still use every link.
			l := &g.lanes[first+i]
			if i >= size/2 {
				l = &g.lanes[first+size+size/2-1-i]
			}
			if home := g.paths[(first+i)%len(g.paths)]; home.usable {
				give(l, home)
			} else {
				away = append(away, l)
			}
		}
		for _, l := range away {
			if p := l.want; p != nil && p.usable && (load[p] < least || load[p] == least && extra > 0) {
				give(l, p)
			} else {
				moved = append(moved, l)
			}
		}
		for _, l := range moved {
			give(l, slices.MinFunc(usable, func(a, b *path) int { return (load[a]-load[b])*len(g.lanes) + total[a] - total[b] }))
		}
	}
}
