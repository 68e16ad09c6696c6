package provision

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/spangate/spangate/cmd/spangate/internal/tomledit"
	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
)

func linkPath(name string, keys ...string) tomledit.Path {
	return tomledit.Path{"link", name}.With(keys...)
}

func (e *editor) link(name string) *config.Link {
	if i, found := slices.BinarySearchFunc(e.cfg.Links, name, func(l config.Link, name string) int { return cmp.Compare(l.Name, name) }); found {
		return &e.cfg.Links[i]
	}
	return nil
}

// groupOf is the range that makes a link, or "".
func (e *editor) groupOf(link string) string {
	if l := e.link(link); l != nil {
		return l.Group
	}
	return ""
}

// membersOf lists the links of a range, by timeslot. Another name has none.
func (e *editor) membersOf(group string) (links []*config.Link) {
	for i := range e.cfg.Links {
		if l := &e.cfg.Links[i]; l.Group == group && group != "" {
			links = append(links, l)
		}
	}
	slices.SortFunc(links, func(a, b *config.Link) int { return a.Timeslot - b.Timeslot })
	return links
}

func namesOf(links []*config.Link) (names []string) {
	for _, l := range links {
		names = append(names, l.Name)
	}
	return names
}

// tidy removes the table of a range's link once it says nothing.
func (e *editor) tidy(link string) {
	if e.groupOf(link) != "" && e.doc.IsEmpty(linkPath(link)) {
		e.doc.Remove(linkPath(link))
	}
}

func (e *editor) switchLink(link string, key tomledit.Path, on bool) {
	for _, m := range e.membersOf(link) {
		e.doc.Remove(linkPath(m.Name, key...))
		e.tidy(m.Name)
	}
	group := e.groupOf(link)
	if inherited := group != "" && e.doc.Value(linkPath(group, key...)) == "true"; on != inherited {
		e.doc.Set(linkPath(link, key...), strconv.FormatBool(on))
	} else {
		e.doc.Remove(linkPath(link, key...))
		e.tidy(link)
	}
}

// join puts a link or an ASP where an edit says.
func (e *editor) join(edit manage.Edit) error {
	owner := tomledit.Path{"as", edit.AS}
	switch {
	case edit.AS == "" && edit.LinkSet == "":
		return nil
	case edit.AS != "" && edit.LinkSet != "":
		return wrong("a link is in an AS or in a link set, not both")
	case edit.Table != "link" && (edit.Table != "asp" || edit.AS == ""):
		return wrong("only a link joins a link set, and only a link or an ASP joins an AS")
	case edit.LinkSet != "":
		owner = tomledit.Path{"linkset", edit.LinkSet}
	}
	if _, err := e.locate(owner[0], owner[1]); err != nil {
		return err
	}
	list := owner.With(edit.Table + "s")
	if listed := e.doc.Strings(list); slices.Contains(listed, edit.Name) || edit.Table == "link" && slices.Contains(listed, e.groupOf(edit.Name)) {
		return nil
	}
	if edit.Table == "link" {
		if err := e.leave(edit.Name, owner, false); err != nil {
			return err
		}
	}
	e.doc.AddItem(list, config.Quote(edit.Name))
	if edit.LinkSet != "" {
		e.giveFreeSLC(edit)
	}
	return nil
}

// giveFreeSLC is for a link whose position in its new link set is the SLC of another.
func (e *editor) giveFreeSLC(edit manage.Edit) {
	i := slices.IndexFunc(e.cfg.LinkSets, func(s config.LinkSet) bool { return s.Name == edit.LinkSet })
	if i < 0 || e.doc.Has(linkPath(edit.Name, "slc")) || e.doc.Has(linkPath(edit.Name, "timeslots")) {
		return
	}
	if taken := e.cfg.LinkSets[i].SLCs; slices.Contains(taken, uint8(len(taken))) {
		free := uint8(0)
		for slices.Contains(taken, free) {
			free++
		}
		e.doc.Set(linkPath(edit.Name, "slc"), strconv.Itoa(int(free)))
		e.notes = append(e.notes, "link "+edit.Name+" has the first free SLC, "+strconv.Itoa(int(free))+"; the far end must use the same")
	}
}

// leave takes a link, or all of a range, out of its AS or link set. It may be bound for another, or be gone from its range.
func (e *editor) leave(link string, bound tomledit.Path, gone bool) error {
	leaving := append(namesOf(e.membersOf(link)), link)
	leaves := func(name string) bool { return slices.Contains(leaving, name) }
	from := func(owner tomledit.Path, links []string) error {
		if !slices.ContainsFunc(links, leaves) {
			return nil
		}
		if len(slices.DeleteFunc(slices.Clone(links), leaves)) == 0 && !slices.Equal(owner, bound) {
			return wrong("%s %q would have no links; remove it first, or give it another link", owner[0], owner[1])
		}
		list := owner.With("links")
		for i, name := range slices.Backward(e.doc.Strings(list)) {
			if item := list.With(tomledit.Index(i)); leaves(name) {
				e.doc.Remove(item)
			} else if name == e.groupOf(link) && !gone { // the range's name no longer says it
				e.doc.Remove(item)
				for _, other := range slices.DeleteFunc(namesOf(e.membersOf(name)), leaves) {
					e.doc.AddItem(list, config.Quote(other))
				}
			}
		}
		return nil
	}
	for _, as := range e.cfg.ASes {
		if err := from(tomledit.Path{"as", as.Name}, as.Links); err != nil {
			return err
		}
	}
	for _, set := range e.cfg.LinkSets {
		if err := from(tomledit.Path{"linkset", set.Name}, set.Links); err != nil {
			return err
		}
		if slices.ContainsFunc(set.Links, leaves) {
			e.pinSLCs(set, leaves)
		}
	}
	return nil
}

// pinSLCs writes down the SLCs that go by position and would shift, since the far end knows the links by them.
func (e *editor) pinSLCs(set config.LinkSet, leaves func(string) bool) {
	var order []string // as the list now has them
	for _, name := range e.doc.Strings(tomledit.Path{"linkset", set.Name, "links"}) {
		if members := namesOf(e.membersOf(name)); members != nil {
			order = append(order, slices.DeleteFunc(members, leaves)...)
		} else {
			order = append(order, name)
		}
	}
	for i, name := range set.Links {
		if !leaves(name) && slices.Index(order, name) != i && !e.doc.Has(linkPath(name, "slc")) && !e.doc.Has(linkPath(e.groupOf(name), "slc")) {
			e.doc.Set(linkPath(name, "slc"), strconv.Itoa(int(set.SLCs[i])))
		}
	}
}

// removeLink does all but remove the link's own table.
func (e *editor) removeLink(link string) error {
	if group := e.groupOf(link); len(e.membersOf(group)) == 1 {
		defer e.doc.Remove(linkPath(group))
		link = group
	} else if group != "" {
		var slots []int
		for _, m := range e.membersOf(group) {
			if m.Name != link {
				slots = append(slots, m.Timeslot)
			}
			// The range's slc counts up by position.
			if m.Timeslot > e.link(link).Timeslot && m.SLC != nil && !e.doc.Has(linkPath(m.Name, "slc")) {
				e.doc.Set(linkPath(m.Name, "slc"), strconv.Itoa(int(*m.SLC)))
			}
		}
		e.doc.Set(linkPath(group, "timeslots"), config.Quote(RangeText(slots)))
	}
	for _, m := range e.membersOf(link) {
		e.doc.Remove(linkPath(m.Name))
	}
	return e.leave(link, nil, true)
}

// RangeText writes ascending numbers as "1-15,17-31".
func RangeText(numbers []int) string {
	var parts []string
	for len(numbers) > 0 {
		n, text := 1, strconv.Itoa(numbers[0])
		for n < len(numbers) && numbers[n] == numbers[0]+n {
			n++
		}
		if n > 1 {
			text += "-" + strconv.Itoa(numbers[n-1])
		}
		parts, numbers = append(parts, text), numbers[n:]
	}
	return strings.Join(parts, ",")
}

func (e *editor) removeASP(asp string) error {
	for _, as := range e.cfg.ASes {
		i := slices.Index(as.ASPs, asp)
		if i >= 0 && len(as.ASPs) == 1 {
			return wrong("as %q would have no ASPs; remove it first, or give it another ASP", as.Name)
		} else if i >= 0 {
			e.doc.Remove(tomledit.Path{"as", as.Name, "asps", tomledit.Index(i)})
		}
	}
	return nil
}
