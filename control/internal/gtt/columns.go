package gtt

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/spangate/spangate/control/sccp"
)

// draft is a row's rule, as its cells replace the defaults.
type draft struct {
	*Sheet
	rule Rule
	to   []Target
	// placed is set once a cell has said where the row leads.
	placed bool
}

// column reads a cell that is not empty.
type column struct {
	name string
	read func(d *draft, cell string) error
}

const prefixColumn = "prefix"

// columns are read in this order, since dpc and as decide which destinations the others apply to.
var columns = []column{
	{"tt", selects(readType, func(r *Rule) **sccp.TranslationType { return &r.Selector.Type })},
	{"np", selects(ParsePlan, func(r *Rule) **sccp.Plan { return &r.Selector.Plan })},
	{"nai", selects(ParseNature, func(r *Rule) **sccp.Nature { return &r.Selector.Nature })},
	{"dpc", readPointCode},
	{"as", readServer},
	{"ssn", number(1, 255, func(d *draft, n int) { d.each(func(t *Target) { t.SSN = sccp.SSN(n) }) })},
	{"route_on", readRouting},
	{"priority", number(0, MaxPriority, func(d *draft, n int) { d.each(func(t *Target) { t.Priority = n }) })},
	{"weight", number(1, MaxWeight, func(d *draft, n int) { d.each(func(t *Target) { t.Weight = n }) })},
	{"strip", number(0, sccp.MaxDigits, func(d *draft, n int) { d.rule.Strip = uint8(n) })},
	{"add", func(d *draft, cell string) (err error) { d.rule.Add, err = ParseDigits([]byte(cell)); return err }},
	{"max_digits", number(1, sccp.MaxDigits, func(d *draft, n int) { d.rule.MaxDigits = uint8(n) })},
	{"set_tt", field(readType, func(r *Rule) **sccp.TranslationType { return &r.Set.Type })},
	{"set_np", field(ParsePlan, func(r *Rule) **sccp.Plan { return &r.Set.Plan })},
	{"set_nai", field(ParseNature, func(r *Rule) **sccp.Nature { return &r.Set.Nature })},
	{"allow_calling", func(d *draft, cell string) (err error) { d.rule.Allow, err = readPrefixes(cell); return err }},
	{"deny_calling", func(d *draft, cell string) (err error) { d.rule.Deny, err = readPrefixes(cell); return err }},
}

// noteColumns are for people. So is any whose title begins with "#".
var noteColumns = []string{"comment", "comments", "note", "notes", "remark", "remarks", "description", "name", "country", "operator"}

// columnName forgives a title its case, and spaces or hyphens for underscores.
func columnName(cell []byte) string {
	return strings.Join(strings.FieldsFunc(strings.ToLower(string(cell)), func(r rune) bool { return strings.ContainsRune(" \n\u00a0_-", r) }), "_")
}

func columnIndex(name string) int {
	return slices.IndexFunc(columns, func(c column) bool { return c.name == name })
}

func (d *draft) each(change func(*Target)) {
	for i := range d.to {
		change(&d.to[i])
	}
}

// place gives the row one destination of its own, which keeps the rest of the default if there is just one.
func (d *draft) place() *Target {
	if !d.placed {
		if len(d.to) > 1 {
			d.to = []Target{{}}
		}
		d.placed, d.to[0].AS, d.to[0].PointCode = true, "", nil
	}
	return &d.to[0]
}

func number(least, most int, set func(*draft, int)) func(*draft, string) error {
	return func(d *draft, cell string) error {
		n, err := parseNumber(cell, least, most)
		set(d, n)
		return err
	}
}

func field[V ~uint8](parse func(string) (V, error), place func(*Rule) **V) func(*draft, string) error {
	return func(d *draft, cell string) error {
		v, err := parse(cell)
		*place(&d.rule) = &v
		return err
	}
}

// selects is a field that may also be "*", for any value.
func selects[V ~uint8](parse func(string) (V, error), place func(*Rule) **V) func(*draft, string) error {
	read := field(parse, place)
	return func(d *draft, cell string) error {
		if cell == "*" {
			*place(&d.rule) = nil
			return nil
		}
		return read(d, cell)
	}
}

func readType(cell string) (sccp.TranslationType, error) {
	n, err := parseNumber(cell, 0, 255)
	return sccp.TranslationType(n), err
}

func readPointCode(d *draft, cell string) error {
	pc, err := d.Variant.ParsePointCode(whole(cell))
	if err != nil {
		return fmt.Errorf("is not a point code of the variant %q; correct it, and format the column as text if a spreadsheet took it for a date", d.Variant)
	}
	d.place().PointCode = &pc
	return nil
}

func readServer(d *draft, cell string) error {
	name := norm.NFC.String(cell)
	switch {
	case !utf8.ValidString(name):
		return errors.New("is not UTF-8, and nothing says which code page it is from; save the file as CSV UTF-8")
	case !slices.Contains(d.Servers, name):
		return errors.New("is not the name of a SUA AS of this network; correct it")
	}
	d.place().AS = name
	return nil
}

func readRouting(d *draft, cell string) error {
	onTitle := strings.EqualFold(cell, "gt")
	if !onTitle && !strings.EqualFold(cell, "ssn") {
		return errors.New(`is not "ssn" or "gt"; use one of those`)
	}
	d.each(func(t *Target) { t.OnTitle = &onTitle })
	return nil
}

// readPrefixes does not split at a comma, which could be a spreadsheet's within one number.
func readPrefixes(cell string) (list []sccp.Digits, _ error) {
	for word := range strings.FieldsFuncSeq(strings.ReplaceAll(cell, ", ", " "), func(r rune) bool { return strings.ContainsRune(" \n\u00a0;|", r) }) {
		prefix, err := ParsePrefix([]byte(word))
		if err != nil {
			return nil, err
		}
		list = append(list, prefix)
	}
	if len(list) == 0 {
		return nil, errors.New("has no digits; give some")
	}
	return list, nil
}
