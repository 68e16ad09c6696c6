package visible

import (
	"encoding/json"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"
)

func TestControlsAreSpeltOut(t *testing.T) {
	for in, want := range map[string]string{
		`Zürich 東京 "a" 'b' \`: `Zürich 東京 "a" 'b' \`, "\x1b]0;x\a\r\n\t": `\x1b]0;x\a\r\n\t`,
		"a\u202eb\u2066\u009b\x7f": `a\u202eb\u2066\u009b\x7f`, "\x9b2J": "\ufffd2J",
	} {
		if got := Text(in); got != want {
			t.Errorf("%q became %q, want %q", in, got, want)
		}
	}
}

func FuzzOnlyWhatIsPrintableRemains(f *testing.F) {
	f.Add("\x1b[2J\u009b\u202e\U000e0041\x7f\xff\\é")
	f.Fuzz(func(t *testing.T, s string) {
		encoded, _ := json.Marshal(s)
		for _, text := range []string{Text(s), string(JSON(encoded))} {
			if !utf8.ValidString(text) || strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsPrint(r) }) {
				t.Errorf("%q became %q", s, text)
			}
		}
		var back string
		if err := json.Unmarshal(JSON(encoded), &back); err != nil || back != string([]rune(s)) {
			t.Errorf("%q came back as %q: %v", s, back, err)
		}
	})
}
