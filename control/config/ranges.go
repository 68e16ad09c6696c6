package config

import (
	"slices"
	"strconv"
	"strings"
)

var timeslotRange = scalar(`timeslots and ranges of them in quotes, such as "1-15,17-31"`, []kind{kindString},
	func(n *node) ([]int, string) { return readTimeslots(n.text) }, func([]int) []byte { return nil })

// readTimeslots returns them in order, or the fault of a scalar.
func readTimeslots(text string) (slots []int, fault string) {
	for part := range strings.SplitSeq(text, ",") {
		from, to, ranged := strings.Cut(part, "-")
		if !ranged {
			to = from
		}
		first, err1 := strconv.Atoi(strings.TrimSpace(from))
		last, err2 := strconv.Atoi(strings.TrimSpace(to))
		switch {
		case err1 != nil || err2 != nil:
			return nil, "is not a list of timeslots"
		case first > last:
			return nil, "has a range that runs backwards"
		case first < 1 || last > timeslots[LineE1].last:
			return nil, "has a timeslot that no line has"
		}
		for slot := first; slot <= last; slot++ {
			if slices.Contains(slots, slot) {
				return nil, "has timeslot " + strconv.Itoa(slot) + " twice"
			}
			slots = append(slots, slot)
		}
	}
	slices.Sort(slots)
	return slots, ""
}

// expandRanges rewrites the tree as if each link of a range had its own table, and were listed by its own name.
// It reports whether every range was sound, so that the names of all the links are known.
func expandRanges(root *node, found *problems) (sound bool) {
	all := root.at(linkTable.name)
	if all.kind != kindTable {
		return true
	}
	sound = true
	members, made, count := map[string][]*node{}, map[string]bool{}, 0
	for _, n := range all.items {
		if n.child("timeslots") != nil && count <= maxLinks {
			members[n.name] = expand(n, found)
			sound = sound && members[n.name] != nil
			for _, m := range members[n.name] {
				made[m.name] = true
				count++
			}
		}
	}
	if len(members) == 0 {
		return true
	}
	var items []*node
	for _, n := range all.items {
		group, ranged := members[n.name[:max(strings.LastIndex(n.name, "-"), 0)]]
		switch links := members[n.name]; {
		case links != nil:
			items = append(items, links...)
		case made[n.name]:
		case !ranged || n.child("span") != nil || n.child("protocol") != nil:
			items = append(items, n)
		case group != nil:
			found.add(n, "the timeslots of %s make no such link; remove this table, or add its timeslot there", group[0].group.cited())
		}
	}
	all.items = items
	for _, n := range items {
		all.byName[n.name] = n
	}
	room := 2 * maxLinks // past that, some are listed twice
	for _, owner := range slices.Concat(root.at("as").items, root.at("linkset").items) {
		list := owner.at("links")
		if list.kind != kindList {
			continue
		}
		var named []*node
		for _, n := range list.items {
			links := members[canonical(n.text)]
			if room -= len(links); links == nil || room < 0 {
				named = append(named, n)
				continue
			}
			for _, m := range links {
				named = append(named, n.with(kindString, m.name))
			}
		}
		list.items = named
	}
	return sound
}

// with is a scalar in the place of n.
func (n *node) with(k kind, text string) *node {
	return &node{kind: k, line: n.line, parent: n.parent, name: n.name, text: text}
}

// expand returns the tables of a group's links, or nil if it is in error.
func expand(group *node, found *problems) (links []*node) {
	written := group.child("timeslots")
	slots, result := []int(nil), wrong
	switch {
	case written.kind == kindInteger:
		found.add(written, `%s could be a count or a timeslot; write timeslot = %[1]s for one link, or a range in quotes such as "1-15"`, written.shown())
	case group.child("timeslot") != nil:
		found.add(written, "the link also has timeslot; remove one of the two")
	default:
		slots, result = timeslotRange.read(written, found)
	}
	if result != good {
		written.kind = kindBroken
		if group.child("timeslot") == nil { // or it would seem to want the usual one
			group.put(&node{kind: kindBroken, line: written.line, parent: group, name: "timeslot"})
		}
		return nil
	}
	for i, slot := range slots {
		m := &node{line: group.line, parent: group.parent, name: group.name + "-" + strconv.Itoa(slot), byName: map[string]*node{}, group: group}
		for _, key := range group.items {
			m.put(forMember(key, slot, i))
		}
		if own := group.parent.child(m.name); own != nil && isTable(own, found, "[link.NAME]") {
			m.line = own.line
			for _, key := range own.items {
				if key.name == "span" || key.name == "timeslot" || key.name == "timeslots" {
					found.add(key, "this link is made by the timeslots of %s; remove this key, or give the table another name", group.cited())
				} else {
					m.put(key)
				}
			}
		}
		links = append(links, m)
	}
	return links
}

// forMember is a group's key as one of its links has it. Identifiers go by the timeslot, so that they stay when the range changes.
func forMember(key *node, slot, position int) *node {
	plus := func(step int) *node {
		if v, ok := key.integer(); ok && v >= 0 && v < 1<<32 {
			return key.with(kindInteger, strconv.FormatInt(v+int64(step), 10))
		}
		return key
	}
	switch {
	case key.name == "timeslots":
		one := key.with(kindInteger, strconv.Itoa(slot))
		one.name = "timeslot"
		return one
	case key.name == "interface_id" && key.kind == kindString:
		return key.with(kindString, key.text+"-"+strconv.Itoa(slot))
	case key.name == "interface_id", key.name == "sdl":
		return plus(slot)
	case key.name == "slc":
		return plus(position)
	}
	return key
}

// put adds a key to a table, in place of any that has its name.
func (n *node) put(key *node) {
	if old := n.byName[key.name]; old != nil {
		n.items[slices.Index(n.items, old)] = key
	} else {
		n.items = append(n.items, key)
	}
	n.byName[key.name] = key
}
