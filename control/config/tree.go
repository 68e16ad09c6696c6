package config

import (
	"errors"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2/unstable"
)

// builder turns the parser's expressions into a tree of nodes, and applies
// TOML's rules against defining a thing twice, which that parser leaves out.
type builder struct {
	text     []byte
	newlines []int // their offsets, since the parser counts lines from the top for each position
	found    *problems

	base        int // where in text the parser started
	done        int // the end of the last whole expression
	root, table *node
	nodes       int
	lost        bool // part of the file has no place in the tree
}

// parseTree returns false if so much is unreadable that the tree would give false errors.
func parseTree(text []byte, found *problems) (*node, bool) {
	b := builder{text: text, found: found, root: &node{line: 1}}
	b.table = b.root
	for i, c := range text {
		if c == '\n' {
			b.newlines = append(b.newlines, i)
		}
	}
	var p unstable.Parser
	for b.base < len(text) {
		p.Reset(text[b.base:])
		for p.NextExpression() {
			if b.expression(p.Expression()); b.nodes > maxNodes {
				found.add(&node{line: b.line(b.done)}, "the file has more than %d keys and values; remove some", maxNodes)
				return nil, false
			}
		}
		err, failed := errors.AsType[*unstable.ParserError](p.Error())
		if !failed {
			break
		}
		// The highlight is a slice of text, so its capacity gives its offset.
		b.syntaxError(min(max(cap(text)-cap(err.Highlight), b.base), len(text)-1), err.Message)
		if found.omitted > 0 {
			return nil, false
		}
	}
	return b.root, !b.lost
}

func (b *builder) line(offset int) int {
	before, _ := slices.BinarySearch(b.newlines, offset)
	return before + 1
}

func (b *builder) expression(e *unstable.Node) {
	if e.Kind == unstable.KeyValue {
		b.done = b.base + int(e.Raw.Offset+e.Raw.Length)
		b.keyValue(b.table, e)
		return
	}
	b.done = b.base + int(e.Child().Raw.Offset)
	if b.table = b.header(e); b.table == nil {
		b.table = &node{} // takes the keys of a refused header, and is dropped
	}
}

// add makes a table in parent, for its caller to turn into what it is.
func (b *builder) add(parent *node, name string, line int, how origin) *node {
	n := &node{origin: how, line: line, parent: parent, name: name}
	parent.items = append(parent.items, n)
	if parent.kind == kindTable {
		if parent.byName == nil {
			parent.byName = map[string]*node{}
		}
		parent.byName[name] = n
	}
	b.nodes++
	return n
}

// key returns the parts of e's dotted key and its line, or no parts if it is refused.
func (b *builder) key(in *node, e *unstable.Node) (parts []string, line int) {
	for it := e.Key(); it.Next() && len(parts) <= maxDepth; {
		parts, line = append(parts, canonical(string(it.Node().Data))), b.line(b.base+int(it.Node().Raw.Offset))
	}
	if b.tooDeep(in, len(parts), line) {
		return nil, line
	}
	return parts, line
}

func (b *builder) tooDeep(in *node, depth, line int) bool {
	for n := in; n.parent != nil; n = n.parent {
		depth++
	}
	if depth > maxDepth {
		b.found.add(&node{line: line}, "tables and lists are nested more than %d deep; no key needs that", maxDepth)
		b.lost = true
	}
	return depth > maxDepth
}

func (b *builder) twice(old *node, line int) {
	again := *old
	again.line = line
	b.found.add(&again, "already defined on line %d; remove or rename one of the two", old.line)
}

// header returns the table that [a.b] or [[a.b]] opens, or nil.
func (b *builder) header(e *unstable.Node) *node {
	parts, line := b.key(b.root, e)
	n := b.root
	for i, name := range parts {
		last, c := i == len(parts)-1, n.child(name)
		switch {
		case last && e.Kind == unstable.ArrayTable:
			if c == nil {
				c = b.add(n, name, line, byHeader)
				c.kind = kindList
			}
			if c.kind == kindList && c.origin == byHeader {
				return b.add(c, "", line, byHeader)
			}
		case last && c == nil:
			return b.add(n, name, line, byHeader)
		case last && c.origin == byPassing:
			c.origin, c.line = byHeader, line
			return c
		case last:
		case c == nil:
			n = b.add(n, name, line, byPassing)
			continue
		case c.origin != byValue:
			if n = c; c.kind == kindList {
				n = c.items[len(c.items)-1]
			}
			continue
		}
		b.twice(c, line)
		b.lost = b.lost || !last
		break
	}
	return nil
}

func (b *builder) keyValue(table *node, e *unstable.Node) {
	parts, line := b.key(table, e)
	for i, name := range parts {
		switch last, c := i == len(parts)-1, table.child(name); {
		case c == nil && last:
			b.value(b.add(table, name, line, byValue), e.Value())
		case c == nil:
			table = b.add(table, name, line, byDottedKey)
		case !last && c.origin == byDottedKey:
			table = c
		default:
			b.twice(c, line)
			b.lost = b.lost || !last
			return
		}
	}
}

func (b *builder) value(n *node, v *unstable.Node) {
	n.text = string(v.Data)
	switch v.Kind {
	case unstable.InlineTable:
		for it := v.Children(); it.Next() && b.nodes <= maxNodes; {
			b.keyValue(n, it.Node())
		}
	case unstable.Array:
		n.kind = kindList
		for it := v.Children(); it.Next() && b.nodes <= maxNodes && !b.tooDeep(n, 1, n.line); {
			line := n.line
			if raw := it.Node().Raw; raw.Length > 0 {
				line = b.line(b.base + int(raw.Offset))
			}
			b.value(b.add(n, "", line, byValue), it.Node())
		}
	case unstable.String:
		n.kind = kindString
		if strings.ContainsRune(n.text, utf8.RuneError) {
			b.found.add(n, "%s %s", n.shown(), notUTF8)
			n.kind = kindBroken
		}
	case unstable.Integer:
		n.kind = kindInteger
	case unstable.Float:
		n.kind = kindFloat
	case unstable.Bool:
		n.kind = kindBool
	default:
		n.kind = kindTime
	}
}
