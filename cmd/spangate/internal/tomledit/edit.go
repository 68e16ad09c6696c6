package tomledit

import (
	"slices"
	"strings"
)

// Set gives a key a value, where the key is if it is written, and otherwise after its neighbours.
func (d *Document) Set(path Path, value string) {
	if h, i := d.find(path); h != nil && len(h.elements[i].path) == len(path) {
		d.splice(h.elements[i].value, h.elements[i].end, value)
		return
	}
	d.Remove(path) // it may be a table that is written key by key
	home, after, near := d.home(path)
	switch depth := len(home.path); {
	// TOML lets dotted keys add only to tables that dotted keys made, under the same header.
	case home.form != lines, depth == len(path)-1, near > depth, depth > 1 && d.header(path[:depth+1]) == nil:
		d.insert(home, after, Pair{path[depth:], value}.String())
	default:
		parent := path[:len(path)-1]
		d.addHeader(parent, "["+parent.String()+"]", []Pair{{path[len(parent):], value}})
	}
}

// Add makes a table that is not there, in the manner of its neighbours.
func (d *Document) Add(path Path, pairs []Pair) {
	if home, after, near := d.home(path); home.form != lines || near == len(path)-1 && after >= 0 {
		d.insert(home, after, Pair{path[len(home.path):], Inline(pairs)}.String())
	} else {
		d.addHeader(path, "["+path.String()+"]", pairs)
	}
}

// Append adds a table to an array of them at the root, which need not be there.
func (d *Document) Append(name string, pairs []Pair) {
	if path := (Path{name}); d.array(path) != nil {
		d.AddItem(path, Inline(pairs))
	} else {
		d.addHeader(path, "[["+path.String()+"]]", pairs)
	}
}

// AddItem adds a value to an array, which need not be there.
func (d *Document) AddItem(path Path, value string) {
	if h := d.array(path); h != nil {
		d.insert(h, len(h.elements)-1, value)
	} else {
		d.Set(path, "["+value+"]")
	}
}

// home returns the innermost table that path leads through, the last of its elements that have the most steps
// in common with path (or -1), and how many steps that is.
func (d *Document) home(path Path) (home *holder, after, near int) {
	home, after = d.all()[0], -1
	for _, h := range d.all() {
		if h.form != array && len(h.path) > len(home.path) && len(h.path) < len(path) && path.within(h.path) {
			home = h
		}
	}
	for i, e := range home.elements {
		if n := e.path.shared(path); n >= near {
			after, near = i, n
		}
	}
	return home, after, near
}

// insert puts an element after the one with that index.
func (d *Document) insert(h *holder, after int, text string) {
	switch {
	case after >= 0:
	case h.form == inline:
		d.splice(h.start+1, h.start+1, " "+text+" ")
		return
	case h.form == array:
		d.splice(h.start+1, h.start+1, text)
		return
	case h.path == nil:
		d.splice(0, 0, text+d.eol)
		return
	default:
		d.splice(d.nextLine(h.end), d.nextLine(h.end), text+d.eol)
		return
	}
	e := h.elements[after]
	end := max(e.end, e.comma+1)
	spaces, first := d.indent(e.start)
	switch below := d.nextLine(end); {
	case h.form == lines:
		d.splice(below, below, spaces+text+d.eol)
	case !first || !d.endsLine(end):
		d.splice(e.end, e.end, ", "+text)
	case e.comma > 0:
		d.splice(below, below, spaces+text+","+d.eol)
	default:
		d.splice(below, below, spaces+text+d.eol)
		d.splice(e.end, e.end, ",")
	}
}

// endsLine reports whether at most a comment follows.
func (d *Document) endsLine(at int) bool { return d.rest(at) == "" || d.rest(at)[0] == '#' }

// addHeader writes a table after the last of its nearest kin, or at the end.
func (d *Document) addHeader(path Path, header string, pairs []Pair) {
	at, near := len(d.text), 1
	for _, h := range d.all() {
		if n := h.path.shared(path); h.form == lines && n >= near {
			at, near = d.nextLine(h.last()), n
		}
	}
	// Comments that hang from that table stay with it, unless they lead straight to the next.
	end := at
	for strings.HasPrefix(d.rest(end), "#") {
		end = d.nextLine(end)
	}
	if d.rest(end) == "" {
		at = end
	}
	var text []string
	if at > 0 {
		text = append(text, "")
	}
	text = append(text, header)
	for _, p := range pairs {
		text = append(text, p.String())
	}
	d.splice(at, at, strings.Join(text, d.eol)+d.eol)
}

// Remove takes away all that is at or under path, with the comments on its lines and between them.
func (d *Document) Remove(path Path) {
	if len(path) == 0 {
		return
	}
	// One scan says what goes, and the last goes first, since places and indices move.
	for _, h := range slices.Backward(d.all()) {
		switch {
		case !h.path.within(path):
			d.removeElements(h, path)
		case h.form == lines:
			start, end := d.lineStart(h.start), d.nextLine(h.last())
			if start > 0 && d.rest(end) == "" {
				above := start - 1
				if strings.HasSuffix(d.text[:start], "\r\n") {
					above--
				}
				if above = d.lineStart(above); d.rest(above) == "" {
					start = above
				}
			}
			d.splice(start, end, "")
		}
	}
}

func (d *Document) removeElements(h *holder, path Path) {
	isLast := true
	for i, e := range slices.Backward(h.elements) {
		if !e.path.within(path) {
			isLast = false
			continue
		}
		end := e.end
		if e.comma > 0 && strings.Trim(d.text[e.end:e.comma], " \t") == "" {
			end = e.comma + 1
		} else if e.comma > 0 {
			d.splice(e.comma, e.comma+1, "")
		}
		before := 0 // a comma that would be left at the end
		if isLast && i > 0 && h.form != lines && h.elements[len(h.elements)-1].comma == 0 {
			before, h.elements[i-1].comma = h.elements[i-1].comma, 0
		}
		start := e.start
		if _, first := d.indent(start); first && d.endsLine(end) {
			start, end = d.lineStart(start), d.nextLine(end)
		} else if !first && (isLast || d.endsLine(end)) {
			start = len(strings.TrimRight(d.text[:start], " \t"))
		} else {
			end = len(d.text) - len(strings.TrimLeft(d.text[end:], " \t"))
		}
		if d.splice(start, end, ""); before > 0 {
			d.splice(before, before+1, "")
		}
	}
}
