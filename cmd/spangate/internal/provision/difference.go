package provision

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spangate/spangate/cmd/spangate/internal/tomledit"
)

// difference is a unified difference of two files, in whatever encodings.
func difference(path string, old, next []byte) string {
	const context = 3
	script := align(tomledit.Open(old).Lines(), tomledit.Open(next).Lines(), 3)
	changed := func(line string) bool { return line[0] != ' ' }
	var out strings.Builder
	for at, a, b := 0, 0, 0; ; {
		skip := slices.IndexFunc(script[at:], changed)
		if skip < 0 {
			return out.String()
		}
		end := at + skip
		for i := end; i < len(script) && i <= end+2*context; i++ {
			if changed(script[i]) {
				end = i + 1
			}
		}
		skip, end = max(skip-context, 0), min(end+context, len(script))
		hunk, lengthA, lengthB := script[at+skip:end], 0, 0
		for _, line := range hunk {
			if line[0] != '+' {
				lengthA++
			}
			if line[0] != '-' {
				lengthB++
			}
		}
		if at == 0 {
			fmt.Fprintf(&out, "--- %s\n+++ %[1]s\n", path)
		}
		a, b = a+skip, b+skip
		fmt.Fprintf(&out, "@@ -%d,%d +%d,%d @@\n%s\n", a+min(lengthA, 1), lengthA, b+min(lengthB, 1), lengthB, strings.Join(hunk, "\n"))
		at, a, b = end, a+lengthA, b+lengthB
	}
}

// align returns the lines of both, each after ' ', '-' or '+'. After a difference it goes on from the nearest place
// where so many lines agree, which suits files in which most lines have twins. Then it looks closer at what lies between.
func align(a, b []string, agree int) (script []string) {
	emit := func(mark string, lines []string) {
		for _, line := range lines {
			script = append(script, mark+line)
		}
	}
	tail := 0
	for head := commonStart(a, b); tail < min(len(a), len(b))-head && a[len(a)-1-tail] == b[len(b)-1-tail]; {
		tail++
	}
	end := a[len(a)-tail:]
	for a, b = a[:len(a)-tail], b[:len(b)-tail]; len(a)+len(b) > 0; {
		same := commonStart(a, b)
		emit(" ", a[:same])
		a, b = a[same:], b[same:]
		i, j := meet(a, b, agree)
		if agree > 1 {
			script = append(script, align(a[:i], b[:j], 1)...)
		} else {
			emit("-", a[:i])
			emit("+", b[:j])
		}
		a, b = a[i:], b[j:]
	}
	emit(" ", end)
	return script
}

func commonStart(a, b []string) (n int) {
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	return n
}

// meet returns the first places at which a and b have so many lines the same, or the same last lines.
func meet(a, b []string, agree int) (i, j int) {
	var seen [2]map[string]int
	for side := range seen {
		seen[side] = map[string]int{}
	}
	for n := range max(len(a), len(b)) {
		for side, lines := range [][]string{a, b} {
			if n >= len(lines) {
				continue
			}
			window := strings.Join(lines[n:min(n+agree, len(lines))], "\n")
			if other, met := seen[1-side][window]; met && side == 0 {
				return n, other
			} else if met {
				return other, n
			}
			if _, twin := seen[side][window]; !twin {
				seen[side][window] = n
			}
		}
	}
	return len(a), len(b)
}
