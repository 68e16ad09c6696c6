package main

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/cpuguy83/go-md2man/v2/md2man"
)

// manuals are the man pages: those of the commands from the binary, and that of the configuration from the docs.
func (r *release) manuals() ([]file, error) {
	dir := filepath.Join(r.scratch, "man")
	if _, err := output(exec.Command(r.native, "manual", dir)); err != nil {
		return nil, err
	}
	pages, err := readAll(dir, "*.1", "/usr/share/man/man1")
	if err != nil {
		return nil, err
	}
	docs, err := readAll(filepath.Join(r.root, "docs"), "*.md", "")
	if err != nil {
		return nil, err
	}
	head := fmt.Sprintf("SPANGATE.TOML 5 %q \"spangate %s\" \"spangate manual\"\n====\n", r.time.Format(time.DateOnly), r.version)
	pages = append(pages, file{"/usr/share/man/man5/spangate.toml.5", 0o644, md2man.Render([]byte(head + configurationManual(docs)))})
	for i := range pages {
		pages[i] = pages[i].zipped()
	}
	return pages, nil
}

// configurationManual is configuration.md, with the sections of other pages whose headings name a table. They take the place of those that only point there.
func configurationManual(docs []file) string {
	var own, others string
	for _, doc := range docs {
		for i, section := range strings.Split(string(doc.data), "\n## ") {
			heading, body, _ := strings.Cut(section, "\n")
			switch ofTable := strings.Contains(heading, "`["); {
			case doc.path != "configuration.md":
				if ofTable && i > 0 {
					others += "\n# " + heading + " (" + doc.path + ")\n" + body
				}
			case i == 0:
				own += "\n# DESCRIPTION\n" + body
			case !ofTable || strings.Count(strings.TrimSpace(body), "\n") > 0:
				own += "\n# " + section
			}
		}
	}
	text := "# NAME\nspangate.toml - the configuration of the spangate signalling gateway\n" + own + others +
		"\n# SEE ALSO\n**spangate**(1), **spangate-check**(1), **spangate-reload**(1), and the pages named here, in " + docDir + "\n"
	return tablesToLists(regexp.MustCompile(`\[([^\[\]]+)\]\([^)]+\)`).ReplaceAllString(text, "$1"))
}

// tablesToLists makes each row a term and its definition, since a table of prose does not fit a terminal.
func tablesToLists(text string) string {
	var b strings.Builder
	var titles []string
	for line := range strings.Lines(text) {
		if !strings.HasPrefix(line, "|") {
			titles = nil
			b.WriteString(line)
			continue
		}
		cells := strings.Split(strings.Trim(strings.TrimSpace(line), "|"), " |")
		if titles == nil {
			titles = cells
			continue
		} else if strings.HasPrefix(line, "|-") {
			continue
		}
		last := len(cells) - 1
		fmt.Fprint(&b, strings.TrimSpace(cells[0]))
		for i := 1; i < min(last, len(titles)); i++ {
			fmt.Fprintf(&b, " (%s: %s)", strings.ToLower(strings.TrimSpace(titles[i])), strings.TrimSpace(cells[i]))
		}
		meaning := strings.TrimSpace(cells[last])
		if meaning == "" {
			meaning = "as above"
		}
		fmt.Fprintf(&b, "\n: %s\n\n", meaning)
	}
	return b.String()
}
