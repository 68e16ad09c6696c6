package config

import (
	"regexp"
	"strconv"
)

type kind uint8

const (
	kindTable kind = iota
	kindList
	kindString
	kindInteger
	kindFloat
	kindBool
	kindTime
	kindBroken // its error has been reported, so it is neither missing nor wrong
)

// origin is how a table or a list came to be, which decides what TOML lets
// later lines add to it.
type origin uint8

const (
	byValue   origin = iota // written whole; nothing may be added
	byPassing               // named on the way to a deeper header
	byHeader
	byDottedKey
)

// node is a TOML value that knows its place, however the file spelled it.
type node struct {
	kind   kind
	origin origin
	line   int
	parent *node
	name   string // its key, unless it is in a list
	text   string // a scalar's value

	items  []*node // of a table or a list, in the file's order
	byName map[string]*node
	group  *node // the table whose range of timeslots made this one
}

func (n *node) child(name string) *node { return n.byName[name] }

// at returns the key called name. If the table lacks it, the result stands for
// it in an error, at the table's line.
func (n *node) at(name string) *node {
	if c := n.child(name); c != nil {
		return c
	}
	if n.group != nil {
		n = n.group
	}
	return &node{kind: kindBroken, line: n.line, parent: n, name: name}
}

var bareKey = regexp.MustCompile(`^[A-Za-z0-9_-]{1,64}$`)

// path is the dotted key of n, or of the list that n is in.
func (n *node) path() string {
	if n.parent == nil {
		return ""
	}
	above, name := n.parent.path(), n.name
	if n.parent.kind == kindList {
		return above
	}
	if !bareKey.MatchString(name) {
		name = quote(name)
	}
	if above == "" {
		return name
	}
	return above + "." + name
}

// cited names n in the error of another node.
func (n *node) cited() string { return n.path() + " (line " + strconv.Itoa(n.line) + ")" }

// shown is n's value, for an error.
func (n *node) shown() string {
	const most = 40
	switch {
	case n.kind == kindTable:
		return "a table"
	case n.kind == kindList:
		return "a list"
	case n.kind == kindString:
		return quote(n.text)
	case len(n.text) > most:
		return n.text[:most] + "..."
	}
	return n.text
}

func (n *node) integer() (int64, bool) {
	v, err := strconv.ParseInt(n.text, 0, 64)
	return v, n.kind == kindInteger && err == nil
}
