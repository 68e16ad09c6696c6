// Package tomledit changes a TOML file in place. What an edit does not touch stays byte for byte: comments,
// order, spelling, encoding and line ends. The file must be valid before, and its caller checks it afterwards.
package tomledit

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"github.com/spangate/spangate/control/config"
)

// Path leads from the root to a table or a value, by keys and by [Index].
type Path []string

const indexMark = "\x00"

// Index is the step to an item of an array, from 0.
func Index(i int) string { return indexMark + strconv.Itoa(i) }

// With is a longer path.
func (p Path) With(steps ...string) Path { return slices.Concat(p, steps) }

func (p Path) within(outer Path) bool { return p.shared(outer) == len(outer) }

func (p Path) shared(other Path) (n int) {
	for n < len(p) && n < len(other) && p[n] == other[n] {
		n++
	}
	return n
}

var bare = regexp.MustCompile(`^[A-Za-z0-9_-]+$`)

// String is the dotted key, which has no indices.
func (p Path) String() string {
	var parts []string
	for _, step := range p {
		if bare.MatchString(step) {
			parts = append(parts, step)
		} else if !strings.HasPrefix(step, indexMark) {
			parts = append(parts, config.Quote(step))
		}
	}
	return strings.Join(parts, ".")
}

// Pair is a key, and its value in TOML.
type Pair struct {
	Key   Path
	Value string
}

func (p Pair) String() string { return p.Key.String() + " = " + p.Value }

// Inline spells a table.
func Inline(pairs []Pair) string {
	if len(pairs) == 0 {
		return "{}"
	}
	parts := make([]string, len(pairs))
	for i, p := range pairs {
		parts[i] = p.String()
	}
	return "{ " + strings.Join(parts, ", ") + " }"
}

// Document is a file that is being edited.
type Document struct {
	encoding encoding.Encoding
	mark     string // of byte order
	text     string // ends with a line end, unless it is empty
	eol      string
	unended  bool // the file did not
	holders  []*holder
}

// Open takes a file's contents.
func Open(data []byte) *Document {
	d := &Document{encoding: config.Encoding(data), eol: "\n"}
	if d.encoding == unicode.UTF8 {
		d.encoding = encoding.Nop // which leaves alone comments in a code page
	}
	text, _ := d.encoding.NewDecoder().String(string(data)) // these replace what they cannot decode
	for strings.HasPrefix(text, "\ufeff") {
		d.mark, text = d.mark+"\ufeff", text[len("\ufeff"):]
	}
	if lf := strings.Count(text, "\n"); 2*strings.Count(text, "\r\n") > lf {
		d.eol = "\r\n"
	} else if lf == 0 && strings.Contains(text, "\r") {
		d.eol = "\r"
	}
	if d.unended = text != "" && !isEOL(text[len(text)-1]); d.unended {
		text += d.eol
	}
	d.text = text
	return d
}

// Bytes is the file as it now is.
func (d *Document) Bytes() []byte {
	text := d.text
	if d.unended {
		text = strings.TrimSuffix(strings.TrimSuffix(text, "\n"), "\r")
	}
	data, _ := d.encoding.NewEncoder().Bytes([]byte(d.mark + text)) // each can encode all of Unicode
	return data
}

// Lines is the text for showing: in UTF-8, without line ends.
func (d *Document) Lines() []string {
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(strings.ToValidUTF8(d.text, "\ufffd"))
	all := strings.Split(text, "\n")
	return all[:len(all)-1]
}

func (d *Document) all() []*holder {
	if d.holders == nil {
		d.holders = scan(d.text)
	}
	return d.holders
}

func (d *Document) splice(start, end int, text string) {
	d.text, d.holders = d.text[:start]+text+d.text[end:], nil
}

// find returns the first element that is at or under path.
func (d *Document) find(path Path) (in *holder, i int) {
	for _, h := range d.all() {
		if i := slices.IndexFunc(h.elements, func(e element) bool { return e.path.within(path) }); i >= 0 {
			return h, i
		}
	}
	return nil, 0
}

// header returns the first header that is at or under path.
func (d *Document) header(path Path) *holder {
	for _, h := range d.all()[1:] {
		if h.form == lines && h.path.within(path) {
			return h
		}
	}
	return nil
}

func (d *Document) array(path Path) *holder {
	for _, h := range d.all() {
		if h.form == array && slices.Equal(h.path, path) {
			return h
		}
	}
	return nil
}

// Has reports whether anything is written at or under path.
func (d *Document) Has(path Path) bool {
	h, _ := d.find(path)
	return h != nil || d.header(path) != nil
}

// IsEmpty reports whether the table at path has no keys.
func (d *Document) IsEmpty(path Path) bool {
	return !slices.ContainsFunc(d.all(), func(h *holder) bool {
		return slices.ContainsFunc(h.elements, func(e element) bool { return len(e.path) > len(path) && e.path.within(path) })
	})
}

// Value returns a key's value as it is written, or "".
func (d *Document) Value(path Path) string {
	if h, i := d.find(path); h != nil && len(h.elements[i].path) == len(path) {
		return d.text[h.elements[i].value:h.elements[i].end]
	}
	return ""
}

// Strings returns the items of an array of strings.
func (d *Document) Strings(path Path) (items []string) {
	if h := d.array(path); h != nil {
		for _, e := range h.elements {
			items = append(items, unquote(d.text[e.start:e.end]))
		}
	}
	return items
}

func isEOL(c byte) bool { return c == '\n' || c == '\r' }

func (d *Document) lineStart(at int) int { return strings.LastIndexAny(d.text[:at], "\r\n") + 1 }

// nextLine is the start of the line after that of at.
func (d *Document) nextLine(at int) int {
	i := strings.IndexAny(d.text[at:], "\r\n")
	switch {
	case i < 0:
		return len(d.text)
	case strings.HasPrefix(d.text[at+i:], "\r\n"):
		return at + i + 2
	}
	return at + i + 1
}

// rest is what the line has from at on, trimmed.
func (d *Document) rest(at int) string { return strings.Trim(d.text[at:d.nextLine(at)], " \t\r\n") }

// indent is what stands before at on its line, if that is only spaces.
func (d *Document) indent(at int) (spaces string, first bool) {
	spaces = d.text[d.lineStart(at):at]
	return spaces, strings.Trim(spaces, " \t") == ""
}

// last is the end of the last thing under a header.
func (h *holder) last() int {
	if n := len(h.elements); n > 0 {
		return h.elements[n-1].end
	}
	return h.end
}
