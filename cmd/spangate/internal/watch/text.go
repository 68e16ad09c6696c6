package watch

import (
	"fmt"
	"strings"

	"github.com/charmbracelet/x/ansi"

	"github.com/spangate/spangate/cmd/spangate/internal/visible"
)

// tone is the parameter of an SGR sequence.
type tone string

const (
	normal tone = ""
	strong tone = "1"
	faint  tone = "2"
	accent tone = "36"
)

var tones = [...]tone{bad: "1;31", waiting: "33", impaired: "33", good: "32", idle: normal, off: faint}

// glyphs are the symbols that a terminal can show. Each level has a shape of its own.
type glyphs struct {
	marks             [off + 1]string
	free, arrow, more string
	bars              []rune
}

var (
	unicodeGlyphs = glyphs{[...]string{"✕", "◆", "▲", "●", "□", "–"}, "·", "→", "…", []rune("▁▂▃▄▅▆▇█")}
	asciiGlyphs   = glyphs{[...]string{"X", "~", "!", "#", "o", "-"}, ".", "->", "...", []rune("_.-=+*#")}
)

type piece struct {
	tone tone
	text string
}

// line is text in tones. It is made only by say, so all that it holds is printable.
type line []piece

func say(t tone, text string) line { return line{{t, visible.Text(text)}} }

func plain(text string) line { return say(normal, text) }

func join(gap string, parts ...line) (l line) {
	for _, part := range parts {
		if len(part) > 0 && len(l) > 0 {
			l = append(l, piece{text: gap})
		}
		l = append(l, part...)
	}
	return l
}

func (l line) width() (n int) {
	for _, p := range l {
		n += ansi.StringWidth(p.text)
	}
	return n
}

func (l line) padded(width int) line {
	return join("", l, plain(strings.Repeat(" ", max(width-l.width(), 0))))
}

func (l line) render(width int, colour bool, g *glyphs) string {
	var b strings.Builder
	for _, p := range l {
		if colour && p.tone != normal {
			fmt.Fprintf(&b, "\x1b[%sm%s\x1b[m", p.tone, p.text)
		} else {
			b.WriteString(p.text)
		}
	}
	return ansi.Truncate(strings.TrimRight(b.String(), " "), width, g.more)
}

// align makes columns of cells.
func align(rows [][]line) []line {
	var widths []int
	for _, row := range rows {
		for i, cell := range row {
			if i == len(widths) {
				widths = append(widths, 0)
			}
			widths[i] = max(widths[i], cell.width())
		}
	}
	lines := make([]line, len(rows))
	for r, row := range rows {
		for i, cell := range row {
			lines[r] = join("  ", lines[r], cell.padded(widths[i]))
		}
	}
	return lines
}

// wrap folds text after a label, and indents the lines that follow.
func wrap(label, text string, width int) (lines []line) {
	for part := range strings.SplitSeq(ansi.Wrap(visible.Text(text), max(width-len(label), 10), ""), "\n") {
		lines = append(lines, join("", say(faint, label), plain(part)))
		label = strings.Repeat(" ", len(label))
	}
	return lines
}
