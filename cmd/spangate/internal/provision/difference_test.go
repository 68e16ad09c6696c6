package provision

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestADifferenceTurnsTheOldIntoTheNew(t *testing.T) {
	text := rapid.SliceOfN(rapid.SampledFrom([]string{"a\n", "a\n", "a\n", "b\n", "\n"}), 0, 40)
	rapid.Check(t, func(t *rapid.T) {
		old, next := text.Draw(t, "old"), text.Draw(t, "next")
		var got []string
		at := 0
		for line := range strings.Lines(strings.TrimPrefix(difference("f", []byte(strings.Join(old, "")), []byte(strings.Join(next, ""))), "--- f\n+++ f\n")) {
			var start, length int
			if n, _ := fmt.Sscanf(line, "@@ -%d,%d", &start, &length); n == 2 {
				start -= min(length, 1)
				got, at = append(got, old[at:start]...), start
				continue
			}
			if line[0] != '-' {
				got = append(got, line[1:])
			}
			if line[0] != '+' {
				if at++; old[at-1] != line[1:] {
					t.Fatalf("line %d is not %q", at, line)
				}
			}
		}
		if got = append(got, old[at:]...); !slices.Equal(got, next) {
			t.Fatalf("got %q", got)
		}
	})
}
