package config

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// problems is the error of a file: all its mistakes, up to maxProblems.
type problems struct {
	file    string
	list    []problem
	omitted int
	repeats int // as when each link of a range has the mistake of their table
}

type problem struct {
	line int
	text string
}

func (p *problems) full() bool { return len(p.list) == maxProblems }

func (p *problems) count() int { return len(p.list) + p.omitted + p.repeats }

// add records a mistake at n. The format gives "cause; cure".
func (p *problems) add(n *node, format string, args ...any) {
	if p.full() {
		p.omitted++
		return
	}
	text := fmt.Sprintf(format, args...)
	if path := n.path(); path != "" {
		text = path + ": " + text
	}
	if slices.Contains(p.list, problem{n.line, text}) {
		p.repeats++
		return
	}
	p.list = append(p.list, problem{n.line, text})
}

func (p *problems) Error() string {
	var lines []string
	for _, e := range slices.SortedStableFunc(slices.Values(p.list), func(a, b problem) int { return cmp.Compare(a.line, b.line) }) {
		lines = append(lines, fmt.Sprintf("%s:%d: %s", plain(p.file), e.line, e.text))
	}
	if p.omitted > 0 {
		lines = append(lines, fmt.Sprintf("%s: and at least %d more; correct these %d first", plain(p.file), p.omitted, len(p.list)))
	}
	return strings.Join(lines, "\n")
}

// suggest returns "did you mean" if word is close to a known one, or else otherwise.
func (p *problems) suggest(word string, known []string, otherwise string) string {
	if best, ok := p.nearest(word, known); ok {
		return "did you mean " + quote(best) + "?"
	}
	return otherwise
}

// nearest searches only for a mistake that will be shown, so that ten thousand
// wrong names are not each compared with ten thousand right ones.
func (p *problems) nearest(word string, known []string) (best string, ok bool) {
	if p.full() || len(word) > utf8.UTFMax*maxName {
		return "", false
	}
	return Nearest(word, known)
}

// quote shows a user's text so that it can neither steer a terminal nor flood it.
func quote(s string) string {
	const most = 120
	if utf8.RuneCountInString(s) > most {
		return fmt.Sprintf("%.*q...", most, s)
	}
	return strconv.Quote(s)
}

// plain quotes s only if it is not printable as it stands.
func plain(s string) string {
	if printable(s) {
		return s
	}
	return strconv.Quote(s)
}

func printable(s string) bool {
	return utf8.ValidString(s) && !strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsPrint(r) })
}

// either lists words as "a", "b" or "c".
func either(words []string) string {
	quoted := make([]string, len(words))
	for i, w := range words {
		quoted[i] = quote(w)
	}
	last := len(quoted) - 1
	if last < 1 {
		return strings.Join(quoted, "")
	}
	return strings.Join(quoted[:last], ", ") + " or " + quoted[last]
}
