package config

import (
	"bytes"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"
)

var (
	// These start at the end of a line, and find the next line of their kind.
	nextStatement = regexp.MustCompile(`\n[ \t]*[^ \t\n#]`)
	nextHeader    = regexp.MustCompile(`\n[ \t]*\[`)
	nextKnown     = regexp.MustCompile(`\n[ \t]*(\[|[\w-]+[ \t]*=)`)

	simpleKey = regexp.MustCompile(`^([\w-]+)[ \t]*=[ \t]*`)
	bareWord  = regexp.MustCompile(`^[\w./:-]{1,64}[ \t]*(#|\n|$)`)
)

// syntaxError reports what the parser met at offset, and moves on to the next
// line that can be read without the broken one.
func (b *builder) syntaxError(offset int, message string) {
	start := b.statementStart()
	statement := b.text[min(start, offset):]
	at, resume := &node{line: b.line(offset), parent: b.table.parent, name: b.table.name}, nextKnown
	cause, cure := plain(message), `write [table.name] or key = value, with text in "quotes"`

	switch m := simpleKey.FindSubmatch(statement); {
	case start > offset:
		cure = "remove that character from the comment"
	case m != nil && !bytes.HasPrefix(statement[len(m[0]):], []byte("{")):
		name, value := string(m[1]), statement[len(m[0]):]
		if b.table.child(name) == nil {
			b.add(b.table, name, at.line, byValue).kind = kindBroken
		}
		at.parent, at.name = b.table, name
		if word := bytes.TrimRight(bareWord.Find(value), " \t#\n"); len(word) > 0 {
			cause, cure = bareValue(string(word), cause)
		}
		if first := b.line(start); first < at.line {
			cure = fmt.Sprintf("check the quotes, commas and brackets of the value that starts on line %d", first)
			if value[0] == '[' { // after a list that was left open, this line may be sound
				offset = b.newlines[at.line-2]
			}
		}
	case statement[0] == '[':
		at.parent, resume, b.lost = nil, nextHeader, true
	default:
		b.lost = true
	}
	if r, _ := utf8.DecodeRune(b.text[offset:]); r >= utf8.RuneSelf && r != utf8.RuneError {
		cause, cure = fmt.Sprintf("unexpected character %#U", r), `type plain spaces and straight "quotes", and quote a name that is not ASCII`
	}
	b.found.add(at, "not valid TOML: %s; %s", cause, cure)

	b.base = len(b.text)
	if m := resume.FindIndex(b.text[offset:]); m != nil {
		b.base = offset + m[0] + 1
	}
	b.done = b.base - 1
}

// bareValue explains a value of one word that is neither a string nor a number.
func bareValue(word, message string) (cause, cure string) {
	switch lower := strings.ToLower(word); {
	case lower == "true" || lower == "false":
		return word + " is not in lower case", "write " + lower
	case strings.Trim(word, "0123456789_") == "":
		return message, "write the number plainly"
	}
	return word + " has no quotes", "write " + quote(word)
}

// statementStart finds the first statement after the last whole expression.
func (b *builder) statementStart() int {
	if first := bytes.TrimLeft(b.text, " \t"); b.done == 0 && len(first) > 0 && first[0] != '#' && first[0] != '\n' {
		return len(b.text) - len(first)
	}
	if m := nextStatement.FindIndex(b.text[b.done:]); m != nil {
		_, size := utf8.DecodeLastRune(b.text[:b.done+m[1]])
		return b.done + m[1] - size
	}
	return len(b.text)
}
