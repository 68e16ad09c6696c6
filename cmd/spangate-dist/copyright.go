package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

var licenceName = regexp.MustCompile(`(?i)^(licen[cs]e|copying|notice|patents)([.-](txt|md|mit|bsd|apache.*))?$`)

// copyright lists the modules in a program, with the text of their licences. It fails for a module that has none.
func (r *release) copyright(program string, a arch) ([]byte, error) {
	listed, err := output(r.goCommand(a, "list", "-deps", "-f", "{{with .Module}}{{if not .Main}}{{.Path}} {{.Version}}\t{{.Dir}}{{end}}{{end}}", "./"+program))
	if err != nil {
		return nil, err
	}
	goroot, err := output(r.goCommand(a, "list", "-f", "Go's standard library\t{{.Root}}", "runtime"))
	if err != nil {
		return nil, err
	}
	modules := slices.Compact(slices.Sorted(strings.Lines(string(listed) + string(goroot))))
	var index, texts bytes.Buffer
	for _, line := range append([]string{"spangate\t" + r.root}, modules...) {
		name, dir, ok := strings.Cut(strings.TrimSpace(line), "\t")
		if !ok {
			continue
		}
		text, err := licences(dir)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		fmt.Fprintf(&index, "  %s: %s\n", name, licenceKind(text))
		fmt.Fprintf(&texts, "\n======== %s\n\n%s", name, text)
	}
	return fmt.Appendf(nil, "spangate, from %s\nCopyright 2026 The spangate authors\n\n"+
		"On Debian, the Apache licence is also in /usr/share/common-licenses/Apache-2.0.\n"+
		"The program is linked statically, and holds:\n\n%s%s", homepage, &index, &texts), nil
}

func licences(dir string) (text []byte, err error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	for _, e := range entries {
		if e.IsDir() || !licenceName.MatchString(e.Name()) {
			continue
		}
		part, err := os.ReadFile(filepath.Join(dir, e.Name()))
		if err != nil {
			return nil, err
		}
		text = append(append(text, bytes.TrimSpace(part)...), "\n\n"...)
	}
	if text == nil {
		return nil, fmt.Errorf("%s has no licence", dir)
	}
	return text, nil
}

// licenceKind gives the SPDX names of the licences that it knows by a phrase.
func licenceKind(text []byte) string {
	words := strings.Join(strings.Fields(string(text)), " ")
	has := func(phrase string) bool { return strings.Contains(words, phrase) }
	var kinds []string
	if has("Apache License") {
		kinds = append(kinds, "Apache-2.0")
	}
	if bsd := has("Redistribution and use in source and binary forms"); bsd && has("endorse or promote") {
		kinds = append(kinds, "BSD-3-Clause")
	} else if bsd {
		kinds = append(kinds, "BSD-2-Clause")
	}
	if has("Permission is hereby granted, free of charge") {
		kinds = append(kinds, "MIT")
	}
	if kinds == nil {
		return "see its text below"
	}
	return strings.Join(kinds, " AND ")
}
