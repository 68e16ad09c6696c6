package main

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

const firmwareDir = "usr/lib/firmware/"

// lack is the firmware that a module may ask for, and the image does not have.
type lack struct {
	module string
	files  []string
}

// DAHDI's modules do not declare theirs.
var cardFirmware = regexp.MustCompile(`dahdi-fw-[\w-]+\.bin`)

func (b *builder) addFirmware(root tree) error {
	if b.firmware != "" {
		if err := walk(b.firmware, func(name string) error {
			content, err := os.ReadFile(filepath.Join(b.firmware, name))
			root[firmwareDir+name] = file{content: content}
			return err
		}); err != nil {
			return fmt.Errorf("-firmware %s: %w", b.firmware, err)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(root.under("usr/lib/modules/"))) {
		asked := moduleInfo(root[name].content, "firmware")
		if cards[moduleName(name)] != "" {
			asked = append(asked, cardFirmware.FindAllString(string(root[name].content), -1)...)
		}
		slices.Sort(asked)
		if missing := slices.DeleteFunc(slices.Compact(asked), func(name string) bool { return b.findFirmware(root, name) }); len(missing) > 0 {
			b.missing = append(b.missing, lack{moduleName(name), missing})
		}
	}
	return nil
}

// findFirmware adds a file from Debian's packages, unless the tree has it already.
func (b *builder) findFirmware(root tree, name string) bool {
	if _, has := root[firmwareDir+name]; has {
		return true
	}
	for _, holder := range firmwarePackages {
		if content, err := os.ReadFile(b.packages[holder].path("lib/firmware/" + name)); err == nil {
			root[firmwareDir+name], b.packages[holder].shipped = file{content: content}, true
			return true
		}
	}
	return false
}

// firmwareReport is of the line cards, and with all of the network cards too.
func (b *builder) firmwareReport(all bool) string {
	var lines, others string
	for _, l := range b.missing {
		if models := cards[l.module]; models != "" {
			lines += fmt.Sprintf("  %s (%s):\n    %s\n", l.module, models, strings.Join(l.files, " "))
		} else if all {
			others += fmt.Sprintf("  %s: %s\n", l.module, strings.Join(l.files, " "))
		}
	}
	if others != "" {
		others = "Other drivers may ask for these, which are not included either:\n" + others
	}
	if lines == "" {
		return "The image has all the firmware that its line cards' drivers name.\n" + others
	}
	return "This firmware for line cards is not included, since Debian's archive does not have it:\n" + lines + others +
		"The oct6114 files are for echo cancellers, which signalling does not use. The others come with DAHDI from the card's maker.\n" +
		"To add them, put them in firmware/ on the setup partition, or build with 'make image FIRMWARE=FOLDER'.\n"
}
