package tomledit

import (
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"golang.org/x/text/unicode/norm"
)

// holder is what has elements: the root, the lines under a header, an inline table or an array.
type holder struct {
	path       Path
	form       form
	start, end int // of the header, or of all from bracket to bracket
	elements   []element
}

type form uint8

const (
	lines form = iota
	inline
	array
)

// element is a key with its value, or an item of an array.
type element struct {
	path              Path // from the root
	start, value, end int
	comma             int // the one after it, or 0
}

// scanner finds where things are. The reader's parser cannot: it gives no place for an array or a comma, and it
// takes only UTF-8 with LF. On what is not TOML this ends, and its result means nothing.
type scanner struct {
	text    string
	at      int
	holders []*holder      // in the order of their starts
	counts  map[string]int // of the tables of each array of tables
}

func scan(text string) []*holder {
	s := scanner{text: text, counts: map[string]int{}}
	h := s.open(nil, lines)
	for s.skip(); s.at < len(text); s.skip() {
		if s.peek() == '[' {
			h = s.header()
		} else {
			h.elements = append(h.elements, s.pair(h.path))
		}
	}
	return s.holders
}

func (s *scanner) open(path Path, f form) *holder {
	h := &holder{path: path, form: f, start: s.at, end: s.at}
	s.holders = append(s.holders, h)
	return h
}

func (s *scanner) peek() byte {
	if s.at < len(s.text) {
		return s.text[s.at]
	}
	return 0
}

func (s *scanner) take(prefix string) bool {
	found := strings.HasPrefix(s.text[s.at:], prefix)
	if found {
		s.at += len(prefix)
	}
	return found
}

func (s *scanner) while(set string) {
	for s.at < len(s.text) && strings.IndexByte(set, s.text[s.at]) >= 0 {
		s.at++
	}
}

// until takes at least one byte, if there is one.
func (s *scanner) until(set string) string {
	start := s.at
	for s.at < len(s.text) && (s.at == start || strings.IndexByte(set, s.text[s.at]) < 0) {
		s.at++
	}
	return s.text[start:s.at]
}

// skip passes spaces, line ends and comments.
func (s *scanner) skip() {
	for s.while(" \t\r\n"); s.peek() == '#'; s.while(" \t\r\n") {
		s.until("\r\n")
	}
}

func (s *scanner) header() *holder {
	h := s.open(nil, lines)
	s.take("[")
	many := s.take("[")
	key := s.key()
	for i, name := range key {
		h.path = append(h.path, name)
		id := strings.Join(h.path, "\x01")
		if many && i == len(key)-1 {
			s.counts[id]++
		}
		if n := s.counts[id]; n > 0 {
			h.path = append(h.path, Index(n-1))
		}
	}
	s.while("]")
	h.end = s.at
	return h
}

func (s *scanner) key() (parts Path) {
	for more := true; more; more = s.take(".") {
		if s.while(" \t"); s.peek() == '"' || s.peek() == '\'' {
			parts = append(parts, unquote(s.quoted()))
		} else {
			parts = append(parts, s.until(" \t.=]"))
		}
		s.while(" \t")
	}
	return parts
}

func (s *scanner) pair(in Path) element {
	e := element{start: s.at}
	e.path = slices.Concat(in, s.key())
	s.take("=")
	s.while(" \t")
	s.value(&e)
	return e
}

func (s *scanner) value(e *element) {
	const maxDepth = 64
	switch e.value = s.at; {
	case s.peek() == '"' || s.peek() == '\'':
		s.quoted()
	case s.peek() == '[' && len(e.path) < maxDepth:
		s.elements(s.open(e.path, array), "]")
	case s.peek() == '{' && len(e.path) < maxDepth:
		s.elements(s.open(e.path, inline), "}")
	default:
		s.at = e.value + max(len(strings.TrimRight(s.until(",]}#\r\n"), " \t")), min(1, len(s.text)-e.value))
	}
	e.end = s.at
}

func (s *scanner) elements(h *holder, shut string) {
	s.at++
	for s.skip(); s.at < len(s.text) && !s.take(shut); s.skip() {
		e := element{start: s.at}
		if h.form == inline {
			e = s.pair(h.path)
		} else {
			e.path = h.path.With(Index(len(h.elements)))
			s.value(&e)
		}
		if s.skip(); s.take(",") {
			e.comma = s.at - 1
		}
		h.elements = append(h.elements, e)
	}
	h.end = s.at
}

func (s *scanner) quoted() string {
	start, mark := s.at, s.text[s.at:s.at+1]
	shut := strings.Repeat(mark, 3)
	if !s.take(shut) {
		shut = mark
		s.at++
	}
	for s.at < len(s.text) && !s.take(shut) {
		if mark == `"` && s.peek() == '\\' {
			s.at++
		}
		s.at = min(s.at+1, len(s.text))
	}
	if shut != mark {
		s.while(mark) // one or two more belong to the string
	}
	return s.text[start:s.at]
}

// unquote gives a string in the composed form in which names are compared, and "" for another value.
func unquote(literal string) string {
	var doc struct{ V string }
	if n := len(literal); n > 2 && literal[0] == '"' && !strings.ContainsAny(literal[1:n-1], `\"`) {
		doc.V = literal[1 : n-1]
	} else if toml.Unmarshal([]byte("V="+literal), &doc) != nil {
		return ""
	}
	return norm.NFC.String(doc.V)
}
