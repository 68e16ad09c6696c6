package e2e

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// The conformance tables are worth something only while the tests that they name exist.
func TestTheDocsNameWhatExists(t *testing.T) {
	const root = "../.."
	declared, pages := map[string]bool{}, map[string]string{}
	declaration := regexp.MustCompile(`(?m)^func ((?:Test|Fuzz|Benchmark)\w+)\(`)
	must(t, filepath.WalkDir(root, func(path string, d fs.DirEntry, err error) error {
		isPage := strings.HasSuffix(path, ".md")
		switch {
		case err != nil:
			return err
		case d.IsDir() && path != root && strings.HasPrefix(d.Name(), "."):
			return fs.SkipDir
		case !isPage && !strings.HasSuffix(path, "_test.go"):
			return nil
		}
		text, err := os.ReadFile(path)
		if isPage {
			pages[path] = string(text)
		}
		for _, m := range declaration.FindAllSubmatch(text, -1) {
			declared[string(m[1])] = true
		}
		return err
	}))
	if _, found := pages[filepath.Join(root, "docs/rfc3331.md")]; !found {
		t.Fatal("the docs were not found")
	}

	name, link := regexp.MustCompile("`((?:Test|Fuzz|Benchmark)[A-Z]\\w+)`"), regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]+))?\)`)
	for path, text := range pages {
		for _, m := range name.FindAllStringSubmatch(text, -1) {
			if !declared[m[1]] {
				t.Errorf("%s names %s, which does not exist", path, m[1])
			}
		}
		for _, m := range link.FindAllStringSubmatch(text, -1) {
			target := path
			if m[1] != "" {
				target = filepath.Join(filepath.Dir(path), m[1])
			}
			if _, err := os.Stat(target); err != nil || m[2] != "" && !hasHeading(pages[target], m[2]) {
				t.Errorf("%s links to %s, which does not exist", path, m[0][1:])
			}
		}
	}
}

func hasHeading(page, anchor string) bool {
	punctuation := regexp.MustCompile(`[^\w -]`)
	for line := range strings.Lines(page) {
		words := strings.TrimSpace(punctuation.ReplaceAllString(strings.ToLower(line), ""))
		if strings.HasPrefix(line, "#") && strings.ReplaceAll(words, " ", "-") == anchor {
			return true
		}
	}
	return false
}
